const UNITS = [
  [1e12, "Tbit/s"],
  [1e9, "Gbit/s"],
  [1e6, "Mbit/s"],
  [1e3, "kbit/s"],
  [1, "bit/s"],
];
const MOOD_COLOURS = [
  [200, 30, 60],
  [240, 164, 30],
  [20, 160, 140],
];
// What takes no room, or looks like a space, and a space that follows another. U+2800 is blank Braille.
const INVISIBLE = /[\p{Default_Ignorable_Code_Point}\p{Cf}\p{Cc}\u2800]|(?! )\p{Z}|(?<= ) /gu;
const LINK_LOCAL = /^(fe[89ab][0-9a-f]:|169\.254\.|0\.0\.0\.0$|::$)/i;
export const COLOURED_USERS = 6;

let portNames = new Map();

export const revealed = (text) =>
  text.replace(INVISIBLE, (mark) => `<U+${mark.codePointAt(0).toString(16).toUpperCase().padStart(4, "0")}>`);

export const sentence = (text) => text && `${text[0].toUpperCase()}${text.slice(1)}.`;

export const clock = (time) =>
  new Date(time).toLocaleString("en-GB", { dateStyle: "medium", timeStyle: "short" });

// The addresses that a demand would name, IPv4 first.
export const usefulAddresses = (host) =>
  host.addresses
    .filter((address) => !LINK_LOCAL.test(address))
    .sort((a, b) => a.includes(":") - b.includes(":"));

// Hosts with a useful address come first; the others go by their MAC addresses.
export function hostNames(hosts) {
  const best = hosts.map((host) => usefulAddresses(host)[0]);
  const inOrder = best.filter(Boolean).sort((a, b) => a.includes(":") - b.includes(":") || byName(a, b));
  return [...inOrder, ...hosts.filter((_, i) => !best[i]).map((host) => host.mac)];
}

export const byName = new Intl.Collator("en", { numeric: true }).compare;

// One unit for a whole table, so that its numbers can be compared at a glance.
export function rateScale(typicalBps) {
  const [size, unit] = UNITS.find(([size]) => typicalBps >= size) ?? UNITS.at(-1);
  return { unit, number: (bps) => (bps / size).toLocaleString("en", { maximumSignificantDigits: 3 }) };
}

export function rate(bps) {
  const { unit, number } = rateScale(Math.abs(Number(bps.toPrecision(3))));
  return `${number(bps)} ${unit}`;
}

export const percent = (part, all) => `${all ? (100 * part) / all : 0}%`;

export const whole = (number) => number.toLocaleString("en");

export const count = (number, noun) => `${whole(number)} ${noun}${number === 1 ? "" : "s"}`;

export const switchName = (dpid) => (dpid.startsWith("0".repeat(12)) ? String(parseInt(dpid, 16)) : dpid);

export const portId = (port) => `${switchName(port.dpid)}:${port.port}`;

export function learnPortNames(topology) {
  portNames = new Map(Object.entries(topology.port_names));
}

// The switch's own name for the port, where it has one.
export const portName = (port) => portNames.get(portId(port));

export const portLabel = (port) => (portName(port) ? `${portId(port)} (${portName(port)})` : portId(port));

export const userClass = (index) => (index >= 0 && index < COLOURED_USERS ? `user-${index}` : "user-other");

export function moodColour(mood) {
  const step = mood < 0.5 ? 0 : 1;
  const [from, to] = MOOD_COLOURS.slice(step);
  return `rgb(${from.map((level, i) => Math.round(level + (to[i] - level) * (2 * mood - step))).join(" ")})`;
}
