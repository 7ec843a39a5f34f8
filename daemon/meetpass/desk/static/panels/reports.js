// The reports that the desk can write. Each kind has its fields, the `message` that their values make, and, to
// correct one, `is(message)` and the `values` that a message was made from.

import { clock } from "../link.js";
import { instantOf } from "../payloads.js";
import { state, stationName } from "../state.js";
import { hhmm } from "../time.js";
import {
  callAhead,
  callChoices,
  callOf,
  cause,
  command,
  keptTime,
  number,
  readTime,
  run,
  showTime,
  stationNamed,
  text,
  time,
  tracksAt,
  train,
  trainOf,
  visit,
  visitIn,
} from "./fields.js";
import { nextReport } from "./runs.js";

const everyCall = (values) => callChoices(trainOf(values)?.calls.entries() ?? []);
const withCause = (message) => ({ ...visitIn(message), cause: message.cause });
const given = (value, read = Number) => (value === "" ? undefined : read(value));
const next = (values) => trainOf(values) && nextReport(trainOf(values));

const position = {
  label: "Arrival or departure",
  key: "a",
  fields: [
    train,
    {
      name: "call",
      label: "At",
      choices: everyCall,
      suggest: (values) => next(values)?.call ?? (trainOf(values)?.calls.length ?? 0) - 1,
    },
    {
      name: "event",
      label: "Has",
      size: "medium",
      choices: () => [
        ["arrival", "arrived"],
        ["departure", "departed"],
      ],
      suggest(values) {
        if (String(next(values)?.call) === values.call) return next(values).event;
        return values.call === "0" || (callOf(values)?.arrived && callOf(values).planned_departure)
          ? "departure"
          : "arrival";
      },
    },
    time("time", "Time", { blank: "now" }),
    {
      name: "track",
      label: "Track",
      size: "short",
      optional: true,
      choices: (values) => [["", "–"], ...tracksAt(values)],
    },
  ],
  message: (values, corrected) => ({
    type: "position",
    ...visit(values),
    event: values.event,
    time: keptTime(values.time, corrected?.time),
    track: given(values.track, String),
  }),
  is: ({ type, station }) => type === "position" && station,
  values: (message) => ({
    ...visitIn(message),
    event: message.event,
    time: showTime(message.time),
    track: message.track,
  }),
};

const delay = {
  label: "Delay",
  key: "d",
  fields: [
    train,
    callAhead(false),
    number("minutes", "Min late", 0, 2880, {
      suggest(values) {
        const call = callOf(values);
        return (
          15 + Math.max(0, Math.round((call?.departure ? call.departure - call.planned_departure : 0) / 60))
        );
      },
    }),
    cause,
  ],
  message: (values) => ({
    type: "delay",
    ...visit(values),
    delay_s: 60 * values.minutes,
    cause: values.cause,
  }),
  is: ({ type, stopped, arrival }) => type === "delay" && !stopped && !arrival,
  values: (message) => ({ ...withCause(message), minutes: message.delay_s / 60 }),
};

const stopped = {
  label: "Train stopped",
  key: "s",
  fields: [train, cause],
  message: (values) => ({ type: "delay", ...run(values), stopped: true, cause: values.cause }),
  is: (message) => message.type === "delay" && message.stopped,
  values: withCause,
};

const expected = {
  label: "Moving again",
  key: "m",
  fields: [
    train,
    { ...callAhead(true), label: "Will reach" },
    time("arrival", "At", {
      suggest: (values) => callOf(values) && hhmm(Math.max(callOf(values).arrival, clock.now + 300)),
    }),
    cause,
  ],
  message: (values) => ({
    type: "delay",
    ...visit(values),
    arrival: readTime(values.arrival, clock.now + 6 * 3600),
    cause: values.cause,
  }),
  is: ({ type, arrival }) => type === "delay" && arrival,
  values: (message) => ({ ...withCause(message), arrival: showTime(message.arrival) }),
};

const cleared = {
  label: "Train cleared from the line",
  fields: [train],
  message: (values) => command("cleared", run(values)),
  is: (message) => message.command === "cleared",
  values: visitIn,
};

const sighting = {
  label: "Seen at coordinates",
  fields: [
    train,
    number("lat", "Latitude", -90, 90, { size: "medium" }),
    number("lon", "Longitude", -180, 180, { size: "medium" }),
    time("time", "Time", { blank: "now" }),
  ],
  message: (values, corrected) => ({
    type: "position",
    ...run(values),
    lat: Number(values.lat),
    lon: Number(values.lon),
    time: keptTime(values.time, corrected?.time),
  }),
  is: ({ type, station }) => type === "position" && !station,
  values: (message) => ({
    ...visitIn(message),
    lat: message.lat,
    lon: message.lon,
    time: showTime(message.time),
  }),
};

const platform = {
  label: "Platform change",
  key: "p",
  fields: [train, callAhead(true), { name: "track", label: "Track", size: "short", choices: tracksAt }],
  message: (values) => ({ type: "platform", ...visit(values), track: values.track }),
  is: ({ type }) => type === "platform",
  values: (message) => ({ ...visitIn(message), track: message.track }),
};

