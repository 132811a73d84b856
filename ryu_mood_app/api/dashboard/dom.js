// Users' text only ever becomes text nodes and attribute values: nothing here parses markup.

import { revealed } from "./format.js";

const LONG_AND_NUMBERED = /^([!-~]{8,})([!-~]{3}\d|(?<=:.*)[\da-f:]{4})$/;

export const $ = (selector) => document.querySelector(selector);

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes ?? {})) {
    if (value !== null && value !== false) element.setAttribute(name, value);
  }
  element.append(...present(children));
  return element;
}

const present = (children) => children.flat(Infinity).filter((child) => child || child === 0);

export const html = (tag, attributes, ...children) => fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

// Changes only what differs, so that focus, a selection and a click under way survive each epoch.
export function render(parent, ...children) {
  const draft = document.createDocumentFragment();
  draft.append(...present(children));
  patchChildren(parent, draft);
}

function patchChildren(parent, draft) {
  const wanted = [...draft.childNodes];
  const existing = [...parent.childNodes];
  existing.slice(wanted.length).forEach((node) => node.remove());
  wanted.forEach((node, index) => (existing[index] ? patch(existing[index], node) : parent.append(node)));
}

function patch(node, wanted) {
  if (node.isEqualNode(wanted)) return;
  if (node.nodeName !== wanted.nodeName || node.nodeType === Node.TEXT_NODE) {
    node.replaceWith(wanted);
    return;
  }
  for (const name of node.getAttributeNames()) {
    if (!wanted.hasAttribute(name)) node.removeAttribute(name);
  }
  for (const { name, value } of wanted.attributes) node.setAttribute(name, value);
  patchChildren(node, wanted);
}

// A column is [title, cell(item), class]. Cells align right unless their class has "text", and a phone
// hides those that are "minor". `notes(item)` lists what to show in a row of its own under the item's.
export function table(columns, items, { rowClass = () => null, notes = () => [] } = {}) {
  const head = columns.map(([title, , kind]) => html("th", { scope: "col", class: kind ?? null }, title));
  const cells = (item) =>
    columns.map(([title, cell, kind]) =>
      html("td", { class: kind ?? null, "data-title": typeof title === "string" && title }, cell(item)),
    );
  const body = items.map((item) => {
    const below = present(notes(item));
    return [
      html("tr", { class: rowClass(item) }, cells(item)),
      below.length > 0 && html("tr", { class: "note" }, html("td", { colspan: columns.length }, below)),
    ];
  });
  return html(
    "div",
    { class: "scroll" },
    html("table", null, html("thead", null, html("tr", null, head)), html("tbody", null, body)),
  );
}

export const facts = (pairs) =>
  Object.entries(pairs).map(([term, value]) =>
    html("div", null, html("dt", null, term), html("dd", null, value)),
  );

// <bdi> keeps a right-to-left name from reordering the text around it. A name with invisible characters
// is also underlined, since the part that spells them out may be cut off.
export function name(text) {
  const shown = revealed(text);
  if (shown !== text) return html("bdi", { class: "name disguised", title: shown }, shown);
  // Numbered names and addresses differ at the end, so they are cut in the middle.
  const [, head, tail] = LONG_AND_NUMBERED.exec(text) ?? [];
  const parts = head ? [html("span", null, head), html("span", null, tail)] : text;
  return html("bdi", { class: head ? "name numbered" : "name", title: text }, parts);
}

export const warnings = (sentences) => sentences.map((text) => html("p", { class: "warning" }, text));

// A drawing is laid out for the room that it has, so that a phone does not shrink its text.
export const drawingWidth = (element) => Math.min(520, Math.max(280, element.clientWidth || 520));

export const key = (kind) => html("i", { class: `key ${kind}` });
