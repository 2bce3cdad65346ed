// A rig's own page: whether it is ready, its channels, its run, and what has happened on it lately.

import { offerChannels } from "./channels.js";
import { offerMuting, offerRuns } from "./controls.js";
import { address, get, keepFresh, Refusal } from "./daemon.js";
import { byId, fill, html, terms, theirs } from "./dom.js";
import { acknowledgeAll, acknowledgeOnClick, eventRow, statusOf } from "./events.js";
import { oneAtATime } from "./notices.js";
import { showPicture } from "./pictures.js";
import { offerStates } from "./states.js";
import { stream } from "./tabs.js";
import { lookOf, showVerdict } from "./verdicts.js";
import { breakdown, capital, counted, duration, minutes, whole } from "./words.js";

const EVENTS_SHOWN = 6;
const PLOT_REST_MS = 4000;

async function load() {
  const [status, map] = await Promise.all([get("status", { stream }), get("channels", { stream })]);
  const rig = status.streams.find(each => each.name === stream);
  if (!rig) throw new Refusal(`there is no stream “${stream}”`);
  return { status, rig, map };
}

function showReadiness({ readiness, run }) {
  showVerdict(byId("readiness"), byId("verdict"), readiness.verdict);
  fill(byId("reason"), theirs(readiness.reason));
  document.title = `${lookOf(readiness.verdict).word}: ${stream} · streamcpd`;
  if (run?.phase !== "recording" || run.usable_seconds == null) return fill(byId("usable"));
  const recorded = `usable of ${minutes(run.recorded_seconds)} ${run.ended ? "in the last run" : "so far"}`;
  fill(byId("usable"), html("strong", {}, `${minutes(run.usable_seconds)} min`), " ", recorded);
}

function showAdvice(status, rig) {
  const losses = status.troubles.filter(
    each => each.stream === stream && each.event === "dropping",
  );
  const advice = [...losses.map(each => each.message), ...rig.advice, rig.states_problem];
  if (rig.suggested_preset) {
    advice.push(
      `Each sample is tested by itself, so every blink or spike may raise an alarm. ` +
        `In the config, give this stream a preset, such as features.preset = "${rig.suggested_preset}".`,
    );
  }
  if (rig.levels?.worse.length)
    advice.push(
      `This rig has more ${rig.levels.worse.join(" and ")} than it used to. See its history.`,
    );
  fill(
    byId("advice"),
    advice
      .filter(words => words && words !== rig.readiness.reason)
      .map(capital)
      .join("\n"),
  );
  fill(byId("problems"), ...status.problems.map(problem => html("li", {}, capital(problem))));
}

/** Lasting faults come first, then whatever is new. What ended in set-up is left to the list. */
function showEvents(rig) {
  const urgency = item => {
    if (item.kind === "fault" && !item.ended) return 2;
    return statusOf(item) === "new" ? 1 : 0;
  };
  const items = [
    ...rig.faults.map(fault => ({ ...fault, kind: "fault" })),
    ...rig.alarms.map(alarm => ({ ...alarm, kind: "alarm" })),
  ].filter(item => urgency(item) || item.phase !== "setup");
  items.sort((a, b) => urgency(b) - urgency(a) || b.time - a.time);
  fill(byId("events"), ...items.slice(0, EVENTS_SHOWN).map(item => eventRow(item)));

  const nNew = rig.unacknowledged + rig.unacknowledged_faults;
  byId("acknowledge").hidden = nNew < 2;
  fill(byId("acknowledge"), `Acknowledge all ${whole(nNew)} new`);
  const all = html(
    "a",
    { href: address("list", { stream }) },
    "All its alarms and faults, with exports",
  );
  fill(byId("more"), items.length ? "" : "Nothing has happened lately, outside set-up. ", all);
  const { suggestion } = rig;
  fill(
    byId("suggestion"),
    suggestion &&
      `By your verdicts, min_effect = ${suggestion.min_effect} would silence ` +
        `${suggestion.silenced} of ${counted(suggestion.false, "false alarm")}, and no real one.`,
  );
}

function showPlots(rig) {
  byId("recent").hidden = !rig.position && !rig.states.length;
  const names = rig.states.map(state => state.state_name ?? "");
  const at = `${rig.position} ${rig.alarms.at(-1)?.id} ${names.join().slice(0, 2000)}`;
  showPicture(byId("heat"), "plots/heat.svg", { stream, at }, PLOT_REST_MS);
  for (const name of ["tests", "scan"]) {
    showPicture(
      byId(name),
      `plots/${name}.svg`,
      { stream, at: rig.history.record.at(-1) },
      PLOT_REST_MS,
    );
  }
}

function showFigures(rig, now) {
  const { counts, settings } = rig;
  fill(
    byId("figures"),
    ...terms([
      ["Channels", rig.width && whole(rig.width)],
      ["Preset", rig.preset ?? "none"],
      ["Settings", `${settings.engine}, hop ${whole(settings.hop)}, arl ${whole(settings.arl)}`],
      ["Records", whole(counts.records)],
      ["In the window", `${whole(rig.window_records)} of ${whole(settings.window)}`],
      [
        "Last sample",
        rig.last_record_time ? `${duration(now - rig.last_record_time)} ago` : "none yet",
      ],
      ["Samples a second", whole(rig.input_samples_per_second)],
      ["Lag", `${rig.lag_seconds.toFixed(1)} s`],
      [
        "Statistic / threshold",
        rig.threshold && `${rig.statistic?.toFixed(1)} / ${rig.threshold.toFixed(1)}`,
      ],
      ["Recall", rig.recall?.toFixed(3)],
      ["Tests skipped", whole(counts.tests_skipped)],
      ["Tests held back", breakdown(rig.suppressed)],
      ["Samples lost", breakdown(rig.dropped) || "0"],
      ["Messages refused", breakdown(rig.rejected)],
      ["Oddities", breakdown(rig.irregularities)],
    ]),
  );
}

/** The large view is kept in the address, so that a screen beside the subject can open with it. */
function setLargeView(isLarge) {
  document.body.classList.toggle("large", isLarge);
  fill(byId("chair"), isLarge ? "Normal view" : "Large view");
  history.replaceState(null, "", address("rig", { stream, view: isLarge ? "large" : null }));
}

const refreshNow = () => refresh();
const channels = offerChannels(stream, refreshNow);
const parts = [
  offerRuns(stream, refreshNow),
  offerMuting(stream, refreshNow),
  offerStates(stream, refreshNow),
];

const refresh = keepFresh({
  load,
  show({ status, rig, map }) {
    showReadiness(rig);
    showAdvice(status, rig);
    channels.show(map, rig.counts.samples);
    for (const show of parts) show(rig, status.time);
    showEvents(rig);
    showPlots(rig);
    showFigures(rig, status.time);
  },
  forget() {
    showVerdict(byId("readiness"), byId("verdict"), null);
    fill(byId("reason"), "Nothing is known of this rig now.");
    document.title = `No answer: ${stream} · streamcpd`;
    channels.forget();
  },
});

acknowledgeOnClick(byId("events"), refresh);
byId("acknowledge").onclick = oneAtATime(() =>
  acknowledgeAll({ stream }, `on “${stream}”`, refresh),
);
byId("chair").onclick = () => setLargeView(!document.body.classList.contains("large"));
setLargeView(new URLSearchParams(location.search).get("view") === "large");
