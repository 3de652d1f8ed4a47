// What an operator can do, and the dialogs for it.

import { send, session } from "./api.js";
import { byId, quiet, show } from "./dom.js";
import { comparison } from "./what_if.js";

const NOTICE_MS = 5000;
let noticeTimer;

function notice(words) {
  Object.assign(byId("notice"), { textContent: words, hidden: false });
  clearTimeout(noticeTimer);
  noticeTimer = setTimeout(() => { byId("notice").hidden = true; }, NOTICE_MS);
}

// `submit` is given the form's fields and the button pressed; the dialog stays open if it returns true.
function ask(id, subject, submit) {
  const dialog = byId(id), form = dialog.querySelector("form"), refusal = dialog.querySelector(".refusal");
  const buttons = form.querySelectorAll("button:not([type])");
  form.reset();
  refusal.textContent = "";
  dialog.querySelector(".subject")?.replaceChildren(subject);
  form.onsubmit = async (event) => {
    event.preventDefault();
    refusal.textContent = "";
    buttons.forEach((button) => { button.disabled = true; });
    try {
      if (!(await submit(Object.fromEntries(new FormData(form)), event.submitter?.value))) dialog.close();
    } catch (error) {
      refusal.textContent = error.message;
    }
    buttons.forEach((button) => { button.disabled = false; });
  };
  dialog.showModal();
}

function signIn(then) {
  ask("sign-in", "", async ({ token }) => {
    await session.open(token.trim());
    byId("sign-in").querySelector("form").reset();
    byId("sign-in").close();
    then();
  });
}

function override(pump, page) {
  const results = byId("what-if");
  let latest;
  // A result must never stand beside fields that did not give it.
  const forget = () => { latest = null; show(results); };
  forget();
  byId("override").oninput = forget;
  ask("override", pump, async ({ begin, ...fields }, pressed) => {
    const request = { pump, ...fields, ...(begin && { begin }) };
    if (pressed === "apply") {
      await send("POST", "overrides", request);
      notice(`${pump}: ${fields.mode} for ${fields.duration}. Re-planning.`);
      return false;
    }
    show(results, quiet("Planning. Nothing is changed or published by this."));
    latest = request;
    const tried = await send("POST", "what-if", request).finally(() => show(results));
    if (latest === request) show(results, comparison(tried, page.data, results.clientWidth, page.format));
    return true;
  });
}

export function listen(page) {
  const direct = (method, path, body) => send(method, path, body).then(page.refresh, (error) => notice(error.message));
  const open = {
    units: page.switchUnits,
    close: (_, target) => target.closest("dialog").close(),
    operator: () => (session.name ? (session.close(), page.refresh()) : signIn(page.refresh)),
  };
  const guarded = {
    acknowledge: (id) => direct("POST", "alarms/acknowledge", { id }),
    unshelve: (id) => direct("POST", "alarms/unshelve", { id }),
    release: (id) => direct("DELETE", `overrides/${id}`),
    shelve: (id) => ask("shelve", id, async (fields) => { await send("POST", "alarms/shelve", { id, ...fields }); }),
    override: (pump) => override(pump, page),
  };
  document.addEventListener("click", ({ target }) => {
    const { do: action, subject } = target.closest("[data-do]")?.dataset ?? {};
    if (action in open) open[action](subject, target);
    else if (action in guarded && session.name) guarded[action](subject);
    else if (action in guarded) signIn(() => guarded[action](subject));
  });
}
