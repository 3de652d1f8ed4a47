// The trends: what was measured up to now, and what is planned from then on.

import { rounded, text, valueAxis } from "./axes.js";
import { flag, html, quiet, svg } from "./dom.js";
import { HOUR_MS, ms } from "./format.js";

// Samples this many times further apart than usual have a gap between them, when nothing was watched.
const GAP = 4;
// A pump is drawn as running on from its last sample to now, unless that sample is older than this.
const RECENT_MS = 4 * HOUR_MS;

export const edgesOf = (plan) =>
  plan?.steps.length ? [0, ...plan.steps.map((s) => s.offset_s + s.duration_s)].map((s) => ms(plan.start) + 1e3 * s) : [];

// [time, value] for each sample, with a null in each gap. `exact` may date a sample's value more closely.
function past(trends, values, exact) {
  if (!values?.length) return [];
  const times = trends.time.map(ms), apart = times.slice(1).map((time, n) => time - times[n]).sort((a, b) => a - b);
  const longest = Math.max(GAP * apart[apart.length >> 1], HOUR_MS);
  return values.flatMap((value, n) => {
    const point = [exact?.[n] ? ms(exact[n]) : times[n], value];
    return times[n] - times[n - 1] > longest ? [[times[n - 1] + 1, null], point] : [point];
  });
}

// [begin, end, value] for each run of equal values, where each value holds until the next point.
function runs(points, end) {
  const found = [];
  points.forEach(([time, value], n) => {
    const until = points[n + 1]?.[0] ?? end;
    if (found.length && found.at(-1)[2] === value) found.at(-1)[1] = until;
    else found.push([time, until, value]);
  });
  return found.filter(([, , value]) => value !== null);
}

export function priceRuns(trends, plan, now) {
  const edges = edgesOf(plan);
  const before = past(trends, trends?.price_per_kwh).filter(([time]) => time < (edges[0] ?? now));
  const ahead = (plan?.outlook?.price_per_kwh ?? []).map((price, n) => [edges[n], price]);
  return runs([...before, ...ahead], edges.at(-1) ?? now);
}

export function tariffChart(axis, prices, currency) {
  if (!prices.length) return null;
  const seen = prices.filter(([begin, end]) => end > axis.begin && begin < axis.end).map(([, , price]) => 1.25 * price);
  const height = 52, y = valueAxis(axis, [0, ...seen], height + 7);
  return axis.frame(height, [
    prices.map(([begin, end, price]) => [
      axis.box(begin, end, Math.min(y(price), y(0)), Math.abs(y(0) - y(price)), "price", `${price}`),
      axis.x(end) - axis.x(begin) > 36 &&
        text(axis.x(begin) + 4, Math.min(y(price), y(0)) - 3, `${Number(price.toPrecision(3))}`),
    ]),
    text(0, 30, `${currency || "price"}/kWh`, { class: "name" }),
  ]);
}

export function scheduleChart(axis, { equipment, spells, trends, prices, overrides, format }, labelled = false) {
  const row = equipment.length > 14 ? 16 : 22, height = row * equipment.length;
  const cheapest = Math.min(...prices.map(([, , price]) => price));
  const dearest = Math.max(...prices.map(([, , price]) => price));
  const dear = prices.filter(([, , price]) => price > (cheapest + dearest) / 2);
  const rows = equipment.map(({ element, kind, actual }, n) => {
    const bar = (begin, end, value, style, title) => {
      if (value === 0 || value === "closed") return null;
      const isSetting = kind === "valve" && value !== "open", label = format.value(value, kind);
      return [
        axis.box(begin, end, n * row + 3, row - 6, isSetting ? "setting" : style, title),
        value !== 1 && axis.x(end) - axis.x(begin) > 7 * label.length + 4 &&
          text(axis.x(begin) + 3, (n + 0.5) * row + 4, label, { class: isSetting ? "" : "inside" }),
      ];
    };
    // What has changed since the last sample is not drawn as having run on.
    const samples = past(trends, trends?.equipment[element], trends?.switched[element]);
    const sampled = ms(trends?.time.at(-1) ?? 0), last = samples.at(-1)?.[1], isRecent = axis.now - sampled < RECENT_MS;
    const most = Math.floor(axis.left / 7.5);
    return [
      text(0, (n + 0.5) * row + 4, element.length > most ? `…${element.slice(1 - most)}` : element, { class: "name" }),
      runs(samples, isRecent && actual !== null && Boolean(last) === Boolean(actual) ? axis.now : sampled).map((run) => bar(...run, "ran")),
      spells.filter((spell) => spell.element === element).map((spell) =>
        bar(Math.max(ms(spell.begin), axis.now), ms(spell.end), spell.value, "planned",
          `${element}, ${format.clock(spell.begin)} to ${format.clock(spell.end)}: ${spell.why}`)),
      overrides.filter((o) => (o.pump ?? o.valve) === element).map((o) =>
        axis.box(ms(o.begin), ms(o.end), n * row + 1.5, row - 3, "overridden", o.mode)),
    ];
  });
  return axis.frame(height, [dear.map(([begin, end]) => axis.box(begin, end, 0, height, "dear")), rows], labelled);
}

