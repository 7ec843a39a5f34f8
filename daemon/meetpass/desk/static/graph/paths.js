// Lays trains along a line. A point is {time, at}, where `at` runs from 0 at the line's start to 1 at its end.

/** Three minutes: from here on a train is drawn as late. */
export const LATE_S = 180;
/** A wait or a difference from the plan of less than this is only told in a train's details. */
export const SLIGHT_S = 60;

const firstTime = (call) => call.arrival ?? call.departure;
const lastTime = (call) => call.departure ?? call.arrival;

/** How late a train is at a call, on arrival if it has one. */
export function delayAt(call) {
  if (call.arrival && call.planned_arrival) return call.arrival - call.planned_arrival;
  return call.departure && call.planned_departure ? call.departure - call.planned_departure : 0;
}

/** How late a train is at a call, on departure if it has one. */
export function leavingDelay(call) {
  return call.departure && call.planned_departure ? call.departure - call.planned_departure : delayAt(call);
}

/** How late a train is at its next event, and at its last. */
export function delaysOf({ calls }) {
  const timed = calls.filter(firstTime);
  if (!timed.length) return [0, 0];
  const last = timed.findLastIndex((call) => call.arrived || call.departed);
  const next = last >= 0 && timed[last].departed && timed[last + 1];
  return [next ? delayAt(next) : leavingDelay(timed[Math.max(0, last)]), delayAt(timed.at(-1))];
}

/** All that the graph draws of one train on one line. */
export function layOut(train, line) {
  const path = { train, planned: [], actual: [], revised: [], late: [], whole: [], visits: [] };
  for (const stretch of stretches(train.calls, line)) {
    const planned = points(stretch, "planned_arrival", "planned_departure");
    const workings = partsRun(stretch).map((part) => points(part, "arrival", "departure"));
    const revised = workings.flat();
    const keptTo = (point, index) => Math.abs(point.time - revised[index].time) < SLIGHT_S;
    if (planned.length !== revised.length || !planned.every(keptTo)) path.planned.push(planned);
    path.whole.push(...(workings.some((working) => working.length > 1) ? workings : [planned]));
    for (const working of workings) addWorking(path, working);
    path.visits.push(...stretch.filter(({ call }) => firstTime(call)));
  }
  for (const kind of ["planned", "actual", "whole"]) {
    path[kind] = path[kind].filter((run) => run.length > 1);
  }
  path.worstS = Math.max(0, ...path.whole.flat().map((point) => point.lateS));
  return path;
}

/** A stretch, cut wherever the train does not run on, as in the middle of one that is turned short. */
function partsRun(stretch) {
  const parts = [];
  stretch.forEach((visit, index) => {
    if (!(stretch[index - 1]?.call.departure && visit.call.arrival)) parts.push([]);
    parts.at(-1).push(visit);
  });
  return parts;
}

function addWorking(path, working) {
  const first = working.findIndex((point) => point.reported);
  const last = working.findLastIndex((point) => point.reported);
  path.actual.push(working.slice(first, last + 1));
  for (const run of first < 0 ? [working] : [working.slice(0, first + 1), working.slice(last)]) {
    addByLateness(path, run);
  }
}

function addByLateness(path, run) {
  let kind = null;
  run.slice(1).forEach((point, index) => {
    const next = point.lateS >= LATE_S ? "late" : "revised";
    if (next !== kind) path[(kind = next)].push([run[index]]);
    path[kind].at(-1).push(point);
  });
}

/** The parts of a route that follow the line, each a list of visits to its stations. */
function stretches(calls, line) {
  const found = [];
  calls.slice(1).forEach((call, index) => {
    const leg = line.leg(calls[index].station, call.station);
    if (!leg) return;
    const visit = (number, place) => ({
      call: calls[number],
      at: line.stations[place].at,
      place,
      from: calls[number - 1]?.station,
      to: calls[number + 1]?.station,
    });
    const latest = found.at(-1)?.at(-1);
    if (latest?.call !== calls[index] || latest.place !== leg[0]) found.push([visit(index, leg[0])]);
    found.at(-1).push(visit(index + 1, leg[1]));
  });
  return found;
}

function points(visits, arrival, departure) {
  return visits
    .flatMap(({ call, at }) => [
      { time: call[arrival], at, call, reported: call.arrived, lateS: delayAt(call) },
      { time: call[departure], at, call, reported: call.departed, lateS: leavingDelay(call) },
    ])
    .filter((point) => point.time);
}

/** Where trains meet off a single track, or one overtakes another, at the line's stations. */
export function encounters(paths, line) {
  const stays = line.stations.map(() => []);
  for (const { train, visits } of paths) {
    for (const visit of visits) {
      const { call } = visit;
      // A train that is kept at its first station stands there for as long as it waits.
      const start = call.arrival ?? call.departure - (call.wait?.wait_s ?? 0);
      stays[visit.place].push({ ...visit, train, start, end: lastTime(call) });
    }
  }
  return stays.flatMap((here) =>
    encountersAt(
      here.sort((a, b) => a.start - b.start),
      line,
    ),
  );
}

function encountersAt(stays, line) {
  const found = [];
  stays.forEach((first, index) => {
    for (let next = index + 1; next < stays.length && stays[next].start <= first.end; next++) {
      const second = stays[next];
      const kind = first.train === second.train ? null : kindOf(first, second, line);
      if (!kind) continue;
      const trains = kind === "meet" ? [first.train, second.train] : [second.train, first.train];
      found.push({ kind, trains, station: first.call.station, time: second.start, at: first.at });
    }
  });
  return found;
}

function kindOf(first, second, line) {
  const takesOver = (leaving, coming) =>
    leaving.to && leaving.to === coming.from && line.isSingle(leaving.call.station, leaving.to);
  if (takesOver(first, second) || takesOver(second, first)) return "meet";
  const sameWay = first.from && first.from === second.from && first.to && first.to === second.to;
  return sameWay && first.start < second.start && second.end < first.end ? "overtake" : null;
}

/** A line as the daemon describes it, with look-ups. */
export function indexLine({ stations, tracks, ...rest }) {
  const legs = new Map();
  const pair = (one, other) => JSON.stringify([one, other]);
  stations.slice(1).forEach((station, index) => {
    legs.set(pair(stations[index].id, station.id), [index, index + 1]);
    legs.set(pair(station.id, stations[index].id), [index + 1, index]);
  });
  const leg = (from, to) => legs.get(pair(from, to));
  const isSingle = (from, to) => leg(from, to) !== undefined && tracks[Math.min(...leg(from, to))] === 1;
  return { ...rest, stations, tracks, leg, isSingle };
}

/** Closures and restrictions that touch the line, each with the band of it that it covers. */
export function bands(notices, line) {
  return notices.flatMap((notice) => {
    const place = line.stations.findIndex((station) => station.id === notice.station);
    const ends = notice.to ? line.leg(notice.station, notice.to) : place >= 0 && [place, place];
    if (!ends) return [];
    const [top, bottom] = ends.map((end) => line.stations[end].at).sort((a, b) => a - b);
    return [{ ...notice, top, bottom }];
  });
}
