// The fields that the desk's forms are made of, and how their values are read.
// A field's `choices` and `suggest` see the values of the fields before it.

import { clock } from "../link.js";
import { state, stationName } from "../state.js";
import { dateOf, hhmm, instantAt, instantOn, iso } from "../time.js";
import { activeTrains, isPast, nameOf, runNamed } from "./runs.js";
import { routeOf } from "./words.js";

/** Warnings quote ids, so this one is short and begins with the time of day. */
export function newId() {
  return `desk-${hhmm(clock.now).replace(":", "")}-${crypto.getRandomValues(new Uint32Array(1))[0].toString(36)}`;
}

export const command = (name, fields) => ({ type: "command", command: name, id: newId(), ...fields });

export const text = (name, label, more = {}) => ({ name, label, input: {}, optional: true, ...more });
export const cause = text("cause", "Cause", {
  input: { maxlength: 500, placeholder: "For passengers" },
});

export const number = (name, label, min, max, more = {}) => ({
  name,
  label,
  size: "short",
  input: { type: "number", min, max, step: "any" },
  ...more,
});

/** A time of day. Where a blank one has a meaning, `blank` says which. */
export const time = (name, label, { blank, suggest } = {}) => ({
  name,
  label,
  size: blank?.length > 5 ? "medium" : "short",
  optional: Boolean(blank),
  input: {
    placeholder: blank ?? "HH:MM",
    title: "HH:MM, with YYYY-MM-DD before it for another day, or minutes from now such as -3 or +20",
  },
  suggest,
});

/** Reads "14:05", "2030-01-07 1405", or minutes after `from` such as "+20". Gives undefined for a blank. */
export function readTime(value, near = clock.now, from = clock.now) {
  const [, day, typed] = /^(?:(\d{4}-\d\d-\d\d)\s+)?(.*)$/s.exec(value.trim().replace("−", "-"));
  if (day) return iso(instantOn(day, typed));
  if (!typed) return undefined;
  return iso(/^[+-]\d{1,4}$/.test(typed) ? from + 60 * typed : instantAt(typed, near));
}

/** The reverse of `readTime`, with the day where the time alone could be taken for another's. */
export function showTime(stamp) {
  if (!stamp) return "";
  const instant = Date.parse(stamp) / 1000;
  return Math.abs(instant - clock.now) < 5 * 3600 ? hhmm(instant) : `${dateOf(instant)} ${hhmm(instant)}`;
}

/** A time as typed or, where a correction has left it alone, as it was to the second. */
export function keptTime(value, before, ...reading) {
  return before && showTime(before) === value ? before : readTime(value, ...reading);
}

/** A train, typed by name. Any train of the timetable will do; those of the line are offered. */
export const trainField = (name = "train", label = "Train", offered = activeTrains) => ({
  name,
  label,
  size: "medium",
  isTrain: true,
  input: { autocapitalize: "off", title: "For another day's run, add its date: R11 2030-01-07" },
  hints: (values) => offered(values).map((train) => [nameOf(train), routeOf(train)]),
});

export const train = trainField();
export const trainOf = (values) => runNamed(values.train);
export const callOf = (values) => trainOf(values)?.calls[values.call];
export const run = (values) => ({ train: trainOf(values).train, date: trainOf(values).date });
export const visit = (values) => ({
  ...run(values),
  station: callOf(values).station,
  call: Number(values.call),
});

/** The values that name a message's run and, if it has one, its call. */
export function visitIn({ train: name, date, station, call }) {
  const typed = nameOf({ train: name, date });
  const found = call ?? runNamed(typed)?.calls.findIndex((one) => one.station === station);
  return { train: typed, call: found >= 0 ? String(found) : undefined };
}

/** The calls, as [index, call], that a train has still to leave or, with `arriving`, to reach. */
export function callsAhead(one, arriving = false) {
  const calls = [...(one?.calls ?? []).entries()];
  const gone = calls.findLastIndex(
    ([, call]) => isPast(call, "departure") || (arriving && isPast(call, "arrival")),
  );
  const reached = calls.findLastIndex(([, call]) => isPast(call, "arrival"));
  // On a fast clock, a departure that is due within a few real seconds is over before it can be chosen.
  const soonest = clock.speed > 1 ? state.plan.generated_at + 4 * clock.speed : 0;
  return calls
    .slice(Math.max(gone + 1, reached), arriving ? undefined : -1)
    .filter(([, call]) => !call.cancelled && (call.departure ?? Infinity) >= soonest);
}

export const callChoices = (calls) =>
  [...calls].map(([index, call]) => [String(index), stationName(call.station)]);

export const callAhead = (arriving) => ({
  name: "call",
  label: "At",
  choices: (values) => callChoices(callsAhead(trainOf(values), arriving)),
});

export function tracksAt(values) {
  return (state.railway.stations.get(callOf(values)?.station)?.tracks ?? []).map((id) => [id, id]);
}

/** A place is chosen by its fields as JSON, which for one section is the same whichever way round it is given. */
export function placeChoice({ from, to, via, station, track }, label = null) {
  const part = track ? `, ${station ? "track" : "line"} ${track}` : "";
  const name = station ? stationName(station) : `${stationName(from)} – ${stationName(to)}`;
  const [one, other] = station || via ? [from, to] : [from, to].sort();
  return [JSON.stringify({ from: one, to: other, via, station, track }), label ?? name + part];
}

export function sections() {
  const ids = state.line.stations.map(({ id }) => id);
  return state.line.tracks.flatMap((tracks, index) => {
    const [from, to] = ids.slice(index);
    const lines = tracks > 1 ? Array.from({ length: tracks }, (_, line) => String(line + 1)) : [];
    return [undefined, ...lines].map((track) => placeChoice({ from, to, track }));
  });
}

export function stationTracks() {
  return [...new Set(state.line.stations.map(({ id }) => id))].flatMap((station) => [
    placeChoice({ station }, `${stationName(station)}, all tracks`),
    ...state.railway.stations.get(station).tracks.map((track) => placeChoice({ station, track })),
  ]);
}

/** The id of the station with this id or name, or whose name alone begins so. Case does not matter. */
export function stationNamed(typed) {
  const [wanted, all] = [typed.trim().toLowerCase(), [...state.railway.stations.values()]];
  const exact = all.filter(({ id, name }) => [id, name].some((one) => one.toLowerCase() === wanted));
  const found = exact.length ? exact : all.filter(({ name }) => name.toLowerCase().startsWith(wanted));
  if (found.length === 1) return found[0].id;
  if (state.railway.stations.has(typed.trim())) return typed.trim();
  const some = found.slice(0, 4).map(({ id, name }) => (exact.length ? id : name));
  throw new Error(
    found.length
      ? `"${typed.trim()}" could be ${some.join(" or ")}.`
      : `No station is called "${typed.trim()}".`,
  );
}
