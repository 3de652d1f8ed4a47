// The top of the page: what to do now, what changes next, and whether the advice can be trusted.

import { annunciated } from "./alarms.js";
import { button, flag, headline, html, quiet } from "./dom.js";
import { capital, count, ms, span } from "./format.js";

const PRIORITIES = ["high", "medium", "low"];
const MOST_CHANGES = 30;

const isTrim = (kind, value) => kind === "valve" && typeof value === "number";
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
  if (advice === "local_control") {
    const why = setpoints.status === "infeasible" ? "no plan keeps the limits" : setpoints.reasons[0];
    return ["No valid plan: use local control", `${format.sentence(capital(why))}.`, ""];
  }
  return null;
}

export function summary({ advice, setpoints, alarms, overrides, saving }, format) {
  const standing = alarms.filter(annunciated), shelved = alarms.filter((alarm) => alarm.state === "shelved");
  const words = `Plan ${setpoints?.status}, valid to ${setpoints && format.clock(setpoints.valid_until)}`;
  return [
    advice === "follow" && (setpoints.status === "ok" ? html("span", null, words) : flag(setpoints.status === "degraded" ? "low" : "medium", words)),
    PRIORITIES.map((priority) => {
      const n = standing.filter((alarm) => alarm.priority === priority).length;
      return n > 0 && flag(priority, count(n, `${priority} alarm`));
    }),
    shelved.length > 0 && button(`${shelved.length} shelved`, "aside", ""),
    overrides.length > 0 && html("span", null, count(overrides.length, "override")),
    saving && html("span", null, `Saving so far ${format.money(saving.amount)}`),
  ];
}

const note = (label, words) => html("p", { class: "note" }, html("b", null, `${label}: `), quiet(words));

const reasons = (label, { reasons: [first, ...others] }, format) => [
  first && note(label, format.sentence(first)),
  others.length > 0 && html("details", null, html("summary", null, `${others.length} more`),
    html("ul", { class: "rows quiet" }, others.map((reason) => html("li", null, format.sentence(reason))))),
];

// Pump and gate orders come first and large. A PRV's trim never takes the headline from one.
export function doNow({ advice, equipment, setpoints }, plan, format) {
  if (advice !== "follow") {
    const why = advice === "local_control" && reasons("Why", setpoints, format);
    return [headline("Use local control"), quiet("There is no recommendation in force."), why];
  }
  const due = equipment.filter((item) => item.differs && !(item.lost && item.recommended));
  const trims = due.filter((item) => isTrim(item.kind, item.recommended)), orders = due.filter((item) => !trims.includes(item));
  const unseen = equipment.filter((item) => item.actual === null), lost = equipment.filter((item) => item.lost);
  const rest = equipment.filter((item) => !item.differs && !item.lost && item.recommended !== null);
  const listed = rest.length > 9 ? rest.filter((item) => isOn(item.recommended)) : rest;
  const many = orders.length > 2;
  const line = (style) => (item) =>
    html("p", { class: style }, html("b", null, format.order(item, item.recommended, item.actual)), item.why && quiet(`: ${item.why}`));
  return [
    many && headline(`${orders.length} changes to make`),
    orders.map(line(many ? "order" : "order large")),
    trims.map(line(orders.length ? "trim" : "order")),
    !due.length && (unseen.length
      ? [headline("Run as shown"), quiet(`${unseen.length} of ${equipment.length} have no reading to check against.`)]
      : [headline("Nothing to change"), quiet("The plant is running as recommended.")]),
    html("p", { class: "chips" }, listed.map((item) => stateChip(item, item.recommended, format, item.element)),
      listed.length < rest.length && quiet(`${rest.length - listed.length} others off`)),
    lost.length > 0 && note("Planned without", lost.map((item) => item.element).join(", ")),
    plan?.change && note("The advice has changed", format.sentence(plan.change.text)),
    reasons("About this plan", setpoints, format),
  ];
}

// The PRVs' trims are listed only where nothing else changes. Otherwise the next one has one quiet line.
export function nextChanges({ advice, time }, spells, format) {
  if (advice !== "follow") return headline("None planned");
  const held = new Map(), all = [];
  for (const spell of spells) {
    const order = format.order(spell, spell.value, held.get(spell.element));
    const isSame = held.has(spell.element) && format.value(spell.value, spell.kind) === format.value(held.get(spell.element), spell.kind);
    if (ms(spell.begin) > ms(time) && !isSame) all.push([spell, order]);
    held.set(spell.element, spell.value);
  }
  if (!all.length) return [headline("No change"), quiet("Nothing changes before the plan ends.")];
  const trims = all.filter(([spell]) => isTrim(spell.kind, spell.value)), orders = all.filter((change) => !trims.includes(change));
  const changes = orders.length ? orders : trims, soonest = (list) => list.filter(([spell]) => spell.begin === list[0][0].begin);
  const together = soonest(changes), first = changes[0][0].begin;
  return [
    headline(together.length > 2 ? `${together.length} changes` : together.map(([, order]) => order).join(", "), ` at ${format.when(first, time)} `,
      quiet(`in ${span(ms(first) - ms(time))}`)),
    orders.length > 0 && trims.length > 0 &&
      html("p", { class: "quiet" }, `Next trim, ${format.when(trims[0][0].begin, time)}: ${soonest(trims).map(([, order]) => order).join(", ")}`),
    html("ul", { class: "rows timed" }, changes.slice(0, Math.max(MOST_CHANGES, together.length)).map(([spell, order], n) =>
      html("li", null, quiet(changes[n - 1]?.[0].begin === spell.begin ? "" : format.when(spell.begin, time)),
        html("span", null, html("b", null, order), quiet(`: ${spell.why}`))))),
  ];
}
