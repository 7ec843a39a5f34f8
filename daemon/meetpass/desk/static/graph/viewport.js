// The part of time and of the line that is in sight. Two graphs side by side share one viewport.

import { scaleLinear } from "../vendor/d3.js";

const NOW_SHARE = 0.25;
const [SHORTEST_S, LONGEST_S] = [600, 86400];
const FARTHEST_S = 3 * 86400;
const THINNEST = 0.02;

const clamp = (value, least, most) => Math.min(most, Math.max(least, value));

export class Viewport extends EventTarget {
  #clock;
  #start = null;

  constructor(clock) {
    super();
    this.#clock = clock;
    this.spanS = 3 * 3600;
    this.top = 0;
    this.depth = 1;
  }

  /** Whether the view moves on with the clock. Panning in time ends that. */
  get following() {
    return this.#start === null;
  }

  get start() {
    return this.#start ?? this.#clock.now - NOW_SHARE * this.spanS;
  }

  scales({ left, right, top, bottom }) {
    const start = this.start;
    return {
      x: scaleLinear([start, start + this.spanS], [left, right]),
      y: scaleLinear([this.top, this.top + this.depth], [top, bottom]),
    };
  }

  reset(spanS) {
    [this.spanS, this.top, this.depth] = [clamp(spanS, SHORTEST_S, LONGEST_S), 0, 1];
    this.followNow();
  }

  followNow() {
    this.#start = null;
    this.#changed();
  }

  /** Moves by shares of the width and the height. */
  pan(across, down) {
    if (across) this.#moveTo(this.start + across * this.spanS);
    this.top = clamp(this.top + down * this.depth, 0, 1 - this.depth);
    this.#changed();
  }

  /** Magnifies time about a share of the width or, given none, about the now line or the middle. */
  zoomTime(factor, about = null) {
    const spanS = clamp(this.spanS / factor, SHORTEST_S, LONGEST_S);
    if (about !== null || !this.following) this.#moveTo(this.start + (about ?? 0.5) * (this.spanS - spanS));
    this.spanS = spanS;
    this.#changed();
  }

  zoomLine(factor, about = 0.5) {
    const depth = clamp(this.depth / factor, THINNEST, 1);
    this.top = clamp(this.top + about * (this.depth - depth), 0, 1 - depth);
    this.depth = depth;
    this.#changed();
  }

  /** Brings a point into sight, if it is not well in sight already. */
  reveal({ time, at }) {
    const across = (time - this.start) / this.spanS;
    const down = (at - this.top) / this.depth;
    this.pan(across < 0.05 || across > 0.9 ? across - 0.35 : 0, down < 0 || down > 1 ? down - 0.5 : 0);
  }

  #moveTo(start) {
    this.#start = clamp(start, this.#clock.now - FARTHEST_S, this.#clock.now + FARTHEST_S);
  }

  #changed() {
    this.dispatchEvent(new Event("change"));
  }
}
