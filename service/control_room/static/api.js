// The JSON API. The token lasts as long as the tab, and is never a cookie.

const READ_TIMEOUT_MS = 5000;

export const session = {
  get name() { return sessionStorage.getItem("operator"); },
  async open(token) {
    const { operator } = await send("GET", "operator", undefined, token);
    sessionStorage.setItem("token", token);
    sessionStorage.setItem("operator", operator);
  },
  close() { sessionStorage.clear(); },
};

async function answer(response) {
  if (response.ok) return response.json();
  if (response.status === 401) session.close();
  const refusal = await response.json().catch(() => ({}));
  throw new Error(refusal.error ?? `The service answered ${response.status}.`);
}

export const read = (path) => fetch(`api/v1/${path}`, { signal: AbortSignal.timeout(READ_TIMEOUT_MS) }).then(answer);

export async function send(method, path, body, token = sessionStorage.getItem("token")) {
  const headers = { Authorization: `Bearer ${encodeURIComponent(token ?? "")}`, "Content-Type": "application/json" };
  const response = await fetch(`api/v1/${path}`, { method, headers, body: JSON.stringify(body) }).catch(() => {
    throw new Error("The service did not answer. Look at the audit history before trying again.");
  });
  return answer(response);
}
