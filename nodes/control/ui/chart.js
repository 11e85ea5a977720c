import { el } from "./dom.js";

const [WIDTH, HEIGHT, LEFT, RIGHT, TOP, BOTTOM] = [560, 200, 44, 12, 10, 26];

export const clock = (seconds) => new Date(seconds * 1000).toLocaleTimeString([], { hour12: false });

// A value over time. The scale is 0 to 1 unless a value lies outside that.
export function chart(points, description, format, shade = "") {
  const values = points.map(([, value]) => value);
  const [low, high] = [Math.min(0, ...values), Math.max(1, ...values)];
  const [first, last] = [points[0][0], points.at(-1)[0]];
  const x = (time) => LEFT + (last > first ? (time - first) / (last - first) : 1) * (WIDTH - LEFT - RIGHT);
  const y = (value) => TOP + (1 - (value - low) / (high - low)) * (HEIGHT - TOP - BOTTOM);
  const line = points.map(([time, value], index) => `${index ? "L" : "M"}${x(time)} ${y(value)}`).join("");
  const when = (time) => (last - first > 86400 ? new Date(time * 1000).toLocaleDateString() : clock(time));
  return el(
    `svg.chart.${shade}`,
    { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": `${description}, now ${format(values.at(-1))}` },
    [low, (low + high) / 2, high].map((level) => [
      el("line.grid", { x1: LEFT, x2: WIDTH - RIGHT, y1: y(level), y2: y(level) }),
      el("text", { x: LEFT - 8, y: y(level) + 4, "text-anchor": "end" }, format(level)),
    ]),
    el("path.area", { d: `${line}V${y(low)}H${x(first)}Z` }),
    el("path.line", { d: line }),
    el("circle.dot", { cx: x(last), cy: y(values.at(-1)), r: 4 }),
    el("text", { x: LEFT, y: HEIGHT - 6 }, when(first)),
    el("text", { x: WIDTH - RIGHT, y: HEIGHT - 6, "text-anchor": "end" }, when(last)),
  );
}
