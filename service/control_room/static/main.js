// Keeps the page current, and says so loudly when it cannot.

import { listen } from "./actions.js";
import { read, session } from "./api.js";
import * as charts from "./charts.js";
import * as details from "./details.js";
import { byId, html, quiet, show } from "./dom.js";
import { Format, HOUR_MS, ms, span } from "./format.js";
import * as glance from "./glance.js";
import { drawMap } from "./map.js";

const POLL_MS = 1000, LOST_AFTER_MS = 6000, GAP_PX = 12;
// What is fetched again when the state's revision changes.
const PARTS = ["plan", "trends", "pressures", "sensors", "history"];

const page = { data: null, format: null, refresh, switchUnits };
let heardAt = performance.now();
let chartsDrawnFor;

const unitSystem = () => localStorage.getItem("units") ?? page.data.state.units;

function switchUnits() {
  if (!page.data) return;
  localStorage.setItem("units", unitSystem() === "US" ? "metric" : "US");
  draw();
}

async function refresh() {
  const state = await read("state"), old = page.data, data = { ...old, state };
  const stale = [
    ...(old?.state.network_revision === state.network_revision ? [] : ["network"]),
    ...(old?.state.revision === state.revision ? [] : PARTS),
  ];
  // The page matters most when the audit log is failing, so it must do without the history.
  const fetched = (part) => (part === "history" ? read(part).catch(() => null) : read(part));
  await Promise.all(stale.map(async (part) => { data[part] = await fetched(part); }));
  page.data = data;
  draw();
  // Only now: a page that could not be drawn is as stale as one that was not answered.
  heardAt = performance.now();
  drawBanner();
}

function drawBanner() {
  const silentMs = performance.now() - heardAt, lost = silentMs > LOST_AFTER_MS;
  const since = silentMs < 60e3 ? `${Math.round(silentMs / 1e3)} s` : span(silentMs);
  const words = lost
    ? ["No contact with pumphouse", `Nothing below is current: there has been no answer for ${since}. Do not act on it.`, ""]
    : page.data && glance.banner(page.data.state, page.format);
  Object.assign(byId("banner"), { hidden: !words, className: words?.[2] ?? "" });
  show(byId("banner"), words && [html("strong", null, words[0]), words[1]]);
  byId("summary").hidden = byId("clock").hidden = lost;
  document.body.classList.toggle("lost", lost);
  document.title = [words?.[0], page.data?.state.site, "pumphouse"].filter(Boolean).join(" · ");
}

function draw() {
  if (!page.data) return;
  const { state, network, plan, sensors, history } = page.data;
  const format = (page.format = new Format(state.timezone, network.units[unitSystem()], state.currency));
  show(byId("site"), state.site);
  show(byId("summary"), glance.summary(state, format));
  show(byId("clock"), format.full(state.time), state.speed !== 1 && ` (×${state.speed})`);
  show(byId("units"), unitSystem());
  show(byId("operator"), session.name ? `Sign out ${session.name}` : "Sign in");
  show(byId("now"), glance.doNow(state, format));
  show(byId("next"), glance.nextChanges(state, plan.spells, format));
  show(byId("alarms"), glance.alarmList(state, format));
  show(byId("equipment"), details.equipmentTable(state, byId("filter").value, format));
  show(byId("binding"), details.bindingList(plan.plan, format));
  show(byId("quality"), details.qualityTable(sensors, state.time, format));
  show(byId("history"), history ? details.historyTable(history, format) : quiet("The audit log cannot be read."));
  const inputs = [state.revision, state.advice, format.clock(state.time), unitSystem(), innerWidth].join();
  if (inputs !== chartsDrawnFor) drawCharts(page.data, format);
  chartsDrawnFor = inputs;
}

function drawCharts({ state, network, plan: { plan, spells }, trends, pressures }, format) {
  document.body.classList.toggle("tankless", !network.tanks.length);
  const now = ms(state.time), end = Math.max(charts.edgesOf(plan).at(-1) ?? 0, now + HOUR_MS);
  const period = { begin: now - charts.PAST_MS, now, end, format };
  const axis = (id, left, more) => new charts.TimeAxis({ ...period, ...more }, byId(id).clientWidth, left);
  const prices = charts.priceRuns(trends, plan, now), wide = axis("schedule", 92);
  show(byId("tariff"), charts.tariffChart(wide, prices, state.currency));
  show(byId("schedule"), charts.scheduleChart(wide, { ...state, spells, trends, prices, format }));

  const many = network.tanks.length > 4, width = byId("tanks").clientWidth;
  const columns = Math.max(Math.min(network.tanks.length, Math.floor(width / (many ? 210 : 330))), 1);
  const tankAxis = new charts.TimeAxis(period, Math.floor((width - GAP_PX * (columns - 1)) / columns) - 1, 32);
  const priority = (tank) => details.alarmPriority(state.alarms, ["tank"], tank.id);
  const alarmedFirst = [...network.tanks].sort((a, b) => !priority(a) - !priority(b));
  show(byId("tanks"), alarmedFirst.map((tank) => {
    const solid = charts.measuredLevels(trends, tank.id), level = solid.at(-1)?.[1] ?? null;
    return charts.tankChart(tankAxis, many ? 64 : 130, {
      tank, solid, format, priority: priority(tank),
      dashed: charts.plannedLevels(plan, tank.id),
      limits: plan?.outlook?.level_limits_m[tank.id],
      caption: level === null ? "not measured" : format.figure(level, "length"),
    });
  }));

  show(byId("demand"), charts.demandChart(axis("demand", 44), many ? 330 : 130, trends, plan, format));
  show(byId("saving"), details.savingSummary(state, format), charts.savingChart(axis("saving", 44, { end: now }), trends));
  drawMap(network, pressures, format);
}

async function poll() {
  // A failure shows as lost contact once it has lasted.
  await refresh().catch((error) => console.warn(error));
  setTimeout(poll, POLL_MS);
}

listen(page);
addEventListener("resize", draw);
byId("filter").addEventListener("input", draw);
setInterval(drawBanner, POLL_MS);
poll();
