// The Alerts panel: the daemon's problems, the plan's warnings, and the messages that were refused.

import { byId, el, fill } from "../dom.js";
import { clock } from "../link.js";
import { state } from "../state.js";
import { card, listing } from "./words.js";

const RECENT_S = 1800;

/** Problems and warnings in force, and messages refused of late. */
export function alertCount() {
  return (
    state.status.problems.length +
    state.plan.warnings.length +
    state.log.refused.filter(({ time }) => time > clock.now - RECENT_S).length
  );
}

export function showAlerts() {
  const refusal = (entry) =>
    card(
      entry.time,
      entry.reason,
      el("small", {}, entry.topic),
      entry.payload && el("small", {}, el("code", {}, entry.payload)),
    );
  const problems = [...state.status.problems, ...state.status.stale];
  fill(
    byId("alerts"),
    problems.length > 0 &&
      listing(
        "Problems of the daemon",
        problems.map((problem) => card(null, problem)),
      ),
    listing(
      "Warnings",
      state.plan.warnings.map((warning) => card(null, warning)),
      "The plan has no warnings.",
      200,
    ),
    listing("Refused messages", state.log.refused.map(refusal), "No message has been refused."),
  );
}
