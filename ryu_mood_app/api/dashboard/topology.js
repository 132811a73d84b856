// The drawing of the network.

import { $, drawingWidth, render, svg } from "./dom.js";
import { count, hostNames, moodColour, portId, portLabel, portName, rate, switchName } from "./format.js";
import { placeLabels } from "./labels.js";
import { layout } from "./layout.js";

const [MARGIN, RADIUS] = [32, 19];
const MAX_LEAVES = 80;
const LOCAL = 0xfffffffe; // the switch's own port
const SMALL_NETWORK = 24; // switches and leaves

let placed = { graph: null, points: [], size: [0, 0] };

export function drawTopology({ topology, ports, status }, chosen) {
  const switches = [...new Set([...topology.switches, ...ports.map((port) => port.dpid)])].sort();
  if (!switches.length) return;
  const index = new Map(switches.map((dpid, i) => [dpid, i]));
  const linked = ports.filter((port) => port.peer && index.has(port.peer.dpid));
  const hostsAt = groupBy(topology.hosts, (host) => portId(host.at));
  const unused = (port) => port.port === LOCAL && !port.player_count && !hostsAt.has(portId(port));
  const leaves = chooseLeaves(ports.filter((port) => !port.peer && !unused(port)));
  const size = switches.length + leaves.length;
  const zoom = Math.max(0.25, Math.min(1, 3.6 / Math.sqrt(size)));
  const points = place(size, zoom, [
    ...linked.map((port) => [index.get(port.dpid), index.get(port.peer.dpid), 1]),
    ...leaves.map((port, i) => [index.get(port.dpid), switches.length + i, 0.6]),
  ]);
  const at = (dpid) => points[index.get(dpid)];
  const leafAt = (i) => points[switches.length + i];
  const views = new Map(status.switches.map((view) => [view.dpid, view]));
  const bundles = groupBy(linked, (port) => `${port.dpid} ${port.peer.dpid}`);
  const ends = leaves.map((port, i) => {
    const [[x, y], [switchX, switchY]] = [leafAt(i), at(port.dpid)];
    const names = hostNames(hostsAt.get(portId(port)) ?? []);
    return { port, names, x, y, radius: (names.length ? 8 : 4) * zoom, away: [x - switchX, y - switchY] };
  });
  const circles = switches.map(at).map(([x, y]) => ({ x, y, radius: RADIUS * zoom }));
  render(
    $("#topology"),
    [...bundles.values()].map((bundle) => halves(bundle, at).map((half) => drawPort(...half, zoom, chosen))),
    leaves.map((port, i) => drawPort(port, at(port.dpid), leafAt(i), zoom, chosen)),
    switches.map((dpid) => drawSwitch(dpid, at(dpid), zoom, views.get(dpid))),
    ends.map(drawLeaf),
    drawLabels(ends, circles, chosen, size <= SMALL_NETWORK ? 11 : 9),
  );
}

function groupBy(items, keyOf) {
  const groups = new Map();
  for (const item of items)
    (groups.get(keyOf(item)) ?? groups.set(keyOf(item), []).get(keyOf(item))).push(item);
  return groups;
}

// Where there are too many ports towards hosts to draw, those short of capacity or with a warning matter most.
function chooseLeaves(ports) {
  if (ports.length <= MAX_LEAVES) return ports;
  const short = ports.filter((port) => port.mood < 1 || port.warnings.length).sort((a, b) => a.mood - b.mood);
  const kept = new Set(short.slice(0, MAX_LEAVES));
  return ports.filter((port) => kept.has(port));
}

function place(size, zoom, edges) {
  const width = drawingWidth($("#topology"));
  const graph = JSON.stringify([size, edges, width]);
  if (graph !== placed.graph) {
    const height = size <= SMALL_NETWORK ? 300 : Math.min(width + 40, 500);
    const points = layout(
      size,
      edges,
      width - 2 * MARGIN - 16,
      height - 2 * MARGIN,
      4 * RADIUS * zoom ** 1.2,
    );
    $("#topology").setAttribute("viewBox", `${-width / 2} ${-height / 2} ${width} ${height}`);
    placed = { graph, points, size: [width, height] };
  }
  return placed.points;
}

