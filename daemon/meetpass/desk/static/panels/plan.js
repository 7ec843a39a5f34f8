// What lies behind the decisions: how recent plans differed, and who waits for what.

import { byId, el, fill } from "../dom.js";
import { SLIGHT_S } from "../graph/paths.js";
import { clock } from "../link.js";
import { state } from "../state.js";
import { duration } from "../time.js";
import { card, listing, reasons, trainLink, waitsAt, waitWords } from "./words.js";

const SHOWN_REVISIONS = 3;
const SHOWN_CHANGES = 3;

export function showPlan() {
  if (!byId("background").open) return;
  fill(
    byId("plan-lists"),
    listing("Waits to come", waitCards(), "No train on this line has to wait for a minute or more.", 20),
    listing("Earlier changes of plan", revisionCards(), "No meet, order or track has changed on this line."),
  );
}

byId("background").addEventListener("toggle", showPlan);

export function changeWords(changes, most = SHOWN_CHANGES) {
  const lines = changes.map(({ text }) => el("div", { class: "change" }, text));
  if (lines.length <= most + 1) return lines;
  return [
    lines.slice(0, most),
    el("details", {}, el("summary", {}, `${lines.length - most} more`), lines.slice(most)),
  ];
}

function revisionCards() {
  const stations = new Set(state.line.stations.map(({ id }) => id));
  const onLine = ({ trains, station }) =>
    (!station || stations.has(station)) && trains.some((key) => state.trains.has(key));
  return state.log.revisions
    .map((revision) => ({ ...revision, changes: revision.changes.filter(onLine) }))
    .filter(({ changes }) => changes.length)
    .slice(0, SHOWN_REVISIONS)
    .map(({ revision, time, changes, ...saved }) =>
      card(
        time,
        el("div", { "data-key": revision }, changeWords(changes)),
        el("small", {}, `Revision ${revision}${saving(saved)}`),
      ),
    );
}

function saving({ saved_s, saved_final_s }) {
  if (saved_s <= 0) return "";
  const weighted = `${duration(saved_s)} of weighted delay at stops`;
  const words = saved_final_s > 0 ? `${duration(saved_final_s)} of final delay, and ${weighted},` : weighted;
  return ` saves ${words} against keeping the order`;
}

function waitCards() {
  const onLine = new Set(state.line.stations.map(({ id }) => id));
  const waits = [...state.trains.values()].flatMap((train) =>
    train.calls
      .filter(({ station }) => onLine.has(station))
      .flatMap(waitsAt)
      .map((wait) => ({ ...wait, train })),
  );
  const start = ({ end, wait_s }) => end - wait_s;
  return waits
    .filter(({ end, wait_s }) => end > clock.now && wait_s >= SLIGHT_S)
    .sort((one, other) => start(one) - start(other))
    .map((wait) => card(start(wait), trainLink(wait.train), ` ${waitWords(wait)}`, reasons(wait)));
}
