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
export const COLOURED_USERS = 6;

// One unit for a whole table, so that its numbers can be compared at a glance.
export function rateScale(typicalBps) {
  const [size, unit] = UNITS.find(([size]) => typicalBps >= size) ?? UNITS.at(-1);
  return { unit, number: (bps) => (bps / size).toLocaleString("en", { maximumSignificantDigits: 3 }) };
}

export function rate(bps) {
  const { unit, number } = rateScale(Math.abs(Number(bps.toPrecision(3))));
  return `${number(bps)} ${unit}`;
}

export const whole = (number) => number.toLocaleString("en");

export const count = (number, noun) => `${whole(number)} ${noun}${number === 1 ? "" : "s"}`;

export const switchName = (dpid) => (dpid.startsWith("0".repeat(12)) ? String(parseInt(dpid, 16)) : dpid);

export const portName = (port) => `${switchName(port.dpid)}:${port.port}`;

export const userClass = (index) => (index >= 0 && index < COLOURED_USERS ? `user-${index}` : "user-other");

export function moodColour(mood) {
  const step = mood < 0.5 ? 0 : 1;
  const [from, to] = MOOD_COLOURS.slice(step);
  return `rgb(${from.map((level, i) => Math.round(level + (to[i] - level) * (2 * mood - step))).join(" ")})`;
}
