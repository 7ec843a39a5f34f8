// The Trains panel: the line's trains, or the calls of the chosen one. It is the graph in words.

import { byId, el, fill } from "../dom.js";
import { leavingDelay } from "../graph/paths.js";
import { state, stationName } from "../state.js";
import { hhmm, lateness } from "../time.js";
import { callRemarks, encounterWords, quiet, routeOf, standingOf, table, trainLink } from "./words.js";

const startOf = ({ calls }) => calls[0].planned_departure ?? 0;

/** The line's trains that are not over: those under way first, and then by departure. */
export function activeTrains() {
  const waiting = (train) => Number(train.status !== "running");
  return [...state.trains.values()]
    .filter((train) => train.status !== "finished")
    .sort((one, other) => waiting(one) - waiting(other) || startOf(one) - startOf(other));
}

export function showTrains(scene) {
  const train = state.trains.get(state.chosen);
  fill(byId("trains"), train ? oneTrain(train, scene) : allTrains());
}

function allTrains() {
  const row = (train) =>
    el(
      "tr",
      { "data-key": train.key },
      el("td", {}, trainLink(train), el("small", {}, routeOf(train))),
      el("td", { class: "time" }, train.status === "running" ? "Running" : hhmm(startOf(train))),
      el("td", { class: "figure" }, standingOf(train)),
    );
  const rows = activeTrains().map(row);
  return [
    el("h2", {}, "Trains on this line"),
    rows.length
      ? table(["Train", "Starts", ">Delay"], rows, "Trains")
      : quiet("No train is due on this line."),
  ];
}

function oneTrain(train, scene) {
  const encounters = scene.encounters.filter(({ trains }) => trains.includes(train));
  const action = (name, label) => el("button", { type: "button", "data-about": name }, label);
  return [
    el("p", {}, el("button", { type: "button", class: "link", "data-train": "" }, "← All trains")),
    el("h3", {}, train.train),
    el(
      "p",
      {},
      standingOf(train),
      ` · ${routeOf(train)}`,
      el(
        "small",
        {},
        [train.category, train.status, `weight ${train.weight}`, train.date].filter(Boolean).join(" · "),
      ),
    ),
    train.origin && el("p", {}, `Why: ${train.origin}`),
    (train.warnings ?? []).map((warning) => el("p", { class: "refused" }, `Warning: ${warning}`)),
    state.token &&
      train.status !== "finished" &&
      el(
        "div",
        { class: "actions" },
        action("plan", "Delay…"),
        action("orders", "Order…"),
        action("what-if", "What if…"),
      ),
    table(
      ["Station", "Arr", "Dep", "Track", ">Late"],
      train.calls.map((call) => callRows(call, encounters)),
      "Calls",
    ),
    el("small", {}, "Times in bold were reported."),
  ];
}

function callRows(call, encounters) {
  const time = (instant, reported) =>
    el("td", { class: reported ? "time reported" : "time" }, instant ? hhmm(instant) : "");
  const here = encounters.filter(({ station }) => station === call.station);
  const remarks = [...here.map((one) => el("small", {}, encounterWords(one))), ...callRemarks(call)];
  const name = stationName(call.station);
  return [
    el(
      "tr",
      { class: call.stop === "pass" && "quiet" },
      el("td", {}, call.cancelled ? [el("s", {}, name), " cancelled"] : name),
      time(call.arrival, call.arrived),
      time(call.departure, call.departed),
      el("td", {}, call.track),
      el("td", { class: "figure late" }, lateness(leavingDelay(call))),
    ),
    remarks.length > 0 && el("tr", { class: "remark" }, el("td", { colspan: 5 }, remarks)),
  ];
}
