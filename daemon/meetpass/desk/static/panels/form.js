// A form for one or several kinds of message. Its lists follow the live plan.

import { el, fill, offer } from "../dom.js";
import { state } from "../state.js";
import { sentence } from "./words.js";

export class MessageForm {
  #form;
  #kinds;
  #kind = el("select", { name: "kind" });
  #fields = el("div", { class: "fields" });
  #output = el("output");
  #actions;
  #label;
  #edited = new Set();

  /** `send(message)` gives what to say when all went well, and throws the reason when not. */
  constructor(form, kinds, { title, label, action, send }) {
    this.#form = form;
    this.#kinds = kinds;
    this.#label = label;
    this.#actions = el("div", { class: "actions" }, el("button", { class: "primary" }, action));
    offer(
      this.#kind,
      Object.entries(kinds).map(([name, kind]) => [name, kind.label]),
    );
    form.append(el("h2", {}, title), this.#fields, this.#output);
    form.addEventListener("input", ({ target }) => this.#onInput(target));
    form.addEventListener("submit", (event) => {
      event.preventDefault();
      this.attempt(() => send(this.#message()));
    });
    this.#build();
  }

  /** Runs one request at a time, so that a double click gives one order, and shows how it went. */
  async attempt(request) {
    if (this.#form.ariaBusy === "true") return;
    this.#form.ariaBusy = "true";
    fill(this.#output);
    try {
      fill(this.#output, el("span", { class: "accepted" }, await request()));
    } catch (error) {
      fill(
        this.#output,
        el(
          "span",
          { class: "refused" },
          error.status ? `Refused: ${error.message}` : sentence(error.message),
        ),
      );
    }
    this.#form.ariaBusy = "false";
  }

  refresh(changed = null) {
    this.#form.hidden = !state.token;
    if (!state.token) return;
    const values = {};
    for (const { name, choices, suggest } of this.#spec.fields) {
      const control = this.#form.elements[name];
      // What has the focus is left alone, so that a list does not shift while it is open.
      const inUse = !changed && control === document.activeElement && control.value;
      if (choices && !inUse) offer(control, choices(values));
      if (suggest && !inUse && !this.#edited.has(name)) control.value = suggest(values);
      values[name] = control.value;
    }
  }

  /** Makes the form one about this train, and moves to it. */
  about(key) {
    if (!this.#form.elements.train) {
      this.#kind.selectedIndex = 0;
      this.#build();
    }
    this.refresh(true);
    this.#form.elements.train.value = key;
    this.#onInput(this.#form.elements.train);
    this.#form.querySelector("select").focus();
  }

  get #spec() {
    return this.#kinds[this.#kind.value];
  }

  #build() {
    const chooser =
      this.#kind.length > 1 &&
      (this.#kind.parentElement ?? el("label", { class: "whole" }, this.#label, this.#kind));
    for (const child of [...this.#fields.children]) if (child !== chooser) child.remove();
    if (chooser && !chooser.isConnected) this.#fields.append(chooser);
    for (const { name, label, input, whole } of this.#spec.fields) {
      const control = el(input ? "input" : "select", { name, required: true, autocomplete: "off", ...input });
      this.#fields.append(el("label", { class: whole && "whole" }, label, control));
    }
    this.#fields.append(this.#actions);
    this.#edited.clear();
  }

  #onInput(control) {
    if (control === this.#kind) this.#build();
    if (control.name === "train" || control.name === "call") {
      for (const { name, suggest } of this.#spec.fields) if (suggest) this.#edited.delete(name);
    }
    if (control.name === "train" && this.#form.elements.call) this.#form.elements.call.replaceChildren();
    this.#edited.add(control.name);
    fill(this.#output);
    this.refresh(control);
  }

  #message() {
    const values = Object.fromEntries(new FormData(this.#form));
    if ([values.train, values.other].some((key) => key && !state.trains.has(key))) {
      throw new Error("That train is no longer in the plan.");
    }
    return this.#spec.message(values);
  }
}
