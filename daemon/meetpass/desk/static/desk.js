// The desk page: joins the state, the graphs and the panels.

import { regainAccess, showAccess } from "./access.js";
import { byId, el, fill, onClick } from "./dom.js";
import { Graph, sceneOf, ZOOM_STEP } from "./graph/graph.js";
import { fittingSpanS, offerLines, rememberLine } from "./graph/lines.js";
import { Viewport } from "./graph/viewport.js";
import { clock, follow } from "./link.js";
import { alertCount, showAlerts } from "./panels/alerts.js";
import { entryForm, startEntry } from "./panels/entry.js";
import { showLog } from "./panels/log.js";
import { showNext, toDo } from "./panels/next.js";
import { showPlan } from "./panels/plan.js";
import { nameOf } from "./panels/runs.js";
import { showStanding, standingCount } from "./panels/standing.js";
import { showTrains } from "./panels/trains.js";
import { keepTrialOnLine, showTrial, trialForm, trialName } from "./panels/trial.js";
import { describe } from "./panels/words.js";
import { change, chooseLine, findTrain, onChange, state, update } from "./state.js";

const PANELS = {
  next: () => (showNext(), showPlan()),
  trains: () => showTrains(shown.scene),
  standing: showStanding,
  "what-if": showTrial,
  log: showLog,
  alerts: showAlerts,
};

const SIDE_BY_SIDE = matchMedia("(min-width: 901px)");

const viewport = new Viewport(clock);
const [liveGraph, trialGraph] = ["live", "trial"].map(
  (id) => new Graph(byId(id).querySelector(".holder"), viewport, { clock, describe, choose }),
);
/** What is on the page, so that only what changes is drawn again. */
const shown = {};

function show() {
  if (!state.plan) return;
  keepTrialOnLine();
  if (shown.line !== state.line) showLine();
  showHeader();
  showAccess();
  showGraphs();
  showTabs();
  entryForm.refresh();
  PANELS[state.tab]();
}

function showLine() {
  offerLines(byId("line"), state.railway.lines, state.line.id);
  byId("to-board").search = new URLSearchParams({ station: state.line.stations[0].id });
  if (shown.line?.id !== state.line.id)
    viewport.reset(fittingSpanS(state.line, [...state.trains.values()], byId("graphs").clientWidth));
  shown.line = state.line;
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
  fill(byId("trial-name"), trial && trialName(trial));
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
    // A proposal reaches over hours, so it keeps the time instead.
    const isHalved = Boolean(trial && !trial.proposal && SIDE_BY_SIDE.matches);
    if (isHalved !== Boolean(shown.isHalved))
      viewport.zoomTime(isHalved ? 2 : 0.5, viewport.following ? null : 0.25);
    shown.isHalved = isHalved;
    byId("trial").hidden = byId("live").querySelector("figcaption").hidden = !trial;
  }
  liveGraph.show(shown.scene, chosen ? [chosen] : []);
  trialGraph.show(shown.trialScene, chosen ? [chosen] : []);
  Object.assign(shown, { trains, trial, chosen });
}

function showTabs() {
  const { count, isUrgent, headline } = toDo();
  const counts = { next: count, standing: standingCount(), alerts: alertCount() };
  for (const id of ["tab-next", "headline"]) byId(id).classList.toggle("urgent", isUrgent);
  fill(byId("headline"), headline);
  for (const name of Object.keys(PANELS)) {
    const tab = byId(`tab-${name}`);
    tab.ariaSelected = String(name === state.tab);
    tab.tabIndex = name === state.tab ? 0 : -1;
    byId(name).hidden = name !== state.tab;
    fill(tab, tab.firstChild.textContent, counts[name] > 0 && el("span", { class: "count" }, counts[name]));
  }
}

const openTab = (tab) => change({ tab });

function choose(hit) {
  if (hit?.station) return location.assign(`board?${new URLSearchParams({ station: hit.station.id })}`);
  const train = hit?.path?.train ?? hit?.encounter?.trains[0];
  if (train && !state.trial) state.tab = "trains";
  change({ chosen: train?.key ?? null });
}

/** Chooses a train, and brings the part of its path that is nearest to now into sight. */
async function goTo(query, opens = true) {
  const failure = state.trains.has(query.key) ? change({ chosen: query.key }) : await findTrain(query);
  fill(byId("found"), failure);
  if (failure) return;
  if (opens && !state.trial) openTab("trains");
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
byId("headline").addEventListener("click", () => document.querySelector("aside").scrollIntoView());
onClick("train", (key) => (key ? goTo({ key }) : change({ chosen: null })));
onClick("show", (key) => goTo({ key }, false));
onClick("about", (kind) => {
  if (kind !== "what-if") return startEntry(kind);
  openTab(kind);
  trialForm.open("delay", { train: nameOf(state.trains.get(state.chosen)) });
  trialForm.focus();
});
viewport.addEventListener("change", () => (byId("follow").ariaPressed = String(viewport.following)));
byId("line").addEventListener("change", ({ target }) =>
  chooseLine(target.value).then(
    () => rememberLine(state.line.id),
    () => (target.value = state.line.id),
  ),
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
  openTab(names.at((names.indexOf(state.tab) + step) % names.length));
  byId(`tab-${state.tab}`).focus();
});
document.addEventListener("keydown", (event) => {
  if (event.key !== "/" || event.target.matches("input, select")) return;
  event.preventDefault();
  byId("wanted").select();
});

onChange(show);
follow(async (status, before) => {
  if (!before) await regainAccess(status);
  // The demo's clock leaps to the next morning, and leaves nothing where the graph was.
  if (before && Math.abs(status.now - before.now) > 6 * 3600) viewport.followNow();
  const isFirst = !state.plan;
  await update(status, before);
  if (!isFirst) return;
  trialForm.open("delay");
  // The demo's trains report for themselves, so its visitors start with something to upset them.
  if (status.access === "visitor") entryForm.open("delay");
});
