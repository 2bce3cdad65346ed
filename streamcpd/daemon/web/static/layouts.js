// Where each channel is put on the page: on a head, along a probe, or in a grid.
// Each layout takes a list of { position, button }, and returns the elements that hold the buttons.

import { html } from "./dom.js";
import { whole } from "./words.js";

const LARGEST_ELECTRODE = 15; // percent of the head's box
const HEAD_ROOM = 49; // percent of the box, from its middle, within which all electrodes lie
const COVERED = 0.42; // the share of that room which they cover; with more, their order would suffer
const NUDGES = 60;
const ROWS_IN_A_PIECE = 24; // a long probe is cut into pieces, which stand side by side
const SHANK_GAP = 100; // micrometres across, from which sites are on different shanks

const distinct = values => [...new Set(values)].sort((a, b) => a - b);

export function onGrid(channels) {
  const grid = html("div", { className: "grid" }, ...channels.map(each => each.button));
  grid.classList.toggle("many", channels.length > 64);
  return [grid];
}

/** Positions are as seen from above, with the nose at +y and the ears at a distance of 1. */
export function onHead(channels) {
  const size = Math.min(2 * HEAD_ROOM * Math.sqrt(COVERED / channels.length), LARGEST_ELECTRODE);
  const reach = HEAD_ROOM - size / 2 - 1;
  const places = channels.map(each => drawnIn(each.position));
  const radius = reach / Math.max(1.06, ...places.map(place => Math.hypot(...place)));
  const points = places.map(place => place.map(part => part * radius));
  moveApart(points, 1.04 * size, reach);
  const head = html(
    "div",
    { className: "head" },
    html("div", { className: "nose" }),
    html("div", { className: "skull" }),
    html("span", { className: "left" }, "left"),
    html("span", { className: "right" }, "right"),
  );
  head.style.setProperty("--size", size);
  head.style.setProperty("--skull", `${2.12 * radius}%`);
  channels.forEach(({ button }, place) => {
    button.style.left = `${50 + points[place][0]}%`;
    button.style.top = `${51 - points[place][1]}%`;
    head.append(button);
  });
  return [head];
}

/** Electrodes below the ears are drawn closer in, which leaves more room for the rest. */
function drawnIn(position) {
  const distance = Math.hypot(...position);
  const factor = distance > 1 ? Math.sqrt(distance) / distance : 1;
  return position.map(part => part * factor);
}

/** Nudges points until they are `gap` apart, and keeps them within `reach` of the middle. */
function moveApart(points, gap, reach) {
  for (let round = 0; round < NUDGES; round++) {
    points.forEach((point, place) => {
      for (const other of points.slice(place + 1)) {
        const [dx, dy] = [other[0] - point[0], other[1] - point[1]];
        const overlap = gap - Math.hypot(dx, dy);
        if (overlap <= 0) continue;
        const bearing = Math.atan2(dy, dx);
        [Math.cos(bearing), Math.sin(bearing)].forEach((part, axis) => {
          point[axis] -= (part * overlap) / 4;
          other[axis] += (part * overlap) / 4;
        });
      }
      const inwards = Math.min(1, reach / Math.hypot(...point));
      point[0] *= inwards;
      point[1] *= inwards;
    });
  }
}

/** Positions are micrometres across and along the probe. The tip is at the bottom of the first piece. */
export function onProbe(channels) {
  const rows = distinct(channels.map(each => each.position[1]));
  if (rows.length <= ROWS_IN_A_PIECE)
    return [html("div", { className: "probe" }, piece(channels, ""))];
  const shanks = shanksOf(channels);
  const pieces = shanks.flatMap((sites, shank) => {
    const heights = distinct(sites.map(each => each.position[1]));
    const name = shanks.length > 1 ? `shank ${shank}` : "";
    const pieceOf = site => Math.floor(heights.indexOf(site.position[1]) / ROWS_IN_A_PIECE);
    return distinct(sites.map(pieceOf)).map(number =>
      piece(
        sites.filter(site => pieceOf(site) === number),
        name,
      ),
    );
  });
  return [html("div", { className: "probe" }, ...pieces)];
}

function shanksOf(channels) {
  const across = distinct(channels.map(each => each.position[0]));
  const starts = across.filter((x, place) => place === 0 || x - across[place - 1] >= SHANK_GAP);
  return starts.map((start, shank) =>
    channels.filter(({ position: [x] }) => x >= start && x < (starts[shank + 1] ?? Infinity)),
  );
}

/** Sites keep their order across and along, at even steps. */
function piece(sites, name) {
  const heights = distinct(sites.map(each => each.position[1]));
  const grid = html("div", { className: "sites" });
  let columns = 1;
  heights.forEach((height, row) => {
    const inRow = sites
      .filter(each => each.position[1] === height)
      .sort((a, b) => a.position[0] - b.position[0]);
    columns = Math.max(columns, inRow.length);
    inRow.forEach(({ button }, column) => {
      button.style.gridArea = `${heights.length - row} / ${column + 1}`;
      grid.append(button);
    });
  });
  const caption = html(
    "figcaption",
    {},
    `from ${whole(heights[0])} µm`,
    name && html("div", {}, name),
  );
  const figure = html("figure", {}, grid, caption);
  figure.style.setProperty("--columns", columns);
  return figure;
}
