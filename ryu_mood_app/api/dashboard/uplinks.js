// Each uplink's state, and how full its two lines are.

import { $, render, table } from "./dom.js";
import { rate, revealed, sentence, whole } from "./format.js";

const COLUMNS = [
  ["Line", ({ uplink, direction }) => revealed(`${uplink.name}:${direction}`), "text"],
  ["State", ({ uplink }) => uplink.state, "text"],
  ["Capacity", ({ line }) => rate(line.capacity_bps)],
  ["Delivered", ({ line }) => rate(line.delivered_bps)],
  ["Players", ({ line }) => whole(line.player_count), "minor"],
  ["Quiet", ({ line }) => whole(line.quiet_count), "minor"],
  ["Mood", ({ line }) => line.mood.toFixed(2)],
];

// An uplink's remarks stand once, under its second line.
function remarks({ uplink, direction }) {
  if (direction === "down") return [];
  const reason = uplink.state === "enforced" ? [] : [uplink.reason];
  return [...reason, ...uplink.warnings].map(sentence).join(" ");
}

export function drawUplinks(uplinks) {
  const lines = uplinks.flatMap((uplink) =>
    ["down", "up"].map((direction) => ({ uplink, direction, line: uplink[direction] })),
  );
  $("#uplinks").hidden = !uplinks.length;
  render($("#uplink-lines"), table(COLUMNS, lines, { notes: (item) => [remarks(item)] }));
}
