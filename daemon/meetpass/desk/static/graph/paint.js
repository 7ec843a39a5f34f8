// Draws a scene: {line, paths, encounters, bands, frozenAt, marked}. `marked` holds the keys of trains to stress.
// Every colour goes with a width, a dash, a shape or a word that says the same.

import { lateness } from "../time.js";
import { fontOf, paintNow, paintPast, paintStations, paintTimes, rule, shortened, write } from "./axes.js";
import { LATE_S, SLIGHT_S } from "./paths.js";

// With more trains in sight than this, lines get thinner and labels fewer.
const CROWD = 60;
const MANY_MARKS = 200;
const LABEL_STYLE = { align: "center", weight: 600, size: 11 };
const LABEL_HEIGHT_PX = 15;
const SECOND_LABEL_PX = 320;

/** Gives the paths and the marks in sight. With a `layer`, the trains come from that. */
export function paint(sheet, scene, now, stressed, layer) {
  const { context, ink, box, width, height } = sheet;
  context.textBaseline = "middle";
  rule(sheet, ink.paper, 0, 0, width, height);
  paintPast(sheet, now);
  paintTimes(sheet, now);
  paintStations(sheet, scene.line);
  paintNow(sheet, now);
  context.save();
  context.beginPath();
  context.rect(box.left, box.ceiling, width, height);
  context.clip();
  for (const band of scene.bands) paintBand(sheet, band);
  const drawn = contentOf(sheet, scene, stressed);
  const crowded = drawn.paths.length > Math.min(CROWD, (box.right - box.left) / 12);
  if (layer)
    layer.lay(sheet, (wide) => paintTrains(wide, contentOf(wide, scene, stressed), stressed, crowded));
  else paintTrains(sheet, drawn, stressed, crowded);
  context.restore();
  return drawn;
}

function contentOf(sheet, scene, stressed) {
  const paths = scene.paths.filter((path) =>
    [...path.whole, ...path.planned].some((run) => inSight(sheet, run)),
  );
  return { paths, marks: marksWithRoom(sheet, scene.encounters, stressed) };
}

function paintTrains(sheet, { paths, marks }, stressed, crowded) {
  const { context, ink } = sheet;
  context.textBaseline = "middle";
  context.lineJoin = "bevel";
  const [front, back] = [true, false].map((wanted) =>
    paths.filter((path) => stressed.has(path.train.key) === wanted),
  );
  for (const path of back)
    paintPlanned(sheet, path, crowded ? [] : [4, 3], crowded ? ink.faded : ink.planned);
  for (const path of back) paintPath(sheet, path, crowded ? 1 : 1.5);
  for (const path of front) {
    stroke(sheet, path.whole, ink.halo, 9);
    paintPlanned(sheet, path, [4, 3], ink.text);
    paintPath(sheet, path, 2);
  }
  for (const path of paths) paintWaits(sheet, path, crowded && !front.includes(path) ? 3 : 7);
  for (const encounter of marks) paintEncounter(sheet, encounter);
  paintLabels(sheet, [...front, ...back.sort((one, other) => other.worstS - one.worstS)], marks, crowded);
}

function inSight({ x, y }, run) {
  const [[start, end], [top, bottom]] = [x.domain(), y.domain()];
  const [first, last] = [run[0], run.at(-1)];
  const ats = [first.at, last.at];
  const touches = run.some(({ at }) => at >= top && at <= bottom);
  return (
    first.time <= end &&
    last.time >= start &&
    (touches || (Math.min(...ats) < top && Math.max(...ats) > bottom))
  );
}

/** The meets and overtakes in sight, but for those at stations that have too many to tell apart. */
function marksWithRoom({ x }, encounters, stressed) {
  const [start, end] = x.domain();
  const due = encounters.filter(({ time }) => time >= start && time <= end);
  const counts = new Map();
  for (const { at } of due) counts.set(at, (counts.get(at) ?? 0) + 1);
  const room = (x(end) - x(start)) / (due.length > MANY_MARKS ? 200 : 25);
  return due.filter(
    ({ at, trains }) => counts.get(at) <= room || trains.some(({ key }) => stressed.has(key)),
  );
}

