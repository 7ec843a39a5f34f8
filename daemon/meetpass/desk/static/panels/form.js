// A form for several kinds of message. Its lists and suggestions follow the live plan.

import { el, fill, offer } from "../dom.js";
import { state } from "../state.js";
import { lookUp, runNamed } from "./runs.js";
import { sentence } from "./words.js";

const LOOK_UP_MS = 300;

/** Runs one request at a time, so that a double click gives one order, and says in `output` how it went. */
export async function attempt(holder, output, request) {
  if (holder.ariaBusy === "true") return;
  holder.ariaBusy = "true";
  fill(output);
  try {
    fill(output, el("span", { class: "accepted" }, await request()));
  } catch (error) {
    const said = error.status ? `Refused: ${error.message}` : sentence(error.message);
    fill(output, el("span", { class: "refused" }, said));
  }
  holder.ariaBusy = "false";
}

export class MessageForm {
  #form;
  #kinds;
  #kind = el("select", { name: "kind" });
  #fields = el("div", { class: "fields" });
  #note = el("p", { class: "note", hidden: true });
  #output = el("output");
  #actions;
  /** The fields that a person has set, which suggestions then leave alone. */
  #edited = new Set();
  /** The entry that is being corrected, with its `message`. */
  #corrected = null;
  #lookingUp = null;

