// A day's train graph as sheets of paper, in SVG. Lengths are millimetres, so the screen shows what is printed.
// Nothing is told by colour alone, since many offices print in black.

import { shortened } from "../graph/axes.js";
import { peakTrainsAnHour } from "../graph/lines.js";
import { LATE_S } from "../graph/paths.js";
import { hhmm } from "../time.js";
import { labelsOf } from "./labels.js";
import { polyline, svg, textWidth } from "./svg.js";

const HOUR_S = 3600;
/** Within a margin of 10 mm. */
const PAPERS = { A3: [400, 276], A4: [277, 189] };
const HOURS = [24, 12, 8, 6, 4, 3, 2, 1];
const [LEAST_HOUR_MM, TRAIN_MM] = [28, 4];
const [NAME_MM, NAME_LETTERS] = [2.9, 26];

/** Sheets on which nothing runs are left out. With no `hours`, each holds as many as can be read. */
export function sheetsOf(graph, { paper, hours, title }) {
  const [width, height] = PAPERS[paper];
  const names = graph.stations.map(({ name }) => shortened(name, NAME_LETTERS));
  const left = Math.max(...names.map((name) => textWidth(name, NAME_MM))) + 6;
  const box = { left, right: width - 5, top: 17, bottom: height - 15 };
  const spanS = HOUR_S * (hours || fittingHours(graph, box.right - box.left));
  const periods = [];
  for (let start = fullHourBefore(graph.start); start < graph.end; start += spanS) {
    const period = { start, end: start + spanS };
    if (graph.trains.some((train) => pathsOf(train).some((path) => crosses(path, period))))
      periods.push(period);
  }
  return periods.map((period, index) => {
    const x = (time) => left + ((time - period.start) / spanS) * (box.right - left);
    const y = (place) => box.top + 2 + graph.stations[place].at * (box.bottom - box.top - 4);
    const sheet = { ...period, graph, box, x, y };
    const times = `${hhmm(period.start)} to ${hhmm(period.end)}`;
    const label = `Train graph of ${graph.name}, ${times}`;
    return svg(
      "svg",
      { class: "sheet", viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": label },
      svg("text", { class: "title", y: 5 }, shortened(graph.name, paper === "A3" ? 100 : 60)),
      svg("text", { class: "when", x: width, y: 5 }, `${title} · ${times}`),
      grid(sheet),
      stations(sheet, names),
      content(sheet),
      legend(height - 2),
      svg("text", { class: "count", x: width, y: height - 2 }, `Sheet ${index + 1} of ${periods.length}`),
    );
  });
}

const pathsOf = ({ planned, cancelled, actual }) => [...planned, ...cancelled, ...actual];

const crosses = (path, { start, end }) => path[0][0] < end && path.at(-1)[0] > start;

const minuteOf = (time) => Number(hhmm(time).slice(3));

const fullHourBefore = (time) => time - (time % 60) - 60 * minuteOf(time);

function fittingHours(graph, widthMm) {
  const entries = graph.trains
    .flatMap(({ planned, actual }) => (planned.length ? planned : actual))
    .flatMap((path) => path.slice(1).map((point, index) => [path[index], point]))
    .filter(([from, to]) => from[1] !== to[1])
    .map(([from, to]) => [Math.min(from[1], to[1]), from[0]]);
  const hourMm = Math.max(LEAST_HOUR_MM, TRAIN_MM * peakTrainsAnHour(entries));
  const most = HOURS.find((hours) => hours * hourMm <= widthMm) ?? 1;
  // The fewest sheets that will do, evenly filled.
  const wholeHours = Math.max(1, Math.ceil((graph.end - fullHourBefore(graph.start)) / HOUR_S));
  return Math.ceil(wholeHours / Math.ceil(wholeHours / most));
}

function grid({ start, end, box, x }) {
  const hourMm = x(HOUR_S) - x(0);
  const [lined, named] = hourMm > 150 ? [5, 10] : hourMm > 50 ? [10, 30] : hourMm > 20 ? [10, 60] : [30, 60];
  const parts = [];
  for (let time = start; time <= end; time += lined * 60) {
    const [minute, across] = [minuteOf(time), x(time)];
    const kind = minute === 0 ? "hour" : minute === 30 ? "half" : "minute";
    parts.push(svg("path", { class: kind, d: `M${across} ${box.top}V${box.bottom}` }));
    if (minute % named) continue;
    for (const down of [box.top - 2, box.bottom + 4.3])
      parts.push(svg("text", { class: kind, x: across, y: down }, hhmm(time)));
  }
  return svg("g", { class: "grid" }, parts);
}

/** Where names would overlap, the ends and then the stations with a loop keep theirs. */
function stations({ graph, box, y }, names) {
  const last = names.length - 1;
  const rank = (place) => (place === 0 || place === last ? 2 : Number(graph.stations[place].loop));
  const named = [];
  for (const place of [...names.keys()].sort((one, other) => rank(other) - rank(one))) {
    if (named.every((other) => Math.abs(y(other) - y(place)) >= NAME_MM)) named.push(place);
  }
  const rows = graph.stations.map(({ loop }, place) => {
    const kind = loop ? "loop" : "halt";
    return [
      svg("path", { class: kind, d: `M${box.left - 3.5} ${y(place)}H${box.right}` }),
      named.includes(place) && svg("text", { class: kind, x: box.left - 4.5, y: y(place) + 1 }, names[place]),
    ];
  });
  const tracks = graph.tracks.flatMap((count, place) =>
    (count > 1 ? [-2.4, -1.6] : [-2]).map((offset) => `M${box.left + offset} ${y(place)}V${y(place + 1)}`),
  );
  return svg("g", { class: "stations" }, rows, svg("path", { class: "track", d: tracks.join("") }));
}

/** An inner SVG cuts off what lies outside its period. */
function content(sheet) {
  const { graph, box } = sheet;
  const [x, y, width, height] = [box.left, box.top, box.right - box.left, box.bottom - box.top];
  const trains = graph.trains.filter((train) => pathsOf(train).some((path) => crosses(path, sheet)));
  const bands = graph.notices.filter(({ start, end }) => start < sheet.end && end > sheet.start);
  const boxes = bands.map((notice) => ({ text: notice.text, ...bandBox(sheet, notice) }));
  const { notes, names } = labelsOf(sheet, trains, boxes);
  const drawn = (kind) => trains.map((train) => pathElement(sheet, kind, train[kind]));
  return svg(
    "svg",
    { x, y, width, height, viewBox: `${x} ${y} ${width} ${height}` },
    bands.map((notice) => svg("rect", { class: notice.kind, ...bandBox(sheet, notice) })),
    notes,
    drawn("planned"),
    drawn("cancelled"),
    trains.map((train) => actualPaths(sheet, train)),
    names,
  );
}

function bandBox(sheet, { start, end, places }) {
  const margin = places[0] === places[1] ? 1.5 : 0;
  const [x, y] = [sheet.x(Math.max(start, sheet.start)), sheet.y(places[0]) - margin];
  return { x, y, width: sheet.x(Math.min(end, sheet.end)) - x, height: sheet.y(places[1]) + margin - y };
}

function pathElement({ x, y }, kind, paths) {
  const d = paths.map((path) => polyline(path.map(([time, place]) => [x(time), y(place)]))).join("");
  return d !== "" && svg("path", { class: kind, d });
}

/** A run between two reports is solid. A report that has no such run on either side is a dot. */
function actualPaths(sheet, { train, actual }) {
  const kinds = new Map();
  const dots = [];
  for (const path of actual) {
    let before = null;
    path.forEach((point, index) => {
      const [time, place, reported, lateS] = point;
      const alone = reported && !path[index - 1]?.[2] && !path[index + 1]?.[2];
      if (alone) dots.push(svg("circle", { class: "report", cx: sheet.x(time), cy: sheet.y(place), r: 0.55 }));
      if (!index) return;
      const basis = reported && path[index - 1][2] ? "reported" : "presumed";
      const kind = lateS >= LATE_S ? `${basis} late` : basis;
      if (!kinds.has(kind)) kinds.set(kind, []);
      if (kind !== before) kinds.get(kind).push([path[index - 1]]);
      kinds.get((before = kind)).at(-1).push(point);
    });
  }
  const paths = [...kinds].map(([kind, parts]) => pathElement(sheet, kind, parts));
  return paths.length > 0 && svg("g", { class: "train" }, svg("title", {}, train), paths, dots);
}

const LEGEND = [
  ["reported", "Reported"],
  ["presumed", "Presumed"],
  ["reported late", "3 min late or more, +minutes"],
  ["planned", "Timetable"],
  ["cancelled", "Cancelled"],
  ["closure", "Closed"],
  ["restriction", "Slow"],
];

function legend(down) {
  let across = 0;
  const entries = LEGEND.map(([kind, words]) => {
    const from = across;
    across += 16 + textWidth(words, 2.6);
    const sample = ["closure", "restriction"].includes(kind)
      ? svg("rect", { class: kind, x: from + 0.2, y: down - 2.3, width: 9, height: 2.8 })
      : svg("path", { class: kind, d: `M${from} ${down - 0.9}h9` });
    return [sample, svg("text", { x: from + 10.5, y: down }, words)];
  });
  return svg("g", { class: "legend" }, entries);
}
