// A time-distance graph on a canvas, with its pointer, touch and keyboard controls.

import { el, fill } from "../dom.js";
import { hhmm } from "../time.js";
import { pointer, select, zoom, zoomIdentity } from "../vendor/d3.js";
import { plotBox } from "./axes.js";
import { Layer } from "./layer.js";
import { paint, readInks } from "./paint.js";
import { bands, encounters, layOut } from "./paths.js";
import { pick } from "./pick.js";

export const ZOOM_STEP = 1.5;

const SETTLE_MS = 400;

const laidOut = new WeakMap();

/** What a graph shows. `frozenAt` stops its now line, and `marked` holds the keys of trains to stress. */
export function sceneOf(line, trains, notices, { frozenAt = null, marked = [] } = {}) {
  const paths = trains.map((train) => {
    if (laidOut.get(train)?.line !== line) laidOut.set(train, { line, path: layOut(train, line) });
    return laidOut.get(train).path;
  });
  return { line, paths, encounters: encounters(paths, line), bands: bands(notices, line), frozenAt, marked };
}

export class Graph {
  #canvas;
  #tip = el("div", { class: "tip", role: "tooltip", hidden: true });
  #viewport;
  #options;
  #scene = null;
  #stressed = [];
  #hovered = null;
  #pointer = null;
  #ink = null;
  #box = null;
  #frame = null;
  #due = false;
  #layer = new Layer();
  /** While the view is moving, the timer that draws it afresh once it has come to rest. */
  #settling = null;

