// The What if panel: try events on a copy of the state, and compare the outcome with the live plan.

import { write } from "../access.js";
import { byId, el, fill, onClick } from "../dom.js";
import { readTrain } from "../payloads.js";
import { change, state } from "../state.js";
import { duration, hhmm } from "../time.js";
import { MessageForm } from "./form.js";
import { CLOSURE, DELAY, ORDERS } from "./kinds.js";
import { send } from "./orders.js";
import { changeWords } from "./plan.js";
import { card, listing, quiet, table, trainLink } from "./words.js";

const count = (value) => String(Math.round(Math.abs(value)));
const minutes = (value) => (Math.abs(value) < 3600 ? duration(value) : `${count(value / 60)} min`);
const ratio = (value) => Math.abs(value).toFixed(2);
const MEASURES = {
  "weighted-stop-delay": ["Weighted stop delay", minutes],
  "total-delay": ["Total delay", minutes],
  "max-delay": ["Longest delay", minutes],
  "late-trains": ["Late trains", count],
};

const KINDS = { delay: DELAY, closure: CLOSURE, ...ORDERS };

export const trialForm = new MessageForm(byId("trial-form"), KINDS, {
  title: "Try it on a copy",
  label: "What if",
  action: "Try",
  send: (message) => tryOut(adding() ? [...state.trial.messages, message] : [message]),
});

const adding = () => state.trial && byId("trial-adding")?.checked;

async function tryOut(messages) {
  const line = state.line;
  const outcome = await write("what-if", { line: line.id, events: messages });
  change({ trial: { ...outcome, trains: outcome.trains.map(readTrain), messages, line } });
  return "Nothing was published.";
}

/** A what-if holds the trains of one line, so it is run again when another is chosen. */
export function keepTrialOnLine() {
  if (!state.trial || state.trial.line === state.line) return;
  const { messages } = state.trial;
  state.trial = null;
  trialForm.attempt(() => tryOut(messages));
}

onClick("trial", (action) => {
  if (action === "close") return change({ trial: null });
  trialForm.attempt(async () => {
    const said = [];
    for (const message of state.trial.messages) said.push(await send(message));
    change({ trial: null });
    return said.join(" ");
  });
});

export function showTrial() {
  trialForm.refresh();
  fill(byId("trial-result"), state.trial && outcomeOf(state.trial));
}

function outcomeOf(trial) {
  // A supposed delay or closure is no fact, so only orders can be made real from here.
  const onlyOrders = trial.messages.every(({ type }) => type === "command");
  const warnings = trial.warnings.map((warning) => card(null, warning));
  return [
    el("h2", {}, `Outcome, as of ${hhmm(trial.time)}`),
    trial.events.map((text) => el("p", {}, el("strong", {}, text))),
    el(
      "p",
      {},
      el(
        "label",
        { class: "check" },
        el("input", { type: "checkbox", id: "trial-adding" }),
        "Add my next try to this one",
      ),
    ),
    costs(trial),
    el(
      "div",
      { class: "actions" },
      onlyOrders && state.token && el("button", { type: "button", "data-trial": "give" }, "Give for real"),
      el("button", { type: "button", "data-trial": "close" }, "Close"),
    ),
    listing(
      "Decisions that would change",
      trial.changes.length ? [card(null, changeWords(trial.changes, 20))] : [],
      "None.",
    ),
    el("h2", {}, "Delay at the last station"),
    trial.moved.length
      ? table(["Train", ">Live", ">What if"], trial.moved.map(movedRow), "Trains affected")
      : quiet("The same for every train."),
    warnings.length > 0 && listing("New warnings", warnings),
  ];
}

function costs({ objective, live, measures }) {
  const row = (name) => {
    const [label, format] = MEASURES[name] ?? [name, name.endsWith("ratio") ? ratio : minutes];
    const difference = measures[name] - live[name];
    const figure = (text, more = "") => el("td", { class: `figure ${more}` }, text);
    return el(
      "tr",
      {},
      el("td", {}, name === objective ? el("strong", {}, label) : label),
      figure(format(live[name])),
      figure(format(measures[name])),
      difference
        ? figure(`${difference > 0 ? "+" : "−"}${format(difference)}`, difference > 0 ? "late" : "accepted")
        : figure("same"),
    );
  };
  return table(
    ["Cost", ">Live", ">What if", ">Change"],
    [...new Set([objective, ...Object.keys(MEASURES)])].map(row),
    "Cost",
  );
}

function movedRow({ key, train, live_s, delay_s }) {
  const figure = (seconds) =>
    el(
      "td",
      { class: "figure" },
      seconds === null ? "no arrival" : seconds > 0 ? `+${duration(seconds)}` : "on time",
    );
  return el("tr", {}, el("td", {}, trainLink({ key, train })), figure(live_s), figure(delay_s));
}
