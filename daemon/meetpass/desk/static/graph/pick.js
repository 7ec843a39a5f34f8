// Finds what lies under the pointer.

import { bandBox } from "./paint.js";

/** One of {encounter}, {path, call}, {band} and {station}, or null. `drawn` is what the last frame held. */
export function pick(sheet, scene, drawn, across, down, reachPx) {
  const { x, y, box } = sheet;
  if (down < box.ceiling) return null;
  if (across < box.left) {
    return nearest(
      scene.line.stations.map((station) => [Math.abs(y(station.at) - down), { station }]),
      12,
    );
  }
  const fromMark = (encounter) => Math.hypot(x(encounter.time) - across, y(encounter.at) - down);
  const within = ({ left, right, top, bottom }) =>
    across >= left && across <= right && down >= top && down <= bottom;
  const band = scene.bands.find((one) => within(bandBox(sheet, one)));
  return (
    nearest(
      drawn.marks.map((encounter) => [fromMark(encounter), { encounter }]),
      6,
    ) ??
    nearest(pathsNear(sheet, drawn.paths, across, down, reachPx), reachPx) ??
    (band ? { band } : null)
  );
}

function nearest(candidates, reachPx) {
  let best = [reachPx, null];
  for (const candidate of candidates) if (candidate[0] <= best[0]) best = candidate;
  return best[1];
}

function* pathsNear({ x, y }, paths, across, down, reachPx) {
  const [earliest, latest] = [x.invert(across - reachPx), x.invert(across + reachPx)];
  for (const path of paths) {
    for (const run of [...path.planned, ...path.whole]) {
      // Where a planned path runs beside another train's revised one, the revised one is meant.
      const handicapPx = path.whole.includes(run) ? 0 : 2;
      for (let index = 1; index < run.length; index++) {
        const [from, to] = [run[index - 1], run[index]];
        if (to.time < earliest || from.time > latest) continue;
        const [dx, dy] = [x(to.time) - x(from.time), y(to.at) - y(from.at)];
        const [px, py] = [across - x(from.time), down - y(from.at)];
        const share = Math.min(1, Math.max(0, (px * dx + py * dy) / (dx * dx + dy * dy || 1)));
        yield [
          Math.hypot(px - share * dx, py - share * dy) + handicapPx,
          { path, call: (share < 0.5 ? from : to).call },
        ];
      }
    }
  }
}
