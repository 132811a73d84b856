// Users' guarantees and weights, which an admin may change.

import { call, failureText, get, policyPath } from "./api.js";
import { $, html, name, render, table, warnings } from "./dom.js";
import { count, rate, revealed } from "./format.js";

const MAX_ROWS = 6;

const form = $("#policy-form");

let policies = [];

export function startPolicies(refresh) {
  const write = async (method, user, body) => {
    try {
      const reply = await call(method, policyPath(user), body);
      render($("#policy-outcome"), warnings(reply?.warnings ?? []));
      form.reset();
    } catch (error) {
      form.elements.namedItem(error.field ?? "")?.setAttribute("aria-invalid", "true");
      render($("#policy-outcome"), html("p", { class: "error" }, failureText(error)));
    }
    refresh();
  };
  form.onsubmit = (event) => {
    event.preventDefault();
    for (const element of form.elements) element.removeAttribute("aria-invalid");
    const [user, guarantee, weight] = ["user", "guarantee", "weight"].map((field) =>
      form[field].value.trim(),
    );
    write("PUT", user, { guarantee: guarantee || undefined, weight: weight || undefined });
  };
  $("#policy-filter").oninput = refresh;
  $("#policy-list").onclick = ({ target }) => {
    const { edit, remove } = target.dataset;
    if (edit !== undefined) copyToForm(policies.find((policy) => policy.user === edit));
    if (remove !== undefined && confirm(`Remove the policy of ${revealed(remove)}?`)) write("DELETE", remove);
  };
}

function copyToForm({ user, guarantee_bps, weight }) {
  form.user.value = user;
  form.guarantee.value = guarantee_bps ? `${guarantee_bps / 1e6}Mbps` : ""; // not rounded, unlike the table's
  form.weight.value = weight;
  form.guarantee.focus();
}

export async function showPolicies(caller) {
  ({ policies } = await get("/policies"));
  const admin = caller.role === "admin";
  form.hidden = !admin;
  $("#policies").hidden = !admin && !policies.length;

  const filter = $("#policy-filter");
  filter.hidden = policies.length <= MAX_ROWS;
  const wanted = filter.hidden ? "" : filter.value.trim().toLowerCase();
  const shown = policies.filter(({ user }) => user.toLowerCase().includes(wanted)).slice(0, MAX_ROWS);
  const button = (verb, user) => {
    const label = `${verb} the policy of ${revealed(user)}`;
    return html("button", { class: "link", [`data-${verb.toLowerCase()}`]: user, "aria-label": label }, verb);
  };
  const columns = [
    ["User", ({ user }) => name(user), "text"],
    ["Guarantee", ({ guarantee_bps }) => (guarantee_bps ? rate(guarantee_bps) : "none")],
    ["Weight", ({ weight }) => weight],
    admin && ["", ({ user }) => [button("Edit", user), " ", button("Remove", user)], "buttons"],
  ];
  const hidden = policies.length - shown.length;
  render(
    $("#policy-list"),
    policies.length
      ? table(columns.filter(Boolean), shown)
      : html("p", { class: "hint" }, "Nobody has a guarantee, and everyone has a weight of 1."),
    hidden > 0 && html("p", { class: "hint" }, `${count(hidden, "other user")} not shown`),
  );
}
