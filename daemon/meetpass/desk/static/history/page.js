// The page of past days. The address holds all that is chosen, so a view can be kept or sent as a link.

import { Refusal } from "../api.js";
import { byId, fill, onClick } from "../dom.js";
import { offerLines, rememberedLine } from "../graph/lines.js";
import { useZone } from "../time.js";
import { reportOf } from "./report.js";
import { sheetsOf } from "./sheets.js";

const form = byId("choices");
const fields = form.elements;
const main = document.querySelector("main");
const address = new URLSearchParams(location.search);

let kept = null;
let requests = 0;

/** A national report takes longer than the desk's other requests may. */
async function read(route, query = {}) {
  const response = await fetch(`desk/history/${route}?${new URLSearchParams(query)}`);
  if (response.ok) return response.json();
  const { reason } = await response.json().catch(() => ({}));
  throw new Refusal(response.status, reason ?? `The daemon answered with status ${response.status}.`);
}

const longDate = (date) =>
  new Date(date).toLocaleDateString("en-GB", { dateStyle: "full", timeZone: "UTC" }).replace(",", "");

function chosen() {
  const lastFinished = kept.dates.findLast((date) => date < kept.today);
  return {
    date: address.get("date") ?? lastFinished ?? kept.today,
    view: address.get("view") === "report" ? "report" : "graph",
    paper: address.get("paper") === "A4" ? "A4" : "A3",
    hours: [...fields.hours.options].find(({ value }) => value === address.get("hours"))?.value ?? "",
    punctual_s: address.get("punctual_s") ?? kept.punctual_s,
    presumed: address.get("presumed") ?? String(kept.presumed),
  };
}

function choose(name, value) {
  address.set(name, value);
  history.replaceState(null, "", `?${address}`);
  show();
}

const limitWords = (seconds) =>
  seconds % 60 ? `${Math.floor(seconds / 60)}:${String(seconds % 60).padStart(2, "0")}` : `${seconds / 60}`;

const neighbours = (date) => ({
  earlier: kept.dates.findLast((other) => other < date),
  later: kept.dates.find((other) => other > date),
});

function showChoices({ date, view, paper, hours, punctual_s, presumed }) {
  fill(byId("area"), kept.area);
  document.body.dataset.paper = paper;
  // To set a date while it is being typed would undo the typing.
  if (fields.date.value !== date) fields.date.value = date;
  Object.assign(fields.date, { min: kept.dates[0] ?? date, max: kept.today });
  [fields.paper.value, fields.hours.value, fields.limit.value] = [paper, hours, limitWords(punctual_s)];
  fields.presumed.checked = presumed === "true";
  for (const [id, other] of Object.entries(neighbours(date))) byId(id).disabled = !other;
  for (const button of form.querySelectorAll("[data-view]"))
    button.ariaPressed = String(button.dataset.view === view);
  for (const part of document.querySelectorAll("[data-for]")) part.hidden = part.dataset.for !== view;
}

/** Gives what puts the graph on the page. A line that the day did not have gives way to its first. */
async function graphView({ date, paper, hours }, title) {
  const line = address.get("line") ?? rememberedLine();
  const graph = await read("graph", line ? { date, line } : { date }).catch((error) => {
    if (line && error instanceof Refusal) return read("graph", { date });
    throw error;
  });
  return () => {
    useZone(graph.timezone);
    offerLines(fields.line, graph.lines, graph.id);
    byId("sheets").replaceChildren(...sheetsOf(graph, { paper, hours: Number(hours), title }));
    if (!graph.trains.length) fill(byId("notice"), "No train ran on this line that day.");
  };
}

async function reportView({ date, punctual_s, presumed }, title) {
  const query = { date, punctual_s, presumed };
  const tables = await read("report", query);
  const download = (table) => `desk/history/export?${new URLSearchParams({ ...query, ...table })}`;
  return () => {
    byId("workbook").href = download({});
    const counting = { limit: limitWords(punctual_s), presumed: presumed === "true" };
    byId("report").replaceChildren(...reportOf(tables, { date, title, download, ...counting }));
  };
}

async function show() {
  const request = ++requests;
  main.ariaBusy = "true";
  let draw;
  try {
    kept ??= await read("days");
    const choices = chosen();
    showChoices(choices);
    const title = `${kept.area} · ${longDate(choices.date)}${choices.date === kept.today ? ", so far" : ""}`;
    document.title = `${title} · Meetpass`;
    draw = await (choices.view === "graph" ? graphView : reportView)(choices, title);
  } catch (error) {
    const reason = error instanceof Refusal ? error.message : "the daemon did not answer";
    draw = () => fill(byId("notice"), `This cannot be shown: ${reason}.`);
  }
  if (request !== requests) return;
  for (const id of ["notice", "sheets", "report"]) byId(id).replaceChildren();
  draw();
  main.ariaBusy = "false";
}

form.addEventListener("submit", (event) => event.preventDefault());
form.addEventListener("change", ({ target }) => {
  if (!kept || !target.checkValidity()) return target.name === "limit" && target.reportValidity();
  if (target.name !== "limit")
    return choose(target.name, target.type === "checkbox" ? target.checked : target.value);
  const [minutes, seconds = 0] = target.value.split(":").map(Number);
  choose("punctual_s", 60 * minutes + seconds);
});
for (const id of ["earlier", "later"])
  byId(id).addEventListener("click", () => kept && choose("date", neighbours(chosen().date)[id]));
onClick("view", (view) => choose("view", view));
byId("print").addEventListener("click", () => print());
show();