export function plannedLevels(plan, tank) {
  const edges = edgesOf(plan);
  return (plan?.outlook?.levels_m[tank] ?? []).map((level, n) => [edges[n], level]);
}

export const measuredLevels = (trends, tank) => past(trends, trends?.levels_m[tank]);

export function tankChart(axis, height, { tank, solid, dashed, caption, priority, asked = [], controls, footnote, format }) {
  const [low, high] = tank.limits_m, levels = [solid, dashed].flatMap((points) => axis.inView(points)).map(([, level]) => level);
  const y = valueAxis(axis, [tank.empty_m, tank.full_m, ...levels], height, format.units.length.si);
  const marker = ({ end, level_m: level }) => axis.shows(ms(end)) &&
    svg("path", { d: `M${axis.x(ms(end))} ${rounded(y(level))}l6 10h-12z`, class: "asked" }, svg("title", null, "asked for"));
  return html("div", { "data-tank": tank.id },
    html("h3", null, html("span", null, tank.id, " ", priority ? flag(priority, caption || "alarm") : caption ?? quiet(format.units.length.name)), controls),
    axis.frame(height, [
      axis.box(axis.begin, axis.end, 0, y(high), "beyond"),
      axis.box(axis.begin, axis.end, y(low), height - y(low), "beyond"),
      y.marks, axis.line(dashed, y, "line dashed"), axis.line(solid, y, "line"), asked.map(marker),
    ]),
    footnote && html("p", { class: "quiet footnote" }, footnote));
}

// `latest` are the trends that end now.
export function demandChart(axis, height, trends, latest, plan, format) {
  const edges = edgesOf(plan), measured = past(trends, trends.demand_m3s);
  const ahead = (plan?.outlook?.demand_m3s ?? []).map((flow, n) => [(edges[n] + edges[n + 1]) / 2, flow]);
  const forecast = [...past(trends, trends.forecast_m3s), ...ahead.filter(([time]) => time > axis.now)];
  const flows = [measured, forecast].flatMap((points) => axis.inView(points)).map(([, flow]) => flow ?? 0);
  if (!flows.length) return quiet("No demand is known for this period.");
  const y = valueAxis(axis, [0, ...flows], height, format.units.flow.si);
  const [now, expected] = [latest.demand_m3s, latest.forecast_m3s].map((series) => series.at(-1) ?? null);
  return [
    html("h3", null, now === null ? `Not measured (${format.units.flow.name})` : format.figure(now, "flow"),
      expected !== null && quiet(`forecast ${format.figure(expected, "flow")}`)),
    axis.frame(height, [y.marks, axis.line(forecast, y, "line dashed"), axis.line(measured, y, "line")]),
  ];
}

export function savingChart(axis, trends) {
  const points = past(trends, trends.saving), amounts = axis.inView(points).map(([, saving]) => saving).filter((saving) => saving !== null);
  if (amounts.length < 2) return null;
  const y = valueAxis(axis, amounts, 64);
  return axis.frame(64, [y.marks, axis.line(points, y, "line")]);
}
