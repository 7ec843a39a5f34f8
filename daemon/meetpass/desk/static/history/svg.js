// Builds SVG. As in dom.js, text only ever becomes text nodes.

import { fontOf } from "../graph/axes.js";

const ruler = new OffscreenCanvas(1, 1).getContext("2d");

const rounded = (value) => (typeof value === "number" ? Math.round(value * 100) / 100 : value);

/** An element. Children that are false are left out. */
export function svg(tag, attributes, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, rounded(value));
  element.append(...children.flat(Infinity).filter((child) => child !== false));
  return element;
}

export const polyline = (points) => `M${points.map((point) => point.map(rounded).join(" ")).join("L")}`;

/** In bold, and in the unit of `size`. */
export function textWidth(text, size) {
  ruler.font = fontOf({ weight: 600, size: 100 });
  return (ruler.measureText(text).width * size) / 100;
}
