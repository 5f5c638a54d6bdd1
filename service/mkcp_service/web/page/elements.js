// Builds the document. A string always becomes a text node, never markup.

const byId = (id) => document.getElementById(id);

function fill(element, ...children) {
  element.replaceChildren(...children.flat(2).filter((child) => child || child === 0));
  return element;
}

function configured(element, attributes, children) {
  for (const [key, value] of Object.entries(attributes)) {
    if (key.startsWith("on")) element.addEventListener(key.slice(2), value);
    else if (key === "style")
      Object.assign(element.style, value); // the policy bars the attribute
    else if (value !== false) element.setAttribute(key, value);
  }
  return fill(element, ...children);
}

const html = (tag, attributes = {}, ...children) =>
  configured(document.createElement(tag), attributes, children);

const svg = (tag, attributes = {}, ...children) =>
  configured(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/** A user's text, which must not turn the text around it from right to left. */
const named = (text) => html("bdi", {}, text);

const quiet = (...children) => html("span", { class: "quiet" }, ...children);

const badge = (word) => html("span", { class: `badge ${word}` }, word);

const link = (text, onclick) => html("button", { class: "link", onclick }, named(text));

const joined = (parts, between) => parts.flatMap((part, at) => (at ? [between, part] : [part]));

function hideTooltip() {
  byId("tooltip").hidden = true;
}

/** The attributes that show `lines()` while an element has the pointer or the focus. */
function tooltip(lines) {
  function show({ currentTarget }) {
    const tip = fill(
      byId("tooltip"),
      lines().map((line) => html("div", {}, line)),
    );
    tip.hidden = false;
    const box = currentTarget.getBoundingClientRect();
    const centred = box.left + (box.width - tip.offsetWidth) / 2;
    const furthest = document.documentElement.clientWidth - tip.offsetWidth - 8;
    const above = box.top - tip.offsetHeight - 8;
    tip.style.left = `${scrollX + Math.max(8, Math.min(centred, furthest))}px`;
    tip.style.top = `${scrollY + (above > 60 ? above : box.bottom + 8)}px`;
  }
  return { onpointerenter: show, onfocus: show, onpointerleave: hideTooltip, onblur: hideTooltip };
}
