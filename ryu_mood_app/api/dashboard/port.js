// One port: how it is divided now.

import { $, facts, html, key, name, render, svg, table, warnings } from "./dom.js";
import {
  byName,
  COLOURED_USERS,
  count,
  hostNames,
  percent,
  portId,
  portLabel,
  rate,
  rateScale,
  userClass,
} from "./format.js";

const MAX_ROWS = 12;
const MAX_CHOICES = 500;
const MAX_HOSTS = 3;
const SOURCES = { rest: "Capacity", config: "Capacity", reported: "Reported speed", unknown: "Capacity" };

// The ports in use, worst mood first, then the idle ones.
export const byUrgency = (ports) =>
  [...ports].sort((a, b) => !a.player_count - !b.player_count || a.mood - b.mood);

export function drawChoices(ports, chosen) {
  const select = $("#port-choice");
  if (document.activeElement === select && select.value === chosen) return; // its list may be open
  const listed = byUrgency(ports).filter((port, i) => i < MAX_CHOICES || portId(port) === chosen);
  const option = (port) => {
    const about = port.player_count ? `mood ${port.mood.toFixed(2)}` : "no demands";
    const warned = port.warnings.length ? ", warning" : "";
    return html("option", { value: portId(port) }, `${portLabel(port)}, ${about}${warned}`);
  };
  render(select, listed.map(option));
  select.value = chosen;
}

// The reader's own claim and the largest that match the search, by name so that each keeps its colour.
// Quiet lenders come last.
export function playersShown(port, reader) {
  const filter = $("#player-filter");
  filter.hidden = (port?.players.length ?? 0) <= MAX_ROWS;
  const wanted = filter.hidden ? "" : filter.value.trim().toLowerCase();
  const largest = (port?.players ?? [])
    .filter((player) => player.user.toLowerCase().includes(wanted))
    .sort(
      (a, b) =>
        (b.user === reader) - (a.user === reader) || a.quiet - b.quiet || b.requested_bps - a.requested_bps,
    )
    .slice(0, MAX_ROWS);
  const coloured = largest.slice(0, COLOURED_USERS).sort((a, b) => a.quiet - b.quiet || byName(a.user, b.user));
  return [...coloured, ...largest.slice(COLOURED_USERS)];
}

export function drawPort(port, players, hosts) {
  if (!port) return render($("#port-detail"));
  const summary = facts({
    [SOURCES[port.capacity_source]]:
      port.capacity_source === "unknown" ? "unlimited" : rate(port.capacity_bps),
    [`Claimed by ${count(port.player_count, "user")}`]: rate(port.claimed_bps),
    ...(port.lent_bps > 0 && { Lent: rate(port.lent_bps) }),
    Delivered: rate(port.delivered_bps),
    ...(port.sent_bps !== null && { "Sent in all": rate(port.sent_bps) }),
    Mood: port.mood.toFixed(2),
  });
  render(
    $("#port-detail"),
    farEnd(port, hosts),
    html("dl", { class: "facts" }, summary),
    warnings([...new Set([port.warning, ...port.warnings])].filter(Boolean)),
    port.player_count
      ? [
          html("p", { class: port.guarantees_met ? null : "warning" }, verdict(contest(port))),
          lending(port),
          playerTable(players),
          legend(port, players),
        ]
      : html("p", { class: "empty" }, port.up ? "No demand crosses this port." : "This port is down."),
  );
}

function farEnd(port, hosts) {
  if (port.peer) return html("p", { class: "hint" }, `Leads to port ${portLabel(port.peer)}.`);
  const names = hostNames(hosts.filter((host) => portId(host.at) === portId(port)));
  const more = names.length > MAX_HOSTS ? ` and ${count(names.length - MAX_HOSTS, "other host")}` : "";
  return (
    names.length > 0 &&
    html("p", { class: "hint" }, `Leads to ${names.slice(0, MAX_HOSTS).join(", ")}${more}.`)
  );
}

// The rule never sees what quiet demands use.
export const busyClaim = (player) => player.claim_bps - player.quiet_use_bps;

const owed = (player) => Math.min(player.guarantee_bps, busyClaim(player));

const quietUse = (port) => port.players.reduce((total, player) => total + player.quiet_use_bps, 0);

// The port without its quiet lenders, which is the game that the rule divides.
const contest = (port) => ({
  ...port,
  estate_bps: port.estate_bps - port.set_aside_bps,
  claimed_bps: port.claimed_bps - quietUse(port),
  players: port.players.filter((player) => !player.quiet),
});

