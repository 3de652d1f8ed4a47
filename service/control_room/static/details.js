// The tables and lists below the trends.

import { button, flag, headline, html, quiet, table } from "./dom.js";
import { capital, count, ms, number } from "./format.js";
import { annunciated, stateChip } from "./glance.js";

const DIMENSIONS = { level: "length", pressure: "pressure", setting: "pressure", flow: "flow", demand: "flow" };
const cell = (...children) => html("td", null, children);
const tight = (...children) => html("td", { class: "tight" }, children);

export const alarmPriority = (alarms, kinds, element) =>
  alarms.find((alarm) => annunciated(alarm) && kinds.includes(alarm.kind) && alarm.element === element)?.priority;

export function equipmentTable({ equipment, overrides, alarms, time }, wanted, format) {
  const matching = equipment.filter((item) => `${item.element} ${item.station}`.toLowerCase().includes(wanted.toLowerCase()));
  return table(["Name", "Station", "Recommended", "Actual", "Why", "Next change", ""], matching.map((item) => {
    const priority = alarmPriority(alarms, ["not_followed", "pump_curve"], item.element);
    const rulings = overrides.filter((o) => o.pump === item.element).map((o) =>
      html("p", null,
        html("b", null, `${capital(o.mode)} ${ms(o.begin) > ms(time) ? `from ${format.dayAndClock(o.begin)} ` : ""}until ${format.dayAndClock(o.end)}`),
        quiet(` by ${o.operator}${o.reason && `: ${o.reason}`} `), button("End", "release", o.id)));
    return html("tr", { "data-element": item.element },
      tight(html("b", null, item.element)),
      tight(quiet(item.station ?? "")),
      tight(item.recommended === null ? quiet("none") : stateChip(item, item.recommended, format)),
      tight(stateChip(item, item.actual, format), " ", priority ? flag(priority, "alarm") : item.differs && html("b", null, "differs")),
      cell(item.why, rulings),
      tight(item.next && `${format.when(item.next.begin, time)} ${format.value(item.next.value, item.kind)}`),
      html("td", { class: "end" }, item.kind === "pump" && button("Override…", "override", item.element)));
  }));
}

export function savingSummary({ saving }, format) {
  if (!saving) return quiet("Not known yet, or the model's own controls give nothing to compare with.");
  const share = `${number((100 * saving.amount) / saving.existing_cost, 1)}% `;
  return [
    headline(`${format.money(saving.amount)} `, quiet(`${share}since ${format.full(saving.since)}`)),
    html("p", { class: "quiet" }, "Estimated against the model's own controls, corrected for stored water."),
  ];
}

export function bindingList(plan, format) {
  if (!plan?.binding.length) return quiet(plan ? "This plan lists none." : "No plan is in force.");
  return html("ul", { class: "rows" }, plan.binding.map((note) =>
    html("li", null, format.sentence(capital(note.text.replace(`${note.limit}: `, ""))))));
}

export function qualityTable({ total, good, sensors }, now, format) {
  if (!total) return quiet("No tags are set up, so nothing is measured.");
  const shown = ({ value, quantity }) => {
    if (value === null) return "";
    return quantity === "status" ? (value ? "on" : "off") : format.figure(value, DIMENSIONS[quantity]);
  };
  return [
    headline(`${number(good)} of ${count(total, "sensor")} good`),
    table(["Tag", "Value", "At", "Check"], sensors.map((sensor) =>
      html("tr", null, cell(sensor.tag), tight(shown(sensor)), tight(quiet(sensor.time && format.when(sensor.time, now))),
        tight(sensor.flag === "good" ? quiet("good") : flag("low", sensor.flag))))),
    sensors.length < total && quiet(`and ${number(total - sensors.length)} more`),
  ];
}

export const historyTable = ({ entries }, format) =>
  table(["Record", "Time", "Kind", "What"], entries.map((entry) =>
    html("tr", null, tight(quiet(entry.number)), tight(format.dayAndClock(entry.time)), tight(entry.kind),
      cell(format.sentence(entry.text)))));
