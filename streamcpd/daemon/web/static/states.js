// The states that a stream has been in: their names, their time, and whether they are expected.

import { address, post } from "./daemon.js";
import { byId, fill, fromTemplate, keepRows, pill } from "./dom.js";
import { Draft } from "./drafts.js";
import { oneAtATime, tellDone } from "./notices.js";
import { counted, duration } from "./words.js";

const STATES_SHOWN = 6;
const N_COLOURS = 7; // as in plots/canvas.py and style.css

/** Returns a function that shows the states of `stream`, given its status. */
export function offerStates(stream, refresh) {
  let showsAll = false;
  const label = (state, change) =>
    post("states/label", { stream, state: state.state_id, ...change });

  /** A name is sent only by Enter or its button, and stays in its field if it is refused. */
  function newRow(state) {
    const row = fromTemplate("state");
    const part = selector => row.querySelector(selector);
    part(".swatch").classList.add(`state-${state.state % N_COLOURS}`);
    fill(part(".number"), `State ${state.state}`);
    part("a").href = address("list", { stream, state: state.state_id });
    part(".name").ariaLabel = `Name of state ${state.state}`;
    row.name = new Draft(part(".name"), ["state", stream, state.state_id], () => {
      part(".save").hidden = !row.name?.isUnsaved;
    });
    part("form").onsubmit = oneAtATime(async () => {
      const sent = row.name.text;
      if (await label(state, { name: sent })) {
        row.name.rebase(sent);
        tellDone(`The name of state ${state.state} is saved.`);
      }
      await refresh();
    });
    part(".expected").onchange = async ({ target }) => {
      row.isSending = true;
      await label(state, { expected: target.checked });
      row.isSending = false;
      await refresh();
    };
    return row;
  }

  function showRow(row, state, allRecords) {
    const spent =
      state.seconds == null ? counted(state.records, "record") : duration(state.seconds);
    const share = Math.round((100 * state.records) / Math.max(allRecords, 1));
    const time = state.visits
      ? `${spent} (${share}%) in ${counted(state.visits, "visit")}`
      : "not visited yet";
    fill(row.querySelector(".spent"), time);
    fill(row.querySelector(".now"), state.is_present && pill("latest", "info"));
    row.name.follow(state.state_name ?? "");
    if (!row.isSending) row.querySelector(".expected").checked = state.state_is_expected;
  }

  byId("every-state").onclick = () => {
    showsAll = !showsAll;
    refresh();
  };

  // Of many states, the present one and those with the most time are shown, until all are asked for.
  return ({ states }) => {
    const ranked = [...states].sort((a, b) => b.is_present - a.is_present || b.records - a.records);
    const allRecords = states.reduce((sum, state) => sum + state.records, 0);
    keepRows(byId("states"), states, {
      keyOf: state => state.state_id,
      create: newRow,
      update(row, state) {
        showRow(row, state, allRecords);
        const isInUse = row.name.isUnsaved || row.contains(document.activeElement);
        row.hidden = !showsAll && !isInUse && ranked.indexOf(state) >= STATES_SHOWN;
      },
    });
    byId("known").hidden = !states.length;
    byId("every-state").hidden = states.length <= STATES_SHOWN;
    fill(byId("every-state"), showsAll ? "Show fewer" : `Show all ${states.length}`);
  };
}
