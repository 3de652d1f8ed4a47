// Lays out the live page's trends, over the period that the operator has chosen.

import { alarmPriority } from "./alarms.js";
import { TimeAxis } from "./axes.js";
import * as charts from "./charts.js";
import { overrideLine, savingSummary } from "./details.js";
import { button, byId, html, quiet, show } from "./dom.js";
import { HOUR_MS, ms, number } from "./format.js";
import { chosenPreset, shownPeriod } from "./period.js";

const GAP_PX = 12;

// Water that is never renewed is given an age far beyond this.
const STAGNANT_H = 100 * 24;

function waterAge(agesH, mostS) {
  const written = (hours) => (hours > STAGNANT_H ? "stagnant" : `${number(hours)} h`);
  if (!agesH?.length) return null;
  return `Water age ${written(agesH[0])}, peak ${written(Math.max(...agesH))}${mostS ? `, limit ${written(mostS / 3600)}` : ""}`;
}

export function drawTrends({ state, network, plan: { plan, spells }, trends: latest, older }, format) {
  document.body.classList.toggle("tankless", !network.tanks.length);
  const now = ms(state.time), trends = older ?? latest;
  const period = { ...shownPeriod(now, Math.max(charts.edgesOf(plan).at(-1) ?? 0, now + HOUR_MS)), format };
  for (const choice of byId("period").querySelector(".group").children) {
    choice.setAttribute("aria-pressed", choice.dataset.subject === chosenPreset());
  }
  show(byId("shown"), chosenPreset()
    ? quiet("Drag across a trend to zoom in.")
    : html("b", null, `Held at ${format.full(period.begin)} to ${format.full(period.end)}. Press Now to follow the clock.`));

  const axis = (id, left, more) => new TimeAxis({ ...period, ...more }, byId(id).clientWidth, left);
  const prices = charts.priceRuns(trends, plan, now), wide = axis("schedule", 92);
  show(byId("tariff"), charts.tariffChart(wide, prices, state.currency));
  show(byId("schedule"), charts.scheduleChart(wide, { ...state, spells, trends, prices, format }, !prices.length));

  const many = network.tanks.length > 4, width = byId("tanks").clientWidth;
  const columns = Math.max(Math.min(network.tanks.length, Math.floor(width / (many ? 260 : 330))), 1);
  const tankAxis = new TimeAxis(period, Math.floor((width - GAP_PX * (columns - 1)) / columns) - 1, 32);
  const priority = (tank) => alarmPriority(state.alarms, ["tank"], tank.id);
  const alarmedFirst = [...network.tanks].sort((a, b) => !priority(a) - !priority(b));
  show(byId("tanks"), alarmedFirst.map((tank) => {
    const level = latest.levels_m[tank.id]?.at(-1) ?? null;
    return charts.tankChart(tankAxis, many ? 76 : 130, {
      tank, format, priority: priority(tank),
      solid: charts.measuredLevels(trends, tank.id),
      dashed: charts.plannedLevels(plan, tank.id),
      asked: state.overrides.filter((o) => o.tank === tank.id),
      caption: level === null ? `not measured (${format.units.length.name})` : format.figure(level, "length"),
      footnote: waterAge(plan?.outlook?.ages_h[tank.id], tank.max_age_s),
      controls: button("Ask for a level…", "tank", tank.id),
    });
  }));
  show(byId("asked"), state.overrides.filter((o) => o.tank).map((o) =>
    html("div", { class: "chips" }, html("b", null, `${o.tank}:`), overrideLine(o, now, format))));

  show(byId("demand"), charts.demandChart(axis("demand", 48), many ? 300 : 130, trends, latest, plan, format));
  const soFar = state.saving && period.begin < now && axis("saving", 48, { end: Math.min(now, period.end) });
  show(byId("saving"), savingSummary(state, format), soFar && charts.savingChart(soFar, trends));
}