const PARTS = ["starts_at", "ends_at", "skips", "gaps"];

const cancel = {
  label: "Cancellation",
  key: "x",
  fields: [train, cause],
  message: (values) => ({ type: "cancel", ...run(values), cause: values.cause }),
  is: (message) => message.type === "cancel" && !PARTS.some((part) => part in message),
  values: withCause,
};

/** A run's latest cancellation replaces the one before, so the form starts from the one that stands. */
function standingCut(values) {
  const { train: name, date } = trainOf(values) ?? {};
  const isIt = ({ message }) => message.type === "cancel" && message.train === name && message.date === date;
  return state.plan.in_force.news.find(isIt)?.message ?? {};
}

function indexOf(values, call) {
  if (typeof call !== "string") return call ?? "";
  return trainOf(values).calls.findIndex(({ station }) => station === call);
}

const cutAt = (name, label, standing) => ({
  name,
  label,
  optional: true,
  choices: (values) => [["", "–"], ...everyCall(values)],
  suggest: (values) => indexOf(values, standing(standingCut(values))),
});

const shorten = {
  label: "Short turn or skip",
  key: "t",
  fields: [
    train,
    cutAt("ends_at", "Ends at", (cut) => cut.ends_at),
    cutAt("starts_at", "Starts at", (cut) => cut.starts_at),
    cutAt("near", "Not run from", (cut) => cut.gaps?.[0][0]),
    cutAt("far", "to", (cut) => cut.gaps?.[0][1]),
    text("skips", "Skips", {
      input: { placeholder: "Stops, with commas" },
      suggest: (values) =>
        (standingCut(values).skips ?? [])
          .map((call) => stationName(trainOf(values).calls[indexOf(values, call)].station))
          .join(", "),
    }),
    { ...cause, suggest: (values) => standingCut(values).cause ?? "" },
  ],
  message(values) {
    if (!values.near !== !values.far) throw new Error("Give both ends of the stretch that is not run.");
    const gap = values.near ? [[Number(values.near), Number(values.far)]] : [];
    const parts = {
      starts_at: given(values.starts_at),
      ends_at: given(values.ends_at),
      gaps: [...gap, ...(standingCut(values).gaps ?? []).slice(1)],
      skips: values.skips
        .split(",")
        .filter((name) => name.trim())
        .map(stationNamed),
    };
    // With no part named, the message would cancel the whole train.
    if (
      Object.values(parts)
        .flat()
        .every((part) => part === undefined)
    )
      throw new Error("Say which part is cancelled.");
    return { type: "cancel", ...run(values), ...parts, cause: values.cause };
  },
  is: ({ type }) => type === "cancel",
  values: visitIn,
};

const CALL =
  /^(.+?)(?:\s+(\+\d+|(?:\d{4}-\d\d-\d\d\s+)?\d?\d[:.]?\d\d)(?:-(\d?\d[:.]?\d\d))?)?(?:\s+(pass|operational))?(?:\s+track\s+(\S+))?$/s;

/** "Lund 10:05, Granli, Rogne 10:30-10:34 operational track 2". Each time is read as after the one before. */
function readCalls(typed) {
  let latest = clock.now + 9 * 3600;
  const read = (value) => {
    const stamp = readTime(value, latest);
    latest = instantOf(stamp) + 11 * 3600;
    return stamp;
  };
  const parts = typed.split(",").filter((part) => part.trim());
  return parts.map((part, index) => {
    const [, name, first, second, stop, track] = CALL.exec(part.trim());
    const times = [first, second].filter(Boolean).map(read);
    const isLast = index === parts.length - 1;
    const [arrival, departure] = times.length === 1 && !isLast ? [undefined, ...times] : times;
    return { station: stationNamed(name), arrival, departure, stop, track };
  });
}

function writeCall({ station, arrival, departure, stop, track }) {
  const times = [arrival, departure]
    .filter(Boolean)
    .map((stamp, index) => showTime(stamp).slice(index ? -5 : 0))
    .join("-");
  return [stationName(station), times, stop, track && `track ${track}`].filter(Boolean).join(" ");
}

const extra = {
  label: "Extra train",
  fields: [
    text("name", "Number", { optional: false, size: "medium" }),
    text("calls", "Calls", {
      optional: false,
      size: "long",
      input: {
        placeholder: "From 10:05, Stop, Stop 10:30-10:34, To",
        title: "After a call's times: pass, operational, track 2",
      },
    }),
    text("category", "Category", { size: "medium" }),
  ],
  message: (values) => ({
    type: "extra",
    train: values.name.trim(),
    calls: readCalls(values.calls),
    category: values.category.trim(),
  }),
  is: ({ type }) => type === "extra",
  values: ({ train: name, calls, category }) => ({
    name,
    calls: calls.map(writeCall).join(", "),
    category,
  }),
};

export const REPORTS = { position, delay, stopped, expected, cleared, sighting };
export const CHANGES = { cancel, shorten, extra, platform };
