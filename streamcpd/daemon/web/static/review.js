// The verdict and the note on the page of one alarm or fault.

import { address, get, post } from "./daemon.js";
import { byId, fill, pill } from "./dom.js";
import { Draft } from "./drafts.js";
import { statusPill } from "./events.js";
import { clearNotice, oneAtATime } from "./notices.js";

/** Makes the controls work for the item at `path`, and returns a function that shows that item. */
export function offerReview(path, refresh) {
  let note = null; // known once the item is, since another journal may use the same number

  function showWhetherSaved() {
    if (note?.isUnsaved) fill(byId("saved"), pill("Not saved yet", "warn"));
    else fill(byId("saved"), note?.text && pill("Saved"));
  }

  /** The note goes along with any verdict. Alone, it acknowledges what has no verdict yet. */
  async function send(verdict) {
    const edit = note?.isUnsaved ? { note: note.text, replaces: note.base } : {};
    const reviewed = await post(`${path}/review`, { verdict, ...edit });
    if (reviewed) clearNotice();
    // After a refusal the user has been shown the other note, so a second try may replace it.
    const present = reviewed ?? (await get(`${path}.json`).catch(() => null));
    if (present && "note" in edit) note.rebase(present.review?.note ?? "");
    await refresh();
  }

  /** The daemon drops the note with the verdict, so the note stays here, as not yet saved. */
  async function takeBack() {
    const text = note.text;
    if (await post(`${path}/review`, { verdict: "new" })) {
      await refresh();
      note.put(text);
    }
  }

  byId("noting").onsubmit = oneAtATime(() => note?.isUnsaved && send("acknowledged"));
  for (const button of byId("verdicts").children) {
    button.onclick = oneAtATime(button.value === "new" ? takeBack : () => send(button.value));
  }

  // The way back leads to the list as it was left.
  byId("to-list").href = address("list") + (sessionStorage.getItem("list") ?? "");

  return item => {
    note ??= new Draft(byId("note"), [path, item.time], showWhetherSaved);
    note.follow(item.review?.note ?? "");
    fill(byId("verdict"), statusPill(item));
    for (const button of byId("verdicts").children) {
      if (button.value === "new") button.hidden = !item.review;
      else button.ariaPressed = String(button.value === item.review?.verdict);
    }
  };
}
