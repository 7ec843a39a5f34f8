// Draws a scene: {line, paths, encounters, bands, now, marked}. `marked` holds the keys of trains to stress.
// Every colour goes with a width, a dash, a shape or a word that says the same.

import { lateness } from "../time.js";
import { FONT, paintNow, paintPast, paintStations, paintTimes, rule, shortened, write } from "./axes.js";
import { LATE_S, SLIGHT_S } from "./paths.js";

// With more trains in sight than this, lines get thinner and only the stressed trains keep their marks.
const CROWD = 60;
const LABEL_HEIGHT_PX = 15;
const SECOND_LABEL_PX = 320;

export function paint(sheet, scene, now, stressed) {
  const { context, ink, box, width, height } = sheet;
  context.textBaseline = "middle";
  context.lineJoin = "bevel";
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
  const drawn = paintTrains(sheet, scene, stressed);
  context.restore();
  return drawn;
}

function paintTrains(sheet, scene, stressed) {
  const [start, end] = sheet.x.domain();
  const inSight = (run) => run[0].time <= end && run.at(-1).time >= start;
  const paths = scene.paths.filter((path) => path.whole.some(inSight) || path.planned.some(inSight));
  const crowded = paths.length > Math.min(CROWD, (sheet.box.right - sheet.box.left) / 12);
  const [front, back] = [true, false].map((wanted) => paths.filter((path) => stressed.has(path.train.key) === wanted));
  for (const path of back) paintPlanned(sheet, path, crowded ? [] : [4, 3], crowded ? sheet.ink.grid : sheet.ink.planned);
  for (const path of back) paintPath(sheet, path, crowded ? 1 : 1.5);
  for (const path of front) {
    stroke(sheet, path.whole, sheet.ink.halo, 9);
    paintPlanned(sheet, path, [4, 3], sheet.ink.text);
    paintPath(sheet, path, 2);
  }
  for (const path of crowded ? front : paths) paintWaits(sheet, path);
  const marks = scene.encounters.filter(
    ({ time, trains }) => time >= start && time <= end && (!crowded || trains.some(({ key }) => stressed.has(key))),
  );
  for (const encounter of marks) paintEncounter(sheet, encounter);
  paintLabels(sheet, [...front, ...back.sort((a, b) => b.delay - a.delay)], marks, crowded);
  return { paths, marks };
}

const colourOf = (ink, path) => (path.delay >= LATE_S ? ink.late : ink.revised);

function paintPlanned(sheet, path, dash, colour) {
  sheet.context.setLineDash(dash);
  stroke(sheet, path.planned, colour, 1);
  sheet.context.setLineDash([]);
}

function paintPath(sheet, path, width) {
  stroke(sheet, path.revised, colourOf(sheet.ink, path), width);
  stroke(sheet, path.actual, sheet.ink.actual, 2 * width);
}

function stroke({ context, x, y }, runs, colour, width) {
  const [start, end] = x.domain();
  context.strokeStyle = colour;
  context.lineWidth = width;
  context.beginPath();
  for (const run of runs) {
    let begun = false;
    run.forEach((point, index) => {
      if (run[index + 1]?.time < start || run[index - 1]?.time > end) return;
      context[begun ? "lineTo" : "moveTo"](x(point.time), Math.round(y(point.at)) + 0.5);
      begun = true;
    });
  }
  context.stroke();
}

function paintWaits(sheet, path) {
  const { x, y, ink } = sheet;
  for (const { call, at } of path.visits) {
    if (!call.wait || call.wait.wait_s < SLIGHT_S || !call.departure) continue;
    const left = x(Math.max(call.departure - call.wait.wait_s, call.arrival ?? 0));
    rule(sheet, ink.wait, left, y(at) - 3, Math.round(x(call.departure) - left), 7);
  }
}

function paintEncounter({ context, ink, x, y }, { kind, time, at }) {
  const [across, down] = [x(time), Math.round(y(at)) + 0.5];
  context.beginPath();
  if (kind === "meet") context.arc(across, down, 4, 0, 2 * Math.PI);
  else for (const [dx, dy] of [[0, -6], [6, 0], [0, 6], [-6, 0]]) context.lineTo(across + dx, down + dy);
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
  context.strokeRect(Math.round(left) + 0.5, Math.round(top) + 0.5, Math.round(right - left), Math.round(bottom - top));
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
    context.font = `600 11px ${FONT}`;
    widths.set(text, Math.ceil(context.measureText(text).width));
  }
  return widths.get(text);
}

const nameOf = ({ train }) => shortened(train.train, 16);

function labelOf({ train, delay }) {
  const remark = { cancelled: "cancelled", stale: "silent", blocked: "blocked" }[train.status] ?? lateness(delay);
  return `${nameOf({ train })} ${remark}`.trim();
}

/** Names each train near the start of its path, and again near the end, where there is room. */
function paintLabels(sheet, paths, marks, crowded) {
  const { context, ink, x, y } = sheet;
  const taken = marks.map(({ time, at }) => ({ across: x(time), down: y(at), width: 8 }));
  const gap = crowded ? 22 : 3;
  const place = (path, text, allowed) => {
    const width = textWidth(context, text) + 6;
    const clear = (spot, other) =>
      Math.abs(spot.down - other.down) > LABEL_HEIGHT_PX + gap ||
      Math.abs(spot.across - other.across) > (width + other.width) / 2 + gap;
    const spot = allowed(labelSpots(sheet, path, width)).find((one) => taken.every((other) => clear(one, other)));
    if (!spot) return null;
    taken.push({ ...spot, width });
    rule(sheet, ink.paper, spot.across - width / 2, spot.down - LABEL_HEIGHT_PX / 2, width, LABEL_HEIGHT_PX);
    const colour = path.revised.length ? colourOf(ink, path) : ink.text;
    write(sheet, text, spot.across, spot.down + 1, colour, { align: "center", weight: 600, size: 11 });
    return spot;
  };
  const firsts = paths.map((path) => place(path, labelOf(path), (spots) => spots));
  paths.forEach((path, index) => {
    const farOff = (spot) => Math.abs(spot.down - firsts[index].down) > SECOND_LABEL_PX;
    if (!crowded && firsts[index]) place(path, nameOf(path), (spots) => spots.filter(farOff).slice(-2).reverse());
  });
}

/** The middles of the path's runs between stations. They are fixed to the path, so labels hold still in a pan. */
function labelSpots({ x, y, box, height }, path, width) {
  const spots = [];
  for (const run of path.whole) {
    for (let index = 1; index < run.length; index++) {
      const [from, to] = [run[index - 1], run[index]];
      if (from.at === to.at) continue;
      for (const share of Math.abs(y(to.at) - y(from.at)) > 70 ? [0.3, 0.7] : [0.5]) {
        const across = x(from.time + share * (to.time - from.time));
        const down = y(from.at + share * (to.at - from.at));
        const within = across - width / 2 > box.left && across + width / 2 < box.right;
        if (within && down > box.ceiling + 10 && down < height - 10) spots.push({ across, down });
      }
    }
  }
  return spots;
}

const INKS = "paper past grid faint text muted now planned actual revised late wait halo closed slow".split(" ");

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
