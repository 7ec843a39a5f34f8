// Instants are seconds from the epoch. They are shown in the railway's zone, whatever the browser's is.

const DAY_S = 86400;
const QUARTER_HOUR_S = 900;
const offsets = new Map();
let wallClock = null;

export function useZone(timeZone) {
  const [year, month, day, hour, minute] = Array(5).fill("numeric");
  wallClock = new Intl.DateTimeFormat("en-GB", {
    timeZone,
    hourCycle: "h23",
    year,
    month,
    day,
    hour,
    minute,
  });
  offsets.clear();
}

/** Seconds ahead of UTC. Clocks change only on a quarter hour, and Intl is too slow to ask in every frame. */
export function offsetAt(instant) {
  const quarter = Math.floor(instant / QUARTER_HOUR_S) * QUARTER_HOUR_S;
  if (!offsets.has(quarter)) {
    if (offsets.size > 10000) offsets.clear();
    const parts = wallClock.formatToParts(quarter * 1000).map(({ type, value }) => [type, Number(value)]);
    const { year, month, day, hour, minute } = Object.fromEntries(parts);
    offsets.set(quarter, Date.UTC(year, month - 1, day, hour, minute) / 1000 - quarter);
  }
  return offsets.get(quarter);
}

const shifted = (instant) => new Date((instant + offsetAt(instant)) * 1000);

export const hhmm = (instant) => shifted(instant).toISOString().slice(11, 16);
export const hhmmss = (instant) => shifted(instant).toISOString().slice(11, 19);
export const dayName = (instant) => shifted(instant).toUTCString().slice(0, 11).replace(",", "");
export const dateOf = (instant) => shifted(instant).toISOString().slice(0, 10);
export const iso = (instant) => new Date(Math.floor(instant) * 1000).toISOString().replace(".000Z", "Z");

/** The time of day, with the day too where that is not plain from `now`. */
export function when(instant, now) {
  return Math.abs(instant - now) < DAY_S / 2 ? hhmm(instant) : `${dayName(instant)} ${hhmm(instant)}`;
}

/** The instant nearest to `near` at which the railway's clocks show `text`, such as "14:05" or "1405". */
export function instantAt(text, near) {
  const match = /^([01]?\d|2[0-3])[:.]?([0-5]\d)$/.exec(text.trim());
  if (!match) throw new Error(`"${text}" is not a time of day. Write it as HH:MM.`);
  const wall = Math.floor(near / DAY_S) * DAY_S + match[1] * 3600 + match[2] * 60;
  const [nearest] = [-DAY_S, 0, DAY_S]
    .flatMap((days) => [-DAY_S, DAY_S].map((side) => [wall + days, offsetAt(near + side)]))
    .filter(([local, offset]) => offsetAt(local - offset) === offset)
    .map(([local, offset]) => local - offset)
    .sort((one, other) => Math.abs(one - near) - Math.abs(other - near));
  // The only candidates left are a day away when the clocks skip the time that was meant.
  if (!(Math.abs(nearest - near) <= DAY_S / 2 + 3600))
    throw new Error(`The clocks skip ${text} on that day.`);
  return nearest;
}

/** The instant of a time of day on a calendar date, such as "2030-01-07". */
export function instantOn(date, text) {
  const noon = Date.parse(`${date}T12:00Z`) / 1000;
  if (!(noon > 0) || iso(noon).slice(0, 10) !== date) throw new Error(`"${date}" is not a date.`);
  const nearest = instantAt(text, noon - offsetAt(noon));
  // Midnight is as near to the noon before as to the noon after.
  return dateOf(nearest) === date ? nearest : instantAt(text, nearest + (dateOf(nearest) < date ? DAY_S : -DAY_S));
}

export function duration(seconds) {
  const size = Math.round(Math.abs(seconds));
  if (size > 0 && size < 60) return `${size} s`;
  const minutes = Math.round(size / 60);
  return minutes < 120 ? `${minutes} min` : `${Math.floor(minutes / 60)} h ${minutes % 60} min`.replace(" 0 min", "");
}

/** "+7" for seven whole minutes late, and "" for less than one. */
export const lateness = (seconds) => (seconds >= 60 ? `+${Math.floor(seconds / 60)}` : "");

/** The daemon's clock, which may run fast. It stops soon after the daemon is last heard. */
export class Clock {
  speed = 1;
  #read = null;

  set(instant, speed) {
    // A slow answer brings an old reading, which should not make the graph jump back.
    const behindS = this.#read ? this.now - instant : 0;
    this.speed = speed;
    this.#read = {
      instant: behindS > 0 && behindS < speed ? instant + behindS : instant,
      at: performance.now(),
    };
  }

  get now() {
    const elapsedS = Math.min(3, (performance.now() - this.#read.at) / 1000);
    return this.#read.instant + elapsedS * this.speed;
  }
}
