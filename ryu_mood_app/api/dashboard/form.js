// The form that quotes and adds a demand.

import { call, demandPath, failureText, getTagged, Refusal } from "./api.js";
import { $, html, name, render, table, warnings } from "./dom.js";
import { count, portLabel, rate, usefulAddresses } from "./format.js";

const MAX_OTHERS = 6;
const MAX_SUGGESTIONS = 200;
const MAC = /^([0-9a-f]{2}[:-]){5}[0-9a-f]{2}$/i;
const NEEDS_TRAFFIC = ["awaiting_traffic", "awaiting_host"];

const form = $("#demand-form");
const input = (field) => form.elements.namedItem(field);

let offer = null; // the demand that "Replace it" would write, and the tag of the one it would replace

export function startForm(refresh) {
  const attempt = async (action) => {
    for (const element of form.elements) element.removeAttribute("aria-invalid");
    try {
      render($("#outcome"), await action());
    } catch (error) {
      inputFor(error.field)?.setAttribute("aria-invalid", "true");
      render($("#outcome"), html("p", { class: "error" }, failureText(error)));
    }
    refresh();
  };
  form.oninput = () => render($("#outcome")); // a quote or an offer for other values would mislead
  form.onsubmit = (event) => {
    event.preventDefault();
    attempt(event.submitter?.value === "add" ? add : quote);
  };
  $("#outcome").onclick = ({ target }) => target.id === "replace" && attempt(replace);
}

async function quote() {
  const demand = readDemand();
  const later = Date.parse(demand.starts_at) > Date.now();
  const query = later ? `?${new URLSearchParams({ at: demand.starts_at })}` : "";
  return describeQuote(await call("POST", `/quote${query}`, demand), later);
}

async function add() {
  const demand = readDemand();
  try {
    return describeWrite("Added ", await call("POST", "/demands", demand, { "If-None-Match": "*" }));
  } catch (error) {
    if (error.status !== 412) throw error;
  }
  const { value: old, tag } = await getTagged(demandPath(demand.id));
  offer = { demand, tag };
  input("id").setAttribute("aria-invalid", "true");
  const taken = [
    name(old.user),
    " already has a demand called ",
    name(old.id),
    `, for ${rate(old.requested_bps)}.`,
  ];
  return [
    html("p", { class: "warning" }, taken, " Nothing was changed. Choose another id, or replace it."),
    html("p", null, html("button", { id: "replace", type: "button" }, "Replace it")),
  ];
}

async function replace() {
  const { demand, tag } = offer;
  return describeWrite("Replaced ", await call("PUT", demandPath(demand.id), demand, { "If-Match": tag }));
}

const describeWrite = (verb, demand) => [
  html("p", null, verb, name(demand.id), "."),
  warnings(demand.warnings),
];

export function updateForm(caller, hosts) {
  form.querySelector("[value=add]").hidden = caller.role === "read-only";
  input("user").disabled = caller.role === "user";
  input("user").placeholder = caller.user ?? "optional";
  const addresses = hosts.flatMap(usefulAddresses).slice(0, MAX_SUGGESTIONS);
  render(
    $("#addresses"),
    addresses.map((value) => html("option", { value })),
  );
}

function readDemand() {
  const filled = [...new FormData(form)]
    .map(([field, value]) => [field, value.trim()])
    .filter(([, value]) => value);
  const { src, dst, protocol, l4_dst, path, ...demand } = Object.fromEntries(filled);
  demand.match = {};
  for (const [end, address] of Object.entries({ src, dst })) {
    if (address)
      demand.match[`${MAC.test(address) ? "eth" : address.includes(":") ? "ipv6" : "ipv4"}_${end}`] = address;
  }
  if (l4_dst && !protocol)
    throw new Refusal(400, { field: "ip_proto", detail: "A port needs a protocol: TCP or UDP." });
  if (protocol) demand.match.ip_proto = protocol;
  if (l4_dst) demand.match[`${protocol}_dst`] = l4_dst;
  if (path) demand.path = path.split(/[\s,]+/).filter(Boolean);
  if (demand.lends) demand.lends = demand.lends === "true";
  if (demand.starts_at) demand.starts_at = new Date(demand.starts_at).toISOString();
  return demand;
}

function inputFor(field = "") {
  const patterns = {
    l4_dst: /(tcp|udp)_dst$/,
    protocol: /ip_proto$/,
    src: /_src$/,
    dst: /_dst$|^match$/,
    path: /^path/,
  };
  return input(Object.keys(patterns).find((candidate) => patterns[candidate].test(field)) ?? field);
}

function describeQuote({ demands: [demand], others }, later) {
  if (!demand.allocated_bps && NEEDS_TRAFFIC.includes(demand.cause)) {
    const mend = "To quote it, give a path, and one host in place of each.";
    return html("p", null, `Its share cannot be known yet: ${demand.reason}. ${mend}`);
  }
  if (demand.reason) return html("p", { class: "warning" }, `It would have no route: ${demand.reason}.`);
  const limit = demand.bottleneck
    ? `, limited at port ${portLabel(demand.bottleneck)}.`
    : ", all that it asks for.";
  const columns = [
    ["Other user", (other) => name(other.user), "text"],
    [later ? "Without it" : "Now", (other) => rate(other.before_bps)],
    [later ? "With it" : "Then", (other) => rate(other.after_bps)],
    ["Loss", (other) => rate(other.loss_bps)],
  ];
  return [
    html("p", null, "It would get ", html("b", null, rate(demand.allocated_bps)), limit),
    others.length
      ? table(columns, others.slice(0, MAX_OTHERS))
      : html("p", null, "Nobody else would lose anything."),
    others.length > MAX_OTHERS &&
      html("p", { class: "hint" }, `and ${count(others.length - MAX_OTHERS, "other user")}`),
  ];
}
