// The desk page: joins the state, the graphs and the panels.

import { regainAccess, showAccess } from "./access.js";
import { byId, el, fill, offer, onClick } from "./dom.js";
import { Graph, sceneOf, ZOOM_STEP } from "./graph/graph.js";
import { Viewport } from "./graph/viewport.js";
import { clock, follow } from "./link.js";
import { alertCount, showAlerts } from "./panels/alerts.js";
import { delayForm, orderForm, showOrders } from "./panels/orders.js";
import { showPlan } from "./panels/plan.js";
import { showTrains } from "./panels/trains.js";
import { keepTrialOnLine, showTrial, trialForm } from "./panels/trial.js";
import { describe } from "./panels/words.js";
import { change, chooseLine, findTrain, onChange, state, update } from "./state.js";

const PANELS = {
  plan: () => (delayForm.refresh(), showPlan()),
  trains: () => showTrains(shown.scene),
  orders: showOrders,
  "what-if": showTrial,
  alerts: showAlerts,
};

const SIDE_BY_SIDE = matchMedia("(min-width: 901px)");

const viewport = new Viewport(clock);
const [liveGraph, trialGraph] = ["live", "trial"].map(
  (id) => new Graph(byId(id).querySelector(".holder"), viewport, { clock, describe, choose }),
);
/** What is on the page, so that only what changes is drawn again. */
const shown = { tab: "plan" };

function show() {
  if (!state.plan) return;
  keepTrialOnLine();
  if (shown.line !== state.line) showLine();
  showHeader();
  showAccess();
  showGraphs();
  showTabs();
  PANELS[shown.tab]();
}

function showLine() {
  offer(
    byId("line"),
    state.railway.lines.map(({ id, name }) => [id, name]),
  );
  byId("line").value = state.line.id;
  byId("to-board").search = new URLSearchParams({ station: state.line.stations[0].id });
  if (shown.line?.id !== state.line.id) viewport.reset(fittingSpanS());
  shown.line = state.line;
}

/** Three hours, or about twice a usual train's run, as far as the screen has room for it. */
function fittingSpanS() {
  const runsS = [...state.trains.values()].map(
    ({ calls }) => calls.at(-1).planned_arrival - calls[0].planned_departure,
  );
  const usualS = runsS.sort((one, other) => one - other)[runsS.length >> 1] ?? 3600;
  return Math.max(3600, Math.min(15 * byId("graphs").clientWidth, Math.max(3 * 3600, 2 * usualS + 1800)));
}

function showHeader() {
  const { area, speed } = state.status;
  document.title = `${area} · Meetpass`;
  fill(byId("area"), area);
  fill(byId("revision"), state.plan.revision ? `Revision ${state.plan.revision}` : "No plan yet");
  byId("speed").hidden = speed === 1;
  fill(byId("speed"), speed ? `clock ×${speed}` : "clock stopped");
}

function showGraphs() {
  const { line, trains, trial, chosen } = state;
  if (shown.trains === trains && shown.trial === trial && shown.chosen === chosen) return;
  if (shown.trains !== trains) {
    shown.scene = sceneOf(line, [...trains.values()], state.plan.notices);
    const names = new Set([...trains.values()].map(({ train }) => train));
    fill(
      byId("known"),
      [...names].map((value) => el("option", { value })),
    );
  }
  if (shown.trial !== trial) {
    shown.trialScene =
      trial && sceneOf(line, trial.trains, trial.notices, { frozenAt: trial.time, marked: trial.marked });
    // Side by side, each graph has half the width, and keeps its scale by showing half the time.
    if (!trial !== !shown.trial && SIDE_BY_SIDE.matches)
      viewport.zoomTime(trial ? 2 : 0.5, viewport.following ? null : 0.25);
    byId("trial").hidden = byId("live").querySelector("figcaption").hidden = !trial;
    fill(byId("trial-name"), trial && `What if: ${trial.events.join("; ")}`);
  }
  liveGraph.show(shown.scene, chosen ? [chosen] : []);
  trialGraph.show(shown.trialScene, chosen ? [chosen] : []);
  Object.assign(shown, { trains, trial, chosen });
}

