// The graph's frame: times across the top, stations down the side, and the now line.
// A `sheet` is {context, ink, x, y, box, width, height}: a canvas with its colours, scales and plotting area.

import { dayName, hhmm, offsetAt } from "../time.js";

const FAMILY = 'system-ui, "Segoe UI", Roboto, "Liberation Sans", sans-serif';

// Minutes between labelled times, and between the fainter lines.
const STEPS = [
  [1, 1],
  [2, 1],
  [5, 1],
  [10, 5],
  [15, 5],
  [30, 10],
  [60, 10],
  [120, 30],
  [180, 60],
  [360, 60],
  [720, 180],
];
const TIME_LABEL_PX = 58;
const STATION_LABEL_PX = 15;

export const fontOf = ({ weight = 400, size = 12 }) => `${weight} ${size}px ${FAMILY}`;

export function rule({ context }, colour, x, y, width, height) {
  context.fillStyle = colour;
  context.fillRect(Math.round(x), Math.round(y), width, height);
}

export function write({ context }, text, x, y, colour, style) {
  context.font = fontOf(style);
  context.fillStyle = colour;
  context.textAlign = style.align ?? "left";
  context.fillText(text, Math.round(x), Math.round(y));
}

export function paintTimes(sheet, now) {
  const { ink, x, box, height } = sheet;
  const [start, end] = x.domain();
  const [labelled, lined] = STEPS.find(([step]) => x(step * 60) - x(0) >= TIME_LABEL_PX) ?? STEPS.at(-1);
  // Steps of a quarter hour hit every round time in any zone, also across a change of the clocks.
  const stepS = (lined > 15 ? 15 : lined) * 60;
  for (let time = Math.ceil(start / stepS) * stepS; time <= end; time += stepS) {
    const minute = ((time + offsetAt(time)) / 60) % 1440;
    if (minute % lined) continue;
    const major = minute % labelled === 0;
    rule(sheet, major ? ink.grid : ink.faint, x(time), box.ceiling, 1, height);
    if (major && Math.abs(x(time) - x(now)) > 46 && x(time) < box.right - 16) {
      const style = { align: "center", weight: minute % 60 ? 400 : 600 };
      write(
        sheet,
        minute ? hhmm(time) : dayName(time).slice(0, 6),
        x(time),
        box.ceiling / 2,
        ink.muted,
        style,
      );
    }
  }
}

export function paintPast(sheet, now) {
  const { ink, x, box, height } = sheet;
  const width = Math.round(Math.min(x(now), box.right) - box.left);
  if (width > 0) rule(sheet, ink.past, box.left, box.ceiling, width, height);
}

export function paintNow(sheet, now) {
  const { ink, x, box, height } = sheet;
  if (x(now) < box.left || x(now) > box.right) return;
  rule(sheet, ink.now, x(now), box.ceiling, 1, height);
  rule(sheet, ink.now, x(now) - 22, 4, 45, box.ceiling - 6);
  write(sheet, hhmm(now), x(now), box.ceiling / 2 + 1, ink.paper, { align: "center", weight: 600 });
}

/** Names as many stations as fit, the more important first, and draws the tracks between them. */
export function paintStations(sheet, line) {
  const { ink, y, box, width, height } = sheet;
  const inSight = line.stations.filter(({ at }) => y(at) >= box.ceiling + 6 && y(at) <= height - 6);
  const named = [];
  const spacing = inSight.length > 30 ? STATION_LABEL_PX + 4 : STATION_LABEL_PX;
  for (const station of inSight.toSorted((a, b) => b.rank - a.rank)) {
    if (named.every((other) => Math.abs(y(other.at) - y(station.at)) >= spacing)) named.push(station);
  }
  line.tracks.forEach((tracks, index) => {
    const top = Math.max(box.ceiling, Math.round(y(line.stations[index].at)));
    const length = Math.round(y(line.stations[index + 1].at)) - top;
    for (const offset of tracks > 1 ? [-2, 2] : [0]) {
      if (length > 0) rule(sheet, ink.muted, box.left - 9 + offset, top, 1, length);
    }
  });
  for (const station of inSight) {
    const isNamed = named.includes(station);
    rule(sheet, isNamed ? ink.grid : ink.faint, box.left, y(station.at), width, 1);
    rule(sheet, ink.muted, box.left - 13, y(station.at), 9, 1);
    if (!isNamed) continue;
    const style = { align: "right", weight: station.loop ? 600 : 400 };
    const name = box.narrow && station.name.length > 9 && station.id.length <= 9 ? station.id : station.name;
    write(
      sheet,
      shortened(name, box.letters),
      box.left - 18,
      y(station.at) + 1,
      station.loop ? ink.text : ink.muted,
      style,
    );
    if (box.coded) write(sheet, codeOf(station), 8, y(station.at) + 1, ink.muted, { size: 10 });
  }
}

export const shortened = (text, letters) => (text.length > letters ? `${text.slice(0, letters - 1)}…` : text);

/** Messages name a station by its id, so a short one is shown beside the name. */
const codeOf = ({ id, name }) => (id !== name && id.length <= 4 ? id : "");

/** The plotting area. Its margin fits the stations' names. */
export function plotBox(context, line, width, height) {
  const narrow = width < 560;
  const letters = narrow ? 9 : 20;
  context.font = fontOf({ weight: 600 });
  const widest = Math.max(
    ...line.stations.map(({ name }) => context.measureText(shortened(name, letters)).width),
  );
  const coded = width > 800 && line.stations.some(codeOf);
  const left = Math.ceil(widest) + (coded ? 62 : 26);
  return { left, right: width, ceiling: 26, top: 44, bottom: height - 18, narrow, letters, coded };
}
