// The period that the trends show: one that follows the clock, or a fixed one within the last month.

import { html } from "./dom.js";
import { DAY_MS, HOUR_MS } from "./format.js";

const PAST_MS = { day: 12 * HOUR_MS, week: 7 * DAY_MS, month: 31 * DAY_MS };
const SHORTEST_MS = HOUR_MS, LEAST_DRAG_PX = 8;
let preset = "day", fixed = null, bounds = { now: 0, end: 0 };

export const chosenPreset = () => (fixed ? null : preset);
export const shownKey = () => JSON.stringify(fixed ?? preset);

// `end` is where the plan ends.
export function shownPeriod(now, end) {
  bounds = { now, end };
  return { ...(fixed ?? { begin: now - PAST_MS[preset], end }), now };
}

// What to ask the service for, or null where the last day's trends will do. It moves on by the hour.
export function trendsQuery(now) {
  const begin = fixed?.begin ?? now - PAST_MS[preset], end = fixed?.end ?? now;
  if (begin > now - DAY_MS + HOUR_MS) return null;
  const hour = (time, more) => new Date(time - (time % HOUR_MS) + more * HOUR_MS).toISOString();
  return `trends?from=${hour(begin, -1)}&to=${hour(end, 2)}`;
}

function fix(begin, length) {
  const earliest = bounds.now - PAST_MS.month;
  length = Math.min(Math.max(length, SHORTEST_MS), bounds.end - earliest);
  begin = Math.round(Math.min(Math.max(begin, earliest), bounds.end - length));
  fixed = { begin, end: Math.round(begin + length) };
}

export function changePeriod(how) {
  const { begin, end, now } = shownPeriod(bounds.now, bounds.end), length = end - begin;
  const pivot = begin <= now && now <= end ? now : begin + length / 2;
  const zoom = (factor) => fix(pivot - factor * (pivot - begin), factor * length);
  if (how in PAST_MS) [preset, fixed] = [how, null];
  else if (how === "in" || how === "out") zoom(how === "in" ? 0.5 : 2);
  else fix(begin + (how === "later" ? length : -length) / 2, length);
}

// Dragging across a trend zooms to that stretch.
export function zoomByDragging(area, changed) {
  area.addEventListener("mousedown", ({ target, clientX: from, button }) => {
    const chart = target.closest("svg[data-begin]");
    if (!chart || button) return;
    const { begin, end, left } = chart.dataset, box = chart.getBoundingClientRect();
    const timeAt = (x) => +begin + (end - begin) * Math.min(Math.max((x - box.left - left) / (box.width - left), 0), 1);
    const band = document.body.appendChild(html("div", { id: "drag" })), dragging = new AbortController();
    addEventListener("mousemove", ({ clientX: to }) => {
      const place = { left: Math.min(from, to), width: Math.abs(to - from), top: box.top, height: box.height };
      for (const [side, px] of Object.entries(place)) band.style[side] = `${px}px`;
    }, { signal: dragging.signal });
    addEventListener("mouseup", ({ clientX: to }) => {
      dragging.abort();
      band.remove();
      if (Math.abs(to - from) < LEAST_DRAG_PX) return;
      fix(timeAt(Math.min(from, to)), Math.abs(timeAt(to) - timeAt(from)));
      changed();
    }, { once: true });
  });
}
