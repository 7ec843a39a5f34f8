// The token that lets the page write. It lasts as long as the tab, and is never a cookie, which the browser
// would also send on another site's behalf.

import { get, post, Refusal } from "./api.js";
import { byId, fill } from "./dom.js";
import { pollNow } from "./link.js";
import { change, state } from "./state.js";

const STORED = "meetpass-token";

const LOCKED = {
  closed: "This desk is read-only, because no token is set under [http] in the daemon's configuration.",
  proxy: "This desk is read-only, because the proxy in front of it has not said who you are.",
  token: "This desk is read-only until you unlock it with your token, at the top of the page.",
};

/** Takes up the token of a daemon that is new to the page, and learns whose it is. */
export async function regainAccess({ access, user }) {
  const stored = access === "token" ? sessionStorage.getItem(STORED) : null;
  state.token = access === "visitor" ? (await get("visitor")).token : stored;
  try {
    state.author = state.token ? (await post("unlock", {}, state.token)).author : user;
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    sessionStorage.removeItem(STORED);
    Object.assign(state, { token: null, author: user });
  }
}

export async function write(route, body) {
  try {
    return await post(route, body, state.token);
  } catch (error) {
    if (error instanceof Refusal && error.status === 401 && state.token) {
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
  byId("access").hidden = access !== "token" || Boolean(state.author && !state.token);
  fill(byId("access"), state.token ? "Lock" : "Unlock");
  byId("author").hidden = !state.author;
  fill(byId("author"), state.author);
  for (const note of document.querySelectorAll(".locked")) {
    note.hidden = Boolean(state.author);
    fill(note, LOCKED[access]);
  }
}

function lock() {
  sessionStorage.removeItem(STORED);
  change({ token: null, author: state.status.user });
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
  let author;
  try {
    ({ author } = await post("unlock", {}, token));
  } catch (error) {
    return fill(form.querySelector("output"), error.message);
  }
  sessionStorage.setItem(STORED, token);
  form.reset();
  dialog.close();
  change({ token, author });
});
