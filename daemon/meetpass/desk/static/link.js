// Keeps a page in step with the daemon, and says plainly when it is not.

import { get } from "./api.js";
import { byId, el, fill } from "./dom.js";
import { Clock, duration, hhmmss, useZone } from "./time.js";

const POLL_MS = 700;
const GONE_MS = 4000;

export const clock = new Clock();

let heardAt = performance.now();
let status = null;
let wake = () => {};

/**
 * Asks for the daemon's status again and again, and awaits `update(status, before)` each time. `before` is
 * null at first, and again after the daemon has restarted or has loaded another railway.
 */
export async function follow(update) {
  setInterval(showState, 250);
  document.addEventListener("visibilitychange", pollNow);
  for (;;) {
    const woken = new Promise((resolve) => (wake = resolve));
    try {
      await poll(update);
    } catch (error) {
      // The banner appears once this has gone on for a while.
      console.warn(error);
    }
    await Promise.race([woken, new Promise((resolve) => setTimeout(resolve, POLL_MS))]);
  }
}

export const pollNow = () => wake();

async function poll(update) {
  const latest = await get("status");
  // A display is left alone for months, so it fetches the pages of an upgraded daemon by itself.
  if (status && status.pages !== latest.pages) location.reload();
  const before = status?.edition === latest.edition ? status : null;
  if (!before) useZone(latest.timezone);
  clock.set(latest.now, latest.speed);
  await update(latest, before);
  status = latest;
  heardAt = performance.now();
  showState();
}

function showState() {
  const silentMs = performance.now() - heardAt;
  if (silentMs > GONE_MS) {
    const shown = status ? ` This is the plan as it stood at ${hhmmss(status.now)}.` : "";
    show("gone", "No contact", `The daemon has not answered for ${duration(silentMs / 1000)}.${shown}`);
  } else if (status) {
    show(
      status.stale.length ? "stale" : "live",
      status.stale.length ? "Stale data" : "Live",
      status.stale.join(" "),
    );
  }
  if (status) fill(byId("clock"), hhmmss(clock.now));
}

function show(state, title, detail) {
  document.body.dataset.state = state;
  byId("banner").hidden = state === "live";
  // The detail counts seconds, which a screen reader should not read out again and again.
  fill(byId("banner"), el("strong", {}, title), " ", el("span", { "aria-live": "off" }, detail));
  fill(byId("link"), title);
}
