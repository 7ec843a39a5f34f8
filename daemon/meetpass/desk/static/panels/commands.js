// The orders that the desk can give. The form of a kind is told in reports.js.

import { clock } from "../link.js";
import { state, stationName } from "../state.js";
import { hhmm } from "../time.js";
import {
  callAhead,
  callOf,
  callsAhead,
  command,
  number,
  placeChoice,
  readTime,
  run,
  showTime,
  time,
  tracksAt,
  train,
  trainField,
  trainOf,
  visit,
  visitIn,
} from "./fields.js";
import { activeTrains, nameOf, runNamed } from "./runs.js";

/** A kind of order, from its `fields` and how their values become the command's. */
const order = (name, { fields, content, values, ...kind }) => ({
  ...kind,
  fields,
  message: (typed) => command(name, content(typed)),
  is: (message) => message.command === name,
  values: (message) => ({ ...(message.train ? visitIn(message) : {}), ...values(message) }),
});

const departureOf = (values) => Math.max(callOf(values)?.departure ?? 0, clock.now);
const other = (values) => ({ other: runNamed(values.other).train, other_date: runNamed(values.other).date });
const otherIn = (message) => ({ other: nameOf({ train: message.other, date: message.other_date }) });

function sectionsAhead(one) {
  return callsAhead(one).map(([index, call]) => ({ from: call.station, to: one.calls[index + 1].station }));
}

function sharedSections(one, another) {
  const others = new Set(sectionsAhead(another).map((ends) => placeChoice(ends)[0]));
  return sectionsAhead(one)
    .map((ends) => placeChoice(ends))
    .filter(([value]) => others.has(value));
}

/** The stations at which a train, or a part of it, ends or starts. */
function ends(one, event) {
  const served = (one?.calls ?? []).filter((call) => !call.cancelled);
  const [own, lacking] = event === "ends" ? ["arrival", "departure"] : ["departure", "arrival"];
  const found = served.filter((call) => call[own] && !call[lacking]);
  return [
    ...new Set(
      [...found, served.at(event === "ends" ? -1 : 0)].filter(Boolean).map(({ station }) => station),
    ),
  ];
}

export const ORDERS = {
  hold: order("hold", {
    label: "Hold a train",
    key: "h",
    fields: [
      train,
      callAhead(false),
      time("until", "Until", { suggest: (values) => hhmm(departureOf(values) + 600) }),
    ],
    content: (values) => ({ ...visit(values), until: readTime(values.until, departureOf(values)) }),
    values: ({ until }) => ({ until: showTime(until) }),
  }),
  precedence: order("precedence", {
    label: "Fix who goes first",
    fields: [
      trainField("train", "First"),
      trainField("other", "Second", (values) =>
        activeTrains().filter(
          (one) => one !== trainOf(values) && sharedSections(trainOf(values), one).length,
        ),
      ),
      {
        name: "section",
        label: "On section",
        size: "long",
        choices: (values) => sharedSections(trainOf(values), runNamed(values.other)),
      },
    ],
    content: (values) => ({ ...run(values), ...other(values), ...JSON.parse(values.section) }),
    values: (message) => ({ ...otherIn(message), section: placeChoice(message) }),
  }),
  track: order("track", {
    label: "Fix a track",
    fields: [train, callAhead(true), { name: "track", label: "Track", size: "short", choices: tracksAt }],
    content: (values) => ({ ...visit(values), track: values.track }),
    values: ({ track }) => ({ track }),
  }),
  turn: order("turn", {
    label: "Turn a unit",
    key: "u",
    fields: [
      trainField("train", "The unit of"),
      {
        name: "station",
        label: "At",
        choices: (values) => ends(trainOf(values), "ends").map((id) => [id, stationName(id)]),
      },
      trainField("other", "Forms", (values) =>
        activeTrains().filter((one) => ends(one, "starts").includes(values.station)),
      ),
      number("minutes", "After min", 0, 1440, { suggest: () => 5 }),
      {
        name: "shunts",
        label: "Waits",
        choices: () => [
          ["no", "on its track"],
          ["yes", "in a siding"],
        ],
      },
    ],
    content: (values) => ({
      ...run(values),
      station: values.station,
      ...other(values),
      min_s: 60 * values.minutes,
      shunts: values.shunts === "yes",
    }),
    values: (message) => ({
      ...otherIn(message),
      station: message.station,
      minutes: (message.min_s ?? 0) / 60,
      shunts: message.shunts ? "yes" : "no",
    }),
  }),
  priority: order("priority", {
    label: "Change a priority",
    fields: [
      train,
      number("weight", "Weight", 0, 1000, { suggest: (values) => trainOf(values)?.weight ?? 1 }),
    ],
    content: (values) => ({ ...run(values), weight: Number(values.weight) }),
    values: ({ weight }) => ({ weight }),
  }),
  objective: order("objective", {
    label: "Change the objective",
    fields: [
      {
        name: "objective",
        label: "Minimise",
        size: "long",
        choices: () =>
          Object.entries(state.railway.objectives).map(([name, meaning]) => [name, `${name}: ${meaning}`]),
      },
    ],
    content: ({ objective }) => ({ objective }),
    values: ({ objective }) => ({ objective }),
  }),
};

export const REPLAN = order("replan", { label: "Replan every train", fields: [], content: () => ({}) });