  /**
   * `groups` holds the kinds under their headings. `send(message, corrected)` gives what to say when all went
   * well, and throws the reason when not.
   */
  constructor(form, groups, { label, action, send, keys = false }) {
    this.#form = form;
    this.#kinds = Object.assign({}, ...Object.values(groups));
    this.#actions = el("div", { class: "actions" }, el("button", { class: "primary" }, action));
    const option = ([value, kind]) =>
      el("option", { value }, kind.label, keys && kind.key && ` (${kind.key})`);
    for (const [heading, kinds] of Object.entries(groups)) {
      this.#kind.append(el("optgroup", { label: heading }, Object.entries(kinds).map(option)));
    }
    this.#fields.append(el("label", { class: "kind" }, label, this.#kind));
    form.append(this.#note, this.#fields);
    // The browser would refuse a list that is still empty because its train has yet to be looked up.
    form.noValidate = true;
    form.addEventListener("input", ({ target }) => this.#onInput(target));
    form.addEventListener("keydown", (event) => this.#onKey(event));
    form.addEventListener("submit", (event) => {
      event.preventDefault();
      this.attempt(async () => send(await this.#message(), this.#corrected));
    });
    this.#build();
  }

  attempt(request) {
    return attempt(this.#form, this.#output, request);
  }

  refresh(changed = null) {
    this.#form.hidden = !state.author;
    if (!state.author) return;
    const values = {};
    for (const { name, choices, hints, suggest } of this.#spec.fields) {
      const control = this.#form.elements[name];
      // What has the focus is left alone, so that a list does not shift while it is open.
      const inUse = !changed && control === document.activeElement && control.value;
      if (choices && !inUse) this.#offer(control, choices(values));
      if (hints && !inUse) offer(control.list, hints(values));
      if (suggest && !inUse && !this.#edited.has(name)) control.value = suggest(values) ?? "";
      values[name] = control.value;
    }
  }

  /** Turns to a kind, by default the present one, with some of its values given. */
  open(kind = this.#kind.value, values = {}) {
    this.#kind.value = kind;
    this.#build();
    this.#set(values);
    fill(this.#output);
  }

  /** Moves to the first field that needs typing, or to a given one. */
  focus(name = null) {
    const controls = this.#spec.fields.map((field) => this.#form.elements[field.name]);
    const first = controls.find((one) => (name ? one.name === name : !(one.list && one.value)));
    const control = first ?? this.#actions.firstChild;
    control.focus();
    control.select?.();
  }

  /** Fills the form in from an entry that stands. `note` is shown above it until the form is opened anew. */
  async correct(entry, note) {
    const [name, kind] = Object.entries(this.#kinds).find(([, one]) => one.is(entry.message));
    const trains = () =>
      kind.fields.filter(({ isTrain }) => isTrain).map((field) => kind.values(entry.message)[field.name]);
    await Promise.allSettled(trains().map(lookUp));
    this.open(name, kind.values(entry.message));
    this.#corrected = entry;
    fill(this.#note, note);
    this.#note.hidden = false;
    this.focus(kind.fields.some((field) => field.name === "time") ? "time" : null);
  }

  get kind() {
    return this.#kind.value;
  }

  get #spec() {
    return this.#kinds[this.#kind.value];
  }

  #build() {
    for (const child of [...this.#fields.children].slice(1)) child.remove();
    for (const { name, label, input, size, optional, hints } of this.#spec.fields) {
      const list = hints && `${this.#form.id}-${name}`;
      const attributes = { name, required: !optional, autocomplete: "off", list, ...input };
      const control = el(input ? "input" : "select", attributes);
      this.#fields.append(
        el("label", { class: size }, label, control, hints && el("datalist", { id: list })),
      );
    }
    this.#fields.append(this.#actions, this.#output);
    this.#edited.clear();
    this.#corrected = null;
    this.#note.hidden = true;
  }

  /** A value is text, or for a list that may lack it, [value, label]. */
  #set(values) {
    for (const { name } of this.#spec.fields) {
      if (values[name] === undefined) continue;
      this.refresh(true);
      const [control, [value, label]] = [this.#form.elements[name], [values[name]].flat()];
      if (label) control.given = [value, label];
      if (label) this.refresh(true);
      control.value = value;
      this.#edited.add(name);
    }
    this.refresh(true);
  }

  #offer(control, choices) {
    const isMissing = control.given && !choices.some(([value]) => value === control.given[0]);
    offer(control, isMissing ? [control.given, ...choices] : choices);
  }

  #onInput(control) {
    fill(this.#output);
    if (control === this.#kind) {
      const [train, corrected] = [this.#form.elements.train?.value, this.#corrected];
      this.open(control.value, { train });
      // A report of the wrong kind is corrected by one of another.
      this.#corrected = corrected;
      this.#note.hidden = !corrected;
      return;
    }
    const fields = this.#spec.fields;
    const index = fields.findIndex(({ name }) => name === control.name);
    for (const { name, choices, suggest } of control.name === "train" ? fields.slice(index + 1) : []) {
      // Another train has other calls. In a correction, the rest of what was entered is still meant.
      if (choices) this.#form.elements[name].replaceChildren();
      if (choices || (suggest && !this.#corrected)) this.#edited.delete(name);
    }
    this.#edited.add(control.name);
    this.refresh(control);
    if (fields[index].isTrain && control.value.trim() && !runNamed(control.value)) {
      clearTimeout(this.#lookingUp);
      const lookUpLater = () =>
        lookUp(control.value).then(
          () => this.refresh(control),
          () => {},
        );
      this.#lookingUp = setTimeout(lookUpLater, LOOK_UP_MS);
    }
  }

  #onKey(event) {
    if (event.key === "Escape") {
      if (this.#corrected) this.open();
      document.activeElement.blur();
    } else if (event.key === "Enter" && event.target.matches("select")) {
      event.preventDefault();
      if (event.target === this.#kind) this.focus();
      else this.#form.requestSubmit();
    }
  }

  async #message() {
    for (const { name } of this.#spec.fields.filter(({ isTrain }) => isTrain)) {
      const typed = this.#form.elements[name].value;
      if (typed.trim()) await lookUp(typed);
    }
    this.refresh(true);
    for (const { name, label } of this.#spec.fields) {
      const control = this.#form.elements[name];
      if (control.validity.valid && (!control.required || control.value.trim())) continue;
      control.focus();
      const isEmptyList = control.options?.length === 0;
      throw new Error(
        `${label}: ${isEmptyList ? "there is nothing to choose." : control.validationMessage || "fill it in."}`,
      );
    }
    return this.#spec.message(Object.fromEntries(new FormData(this.#form)), this.#corrected?.message);
  }
}
