// The time axis that trends share, and value axes with round figures.

import { svg } from "./dom.js";
import { HOUR_MS, number } from "./format.js";

const AXIS_PX = 17, TIME_LABEL_PX = 52, VALUE_LABEL_PX = 24, MARGIN_PX = 7;
const QUARTER_MS = HOUR_MS / 4;
// In hours.
const TICK_STEPS = [0.25, 0.5, 1, 2, 3, 6, 12, 24, 48, 96, 168, 336];
export const rounded = (value) => Math.round(value * 10) / 10;
export const text = (x, y, words, more) => svg("text", { x: rounded(x), y: rounded(y), ...more }, words);

// [time, label] on the site's own clock, whose midnights are named by their dates.
function timeTicks(begin, end, hours, format) {
  const ticks = [];
  for (let time = Math.ceil(begin / QUARTER_MS) * QUARTER_MS; time < end;) {
    const [date, clock] = format.field(time).split("T"), minutes = 60 * clock.slice(0, 2) + Number(clock.slice(3));
    const isDue = hours <= 24 ? minutes % (60 * hours) === 0 : !minutes && (Date.parse(date) / HOUR_MS) % hours === 0;
    if (isDue) ticks.push([time, minutes ? clock : format.date(time)]);
    time += hours >= 1 && minutes % 60 === 0 ? HOUR_MS : QUARTER_MS;
  }
  return ticks;
}

export class TimeAxis {
  constructor({ begin, end, now, format }, width, left) {
    width = Math.max(width, left + 1);
    Object.assign(this, { begin, end, now, width, left });
    const pixelsPerHour = (width - left) / ((end - begin) / HOUR_MS);
    this.ticks = timeTicks(begin, end, TICK_STEPS.find((n) => n * pixelsPerHour > TIME_LABEL_PX) ?? TICK_STEPS.at(-1), format);
  }

  x(time) {
    const share = Math.min(Math.max((time - this.begin) / (this.end - this.begin), 0), 1);
    return rounded(this.left + share * (this.width - this.left - 1));
  }

  shows(time) { return time >= this.begin && time <= this.end; }

  box(begin, end, y, height, style, title) {
    const x = this.x(begin), width = rounded(this.x(end) - x);
    return width > 0 && height > 0 && svg("rect", { x, width, y: rounded(y), height: rounded(height), class: style },
      title && svg("title", null, title));
  }

  frame(height, marks, labelled = true) {
    const upright = (time, style) => svg("line", { x1: this.x(time), x2: this.x(time), y2: height, class: style });
    const labels = this.ticks.filter(([time]) => labelled && this.x(time) < this.width - 20);
    const place = { "data-begin": this.begin, "data-end": this.end, "data-left": this.left };
    return svg("svg", { width: this.width, height: height + AXIS_PX * labelled, ...place },
      this.box(this.begin, this.end, 0, height, "plot"),
      this.ticks.map(([time]) => upright(time, "grid")),
      marks,
      this.shows(this.now) && upright(this.now, "now"),
      labels.map(([time, label]) => text(this.x(time), height + 13, label, { "text-anchor": "middle", class: "time" })));
  }

  // Of points that are [time, value]: those in view, and where the line crosses each edge.
  inView(points) {
    return points.flatMap(([time, value], n) => {
      const [before, was] = points[n - 1] ?? [time, null];
      const crossed = [this.begin, this.end].filter((edge) => before < edge && edge < time && was !== null && value !== null);
      const crossings = crossed.map((edge) => [edge, was + ((value - was) * (edge - before)) / (time - before)]);
      return this.shows(time) ? [...crossings, [time, value]] : crossings;
    });
  }

  // A null value breaks the line.
  line(points, y, style) {
    const inside = this.inView(points);
    const d = inside.map(([time, value], n) =>
      value === null ? "" : `${(inside[n - 1]?.[1] ?? null) === null ? "M" : "L"}${this.x(time)} ${rounded(y(value))}`);
    return svg("path", { d: d.join(""), class: style });
  }
}

// Gives the height of any value, and `marks`: grid lines at round figures. `unit` is the size of one, in SI.
export function valueAxis(axis, values, height, unit = 1) {
  const known = values.filter((value) => value !== null);
  const low = Math.min(...known), range = Math.max(...known) - low || 1;
  const y = (value) => height - MARGIN_PX - ((value - low) / range) * (height - 2 * MARGIN_PX);
  const least = (range / unit) * Math.min(VALUE_LABEL_PX / height, 0.35), power = 10 ** Math.floor(Math.log10(least));
  const step = power * [1, 2, 5, 10].find((n) => n * power >= least), marks = [];
  for (let n = Math.ceil(low / unit / step - 1e-9); n * step <= (low + range) / unit + 1e-9; n += 1) {
    const at = rounded(y(n * step * unit)), label = number(n * step + 0, Math.max(-Math.floor(Math.log10(step)), 0));
    marks.push(svg("line", { x1: axis.left, x2: axis.width - 1, y1: at, y2: at, class: "grid" }),
      text(axis.left - 5, at + 4, label, { "text-anchor": "end", class: "value" }));
  }
  return Object.assign(y, { marks });
}
