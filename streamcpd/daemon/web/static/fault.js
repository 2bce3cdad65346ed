// The page of one fault.

import { address, get, keepFresh } from "./daemon.js";
import { byId, dotted, fill, html, theirs } from "./dom.js";
import { partsOf, placeOf } from "./events.js";
import { showPicture } from "./pictures.js";
import { offerReview } from "./review.js";
import { brief, counted, dated, duration, spaced } from "./words.js";

const path = `faults/${location.pathname.split("/").at(-1)}`;

function spansOf({ spans, start }) {
  if (!spans?.length) return null;
  const total = spans.reduce((sum, [from, to]) => sum + to - from, 0);
  return `showed in ${counted(spans.length, "span")}, ${brief(total, 6)} ${start == null ? "samples" : "s"} in all`;
}

/** Only a recovery that was seen is called one. */
function endingOf(fault) {
  const after = fault.stop == null ? "" : ` after ${duration(fault.stop - fault.start)}`;
  if (fault.ended === "recovered")
    return `This fault is over. The signal recovered${after}, and nothing is left to do.`;
  return `This fault is no longer followed (${fault.ended}). It was not seen to recover.`;
}

function showHeading(fault) {
  const kind = fault.ended ? "Ended fault" : "Lasting fault";
  const { finding, advice } = partsOf(fault);
  document.title = `${kind} on ${fault.stream} · streamcpd`;
  byId("heading").dataset.tone = fault.ended ? "idle" : "bad";
  fill(byId("kind"), `${kind}: ${spaced(fault.cause)}`);
  if (fault.ended) {
    fill(byId("summary"), endingOf(fault));
    fill(byId("advice"), "What was found at the time: ", theirs(`“${finding}”`));
  } else {
    fill(byId("summary"), theirs(finding));
    fill(byId("advice"), advice);
  }
  fill(
    byId("about"),
    ...dotted(
      html("a", { href: address("rig", { stream: fault.stream }) }, theirs(fault.stream)),
      placeOf({ ...fault, kind: "fault" }),
      `raised ${dated(fault.time)}`,
      spansOf(fault),
    ),
  );
  fill(
    byId("number"),
    `Commands know this as fault ${fault.id}. The end of a fault takes a number too, so the numbers skip.`,
  );
}

function showTraces(fault) {
  for (const edge of ["start", "end"]) {
    byId(edge).hidden = !fault.traces.includes(edge);
    if (!byId(edge).hidden)
      showPicture(byId(edge).querySelector(".picture"), `${path}/${edge}.svg`);
  }
  fill(
    byId("absent"),
    !fault.traces.length && "The samples of this fault are not kept; see retention.extracts.",
  );
}

const showReview = offerReview(path, () => refresh());
const refresh = keepFresh({
  load: () => get(`${path}.json`),
  show(fault) {
    showHeading(fault);
    showReview(fault);
    showTraces(fault);
  },
  everyMs: 2000,
});
