// What each button does.

import { send, signIn, signOut } from "./api.js";
import { ask, notice } from "./dialog.js";
import { byId } from "./dom.js";
import { override } from "./override.js";
import { changePeriod } from "./period.js";
import { toggleReport } from "./shift.js";
import { pressSound } from "./sound.js";

function askToSignIn(page, then) {
  ask("sign-in", "", async ({ token }) => {
    await signIn(token.trim());
    await page.refresh(true);
    byId("sign-in").querySelector("form").reset();
    byId("sign-in").close();
    then?.();
  });
}

export function listen(page) {
  const session = () => page.data?.session ?? {};
  const refresh = (everything) => page.refresh(everything).catch((error) => console.warn(error));
  const direct = (method, path, body) => send(method, path, body).then(() => refresh(), (error) => notice(error.message));
  const forAnybody = {
    units: page.switchUnits,
    close: (_, target) => target.closest("dialog").close(),
    operator: () => (session().through === "token" ? (signOut(), refresh(true)) : askToSignIn(page)),
    sound: pressSound,
    period: (how) => { changePeriod(how); refresh(); },
    shift: () => toggleReport(page),
    print: () => print(),
    aside: () => { byId("aside").open = true; byId("aside").scrollIntoView({ block: "center" }); },
  };
  const forOperators = {
    acknowledge: (id) => direct("POST", "alarms/acknowledge", { id }),
    // Only those that were on the screen: one that has come since must still be seen.
    "acknowledge-all": (ids) => direct("POST", "alarms/acknowledge-all", { ids: JSON.parse(ids) }),
    unshelve: (id) => direct("POST", "alarms/unshelve", { id }),
    release: (id) => direct("DELETE", `overrides/${id}`),
    shelve: (id) => ask("shelve", id, async (fields) => { await send("POST", "alarms/shelve", { id, ...fields }); }),
    return: (pump) => ask("return", pump, async () => { await send("POST", "pumps/return", { pump }); }),
    pump: (pump) => override("pump", pump, page),
    valve: (valve) => override("valve", valve, page),
    tank: (tank) => override("tank", tank, page),
  };
  document.addEventListener("click", ({ target }) => {
    const { do: action, subject } = target.closest("[data-do]")?.dataset ?? {};
    if (action in forAnybody) forAnybody[action](subject, target);
    else if (action in forOperators && session().may_act) forOperators[action](subject);
    else if (action in forOperators) askToSignIn(page, () => forOperators[action](subject));
  });
}
