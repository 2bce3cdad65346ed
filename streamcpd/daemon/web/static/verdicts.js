// How a rig's verdict is shown. Only "ready" is green, and only while the daemon answers.

import { fill, html } from "./dom.js";

// Each has a sign and a word as well as a tone, so that colour is never needed.
const VERDICTS = {
  failing: { word: "Failing", sign: "✕", tone: "bad" },
  silent: { word: "No data", sign: "✕", tone: "bad" },
  faulty: { word: "Faulty", sign: "✕", tone: "bad" },
  behind: { word: "Behind", sign: "!", tone: "warn" },
  setting_up: { word: "Setting up", sign: "…", tone: "info" },
  checking: { word: "Checking", sign: "…", tone: "info" },
  unchecked: { word: "Not checked", sign: "?", tone: "idle" },
  idle: { word: "Idle", sign: "–", tone: "idle" },
  ready: { word: "Ready", sign: "✓", tone: "good" },
};
const UNKNOWN = { word: "Unknown", sign: "?", tone: "idle" };

/** The word, sign and tone of a verdict. Null is that of a rig of which nothing is known now. */
export const lookOf = verdict => VERDICTS[verdict] ?? UNKNOWN;

export const needsAttention = stream =>
  ["bad", "warn"].includes(lookOf(stream.readiness.verdict).tone);

/** Puts the verdict in `badge`, and gives `box`, which holds it, its tone. */
export function showVerdict(box, badge, verdict) {
  const { word, sign, tone } = lookOf(verdict);
  box.dataset.tone = tone;
  fill(badge, html("span", { className: "sign", ariaHidden: "true" }, sign), word);
}
