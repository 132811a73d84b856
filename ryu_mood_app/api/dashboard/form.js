// The form that quotes and adds a demand.

import { call, Refusal } from "./api.js";
import { $, html, name, render, table } from "./dom.js";
import { count, portName, rate } from "./format.js";

const MAX_OTHERS = 6;
const MAX_SUGGESTIONS = 200;
const MAC = /^([0-9a-f]{2}[:-]){5}[0-9a-f]{2}$/i;

const form = $("#demand-form");
const input = (field) => form.elements.namedItem(field);

export function startForm(refresh) {
  form.oninput = () => render($("#outcome")); // a quote for other values would mislead
  form.onsubmit = async (event) => {
    event.preventDefault();
    for (const element of form.elements) element.removeAttribute("aria-invalid");
    try {
      if (event.submitter?.value === "add") {
        const added = await call("POST", "/demands", readDemand());
        render($("#outcome"), html("p", null, "Added ", name(added.id), "."));
        refresh();
      } else {
        render($("#outcome"), describeQuote(await call("POST", "/quote", readDemand())));
      }
    } catch (error) {
      inputFor(error.field)?.setAttribute("aria-invalid", "true");
      const message = error instanceof Refusal ? error.message : "The controller did not answer.";
      render($("#outcome"), html("p", { class: "error" }, message));
    }
  };
}

export function updateForm(caller, hosts) {
  form.querySelector("[value=add]").hidden = caller.role === "read-only";
  input("user").disabled = caller.role === "user";
  input("user").placeholder = caller.user ?? "optional";
  const addresses = hosts.flatMap((host) => host.addresses).slice(0, MAX_SUGGESTIONS);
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

function describeQuote({ demands: [demand], others }) {
  if (demand.reason) return html("p", { class: "warning" }, `It would have no route: ${demand.reason}.`);
  const limit = demand.bottleneck
    ? `, limited at port ${portName(demand.bottleneck)}.`
    : ", all that it asks for.";
  const columns = [
    ["Other user", (other) => name(other.user), "text"],
    ["Now", (other) => rate(other.before_bps)],
    ["Then", (other) => rate(other.after_bps)],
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
