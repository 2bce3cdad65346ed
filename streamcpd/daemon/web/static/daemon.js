// Asking the daemon, and knowing whether it still answers.

import { byId, fill } from "./dom.js";
import { askForText, tellFailure } from "./notices.js";
import { dated } from "./words.js";

const ROOT = new URL("..", import.meta.url); // a proxy may serve the daemon under a folder
const PATIENCE_MS = 4000;

let lastAnswer = null; // its time in seconds
let whenSilent = () => {};

/** The address of a route. Parameters that are null, undefined or empty are left out. */
export function address(path, parameters = {}) {
  const url = new URL(path, ROOT);
  for (const [name, value] of Object.entries(parameters)) {
    if (value != null && value !== "") url.searchParams.set(name, value);
  }
  return url.href;
}

/** The daemon answered, but refused. The message is its own. */
export class Refusal extends Error {}

class Silence extends Error {}

/** Returns a route's JSON. Throws a Refusal, or a Silence if there is no answer in time. */
export async function get(path, parameters) {
  let response, text;
  try {
    response = await fetch(address(path, parameters), { signal: AbortSignal.timeout(PATIENCE_MS) });
    text = await response.text();
  } catch {
    throw new Silence();
  }
  if (response.status >= 500) throw new Silence(); // which is also a proxy's way to say so
  if (!response.ok) throw new Refusal(text.trim());
  return JSON.parse(text);
}

/** Returns the answer to a write. A failure is told to the user, and gives null. */
export async function post(path, body) {
  let response = await send(path, body);
  if (response?.status === 401) {
    const token = await askForText("This needs the daemon's http_token.", "password");
    if (token) {
      // A header cannot hold other characters, and every later write would fail without asking again.
      sessionStorage.setItem("token", token.trim().replace(/[^ -~]/g, "?"));
      response = await send(path, body);
    }
  }
  if (response?.ok) return response.json();
  const reason = response ? await response.text() : "the daemon does not answer";
  tellFailure(`Not done: ${reason.trim()}`);
  return null;
}

function send(path, body) {
  const headers = { "Content-Type": "application/json" };
  const token = sessionStorage.getItem("token");
  if (token) headers.Authorization = `Bearer ${token}`;
  return fetch(address(path), { method: "POST", body: JSON.stringify(body), headers }).catch(
    () => null,
  );
}

/**
 * Keeps a page fresh, and returns a function that refreshes it at once.
 *
 * `load` asks the daemon, and `show` is given what it returns, unless a later request has begun.
 * `forget` is called whenever the page is no longer known to be true.
 */
export function keepFresh({ load, show, forget = () => {}, everyMs = 1000 }) {
  let turn = 0;
  let timer;
  whenSilent = forget;

  async function refresh() {
    const mine = ++turn;
    clearTimeout(timer);
    try {
      const loaded = await load();
      if (mine !== turn) return;
      lastAnswer = Date.now() / 1000;
      showOutage("");
      show(loaded);
    } catch (error) {
      if (mine === turn) showOutage(explain(error));
    } finally {
      if (mine === turn) timer = setTimeout(refresh, everyMs);
    }
  }

  // A hidden tab's timers are slowed, and a sleeping computer's stop.
  document.addEventListener("visibilitychange", () => {
    if (document.hidden) return;
    if (Date.now() - 1000 * lastAnswer > everyMs + PATIENCE_MS) forget();
    refresh();
  });
  refresh();
  return refresh;
}

function explain(error) {
  if (error instanceof Refusal) return `The daemon says: ${error.message}`;
  if (!(error instanceof Silence)) {
    console.error(error);
    return "This page has failed, and may be out of date. Load it again.";
  }
  if (lastAnswer === null) return "The daemon does not answer.";
  return `The daemon does not answer. What is shown is from ${dated(lastAnswer)}.`;
}

function showOutage(words) {
  fill(byId("outage"), words);
  document.body.classList.toggle("outdated", Boolean(words));
  if (words) whenSilent();
}