function showTabs() {
  const counts = { orders: state.plan.orders.length, alerts: alertCount() };
  for (const name of Object.keys(PANELS)) {
    const tab = byId(`tab-${name}`);
    tab.ariaSelected = String(name === shown.tab);
    tab.tabIndex = name === shown.tab ? 0 : -1;
    byId(name).hidden = name !== shown.tab;
    fill(tab, tab.firstChild.textContent, counts[name] > 0 && el("span", { class: "count" }, counts[name]));
  }
}

function openTab(name) {
  shown.tab = name;
  show();
}

function choose(hit) {
  if (hit?.station) return location.assign(`board?${new URLSearchParams({ station: hit.station.id })}`);
  const train = hit?.path?.train ?? hit?.encounter?.trains[0];
  if (train && !state.trial) shown.tab = "trains";
  change({ chosen: train?.key ?? null });
}

/** Chooses a train, and brings the part of its path that is nearest to now into sight. */
async function goTo(query) {
  const failure = state.trains.has(query.key) ? change({ chosen: query.key }) : await findTrain(query);
  fill(byId("found"), failure);
  if (failure) return;
  if (!state.trial) openTab("trains");
  const points = shown.scene.paths.find(({ train }) => train.key === state.chosen)?.whole.flat() ?? [];
  const point = points.find(({ time }) => time >= clock.now) ?? points.at(-1);
  if (point) viewport.reveal(point);
}

const VIEWS = {
  "time-in": () => viewport.zoomTime(ZOOM_STEP),
  "time-out": () => viewport.zoomTime(1 / ZOOM_STEP),
  "line-in": () => viewport.zoomLine(ZOOM_STEP),
  "line-out": () => viewport.zoomLine(1 / ZOOM_STEP),
  now: () => viewport.followNow(),
};

onClick("view", (name) => state.plan && VIEWS[name]());
onClick("tab", openTab);
onClick("train", (key) => (key ? goTo({ key }) : change({ chosen: null })));
onClick("about", (tab) => {
  openTab(tab);
  ({ plan: delayForm, orders: orderForm, "what-if": trialForm })[tab].about(state.chosen);
});
viewport.addEventListener("change", () => (byId("follow").ariaPressed = String(viewport.following)));
byId("line").addEventListener("change", ({ target }) =>
  chooseLine(target.value).catch(() => (target.value = state.line.id)),
);
byId("find").addEventListener("submit", (event) => {
  event.preventDefault();
  if (state.plan && byId("wanted").value.trim()) goTo({ train: byId("wanted").value.trim() });
});
byId("wanted").addEventListener("input", ({ inputType, target }) => {
  fill(byId("found"));
  // A choice from the list of suggestions is not typed.
  if (target.value && (inputType ?? "insertReplacementText") === "insertReplacementText")
    byId("find").requestSubmit();
});
document.querySelector("[role=tablist]").addEventListener("keydown", ({ key }) => {
  const names = Object.keys(PANELS);
  const step = { ArrowLeft: -1, ArrowRight: 1 }[key];
  if (!step) return;
  openTab(names.at((names.indexOf(shown.tab) + step) % names.length));
  byId(`tab-${shown.tab}`).focus();
});
document.addEventListener("keydown", (event) => {
  if (event.key !== "/" || event.target.matches("input, select")) return;
  event.preventDefault();
  byId("wanted").select();
});

onChange(show);
follow(async (status, before) => {
  if (!before) await regainAccess(status.access);
  // The demo's clock leaps to the next morning, and leaves nothing where the graph was.
  if (before && Math.abs(status.now - before.now) > 6 * 3600) viewport.followNow();
  await update(status, before);
});
