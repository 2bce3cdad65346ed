// The front page: a row for each rig, the worst first.

import { address, get, keepFresh } from "./daemon.js";
import { byId, dotted, fill, fromTemplate, html, keepRows, pill, theirs } from "./dom.js";
import { needsAttention, showVerdict } from "./verdicts.js";
import {
  breakdown,
  capital,
  clock,
  counted,
  duration,
  minutes,
  presentRunName,
  whole,
} from "./words.js";

const REFUSALS_SHOWN = 5;
const MOST_ROOMY_ROWS = 7; // more are drawn closer, so that they fit one screen

const nNew = stream => stream.unacknowledged_faults + stream.unacknowledged;

/** Among rigs with the same verdict, those with something new come first, unless they are muted. */
function worstFirst(a, b) {
  const calls = stream => Number(nNew(stream) > 0 && !stream.muted_until);
  return (
    a.readiness.rank - b.readiness.rank ||
    calls(b) - calls(a) ||
    a.name.localeCompare(b.name, "en", { numeric: true })
  );
}

function newRow(stream) {
  const row = fromTemplate("rig");
  row.querySelector("a").href = address("rig", { stream: stream.name });
  fill(row.querySelector(".name"), theirs(stream.name));
  return row;
}

function showRow(row, stream, now) {
  const {
    readiness,
    run,
    unacknowledged: newAlarms,
    unacknowledged_faults: newFaults,
    muted_until: muted,
  } = stream;
  const isRecording = run && !run.ended && run.phase === "recording";
  showVerdict(row, row.querySelector(".badge"), readiness.verdict);
  fill(row.querySelector(".reason"), theirs(readiness.reason));
  row.querySelector(".reason").title = readiness.reason;
  fill(
    row.querySelector(".facts"),
    ...dotted(
      readiness.verdict !== "silent" && `for ${duration(now - readiness.since)}`, // its reason says so
      run && !run.ended && theirs(presentRunName(run)),
      isRecording && run.usable_seconds != null && `${minutes(run.usable_seconds)} min usable`,
    ),
  );
  fill(
    row.querySelector(".pills"),
    newFaults > 0 && pill(counted(newFaults, "new fault"), "bad"),
    newAlarms > 0 && pill(counted(newAlarms, "new alarm"), "warn"),
    stream.levels?.worse.length > 0 &&
      pill(`more ${stream.levels.worse.join(" and ")} than it had`, "warn"),
    muted && pill(`muted until ${clock(muted)}`),
  );
}

function showHeadline({ streams, problems }) {
  const troubled = streams.filter(needsAttention).length;
  const ready = streams.filter(stream => stream.readiness.is_ready).length;
  const rigs = counted(streams.length, "rig");
  let words = `${ready} of ${rigs} ready`;
  if (troubled) words = `${troubled} of ${rigs} ${troubled === 1 ? "needs" : "need"} attention`;
  else if (problems.length) words = "The daemon needs attention";
  else if (!streams.length) words = "No rig yet";
  fill(byId("headline"), words);
  document.title = `${words} · streamcpd`;
}

function showRefusals({ rejected, refusals }) {
  const refused = breakdown(rejected);
  byId("refused").hidden = !refused;
  fill(
    byId("refused").querySelector("summary"),
    `Messages were refused that belong to no rig: ${refused}`,
  );
  fill(
    byId("refused").querySelector("ul"),
    ...refusals.slice(-REFUSALS_SHOWN).map(({ stream, input, messages, detail }) => {
      const meantFor = stream ? ` for “${stream}”` : "";
      return html("li", {}, `${whole(messages)}${meantFor} on ${input}: ${detail}`);
    }),
  );
}

function show(status) {
  showHeadline(status);
  fill(byId("problems"), ...status.problems.map(problem => html("li", {}, capital(problem))));
  keepRows(byId("rigs"), [...status.streams].sort(worstFirst), {
    keyOf: stream => stream.name,
    create: newRow,
    update: (row, stream) => showRow(row, stream, status.time),
  });
  byId("rigs").classList.toggle("many", status.streams.length > MOST_ROOMY_ROWS);
  fill(byId("waiting"), !status.streams.length && "Each rig appears here with its first samples.");
  showRefusals(status);
  const inputs = status.inputs.map(({ name, state }) => (state ? `${name} (${state})` : name));
  fill(
    byId("about"),
    ...dotted(
      `Version ${status.version}`,
      `up for ${duration(status.time - status.start_time)}`,
      `samples in on ${inputs.join(", ")}`,
      `alarms out on ${status.publish}`,
    ),
  );
}

function forget() {
  for (const row of byId("rigs").children) showVerdict(row, row.querySelector(".badge"), null);
  fill(byId("headline"), "Nothing is known of the rigs now");
  document.title = "No answer · streamcpd";
}

keepFresh({ load: () => get("status"), show, forget });
