// One of the API's lists, shown a page at a time.

/** Leaves out the parameters that are empty. */
const encoded = (parameters) =>
  new URLSearchParams(Object.entries(parameters).filter(([, value]) => value)).toString();

class Pager {
  #cursors = [null]; // of each page up to the one that is shown
  #requests = 0;
  #drawn;

  /** `load(after)` gives a page, and `draw(items, skipped, page)` shows it. */
  constructor(nav, size, load, draw) {
    Object.assign(this, { nav, size, load, draw });
  }

  restart() {
    return this.#show([null]);
  }

  refresh() {
    return this.#show(this.#cursors);
  }

  async #show(cursors) {
    const request = ++this.#requests;
    this.#cursors = cursors;
    const page = await this.load(cursors.at(-1));
    if (request !== this.#requests) return; // a later request has overtaken this one
    if (!page.items.length && cursors.length > 1) return this.#show(cursors.slice(0, -1));

    const skipped = (cursors.length - 1) * this.size;
    const drawn = JSON.stringify([cursors, page]);
    if (drawn === this.#drawn) return; // drawing again would drop the focus and the selection
    this.#drawn = drawn;
    this.#drawButtons(cursors, page, skipped);
    await this.draw(page.items, skipped, page);
  }

  #drawButtons(cursors, page, skipped) {
    const focused = this.nav.contains(document.activeElement) && document.activeElement.textContent;
    const button = (label, to) =>
      html("button", { disabled: !to && "", onclick: () => this.#show(to) }, label);
    const buttons = [
      button("Previous", cursors.length > 1 && cursors.slice(0, -1)),
      button("Next", page.next !== null && [...cursors, page.next]),
    ];
    const last = skipped + Math.min(page.items.length, this.size);
    fill(this.nav, quiet(`${number(skipped + 1)} to ${number(last)}`), buttons);
    this.nav.hidden = buttons.every((each) => each.disabled);
    buttons.find((each) => each.textContent === focused)?.focus();
  }
}
