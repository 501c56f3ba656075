// One path's interval, median and safe rate over time, with its changes of rate.

import { html, svg } from "./dom.js";
import { moment, shortSpeed } from "./format.js";

const [HEIGHT, LEFT, RIGHT, TOP, BOTTOM] = [190, 44, 10, 10, 22];
const WIDEST_EVEN = 30;

function roundStep(span, steps) {
  const power = 10 ** Math.floor(Math.log10(span / steps));
  return power * [1, 2, 5, 10].find((factor) => factor * power * steps >= span);
}

// Stretches of consecutive points in one state. Each point holds until the next.
function stretches(points, end) {
  const found = [];
  points.forEach((point, i) => {
    if (found.at(-1)?.[0].state !== point.state) found.push([]);
    found.at(-1).push(point, { ...point, time: points[i + 1]?.time ?? end });
  });
  return found;
}

// The labelled rates, and a rate's share of the height: by logarithm where they are far apart.
// An interval can be as wide as the whole range, as can the guesses before a path is placed. They
// are cut off, to leave room for the estimates.
function axis(points) {
  const placed = points.filter((p) => p.safe_rate);
  const middles = (placed.length ? placed : points).map((p) => p.median ?? p.lower).filter(Boolean);
  const [lowest, top] = [Math.min(...middles), Math.max(0.1, ...middles)];
  const highest = Math.max(top, ...points.map((p) => Math.min(p.upper, 1.5 * top)));
  if (highest / lowest > WIDEST_EVEN) {
    const [low, high] = [Math.floor(Math.log10(lowest)), Math.ceil(Math.log10(highest))];
    const levels = Array.from({ length: high - low + 1 }, (_, i) => 10 ** (low + i));
    return { levels, share: (mbits) => Math.max(Math.log10(mbits) - low, 0) / (high - low) };
  }
  const step = roundStep(highest, 5);
  const levels = Array.from({ length: Math.ceil(highest / step) + 1 }, (_, i) => i * step);
  return { levels, share: (mbits) => mbits / levels.at(-1) };
}

function draw(stretch, x, y) {
  const line = (name, points = stretch) => points.map((p) => `${x(p.time)},${y(p[name])}`).join(" ");
  const [first, last] = [stretch[0], stretch.at(-1)];
  if (first.state === "unreachable") {
    const width = x(last.time) - x(first.time);
    const height = HEIGHT - TOP - BOTTOM;
    return [svg("rect", { fill: "url(#hatch)", x: x(first.time), y: TOP, width, height })];
  }
  if (first.state === "at_least") return [svg("polyline", { class: "bound", points: line("lower") })];
  const outline = `${line("upper")} ${line("lower", [...stretch].reverse())}`;
  return [
    svg("polygon", { class: "band", points: outline }),
    svg("polyline", { class: "median", points: line("median") }),
    svg("polyline", { class: "safe", points: line("safe_rate") }),
  ];
}

export function chart(points, events, clock, width) {
  if (!points.length) return [html("p", { class: "muted" }, "No estimate was stored in this time.")];
  const start = points[0].time;
  // The last point gets as much room as the others have on average.
  const span = (points.at(-1).time - start) * (points.length / (points.length - 1)) || 1;
  const { levels, share } = axis(points);
  const changes = events.filter(({ time }) => time >= start && time <= start + span);
  const x = (time) => LEFT + ((time - start) / span) * (width - LEFT - RIGHT);
  const y = (mbits) => HEIGHT - BOTTOM - Math.min(share(mbits), 1) * (HEIGHT - TOP - BOTTOM);
  const hatch = { id: "hatch", width: 6, height: 6, patternUnits: "userSpaceOnUse" };
  const picture = svg(
    "svg",
    { id: "chart", viewBox: `0 0 ${width} ${HEIGHT}`, role: "img", "aria-label": "Rate over time" },
    svg("pattern", hatch, svg("path", { d: "M0 0l6 6M6 0l-6 6" })),
    levels.flatMap((level) => [
      svg("line", { x1: LEFT, x2: width - RIGHT, y1: y(level), y2: y(level) }),
      svg("text", { x: LEFT - 6, y: y(level) + 4, "text-anchor": "end" }, shortSpeed(level)),
    ]),
    ["start", "middle", "end"].map((anchor, i) => {
      const time = start + (span * i) / 2;
      const place = { x: x(time), y: HEIGHT - 5, "text-anchor": anchor };
      return svg("text", place, moment(time, clock, span));
    }),
    stretches(points, start + span).flatMap((stretch) => draw(stretch, x, y)),
    changes.map(({ time, reason }) =>
      svg("path", { class: "change", d: `M${x(time)} ${HEIGHT - BOTTOM}V${TOP}l-4 -8h8l-4 8` }, svg("title", {}, reason))),
  );
  const seen = (state) => points.some((point) => point.state === state);
  const key = (kind, name) => html("span", {}, html("i", { class: kind }), ` ${name}`);
  const keys = [
    seen("ok") && [key("band", "interval"), key("median", "median"), key("safe", "safe rate")],
    seen("at_least") && key("bound", "at least"),
    seen("unreachable") && key("cell unreachable", "unreachable"),
    changes.length && key("change", "change of rate"),
  ];
  return [picture, html("div", { class: "keys" }, ...keys)];
}
