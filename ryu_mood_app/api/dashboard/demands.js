// The list of demands, one page at a time.

import { call, demandPath, failureText, get } from "./api.js";
import { $, html, name, render, table, warnings } from "./dom.js";
import { clock, count, portId, portLabel, portName, rate, revealed, sentence } from "./format.js";

const PAGE = 10;

let cursors = [""]; // one for each page up to the one shown
let page = { demands: [], next: null };
let opened = null; // the id whose details are shown

export function startDemands(refresh) {
  const turnTo = (wanted) => {
    cursors = wanted;
    $("#previous").disabled = $("#next").disabled = true; // until the page is here, so that none is skipped
    refresh();
  };
  $("#next").onclick = () => turnTo([...cursors, page.next]);
  $("#previous").onclick = () => turnTo(cursors.slice(0, -1));
  $("#demand-filter").oninput = $("#state-filter").onchange = () => turnTo([""]);
  $("#demand-list").onclick = async ({ target }) => {
    const clicked = target.closest("[data-open]")?.dataset.open;
    if (clicked !== undefined) {
      opened = clicked === opened ? null : clicked;
      return refresh();
    }
    const id = target.dataset.withdraw;
    if (id === undefined || !confirm(`Withdraw ${revealed(id)}?`)) return;
    try {
      await call("DELETE", demandPath(id));
      render($("#demand-error"));
    } catch (error) {
      render($("#demand-error"), `${revealed(id)} was not withdrawn: ${failureText(error)}`);
    }
    refresh();
  };
}

export async function showDemands(caller) {
  const asked = cursors;
  const loaded = await load(asked.at(-1));
  if (asked !== cursors) return; // the reader has moved on, and another refresh follows
  if (!loaded.demands.length && cursors.length > 1) {
    cursors = cursors.slice(0, -1);
    return showDemands(caller);
  }
  page = loaded;
  draw(caller);
}

// A search of many demands may answer with a short page, and a cursor to go on from.
async function load(after) {
  const filters = { search: $("#demand-filter").value.trim(), state: $("#state-filter").value };
  const given = Object.fromEntries(Object.entries(filters).filter(([, value]) => value));
  const found = { demands: [], next: after };
  do {
    const query = new URLSearchParams({ ...given, limit: PAGE - found.demands.length, after: found.next });
    const { demands, next } = await get(`/demands?${query}`);
    found.demands.push(...demands);
    found.next = next;
  } while (found.next && found.demands.length < PAGE);
  return found;
}

function draw(caller) {
  $("#previous").disabled = cursors.length === 1;
  $("#next").disabled = !page.next;
  $("#previous").hidden = $("#next").hidden = cursors.length === 1 && !page.next;
  const opener = ({ id }) =>
    html("button", { class: "link", "data-open": id, "aria-expanded": String(id === opened) }, name(id));
  const withdraw = ({ id, user }) =>
    (caller.role === "admin" || caller.user === user) &&
    html(
      "button",
      { class: "link", "data-withdraw": id, "aria-label": `Withdraw ${revealed(id)}` },
      "Withdraw",
    );
  const columns = [
    ["Id", opener, "text id"],
    ["User", (demand) => name(demand.user), "text user"],
    ["Requested", requested, "figure"],
    ["Allocated", (demand) => rate(demand.allocated_bps), "figure"],
    ["Delivered", (demand) => rate(demand.delivered_bps), "figure"],
    ["Limited at", ({ bottleneck }) => bottleneck && portButton(bottleneck), "minor"],
    ["State", ({ state }) => html("span", { class: `pill ${state}` }, state), "text state"],
    ["", withdraw, "buttons"],
  ];
  const nothing =
    $("#demand-filter").value.trim() || $("#state-filter").value ? "No demand matches." : "No demands.";
  render(
    $("#demand-list"),
    page.demands.length ? table(columns, page.demands, { notes }) : html("p", { class: "empty" }, nothing),
  );
}

// The other rates of a demand with `each` are sums over its hosts.
const requested = ({ requested_bps, each }) => [
  rate(requested_bps),
  each && html("span", { class: "hint" }, "per host"),
];

const portButton = (port) =>
  html(
    "button",
    { class: "link", "data-port": portId(port), title: portLabel(port) },
    portName(port) ?? portId(port),
  );

function notes(demand) {
  const booked = Date.parse(demand.starts_at) > Date.now();
  return [
    demand.each && html("p", null, `A share for each ${demand.each}: ${count(demand.hosts, "host")} active.`),
    (demand.quiet || demand.quiet_hosts > 0) && html("p", null, lending(demand)),
    booked && html("p", null, `Booked. Starts ${clock(demand.starts_at)}.`),
    !booked && demand.state !== "enforced" && html("p", null, sentence(demand.reason)),
    warnings(demand.warnings),
    demand.id === opened && details(demand),
  ];
}

function lending({ each, quiet_hosts, lent_bps }) {
  const who = each ? `${count(quiet_hosts, "host")} quiet` : "Quiet, with all that it wants";
  return lent_bps ? `${who}, lending ${rate(lent_bps)}.` : `${who}.`;
}

// The ports are a set: a chain, two chains on either side of a router, or a multicast tree.
function details(demand) {
  const match = Object.entries(demand.match ?? {}).map(([field, value]) => `${field}=${value}`);
  const ports = demand.path.map((port, i) => [i > 0 && ", ", portButton(port)]);
  return [
    html("p", null, `Id ${revealed(demand.id)}, of ${revealed(demand.user)}.`),
    demand.match && html("p", null, "Matches ", html("code", null, match.join(" ") || "everything"), "."),
    ports.length > 0 && html("p", null, "Charged at ", ports, demand.pinned ? ", by its own path." : "."),
    demand.bottleneck && html("p", null, "Limited at ", portButton(demand.bottleneck), "."),
    demand.expires_at && html("p", null, `Expires ${clock(demand.expires_at)}.`),
  ];
}
