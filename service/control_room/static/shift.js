// The shift report, laid out for A4 or Letter. The header stays live above it, but is not printed.

import { read } from "./api.js";
import { TimeAxis } from "./axes.js";
import { measuredLevels, priceRuns, scheduleChart, tankChart, tariffChart } from "./charts.js";
import { byId, cell, html, quiet, show, table, tight } from "./dom.js";
import { HOUR_MS, ms, number, span } from "./format.js";

const WIDTH_PX = 690, TIMEOUT_MS = 30e3;
const OUTCOMES = { "not done": "Not done", "not known": "No reading to tell by", "not advised": "Happened without advice" };
const section = (title, rows, headings, none) => [html("h2", null, title), rows.length ? table(headings, rows) : quiet(none)];
const row = (...cells) => html("tr", null, cells);

function costs({ cost, energy_kwh: energy, saving }, format) {
  if (cost === null) return "The cost is not known: the plant was not watched in this period.";
  const saved = saving === null ? "" : ` Against the plant's own controls that ${saving < 0 ? "is a loss of" : "saves"} ${format.money(Math.abs(saving))}. Judge that over whole days, since tanks fill and empty.`;
  return [html("b", null, `Cost ${format.money(cost)}, for ${number(energy)} kWh.`), `${saved} These are the model's estimates, from what ran.`];
}

function pictures({ begin, end, trends }, { state, network }, format) {
  const period = { begin: ms(begin), end: ms(end), now: ms(end), format }, wide = new TimeAxis(period, WIDTH_PX, 80);
  const prices = priceRuns(trends, null, period.now), half = new TimeAxis(period, WIDTH_PX / 2 - 7, 32);
  const equipment = state.equipment.map((item) => ({ ...item, actual: trends.equipment[item.element]?.at(-1) ?? null }));
  return [
    html("h2", null, "What ran"),
    tariffChart(wide, prices, state.currency),
    scheduleChart(wide, { equipment, spells: [], trends, prices, overrides: [], format }, !prices.length),
    html("div", { class: "beside note" }, network.tanks.filter(({ id }) => trends.levels_m[id]).map((tank) =>
      tankChart(half, 76, { tank, format, solid: measuredLevels(trends, tank.id), dashed: [] }))),
  ];
}

function sheet(shift, data, format) {
  const when = (time) => time && (format.day(time) === format.day(shift.end) ? format.clock(time) : format.dayAndClock(time));
  const hours = (seconds) => (seconds === null ? "no reading" : seconds ? span(1e3 * seconds) : "none");
  return [
    html("h1", null, `${data.state.site}: shift report`),
    html("p", null, `${format.full(shift.begin)} to ${format.full(shift.end)}`),
    html("p", { class: "note" }, costs(shift, format)),
    shift.local_control.length > 0 && html("p", { class: "note" }, html("b", null, "No advice was in force "),
      shift.local_control.map(({ begin, end }) => `from ${when(begin)} to ${when(end)}`).join(", "), "."),
    pictures(shift, data, format),
    section("Pumps and valves", shift.usage.map((use) => row(cell(use.element),
      [hours(use.advised_s), hours(use.ran_s), use.starts].map((words) => cell(use.kind === "pump" && words)),
      cell(use.followed === null ? "not known" : `${number(100 * use.followed)}% of the time`))),
    ["Name", "Advised to run", "Ran", "Starts", "As advised"], "Nothing is known of them."),
    section("Advised and done", shift.orders.map((order) => row(tight(when(order.time)), cell(format.order(order, order.value, order.before)),
      cell(order.outcome === "done" ? `Done by ${when(order.done)}` : html("b", null, OUTCOMES[order.outcome])))),
    ["Time", "Change", "Outcome"], "No change was advised or seen."),
    section("Alarms", shift.alarms.map((alarm) => row(tight(when(alarm.raised)), tight(alarm.priority), cell(format.sentence(alarm.message)),
      tight(alarm.answered ? `${when(alarm.answered)} ${alarm.operator}` : "no"), tight(when(alarm.cleared) ?? html("b", null, "still active")))),
    ["Raised", "Priority", "Alarm", "Answered", "Cleared"], "There were none."),
    section("Operators' actions", shift.actions.map((action) => row(tight(when(action.time)), cell(format.sentence(action.text)))),
      ["Time", "Action"], "There were none."),
    html("p", { class: "signed" }, html("span", null, "Handed over by"), html("span", null, "Taken over by")),
  ];
}

export function toggleReport(page) {
  const form = byId("shift").querySelector("form"), { hours, to } = form.elements;
  if (!page.data) return;
  byId("shift").hidden = !document.body.classList.toggle("reporting");
  if (byId("shift").hidden) return page.draw();
  let latest;
  to.value = page.format.field(ms(page.data.state.time) + 60e3);
  form.onsubmit = (event) => event.preventDefault();
  form.onchange = async () => {
    if (!to.value) return;
    // Both ends are on the site's clock, as a shift's are, so neither is given an offset.
    const from = new Date(Date.parse(`${to.value}Z`) - hours.value * HOUR_MS).toISOString().slice(0, 16);
    const path = (latest = `shift?from=${from}&to=${to.value}`);
    show(byId("sheet"), quiet("Gathering the report."));
    const content = await read(path, TIMEOUT_MS).then((shift) => sheet(shift, page.data, page.format), (error) => html("p", { class: "refusal" }, error.message));
    if (path === latest) show(byId("sheet"), content);
  };
  form.onchange();
}
