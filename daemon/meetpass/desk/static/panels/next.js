// The To do panel: recovery proposals, and the decisions in force with the soonest first.

import { byId, el, fill, onClick } from "../dom.js";
import { clock } from "../link.js";
import { change, state } from "../state.js";
import { duration, when } from "../time.js";
import { send } from "./entry.js";
import { command } from "./fields.js";
import { attempt } from "./form.js";
import { listing, quiet } from "./words.js";

const SOON_S = 300;
const COUNTED_S = 1800;
const LISTED = 40;

/** Whether the decisions of the whole area are listed, or those of the line on the graph. */
let everywhere = false;
/** The id of the first proposal on show. */
let offered;

function split(decisions) {
  const stations = new Set(state.line.stations.map(({ id }) => id));
  // What was acknowledged here and has changed must be seen, wherever it has moved to.
  const isHere = (one) =>
    stations.has(one.station) || (one.state === "changed" && one.trains.some((key) => state.trains.has(key)));
  return [decisions.filter(isHere), decisions.filter((one) => !isHere(one))];
}

const listed = (decisions) => (everywhere ? decisions : split(decisions)[0]);

/** How much needs seeing to before long, whether any of it is a change or a proposal, and what comes first. */
export function toDo() {
  const { decisions, dropped, proposals } = state.agenda;
  const open = listed([...dropped, ...decisions]).filter((one) => one.state !== "acknowledged");
  const changed = open.filter((one) => one.state === "changed");
  const pressing = open.filter((one) => one.state === "changed" || one.due < clock.now + COUNTED_S);
  const first = changed[0] ?? open[0];
  return {
    count: pressing.length + Math.min(1, proposals.length),
    isUrgent: proposals.length + changed.length > 0,
    headline: proposals.length
      ? "There is a recovery proposal"
      : first
        ? `${first.text}: ${deadline(first.due)}`
        : "Nothing to do",
  };
}

export function showNext() {
  const { decisions, dropped, proposals } = state.agenda;
  // What was said of one proposal must not stand above another.
  if (proposals.length && proposals[0].id !== offered) fill(byId("next-said"));
  offered = proposals[0]?.id;
  const changed = listed(decisions).filter((one, index) => one.state === "changed" && index >= LISTED);
  fill(
    byId("next-lists"),
    proposals.length > 0 && proposalCards(proposals),
    listed(dropped).length > 0 &&
      listing("Withdrawn since you acknowledged", listed(dropped).map(droppedCard)),
    changed.length > 0 && listing("Changed, further ahead", changed.map(decisionCard)),
    listing(
      "Decisions in force",
      listed(decisions).map(decisionCard),
      "Nothing to decide: trains can run in their timetabled order.",
      LISTED,
    ),
    elsewhere(split(decisions)[1]),
    el("p", { id: "quality", class: "quiet" }, quality(state.plan, proposals.length > 0)),
  );
}

function elsewhere(others) {
  if (!others.length) return null;
  const words = everywhere
    ? "Show only this line's"
    : `${others.length} more on other lines, the first ${deadline(others[0].due)}`;
  return el("p", {}, el("button", { type: "button", class: "link", "data-everywhere": true }, words));
}

const deadline = (due) => (due > clock.now ? `by ${when(due, clock.now)}` : "now");

function acknowledgeButton({ id, text }, label) {
  const seen = JSON.stringify({ decision: id, text });
  const attributes = {
    type: "button",
    "data-acknowledge": seen,
    "data-key": seen,
    "aria-label": `${label}: ${text}`,
  };
  return state.author && el("button", attributes, label);
}

function decisionCard(decision) {
  const { id, kind, text, trains, due, until, reason, acknowledged } = decision;
  const isDone = decision.state === "acknowledged";
  const leaves = ["hold", "turn"].includes(kind) && until > due && `Goes on at ${when(until, clock.now)}`;
  return el(
    "li",
    { class: `decision ${decision.state}`, "data-key": id },
    el(
      "div",
      {},
      decision.state === "changed" && el("span", { class: "tag" }, "Changed"),
      el(
        "button",
        {
          type: "button",
          class: "words",
          "data-show": trains[0],
          "data-key": trains[0],
          title: "Show on the graph",
        },
        `${text}: `,
        el("span", { class: due < clock.now + SOON_S ? "due soon" : "due" }, deadline(due)),
      ),
      decision.state === "changed" && el("small", {}, "Was: ", el("s", {}, acknowledged.text)),
      el("small", {}, [leaves, reason].filter(Boolean).join(". ")),
      isDone &&
        el(
          "small",
          { class: "accepted" },
          `✓ ${acknowledged.author ?? "Acknowledged"}, ${when(acknowledged.time, clock.now)}`,
        ),
    ),
    !isDone && acknowledgeButton(decision, "Acknowledge"),
  );
}

