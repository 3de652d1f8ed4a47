// The tables and lists below the trends.

import { alarmPriority } from "./alarms.js";
import { button, cell, flag, headline, html, quiet, table, tight } from "./dom.js";
import { capital, count, number } from "./format.js";
import { stateChip } from "./glance.js";

const DIMENSIONS = { level: "length", pressure: "pressure", setting: "pressure", flow: "flow", demand: "flow", power: "power" };
const STATES = { status: ["off", "on"], available: ["not available", "available"] };

export const overrideLine = (override, now, format) =>
  html("p", null, html("b", null, format.override(override, now)),
    quiet(` (${override.operator}${override.reason && `: ${override.reason}`}) `), button("End", "release", override.id));

// Against the pump's curves in the model.
function condition(health, format) {
  const part = (name, ratio) => `${name} ${ratio === null ? "unknown" : `${number(100 * ratio)}%`}`;
  if (!health || (health.head_ratio ?? health.efficiency_ratio) === null) return quiet("unknown");
  return [`${part("head", health.head_ratio)}, ${part("efficiency", health.efficiency_ratio)}`,
    health.wear_cost_per_year >= 1 && html("p", { class: "quiet" }, `wear costs ${format.money(health.wear_cost_per_year)} a year`)];
}

function control({ kind, element, setting_m: range, states }) {
  return kind === "pump" ? button("Override…", "pump", element) : (range || states) && button("Hold…", "valve", element);
}

export function equipmentTable({ equipment, overrides, alarms, time }, wanted, format) {
  const matching = equipment.filter((item) => `${item.element} ${item.station}`.toLowerCase().includes(wanted.toLowerCase()));
  const learnt = equipment.some((item) => item.health);
  return table(["Name", "Station", "Recommended", "Actual", "Why", "Next change", ...(learnt ? ["Condition"] : []), ""], matching.map((item) => {
    const priority = alarmPriority(alarms, ["pump_failed", "not_followed", "pump_curve"], item.element);
    const inForce = overrides.filter((o) => (o.pump ?? o.valve) === item.element).map((o) => overrideLine(o, time, format));
    const lost = item.lost && html("p", null, html("b", null, `Left out of plans: ${item.lost.cause} `),
      item.lost.kind !== "unavailable" && button("Return to service…", "return", item.element));
    return html("tr", { "data-element": item.element },
      tight(html("b", null, item.element)),
      tight(quiet(item.station ?? "")),
      tight(item.recommended === null ? quiet("none") : stateChip(item, item.recommended, format)),
      tight(stateChip(item, item.actual, format), " ", priority ? flag(priority, "alarm") : item.differs && html("b", null, "differs")),
      cell(lost || item.why, inForce),
      tight(item.next && `${format.when(item.next.begin, time)} ${format.value(item.next.value, item.kind)}`),
      learnt && cell(item.kind === "pump" && condition(item.health, format)),
      html("td", { class: "end" }, control(item)));
  }));
}

export function savingSummary({ saving, saving_withheld: withheld }, format) {
  if (!saving) return quiet(withheld ?? "Not known yet.");
  const share = saving.share === null ? "" : `${number(100 * saving.share, 1)}% `;
  return [
    headline(`${format.money(saving.amount)} `, quiet(`${share}since ${format.full(saving.since)}`)),
    html("p", { class: "quiet" }, "Estimated against the model's own controls, corrected for stored water."),
  ];
}

export function planTotals(plan, format) {
  if (!plan?.predicted) return null;
  const { cost, energy_kwh: energy, carbon_kg: carbon } = plan.predicted;
  return `This plan: ${format.money(cost)}, ${number(energy)} kWh${carbon === null ? "" : `, ${number(carbon)} kg CO₂`}`;
}

export function bindingList(plan, format) {
  const notes = (list) => html("ul", { class: "rows" }, list.map((note) =>
    html("li", null, format.sentence(capital(note.text)))));
  if (!plan) return quiet("No plan is in force.");
  return [
    plan.binding.length ? notes(plan.binding) : quiet("This plan lists none."),
    plan.eased.length > 0 && [html("h2", { class: "second" }, "Eased to “no worse” than the plant's own controls"), notes(plan.eased)],
  ];
}

export function qualityTable({ total, good, sensors }, now, format) {
  if (!total) return quiet("No tags are set up, so nothing is measured.");
  const shown = ({ value, quantity }) => {
    if (value === null) return "";
    return STATES[quantity]?.[Number(value > 0)] ?? format.figure(value, DIMENSIONS[quantity]);
  };
  return [
    headline(`${number(good)} of ${count(total, "sensor")} good`),
    table(["Tag", "Value", "At", "Check"], sensors.map((sensor) =>
      html("tr", null, cell(sensor.tag), tight(shown(sensor)), tight(quiet(sensor.time && format.when(sensor.time, now))),
        cell(sensor.flag === "good" ? quiet(sensor.suspect ? `doubted: ${format.sentence(sensor.suspect)}` : "good") : flag("low", sensor.flag))))),
    sensors.length < total && quiet(`and ${number(total - sensors.length)} more`),
  ];
}

export const historyTable = ({ entries }, format) =>
  table(["Record", "Time", "Kind", "What"], entries.map((entry) =>
    html("tr", null, tight(quiet(entry.number)), tight(format.dayAndClock(entry.time)), tight(entry.kind),
      cell(format.sentence(entry.text)))));
