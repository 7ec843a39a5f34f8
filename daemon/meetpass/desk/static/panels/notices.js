// The closures and speed restrictions that the desk can write. The form of a kind is told in reports.js.

import { clock } from "../link.js";
import { instantOf } from "../payloads.js";
import { state, stationName } from "../state.js";
import {
  cause,
  newId,
  number,
  placeChoice,
  keptTime,
  sections,
  showTime,
  stationTracks,
  time,
} from "./fields.js";

// No place is chosen at first, so that a stray Enter closes nothing.
const place = (choices) => ({
  name: "place",
  label: "Place",
  size: "long",
  choices: () => [["", "–"], ...choices()],
});

/** The line's stations from the start of the chosen section on. None unless that is one whole section. */
function lineFrom(values) {
  const { from, to, via, track } = JSON.parse(values.place || "{}");
  const ids = state.line.stations.map(({ id }) => id);
  const start = ids.findIndex((id, index) =>
    [from, to].every((end) => end && [id, ids[index + 1]].includes(end)),
  );
  return start < 0 || via || track ? [] : ids.slice(start);
}

const onTo = {
  name: "beyond",
  label: "And on to",
  size: "medium",
  optional: true,
  choices: (values) => [
    ["", "–"],
    ...lineFrom(values)
      .map((id, index) => [String(index), stationName(id)])
      .slice(2),
  ],
};

function placeOf(values) {
  if (!values.beyond) return JSON.parse(values.place);
  const [from, ...via] = lineFrom(values).slice(0, Number(values.beyond) + 1);
  return { from, to: via.pop(), via };
}

const period = [time("start", "From", { blank: "now" }), time("end", "Until", { blank: "further notice" })];

/** A correction keeps the notice's id. */
function notice(type, values, corrected) {
  const before = corrected?.type === type ? corrected : { id: newId() };
  const start = keptTime(values.start, before.start, clock.now + 6 * 3600);
  const from = Math.max(instantOf(start), clock.now);
  const end = keptTime(values.end, before.end, from + 11 * 3600, from);
  return { type, id: before.id, ...placeOf(values), start, end };
}

const valuesOf = (message) => ({
  place: placeChoice(message),
  start: showTime(message.start),
  end: showTime(message.end),
});

const closure = {
  label: "Closure",
  key: "c",
  fields: [place(() => [...sections(), ...stationTracks()]), onTo, ...period, cause],
  message: (values, corrected) => ({ ...notice("closure", values, corrected), cause: values.cause }),
  is: ({ type }) => type === "closure",
  values: (message) => ({ ...valuesOf(message), cause: message.cause }),
};

const restriction = {
  label: "Speed restriction",
  key: "r",
  fields: [
    place(sections),
    onTo,
    number("speed", "km/h", 1, 500, { optional: true }),
    number("minutes", "Or + min", 0, 1440, { optional: true }),
    ...period,
  ],
  message: (values, corrected) => ({
    ...notice("restriction", values, corrected),
    speed_kmh: Number(values.speed) || undefined,
    extra_s: 60 * values.minutes,
  }),
  is: ({ type }) => type === "restriction",
  values: (message) => ({
    ...valuesOf(message),
    speed: message.speed_kmh,
    minutes: message.extra_s / 60 || undefined,
  }),
};

export const NOTICES = { closure, restriction };
