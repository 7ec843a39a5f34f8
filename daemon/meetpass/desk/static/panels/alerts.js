// The Alerts panel: the plan's warnings, and the messages that the daemon refused.

import { byId, el, fill } from "../dom.js";
import { clock } from "../link.js";
import { state } from "../state.js";
import { card, listing } from "./words.js";

const RECENT_S = 1800;

/** Warnings in force, and messages refused of late. */
export function alertCount() {
  return (
    state.plan.warnings.length + state.log.refused.filter(({ time }) => time > clock.now - RECENT_S).length
  );
}

export function showAlerts() {
  const refusal = ({ time, topic, reason, payload }) =>
    card(time, reason, el("small", {}, topic), payload && el("small", {}, el("code", {}, payload)));
  fill(
    byId("alerts"),
    listing(
      "Warnings",
      state.plan.warnings.map((warning) => card(null, warning)),
      "The plan has no warnings.",
      200,
    ),
    listing("Refused messages", state.log.refused.map(refusal), "No message has been refused."),
  );
}
