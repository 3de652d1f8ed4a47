// Dialogs, and the notice that follows an action.

import { byId } from "./dom.js";

const NOTICE_MS = 5000;
let noticeTimer;

export function notice(words) {
  Object.assign(byId("notice"), { textContent: words, hidden: false });
  clearTimeout(noticeTimer);
  noticeTimer = setTimeout(() => { byId("notice").hidden = true; }, NOTICE_MS);
}

// `submit` is given the form's fields and the button pressed; the dialog stays open if it returns true.
export function ask(id, subject, submit) {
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
