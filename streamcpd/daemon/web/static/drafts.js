// Text that has been typed and not saved. The browser keeps it, so that leaving a page loses nothing.

/** A text field whose value the daemon holds. It follows the daemon until the user edits it. */
export class Draft {
  #input;
  #key;
  #onChange;

  /** The text that the user began from, which theirs would replace. */
  base = "";

  /** `name` is a list that tells this field from every other, on any page. */
  constructor(input, name, onChange = () => {}) {
    this.#input = input;
    this.#key = JSON.stringify(["streamcpd draft", ...name]);
    this.#onChange = onChange;
    const kept = JSON.parse(localStorage.getItem(this.#key)) ?? { base: "", text: "" };
    this.base = kept.base;
    input.value = kept.text;
    input.addEventListener("input", () => this.#keep());
  }

  get text() {
    return this.#input.value;
  }

  get isUnsaved() {
    return this.text !== this.base;
  }

  /** Shows the daemon's text, unless the user has typed something else. */
  follow(saved) {
    if (this.isUnsaved && this.text !== saved) return this.#onChange();
    if (this.text !== saved) this.#input.value = saved;
    this.rebase(saved);
  }

  /** Takes `saved` as what the daemon holds, and leaves the typed text alone. */
  rebase(saved) {
    const isNews = this.base !== saved;
    this.base = saved;
    if (isNews) this.#keep();
    else this.#onChange();
  }

  /** Puts `text` in the field, as if the user had typed it. */
  put(text) {
    this.#input.value = text;
    this.#keep();
  }

  #keep() {
    if (this.isUnsaved)
      localStorage.setItem(this.#key, JSON.stringify({ base: this.base, text: this.text }));
    else localStorage.removeItem(this.#key);
    this.#onChange();
  }
}
