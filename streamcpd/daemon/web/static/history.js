// A rig's history: its noise and hum over time, its channels by runs, and the list of its runs.

import { address, get, keepFresh, post } from "./daemon.js";
import { byId, dotted, fill, html, pill, theirs } from "./dom.js";
import { oneAtATime, tellDone } from "./notices.js";
import { showPicture } from "./pictures.js";
import { stream } from "./tabs.js";
import { brief, capital, counted, dated, dayOf, minutes, runName, spaced, whole } from "./words.js";

const RUNS_IN_A_STEP = 20;
const RUNS_IN_THE_TABLE = 60;
const CHANGES_SHOWN = 3;
const SIGNS =
  "✕ is a fault, a dot says that none was found, and a blank is a run without that channel.";
// What is over is not green: that says that a rig is sound now.
const GRADES = { good: ["✓ Sound", ""], unsure: ["? Unsure", "warn"], bad: ["✕ Faulty", "bad"] };

// What is said once a mark is set, and once it is taken away.
const MARKS = {
  bad: ["is marked as bad, and is no baseline", "is no longer marked as bad"],
  new_normal: ["is the new normal, so earlier runs no longer count", "is no longer the new normal"],
};

let shown = { runs: [], changes: [] };
let nListed = RUNS_IN_A_STEP;

const causeOf = (run, name) => (Object.hasOwn(run.faulty, name) ? run.faulty[name] : null);

function showLevels({ runs, changes }) {
  const measured = runs.filter(run => run.noise != null);
  byId("levels").hidden = !measured.length;
  if (!measured.length) return;
  const latest = changes.slice(-CHANGES_SHOWN).reverse();
  fill(
    byId("changes"),
    ...latest.map(change =>
      html("li", { className: change.is_worse ? "" : "calm" }, capital(change.message)),
    ),
  );
  const nOthers = measured.filter(run => run.unit !== measured.at(-1).unit).length;
  fill(
    byId("other-units"),
    nOthers > 0 && `Not shown: ${counted(nOthers, "run")} in another unit.`,
  );
  const bad = runs.filter(run => run.is_marked_bad).map(run => run.number);
  const at = `${measured.at(-1).number} ${measured.at(-1).noise} ${changes.length} ${bad.slice(-200)}`;
  showPicture(byId("plot"), "plots/levels.svg", {
    stream,
    at,
    utc_offset: -60 * new Date().getTimezoneOffset(),
  });
}

/** For each channel, the runs that had it and the number in which it was faulty; the worst first. */
function tally(runs) {
  const channels = new Map();
  for (const run of runs) {
    for (const name of new Set([...run.channels, ...Object.keys(run.faulty)])) {
      if (!channels.has(name)) channels.set(name, { name, runs: new Set(), nFaulty: 0 });
      channels.get(name).runs.add(run);
      if (causeOf(run, name)) channels.get(name).nFaulty++;
    }
  }
  return [...channels.values()].sort((a, b) => b.nFaulty - a.nFaulty);
}

function cellOf(channel, run) {
  const where = `${channel.name} in ${runName(run.number, run.label)}`;
  const cause = causeOf(run, channel.name);
  if (!cause)
    return channel.runs.has(run)
      ? html("td", { title: `${where}: no fault` }, "·")
      : html("td", {});
  const href = address("list", { stream, run: run.number, kind: "fault" });
  const words = `${where}: ${spaced(cause)}`;
  return html(
    "td",
    { className: "faulty" },
    html("a", { href, title: words, ariaLabel: words }, "✕"),
  );
}

function commonestCause(channel) {
  const counts = new Map();
  for (const run of channel.runs) {
    const cause = causeOf(run, channel.name);
    if (cause) counts.set(cause, (counts.get(cause) ?? 0) + 1);
  }
  return [...counts].sort((a, b) => b[1] - a[1])[0]?.[0];
}

