// The choice of a line: offering those of a railway, and how much time suits one.

import { el } from "../dom.js";

const REMEMBERED = "meetpass.line";
const PX_PER_TRAIN = 18;

/** Lists the lines under their headings, such as "Districts", where there are several of those. */
export function offerLines(select, lines, chosen) {
  const options = (some) => some.map(({ id, name }) => el("option", { value: id }, name));
  const groups = [...new Set(lines.map(({ group }) => group))];
  const under = (label) => el("optgroup", { label }, options(lines.filter(({ group }) => group === label)));
  select.replaceChildren(...(groups.length > 1 ? groups.map(under) : options(lines)));
  select.value = chosen;
}

/** The line to open on: the one that is asked for, or that this browser chose last, or else the first. */
export function openingLine(lines, wanted) {
  const named = (name) => lines.find(({ id }) => id === name);
  return named(wanted) ?? named(rememberedLine()) ?? lines[0];
}

export const rememberedLine = () => withStorage((storage) => storage.getItem(REMEMBERED));
export const rememberLine = (id) => withStorage((storage) => storage.setItem(REMEMBERED, id));

function withStorage(use) {
  try {
    return use(localStorage);
  } catch {
    // A browser may be set to refuse it.
    return null;
  }
}

/** The most trains in any hour on any one section. `entries` holds a [section, time] for each passage. */
export function peakTrainsAnHour(entries) {
  const counts = new Map();
  let most = 0;
  for (const [section, time] of entries) {
    const key = `${section} ${Math.floor(time / 3600)}`;
    counts.set(key, (counts.get(key) ?? 0) + 1);
    most = Math.max(most, counts.get(key));
  }
  return most;
}

/** Three hours, or about twice a usual train's run on the line, as far as the trains can be told apart. */
export function fittingSpanS(line, trains, widthPx) {
  const passages = trains.map(({ calls }) =>
    calls.slice(1).flatMap((call, index) => {
      const leg = line.leg(calls[index].station, call.station);
      return leg ? [[Math.min(...leg), calls[index].planned_departure, call.planned_arrival]] : [];
    }),
  );
  const runsS = passages.filter((own) => own.length).map((own) => own.at(-1)[2] - own[0][1]);
  const usualS = runsS.sort((one, other) => one - other)[runsS.length >> 1] ?? 3600;
  const roomS = (3600 * widthPx) / (PX_PER_TRAIN * peakTrainsAnHour(passages.flat()));
  return Math.max(3600, Math.min(15 * widthPx, roomS, Math.max(3 * 3600, 2 * usualS + 1800)));
}
