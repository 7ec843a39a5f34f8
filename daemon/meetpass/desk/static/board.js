// The station board. Its address says what it shows: ?station=ID, &show=arrivals, and &kiosk to hide the controls.

import { get } from "./api.js";
import { byId, el, fill, offer } from "./dom.js";
import { follow, pollNow } from "./link.js";
import { instantOf } from "./payloads.js";
import { hhmm, lateness } from "./time.js";

const query = new URLSearchParams(location.search);
const SIDES = {
  departures: { title: "Departures", event: "departure", end: "to", heading: "To" },
  arrivals: { title: "Arrivals", event: "arrival", end: "from", heading: "From" },
};

let stations = [];
let shown = null;

async function update(status, before) {
  if (!before) {
    stations = (await get("railway")).stations.sort((one, other) => one.name.localeCompare(other.name));
    offer(
      byId("station"),
      stations.map(({ id, name }) => [id, name]),
    );
  }
  const station = query.get("station") ?? stations[0].id;
  const side = query.get("show") === "arrivals" ? "arrivals" : "departures";
  const wanted = JSON.stringify([status.edition, status.revision, station, side]);
  if (wanted === shown) return;
  byId("show").value = side;
  fill(byId("kind"), SIDES[side].title);
  try {
    showBoard(await get("board", { station }), side);
  } catch (error) {
    if (error.status !== 400) throw error;
    byId("station").value = "";
    fill(byId("name"));
    fill(byId("board"), el("p", {}, `There is no board: ${error.message}`));
  }
  shown = wanted;
}

function showBoard(board, side) {
  const { title, heading } = SIDES[side];
  document.title = `${board.name} · ${title}`;
  byId("station").value = board.station;
  fill(byId("name"), board.name);
  const headings = Object.entries({
    time: "Time",
    train: "Train",
    to: heading,
    platform: "Platform",
    expected: "Expected",
  });
  const table = el(
    "table",
    {},
    el(
      "thead",
      {},
      el(
        "tr",
        {},
        headings.map(([name, text]) => el("th", { scope: "col", class: name }, text)),
      ),
    ),
    el(
      "tbody",
      {},
      board[side].map((call) => row(call, SIDES[side])),
    ),
  );
  fill(byId("board"), board[side].length ? table : el("p", {}, `No ${side} are due.`));
  hideCutRows();
}

function row(call, { event, end }) {
  const [planned, expected] = [call[`planned_${event}`], call[event]].map(instantOf);
  const moved = !call.cancelled && call.planned_track && call.track && call.track !== call.planned_track;
  const onTime = !call.cancelled && expected && expected - (planned ?? expected) < 60;
  const remarks = [!onTime && call.cause, moved && `Platform changed from ${call.planned_track}`].filter(
    Boolean,
  );
  return el(
    "tr",
    { class: call.cancelled && "cancelled" },
    el("td", { class: "time" }, hhmm(planned ?? expected)),
    el("td", { class: "train" }, call.train),
    el(
      "td",
      { class: "place" },
      el("span", {}, call[end]),
      el("small", { class: "train" }, call.train),
      remarks.length > 0 && el("small", {}, remarks.join(". ")),
    ),
    el("td", { class: moved ? "platform changed" : "platform" }, (!call.cancelled && call.track) || "–"),
    el("td", { class: "expected" }, onTime ? "On time" : forecast(call, planned, expected)),
  );
}

function forecast(call, planned, expected) {
  if (call.cancelled) return "Cancelled";
  if (!expected) return el("span", { class: "late" }, call.status === "blocked" ? "Delayed" : "No report");
  return el(
    "span",
    { class: "late" },
    hhmm(expected),
    " ",
    el("small", {}, `${lateness(expected - planned)} min`),
  );
}

/** A display cannot be scrolled, and half a row would mislead. */
function hideCutRows() {
  const bottom = byId("board").getBoundingClientRect().bottom;
  for (const tr of byId("board").querySelectorAll("tbody tr")) {
    tr.classList.toggle("overflowing", tr.getBoundingClientRect().bottom > bottom + 1);
  }
}

for (const name of ["station", "show"]) {
  byId(name).addEventListener("change", ({ target }) => {
    query.set(name, target.value);
    history.replaceState(null, "", `?${query}`);
    pollNow();
  });
}
byId("full").addEventListener("click", () => document.documentElement.requestFullscreen());
document.body.classList.toggle("kiosk", query.has("kiosk"));
new ResizeObserver(hideCutRows).observe(byId("board"));
follow(update);
