// The entry form under the graph, by which anything is reported, ordered, corrected or taken back.

import { write } from "../access.js";
import { byId, el, onClick } from "../dom.js";
import { state } from "../state.js";
import { ORDERS, REPLAN } from "./commands.js";
import { command, newId } from "./fields.js";
import { MessageForm } from "./form.js";
import { NOTICES } from "./notices.js";
import { CHANGES, REPORTS } from "./reports.js";
import { nameOf, nextReport, noteSent } from "./runs.js";

export const KINDS = { Running: REPORTS, Infrastructure: NOTICES, Timetable: CHANGES, Orders: ORDERS };

export async function send(message) {
  const { result, text } = await write("messages", message);
  noteSent(message.events?.at(-1) ?? message);
  return result === "duplicate" ? "Nothing new: that is so already." : `Done: ${text.replace(/\.$/, "")}.`;
}

const undoOf = ({ undo }) => (undo.type === "command" ? { ...undo, id: newId() } : undo);

/** What a message is about. A later one about the same replaces it, and any other leaves it standing. */
function subjectOf({ type, id, train, date, station, call, event, lat }) {
  const hasCall = type === "platform" || (type === "position" && lat === undefined);
  return JSON.stringify([
    type,
    id,
    train,
    type !== "extra" && date,
    hasCall && [station, event],
    hasCall && call,
  ]);
}

async function enter(message, corrected) {
  const old = corrected && { call: message.call, ...corrected.message };
  const replaces = !old || subjectOf(message) === subjectOf(old);
  const said = await send(replaces ? message : command("enter", { events: [undoOf(corrected), message] }));
  const hadFocus = byId("entry").contains(document.activeElement);
  entryForm.open();
  if (hadFocus && !matchMedia("(pointer: coarse)").matches) entryForm.focus();
  return said;
}

export const entryForm = new MessageForm(
  byId("entry"),
  { ...KINDS, Orders: { ...ORDERS, replan: REPLAN } },
  { label: "Report or order", action: "Enter", send: enter, keys: true },
);

/** Opens the form for a kind, about the chosen train if there is one. */
export function startEntry(kind) {
  const chosen = state.trains.get(state.chosen);
  entryForm.open(kind, chosen ? { train: nameOf(chosen) } : {});
  entryForm.focus();
}

/** The buttons that correct an entry and take it back. They carry the entry, so they cannot drift from it. */
export function amendButtons({ text, message, undo }, takeBack = "Take back") {
  if (!(state.author && undo)) return null;
  const entry = JSON.stringify({ text, message, undo });
  const button = (action, label) =>
    el(
      "button",
      {
        type: "button",
        class: "link",
        [`data-${action}`]: entry,
        "data-key": entry,
        "aria-label": `${label}: ${text}`,
      },
      label,
    );
  return el("div", { class: "amend" }, button("correct", "Correct"), button("undo", takeBack));
}

/** The report that a train should make next, as of now. */
export function reportButton(train, label) {
  const next = state.author && train.status !== "cancelled" && nextReport(train);
  if (!next) return null;
  const { station } = train.calls[next.call];
  const message = JSON.stringify({
    type: "position",
    train: train.train,
    date: train.date,
    station,
    call: next.call,
    event: next.event,
  });
  const words = label(next.event, station);
  return el(
    "button",
    { type: "button", "data-report": message, "data-key": message, "aria-label": `${train.train} ${words}` },
    words,
  );
}

onClick("report", (message) => entryForm.attempt(() => send(JSON.parse(message))));
onClick("undo", (entry) =>
  entryForm.attempt(async () => {
    const said = await send(undoOf(JSON.parse(entry)));
    entryForm.open();
    return said;
  }),
);
onClick("correct", (json) => {
  const { text } = JSON.parse(json);
  const link = (attributes, label) => el("button", { type: "button", class: "link", ...attributes }, label);
  entryForm.correct(JSON.parse(json), [
    el("span", {}, el("strong", {}, "Correcting: "), text),
    link({ "data-undo": json, "data-key": json }, "Take it back"),
    link({ "data-leave": true }, "Leave it"),
  ]);
});
onClick("leave", () => entryForm.open());

document.addEventListener("keydown", (event) => {
  const isTaken = event.ctrlKey || event.metaKey || event.altKey || event.target.matches("input, select");
  if (isTaken || !state.author || document.querySelector("dialog[open]")) return;
  const kinds = Object.values(KINDS).flatMap(Object.entries);
  const [kind] = kinds.find(([, { key }]) => key === event.key) ?? [];
  if (!kind && event.key !== "e") return;
  event.preventDefault();
  if (kind) startEntry(kind);
  else byId("entry").elements.kind.focus();
});