  /** `describe(hit)` gives a tooltip's content, and `choose(hit)` is told of a click. */
  constructor(holder, viewport, options) {
    this.#viewport = viewport;
    this.#options = options;
    this.#canvas = el("canvas", { tabindex: 0, role: "application", "aria-describedby": "keys" });
    this.#canvas.getContext("2d", { alpha: false });
    holder.append(this.#canvas, this.#tip);
    viewport.addEventListener("change", () => this.#move());
    new ResizeObserver(() => this.#restyle()).observe(holder);
    matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => this.#restyle());
    setInterval(() => this.#tick(), 100);
    this.#listenToGestures();
    this.#listenToPointer();
    this.#canvas.addEventListener("keydown", (event) => this.#onKey(event));
  }

  show(scene, stressed) {
    if (scene?.line !== this.#scene?.line) this.#box = null;
    this.#scene = scene;
    this.#stressed = stressed;
    this.#redraw();
  }

  #move() {
    clearTimeout(this.#settling);
    this.#settling = setTimeout(() => {
      this.#settling = null;
      this.#redraw();
    }, SETTLE_MS);
    this.#redraw();
  }

  #restyle() {
    this.#ink = this.#box = null;
    this.#redraw();
  }

  /** Draws again once the now line has moved by half a pixel. */
  #tick() {
    if (!this.#frame || !this.#scene) return;
    const { sheet, now } = this.#frame;
    if (Math.abs(sheet.x(this.#options.clock.now) - sheet.x(now)) >= 0.5) this.#redraw();
  }

  #redraw() {
    if (this.#due) return;
    this.#due = true;
    requestAnimationFrame(() => {
      this.#due = false;
      if (this.#scene && this.#canvas.clientWidth) this.#draw();
    });
  }

  #draw() {
    const [canvas, scene, now] = [this.#canvas, this.#scene, this.#options.clock.now];
    const [width, height] = [canvas.clientWidth, canvas.clientHeight];
    const pixels = [width, height].map((size) => Math.round(size * devicePixelRatio));
    if (canvas.width !== pixels[0] || canvas.height !== pixels[1]) [canvas.width, canvas.height] = pixels;
    const context = canvas.getContext("2d");
    context.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
    const box = (this.#box ??= plotBox(context, scene.line, width, height));
    const ink = (this.#ink ??= readInks(canvas));
    const sheet = { context, ink, box, width, height, ...this.#viewport.scales(box) };
    const stressed = new Set([...this.#stressed, ...scene.marked, ...(this.#hovered ?? [])]);
    const { spanS, top, depth } = this.#viewport;
    const look = [scene, box, ink, spanS, top, depth, [...stressed].join()];
    const sliding = this.#settling !== null && look.every((part, index) => part === this.#frame?.look[index]);
    if (!sliding) this.#layer.discard();
    const drawn = paint(sheet, scene, scene.frozenAt ?? now, stressed, sliding ? this.#layer : null);
    this.#frame = { sheet, drawn, now, look };
    const [start, end] = sheet.x.domain();
    const name = `Train graph of ${scene.line.name}, ${hhmm(start)} to ${hhmm(end)}, trains in sight: ${drawn.paths.length}`;
    canvas.setAttribute("aria-label", name);
    // For scripts that lay something over the graph: the times and shares of the line at these pixels.
    canvas.dataset.scales = JSON.stringify(
      [sheet.x, sheet.y].map((scale) => [scale.domain(), scale.range()]),
    );
    this.#hover();
  }

  /** D3 reads the gesture. Its steps go to the viewport, where time and distance zoom apart. */
  #listenToGestures() {
    let before = zoomIdentity;
    const gestures = zoom()
      .clickDistance(4)
      // With Shift held, some browsers report the wheel as turning sideways.
      .wheelDelta(
        (event) =>
          -(event.deltaY || (event.shiftKey ? event.deltaX : 0)) *
          (event.deltaMode ? 0.05 : 0.002) *
          (event.ctrlKey ? 5 : 1),
      )
      .on("zoom", ({ transform, sourceEvent }) => {
        const factor = transform.k / before.k;
        const [dx, dy] = [transform.x - factor * before.x, transform.y - factor * before.y];
        before = transform;
        if (this.#box && sourceEvent) this.#gesture(factor, dx, dy, sourceEvent.shiftKey);
      })
      .on("end", () => {
        if (before !== zoomIdentity) select(this.#canvas).property("__zoom", (before = zoomIdentity));
      });
    select(this.#canvas).call(gestures).on("dblclick.zoom", null);
  }

  /** A step that takes each pixel (x, y) to (factor * x + dx, factor * y + dy). */
  #gesture(factor, dx, dy, shifted) {
    const { left, right, top, bottom } = this.#box;
    if (Math.abs(factor - 1) < 1e-9) return this.#viewport.pan(-dx / (right - left), -dy / (bottom - top));
    const [stillX, stillY] = [dx / (1 - factor), dy / (1 - factor)];
    const overStations = this.#pointer?.[0] < left;
    if (shifted || overStations) this.#viewport.zoomLine(factor, (stillY - top) / (bottom - top));
    else this.#viewport.zoomTime(factor, (stillX - left) / (right - left));
  }

  #listenToPointer() {
    const canvas = this.#canvas;
    const track = (event) => {
      const resting = event.type === "pointermove" && event.pointerType !== "touch" && !event.buttons;
      this.#pointer = resting ? pointer(event, canvas) : null;
      this.#hover();
    };
    canvas.addEventListener("pointermove", track);
    canvas.addEventListener("pointerleave", track);
    canvas.addEventListener("click", (event) => {
      this.#options.choose(this.#pick(pointer(event, canvas), event.pointerType === "touch" ? 18 : 8));
    });
  }

  #pick([across, down], reachPx) {
    return (
      this.#frame &&
      this.#scene &&
      pick(this.#frame.sheet, this.#scene, this.#frame.drawn, across, down, reachPx)
    );
  }

  #hover() {
    const hit = this.#pointer && this.#pick(this.#pointer, 8);
    const hovered = (hit?.encounter?.trains ?? (hit?.path ? [hit.path.train] : [])).map(({ key }) => key);
    if (String(hovered) !== String(this.#hovered ?? [])) this.#redraw();
    this.#hovered = hovered;
    this.#tip.hidden = !hit;
    this.#canvas.classList.toggle("pointing", Boolean(hit && !hit.band));
    if (!hit) return;
    fill(this.#tip, this.#options.describe(hit));
    const { width, height } = this.#frame.sheet;
    const beside = (at, size, room) => Math.max(0, at + 14 + size > room ? at - 14 - size : at + 14);
    this.#tip.style.left = `${beside(this.#pointer[0], this.#tip.offsetWidth, width)}px`;
    this.#tip.style.top = `${beside(this.#pointer[1], this.#tip.offsetHeight, height)}px`;
  }

  #onKey(event) {
    const view = this.#viewport;
    const action = {
      ArrowLeft: () => view.pan(-0.1, 0),
      ArrowRight: () => view.pan(0.1, 0),
      ArrowUp: () => (event.shiftKey ? view.zoomLine(ZOOM_STEP) : view.pan(0, -0.1)),
      ArrowDown: () => (event.shiftKey ? view.zoomLine(1 / ZOOM_STEP) : view.pan(0, 0.1)),
      "+": () => view.zoomTime(ZOOM_STEP),
      "=": () => view.zoomTime(ZOOM_STEP),
      "-": () => view.zoomTime(1 / ZOOM_STEP),
      n: () => view.followNow(),
      j: () => this.#step(1),
      k: () => this.#step(-1),
      Escape: () => this.#options.choose(null),
    }[event.key];
    if (!action || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    action();
  }

  /** Chooses the next or the previous of the trains in sight. */
  #step(by) {
    const paths = (this.#frame?.drawn.paths ?? []).filter((path) => path.whole.length);
    paths.sort((a, b) => a.whole[0][0].time - b.whole[0][0].time);
    const index = paths.findIndex((path) => path.train.key === this.#stressed[0]);
    if (paths.length)
      this.#options.choose({ path: paths.at(index < 0 ? Math.min(0, by) : (index + by) % paths.length) });
  }
}
