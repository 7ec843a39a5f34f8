// The Log panel: who entered, ordered, acknowledged or was refused what.

import { byId, el, fill, onClick } from "../dom.js";
import { showMoreOfLog, state } from "../state.js";
import { amendButtons } from "./entry.js";
import { card, listing } from "./words.js";

const authorOf = ({ author, source }) => author ?? `No name, by ${source}`;

function entryCard(entry) {
  const { time, text, result, reason, steps } = entry;
  const isRefused = result === "refused";
  const item = card(
    time,
    isRefused && el("strong", { class: "refused" }, "Refused: "),
    text,
    reason && el("small", { class: isRefused && "refused" }, reason),
    steps?.length > 0 &&
      el(
        "details",
        {},
        el("summary", {}, "What it entered"),
        steps.map((step) => el("small", {}, step)),
      ),
    el("div", { class: "signed" }, el("small", { class: "author" }, authorOf(entry)), amendButtons(entry)),
  );
  item.dataset.key = entry.number;
  return item;
}

export function showLog() {
  const wanted = byId("log-filter").value.trim().toLowerCase();
  const entries = state.log.entries.filter((one) =>
    `${one.text} ${authorOf(one)}`.toLowerCase().includes(wanted),
  );
  fill(
    byId("log-lists"),
    listing(
      "Logbook",
      entries.map(entryCard),
      wanted ? "No entry matches." : "Nothing has been entered.",
      Infinity,
    ),
    state.log.has_more &&
      el("p", {}, el("button", { type: "button", "data-earlier": true }, "Show earlier entries")),
  );
}

byId("log-filter").addEventListener("input", showLog);
onClick("earlier", showMoreOfLog);