function droppedCard(decision) {
  const attributes = { class: "decision changed", "data-key": decision.id };
  return el(
    "li",
    attributes,
    el("div", {}, el("strong", {}, decision.text)),
    acknowledgeButton(decision, "Acknowledge"),
  );
}

function proposalCards([best, ...others]) {
  return [
    el("h2", {}, "Recovery proposal"),
    el("ul", { class: "cards", "aria-label": "Recovery proposal" }, proposalCard(best)),
    others.length > 0 &&
      el(
        "details",
        {},
        el("summary", {}, `${others.length} other ${others.length > 1 ? "ways" : "way"}`),
        el("ul", { class: "cards", "aria-label": "Other proposals" }, others.map(proposalCard)),
      ),
  ];
}

export function proposalFacts({ saves_s, calls, calls_served, max_delay_s, steps }) {
  const figures = [
    calls > 0 && `Serves ${calls_served} of these trains' ${calls} stops`,
    `Longest delay ${duration(max_delay_s)}`,
    `Saves ${duration(saves_s)} of delay, summed over stops`,
  ];
  return [
    el("small", {}, `${figures.filter(Boolean).join(". ")}.`),
    steps.length > 0 &&
      el(
        "details",
        {},
        el("summary", {}, `${steps.length} ${steps.length > 1 ? "steps" : "step"}`),
        el(
          "ol",
          {},
          steps.map((step) => el("li", {}, step)),
        ),
      ),
  ];
}

export const acceptButton = (id) =>
  el("button", { type: "button", class: "primary", "data-accept": id, "data-key": id }, "Accept");

function proposalCard(proposal) {
  const { id, text, due } = proposal;
  const preview = el("button", { type: "button", "data-preview": id, "data-key": id }, "Show graph");
  const byWhen = el("span", { class: due < clock.now + SOON_S ? "due soon" : "due" }, deadline(due));
  return el(
    "li",
    { class: "proposal", "data-key": id },
    el(
      "div",
      {},
      el("strong", {}, text),
      proposalFacts(proposal),
      state.author
        ? el("div", { class: "actions" }, preview, acceptButton(id), byWhen)
        : quiet(["Unlock the desk to accept it ", byWhen]),
    ),
  );
}

/** How far the plan can be from the best, in the objective's own unit and rounded up. */
export function quality({ revision, optimal, bound, measures, objective }, hasProposals = false) {
  if (!revision || (!optimal && bound === null)) return null;
  const gap = optimal ? 0 : measures[objective] - bound;
  const proviso = hasProposals ? ", the proposal aside" : "";
  if (gap <= 0) return `No better plan exists${proviso}.`;
  // That no plan costs less than nothing is not worth saying.
  if (bound <= 0) return null;
  const counted = (count, unit) => `${count} ${unit}${count > 1 ? "s" : ""}`;
  let size = counted(Math.ceil(gap / 60), objective.includes("weighted") ? "weighted minute" : "minute");
  if (objective === "late-trains") size = counted(Math.ceil(gap), "late train");
  if (objective.endsWith("ratio")) size = `${Math.ceil(gap * 100) / 100} in ${objective}`;
  return `This plan is at most ${size} from the best${proviso}.`;
}

export const inPanel = (request) => attempt(byId("next"), byId("next-said"), request);

onClick("everywhere", () => {
  everywhere = !everywhere;
  change({});
});
// Each is a request of its own, so that a list can be acknowledged as fast as it can be clicked.
onClick("acknowledge", (seen) =>
  send(command("acknowledge", JSON.parse(seen))).catch((error) => inPanel(() => Promise.reject(error))),
);
