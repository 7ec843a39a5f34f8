// A day's report: its headline figures, and the tables that the daemon has worked out.

import { el } from "../dom.js";

const SHOWN_ROWS = 100;
/** These open with the most delay first, so that what is left out of a long table matters least. */
const WORST_FIRST = ["trains", "stations", "delays"];

const LOSSES = { delay_min: "Delay min", primary_min: "Primary", knock_on_min: "Knock-on" };

/** The tables in their order on the page, each with the headings of the columns that are shown. */
const TABLES = {
  causes: [
    "By cause",
    { cause: "Cause", trains: "Trains", ...LOSSES, calls_cancelled: "Calls cancelled" },
    "No train lost time or was cancelled.",
  ],
  categories: [
    "By category",
    {
      category: "Category",
      trains: "Trains",
      cancelled: "Cancelled",
      part_cancelled: "Part cancelled",
      measured: "Measured",
      punctuality_pct: "Punctual %",
      ...LOSSES,
    },
  ],
  trains: [
    "By train",
    {
      train: "Train",
      from: "From",
      to: "To",
      planned_departure: "Due out",
      planned_arrival: "Due in",
      arrival: "Arrived",
      arrival_delay_min: "Min late",
      result: "Result",
      calls_cancelled: "Calls cancelled",
      ...LOSSES,
      main_cause: "Main cause",
    },
    "No train was planned.",
  ],
  stations: [
    "By station",
    {
      name: "Station",
      calls: "Calls",
      calls_cancelled: "Cancelled",
      calls_measured: "Measured",
      call_punctuality_pct: "Punctual %",
      mean_call_delay_min: "Mean min late",
      ...LOSSES,
    },
    "No train called anywhere.",
  ],
  delays: [
    "Each delay",
    {
      time: "From",
      train: "Train",
      station: "Station",
      where: "Where",
      delay_min: "Min",
      type: "Type",
      reason: "Reason",
      cause: "Booked to",
    },
    "No train lost time.",
  ],
  logbook: [
    "Logbook",
    { time: "Time", author: "Author", text: "Entry", result: "Result", reason: "Reason" },
    "Nothing was entered or ordered.",
  ],
};
const TIMES = ["time", "planned_departure", "planned_arrival", "arrival"];
const SHORT = ["train", "from", "to", "station", "where", "type"];

/** `download(query)` gives the address of an export. */
export function reportOf(tables, { date, title, download, limit, presumed }) {
  const rowsOf = ({ columns, rows }) =>
    rows.map((row) => Object.fromEntries(columns.map((column, index) => [column, row[index]])));
  const [day] = rowsOf(tables.summary);
  const names = Object.keys(TABLES).filter((name) => name !== "categories" || tables[name].rows.length > 1);
  const basis = presumed
    ? "Presumed times count as if they had been reported."
    : "Only reported times are measured.";
  return [
    el("h2", {}, title),
    el("p", { class: "quiet" }, `Punctual is at most ${limit} min late. ${basis}`),
    ...(day.remarks ? [el("p", { class: "remarks" }, `${day.remarks}.`)] : []),
    headlines(day),
    el(
      "nav",
      {},
      names.map((name) => el("a", { href: `#${name}` }, TABLES[name][0])),
    ),
    ...names.map((name) => section(name, rowsOf(tables[name]), date, download({ table: name }))),
  ];
}

const number = (value, digits = 0) =>
  value.toLocaleString("en-GB", { minimumFractionDigits: digits, maximumFractionDigits: digits });

const percent = (value) => (value === null ? "–" : `${number(value, 1)}%`);