function paintPlanned(sheet, path, dash, colour) {
  sheet.context.setLineDash(dash);
  stroke(sheet, path.planned, colour, 1);
  sheet.context.setLineDash([]);
}

function paintPath(sheet, path, width) {
  stroke(sheet, path.revised, sheet.ink.revised, width);
  stroke(sheet, path.late, sheet.ink.late, width);
  stroke(sheet, path.actual, sheet.ink.actual, 2 * width);
}

function stroke({ context, x, y }, runs, colour, width) {
  if (!runs.length) return;
  const [start, end] = x.domain();
  const pixelS = x.invert(1) - x.invert(0);
  context.strokeStyle = colour;
  context.lineWidth = width;
  context.beginPath();
  for (const run of runs) {
    let latest = null;
    run.forEach((point, index) => {
      if (run[index + 1]?.time < start || run[index - 1]?.time > end) return;
      if (latest?.at === point.at && point.time - latest.time < pixelS) return;
      context[latest ? "lineTo" : "moveTo"](x(point.time), Math.round(y(point.at)) + 0.5);
      latest = point;
    });
  }
  context.stroke();
}

function paintWaits(sheet, path, heightPx) {
  const { x, y, ink } = sheet;
  for (const { call, at } of path.visits) {
    if (!call.wait || call.wait.wait_s < SLIGHT_S || !call.departure) continue;
    const left = x(Math.max(call.departure - call.wait.wait_s, call.arrival ?? 0));
    rule(sheet, ink.wait, left, y(at) - (heightPx - 1) / 2, Math.round(x(call.departure) - left), heightPx);
  }
}

function paintEncounter({ context, ink, x, y }, { kind, time, at }) {
  const [across, down] = [x(time), Math.round(y(at)) + 0.5];
  context.beginPath();
  if (kind === "meet") context.arc(across, down, 4, 0, 2 * Math.PI);
  else
    for (const [dx, dy] of [
      [0, -6],
      [6, 0],
      [0, 6],
      [-6, 0],
    ])
      context.lineTo(across + dx, down + dy);
  context.closePath();
  context.fillStyle = ink.paper;
  context.fill();
  context.strokeStyle = ink.text;
  context.lineWidth = 1.5;
  context.stroke();
}

/** Where a closure or a restriction is drawn. One at a station is a thin strip. */
export function bandBox({ x, y, box }, band) {
  const margin = band.top === band.bottom ? 7 : 0;
  const left = Math.max(x(band.start), box.left - 20);
  const right = Math.min(band.end ? x(band.end) : Infinity, box.right + 20);
  return { left, right, top: y(band.top) - margin, bottom: y(band.bottom) + margin };
}

function paintBand(sheet, band) {
  const { context, ink, box } = sheet;
  const { left, right, top, bottom } = bandBox(sheet, band);
  if (right <= left) return;
  const closed = band.kind === "closure";
  const colour = closed ? ink.closed : ink.muted;
  context.fillStyle = closed ? ink.hatching : ink.slow;
  context.fillRect(left, top, right - left, bottom - top);
  context.strokeStyle = colour;
  context.lineWidth = 1;
  context.setLineDash(closed ? [] : [2, 3]);
  context.strokeRect(
    Math.round(left) + 0.5,
    Math.round(top) + 0.5,
    Math.round(right - left),
    Math.round(bottom - top),
  );
  context.setLineDash([]);
  const from = Math.max(left, box.left) + 3;
  const width = textWidth(context, band.label) + 6;
  if (right - from < width || bottom - top < 13) return;
  const middle = Math.max(top, box.ceiling) + Math.min(11, (bottom - top) / 2);
  rule(sheet, ink.paper, from, middle - 6, width, 13);
  write(sheet, band.label, from + 3, middle + 1, colour, { weight: 600, size: 11 });
}

const widths = new Map();

