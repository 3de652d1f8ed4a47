// Trends on one time axis: the last twelve hours, now, and the plan.

import { flag, html, quiet, svg } from "./dom.js";
import { HOUR_MS, ms, number } from "./format.js";

export const PAST_MS = 12 * HOUR_MS;
const AXIS_PX = 16;
const rounded = (value) => Math.round(value * 10) / 10;
const text = (x, y, words, more) => svg("text", { x: rounded(x), y: rounded(y), ...more }, words);

export const edgesOf = (plan) =>
  plan?.steps.length ? [0, ...plan.steps.map((s) => s.offset_s + s.duration_s)].map((s) => ms(plan.start) + 1e3 * s) : [];

export class TimeAxis {
  constructor({ begin, end, now, format }, width, left) {
    width = Math.max(width, left + 1);
    Object.assign(this, { begin, end, now, width, left });
    const pixelsPerHour = (width - left) / ((end - begin) / HOUR_MS);
    const hours = [1, 2, 3, 6, 12].find((n) => n * pixelsPerHour > 44) ?? 24;
    // Some zones are a half or a quarter of an hour off UTC.
    const first = begin - (begin % 60e3) + ((60 - format.clock(begin).slice(3)) % 60) * 60e3;
    this.ticks = [];
    for (let time = first; time < end; time += HOUR_MS) {
      const clock = format.clock(time);
      if (clock.slice(0, 2) % hours === 0) this.ticks.push([time, clock === "00:00" ? format.day(time) : clock]);
    }
  }

  x(time) {
    const share = Math.min(Math.max((time - this.begin) / (this.end - this.begin), 0), 1);
    return rounded(this.left + share * (this.width - this.left - 1));
  }

  box(begin, end, y, height, style, title) {
    const x = this.x(begin), width = rounded(this.x(end) - x);
    return width > 0 && height > 0 && svg("rect", { x, width, y: rounded(y), height: rounded(height), class: style },
      title && svg("title", null, title));
  }

  frame(height, marks, labelled = true) {
    const upright = (time, style) => svg("line", { x1: this.x(time), x2: this.x(time), y2: height, class: style });
    const labels = this.ticks.filter(([time]) => labelled && this.x(time) < this.width - 16);
    return svg("svg", { width: this.width, height: height + AXIS_PX * labelled },
      this.box(this.begin, this.end, 0, height, "plot"),
      this.ticks.map(([time]) => upright(time, "grid")),
      marks,
      upright(this.now, "now"),
      labels.map(([time, label]) => text(this.x(time), height + 12, label, { "text-anchor": "middle" })));
  }

  // Points are [time, value]; a null value breaks the line.
  line(points, y, style) {
    const inside = points.filter(([time]) => time >= this.begin && time <= this.end);
    const d = inside.map(([time, value], n) =>
      value === null ? "" : `${(inside[n - 1]?.[1] ?? null) === null ? "M" : "L"}${this.x(time)} ${rounded(y(value))}`);
    return svg("path", { d: d.join(""), class: style });
  }
}

function scale(values, height) {
  const known = values.filter((value) => value !== null);
  const low = Math.min(...known), range = Math.max(...known) - low || 1;
  return (value) => height - 7 - ((value - low) / range) * (height - 14);
}

