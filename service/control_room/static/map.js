// The network on a canvas, darker where pressure is higher. Only junctions under their limit get colour.

import { byId, html, show } from "./dom.js";
import { count } from "./format.js";

const MARGIN_PX = 16, NEAR_PX = 14, MOST_LABELS = 12;
const colour = (name) => getComputedStyle(document.body).getPropertyValue(name);
const least = (values) => values.reduce((a, b) => Math.min(a, b), Infinity);
const most = (values) => values.reduce((a, b) => Math.max(a, b), -Infinity);

function placed(nodes, width, height) {
  const known = nodes.filter((node) => node.x !== null);
  const [xs, ys] = [known.map((node) => node.x), known.map((node) => node.y)];
  const [left, right, bottom, top] = [least(xs), most(xs), least(ys), most(ys)];
  const zoom = Math.min((width - 4 * MARGIN_PX) / (right - left || 1e-9), (height - 2.6 * MARGIN_PX) / (top - bottom || 1e-9));
  return nodes.map(({ x, y }) =>
    x === null ? null : [width / 2 + (x - (left + right) / 2) * zoom, height / 2 - (y - (top + bottom) / 2) * zoom]);
}

export function drawMap({ nodes, links }, pressures, format) {
  const canvas = byId("map"), { clientWidth: width, clientHeight: height } = canvas;
  Object.assign(canvas, { width: width * devicePixelRatio, height: height * devicePixelRatio });
  const pen = canvas.getContext("2d"), points = placed(nodes, width, height);
  pen.scale(devicePixelRatio, devicePixelRatio);
  const pressure = (n) => (nodes[n].kind === "junction" ? pressures.pressure_m[n] ?? null : null);
  const served = nodes.map((_, n) => n).filter((n) => nodes[n].customer && pressure(n) !== null);
  // The scale stops short of the few highest, which would leave all the rest one shade.
  const ranked = served.map(pressure).sort((a, b) => a - b);
  const [low, high] = [ranked[0], ranked[Math.floor(0.95 * ranked.length)]];
  const shade = (metres) => {
    if (metres === null || !served.length) return "#c6c9cc";
    return `hsl(210 6% ${74 - 65 * Math.min(Math.max((metres - low) / (high - low || 1), 0), 1)}%)`;
  };
  const dot = (n, radius, fill) => {
    pen.fillStyle = fill;
    pen.beginPath();
    pen.arc(...points[n], radius, 0, 2 * Math.PI);
    pen.fill();
  };
  const sparse = nodes.length < 200;
  pen.lineWidth = sparse ? 2 : 1.2;
  for (const [from, to] of links.filter((ends) => ends.every((n) => points[n]))) {
    pen.strokeStyle = shade(pressure(to) ?? pressure(from));
    pen.beginPath();
    pen.moveTo(...points[from]);
    pen.lineTo(...points[to]);
    pen.stroke();
  }
  if (sparse) served.filter((n) => points[n]).forEach((n) => dot(n, 4.5, shade(pressure(n))));
  const stores = nodes.map((_, n) => n).filter((n) => nodes[n].kind !== "junction" && points[n]);
  Object.assign(pen, { font: "11px system-ui, sans-serif", textAlign: "center", lineWidth: 1.2, strokeStyle: colour("--ink") });
  for (const n of stores) {
    const [x, y] = points[n], half = sparse ? 5 : 2.5;
    pen.fillStyle = nodes[n].kind === "tank" ? "#fff" : colour("--rule");
    pen.fillRect(x - half, y - half, 2 * half, 2 * half);
    pen.strokeRect(x - half, y - half, 2 * half, 2 * half);
    pen.fillStyle = colour("--ink");
    if (stores.length <= MOST_LABELS) pen.fillText(nodes[n].id, x, y - half - 3);
  }
  pressures.short.filter((n) => points[n]).forEach((n) => dot(n, sparse ? 6 : 3.5, colour("--high")));

  const describe = (n) => `${nodes[n].id}${pressure(n) === null ? "" : ` ${format.figure(pressure(n), "pressure")}`}`;
  const lowest = served.find((n) => pressure(n) === low);
  const summary = [
    points.some(Boolean) ? "" : "The model has no [COORDINATES] to draw.",
    lowest === undefined ? "No pressures are modelled yet." : `Modelled. Lowest: ${describe(lowest)}.`,
    pressures.short.length ? `${count(pressures.short.length, "junction")} under the limit.` : "",
  ].join(" ");
  show(byId("map-note"), summary);
  show(byId("map-key"), served.length > 0 &&
    [format.figure(low, "pressure"), html("i", { class: "ramp" }), `${format.figure(high, "pressure")} or more`]);
  canvas.onpointerleave = () => show(byId("map-note"), summary);
  canvas.onpointermove = canvas.onpointerdown = ({ offsetX, offsetY }) => {
    const distances = points.map((point) => (point ? Math.hypot(point[0] - offsetX, point[1] - offsetY) : Infinity));
    const nearest = least(distances);
    show(byId("map-note"), nearest < NEAR_PX ? describe(distances.indexOf(nearest)) : summary);
  };
}
