// How each rule would divide one port.

import { $, html, key, name, render, svg, table } from "./dom.js";
import { COLOURED_USERS, count, percent, rate, rateScale, revealed, userClass } from "./format.js";

const USER_COLUMNS = 4;

const sum = (numbers) => numbers.reduce((total, number) => total + number, 0);

export function drawRules(comparison, port, players, ruleInForce) {
  if (!comparison) return render($("#rules"), html("p", { class: "empty" }, "Comparing the rules."));
  if (port.quiet_count === port.player_count)
    return render($("#rules"), html("p", { class: "empty" }, "Everyone is quiet, so no rule has a say."));
  const named = players
    .slice(0, COLOURED_USERS)
    .map(({ user, quiet }, i) => ({ user, quiet, colour: userClass(i), at: comparison.users.indexOf(user) }))
    .filter(({ at, quiet }) => at >= 0 && !quiet);
  const unnamed = comparison.users.length - named.length;
  const others = unnamed > 0 && count(unnamed, "other user");
  const rules = Object.entries(comparison.rules).map(([rule, result]) => ({ rule, ...result }));
  const { unit, number } = rateScale(
    Math.max(...rules.flatMap((result) => named.map(({ at }) => result.share_bps[at]))),
  );
  const weighted = port.players.some((player) => player.weight !== port.players[0].weight);
  const title = ({ rule, ignores_weights }) => [
    rule + (rule === ruleInForce ? " (in force)" : ""),
    weighted && ignores_weights && html("span", { class: "hint" }, "ignores weights"),
  ];
  const userKey = ({ user, colour }) => [key(`dot ${colour}`), name(user)];
  const columns = [
    ["Rule", title, "text"],
    [
      ["Shares", html("span", { class: "minor" }, ` in ${unit}`)],
      (result) => stack(result.share_bps, named, others),
      "text grow",
    ],
    ...named
      .slice(0, USER_COLUMNS)
      .map((user) => [userKey(user), (result) => number(result.share_bps[user.at]), "minor"]),
    ["Jain's", (result) => result.jain_index.toFixed(3)],
    ["Players'", (result) => result.player_fairness_index.toFixed(3)],
  ];
  render(
    $("#rules"),
    table(columns, rules, { rowClass: ({ rule }) => (rule === ruleInForce ? "current" : null) }),
    html(
      "p",
      { class: "legend" },
      named.map((user) => html("span", null, userKey(user))),
      others && html("span", null, key("dot user-other"), others),
    ),
  );
}

// The whole bar is all that the rule hands out. Users with no colour of their own share the last part.
function stack(shares, named, others) {
  const total = sum(shares);
  const parts = named.map(({ user, colour, at }) => ({ label: revealed(user), colour, bps: shares[at] }));
  if (others)
    parts.push({ label: others, colour: "user-other", bps: total - sum(parts.map(({ bps }) => bps)) });
  let used = 0;
  const shapes = parts.map(({ label, colour, bps }) => {
    const shape = { class: colour, x: percent(used, total), width: percent(bps, total), height: "100%" };
    used += bps;
    return svg("rect", shape, svg("title", null, `${label}: ${rate(bps)}`));
  });
  return svg("svg", { class: "stack" }, shapes);
}
