// What the desk knows, and how it learns more. The panels only read it.

import { get, Refusal } from "./api.js";
import { openingLine } from "./graph/lines.js";
import { indexLine } from "./graph/paths.js";
import { readTrain } from "./payloads.js";

export const state = {
  status: null,
  railway: null,
  line: null,
  /** The plan's figures, orders, closures and warnings. */
  plan: null,
  /** What the daemon's status called the plan before it was fetched. */
  planStamp: null,
  /** The trains of the chosen line, by key. */
  trains: new Map(),
  /** The decisions in force, those withdrawn since they were acknowledged, and the proposals. */
  agenda: { decisions: [], dropped: [], proposals: [] },
  log: { revisions: [], entries: [], refused: [] },
  /** The panel on show. */
  tab: "next",
  /** The key of the chosen train. */
  chosen: null,
  trial: null,
  token: null,
  /** The name under which the page may write, if it may. */
  author: null,
};

const listeners = [];

export const onChange = (listener) => listeners.push(listener);

export function change(fields) {
  Object.assign(state, fields);
  for (const listener of listeners) listener();
}

let logCount = 100;

export async function showMoreOfLog() {
  logCount *= 3;
  change({ log: await get("log", { count: logCount }) });
}

/** Fetches whatever the daemon's status says is new. */
export async function update(status, before) {
  const news = { status };
  if (!before || status.log !== before.log) news.log = await get("log", { count: logCount });
  if (news.log || status.revision !== before.revision) news.agenda = await get("decisions");
  if (!before) {
    const railway = await get("railway");
    const wanted = state.line?.id ?? new URLSearchParams(location.search).get("line");
    const line = indexLine(openingLine(railway.lines, wanted));
    railway.stations = new Map(railway.stations.map((station) => [station.id, station]));
    return change({
      ...news,
      railway,
      line,
      trial: null,
      planStamp: status.plan,
      ...(await planOf(line, null)),
    });
  }
  if (status.plan !== state.planStamp) {
    const line = state.line;
    const fetched = await planOf(line, state.plan.revision);
    if (line === state.line) Object.assign(news, fetched, { planStamp: status.plan });
  }
  change(news);
}

let lineRequests = 0;

export async function chooseLine(id) {
  if (id === state.line.id) return;
  const request = ++lineRequests;
  const line = indexLine(state.railway.lines.find((one) => one.id === id));
  const fetched = await planOf(line, null);
  if (request !== lineRequests) return;
  history.replaceState(null, "", `?${new URLSearchParams({ line: id })}`);
  change({ line, planStamp: null, ...fetched });
}

/** The daemon sends only the trains that changed after the revision `since`. */
async function planOf(line, since) {
  const known = since === null ? new Map() : state.trains;
  const { trains, keys, ...plan } = await get("plan", {
    line: line.id,
    ...(since === null ? {} : { since }),
  });
  const fresh = new Map(trains.map(readTrain).map((train) => [train.key, train]));
  return { plan, trains: new Map(keys.map((key) => [key, fresh.get(key) ?? known.get(key)])) };
}

/** Chooses a train by its name or key, on another line if need be. Gives the reason where it cannot. */
export async function findTrain(query) {
  try {
    const found = await get("find", { ...query, line: state.line.id });
    await chooseLine(found.line);
    change({ chosen: found.key });
    return null;
  } catch (error) {
    return error instanceof Refusal ? error.message : "The daemon did not answer.";
  }
}

export const stationName = (id) => state.railway.stations.get(id)?.name ?? id;
