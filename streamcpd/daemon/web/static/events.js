// Alarms and faults as rows of a list, and acknowledging them. An item's `kind` says which it is.

import { address, get, post } from "./daemon.js";
import { dotted, html, pill, theirs } from "./dom.js";
import { confirmed, tellDone, tellFailure } from "./notices.js";
import { counted, dated, runName, stateName, whole } from "./words.js";

const IDS_IN_A_REQUEST = 3000; // the daemon takes bodies of up to 64 KiB
const EXCUSES = { setup: "in set-up", muted: "muted", expected: "expected" };

export const statusOf = item => item.review?.verdict ?? item.excuse ?? "new";

/** A fault's summary is one sentence on what was found, and then advice. */
export function partsOf(fault) {
  const [finding, ...advice] = fault.summary.split(/(?<=\.) (?=[A-Z])/);
  return { finding, advice: advice.join(" ") };
}

export function statusPill(item) {
  const status = statusOf(item);
  return pill(EXCUSES[status] ?? status, status === "new" ? "warn" : "");
}

export function statePill(item) {
  if (item.state == null) return null;
  return pill(
    theirs(item.state_is_new ? `first time in ${stateName(item)}` : stateName(item)),
    "state",
  );
}

/** Its run, and its time in that run. */
export function placeOf(item) {
  const run = item.run && theirs(runName(item.run, item.run_label));
  if (item.kind === "alarm")
    return (
      run && html("span", {}, run, item.seconds != null && `, at ${item.seconds.toFixed(1)} s`)
    );
  const at = edge =>
    item[edge] == null ? `sample ${whole(item[`${edge}_sample`])}` : `${item[edge].toFixed(1)} s`;
  return html("span", {}, run, `, from ${at("start")}`, item.ended && ` to ${at("stop")}`);
}

/** A fault's number is left out, since its end takes one too, and the gaps would look like loss. */
function kindPill(item) {
  if (item.kind === "alarm") return pill(`Alarm ${item.id}`, "kind");
  return item.ended ? pill("Ended fault", "kind") : pill("Lasting fault", "kind bad");
}

/** Of a fault that has ended, what is said of the signal in the present tense is left out. */
function titleOf(item) {
  if (item.kind === "alarm") return item.summary;
  const { finding } = partsOf(item);
  return item.ended ? finding.replace(/: [^:]*$/, "") : finding;
}

/** A row for an alarm or a fault. A list that holds its button must call `acknowledgeOnClick`. */
export function eventRow(item, { withStream = false } = {}) {
  const path = `${item.kind}s/${item.id}`;
  const isNew = statusOf(item) === "new";
  const facts = dotted(
    withStream && theirs(item.stream),
    placeOf(item),
    html("time", {}, dated(item.time)),
    item.review?.note && theirs(`“${item.review.note}”`),
  );
  const link = html("a", { href: address(path) }, theirs(titleOf(item)));
  const words = html(
    "div",
    { className: "words" },
    link,
    " ",
    statePill(item),
    html("p", { className: "faint" }, ...facts),
  );
  const last = isNew ? html("button", { value: path }, "Acknowledge") : statusPill(item);
  return html("li", { className: isNew ? "new" : "" }, kindPill(item), words, last);
}

export function acknowledgeOnClick(list, refresh) {
  list.onclick = async ({ target }) => {
    if (!target.matches("button") || !(await post(`${target.value}/review`, {}))) return;
    tellDone("Acknowledged.", async () => {
      if (await post(`${target.value}/review`, { verdict: "new" })) tellDone("It is new again.");
      await refresh();
    });
    await refresh();
    (list.querySelector("button") ?? list.querySelector("a"))?.focus({ preventScroll: true });
  };
}

/** Such as "2 faults and 1 alarm", from the number of each kind. */
export function countsInWords(numbers) {
  const some = Object.entries(numbers).filter(([, n]) => n);
  return some.map(([kind, n]) => counted(n, kind)).join(" and ") || "no alarms or faults";
}

/**
 * Acknowledges all that is new and passes `filters`, once the user has agreed to their number.
 *
 * They are counted afresh, and nothing that comes later is touched. `which` names the filters.
 */
export async function acknowledgeAll({ kind, ...filters }, which, refresh) {
  const list = await get("list.json", { kind, ...filters }).catch(() => null);
  if (!list) return tellFailure("Not done: the daemon did not count them.");
  const counts = Object.entries(list.counts).filter(([, count]) => count.new);
  if (!counts.length) return tellDone("Nothing here is new.");
  const wanted = countsInWords(
    Object.fromEntries(counts.map(([noun, count]) => [noun, count.new])),
  );
  if (!(await confirmed(`Acknowledge ${wanted} ${which}?`, `Acknowledge ${wanted}`))) return;

  const marked = {};
  let shortfall = "";
  for (const [noun, count] of counts) {
    const answer = await post(`${noun}s/review`, { ...filters, through: count.last_id });
    if (!answer) {
      shortfall = ` The daemon did not take the ${noun}s.`;
      break;
    }
    marked[noun] = answer.ids;
  }
  if (Object.keys(marked).length) {
    tellDone(`Acknowledged ${countsInWords(lengthsOf(marked))}.${shortfall}`, () =>
      takeBack(marked, refresh),
    );
  }
  await refresh();
}

const lengthsOf = lists =>
  Object.fromEntries(Object.entries(lists).map(([noun, ids]) => [noun, ids.length]));

/** Whatever has been called real or false meanwhile keeps that verdict. */
async function takeBack(marked, refresh) {
  const restored = {};
  for (const [noun, ids] of Object.entries(marked)) {
    restored[noun] = 0;
    for (let first = 0; first < ids.length; first += IDS_IN_A_REQUEST) {
      const answer = await post(`${noun}s/review`, {
        verdict: "new",
        ids: ids.slice(first, first + IDS_IN_A_REQUEST),
      });
      if (!answer) return;
      restored[noun] += answer.marked;
    }
  }
  tellDone(`New again: ${countsInWords(restored)}.`);
  await refresh();
}
