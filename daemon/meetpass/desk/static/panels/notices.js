// The closures and speed restrictions that the desk can write. The form of a kind is told in reports.js.

import { clock } from "../link.js";
import { instantOf } from "../payloads.js";
import { state, stationName } from "../state.js";
import {
  cause,
  newId,
  number,
  placeChoice,
  readTime,
  sections,
  showTime,
  stationTracks,
  text,
  time,
} from "./fields.js";

const place = (choices) => ({ name: "place", label: "Place", size: "long", choices });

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
const day = text("day", "Day, if not soon", { size: "medium", input: { type: "date" } });

/** A correction keeps the notice's id, and any time that was not retyped, which may be days away. */
function notice(type, values, corrected) {
  const near = values.day ? Date.parse(`${values.day}T12:00Z`) / 1000 : clock.now + 6 * 3600;
  const kept = (name) =>
    !values.day && corrected?.[name] && showTime(corrected[name]) === values[name] && corrected[name];
  if (values.day && !values.start.trim()) throw new Error("Give the time at which it starts on that day.");
  const start = kept("start") || readTime(values.start, near);
  const from = Math.max(instantOf(start), clock.now);
  const end = kept("end") || readTime(values.end, from + 11 * 3600, from);
  return {
    type,
    id: corrected?.type === type ? corrected.id : newId(),
    ...placeOf(values),
    start,
    end,
  };
}

const valuesOf = (message) => ({
  place: placeChoice(message),
  start: showTime(message.start),
  end: showTime(message.end),
});

const closure = {
  label: "Closure",
  key: "c",
  fields: [place(() => [...sections(), ...stationTracks()]), onTo, ...period, cause, day],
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
    day,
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