function lending(port) {
  if (!port.quiet_count && !port.lent_bps && !port.set_aside_bps) return null;
  const who = port.quiet_count ? `${count(port.quiet_count, "user")} quiet` : "Some demands are quiet";
  const aside = port.set_aside_bps ? `; ${rate(port.set_aside_bps)} is set aside for that` : "";
  return html("p", null, `${who}, using ${rate(quietUse(port))}${aside}.`);
}

function verdict(port) {
  if (port.capacity_source === "unknown" || port.claimed_bps <= port.estate_bps) return "All claims fit.";
  const short = `The port is ${rate(port.claimed_bps - port.estate_bps)} short.`;
  if (port.player_count === 1) return `${short} Its only user gets all of the port.`;
  if (port.players.length === 1) return `${short} Its only busy user gets all that the quiet leave.`;
  const guaranteed = port.players.reduce((total, player) => total + owed(player), 0);
  if (!port.guarantees_met)
    return `${short} Guarantees of ${rate(guaranteed)} do not fit, so the rule divides the port among them.`;
  if (guaranteed) return `${short} Guarantees take ${rate(guaranteed)} first, and the rule divides the rest.`;
  if (port.players.some((player) => player.weight !== port.players[0].weight))
    return `${short} Its users' weights differ.`;
  const way = `${Number((100 * port.mood).toPrecision(3))}%`;
  const who = port.quiet_count ? "busy user" : "user";
  return `${short} There is enough to take every ${who} ${way} of the way from its minimal to its maximal right.`;
}

function playerTable(players) {
  const widest = Math.max(...players.map((player) => Math.max(player.claim_bps, player.delivered_bps)));
  const { unit, number } = rateScale(Math.max(...players.map((player) => player.share_bps)));
  const claim = (player) => [
    number(player.claim_bps),
    !player.quiet &&
      player.claim_bps < player.requested_bps &&
      html("span", { class: "hint" }, `of ${number(player.requested_bps)}`),
  ];
  const rights = (player) =>
    player.quiet ? "" : `${number(player.min_right_bps)} to ${number(player.max_right_bps)}`;
  const colour = (player) => userClass(players.indexOf(player));
  const limitedElsewhere = players.some(
    (player) => number(player.allocated_bps) !== number(player.share_bps),
  );
  const columns = [
    [
      ["User", html("span", { class: "phone" }, ` (${unit})`)],
      (player) => [key(`dot ${colour(player)}`), name(player.user), policy(player), loan(player)],
      "text",
    ],
    [`Rates in ${unit}`, (player) => bar(player, widest, colour(player)), "text grow minor"],
    ["Claim", claim],
    ["Rights", rights, "minor"],
    ["Share", (player) => html("b", null, number(player.share_bps))],
    limitedElsewhere && ["Allocated", (player) => number(player.allocated_bps), "minor"],
    ["Delivered", (player) => number(player.delivered_bps)],
    ["PS", (player) => (player.quiet ? "quiet" : player.ps.toFixed(2))],
  ];
  return table(columns.filter(Boolean), players);
}

const policy = ({ guarantee_bps, weight }) => [
  guarantee_bps > 0 && html("span", { class: "hint" }, `${rate(guarantee_bps)} guaranteed`),
  weight !== 1 && html("span", { class: "hint" }, `weight ${weight}`),
];

const loan = ({ lent_bps }) => lent_bps > 0 && html("span", { class: "hint" }, `lends ${rate(lent_bps)}`);

function bar(player, widest, colour) {
  const x = (bps) => percent(bps, widest);
  const rights = { x: x(player.min_right_bps), width: x(player.max_right_bps - player.min_right_bps) };
  return svg(
    "svg",
    { class: `bar ${colour}`, "aria-hidden": "true" },
    svg("rect", { class: "rights", ...rights, y: 3, height: 20 }),
    svg("rect", { class: "claim", width: x(player.claim_bps), y: 3, height: 20, rx: 2 }),
    svg("rect", { class: "delivered", width: x(player.delivered_bps), y: 10, height: 6 }),
    owed(player) > 0 && svg("rect", { class: "guarantee", width: x(owed(player)), y: 23, height: 3 }),
    svg("line", { class: "share", x1: x(player.share_bps), x2: x(player.share_bps), y1: 0, y2: 26 }),
  );
}

function legend(port, players) {
  const keys = { claim: "claim", rights: "minimal to maximal right", share: "share", delivered: "delivered" };
  if (players.some(owed)) keys.guarantee = "guarantee";
  const hidden = port.player_count - players.length;
  return html(
    "p",
    { class: "legend" },
    Object.entries(keys).map(([kind, label]) => html("span", { class: "minor" }, key(kind), label)),
    hidden > 0 && html("span", null, `${count(hidden, "other user")} not shown`),
  );
}
