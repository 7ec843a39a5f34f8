// The token that lets the page write. It lasts as long as the tab, and is never a cookie, which the browser
// would also send on another site's behalf.

import { get, post, Refusal } from "./api.js";
import { byId, fill } from "./dom.js";
import { pollNow } from "./link.js";
import { change, state } from "./state.js";

const STORED = "meetpass-token";

const LOCKED = {
  closed: "This desk is read-only, because no token is set under [http] in the daemon's configuration.",
  token: "This desk is read-only until you unlock it with the token, at the top of the page.",
};

/** Takes up the token of a daemon that is new to the page. */
export async function regainAccess(access) {
  if (access === "visitor") state.token = (await get("visitor")).token;
  else state.token = access === "token" ? sessionStorage.getItem(STORED) : null;
}

export async function write(route, body) {
  try {
    return await post(route, body, state.token);
  } catch (error) {
    if (error instanceof Refusal && error.status === 401) {
      lock();
      ask("That was not done: the daemon no longer accepts the token.");
    }
    throw error;
  } finally {
    pollNow();
  }
}

export function showAccess() {
  const { access } = state.status;
  byId("access").hidden = access !== "token";
  fill(byId("access"), state.token ? "Lock" : "Unlock");
  for (const note of document.querySelectorAll(".locked")) {
    note.hidden = Boolean(state.token);
    fill(note, LOCKED[access]);
  }
}

function lock() {
  sessionStorage.removeItem(STORED);
  change({ token: null });
}

const dialog = byId("unlock");
const form = dialog.querySelector("form");

function ask(remark) {
  form.reset();
  fill(form.querySelector("output"), remark);
  dialog.showModal();
}

byId("access").addEventListener("click", () => (state.token ? lock() : ask("")));
form.elements.cancel.addEventListener("click", () => dialog.close());
form.addEventListener("submit", async (event) => {
  event.preventDefault();
  const token = form.elements.token.value.trim();
  try {
    await post("unlock", {}, token);
  } catch (error) {
    return fill(form.querySelector("output"), error.message);
  }
  sessionStorage.setItem(STORED, token);
  form.reset();
  dialog.close();
  change({ token });
});
