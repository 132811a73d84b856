// One port: how it is divided now, and how each other rule would divide it.

import { $, facts, html, key, name, render, svg, table } from "./dom.js";
import { COLOURED_USERS, count, portName, rate, rateScale, userClass } from "./format.js";

const MAX_ROWS = 12;
const MAX_CHOICES = 500;
const SOURCES = { rest: "Capacity", config: "Capacity", reported: "Reported speed", unknown: "Capacity" };

const percent = (part, all) => `${all ? (100 * part) / all : 0}%`;

// The ports in use, worst mood first, then the idle ones.
export const byUrgency = (ports) =>
  [...ports].sort((a, b) => !a.player_count - !b.player_count || a.mood - b.mood);

export function drawChoices(ports, chosen) {
  const select = $("#port-choice");
  if (document.activeElement === select && select.value === chosen) return; // its list may be open
  const listed = byUrgency(ports).filter((port, i) => i < MAX_CHOICES || portName(port) === chosen);
  const option = (port) => {
    const about = port.player_count ? `mood ${port.mood.toFixed(2)}` : "no demands";
    return html("option", { value: portName(port) }, `${portName(port)} (${about})`);
  };
  render(select, listed.map(option));
  select.value = chosen;
}

// The reader's own claim and the largest that match the search, by name so that each keeps its colour.
export function playersShown(port, reader) {
  const filter = $("#player-filter");
  filter.hidden = (port?.players.length ?? 0) <= MAX_ROWS;
  const wanted = filter.hidden ? "" : filter.value.trim().toLowerCase();
  const largest = (port?.players ?? [])
    .filter((player) => player.user.toLowerCase().includes(wanted))
    .sort((a, b) => (b.user === reader) - (a.user === reader) || b.requested_bps - a.requested_bps)
    .slice(0, MAX_ROWS);
  const byName = (a, b) => a.user.localeCompare(b.user, "en", { numeric: true });
  return [...largest.slice(0, COLOURED_USERS).sort(byName), ...largest.slice(COLOURED_USERS)];
}

export function drawPort(port, players) {
  if (!port) return render($("#port-detail"));
  const summary = facts({
    [SOURCES[port.capacity_source]]:
      port.capacity_source === "unknown" ? "unlimited" : rate(port.capacity_bps),
    [`Claimed by ${count(port.player_count, "user")}`]: rate(port.claimed_bps),
    Delivered: rate(port.delivered_bps),
    Mood: port.mood.toFixed(2),
  });
  render(
    $("#port-detail"),
    html("dl", { class: "facts" }, summary),
    port.warning && html("p", { class: "warning" }, port.warning),
    port.player_count
      ? [html("p", null, verdict(port)), playerTable(players), legend(port, players)]
      : html("p", { class: "empty" }, port.up ? "No demand crosses this port." : "This port is down."),
  );
}

function verdict(port) {
  if (port.capacity_source === "unknown" || port.claimed_bps <= port.estate_bps) return "All claims fit.";
  const short = `The port is ${rate(port.claimed_bps - port.estate_bps)} short.`;
  if (port.player_count === 1) return `${short} Its only user gets all of the port.`;
  const way = `${Number((100 * port.mood).toPrecision(3))}%`;
  return `${short} There is enough to take every user ${way} of the way from its minimal to its maximal right.`;
}

function playerTable(players) {
  const widest = Math.max(...players.map((player) => Math.max(player.claim_bps, player.delivered_bps)));
  const { unit, number } = rateScale(Math.max(...players.map((player) => player.share_bps)));
  const claim = (player) => [
    number(player.claim_bps),
    player.claim_bps < player.requested_bps &&
      html("span", { class: "hint" }, `of ${number(player.requested_bps)}`),
  ];
  const colour = (player) => userClass(players.indexOf(player));
  const limitedElsewhere = players.some(
    (player) => number(player.allocated_bps) !== number(player.share_bps),
  );
  const columns = [
    ["User", (player) => [key(`dot ${colour(player)}`), name(player.user)], "text"],
    [`Rates in ${unit}`, (player) => bar(player, widest, colour(player)), "text grow"],
    ["Claim", claim],
    ["Rights", (player) => `${number(player.min_right_bps)} to ${number(player.max_right_bps)}`],
    ["Share", (player) => html("b", null, number(player.share_bps))],
    limitedElsewhere && ["Allocated", (player) => number(player.allocated_bps)],
    ["Delivered", (player) => number(player.delivered_bps)],
    ["PS", (player) => player.ps.toFixed(2)],
  ];
  return table(columns.filter(Boolean), players);
}

function bar(player, widest, colour) {
  const x = (bps) => percent(bps, widest);
  const rights = { x: x(player.min_right_bps), width: x(player.max_right_bps - player.min_right_bps) };
  return svg(
    "svg",
    { class: `bar ${colour}`, "aria-hidden": "true" },
    svg("rect", { class: "rights", ...rights, y: 3, height: 20 }),
    svg("rect", { class: "claim", width: x(player.claim_bps), y: 3, height: 20, rx: 2 }),
    svg("rect", { class: "delivered", width: x(player.delivered_bps), y: 10, height: 6 }),
    svg("line", { class: "share", x1: x(player.share_bps), x2: x(player.share_bps), y1: 0, y2: 26 }),
  );
}

function legend(port, players) {
  const keys = { claim: "claim", rights: "minimal to maximal right", share: "share", delivered: "delivered" };
  const hidden = port.player_count - players.length;
  return html(
    "p",
    { class: "legend" },
    Object.entries(keys).map(([kind, label]) => html("span", null, key(kind), label)),
    hidden > 0 && html("span", null, `${count(hidden, "other user")} not shown`),
  );
}

export function drawRules(comparison, players, ruleInForce) {
  if (!comparison) return render($("#rules"), html("p", { class: "empty" }, "Comparing the rules."));
  const named = players
    .slice(0, COLOURED_USERS)
    .map(({ user }, i) => ({ user, colour: userClass(i), at: comparison.users.indexOf(user) }))
    .filter(({ at }) => at >= 0);
  const rules = Object.entries(comparison.rules).map(([rule, result]) => ({ rule, ...result }));
  const shown = rules.map((result) => named.map(({ at }) => result.share_bps[at]));
  const widest = Math.max(...shown.map((shares) => shares.reduce((sum, share) => sum + share, 0)));
  const { unit, number } = rateScale(Math.max(...shown.flat()));
  const share = ({ user, colour, at }) => [
    [key(`dot ${colour}`), name(user)],
    (result) => number(result.share_bps[at]),
  ];
  const columns = [
    ["Rule", ({ rule }) => rule + (rule === ruleInForce ? " (in force)" : ""), "text"],
    [`Shares in ${unit}`, (result) => stack(result.share_bps, named, widest), "text grow"],
    ...named.slice(0, 4).map(share),
    ["Jain's", (result) => result.jain_index.toFixed(3)],
    ["Players'", (result) => result.player_fairness_index.toFixed(3)],
  ];
  render(
    $("#rules"),
    table(columns, rules, ({ rule }) => (rule === ruleInForce ? "current" : null)),
  );
}

function stack(shares, named, widest) {
  let used = 0;
  const parts = named.map(({ user, colour, at }) => {
    const shape = {
      class: colour,
      x: percent(used, widest),
      width: percent(shares[at], widest),
      height: "100%",
    };
    used += shares[at];
    return svg("rect", shape, svg("title", null, `${user}: ${rate(shares[at])}`));
  });
  return svg("svg", { class: "stack" }, parts);
}
