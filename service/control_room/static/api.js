// The JSON API. A token lasts as long as the tab, and is never a cookie.

const READ_TIMEOUT_MS = 5000;

export async function signIn(token) {
  const { through } = await send("GET", "session", undefined, token);
  // This one says why a token is refused.
  if (through !== "token") await send("GET", "operator", undefined, token);
  sessionStorage.setItem("token", token);
}

export const signOut = () => sessionStorage.removeItem("token");

// With no token the header is left alone, since the site's proxy may be using it.
const credential = (token) => (token ? { Authorization: `Bearer ${encodeURIComponent(token)}` } : {});

async function answer(response) {
  if (response.ok) return response.json();
  const refusal = await response.json().catch(() => ({}));
  throw Object.assign(new Error(refusal.error ?? `The service answered ${response.status}.`), { status: response.status });
}

export const read = (path, timeoutMs = READ_TIMEOUT_MS) =>
  fetch(`api/v1/${path}`, { headers: credential(sessionStorage.getItem("token")), signal: AbortSignal.timeout(timeoutMs) }).then(answer);

export async function send(method, path, body, token = sessionStorage.getItem("token")) {
  const headers = { ...credential(token), "Content-Type": "application/json" };
  const response = await fetch(`api/v1/${path}`, { method, headers, body: JSON.stringify(body) }).catch(() => {
    throw new Error("The service did not answer. Look at the audit history before trying again.");
  });
  return answer(response);
}
