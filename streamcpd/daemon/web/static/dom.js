// Building and updating elements. Names come from the wire, so they enter a page only as text nodes.

export const byId = id => document.getElementById(id);

/** Returns a new element. Children that are false, null or empty are left out. */
export function html(tag, properties, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children.filter(Boolean));
  return element;
}

/** A user's text, isolated so that its direction of writing cannot reorder what is around it. */
export const theirs = text => html("bdi", {}, text);

/** A small rounded label. `tone` is one of those in style.css. */
export const pill = (text, tone = "") => html("span", { className: `pill ${tone}` }, text);

/** The items, with a dot between each two. */
export const dotted = (...items) =>
  items
    .filter(Boolean)
    .flatMap(item => [" · ", item])
    .slice(1);

/** Rows of a description list, from pairs of a name and a value. Those with no value are left out. */
export function terms(pairs) {
  return pairs
    .filter(([, value]) => value)
    .map(([name, value]) => html("div", {}, html("dt", {}, name), html("dd", {}, value)));
}

/** Replaces the children, unless they are equal, so that focus and selection outlive a refresh. */
export function fill(parent, ...children) {
  const fresh = parent.cloneNode(false);
  fresh.append(...children.filter(Boolean));
  if (!fresh.isEqualNode(parent)) parent.replaceChildren(...fresh.childNodes);
}

/** Returns a copy of the element in the template with this id. */
export const fromTemplate = id => byId(id).content.firstElementChild.cloneNode(true);

/**
 * Makes `list` hold one row for each item, in their order.
 *
 * A row lasts as long as its item's key, and the one with the focus is never moved. So a refresh
 * disturbs neither what is being typed nor the place on the page.
 */
export function keepRows(list, items, { keyOf, create, update }) {
  const old = new Map([...list.children].map(row => [row.dataset.key, row]));
  const rows = items.map(item => {
    const key = String(keyOf(item));
    const row = old.get(key) ?? create(item);
    old.delete(key);
    row.dataset.key = key;
    update(row, item);
    return row;
  });
  for (const row of old.values()) row.remove();
  if (rows.every((row, place) => row === list.children[place])) return;
  const focused = rows.findIndex(row => row.contains(document.activeElement));
  if (focused < 0) {
    list.append(...rows);
  } else {
    rows[focused].before(...rows.slice(0, focused));
    rows[focused].after(...rows.slice(focused + 1));
  }
}
