// The list of all alarms and faults. Its filters and its page are kept in the address.

import { address, get, keepFresh } from "./daemon.js";
import { byId, dotted, fill, html } from "./dom.js";
import { acknowledgeAll, acknowledgeOnClick, countsInWords, eventRow } from "./events.js";
import { oneAtATime, tellFailure } from "./notices.js";
import { capital, whole } from "./words.js";

const fields = byId("filters").elements;
const NAMES = ["stream", "run", "day", "kind", "status", "state"];
const LABELS_MS = 30_000; // between requests for the runs, which may be a long answer

const asked = new URLSearchParams(location.search);
let skip = Math.max(Number.parseInt(asked.get("skip")) || 0, 0);
let pageLength = 0;
let labelled = { stream: "", runs: [], time: 0 }; // the runs of the chosen rig

/** What is in the fields at this moment, which may be newer than the list on the page. */
const typed = () =>
  Object.fromEntries(NAMES.map(name => [name, fields[name].value]).filter(([, value]) => value));

/** Returns the daemon's `filters` for what is typed, or else the `problem` with that. */
function selection() {
  const { run, day, ...filters } = typed();
  if (!fields.day.validity.valid) return { problem: "The day is not complete." };
  if (day) {
    // The day is the browser's, as are the times in the rows.
    const midnight = new Date(`${day}T00:00`);
    filters.since = midnight.getTime() / 1000;
    filters.until = midnight.setDate(midnight.getDate() + 1) / 1000;
  }
  if (!run?.trim()) return { filters };
  if (/^\d{1,15}$/.test(run.trim())) return { filters: { ...filters, run: Number(run) } };
  if (!filters.stream) return { problem: "Choose a rig, to find a run by its label." };
  const runs = labelled.stream === filters.stream ? labelled.runs : [];
  const numbers = runs
    .filter(each => each.label?.toLowerCase() === run.trim().toLowerCase())
    .map(each => each.number);
  if (numbers.length === 1) return { filters: { ...filters, run: numbers[0] } };
  return {
    problem: numbers.length
      ? `Runs ${numbers.join(", ")} have this label. Give a number.`
      : "No run of this rig has this label.",
  };
}

function offerStream(name) {
  if (![...fields.stream.options].some(option => option.value === name))
    fields.stream.add(new Option(name, name));
}

async function loadRuns(stream) {
  const history = stream && (await get("runs", { stream }).catch(() => null));
  labelled = { stream, runs: history?.runs?.filter(run => run.label) ?? [], time: Date.now() };
  fill(
    byId("runs"),
    ...[...labelled.runs].reverse().map(run => new Option(`run ${run.number}`, run.label)),
  );
}

async function load() {
  const areLabelsOld = Date.now() - labelled.time > LABELS_MS;
  if (labelled.stream !== fields.stream.value || areLabelsOld) await loadRuns(fields.stream.value);
  const { filters, problem } = selection();
  return problem ? { problem } : get("list.json", { ...filters, skip });
}

/** Such as "eeg_run-3_alarms.csv". A BIDS file describes one recording, so it is offered only for one. */
function showExports() {
  const { filters: { kind, ...filters } = {}, problem } = selection();
  if (problem) return fill(byId("exports"));
  const { stream, run, status, state } = filters;
  const parts = [
    stream,
    run != null && `run-${run}`,
    fields.day.value,
    status,
    state && `state-${state}`,
  ].filter(Boolean);
  const prefix = parts.map(part => `${part.replace(/[^\p{L}\p{N}-]+/gu, "-")}_`).join("");
  const links = (kind ? [kind] : ["alarm", "fault"]).flatMap(noun => {
    const link = (format, words, download) =>
      html("a", { href: address(`${noun}s`, { ...filters, format }), download }, words);
    return [
      link("csv", `${capital(noun)}s as CSV`, `${prefix}${noun}s.csv`),
      stream &&
        run != null &&
        link("bids", `${capital(noun)}s as BIDS events`, `${prefix}desc-${noun}s_events.tsv`),
    ];
  });
  fill(byId("exports"), ...dotted(...links));
}

function show({ problem, counts = {}, items = [], streams = [], page = 0 }) {
  const sum = key => Object.values(counts).reduce((n, count) => n + count[key], 0);
  if (skip && skip >= sum("all")) return turnTo(0);
  pageLength = page;
  streams.forEach(offerStream);
  const found = capital(
    countsInWords(
      Object.fromEntries(Object.entries(counts).map(([noun, count]) => [noun, count.all])),
    ),
  );
  document.title = `${problem ? "Alarms and faults" : found} · streamcpd`;
  fill(byId("count"), problem ?? found);
  fill(byId("items"), ...items.map(item => eventRow(item, { withStream: true })));
  fill(
    byId("place"),
    items.length > 0 &&
      `${whole(skip + 1)} to ${whole(skip + items.length)} of ${whole(sum("all"))}`,
  );
  fill(byId("acknowledge"), `Acknowledge all ${whole(sum("new"))} new`);
  byId("acknowledge").hidden = !sum("new");
  byId("newer").hidden = byId("older").hidden = sum("all") <= page;
  byId("newer").disabled = !skip;
  byId("older").disabled = skip + page >= sum("all");
  showExports();
}

function remember() {
  const search = new URL(address("list", { ...typed(), skip: skip || null })).search;
  history.replaceState(null, "", location.pathname + search);
  sessionStorage.setItem("list", search);
}

function turnTo(first) {
  skip = first;
  remember();
  showExports();
  return refresh();
}

function filtersInWords() {
  const { stream, run, day, status, state } = typed();
  const parts = [
    run && `of run ${run}`,
    stream ? `on “${stream}”` : "on every rig",
    day && `from ${day}`,
    state && `in state ${state}`,
    status && `with the status “${fields.status.selectedOptions[0].text}”`,
  ];
  return parts.filter(Boolean).join(" ");
}

offerStream(asked.get("stream") ?? "");
for (const name of NAMES) fields[name].value = asked.get(name) ?? "";
remember();

const refresh = keepFresh({ load, show, everyMs: 5000 });
byId("filters").oninput = () => turnTo(0);
byId("filters").onsubmit = event => event.preventDefault();
byId("newer").onclick = () => turnTo(Math.max(skip - pageLength, 0));
byId("older").onclick = () => turnTo(skip + pageLength);
byId("acknowledge").onclick = oneAtATime(() => {
  const { filters, problem } = selection();
  return problem
    ? tellFailure(`Not done. ${problem}`)
    : acknowledgeAll(filters, filtersInWords(), refresh);
});
acknowledgeOnClick(byId("items"), refresh);
