// A plan made under a proposed override, beside the one in force.

import { TimeAxis } from "./axes.js";
import { edgesOf, plannedLevels, priceRuns, scheduleChart, tankChart } from "./charts.js";
import { flag, html, quiet, table } from "./dom.js";
import { capital, ms, number } from "./format.js";

const GAP_PX = 12;

function figures(current, tried, format) {
  const rows = [
    ["Cost", (plan) => plan.predicted.cost, (cost) => format.money(cost)],
    ["Energy", (plan) => plan.predicted.energy_kwh, (kwh) => `${number(kwh)} kWh`],
    ["Leakage", (plan) => plan.predicted.leakage_m3, (m3) => format.figure(m3, "volume")],
    ...((current ?? tried).predicted?.carbon_kg == null ? [] : [["CO₂", (plan) => plan.predicted.carbon_kg, (kg) => `${number(kg)} kg`]]),
    ["Lowest pressure", (plan) => Math.min(...plan.outlook.lowest_pressure_m), (m) => format.figure(m, "pressure")],
  ];
  const row = (...cells) => html("tr", null, cells.map((cell) => html("td", null, cell)));
  const status = (plan) => (plan.status === "infeasible" ? flag("high", "breaks limits") : plan.status);
  const covers = (plan) => `${format.dayAndClock(plan.start)} to ${format.dayAndClock(edgesOf(plan).at(-1) ?? plan.start)}`;
  return table(["", "Current plan", "What-if", "Difference"], [
    row("Status", current ? status(current) : "none", status(tried), ""),
    row("Covers", current && covers(current), covers(tried), ""),
    tried.predicted && rows.map(([name, of, written]) => {
      const difference = current && of(tried) - of(current);
      return row(name, current && written(of(current)), written(of(tried)),
        current && (written(Math.abs(difference)) === written(0) ? "none" : `${difference < 0 ? "−" : "+"}${written(Math.abs(difference))}`));
    }),
  ]);
}

export function comparison({ current, what_if: tried, override }, { state, network }, width, format) {
  const now = ms(tried.plan.start), period = { begin: now, now, end: edgesOf(tried.plan).at(-1) ?? now + 1, format };
  const half = Math.floor((width - GAP_PX) / 2) - 1;
  const schedule = (title, { plan, spells }, overrides) => html("div", null, html("h3", null, title),
    scheduleChart(new TimeAxis(period, half, 80),
      { equipment: state.equipment, spells, prices: priceRuns(null, plan, now), overrides, format }, true));
  const axis = new TimeAxis(period, half, 34);
  return [
    figures(current.plan, tried.plan, format),
    html("ul", null, [...tried.plan.reasons, ...tried.plan.causes].map((reason) => html("li", { class: "order" }, format.sentence(capital(reason))))),
    html("div", { class: "beside" },
      schedule("Current plan", current, state.overrides), schedule("What-if", tried, [...state.overrides, override])),
    network.tanks.length > 0 && html("p", { class: "key" }, quiet("Tank levels"),
      html("i", { class: "line dashed" }), "current plan", html("i", { class: "line" }), "what-if"),
    html("div", { class: "beside" }, network.tanks.map((tank) => tankChart(axis, 80, {
      tank, format, asked: [...state.overrides, override].filter((o) => o.tank === tank.id),
      solid: plannedLevels(tried.plan, tank.id), dashed: plannedLevels(current.plan, tank.id),
    }))),
  ];
}
