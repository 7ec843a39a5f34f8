// The In force panel: the closures, news of trains and orders that stand, each ready to correct or end.

import { byId, el, fill } from "../dom.js";
import { state } from "../state.js";
import { amendButtons } from "./entry.js";
import { card, listing } from "./words.js";

function ending({ type, command, stopped }) {
  if (type === "closure" || type === "restriction") return "Lift";
  if (type === "cancel") return "Reinstate";
  if (stopped) return "Moving again";
  return type === "extra" || (command && command !== "cleared") ? "Withdraw" : "Take back";
}

function entryCard(entry) {
  return card(
    entry.time,
    entry.text,
    entry.dropped && el("small", { class: "refused" }, "The plan cannot keep this order."),
    amendButtons(entry, ending(entry.message)),
  );
}

export function standingCount() {
  const { notices, orders } = state.plan.in_force;
  return notices.length + orders.length;
}

export function showStanding() {
  const { notices, news, orders } = state.plan.in_force;
  fill(
    byId("standing"),
    listing("Closures and restrictions", notices.map(entryCard), "None is in force.", Infinity),
    listing("Delays and changes to trains", news.map(entryCard), "None is reported on this line.", 200),
    listing("Orders in force", orders.map(entryCard), "No order is in force.", Infinity),
  );
}
