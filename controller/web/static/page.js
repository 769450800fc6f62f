// Keeps the page current, and says so plainly when it cannot.

import { Refusal, read } from "./api.js";
import { Charts } from "./charts.js";
import { $, press, show } from "./dom.js";
import { drawFlow } from "./flow.js";
import { KINDS } from "./kinds.js";
import { alarmRows, eventRows, overrideRows, unitRows } from "./lists.js";
import { clock, sentence, spaced, useZone, zone } from "./words.js";

const STATUS_MS = 1000, EVENTS_MS = 5000, STALE_MS = 5000;
const TREND_MS = { 600: 2000, 3600: 15000, 86400: 60000 };
const MODES = { grid_tied: "On the grid", returning: "Islanded, the grid is back", fail_safe: "Fail-safe" };
const PLAN_STATES = {
  following: "In force", degraded: "In force", last_plan: "The last good plan is in force", rules: "Rules run for now",
};

const past = new Charts($("#past-charts")), ahead = new Charts($("#plan-charts"), { stepped: true });
let status, heard_ms = Date.now(), span_s = "", kind = "";

// Runs `task` again after the pause that it returns, while the page is in view. The result runs it at once.
function repeat(task, pause_ms) {
  let timer, turn = 0;
  async function run() {
    clearTimeout(timer);
    const mine = ++turn;
    const wait_ms = document.hidden ? null : await task(() => mine === turn).catch(report);
    if (mine === turn) timer = setTimeout(run, wait_ms ?? pause_ms);
  }
  addEventListener("changed", run);
  document.addEventListener("visibilitychange", run);
  return run;
}

function report(error) {
  if (!(error instanceof Refusal || error.name === "AbortError")) console.error(error);
}

// Whoever switched it off. A relay that can be read says more than what it was told.
function isOff({ kind, readings, setpoints, phase }) {
  const told = status.dry_run ? undefined : setpoints.connect;
  return KINDS[kind].isLoad && (phase === "tripped" || (readings.connected ?? told) === 0);
}

function verdict(silent) {
  const { alarms = [], mode, stale } = status ?? {};
  if (silent) return ["critical", "No contact"];
  if (!status || mode === "starting") return ["", status ? "Starting" : "Connecting"];
  if (stale) return ["critical", "Not controlling"];
  if (mode === "blackout") return ["critical", "Blackout"];
  if (alarms.length) return [alarms[0].severity, alarms.length > 1 ? `${alarms.length} alarms` : "1 alarm"];
  const off = Object.values(status.units).filter(isOff).length;
  if (off) return ["warning", off > 1 ? `${off} loads are off` : "1 load is off"];
  if (Object.values(status.units).some((unit) => unit.phase === "tripped")) return ["warning", "A breaker is open"];
  return ["ok", "All is well"];
}

function judge() {
  const silent = Date.now() - heard_ms > STALE_MS, stale = silent || (status?.stale && status.mode !== "starting");
  const [tone, text] = verdict(silent);
  const cause = silent ? "The controller does not answer." : "The controller's cycles do not complete.";
  $("#verdict").className = tone;
  show($("#verdict"), [new Text(text)]);
  show($("#stale"), [new Text(status ? `${cause} What you see is from ${clock(status.time)}, and is out of date.` : cause)]);
  $("#stale").hidden = !stale;
  document.body.classList.toggle("stale", Boolean(stale));
  document.title = `${document.hidden || tone === "ok" ? "" : `${text} · `}${status?.site ?? "Microgrid"}`;
}

function drawStatus() {
  const summary = [MODES[status.mode] ?? sentence(spaced(status.mode)), spaced(status.strategy)];
  summary.push(status.time ? `${clock(status.time)} ${zone()}` : "the clock is not set");
  show($("#site"), [new Text(status.site)]);
  $("#summary").textContent = [...summary, ...(status.accepts_changes ? [] : ["view only"])].join(" · ");
  $("#dry-run").hidden = !status.dry_run;
  $("#plan-state").textContent = status.plan ? [PLAN_STATES[status.plan.state], ...status.plan.notes].join(" · ") : "";
  drawFlow($("#flow"), status);
  show($("#alarms"), alarmRows(status));
  show($("#overrides"), overrideRows(status));
  show($("#units"), unitRows(status));
}

const refreshStatus = repeat(async (wanted) => {
  const fresh = await read("status"), first = !status;
  if (!wanted()) return;
  status = fresh;
  useZone(status.timezone);
  drawStatus();
  heard_ms = Date.now();
  judge();
  if (first) [refreshTrend, refreshEvents].forEach((refresh) => refresh());
}, STATUS_MS);

const refreshTrend = repeat(async (wanted) => {
  const trend = status && (await read(`trend?span_s=${span_s}`));
  if (!trend || !wanted()) return;
  press($("#spans"), trend.span_s);
  past.draw(trend.past);
  $("#plan").hidden = !(trend.plan || status.plan);
  $("#plan-charts").hidden = !trend.plan;
  if (trend.plan) ahead.draw(trend.plan);
  return TREND_MS[trend.span_s];
}, EVENTS_MS);

const refreshEvents = repeat(async (wanted) => {
  const events = status && (await read(kind ? `events?kind=${kind}` : "events"));
  if (!events || !wanted()) return;
  press($("#kinds"), kind);
  show($("#events"), eventRows(events));
}, EVENTS_MS);

for (const button of $("#spans").children) button.onclick = () => ((span_s = button.value), refreshTrend());
for (const button of $("#kinds").children) button.onclick = () => ((kind = button.value), refreshEvents());
document.addEventListener("visibilitychange", judge);
setInterval(judge, STATUS_MS);
refreshStatus();