function headlines(day) {
  const of = (part, whole, what) => `${number(part)} of ${number(whole)} ${what}`;
  const figures = [
    [
      "Punctual at destination",
      percent(day.punctuality_pct),
      of(day.punctual, day.measured, day.presumed ? `trains, ${day.presumed} presumed` : "measured trains"),
    ],
    [
      "Punctual at all stops",
      percent(day.call_punctuality_pct),
      of(day.calls_punctual, day.calls_measured, "measured calls"),
    ],
    ["Punctual and in full", percent(day.in_full_and_punctual_pct), "Cancellations count against it"],
    [
      "Trains",
      number(day.trains),
      `${day.cancelled} cancelled, ${day.part_cancelled} in part, ${day.extra} extra, ` +
        `${day.not_reported} not reported`,
    ],
    ["Calls cancelled", number(day.calls_cancelled), `of ${number(day.calls)} passenger calls`],
    [
      "Delay minutes",
      number(day.delay_min, 1),
      `${number(day.primary_min, 1)} primary, ${number(day.knock_on_min, 1)} knock-on`,
    ],
  ];
  return el(
    "dl",
    { id: "summary" },
    figures.map(([name, value, detail]) =>
      el("div", {}, el("dt", {}, name), el("dd", { class: "figure" }, value), el("dd", {}, detail)),
    ),
  );
}

/** A table that sorts by any heading. A long one is shown in part, until the rest is asked for. */
function section(name, rows, date, csv) {
  const [title, headings, nothing] = TABLES[name];
  const head = el("h3", {}, title, rows.length > 0 && el("a", { href: csv, download: true }, "CSV"));
  if (!rows.length) return el("section", { id: name }, head, el("p", { class: "quiet" }, nothing));
  const columns = Object.keys(headings);
  const kinds = columns.map((column) => rows.some((row) => typeof row[column] === "number") && "number");
  const body = el("tbody");
  const more = el("button", { type: "button" }, `Show all ${number(rows.length)}`);
  const rest = el("p", { class: "rest" }, `The first ${SHOWN_ROWS} rows. `, more);
  let shown = name === "logbook" ? rows.length : SHOWN_ROWS;
  const draw = () => {
    const line = (row) => columns.map((column, index) => cell(row, column, kinds[index], date));
    body.replaceChildren(...rows.slice(0, shown).map((row) => el("tr", {}, line(row))));
    rest.hidden = shown >= rows.length;
  };
  const heads = columns.map((column, index) => {
    const button = el("button", { type: "button" }, headings[column]);
    const heading = el("th", { scope: "col", class: kinds[index] }, button);
    button.addEventListener("click", () => {
      const descending = heading.ariaSort ? heading.ariaSort === "ascending" : kinds[index] === "number";
      for (const other of heads) other.ariaSort = null;
      heading.ariaSort = descending ? "descending" : "ascending";
      rows.sort((one, other) => compare(one[column], other[column], descending));
      draw();
    });
    return heading;
  });
  more.addEventListener("click", () => {
    shown = rows.length;
    draw();
  });
  if (WORST_FIRST.includes(name) && rows.length > SHOWN_ROWS)
    heads[columns.indexOf("delay_min")].firstChild.click();
  else draw();
  const table = el("table", {}, el("thead", {}, el("tr", {}, heads)), body);
  return el("section", { id: name }, head, el("div", { class: "scroller" }, table), rest);
}

const collator = new Intl.Collator("en", { numeric: true });

/** Empty cells come last either way. */
function compare(one, other, descending) {
  if (one === null || other === null) return (one === null) - (other === null);
  return (descending ? -1 : 1) * (typeof one === "number" ? one - other : collator.compare(one, other));
}

function cell(row, column, kind, date) {
  const value = row[column];
  if (column === "author") return el("td", {}, value ?? el("span", { class: "quiet" }, row.source));
  if (value === null) return el("td");
  if (TIMES.includes(column)) {
    const days = Math.round((Date.parse(value.slice(0, 10)) - Date.parse(date)) / 86400000);
    const remarks = [
      days !== 0 && (days === 1 ? "next day" : value.slice(0, 10)),
      row[`${column}_basis`] === "presumed" && "presumed",
    ].filter(Boolean);
    const remark = remarks.length > 0 && el("span", { class: "quiet" }, ` ${remarks.join(", ")}`);
    return el("td", { class: "time", title: value }, value.slice(11, 16), remark);
  }
  if (kind === "number") {
    const text = number(value, /_(min|pct)$/.test(column) ? 1 : 0);
    return el("td", { class: value === 0 && !column.endsWith("_pct") ? "number nil" : "number" }, text);
  }
  const marks = { "data-result": column === "result" && value, class: SHORT.includes(column) && "short" };
  return el("td", marks, value);
}
