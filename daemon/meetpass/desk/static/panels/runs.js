// Runs by the names that a dispatcher types: "R11", or "R11 2030-01-07" for another day's.

import { get, Refusal } from "../api.js";
import { clock } from "../link.js";
import { readTrain } from "../payloads.js";
import { state } from "../state.js";

export const isPast = (call, event) => (call[`${event}_basis`] ?? "forecast") !== "forecast";
export const startOf = ({ calls }) => calls[0].planned_departure ?? 0;

/** The line's trains that are not over: those under way first, and then by departure. */
export function activeTrains() {
  const waiting = (train) => Number(train.status !== "running");
  return [...state.trains.values()]
    .filter((train) => train.status !== "finished")
    .sort((one, other) => waiting(one) - waiting(other) || startOf(one) - startOf(other));
}

/** Runs that are not on the graph, as the daemon last gave them, by what was typed. */
const fetched = new Map();

function split(typed) {
  const [, name, date] = /^(.*?)(?:\s+(\d{4}-\d\d-\d\d))?$/s.exec(typed.trim());
  return { train: name, ...(date ? { date } : {}) };
}

function shown(typed) {
  const { train: name, date } = split(typed);
  const onDay = [...state.trains.values()].filter((one) => !date || one.date === date);
  const exact = onDay.filter((one) => one.train === name);
  const alike = exact.length ? exact : onDay.filter((one) => one.train.toLowerCase() === name.toLowerCase());
  const distance = (one) => (one.status === "running" ? -1 : Math.abs(startOf(one) - clock.now));
  return alike.sort((one, other) => distance(one) - distance(other))[0];
}

export const runNamed = (typed = "") => shown(typed) ?? fetched.get(typed.trim());

/** The shortest name that means this run. */
export const nameOf = ({ train, date }) =>
  !date || shown(train)?.date === date ? train : `${train} ${date}`;

/** Asks the daemon for a run that is not on the graph. Throws the reason where there is none. */
export async function lookUp(typed) {
  if (shown(typed)) return;
  if (fetched.size > 100) fetched.clear();
  try {
    fetched.set(typed.trim(), readTrain(await get("run", split(typed))));
  } catch (error) {
    fetched.delete(typed.trim());
    throw new Error(error instanceof Refusal ? error.message : "The daemon did not answer.");
  }
}

const CATCH_UP_MS = 5000;
let latest = null;

/** The plan takes a moment to show a report, and a quick hand may enter the train's next one before then. */
export function noteSent(message) {
  latest = message.type === "position" && !message.withdrawn ? { ...message, at: performance.now() } : null;
}

function isJustReported(train, call, event) {
  if (!latest || performance.now() - latest.at > CATCH_UP_MS) return false;
  return train.key === `${latest.date}/${latest.train}` && latest.call === call && latest.event === event;
}

/** What a train should report next, as {call, event}. Where it is not to stop, its departure says all. */
export function nextReport(train) {
  const served = [...train.calls.entries()].filter(([, call]) => !call.cancelled);
  const events = served.flatMap(([index, call], place) => {
    const runsThrough = call.stop === "pass" && call.departure && call.arrival === call.departure;
    // Next to a cancelled stretch, a train has a time for only one of its two events.
    const arrives = place > 0 && !runsThrough && (call.arrival || !call.departure);
    const departs =
      place < served.length - 1 && (call.departure || !call.arrival || train.status === "blocked");
    return [arrives && "arrival", departs && "departure"].filter(Boolean).map((event) => ({
      call: index,
      event,
      isPast: isPast(call, event) || isJustReported(train, index, event),
    }));
  });
  // Where the middle is cancelled, two units work the train at once, and each has its next event.
  const parts = [];
  events.forEach((one, index) => {
    const before = events[index - 1];
    if (!before || (before.event === "arrival" && before.call !== one.call)) parts.push([]);
    parts.at(-1).push(one);
  });
  const dueAt = ({ call, event }) => train.calls[call][event] ?? Infinity;
  const next = parts.map((part) => part[part.findLastIndex((one) => one.isPast) + 1]).filter(Boolean);
  return next.sort((one, other) => dueAt(one) - dueAt(other) || 0)[0];
}
