// The alarms. Every one that is active is in view; those that have been put aside are a click away.

import { button, byId, headline, html, show } from "./dom.js";
import { capital, count } from "./format.js";

const MARKS = { high: "■ 1", medium: "▲ 2", low: "▼ 3" };
// More than this many no longer fit beside the orders.
const MOST_IN_A_COLUMN = 2;

export const annunciated = (alarm) => ["unacknowledged", "acknowledged"].includes(alarm.state);
const waiting = (alarm) => alarm.state.endsWith("unacknowledged");

export const alarmPriority = (alarms, kinds, element) =>
  alarms.find((alarm) => annunciated(alarm) && kinds.includes(alarm.kind) && alarm.element === element)?.priority;

// What the horn is to sound for. An alarm that is raised again, or at a higher priority, gets a new key.
export const calls = (alarms) => alarms.filter((alarm) => alarm.state === "unacknowledged")
  .map(({ id, time, priority }) => ({ key: `${id} ${time} ${priority}`, priority }));

function standingOf(alarm, now, format) {
  const onset = `${alarm.predicted ? "expected" : "since"} ${format.when(alarm.onset, now)}`;
  if (alarm.state === "shelved") {
    return `Shelved by ${alarm.operator} until ${format.when(alarm.shelved_until, now)}${alarm.shelved_reason ? `: ${alarm.shelved_reason}` : ""}`;
  }
  if (alarm.state === "suppressed") return `Follows from ${alarm.suppressed_by}`;
  if (alarm.state === "returned_unacknowledged") return `Back to normal at ${format.when(alarm.time, now)}`;
  if (alarm.state === "acknowledged") return `${capital(onset)}; acknowledged by ${alarm.operator}`;
  return alarm.state === "out_of_service" ? "Out of service in the site file" : capital(onset);
}

const list = (alarms, now, format) => html("ul", null, alarms.map((alarm) =>
  html("li", { class: `alarm ${alarm.priority} ${annunciated(alarm) ? alarm.state : "resting"}`, "data-alarm": alarm.id },
    html("div", null,
      html("p", null, html("span", { class: "flag", title: `${alarm.priority} priority` }, MARKS[alarm.priority]), " ",
        html("b", null, format.sentence(alarm.message))),
      annunciated(alarm) && html("p", null, alarm.action),
      alarm.kind === "pump_failed" && alarm.active && html("p", null, button("Return to service…", "return", alarm.element))),
    html("footer", null, html("span", { class: "quiet" }, standingOf(alarm, now, format)),
      waiting(alarm) && button("Acknowledge", "acknowledge", alarm.id),
      annunciated(alarm) && button("Shelve", "shelve", alarm.id),
      alarm.state === "shelved" && button("Unshelve", "unshelve", alarm.id)))));

export function drawAlarms({ alarms, time }, format) {
  const inView = alarms.filter((alarm) => annunciated(alarm) || waiting(alarm));
  const aside = alarms.filter((alarm) => !inView.includes(alarm)), ids = alarms.filter(waiting).map(({ id }) => id);
  const shelved = aside.filter((alarm) => alarm.state === "shelved").length;
  document.body.classList.toggle("crowded", inView.length > MOST_IN_A_COLUMN);
  show(byId("acknowledge-all"), ids.length > 1 && button("Acknowledge all", "acknowledge-all", JSON.stringify(ids)));
  show(byId("alarms"), !alarms.some(annunciated) && headline(aside.some(({ active }) => active) ? "No alarm is calling" : "No active alarms"),
    list(inView, time, format));
  const [summary, contents] = byId("aside").children;
  byId("aside").hidden = !aside.length;
  show(summary, [shelved && count(shelved, "shelved alarm"), aside.length > shelved && `${aside.length - shelved} explained or out of service`].filter(Boolean).join(", "));
  show(contents, list(aside, time, format));
}
