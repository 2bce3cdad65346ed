// Plots. The daemon draws each at the width that it has on the page, so that labels keep their size.

import { address } from "./daemon.js";
import { html } from "./dom.js";

const NARROWEST = 240;
const WIDEST = 1400;
const RETRY_MS = 3000;

const known = new WeakMap(); // for each frame: what is wanted in it, and what is shown
const resizing = new ResizeObserver(entries => entries.forEach(({ target }) => load(target)));
const scrolling = new IntersectionObserver(
  entries => entries.forEach(({ target }) => load(target)),
  { rootMargin: "200px" },
);

/**
 * Shows the plot at `path` in `frame`, once that is in sight.
 *
 * When `at` changes it is drawn again, at most once in `restMs`. When another parameter does, it
 * is of something else, so the old one goes at once.
 */
export function showPicture(frame, path, { at, ...parameters } = {}, restMs = 0) {
  const subject = address(path, parameters);
  if (known.get(frame)?.subject !== subject) {
    known.set(frame, { subject, shown: null, isBusy: false });
    frame.replaceChildren(html("p", { className: "faint" }, "Drawing…"));
    resizing.observe(frame);
    scrolling.observe(frame);
  }
  Object.assign(known.get(frame), { at, restMs });
  load(frame);
}

function isInSight(frame) {
  const { top, bottom, width } = frame.getBoundingClientRect();
  return (
    !document.hidden &&
    frame.checkVisibility?.() !== false &&
    width > 0 &&
    bottom > -200 &&
    top < innerHeight + 200
  );
}

async function load(frame) {
  const state = known.get(frame);
  if (state.isBusy || !isInSight(frame)) return;
  const width = Math.min(Math.max(20 * Math.floor(frame.clientWidth / 20), NARROWEST), WIDEST);
  const source = address(state.subject, { at: state.at, width });
  if (source === state.shown) return;

  state.isBusy = true;
  const image = html("img", { src: source, alt: frame.dataset.alt });
  const isDrawn = await image.decode().then(
    () => true,
    () => false,
  ); // the old one stays until then
  if (known.get(frame) !== state) return;
  state.shown = isDrawn ? source : null;
  frame.replaceChildren(
    isDrawn
      ? image
      : html(
          "p",
          { className: "faint" },
          frame.dataset.absent ?? "There is no plot at the moment.",
        ),
  );
  setTimeout(
    () => {
      state.isBusy = false;
      load(frame);
    },
    isDrawn ? state.restMs : RETRY_MS,
  );
}
