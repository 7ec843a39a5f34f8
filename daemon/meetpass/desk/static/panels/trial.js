// The What if panel: try events on a copy of the state, and compare the outcome with the live plan.

import { write } from "../access.js";
import { byId, el, fill, onClick } from "../dom.js";
import { clock } from "../link.js";
import { readTrain } from "../payloads.js";
import { change, state } from "../state.js";
import { duration, hhmm } from "../time.js";
import { KINDS, send } from "./entry.js";
import { command } from "./fields.js";
import { MessageForm } from "./form.js";
import { acceptButton, inPanel, proposalFacts } from "./next.js";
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

export const trialForm = new MessageForm(byId("trial-form"), KINDS, {
  label: "Try on a copy",
  action: "Try",
  send: (message) => tryOut({ messages: adding() ? [...state.trial.messages, message] : [message] }),
});

const adding = () => state.trial?.messages && byId("trial-adding")?.checked;

/** Tries `messages`, or a `proposal`. */
async function tryOut({ messages, proposal }) {
  const line = state.line;
  const outcome = await write("what-if", {
    line: line.id,
    ...(proposal ? { proposal: proposal.id } : { events: messages }),
  });
  change({ trial: { ...outcome, trains: outcome.trains.map(readTrain), messages, proposal, line } });
  return "Nothing was published.";
}

/** A what-if holds the trains of one line, so it is run again when another is chosen. */
export function keepTrialOnLine() {
  if (!state.trial || state.trial.line === state.line) return;
  const tried = state.trial;
  state.trial = null;
  trialForm.attempt(() => tryOut(tried));
}

const isOnOffer = ({ id }) => state.agenda.proposals.some((one) => one.id === id);

export function trialName({ proposal, events }) {
  if (!proposal) return `What if: ${events.join("; ")}`;
  return isOnOffer(proposal) ? "If the proposal is accepted" : "This proposal has been withdrawn";
}

onClick("preview", (id) =>
  inPanel(async () => {
    await tryOut({ proposal: state.agenda.proposals.find((one) => one.id === id) });
    byId("trial").scrollIntoView({ block: "nearest" });
  }),
);
onClick("accept", (id) => {
  change({ tab: "next" });
  inPanel(async () => {
    await send(command("accept", { proposal: id }));
    change({ trial: null });
    return `A proposal was accepted at ${hhmm(clock.now)}. What it entered is under In force.`;
  });
});
onClick("trial", (action) => {
  if (action === "close") return change({ trial: null });
  trialForm.attempt(async () => {
    const said = await send(command("enter", { events: state.trial.messages }));
    change({ trial: null });
    return said;
  });
});

export function showTrial() {
  trialForm.refresh();
  fill(byId("trial-result"), state.trial && outcomeOf(state.trial));
}

function outcomeOf(trial) {
  const { messages, proposal } = trial;
  // A supposed delay or closure is no fact, so only what a dispatcher decides can be made real from here.
  const isDecided = messages?.every(({ type }) => ["command", "cancel", "extra", "platform"].includes(type));
  const warnings = trial.warnings.map((warning) => card(null, warning));
  const adder = el(
    "label",
    { class: "check" },
    el("input", { type: "checkbox", id: "trial-adding" }),
    "Add my next try to this one",
  );
  return [
    el("h2", {}, `Outcome, as of ${hhmm(trial.time)}`),
    (proposal ? [proposal.text] : trial.events).map((text) => el("p", {}, el("strong", {}, text))),
    proposal ? proposalFacts(proposal) : el("p", {}, adder),
    costs(trial),
    el(
      "div",
      { class: "actions" },
      isDecided && state.author && el("button", { type: "button", "data-trial": "give" }, "Give for real"),
      proposal && isOnOffer(proposal) && state.author && acceptButton(proposal.id),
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
