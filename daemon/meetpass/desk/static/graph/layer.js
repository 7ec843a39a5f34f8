// A picture of the trains that is wider than the graph. A pan slides it, which costs far less than drawing them.

import { scaleLinear } from "../vendor/d3.js";

export class Layer {
  #canvas = new OffscreenCanvas(1, 1);
  #start = null;

  /** To be called when anything changes but the time in sight. */
  discard() {
    this.#start = null;
  }

  /** Lays the picture on the sheet. If need be, `draw(wideSheet)` paints it first. */
  lay(sheet, draw) {
    const { context, x, box, height } = sheet;
    const marginPx = Math.round((box.right - box.left) / 2);
    if (this.#start === null || Math.abs(x(this.#start) - box.left) > marginPx) {
      draw(this.#blank(sheet, marginPx));
      this.#start = x.domain()[0];
    }
    // Whole device pixels, so that the picture is copied and not blurred.
    const left = Math.round((x(this.#start) - marginPx) * devicePixelRatio) / devicePixelRatio;
    context.drawImage(this.#canvas, left, 0, this.#canvas.width / devicePixelRatio, height);
  }

  #blank(sheet, marginPx) {
    const range = [sheet.box.left - marginPx, sheet.box.right + marginPx];
    this.#canvas.width = Math.round((range[1] - range[0]) * devicePixelRatio);
    this.#canvas.height = Math.round(sheet.height * devicePixelRatio);
    const context = this.#canvas.getContext("2d");
    context.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, -range[0] * devicePixelRatio, 0);
    return { ...sheet, context, x: scaleLinear(range.map(sheet.x.invert), range) };
  }
}
