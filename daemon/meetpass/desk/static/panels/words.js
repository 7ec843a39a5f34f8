// Pieces of text that the tooltips and the panels share.

import { el } from "../dom.js";
import { delayAt, delaysOf } from "../graph/paths.js";
import { clock } from "../link.js";
import { stationName } from "../state.js";
import { duration, hhmm, lateness, when } from "../time.js";

export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);
export const quiet = (text) => el("p", { class: "quiet" }, text);
export const trainLink = ({ key, train }) =>
  el("button", { type: "button", class: "link", "data-train": key, "data-key": key }, train);
const timeOf = (instant) => el("time", {}, when(instant, clock.now));
export const card = (instant, ...content) => el("li", {}, instant && timeOf(instant), el("div", {}, content));

/** A heading with its items, or with a remark where there are none. A long list is cut. */
export function listing(title, items, whenEmpty, most = 50) {
  return [
    el("h2", {}, title),
    items.length ? el("ul", { class: "cards", "aria-label": title }, items.slice(0, most)) : quiet(whenEmpty),
    items.length > most && quiet(`And ${items.length - most} more.`),
  ];
}

export function table(headings, rows, label) {
  const heading = (text) =>
    el("th", { scope: "col", class: text.startsWith(">") && "figure" }, text.replace(/^>/, ""));
  return el(
    "table",
    { "aria-label": label },
    el("thead", {}, el("tr", {}, headings.map(heading))),
    el("tbody", {}, rows),
  );
}

export function routeOf({ calls }) {
  const run = calls.filter((call) => !call.cancelled);
  const [first, last] = [0, -1].map((index) => stationName((run.length ? run : calls).at(index).station));
  return `${first} → ${last}`;
}

/** How late a train is now and, if that will change much, at its last station. */
export function standingOf(train) {
  const special = { cancelled: "Cancelled", stale: "Silent", blocked: "Blocked" }[train.status];
  if (special) return el("span", { class: "late" }, special);
  const words = (delayS) =>
    delayS >= 60 ? el("span", { class: "late" }, `${lateness(delayS)} min`) : "On time";
  const [nowS, endS] = delaysOf(train).map((delayS) => Math.max(0, delayS));
  const atEnd =
    Math.abs(endS - nowS) >= 120 &&
    el("span", { class: "quiet" }, endS >= 60 ? `, ends ${lateness(endS)}` : ", recovers");
  return [words(nowS), atEnd];
}

/** A call's waits, in running order, each with when it ends and where it is. */
export function waitsAt(call) {
  const name = stationName(call.station);
  return [
    call.approach_wait && {
      ...call.approach_wait,
      end: call.arrival,
      doing: "loses",
      where: `before ${name}`,
    },
    call.wait && { ...call.wait, end: call.departure, doing: "waits", where: `at ${name}` },
  ].filter((wait) => wait?.end);
}

export const waitWords = ({ doing, wait_s, where }) => `${doing} ${duration(wait_s)} ${where}`;

export function reasons({ cause, origin }) {
  return [
    el("small", {}, `Cause: ${cause}`),
    origin !== cause && el("small", {}, `Traces back to: ${origin}`),
  ];
}

export function callRemarks(call) {
  return [
    waitsAt(call).map((wait) => el("div", {}, sentence(waitWords(wait)), reasons(wait))),
    call.advisory_arrival &&
      el("small", {}, `Advice: ease off, and arrive at ${hhmm(call.advisory_arrival)}`),
  ]
    .flat()
    .filter(Boolean);
}

export function encounterWords({ kind, trains: [one, other], station }) {
  return `${one.train} ${kind === "meet" ? "meets" : "overtakes"} ${other.train} at ${stationName(station)}`;
}

export function noticeWords({ text, cause, start, end }) {
  const period = `From ${when(start, clock.now)} ${end ? `to ${when(end, clock.now)}` : "until further notice"}`;
  return [el("strong", {}, text), el("small", {}, cause ? `${period}: ${cause}` : period)];
}

/** The tooltip for what lies under the pointer. */
export function describe({ encounter, path, call, band, station }) {
  if (band) return noticeWords(band);
  if (station)
    return [
      el("strong", {}, station.name),
      station.id !== station.name && ` (${station.id})`,
      el("small", {}, "Click for the station board"),
    ];
  if (encounter) {
    const calls = encounter.trains.map((train) => [
      train,
      train.calls.find((one) => atEncounter(one, encounter)),
    ]);
    const waits = calls.flatMap(([train, one]) => (one ? waitsAt(one) : []).map((wait) => [train, wait]));
    return [
      el("strong", {}, `${encounterWords(encounter)}, ${hhmm(encounter.time)}`),
      waits.map(([train, wait]) => el("div", {}, `${train.train} ${waitWords(wait)}`, reasons(wait))),
    ];
  }
  const { train } = path;
  return [
    el("strong", {}, train.train),
    " ",
    standingOf(train),
    el("small", {}, [train.category, routeOf(train)].filter(Boolean).join(" · ")),
    el("div", {}, callWords(call)),
    callRemarks(call),
  ];
}

function atEncounter(call, { station, time }) {
  return call.station === station && (call.departure ?? call.arrival) >= time;
}

function callWords(call) {
  const times = [
    ["arr", call.arrival],
    ["dep", call.departure],
  ].filter(([, time]) => time);
  const said =
    call.stop === "pass" && call.arrival && call.arrival === call.departure
      ? [["pass", call.arrival]]
      : times;
  const parts = [said.map(([event, time]) => `${event} ${hhmm(time)}`).join(", ") || "no forecast"];
  if (Math.abs(delayAt(call)) >= 60)
    parts.push(`planned ${hhmm(call.planned_arrival ?? call.planned_departure)}`);
  if (call.track) parts.push(`track ${call.track}`);
  return `${stationName(call.station)}: ${parts.join(" · ")}`;
}
