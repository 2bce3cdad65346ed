// What the page says after an action, the questions that it asks before one, and double clicks.

import { html } from "./dom.js";

const SUCCESS_MS = 6000;

// It is fixed to the window, so that it is seen wherever the page is scrolled to.
const area = html("div", { id: "notice", role: "status" });
document.body.append(area);
let fading;

function show(words, tone, ...buttons) {
  const close = html(
    "button",
    { className: "quiet", ariaLabel: "Close", onclick: clearNotice },
    "✕",
  );
  clearTimeout(fading);
  area.replaceChildren(
    html("div", { className: tone }, html("span", {}, words), ...buttons, close),
  );
}

export function clearNotice() {
  area.replaceChildren();
}

/** Says that something failed. It stays until it is closed, or something else is said. */
export function tellFailure(words) {
  show(words, "failure");
}

/** Says what was done. With `undo`, it offers that too, and stays. */
export function tellDone(words, undo) {
  if (undo) {
    show(words, "done", html("button", { className: "undo", onclick: oneAtATime(undo) }, "Undo"));
  } else {
    show(words, "done");
    fading = setTimeout(clearNotice, SUCCESS_MS);
  }
}

function ask(question, yes, field) {
  const cancel = html("button", { type: "button" }, "Cancel");
  const buttons = html(
    "div",
    { className: "actions" },
    html("button", { className: "main", value: "yes" }, yes),
    cancel,
  );
  const form = html("form", { method: "dialog" }, html("p", {}, question), field, buttons);
  const dialog = html("dialog", {}, form);
  cancel.onclick = () => dialog.close();
  document.body.append(dialog);
  dialog.showModal();
  return new Promise(resolve => {
    dialog.onclose = () => {
      dialog.remove();
      resolve(dialog.returnValue === "yes");
    };
  });
}

/** Returns whether the user presses the button that says `yes`. */
export const confirmed = (question, yes) => ask(question, yes);

/** Returns what the user types into a field of this type, or null if they cancel. */
export async function askForText(question, type) {
  const field = html("input", { type, ariaLabel: question, autocomplete: "one-time-code" });
  return (await ask(question, "Go on", field)) ? field.value : null;
}

/** Returns a handler that runs `action`, unless that is still running. */
export function oneAtATime(action) {
  let isRunning = false;
  return async event => {
    event?.preventDefault();
    if (isRunning) return;
    isRunning = true;
    try {
      await action(event);
    } finally {
      isRunning = false;
    }
  };
}

// The second half of a double click would land on whatever the first has put in the button's place.
document.addEventListener(
  "click",
  event => {
    if (event.detail > 1 && event.target.closest("button:not(.repeatable)")) {
      event.preventDefault();
      event.stopPropagation();
    }
  },
  { capture: true },
);
