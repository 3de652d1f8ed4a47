// The dialog that overrides a pump, holds a valve or asks for a tank level, or tries that as a what-if.

import { send } from "./api.js";
import { ask, notice } from "./dialog.js";
import { byId, html, quiet, show } from "./dom.js";
import { HOUR_MS, ms, number } from "./format.js";
import { comparison } from "./what_if.js";

const USUAL_NOTICE_MS = 6 * HOUR_MS;
const field = (label, name, more) => html("label", null, label, html("input", { name, ...more }));
const choice = (label, name, options) =>
  html("label", null, label, html("select", { name }, options.map((option) => html("option", null, option))));
const period = () => [
  field("From (site time; blank is now)", "begin", { type: "datetime-local" }),
  field("For (30min, 4h, 2d)", "duration", { value: "4h", required: "" }),
];

// Its range is rounded inwards, so that each end can be asked for in any unit.
function figure(label, name, [low, high], dimension, format) {
  const [min, max] = [Math.ceil(100 * format.shown(low, dimension)) / 100, Math.floor(100 * format.shown(high, dimension)) / 100];
  const range = `${number(min, 2)} to ${number(max, 2)} ${format.units[dimension].name}`;
  return field(`${label} (${range})`, name, { type: "number", step: "any", min, max, required: "" });
}

// For each kind: the dialog's title and fields.
const FORMS = {
  pump: (pump) => [`Override ${pump}`, [choice("Make it", "mode", ["out of service", "forced on"]), period()]],
  valve(valve, { state }, format) {
    const { states, setting_m: range } = state.equipment.find((item) => item.element === valve);
    return [`Hold ${valve}`, [states ? choice("Hold it", "setting", states) : figure("At", "setting", range, "pressure", format), period()]];
  },
  tank(tank, { state, network }, format) {
    const due = `${format.field(ms(state.time) + USUAL_NOTICE_MS).slice(0, -2)}00`;
    return [`Ask for a level in ${tank}`, [
      figure("At least", "level_m", network.tanks.find(({ id }) => id === tank).limits_m, "length", format),
      field("By (site time)", "by", { type: "datetime-local", value: due, required: "" }),
    ]];
  },
};

function requestOf(kind, element, { begin, setting, level_m: level, ...others }, format) {
  return {
    [kind]: element, ...others, ...(begin && { begin }),
    ...(level && { level_m: format.si(level, "length") }),
    ...(setting && { setting: Number.isNaN(Number(setting)) ? setting : format.si(setting, "pressure") }),
  };
}

export function override(kind, element, page) {
  const dialog = byId("override"), results = byId("what-if"), { format } = page;
  const [title, fields] = FORMS[kind](element, page.data, format);
  dialog.querySelector(".fields").replaceChildren(...fields.flat(), field("Reason", "reason", { maxlength: 500 }));
  let latest;
  // A result must never stand beside fields that did not give it.
  const forget = () => { latest = null; show(results); };
  forget();
  dialog.oninput = forget;
  ask("override", title, async (entered, pressed) => {
    const request = requestOf(kind, element, entered, format);
    if (pressed === "apply") {
      const made = await send("POST", "overrides", request);
      notice(`${element}: ${format.override(made, Math.max(ms(page.data.state.time), request.begin ? 0 : ms(made.begin)))}. Re-planning.`);
      return false;
    }
    show(results, quiet("Planning. Nothing is changed or published by this."));
    latest = request;
    const tried = await send("POST", "what-if", request).finally(() => show(results));
    if (latest === request) show(results, comparison(tried, page.data, results.clientWidth, format));
    return true;
  });
}
