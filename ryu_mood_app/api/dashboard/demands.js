// The list of demands, one page at a time.

import { call, find, get, segment } from "./api.js";
import { $, html, name, render, table } from "./dom.js";
import { portName, rate } from "./format.js";

const PAGE = 10;

let cursors = [""]; // one for each page up to the one shown
let page = { demands: [], next: null };

export function startDemands(refresh) {
  const turnTo = (wanted) => {
    cursors = wanted;
    $("#previous").disabled = $("#next").disabled = true; // until the page is here, so that none is skipped
    refresh();
  };
  $("#next").onclick = () => turnTo([...cursors, page.next]);
  $("#previous").onclick = () => turnTo(cursors.slice(0, -1));
  $("#demand-filter").oninput = () => turnTo([""]);
  $("#demand-list").onclick = async ({ target }) => {
    const id = target.dataset.withdraw;
    if (id === undefined || !confirm(`Withdraw ${id}?`)) return;
    try {
      await call("DELETE", `/demands/${segment(id)}`);
      render($("#demand-error"));
    } catch (error) {
      render($("#demand-error"), `${id} was not withdrawn: ${error.message}`);
    }
    refresh();
  };
}

export async function showDemands(caller) {
  const asked = cursors;
  const loaded = await load($("#demand-filter").value.trim(), asked.at(-1));
  if (asked !== cursors) return; // the reader has moved on, and another refresh follows
  if (!loaded.demands.length && cursors.length > 1) {
    cursors = cursors.slice(0, -1);
    return showDemands(caller);
  }
  page = loaded;
  draw(caller);
}

async function load(filter, after) {
  const none = { demands: [], next: null };
  try {
    const listed = await get(`/demands?${new URLSearchParams({ limit: PAGE, user: filter, after })}`);
    if (listed.demands.length || !filter || after) return listed;
    const demand = await find(`/demands/${segment(filter)}`);
    return demand ? { demands: [demand], next: null } : none;
  } catch (error) {
    if (error.status === 400) return none; // the filter is no valid name
    throw error;
  }
}

function draw(caller) {
  $("#previous").disabled = cursors.length === 1;
  $("#next").disabled = !page.next;
  $("#previous").hidden = $("#next").hidden = cursors.length === 1 && !page.next;
  const withdraw = ({ id, user }) =>
    (caller.role === "admin" || caller.user === user) &&
    html("button", { class: "link", "data-withdraw": id, "aria-label": `Withdraw ${id}` }, "Withdraw");
  const state = (demand) => [
    html("span", { class: `pill ${demand.state}` }, demand.state),
    demand.state !== "enforced" && html("span", { class: "hint" }, demand.reason),
  ];
  const bottleneck = ({ bottleneck: port }) =>
    port && html("button", { class: "link", "data-port": portName(port) }, portName(port));
  const columns = [
    [
      "Id",
      (demand) => html("span", { title: describe(demand) }, html("bdi", { class: "name" }, demand.id)),
      "text",
    ],
    ["User", (demand) => name(demand.user), "text"],
    ["Requested", (demand) => rate(demand.requested_bps)],
    ["Allocated", (demand) => rate(demand.allocated_bps)],
    ["Delivered", (demand) => rate(demand.delivered_bps)],
    ["Limited at", bottleneck],
    ["State", state, "text"],
    ["", withdraw],
  ];
  const nothing = $("#demand-filter").value.trim()
    ? "No user or demand has exactly this name."
    : "No demands.";
  render(
    $("#demand-list"),
    page.demands.length ? table(columns, page.demands) : html("p", { class: "empty" }, nothing),
  );
}

function describe(demand) {
  const match = Object.entries(demand.match ?? {}).map(([field, value]) => `${field}=${value}`);
  const expiry = demand.expires_at && `expires ${new Date(demand.expires_at).toLocaleString()}`;
  const path = demand.path.length > 0 && `path ${demand.path.map(portName).join(" ")}`;
  return [demand.id, match.join(" "), path, expiry].filter(Boolean).join("\n");
}