function textWidth(context, text) {
  if (!widths.has(text)) {
    if (widths.size > 5000) widths.clear();
    context.font = fontOf(LABEL_STYLE);
    widths.set(text, Math.ceil(context.measureText(text).width));
  }
  return widths.get(text);
}

function labelOf({ train, status }, lateS) {
  const remark = { cancelled: "cancelled", stale: "silent", blocked: "blocked" }[status] ?? lateness(lateS);
  return `${shortened(train, 16)} ${remark}`.trim();
}

/** Gives each train's name and delay near the start of its path, and again near the end, where there is room. */
function paintLabels(sheet, trains, marks, crowded) {
  // A train that is turned short, or leaves the line and comes back, is named on each part.
  const paths = trains.flatMap((path) => path.whole.map((run) => ({ ...path, whole: [run] })));
  const { context, ink, x, y, box } = sheet;
  const taken = marks.map(({ time, at }) => ({ across: x(time), down: y(at), width: 8 }));
  const gap = crowded ? 22 : 3;
  const place = ({ train }, spots) => {
    for (const { across, down, lateS } of spots) {
      const text = labelOf(train, lateS);
      const width = textWidth(context, text) + 6;
      const hits = (other) =>
        Math.abs(down - other.down) <= LABEL_HEIGHT_PX + gap &&
        Math.abs(across - other.across) <= (width + other.width) / 2 + gap;
      if (across - width / 2 < box.left || across + width / 2 > box.right || taken.some(hits)) continue;
      taken.push({ across, down, width });
      rule(sheet, ink.paper, across - width / 2, down - LABEL_HEIGHT_PX / 2, width, LABEL_HEIGHT_PX);
      write(sheet, text, across, down + 1, lateS >= LATE_S ? ink.late : ink.revised, LABEL_STYLE);
      return down;
    }
    return null;
  };
  // A path that turns late is named there, so that its colour has a figure to go with it.
  const lateSpots = (path) => [...labelSpots(sheet, path)].filter(({ lateS }) => lateS >= LATE_S);
  const firsts = paths.map(
    (path) => place(path, path.late.length ? lateSpots(path) : []) ?? place(path, labelSpots(sheet, path)),
  );
  if (paths.length > 3 * CROWD) return;
  paths.forEach((path, index) => {
    const farOff = ({ down }) => firsts[index] !== null && Math.abs(down - firsts[index]) > SECOND_LABEL_PX;
    place(path, [...labelSpots(sheet, path)].filter(farOff).slice(-3).reverse());
  });
}

/** The middles of the path's runs between stations. They are fixed to the path, so labels hold still in a pan. */
function* labelSpots({ x, y, box, height }, path) {
  for (const run of path.whole) {
    for (let index = 1; index < run.length; index++) {
      const [from, to] = [run[index - 1], run[index]];
      if (from.at === to.at) continue;
      for (const share of Math.abs(y(to.at) - y(from.at)) > 70 ? [0.3, 0.7] : [0.5]) {
        const across = x(from.time + share * (to.time - from.time));
        const down = y(from.at + share * (to.at - from.at));
        const within =
          across > box.left && across < box.right && down > box.ceiling + 10 && down < height - 10;
        if (within) yield { across, down, lateS: to.lateS };
      }
    }
  }
}

const INKS =
  "paper past grid faint text muted now planned faded actual revised late wait halo closed slow".split(" ");

/** The graph's colours, which the style sheet defines. */
export function readInks(canvas) {
  const style = getComputedStyle(canvas);
  const ink = Object.fromEntries(INKS.map((name) => [name, style.getPropertyValue(`--${name}`).trim()]));
  const tile = new OffscreenCanvas(8, 8).getContext("2d");
  Object.assign(tile, { fillStyle: ink.closed, globalAlpha: 0.08 }).fillRect(0, 0, 8, 8);
  tile.globalAlpha = 0.5;
  for (let step = 0; step < 8; step++) tile.fillRect(step, 7 - step, 1, 1);
  return { ...ink, hatching: canvas.getContext("2d").createPattern(tile.canvas, "repeat") };
}
