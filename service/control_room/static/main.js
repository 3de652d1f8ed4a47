// Keeps the page current, and says so loudly when it cannot.

import { listen } from "./actions.js";
import { calls, drawAlarms } from "./alarms.js";
import { read } from "./api.js";
import * as details from "./details.js";
import { byId, html, quiet, show } from "./dom.js";
import { Format, ms, span } from "./format.js";
import * as glance from "./glance.js";
import { drawMap } from "./map.js";
import { shownKey, trendsQuery, zoomByDragging } from "./period.js";
import { sound } from "./sound.js";
import { drawTrends } from "./trends.js";

const POLL_MS = 1000, LOST_AFTER_MS = 6000, OLDER_TIMEOUT_MS = 30e3;
// What is fetched again when the state's revision changes.
const PARTS = ["session", "plan", "trends", "pressures", "sensors", "history"];

const page = { data: null, format: null, refresh, draw, switchUnits };
// `locked` is why the service will not let this browser read, if it will not.
let heardAt = performance.now(), locked = null, chartsDrawnFor, refreshing = Promise.resolve();
let older = { key: null, trends: null };

const unitSystem = () => localStorage.getItem("units") ?? page.data.state.units;

function switchUnits() {
  if (!page.data) return;
  localStorage.setItem("units", unitSystem() === "US" ? "metric" : "US");
  draw();
}

// One at a time, so that an older answer never takes the place of a newer.
function refresh(everything) {
  const next = () => fetchAndDraw(everything);
  return (refreshing = refreshing.then(next, next));
}

async function fetchAndDraw(everything) {
  try {
    const state = await read("state"), old = everything ? null : page.data, data = { ...old, state };
    const stale = [
      ...(old?.state.network_revision === state.network_revision ? [] : ["network"]),
      ...(old?.state.revision === state.revision ? [] : PARTS),
    ];
    // The page matters most when the audit log is failing, so it must do without the history.
    const fetched = (part) => (part === "history" ? read(part).catch(() => null) : read(part));
    await Promise.all(stale.map(async (part) => { data[part] = await fetched(part); }));
    [page.data, locked] = [data, null];
    fetchOlderTrends(state);
  } catch (error) {
    if (error.status !== 401) throw error;
    // A screen that was being watched must not go blank in silence.
    [page.data, locked] = [null, { why: error.message, wasOpen: locked?.wasOpen ?? (!everything && page.data !== null) }];
  }
  draw();
  // Only now: a page that could not be drawn is as stale as one that was not answered.
  heardAt = performance.now();
  drawBanner();
}

// A month can be slow to come, so the rest of the page does not wait for it.
function fetchOlderTrends({ time, revision }) {
  const query = trendsQuery(ms(time)), key = query && `${query} ${revision}`;
  if (key === older.key || (query && older.waiting)) return;
  const asked = (older = { key, trends: query && older.trends, waiting: Boolean(query) });
  if (!query) return;
  read(query, OLDER_TIMEOUT_MS)
    .then((trends) => { Object.assign(asked, { trends, waiting: false }); chartsDrawnFor = null; draw(); })
    .catch(() => Object.assign(asked, { key: null, waiting: false }));
}

function bannerWords(lost, silentMs) {
  const since = silentMs < 60e3 ? `${Math.round(silentMs / 1e3)} s` : span(silentMs);
  if (lost) return ["No contact with pumphouse", `Nothing below is current: there has been no answer for ${since}. Do not act on it.`, ""];
  if (locked) return ["Sign in to see this page", /expired/.test(locked.why) ? "Your token has expired." : "", locked.wasOpen ? "" : "waiting"];
  return page.data && glance.banner(page.data.state, page.format);
}

function drawBanner() {
  const silentMs = performance.now() - heardAt, lost = silentMs > LOST_AFTER_MS, words = bannerWords(lost, silentMs);
  Object.assign(byId("banner"), { hidden: !words, className: words?.[2] ?? "" });
  show(byId("banner"), words && [html("strong", null, words[0]), words[1]]);
  byId("summary").hidden = byId("clock").hidden = lost || Boolean(locked);
  document.body.classList.toggle("lost", lost);
  document.body.classList.toggle("locked", Boolean(locked));
  document.title = [words?.[0], page.data?.state.site, "pumphouse"].filter(Boolean).join(" · ");
  sound([...calls(page.data?.state.alarms ?? []), ...(words?.[2] === "" ? [{ key: words[0], priority: "high" }] : [])]);
}

function draw() {
  const { operator, through } = page.data?.session ?? {};
  show(byId("operator"), through === "token" ? `Sign out ${operator}` : operator ?? "Sign in");
  if (!page.data) return;
  const { state, network, plan, sensors, history, pressures } = page.data;
  const format = (page.format = new Format(state.timezone, network.units[unitSystem()], state.currency));
  document.body.classList.remove("locked");
  show(byId("site"), state.site);
  show(byId("summary"), glance.summary(state, format));
  show(byId("clock"), format.full(state.time), state.speed !== 1 && ` (×${state.speed})`);
  show(byId("units"), unitSystem());
  show(byId("now"), glance.doNow(state, plan.plan, format));
  show(byId("next"), glance.nextChanges(state, plan.spells, format));
  drawAlarms(state, format);
  show(byId("equipment"), details.equipmentTable(state, byId("filter").value, format));
  show(byId("totals"), details.planTotals(plan.plan, format));
  show(byId("binding"), details.bindingList(plan.plan, format));
  show(byId("quality"), details.qualityTable(sensors, state.time, format));
  show(byId("history"), history ? details.historyTable(history, format) : quiet("The audit log cannot be read."));
  const width = byId("schedule").clientWidth;
  const inputs = [state.revision, state.advice, format.clock(state.time), unitSystem(), width, shownKey()].join();
  if (width && inputs !== chartsDrawnFor) {
    drawTrends({ ...page.data, older: older.trends }, format);
    drawMap(network, pressures, format);
    chartsDrawnFor = inputs;
  }
}

async function poll() {
  // A failure shows as lost contact once it has lasted.
  await refresh().catch((error) => console.warn(error));
  setTimeout(poll, POLL_MS);
}

listen(page);
zoomByDragging(document.querySelector("main"), () => refresh().catch((error) => console.warn(error)));
addEventListener("resize", draw);
byId("filter").addEventListener("input", draw);
setInterval(drawBanner, POLL_MS);
poll();
