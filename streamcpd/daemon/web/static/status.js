import {
  byId, counted, dated, duration, faultTimes, fill, get, html, isNew, post, runName, statePill, statusOf, terms, traceOf, whole, words,
} from "./common.js";
import { drawHeatMap, drawStatistic } from "./plots.js";
import { showStates } from "./states.js";

const ALARMS_SHOWN = 5, FAULTS_SHOWN = 8, REFUSALS_SHOWN = 5;
const cards = new Map();
let shown;  // the status on the page

const total = counts => Object.values(counts).reduce((sum, n) => sum + n, 0);
const breakdown = counts => Object.entries(counts)
  .filter(([, n]) => n).map(([name, n]) => `${words(name)} ${whole(n)}`).join(", ");
const lossesOf = stream => shown.troubles.filter(each => each.stream === stream.name && each.event === "dropping");
const isTroubled = stream => ["failing", "stale", "behind"].includes(stream.health) || lossesOf(stream).length > 0;
const isPressing = fault => !fault.ended || isNew(fault);
const hasFaults = stream => stream.unacknowledged_faults > 0 || stream.faults.some(isPressing);
const needsLooking = stream => isTroubled(stream) || stream.unacknowledged > 0 || hasFaults(stream);
const isInSight = node => {
  const { top, bottom } = node.getBoundingClientRect();
  return bottom > -innerHeight / 2 && top < 1.5 * innerHeight;
};

/** Lower comes first. Streams that have never had a sample go last. */
const rank = stream => [
  stream.health === "failing", hasFaults(stream), stream.unacknowledged,
  isTroubled(stream), stream.health !== "waiting" || stream.position, true,
].findIndex(Boolean);

function figures(stream, now) {
  const { counts, dropped, rejected, irregularities, last_record_time: arrived } = stream;
  return terms([
    ["Records", whole(counts.records)],
    ["In window", `${whole(stream.window_records)} of ${whole(stream.settings.window)}`],
    ["Last sample", arrived ? `${duration(now - arrived)} ago` : "none yet"],
    ["Samples/s", whole(stream.input_samples_per_second)],
    ["Lag", `${stream.lag_seconds.toFixed(1)} s`],
    ["Statistic / threshold",
      stream.threshold && `${stream.statistic?.toFixed(1)} / ${stream.threshold.toFixed(1)}`],
    ["Recall", stream.recall?.toFixed(3)],
    ["Tests skipped", whole(counts.tests_skipped)],
    ["Tests held back", breakdown(stream.suppressed)],
    ["Samples lost", total(dropped) ? breakdown(dropped) : "0"],
    ["Messages refused", breakdown(rejected)],
    ["Oddities", breakdown(irregularities)],
  ]);
}

const itemOf = (noun, item, about, ...more) => html("li", [
  html("a", [`#${item.id} `, html("bdi", [item.summary])], { href: `${noun}s/${item.id}` }),
  item.cause && html("span", [item.cause], { className: "pill faulty" }),
  statePill(item),
  html("span", [about], { className: "faint" }),
  isNew(item)
    ? html("button", ["Acknowledge"], { value: `${noun}s/${item.id}`, ariaLabel: `Acknowledge ${noun} ${item.id}` })
    : html("span", [statusOf(item)], { className: "pill" }),
  ...more,
], { className: isNew(item) ? "new" : "" });

const alarmItem = alarm => itemOf("alarm", alarm, `raised ${dated(alarm.time)}`);
const faultItem = fault => itemOf("fault", fault, faultTimes(fault), isNew(fault) && traceOf(fault, "start"));

/** Those that go on come first, and then those that nobody has seen. */
function faultItems(faults) {
  const wanted = [...faults].reverse().filter(isPressing).sort((a, b) => !b.ended - !a.ended || isNew(b) - isNew(a));
  const more = wanted.length - FAULTS_SHOWN;
  return [...wanted.slice(0, FAULTS_SHOWN).map(faultItem), more > 0 && html("li", [`and ${more} more`])];
}

function newCard(name) {
  const card = byId("stream").content.children[0].cloneNode(true), part = s => card.querySelector(s);
  const acknowledge = async (...requests) => {
    for (const [path, body] of requests) if (!await post(`${path}/review`, body)) return;
    await update();
    (part("li button") ?? part("li a") ?? part(".toggle")).focus();
  };
  const query = `stream=${encodeURIComponent(name)}`;
  fill(part("h2"), name);
  part(".all").href = `list?${query}`;
  part(".fresh").href = `list?${query}&kind=alarm&status=new`;
  part(".fresh-faults").href = `list?${query}&kind=fault&status=new`;
  part(".report").href = `report?${query}`;
  part(".alarms").onclick = part(".faults").onclick = ({ target }) => void (target.matches("button") && acknowledge([target.value, {}]));
  // Only as far as the page has counted, so that nothing is acknowledged unseen.
  part(".acknowledge").onclick = () => acknowledge(
    ["faults", { stream: name, through: shown.last_serial }], ["alarms", { stream: name, through: shown.last_id }]);
  part(".start").onclick = async () => {
    if (await post("runs/start", { stream: name, label: part(".label").value.trim() || null })) part(".label").value = "";
    await update();
  };
  part(".end").onclick = () => post("runs/end", { stream: name }).then(update);
  part(".toggle").onclick = () => {
    const seconds = card.stream.muted_until ? 0 : Number(part(".mute").value);
    post("mute", { stream: name, seconds }).then(update);
  };
  part(".more").ontoggle = () => drawDetails(card);
  part(".map").hidden = true;
  return card;
}

