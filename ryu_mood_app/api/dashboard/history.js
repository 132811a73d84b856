// Satisfaction over time, for the users that the port's table shows in colour.

import { find, historyPath } from "./api.js";
import { $, drawingWidth, html, key, name, render, svg } from "./dom.js";
import { userClass } from "./format.js";

const EPOCHS = 120;
const [HEIGHT, LEFT, RIGHT, TOP, BOTTOM] = [230, 34, 10, 10, 24];
const STRIP = 5; // the height of one user's line of time with no route

let series = new Map();

export async function loadHistory(users, epoch) {
  const load = async (user) => {
    const known = series.get(user) ?? [];
    const missed = epoch - (known.at(-1)?.epoch ?? -Infinity);
    const whole = missed < 0 || missed >= EPOCHS; // below 0: the controller has started again
    const reply = await find(historyPath(user, whole ? EPOCHS : missed + 2));
    const fresh = (reply?.users ?? []).map(toPoint);
    const older = whole ? [] : known.filter((record) => !(record.at >= fresh[0]?.at));
    return [user, [...older, ...fresh].slice(-EPOCHS)];
  };
  series = new Map(await Promise.all(users.map(load)));
}

// A request with no route was never in any game, so it says nothing about satisfaction. Nor was a quiet
// lender.
function toPoint(record) {
  const { epoch, time, requested_bps, effective_bps, routed_bps, allocated_bps, ps, dfs, quiet } = record;
  // Older records do not say what had a route, but only a routeless one has nothing and a PS of 1.
  const routed = routed_bps ?? (allocated_bps === 0 && ps === 1 ? 0 : requested_bps);
  const routeless = routed === 0 && requested_bps > 0;
  const claimed = record.lent_bps ? effective_bps - (requested_bps - routed) : routed;
  const routedInPart = routed > 0 && routed < requested_bps;
  return {
    epoch,
    at: Date.parse(time),
    routeless,
    quiet,
    ps,
    dfs: routedInPart ? Math.min(allocated_bps / claimed, 1) : dfs,
  };
}

const inGame = (record) => !record.routeless && !record.quiet;

function figure(record, measure) {
  if (!record) return "";
  if (record.routeless) return "no route";
  return record.quiet ? "quiet" : record[measure].toFixed(2);
}

export function drawHistory(epochSeconds) {
  const width = drawingWidth($("#history"));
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
  const cutOff = lines.filter(({ records }) => records.some((record) => record.routeless));
  const foot = HEIGHT - BOTTOM - (cutOff.length ? 18 + STRIP * cutOff.length : 0);
  const x = (at) => Math.max(LEFT, width - RIGHT - ((end - at) / span) * (width - LEFT - RIGHT)).toFixed(1);
  const y = (value) => (TOP + (1 - value) * (foot - TOP)).toFixed(1);

  const grid = [0, 0.25, 0.5, 0.75, 1].map((value) => [
    svg("line", { class: "grid", x1: LEFT, x2: width - RIGHT, y1: y(value), y2: y(value) }),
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
      if (!inGame(record)) return "";
      const joined = n > 0 && inGame(records[n - 1]) && record.at - records[n - 1].at < 5000 * epochSeconds;
      return `${joined ? "L" : "M"}${x(record.at)} ${y(record[measure])}`;
    });
    // Under the mood value users share one PS. Ever shorter dashes keep the lines beneath visible.
    const dashes = i ? `${7 * (lines.length - i)} ${7 * i}` : null;
    const curve = svg("path", { id: `curve-${i}`, class: colour, d: steps.join("") });
    return svg("g", { class: "bold", "stroke-dasharray": dashes }, curve);
  });
  const threads = lines.map((_, i) => svg("use", { href: `#curve-${i}` })); // thin, to join the dashes
  const strips = cutOff.map(({ colour, records }, i) => {
    const dash = ({ at }) => `M${x(at - 1000 * epochSeconds)} ${foot + 21 + STRIP * i}H${x(at)}`;
    const dashes = records.filter((record) => record.routeless).map(dash);
    return svg("path", { class: `routeless ${colour}`, d: dashes.join("") });
  });
  const caption = cutOff.length > 0 && svg("text", { x: LEFT, y: foot + 14 }, "time with no route");
  const latest = ({ user, colour, records }) =>
    html("span", null, key(`dot ${colour}`), name(user), ` ${figure(records.at(-1), measure)}`);
  const frame = {
    class: "chart",
    viewBox: `0 0 ${width} ${HEIGHT}`,
    role: "img",
    "aria-label": "Satisfaction over time",
  };
  render(
    $("#history"),
    svg("svg", frame, grid, clock, threads, curves, caption, strips),
    html("p", { class: "legend" }, lines.map(latest)),
  );
}