function showTable({ runs }) {
  const all = tally(runs);
  const channels = byId("every-channel").checked ? all : all.filter(channel => channel.nFaulty);
  const columns = runs.slice(-RUNS_IN_THE_TABLE).reverse();
  byId("by-runs").hidden = !all.length;
  const heads = columns.map(run =>
    html(
      "th",
      { title: `${runName(run.number, run.label)}, ${dayOf(run.began)}` },
      String(run.number),
    ),
  );
  const rows = channels.map(channel =>
    html(
      "tr",
      {},
      html("th", { scope: "row" }, theirs(channel.name)),
      html(
        "td",
        { className: "tally" },
        `${whole(channel.nFaulty)} of ${whole(channel.runs.size)}`,
      ),
      html("td", { className: "tally" }, spaced(commonestCause(channel) ?? "")),
      ...columns.map(run => cellOf(channel, run)),
    ),
  );
  const names = ["Channel", "Faulty in", "Mostly"].map(name =>
    html("th", { className: "tally" }, name),
  );
  fill(byId("table"), ...(rows.length ? [html("tr", {}, ...names, ...heads), ...rows] : []));
  fill(
    byId("about-table"),
    rows.length
      ? `The numbered columns are the latest ${counted(columns.length, "run")}, newest first. ${SIGNS}`
      : `No channel was faulty in ${counted(runs.length, "run")}.`,
  );
}

function runRow(run) {
  const [grade, tone] = GRADES[run.grade];
  const facts = dotted(
    dated(run.began).slice(0, -3),
    !run.ended && "not ended",
    run.usable_seconds != null &&
      `${minutes(run.usable_seconds)} of ${minutes(run.recorded_seconds)} min usable`,
    run.noise != null && `noise ${brief(run.noise, 2)} ${run.unit}`,
    run.hum != null && `hum ${brief(run.hum, 2)} ${run.unit}`,
    run.is_baseline && "a baseline",
  );
  const words = html(
    "div",
    { className: "words" },
    html("strong", {}, theirs(capital(runName(run.number, run.label)))),
    " ",
    run.is_marked_bad && pill("marked as bad", "warn"),
    " ",
    run.is_new_normal && pill("new normal", "info"),
    html("p", {}, theirs(run.verdict)),
    html("p", { className: "faint" }, ...facts),
  );
  const actions = html(
    "span",
    { className: "actions" },
    run.report && html("a", { href: address(run.report) }, "Report"),
    html("a", { href: address("list", { stream, run: run.number }) }, "Events"),
    html(
      "button",
      { name: "bad", value: run.number },
      run.is_marked_bad ? "Not bad" : "Mark as bad",
    ),
    html(
      "button",
      { name: "new_normal", value: run.number },
      run.is_new_normal ? "No new normal" : "New normal",
    ),
  );
  return html("li", {}, pill(grade, `kind ${tone}`), words, actions);
}

function showRuns({ runs }) {
  const wanted = byId("search").value.trim().toLowerCase();
  const found = runs.filter(run =>
    `${runName(run.number, run.label)} ${dayOf(run.began)}`.toLowerCase().includes(wanted),
  );
  byId("all-runs").hidden = !runs.length;
  fill(
    byId("count"),
    wanted
      ? `${whole(found.length)} of ${counted(runs.length, "run")}`
      : counted(runs.length, "run"),
  );
  fill(byId("runs"), ...found.slice(-nListed).reverse().map(runRow));
  byId("more").hidden = found.length <= nListed;
}

function show(history) {
  shown = history;
  fill(byId("none"), !history.runs.length && "No run of this rig has been checked yet.");
  fill(byId("advice"), history.advice);
  showLevels(history);
  showTable(history);
  showRuns(history);
}

async function mark(run, name, isSet) {
  if (await post("runs/mark", { stream, run, [name]: isSet })) {
    const [whenSet, whenCleared] = MARKS[name];
    tellDone(`Run ${run} ${isSet ? whenSet : whenCleared}.`, () => mark(run, name, !isSet));
  }
  await refresh();
}

document.title = `History of ${stream} · streamcpd`;
const refresh = keepFresh({ load: () => get("runs", { stream }), show, everyMs: 30_000 });
const toggleMark = oneAtATime(({ target }) => {
  const run = shown.runs.find(each => each.number === Number(target.value));
  const isMarked = target.name === "bad" ? run.is_marked_bad : run.is_new_normal;
  return mark(run.number, target.name, !isMarked);
});

byId("runs").onclick = event => {
  if (event.target.matches("button")) toggleMark(event);
};
byId("search").oninput = () => showRuns(shown);
byId("every-channel").onchange = () => showTable(shown);
byId("more").onclick = () => {
  nListed += RUNS_IN_A_STEP;
  showRuns(shown);
};
