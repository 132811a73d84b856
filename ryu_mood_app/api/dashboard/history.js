// Satisfaction over time, for the users that the port's table shows in colour.

import { find, segment } from "./api.js";
import { $, html, key, name, render, svg } from "./dom.js";
import { userClass } from "./format.js";

const EPOCHS = 120;
const [WIDTH, HEIGHT, LEFT, RIGHT, TOP, BOTTOM] = [520, 230, 34, 10, 10, 24];

let series = new Map();

export async function loadHistory(users, epoch) {
  const load = async (user) => {
    const known = series.get(user) ?? [];
    const missed = epoch - (known.at(-1)?.epoch ?? -Infinity);
    const whole = missed < 0 || missed >= EPOCHS; // below 0: the controller has started again
    const reply = await find(`/users/${segment(user)}/history?limit=${whole ? EPOCHS : missed + 2}`);
    const fresh = (reply?.users ?? []).map((record) => ({ ...record, at: Date.parse(record.time) }));
    const older = whole ? [] : known.filter((record) => !(record.at >= fresh[0]?.at));
    return [user, [...older, ...fresh].slice(-EPOCHS)];
  };
  series = new Map(await Promise.all(users.map(load)));
}

export function drawHistory(epochSeconds) {
  const measure = $("#measure").value;
  const end = Math.max(...[...series.values()].map((records) => records.at(-1)?.at ?? 0));
  const lines = [...series].map(([user, records], i) => ({
    user,
    colour: userClass(i),
    records: records.filter((record) => record.at >= end - 1000 * epochSeconds * EPOCHS),
  }));
  const times = lines.flatMap(({ records }) => records.map((record) => record.at));
  if (!times.length) return render($("#history"), html("p", { class: "empty" }, "No records yet."));
  const span = Math.max(end - Math.min(...times), 10000 * epochSeconds);
  const x = (at) => (WIDTH - RIGHT - ((end - at) / span) * (WIDTH - LEFT - RIGHT)).toFixed(1);
  const y = (value) => (TOP + (1 - value) * (HEIGHT - TOP - BOTTOM)).toFixed(1);

  const grid = [0, 0.25, 0.5, 0.75, 1].map((value) => [
    svg("line", { class: "grid", x1: LEFT, x2: WIDTH - RIGHT, y1: y(value), y2: y(value) }),
    svg("text", { x: LEFT - 6, y: y(value), dy: 4, "text-anchor": "end" }, value),
  ]);
  const clock = ["start", "middle", "end"].map((anchor, i) => {
    const at = end - (span * (2 - i)) / 2;
    return svg(
      "text",
      { x: x(at), y: HEIGHT - 6, "text-anchor": anchor },
      new Date(at).toLocaleTimeString("en-GB"),
    );
  });
  const curves = lines.map(({ colour, records }, i) => {
    const steps = records.map((record, n) => {
      const joined = n > 0 && record.at - records[n - 1].at < 5000 * epochSeconds;
      return `${joined ? "L" : "M"}${x(record.at)} ${y(record[measure])}`;
    });
    // Under the mood value users share one PS. Ever shorter dashes keep the lines beneath visible.
    const dashes = i ? `${7 * (lines.length - i)} ${7 * i}` : null;
    return svg("path", { class: colour, d: steps.join(""), "stroke-dasharray": dashes });
  });
  const latest = ({ user, colour, records }) =>
    html("span", null, key(`dot ${colour}`), name(user), ` ${records.at(-1)?.[measure].toFixed(2) ?? ""}`);
  const frame = {
    class: "chart",
    viewBox: `0 0 ${WIDTH} ${HEIGHT}`,
    role: "img",
    "aria-label": "Satisfaction over time",
  };
  render(
    $("#history"),
    svg("svg", frame, grid, clock, curves),
    html("p", { class: "legend" }, lines.map(latest)),
  );
}
