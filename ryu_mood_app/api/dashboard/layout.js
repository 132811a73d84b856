// Places a graph's nodes so that distances on the page follow distances in the graph
// (stress minimisation by stochastic gradient descent). The same graph always gives the same picture.

const WORK = 3e6; // pair updates, which bounds the time that a large network takes

export function layout(size, edges, width, height, gap) {
  const points = relax(size, distances(size, edges));
  levelOut(points);
  const spans = [0, 1].map((axis) => {
    const values = points.map((point) => point[axis]);
    const low = Math.min(...values);
    const span = Math.max(...values) - low;
    return { middle: low + span / 2, fit: [width, height][axis] / Math.max(span, 1) };
  });
  // Stretch one axis a little to fill the box, but not so far that a ring stops looking like one.
  const limit = 1.6 * Math.min(spans[0].fit, spans[1].fit);
  const fitted = points.map((point) =>
    spans.map(({ middle, fit }, axis) => (point[axis] - middle) * Math.min(fit, limit)),
  );
  separate(fitted, gap, [width / 2, height / 2]);
  return fitted;
}

// Nodes with the same neighbours, such as a fat tree's cores, come out on top of each other.
function separate(points, gap, reach) {
  for (let round = Math.min(60, WORK / points.length ** 2); round >= 1; round--) {
    for (const p of points) {
      for (const q of points) {
        const [dx, dy] = [p[0] - q[0], p[1] - q[1]];
        const actual = Math.sqrt(dx * dx + dy * dy);
        if (actual > 0 && actual < gap) {
          p[0] += (dx * (gap - actual)) / (2 * actual);
          p[1] += (dy * (gap - actual)) / (2 * actual);
        }
      }
      reach.forEach((most, axis) => (p[axis] = Math.max(-most, Math.min(most, p[axis]))));
    }
  }
}

function distances(size, edges) {
  const neighbours = Array.from({ length: size }, () => []);
  for (const [a, b, length] of edges) {
    neighbours[a].push([b, length]);
    neighbours[b].push([a, length]);
  }
  const rows = neighbours.map((_, start) => {
    const row = new Float32Array(size).fill(-1);
    row[start] = 0;
    const queue = [start];
    for (const node of queue) {
      for (const [next, length] of neighbours[node]) {
        if (row[next] >= 0) continue;
        row[next] = row[node] + length;
        queue.push(next);
      }
    }
    return row;
  });
  const apart = 1 + rows.reduce((most, row) => Math.max(most, ...row), 0); // for parts that no link joins
  return rows.map((row) => row.map((distance) => (distance < 0 ? apart : distance)));
}

function relax(size, distance) {
  let seed = 1;
  const random = () => (seed = (seed * 48271) % 2147483647) / 2147483647;
  const points = Array.from({ length: size }, () => [random(), random()]);
  const steps = Math.min(WORK, 150 * size * size);
  const boldest = distance.reduce((most, row) => Math.max(most, ...row), 1) ** 2;
  for (let step = 0; step < steps; step++) {
    const [i, j] = [Math.floor(random() * size), Math.floor(random() * size)];
    if (i === j) continue;
    const [p, q, wanted] = [points[i], points[j], distance[i][j]];
    const pace = boldest * (0.005 / boldest) ** (step / steps);
    const [dx, dy] = [p[0] - q[0], p[1] - q[1]];
    const actual = Math.sqrt(dx * dx + dy * dy) || 1e-6;
    const move = (Math.min(pace / wanted ** 2, 1) * (actual - wanted)) / (2 * actual);
    p[0] -= move * dx;
    p[1] -= move * dy;
    q[0] += move * dx;
    q[1] += move * dy;
  }
  return points;
}

// Turns the picture so that its longest direction is horizontal, with the first node on the left.
function levelOut(points) {
  const mean = (value) => points.reduce((sum, point) => sum + value(point), 0) / points.length;
  const [cx, cy] = [mean(([x]) => x), mean(([, y]) => y)];
  const angle =
    Math.atan2(
      2 * mean(([x, y]) => (x - cx) * (y - cy)),
      mean(([x, y]) => (x - cx) ** 2 - (y - cy) ** 2),
    ) / 2;
  const [cos, sin] = [Math.cos(angle), Math.sin(angle)];
  const turned = points.map(([x, y]) => [(x - cx) * cos + (y - cy) * sin, (y - cy) * cos - (x - cx) * sin]);
  const flip = turned[0][0] > 0 ? -1 : 1;
  turned.forEach(([x, y], index) => (points[index] = [flip * x, y]));
}
