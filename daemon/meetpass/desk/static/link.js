// Keeps a page in step with the daemon, and says plainly when it is not.

import { get } from "./api.js";
import { byId, el, fill } from "./dom.js";
import { Clock, duration, hhmmss, useZone } from "./time.js";

const POLL_MS = 700;
const GONE_MS = 4000;
const FOR_PASSENGERS = "These times may be out of date.";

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
    show("gone", "No contact", [`The daemon has not answered for ${duration(silentMs / 1000)}.${shown}`]);
  } else if (status) {
    show(...stateOf(status));
  }
  if (status) fill(byId("clock"), hhmmss(clock.now));
}

function stateOf({ standby, stale, problems }) {
  const details = [...problems, ...stale];
  if (!details.length) return standby ? ["standby", "Standby", [standby]] : ["live", "Live", []];
  const title = stale.length ? "Stale data" : problems.length > 1 ? "Problems" : "Problem";
  return standby
    ? ["stale", `Standby, ${title.toLowerCase()}`, [...details, standby]]
    : ["stale", title, details];
}

function show(state, title, details) {
  // Passengers can do nothing about a daemon, and a standby's plan serves them as well as the leader's.
  const isPublic = document.body.classList.contains("kiosk");
  const isSound = state === "live" || (isPublic && state === "standby");
  document.body.dataset.state = state;
  byId("banner").hidden = isSound;
  // A detail may count seconds, which a screen reader should not read out again and again.
  const lines = (isPublic ? [FOR_PASSENGERS] : details).map((detail) => el("div", {}, detail));
  fill(byId("banner"), !isPublic && el("strong", {}, title), " ", el("div", { "aria-live": "off" }, lines));
  fill(byId("link"), title);
}
