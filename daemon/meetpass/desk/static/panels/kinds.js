// The messages that the desk can write: each one's fields, and how they become a payload.
// A field's `choices` and `suggest` see the values of the fields before it.

import { clock } from "../link.js";
import { state, stationName } from "../state.js";
import { hhmm, instantAt, iso } from "../time.js";
import { activeTrains } from "./trains.js";
import { routeOf } from "./words.js";

export function newId() {
  return `desk-${crypto.getRandomValues(new Uint32Array(2)).reduce((id, part) => id + part.toString(36), "")}`;
}

const trainOf = (key) => state.trains.get(key);
const callOf = ({ train, call }) => trainOf(train)?.calls[call];
const named = (train) => [train.key, `${train.train} (${routeOf(train)})`];

/** The calls, as [index, call], that a train has still to leave or, with `arriving`, to reach. */
function callsAhead(key, arriving = false) {
  const calls = [...(trainOf(key)?.calls ?? []).entries()];
  const gone = calls.findLastIndex(([, call]) => call.departed || (arriving && call.arrived));
  const reached = calls.findLastIndex(([, call]) => call.arrived);
  // On a fast clock, a departure that is due within a few real seconds is over before it can be chosen.
  const soonest = state.plan.generated_at + 4 * Math.max(0, clock.speed - 1);
  return calls
    .slice(Math.max(gone + 1, reached))
    .filter(([, call]) => (call.departure ?? (arriving && call.arrival)) >= soonest);
}

function sectionsAhead(key) {
  return callsAhead(key)
    .map(([index, call]) => [call.station, trainOf(key).calls[index + 1]?.station])
    .filter(([, to]) => to);
}

function sharedSections(key, otherKey) {
  const others = sectionsAhead(otherKey);
  return sectionsAhead(key).filter((ends) =>
    others.some((other) => ends.every((end) => other.includes(end))),
  );
}

const sectionChoice = ([from, to]) => [
  JSON.stringify({ from, to }),
  `${stationName(from)} – ${stationName(to)}`,
];

function places() {
  const ids = state.line.stations.map(({ id }) => id);
  const sections = state.line.tracks.flatMap((tracks, index) => {
    const [from, to] = ids.slice(index);
    const [, name] = sectionChoice([from, to]);
    const lines = tracks > 1 ? Array.from({ length: tracks }, (_, line) => String(line + 1)) : [];
    return [
      sectionChoice([from, to]),
      ...lines.map((track) => [JSON.stringify({ from, to, track }), `${name}, line ${track}`]),
    ];
  });
  const tracks = [...new Set(ids)].flatMap((station) =>
    state.railway.stations
      .get(station)
      .tracks.map((track) => [JSON.stringify({ station, track }), `${stationName(station)}, track ${track}`]),
  );
  return [...sections, ...tracks];
}

const movable = (arriving = false) => activeTrains().filter(({ key }) => callsAhead(key, arriving).length);
const train = { name: "train", label: "Train", choices: () => movable().map(named) };
const callAt = (arriving) => ({
  name: "call",
  label: "At",
  choices: (values) =>
    callsAhead(values.train, arriving).map(([index, call]) => [String(index), stationName(call.station)]),
});
const number = (name, label, min, max, suggest, step = 1) => ({
  name,
  label,
  input: { type: "number", min, max, step },
  suggest,
});
const time = (name, label, suggest) => ({
  name,
  label,
  input: { inputmode: "numeric", placeholder: "HH:MM" },
  suggest,
});

const run = (values) => ({ train: trainOf(values.train).train, date: trainOf(values.train).date });
const place = (values) => ({ ...run(values), station: callOf(values).station, call: Number(values.call) });

export const order = (command, fields) => ({ type: "command", command, id: newId(), ...fields });

export const DELAY = {
  label: "A train is delayed",
  fields: [
    { ...train, whole: true },
    callAt(false),
    number("minutes", "Min late", 0, 2880, (values) => {
      const call = callOf(values);
      return 15 + Math.max(0, Math.round((call?.departure - call?.planned_departure || 0) / 60));
    }),
  ],
  message: (values) => ({ type: "delay", ...place(values), delay_s: 60 * values.minutes }),
};

export const CLOSURE = {
  label: "A section or a track is closed",
  fields: [
    { name: "place", label: "Place", whole: true, choices: places },
    time("start", "From", () => hhmm(clock.now + 600)),
    number("minutes", "For minutes", 1, 2880, () => 30),
  ],
  message(values) {
    const start = instantAt(values.start, clock.now + 6 * 3600);
    return {
      type: "closure",
      id: newId(),
      ...JSON.parse(values.place),
      start: iso(start),
      end: iso(start + 60 * values.minutes),
    };
  },
};

const departureOf = (values) => callOf(values)?.departure ?? clock.now;

export const ORDERS = {
  hold: {
    label: "Hold a train",
    fields: [
      { ...train, whole: true },
      callAt(false),
      time("until", "Until", (values) => hhmm(departureOf(values) + 600)),
    ],
    message: (values) =>
      order("hold", { ...place(values), until: iso(instantAt(values.until, departureOf(values))) }),
  },
  precedence: {
    label: "Fix who goes first",
    fields: [
      { ...train, label: "First" },
      {
        name: "other",
        label: "Second",
        choices: (values) =>
          movable()
            .filter(({ key }) => key !== values.train && sharedSections(values.train, key).length)
            .map(named),
      },
      {
        name: "section",
        label: "On section",
        whole: true,
        choices: (values) => sharedSections(values.train, values.other).map(sectionChoice),
      },
    ],
    message(values) {
      const { train: other, date } = trainOf(values.other);
      return order("precedence", { ...run(values), other, other_date: date, ...JSON.parse(values.section) });
    },
  },
  track: {
    label: "Fix a track",
    fields: [
      { ...train, whole: true, choices: () => movable(true).map(named) },
      callAt(true),
      {
        name: "track",
        label: "Track",
        choices: (values) =>
          (state.railway.stations.get(callOf(values)?.station)?.tracks ?? []).map((id) => [id, id]),
      },
    ],
    message: (values) => order("track", { ...place(values), track: values.track }),
  },
  priority: {
    label: "Change a priority",
    fields: [
      train,
      number("weight", "Weight", 0, 1000, (values) => trainOf(values.train)?.weight ?? 1, "any"),
    ],
    message: (values) => order("priority", { ...run(values), weight: Number(values.weight) }),
  },
  cleared: {
    label: "Report that a train has cleared",
    fields: [{ ...train, whole: true, choices: () => activeTrains().map(named) }],
    message: (values) => order("cleared", run(values)),
  },
  objective: {
    label: "Change the objective",
    fields: [
      {
        name: "objective",
        label: "Minimise",
        whole: true,
        choices: () =>
          Object.entries(state.railway.objectives).map(([name, meaning]) => [name, `${name}: ${meaning}`]),
      },
    ],
    message: ({ objective }) => order("objective", { objective }),
  },
};
