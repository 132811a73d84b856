// Users' text only ever becomes text nodes and attribute values: nothing here parses markup.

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

// A column is [title, cell(item), class]. Cells align right unless their class has "text".
export function table(columns, items, rowClass = () => null) {
  const head = columns.map(([title, , kind]) => html("th", { scope: "col", class: kind ?? null }, title));
  const row = (item) => columns.map(([, cell, kind]) => html("td", { class: kind ?? null }, cell(item)));
  const body = items.map((item) => html("tr", { class: rowClass(item) }, row(item)));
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

// <bdi> keeps a right-to-left name from reordering the text around it.
export const name = (text) => html("bdi", { class: "name", title: text }, text);

export const key = (kind) => html("i", { class: `key ${kind}` });