const sideLabel = (axis, y, words) => text(axis.left - 5, y + 4, words, { "text-anchor": "end" });
const past = (trends, values) => (values ?? []).map((value, n) => [ms(trends.time[n]), value]);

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
  const height = 52, y = scale([0, ...prices.map(([, , price]) => 1.25 * price)], height + 7);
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
        value !== 1 && axis.x(end) - axis.x(begin) > 6.5 * label.length + 4 &&
          text(axis.x(begin) + 3, (n + 0.5) * row + 4, label, { class: isSetting ? "" : "inside" }),
      ];
    };
    // What has changed since the last sample is not drawn as having run on.
    const samples = past(trends, trends?.equipment[element]), [sampled, last] = samples.at(-1) ?? [];
    const most = Math.floor(axis.left / 7.5);
    return [
      text(0, (n + 0.5) * row + 4, element.length > most ? `…${element.slice(1 - most)}` : element, { class: "name" }),
      runs(samples, Boolean(last) === Boolean(actual) ? axis.now : sampled).map((run) => bar(...run, "ran")),
      spells.filter((spell) => spell.element === element).map((spell) =>
        bar(Math.max(ms(spell.begin), axis.now), ms(spell.end), spell.value, "planned",
          `${element}, ${format.clock(spell.begin)} to ${format.clock(spell.end)}: ${spell.why}`)),
      overrides.filter((o) => o.pump === element).map((o) =>
        axis.box(ms(o.begin), ms(o.end), n * row + 1.5, row - 3, "ruled", o.mode)),
    ];
  });
  return axis.frame(height, [dear.map(([begin, end]) => axis.box(begin, end, 0, height, "dear")), rows], labelled);
}

export function plannedLevels(plan, tank) {
  const edges = edgesOf(plan);
  return (plan?.outlook?.levels_m[tank] ?? []).map((level, n) => [edges[n], level]);
}

export const measuredLevels = (trends, tank) => past(trends, trends?.levels_m[tank]);

export function tankChart(axis, height, { tank, limits, solid, dashed, caption, priority, format }) {
  const [low, high] = limits ?? [tank.empty_m, tank.full_m];
  const y = scale([tank.empty_m, tank.full_m, ...[...solid, ...dashed].map(([, level]) => level)], height);
  return html("div", { "data-tank": tank.id },
    html("h3", null, tank.id, priority ? flag(priority, caption || "alarm") : html("span", null, caption)),
    axis.frame(height, [
      axis.box(axis.begin, axis.end, 0, y(high), "beyond"),
      axis.box(axis.begin, axis.end, y(low), height - y(low), "beyond"),
      [low, high].map((level) => sideLabel(axis, y(level), number(format.shown(level, "length"), 1))),
      axis.line(dashed, y, "line dashed"),
      axis.line(solid, y, "line"),
    ]));
}

export function demandChart(axis, height, trends, plan, format) {
  const edges = edgesOf(plan), measured = past(trends, trends?.demand_m3s);
  const ahead = (plan?.outlook?.demand_m3s ?? []).map((flow, n) => [(edges[n] + edges[n + 1]) / 2, flow]);
  const forecast = [...past(trends, trends?.forecast_m3s), ...ahead.filter(([time]) => time > axis.now)];
  const flows = [...measured, ...forecast].filter(([time]) => time >= axis.begin).map(([, flow]) => flow ?? 0);
  if (!flows.length) return quiet("No demand is known yet.");
  const top = Math.max(...flows), y = scale([0, top], height);
  const [now, expected] = [trends?.demand_m3s, trends?.forecast_m3s].map((series) => series?.at(-1) ?? null);
  return [
    html("h3", null, now === null ? "Not measured" : format.figure(now, "flow"),
      expected !== null && quiet(`forecast ${format.figure(expected, "flow")}`)),
    axis.frame(height, [
      [0, top].map((flow) => sideLabel(axis, y(flow), number(format.shown(flow, "flow")))),
      axis.line(forecast, y, "line dashed"),
      axis.line(measured, y, "line"),
    ]),
  ];
}

export function savingChart(axis, trends) {
  const points = past(trends, trends?.saving).filter(([time, saving]) => time >= axis.begin && saving !== null);
  if (points.length < 2) return null;
  const amounts = points.map(([, saving]) => saving), y = scale(amounts, 44);
  const ends = [Math.min(...amounts), Math.max(...amounts)];
  return axis.frame(44, [ends.map((amount) => sideLabel(axis, y(amount), number(amount))), axis.line(points, y, "line")]);
}
