// The Trains panel: the line's trains, or the calls of the chosen one. It is the graph in words.

import { byId, el, fill } from "../dom.js";
import { leavingDelay } from "../graph/paths.js";
import { state, stationName } from "../state.js";
import { hhmm, iso, lateness } from "../time.js";
import { reportButton } from "./entry.js";
import { activeTrains, startOf } from "./runs.js";
import { callRemarks, encounterWords, quiet, routeOf, standingOf, table, trainLink } from "./words.js";

export function showTrains(scene) {
  const train = state.trains.get(state.chosen);
  fill(byId("trains"), train ? oneTrain(train, scene) : allTrains());
}

const reported = (event, station) => `${event === "arrival" ? "Arrived at" : "Left"} ${stationName(station)}`;

function allTrains() {
  const row = (train) =>
    el(
      "tr",
      { "data-key": train.key },
      el(
        "td",
        {},
        trainLink(train),
        " ",
        standingOf(train),
        el("small", {}, train.status !== "running" && `${hhmm(startOf(train))} `, routeOf(train)),
      ),
      state.author && el("td", { class: "report" }, reportButton(train, reported)),
    );
  const rows = activeTrains().map(row);
  return [
    el("h2", {}, "Trains on this line"),
    rows.length
      ? table(["Train", ...(state.author ? ["Report now"] : [])], rows, "Trains")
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
    state.author &&
      train.status !== "finished" &&
      el(
        "div",
        { class: "actions" },
        reportButton(train, reported),
        action("delay", "Delay…"),
        action("hold", "Hold…"),
        action("what-if", "What if…"),
      ),
    table(
      ["Station", "Arr", "Dep", "Track", ">Late"],
      train.calls.map((_, index) => callRows(train, index, encounters)),
      "Calls",
    ),
    el("small", {}, `Times in bold were reported.${state.author ? " Click one to correct it." : ""}`),
  ];
}

function timeCell(train, index, event) {
  const call = train.calls[index];
  if (call[`${event}_basis`] !== "actual")
    return el("td", { class: "time" }, call[event] && hhmm(call[event]));
  const { train: name, date } = train;
  const message = {
    type: "position",
    train: name,
    date,
    station: call.station,
    call: index,
    event,
    time: iso(call[event]),
  };
  const text = `${name} ${reported(event, call.station).replace(/^./, (first) => first.toLowerCase())} at ${hhmm(call[event])}`;
  const entry = JSON.stringify({ text, message, undo: { ...message, withdrawn: true } });
  const attributes = {
    type: "button",
    class: "link",
    "data-correct": entry,
    "data-key": entry,
    "aria-label": `Correct: ${text}`,
  };
  return el(
    "td",
    { class: "time reported" },
    state.author ? el("button", attributes, hhmm(call[event])) : hhmm(call[event]),
  );
}

function callRows(train, index, encounters) {
  const call = train.calls[index];
  const here = encounters.filter(({ station }) => station === call.station);
  const remarks = [...here.map((one) => el("small", {}, encounterWords(one))), ...callRemarks(call)];
  const name = stationName(call.station);
  return [
    el(
      "tr",
      { class: call.stop === "pass" && "quiet" },
      el("td", {}, call.cancelled ? [el("s", {}, name), " cancelled"] : name),
      timeCell(train, index, "arrival"),
      timeCell(train, index, "departure"),
      el("td", {}, call.track),
      el("td", { class: "figure late" }, lateness(leavingDelay(call))),
    ),
    remarks.length > 0 && el("tr", { class: "remark" }, el("td", { colspan: 5 }, remarks)),
  ];
}