function drawDetails(card) {
  if (!card.querySelector(".more").open) return;
  const { history, alarms } = card.stream, scan = card.stream.scan ?? { record: [] };
  drawStatistic(card.querySelector(".history"), history, alarms);
  const threshold = scan.record.map(() => history.threshold.at(-1));
  drawStatistic(card.querySelector(".scan"), { ...scan, threshold });
}

/** Only maps near the screen are fetched, and only when they have moved on. */
async function drawMap(card) {
  const { name, position, states } = card.stream, figure = card.querySelector(".map");
  const state = `${position} ${innerWidth} ${card.stream.alarms.at(-1)?.id} ${states.map(each => each.state_name)}`;
  if (!position || card.drawn === state || !isInSight(card)) return;
  const heat = await get(`heatmap?stream=${encodeURIComponent(name)}`);
  if (!heat) return;
  figure.hidden = false;
  drawHeatMap(figure, heat, card.stream.alarms, states);
  card.drawn = state;
}

function showStream(card, stream, now) {
  const part = selector => card.querySelector(selector);
  const { settings, run, unacknowledged, unacknowledged_faults: newFaults, channel_faults: faults, muted_until: muted, suggestion } = stream;
  const width = stream.width ? `${whole(stream.width)} channels · ` : "";
  card.stream = stream;
  card.dataset.health = stream.health;
  card.classList.toggle("urgent", needsLooking(stream));
  fill(part(".health"), stream.health === "ok" && needsLooking(stream) ? "monitoring" : words(stream.health));
  fill(part(".fresh"), unacknowledged && counted(unacknowledged, "new alarm"));
  fill(part(".fresh-faults"), newFaults && counted(newFaults, "new fault"));
  fill(part(".run"), run && html("bdi", [runName({ run: run.number, run_label: run.label })]),
    run?.ended ? `, ended ${dated(run.ended)}` : run?.began && `, since ${dated(run.began)}`);
  part(".end").hidden = !run || Boolean(run.ended);
  fill(part(".faulty"), faults.length && counted(faults.length, "faulty channel"));
  fill(part(".muted"), muted && `muted until ${dated(muted).slice(0, -3)}`);
  fill(part(".toggle"), muted ? "Unmute" : "Mute");
  part(".mute").hidden = Boolean(muted);
  part(".acknowledge").hidden = unacknowledged + newFaults < 2;
  fill(part(".advice"), [...lossesOf(stream).map(each => each.message), ...stream.advice, stream.states_problem].filter(Boolean).join("\n"));
  showStates(card, update);
  fill(part(".faults"), ...faultItems(stream.faults));
  const alarms = [...stream.alarms].reverse().sort((a, b) => isNew(b) - isNew(a));
  fill(part(".alarms"), ...alarms.slice(0, ALARMS_SHOWN).map(alarmItem));
  fill(part(".suggestion"), suggestion && `By your verdicts, min_effect = ${suggestion.min_effect} would silence `
    + `${suggestion.silenced} of ${counted(suggestion.false, "false alarm")}, and no real one.`);
  fill(part(".settings"), `${width}${settings.engine} · hop ${whole(settings.hop)} · arl ${whole(settings.arl)}`);
  fill(part("dl"), ...figures(stream, now));
  drawDetails(card);
}

function arrange(streams) {
  const names = streams.map(stream => stream.name), list = byId("streams");
  for (const name of cards.keys()) if (!names.includes(name)) cards.delete(name);
  for (const name of names) if (!cards.has(name)) cards.set(name, newCard(name));
  const ordered = streams.sort((a, b) => rank(a) - rank(b)).map(stream => cards.get(stream.name));
  if (ordered.length !== list.children.length || ordered.some((card, i) => card !== list.children[i])) {
    const focused = document.activeElement;
    list.replaceChildren(...ordered);
    focused.focus({ preventScroll: true });
  }
}

async function show(status) {
  shown = status;
  const inputs = status.inputs.map(({ name, state }) => state ? `${name} (${state})` : name).join(", ");
  const uptime = duration(status.time - status.start_time);
  const refused = breakdown(status.rejected), urgent = status.streams.filter(needsLooking).length;
  const unread = status.troubles.filter(each => each.event === "input_failing").length;
  fill(byId("verdict"), [
    unread && `${counted(unread, "input")} cannot be read`,
    urgent && `${urgent} of ${counted(status.streams.length, "stream")} to look at`,
  ].filter(Boolean).join(" · "));
  byId("verdict").className = "urgent";
  fill(byId("about"), `${status.version} · up ${uptime} · in ${inputs} · out ${status.publish}`);
  fill(byId("refused"), refused && [
    `Messages refused that belong to no monitored stream: ${refused}`,
    ...status.refusals.slice(-REFUSALS_SHOWN).map(({ stream, input, messages, detail }) =>
      `${whole(messages)} ${stream ? `for “${stream}” ` : ""}on ${input}: ${detail}`),
  ].join("\n"));
  fill(byId("waiting"), status.streams.length ? "" : "No stream yet. Each appears here with its first samples.");
  arrange(status.streams);
  for (const stream of status.streams) showStream(cards.get(stream.name), stream, status.time);
  for (const stream of status.streams) if (cards.has(stream.name)) await drawMap(cards.get(stream.name));
}

async function update() {
  const status = await get("status");
  const problems = status?.problems ?? ["The daemon does not answer; what is shown is old."];
  fill(byId("problems"), problems.join("\n"));
  document.body.classList.toggle("unanswered", !status);
  if (status) await show(status);
}

const refresh = () => update().finally(() => setTimeout(refresh, 1000));
refresh();
