// Each channel's present state on a head, a probe or a grid, and the panel of the one that is chosen.

import { address, post } from "./daemon.js";
import { byId, fill, html, keepRows, theirs } from "./dom.js";
import { onGrid, onHead, onProbe } from "./layouts.js";
import { confirmed, oneAtATime, tellDone } from "./notices.js";
import { showPicture } from "./pictures.js";
import { capital, counted, spaced, whole } from "./words.js";

const WRONG_SHOWN = 8;
const TRACE_REST_MS = 1500;

// Each has a sign and a shape of its own, so that colour is never needed.
const STATES = {
  faulty: { sign: "✕", word: "faulty" },
  doubtful: { sign: "!", word: "doubtful" },
  unknown: { sign: "?", word: "not known" },
  sound: { sign: "✓", word: "sound", detail: "Nothing is wrong with it now." },
  bad: { sign: "⊘", word: "known to be bad", detail: "It was marked as known to be bad." },
  unused: { sign: "–", word: "not in use", detail: "It was marked as not in use." },
};

const isMarked = channel => channel.state === "bad" || channel.state === "unused";
const shortName = channel => channel.name.replace(/^channel /, "");
const signOf = state => html("span", { className: "sign", ariaHidden: "true" }, STATES[state].sign);

function stateInWords({ state, cause }) {
  if (state === "faulty" && cause) return spaced(cause);
  return state === "doubtful" && cause ? `perhaps ${spaced(cause)}` : STATES[state].word;
}

/** Returns `show(map, samplesSoFar)`, for what /channels gives, and `forget()`, for when that is old. */
export function offerChannels(stream, refresh) {
  let channels = [];
  let buttons = [];
  let arrangement = ""; // the buttons are made anew only when this changes
  let chosen = null; // a channel's number
  let nSamples = 0; // the trace is drawn again when there are more

  function arrange(layout) {
    const fresh = JSON.stringify([
      layout,
      channels.map(each => [each.number, each.name, each.position]),
    ]);
    if (fresh === arrangement) return;
    arrangement = fresh;
    buttons = channels.map(each =>
      html("button", { className: "channel repeatable", value: each.number }),
    );
    const all = channels.map((each, place) => ({
      position: each.position,
      button: buttons[place],
    }));
    const placed = layout === "grid" ? [] : all.filter(each => each.position);
    const others = all.filter(each => !placed.includes(each));
    const draw = layout === "head" ? onHead : onProbe;
    byId("map").replaceChildren(
      ...(placed.length ? draw(placed) : []),
      ...(others.length ? onGrid(others) : []),
    );
    byId("channels").dataset.layout = layout;
  }

  function showButton(button, channel) {
    button.dataset.state = channel.state;
    button.title = button.ariaLabel = `${channel.name}: ${stateInWords(channel)}`;
    button.ariaPressed = String(channel.number === chosen);
    const name =
      byId("channels").dataset.layout === "probe" && channel.position
        ? String(channel.number)
        : shortName(channel);
    button.style.setProperty("--letters", Math.min(Math.max(name.length, 3), 6));
    fill(button, html("bdi", {}, name), signOf(channel.state));
  }

  function showSummary() {
    const having = state => channels.filter(each => each.state === state);
    fill(
      byId("legend"),
      ...Object.entries(STATES)
        .filter(([state]) => having(state).length)
        .map(([state, { word }]) => {
          const sample = html("span", { className: "channel" }, signOf(state));
          sample.dataset.state = state;
          return html("li", {}, sample, `${whole(having(state).length)} ${word}`);
        }),
    );
    keepRows(byId("wrong"), [...having("faulty"), ...having("doubtful")].slice(0, WRONG_SHOWN), {
      keyOf: channel => channel.number,
      create: channel =>
        html("li", {}, html("button", { className: "repeatable", value: channel.number })),
      update(row, channel) {
        row.dataset.state = channel.state;
        fill(row.firstChild, html("strong", {}, theirs(channel.name)), ` ${stateInWords(channel)}`);
      },
    });
    byId("mark-all").hidden = having("faulty").length < 2;
    fill(byId("mark-all"), `Mark all ${whole(having("faulty").length)} as known to be bad`);
  }

  function showChosen() {
    const channel = channels.find(each => each.number === chosen);
    byId("chosen").hidden = !channel;
    byId("hint").hidden = Boolean(channel);
    if (!channel) return;
    fill(byId("channel-name"), theirs(channel.name), `: ${stateInWords(channel)}`);
    const fault =
      channel.fault_id != null &&
      html("a", { href: address(`faults/${channel.fault_id}`) }, "The fault's page");
    fill(
      byId("detail"),
      STATES[channel.state].detail,
      " ",
      channel.detail && theirs(channel.detail),
      " ",
      fault,
    );
    for (const button of byId("marks").children)
      button.hidden = (button.value === "") !== isMarked(channel);
    showPicture(
      byId("trace"),
      "plots/channel.svg",
      { stream, channel: chosen, at: nSamples },
      TRACE_REST_MS,
    );
  }

  function redraw() {
    channels.forEach((channel, place) => showButton(buttons[place], channel));
    showSummary();
    showChosen();
  }

  function choose(number) {
    chosen = number;
    redraw();
    if (number !== null) byId("chosen").scrollIntoView({ block: "nearest" });
  }

  /** `before` is the mark that the undo puts back. */
  async function mark(names, wanted, before) {
    const send = value => post("channels/mark", { stream, channels: names, mark: value });
    const which = names.length === 1 ? names[0] : counted(names.length, "channel");
    const told = value =>
      value ? `Marked ${which} as ${STATES[value].word}.` : `Watching ${which} again.`;
    if (await send(wanted)) {
      tellDone(told(wanted), async () => {
        if (await send(before)) tellDone(told(before));
        await refresh();
      });
    }
    await refresh();
  }

  byId("map").onclick = byId("wrong").onclick = ({ target }) => {
    const button = target.closest("button");
    if (button) choose(Number(button.value));
  };
  byId("close").onclick = () => choose(null);
  for (const button of byId("marks").children) {
    button.onclick = oneAtATime(() => {
      const channel = channels.find(each => each.number === chosen);
      return mark([channel.name], button.value || null, isMarked(channel) ? channel.state : null);
    });
  }
  byId("mark-all").onclick = oneAtATime(async () => {
    const names = channels.filter(each => each.state === "faulty").map(each => each.name);
    const which = counted(names.length, "channel");
    const question = `Mark ${which} as known to be bad? They will call nobody, in later runs too, until they are watched again.`;
    if (await confirmed(question, `Mark ${which}`)) await mark(names, "bad", null);
  });

  return {
    show(map, samplesSoFar) {
      channels = map.channels;
      nSamples = samplesSoFar;
      byId("channels").hidden = !channels.length;
      arrange(map.layout);
      redraw();
    },
    forget() {
      const unknown = {
        state: "unknown",
        cause: null,
        fault_id: null,
        detail: "The daemon does not answer.",
      };
      channels = channels.map(each => (isMarked(each) ? each : { ...each, ...unknown }));
      redraw();
    },
  };
}
