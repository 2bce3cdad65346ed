// The page of one alarm.

import { address, get, keepFresh } from "./daemon.js";
import { byId, dotted, fill, html, terms, theirs } from "./dom.js";
import { placeOf, statePill, statusOf } from "./events.js";
import { showPicture } from "./pictures.js";
import { offerReview } from "./review.js";
import { brief, dated, spaced, whole } from "./words.js";

const EVIDENCE_FROM = {
  level: "the level of channels",
  spread: "the spread of channels",
  flat: "channels that stand still",
  dynamics: "what the past predicts",
  bridged: "channels that carry the same signal",
  drift: "steady drift",
  distribution: "which records resemble which",
};

const path = `alarms/${location.pathname.split("/").at(-1)}`;

function delayOf(alarm) {
  const records = alarm.detected_at - alarm.index;
  return alarm.record_seconds
    ? `${(records * alarm.record_seconds).toFixed(1)} s`
    : `${whole(records)} records`;
}

function showHeading(alarm) {
  document.title = `Alarm ${alarm.id} on ${alarm.stream} · streamcpd`;
  byId("heading").dataset.tone = statusOf(alarm) === "new" ? "warn" : "idle";
  fill(byId("kind"), `Alarm ${alarm.id} `, statePill(alarm));
  fill(byId("summary"), theirs(alarm.summary));
  fill(
    byId("about"),
    ...dotted(
      html("a", { href: address("rig", { stream: alarm.stream }) }, theirs(alarm.stream)),
      placeOf({ ...alarm, kind: "alarm" }),
      `raised ${dated(alarm.time)}, ${delayOf(alarm)} after the change`,
      `effect ${alarm.effect.toFixed(2)} of 1`,
    ),
  );
  const fault = address(`faults/${alarm.fault_id}`);
  fill(
    byId("cause"),
    alarm.cause && html("a", { href: fault }, `A fault explains it: ${spaced(alarm.cause)}`),
  );
  fill(byId("advice"), alarm.dependence.advice);
}

function changeRow(name, change) {
  const sign = change.shift > 0 ? "+" : "";
  const sizes = `level ${sign}${brief(change.shift, 2)} standard deviations, spread × ${brief(change.spread_ratio, 2)}`;
  const words = change.direction === "flat" ? "flat" : `${change.direction}; ${sizes}`;
  return html("li", {}, html("span", {}, html("strong", {}, theirs(name)), `: ${words}`));
}

function showRecords(alarm) {
  byId("evidence").hidden = !alarm.extract;
  fill(
    byId("absent"),
    !alarm.extract && "The records of this alarm are not kept; see retention.extracts.",
  );
  if (!alarm.extract) return;
  const changed = alarm.extract.channels.slice(0, alarm.channel_changes.length);
  fill(
    byId("changes"),
    ...changed.map(({ name }, place) => changeRow(name, alarm.channel_changes[place])),
  );
  const source = EVIDENCE_FROM[alarm.seen] ?? "the records";
  fill(
    byId("explanation"),
    `The evidence for a change at each time, from ${source}. Above the threshold it raises an alarm.`,
  );
  showPicture(byId("traces"), `${path}/channels.svg`);
  showPicture(byId("scan"), `${path}/scan.svg`);
}

function showDetails(alarm) {
  const hasGraphTest = alarm.graph_p_value != null;
  fill(
    byId("details"),
    ...terms([
      ["Record", `${whole(alarm.index)} (${alarm.index_range.map(whole).join(" to ")})`],
      ["The rig's sample", whole(alarm.sample)],
      ["Size", alarm.size?.fold && `${alarm.size.text}; fold ${brief(alarm.size.fold)}`],
      ["Seen", alarm.seen],
      ["Kind", spaced(alarm.kind)],
      ["Statistic / threshold", `${alarm.statistic.toFixed(1)} / ${alarm.threshold.toFixed(1)}`],
      ["p", alarm.p_value.toExponential(1)],
      ["Raised by", alarm.test && spaced(alarm.test)],
      [
        "The graph test here",
        hasGraphTest &&
          `${alarm.graph_statistic.toFixed(1)}, p = ${alarm.graph_p_value.toExponential(1)}`,
      ],
      ["Channels", (alarm.channel_names ?? alarm.channel_numbers).join(", ")],
    ]),
  );
}

const showReview = offerReview(path, () => refresh());
const refresh = keepFresh({
  load: () => get(`${path}.json`),
  show(alarm) {
    showHeading(alarm);
    showReview(alarm);
    showRecords(alarm);
    showDetails(alarm);
  },
  everyMs: 2000,
});
