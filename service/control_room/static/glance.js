// The top of the page: what to do now, what changes next, and whether anything is wrong.

import { button, flag, headline, html, quiet } from "./dom.js";
import { capital, count, ms, span } from "./format.js";

const PRIORITIES = ["high", "medium", "low"];
const MARKS = { high: "■ 1", medium: "▲ 2", low: "▼ 3" };
const MOST_CHANGES = 30, MOST_ALARMS = 100;

export const annunciated = (alarm) => ["unacknowledged", "acknowledged"].includes(alarm.state);
const isOn = (value) => value !== 0 && value !== "closed";

export function stateChip(item, value, format, label = "") {
  if (value === null) return html("span", { class: "state unknown" }, "not known");
  const on = isOn(value) && (item.kind === "pump" || value === "open");
  return html("span", { class: on ? "state on" : "state" }, `${label} ${format.value(value, item.kind)}`.trim());
}

// [title, detail, style] for whatever makes the advice on this page unfit to follow.
export function banner({ advice, setpoints }, format) {
  if (advice === "waiting") return ["Waiting for the first plan", "Keep the plant under local control.", "waiting"];
  if (advice === "expired") {
    const ended = format.dayAndClock(setpoints.valid_until);
    return ["The plan has expired", `The last setpoints ran out at ${ended}. Put the plant under local control.`, ""];
  }
  if (advice === "local_control") return ["No valid plan: use local control", format.sentence(setpoints.reasons.join("; ")), ""];
  return null;
}

export function summary({ advice, setpoints, alarms, saving }, format) {
  const standing = alarms.filter(annunciated);
  const words = `Plan ${setpoints?.status}, valid to ${setpoints && format.clock(setpoints.valid_until)}`;
  return [
    advice === "follow" && (setpoints.status === "ok" ? html("span", null, words) : flag(setpoints.status === "degraded" ? "low" : "medium", words)),
    PRIORITIES.map((priority) => {
      const n = standing.filter((alarm) => alarm.priority === priority).length;
      return n > 0 && flag(priority, count(n, `${priority} alarm`));
    }),
    saving && html("span", null, `Saving so far ${format.money(saving.amount)}`),
  ];
}

export function doNow({ advice, equipment, setpoints }, format) {
  if (advice !== "follow") return [headline("Use local control"), quiet("There is no recommendation in force.")];
  const orders = equipment.filter((item) => item.differs);
  const unseen = equipment.filter((item) => item.actual === null);
  const rest = equipment.filter((item) => !item.differs && item.recommended !== null);
  const listed = rest.length > 9 ? rest.filter((item) => isOn(item.recommended)) : rest;
  const many = orders.length > 2;
  return [
    many && headline(`${orders.length} changes to make`),
    orders.map((item) =>
      html("p", { class: many ? "order" : "order large" }, html("b", null, format.order(item, item.recommended, item.actual)), item.why && quiet(`: ${item.why}`))),
    !orders.length && (unseen.length
      ? [headline("Run as shown"), quiet(`${unseen.length} of ${equipment.length} have no reading to check against.`)]
      : [headline("Nothing to change"), quiet("The plant is running as recommended.")]),
    html("p", { class: "chips" }, listed.map((item) => stateChip(item, item.recommended, format, item.element)),
      listed.length < rest.length && quiet(`${rest.length - listed.length} others off`)),
    setpoints.reasons.length > 0 && html("p", { class: "chips" }, quiet(format.sentence(capital(setpoints.reasons.join("; "))))),
  ];
}

export function nextChanges({ advice, time }, spells, format) {
  if (advice !== "follow") return headline("None planned");
  const held = new Map(), changes = [];
  for (const spell of spells) {
    if (ms(spell.begin) > ms(time)) changes.push([spell, format.order(spell, spell.value, held.get(spell.element))]);
    held.set(spell.element, spell.value);
  }
  if (!changes.length) return [headline("No change"), quiet("Nothing changes before the plan ends.")];
  const first = changes[0][0].begin, together = changes.filter(([spell]) => spell.begin === first);
  return [
    headline(together.length > 1 ? `${together.length} changes` : changes[0][1], ` at ${format.when(first, time)} `,
      quiet(`in ${span(ms(first) - ms(time))}`)),
    html("ul", { class: "rows timed" }, changes.slice(0, Math.max(MOST_CHANGES, together.length)).map(([spell, order], n) =>
      html("li", null, quiet(changes[n - 1]?.[0].begin === spell.begin ? "" : format.when(spell.begin, time)),
        html("span", null, html("b", null, order), quiet(`: ${spell.why}`))))),
  ];
}

function standingOf(alarm, now, format) {
  const onset = `${alarm.predicted ? "expected" : "since"} ${format.when(alarm.onset, now)}`;
  if (alarm.state === "shelved") return `Shelved by ${alarm.operator} until ${format.when(alarm.shelved_until, now)}`;
  if (alarm.state === "suppressed") return `Follows from ${alarm.suppressed_by}`;
  if (alarm.state === "returned_unacknowledged") return `Back to normal at ${format.when(alarm.time, now)}`;
  if (alarm.state === "acknowledged") return `${capital(onset)}; acknowledged by ${alarm.operator}`;
  return alarm.state === "out_of_service" ? "Out of service in the site file" : capital(onset);
}

export function alarmList({ alarms, time }, format) {
  return [
    !alarms.some(annunciated) && headline("No active alarms"),
    html("ul", null, alarms.slice(0, MOST_ALARMS).map((alarm) =>
      html("li", { class: `alarm ${alarm.priority} ${annunciated(alarm) ? alarm.state : "resting"}`, "data-alarm": alarm.id },
        html("p", null, html("span", { class: "flag", title: `${alarm.priority} priority` }, MARKS[alarm.priority]), " ",
          html("b", null, format.sentence(alarm.message))),
        annunciated(alarm) && html("p", null, alarm.action),
        html("footer", null, quiet(standingOf(alarm, time, format)),
          alarm.state.endsWith("unacknowledged") && button("Acknowledge", "acknowledge", alarm.id),
          annunciated(alarm) && button("Shelve", "shelve", alarm.id),
          alarm.state === "shelved" && button("Unshelve", "unshelve", alarm.id))))),
    alarms.length > MOST_ALARMS && quiet(`and ${alarms.length - MOST_ALARMS} more`),
  ];
}
