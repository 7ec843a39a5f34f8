// Writes each train's name along its path on a sheet, where it covers no other name and the fewest paths.

import { shortened } from "../graph/axes.js";
import { LATE_S } from "../graph/paths.js";
import { lateness } from "../time.js";
import { svg, textWidth } from "./svg.js";

const SIZE_MM = 2.6;
const CELL_MM = 0.8;
const SPOT_EVERY_MM = 2.5;
/** A long path is named again after so far. */
const REPEAT_MM = 110;

/** The cells of a grid that something covers. */
class Ink {
  #counts = new Map();

  add(points) {
    for (const cell of new Set(points.map(cellOf))) this.#counts.set(cell, (this.#counts.get(cell) ?? 0) + 1);
  }

  under(points) {
    return points.reduce((sum, point) => sum + (this.#counts.get(cellOf(point)) ?? 0), 0);
  }
}

const cellOf = ([across, down]) => Math.round(across / CELL_MM) * 4096 + Math.round(down / CELL_MM);

/** The bands' `notes`, and the trains' `names`. */
export function labelsOf(sheet, trains, bands) {
  const [names, lines] = [new Ink(), new Ink()];
  const courses = trains.flatMap((train) => coursesOf(sheet, train));
  for (const course of courses) lines.add(spotsAlong(course.points, CELL_MM).map(({ at }) => at));
  const notes = bands.map((band) => bandLabel(sheet, band, names));
  // Short paths have the least choice, so they choose first.
  const spotted = courses.map((course) => ({ ...course, spots: spotsAlong(course.points, SPOT_EVERY_MM) }));
  spotted.sort((one, other) => one.spots.length - other.spots.length);
  const firsts = spotted.map((course) => place(sheet, course, course.spots, names, lines));
  const seconds = spotted.map((course, index) => {
    const first = firsts[index];
    const differs = (spot) => Math.abs(spot.lateS - first.lateS) >= LATE_S;
    const isFar = (spot) => Math.abs(spot.alongMm - first.alongMm) > (differs(spot) ? 25 : REPEAT_MM);
    return first && place(sheet, course, course.spots.filter(isFar), names, lines);
  });
  return { notes, names: [...firsts, ...seconds].filter(Boolean).map(({ element }) => element) };
}

/** The paths of a train that are to be named, in millimetres, as far as they are on the sheet. */
function coursesOf({ x, y, start, end }, { train, extra, planned, cancelled, actual }) {
  const name = shortened(train, 16);
  const course = (words, kind) => (path) => ({
    words,
    kind,
    points: path
      .filter((point, index) => !(path[index + 1]?.[0] < start || path[index - 1]?.[0] > end))
      .map(([time, place, , lateS = 0]) => [x(time), y(place), lateS]),
  });
  return [
    ...actual.map(course(extra ? `${name} extra` : name, "")),
    ...(actual.length ? [] : planned.map(course(name, "unseen"))),
    ...cancelled.map(course(`${name} cancelled`, "unseen")),
  ];
}

/** Points at even steps along a path, each with the path's direction and the train's lateness there. */
function spotsAlong(points, stepMm) {
  const spots = [];
  let alongMm = 0;
  points.slice(1).forEach(([toX, toY, lateS], index) => {
    const [fromX, fromY] = points[index];
    const lengthMm = Math.hypot(toX - fromX, toY - fromY);
    for (let next = spots.length * stepMm; next < alongMm + lengthMm; next += stepMm) {
      const share = (next - alongMm) / lengthMm;
      spots.push({ at: [fromX + share * (toX - fromX), fromY + share * (toY - fromY)], alongMm: next, lateS });
    }
    alongMm += lengthMm;
  });
  return spots;
}

function place({ box }, { words, kind, spots: all }, spots, names, lines) {
  const isInside = ([across, down]) =>
    across > box.left && across < box.right && down > box.top && down < box.bottom;
  const widths = new Map();
  const isEverLate = spots.some(({ at, lateS }) => lateS >= LATE_S && isInside(at));
  let best = null;
  for (const spot of spots.filter(({ at }) => isInside(at))) {
    const isLate = spot.lateS >= LATE_S;
    const text = isLate ? `${words} ${lateness(spot.lateS)}` : words;
    if (!widths.has(text)) widths.set(text, textWidth(text, SIZE_MM));
    // The name lies along the chord of the stretch that it spans, and clear of its own path.
    const [index, reach] = [spot.alongMm / SPOT_EVERY_MM, Math.ceil(widths.get(text) / 2 / SPOT_EVERY_MM)];
    const [from, to] = [all[Math.max(0, index - reach)].at, all[Math.min(all.length - 1, index + reach)].at];
    const angle = Math.atan2(to[1] - from[1], to[0] - from[0]);
    const cover = covered(spot.at, angle, widths.get(text));
    if (!cover.every(isInside) || names.under(cover)) continue;
    const overhang = Math.max(0, reach - index) + Math.max(0, index + reach - all.length + 1);
    // A name along a station's rule could be any train's there. A late train should say how late.
    const unclear = (Math.abs(angle) < 0.15 ? 12 : 0) + (isEverLate && !isLate ? 25 : 0);
    const cost = lines.under(cover) + 3 * overhang + unclear + index / all.length;
    if (!best || cost < best.cost) best = { ...spot, cost, cover, angle, text, isLate };
  }
  if (!best) return null;
  names.add(best.cover);
  const degrees = (best.angle * 180) / Math.PI;
  const transform = `translate(${best.at.map((mm) => mm.toFixed(2))}) rotate(${degrees.toFixed(1)})`;
  const attributes = { class: `name ${best.isLate ? "late" : kind}`, y: -0.8, transform };
  return { ...best, element: svg("text", attributes, best.text) };
}

/** Points all over a name that stands above a spot. */
function covered([across, down], angle, widthMm) {
  const [cos, sin] = [Math.cos(angle), Math.sin(angle)];
  const points = [];
  for (let along = -widthMm / 2 - 0.5; along <= widthMm / 2 + 0.5; along += CELL_MM) {
    for (const up of [1, 1.6, 2.2, 2.8])
      points.push([across + along * cos + up * sin, down + along * sin - up * cos]);
  }
  return points;
}

/** In the band's upper left corner, or as near as the sheet's edge and other bands' words allow. */
function bandLabel({ box }, { text, x, y, width, height }, names) {
  const words = shortened(text, 70);
  const widthMm = textWidth(words, SIZE_MM);
  const across = Math.min(x + Math.max(0, width - widthMm) / 2, box.right - widthMm - 1) + widthMm / 2;
  for (let down = y + Math.min(height / 2 + 1.7, 6); down < box.bottom; down += SIZE_MM + 0.8) {
    const cover = covered([across, down], 0, widthMm);
    if (names.under(cover)) continue;
    names.add(cover);
    return svg("text", { class: "note", x: across, y: down - 0.8 }, words);
  }
  return false;
}
