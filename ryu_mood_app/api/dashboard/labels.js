// Puts labels beside the points of a drawing, where they cover nothing. One with no such place is left out.

const CHARACTER_WIDTH = 0.6; // as a fraction of the font's size

const overlap = (a, b) =>
  Math.abs(a.x - b.x) < a.halfWidth + b.halfWidth && Math.abs(a.y - b.y) < a.halfHeight + b.halfHeight;

// A label is { text, x, y, radius, away }, where `away` points from its switch. Earlier labels choose first.
// An obstacle is { x, y, radius }. The drawing's origin is at its centre.
export function placeLabels(labels, obstacles, fontSize, [width, height]) {
  const taken = obstacles.map(({ x, y, radius }) => ({ x, y, halfWidth: radius, halfHeight: radius }));
  return labels.flatMap(({ text, x, y, radius, away }) => {
    const [halfWidth, halfHeight] = [(text.length * fontSize * CHARACTER_WIDTH) / 2 + 1, fontSize / 2 + 1];
    const [right, down] = away.map((part) => (part < 0 ? -1 : 1));
    const [dx, dy] = [right * (radius + halfWidth + 2), down * (radius + halfHeight + 2)];
    const reach = width / 2 - halfWidth;
    const spots = [
      [0, dy],
      [dx, 0],
      [0, -dy],
      [dx, dy],
      [-dx, 0],
      [0, 2 * dy],
    ].map(([across, along]) => ({
      x: Math.max(-reach, Math.min(reach, x + across)),
      y: y + along,
      halfWidth,
      halfHeight,
    }));
    const spot = spots.find(
      (box) => Math.abs(box.y) + halfHeight <= height / 2 && !taken.some((other) => overlap(box, other)),
    );
    if (!spot) return [];
    taken.push(spot);
    return [{ text, x: spot.x, y: spot.y }];
  });
}