// Each port's half of its link. Links between the same two switches fan out, in one order from both ends.
function halves(bundle, at) {
  const side = bundle[0].dpid < bundle[0].peer.dpid ? 1 : -1;
  const rank = (port) => (side > 0 ? port.port : port.peer.port);
  const [[x1, y1], [x2, y2]] = [at(bundle[0].dpid), at(bundle[0].peer.dpid)];
  const length = Math.hypot(x2 - x1, y2 - y1) || 1;
  return bundle
    .sort((a, b) => rank(a) - rank(b))
    .map((port, i) => {
      const bend = (side * 20 * (i - (bundle.length - 1) / 2)) / length;
      return [port, [x1, y1], [(x1 + x2) / 2 + bend * (y2 - y1), (y1 + y2) / 2 - bend * (x2 - x1)]];
    });
}

function drawPort(port, [x1, y1], [x2, y2], zoom, chosen) {
  const id = portId(port);
  const used = port.player_count > 0;
  const about = used
    ? `mood ${port.mood.toFixed(2)}, ${rate(port.claimed_bps)} claimed by ${count(port.player_count, "user")}`
    : "no demands";
  const width = zoom * (used ? (port.mood < 1 ? 9 : 5) : 2.5);
  const ends = { x1, y1, x2, y2 };
  const look = used ? { stroke: moodColour(port.mood) } : { class: port.up ? "idle" : "idle down" };
  return svg(
    "g",
    {
      class: id === chosen ? "port chosen" : "port",
      "data-port": id,
      role: "button",
      tabindex: used ? 0 : null,
    },
    svg("title", null, [`Port ${portLabel(port)}: ${port.up ? about : "down"}`, ...port.warnings].join("\n")),
    svg("line", { ...ends, class: "halo", "stroke-width": width + 12 * zoom }),
    svg("line", { ...ends, ...look, "stroke-width": width }),
    port.warnings.length > 0 && drawAlert(0.4 * x1 + 0.6 * x2, 0.4 * y1 + 0.6 * y2),
  );
}

// A port that loses every packet may still be green, since its claims fit.
const drawAlert = (x, y) => [svg("circle", { class: "alert", cx: x, cy: y, r: 8 }), svg("text", { x, y }, "!")];

function drawSwitch(dpid, [x, y], zoom, { trouble, description, warnings = [] } = {}) {
  const label = switchName(dpid);
  return svg(
    "g",
    null,
    svg("title", null, [`Switch ${label}`, description, trouble, ...warnings].filter(Boolean).join("\n")),
    svg("circle", { class: trouble ? "switch troubled" : "switch", cx: x, cy: y, r: RADIUS * zoom }),
    zoom > 0.45 && svg("text", { x, y }, label.slice(zoom > 0.8 ? -4 : -2)),
  );
}

function drawLeaf({ port, names, x, y, radius }) {
  const square = { x: x - radius, y: y - radius, width: 2 * radius, height: 2 * radius, rx: radius / 2.5 };
  return svg(
    "g",
    { "data-port": portId(port), class: "port" },
    svg("title", null, names.slice(0, 10).join("\n") || "No host seen yet"),
    svg("rect", { class: "host", ...square }),
  );
}

// Where not all labels fit, the chosen port keeps its own, then those with hosts, worst mood first.
function drawLabels(leaves, switches, chosen, fontSize) {
  const rank = ({ port, names }) => (portId(port) === chosen ? -1 : port.mood + (names.length ? 0 : 2));
  const text = ({ port, names }) =>
    names.length > 1
      ? `${names[0]} +${names.length - 1}`
      : (names[0] ?? portName(port) ?? `port ${port.port}`);
  const labels = [...leaves].sort((a, b) => rank(a) - rank(b)).map((leaf) => ({ ...leaf, text: text(leaf) }));
  return placeLabels(labels, [...leaves, ...switches], fontSize, placed.size).map(({ text, x, y }) =>
    svg("text", { class: fontSize < 11 ? "label small" : "label", x, y }, text),
  );
}
