// The source-by-destination table. It is built once for a set of hosts and then repainted.

import { byId, html, update } from "./dom.js";
import { byName, describe, pathKey, pathName, rate } from "./format.js";

// Viridis: its lightness rises evenly, so it also reads without colour vision.
const RAMP = [[68, 1, 84], [59, 82, 139], [33, 145, 140], [94, 201, 98], [253, 231, 37]];
const [SMALLEST_CELL, LARGEST_CELL, CELL_WITH_TEXT] = [9, 132, 40];
const TICKS = [0, 0.2, 0.4, 0.6, 0.8, 1];
const MOVES = { ArrowUp: [-1, 0], ArrowDown: [1, 0], ArrowLeft: [0, -1], ArrowRight: [0, 1] };

function colour(share) {
  const position = Math.min(Math.max(share, 0), 0.999) * (RAMP.length - 1);
  const [from, to] = RAMP.slice(Math.floor(position));
  return `rgb(${from.map((c, i) => Math.round(c + (to[i] - c) * (position % 1)))})`;
}

// Slow paths get more of the colours: by square root, and over a wide range by logarithm.
function scale({ min_rate: low, max_rate: high }) {
  if (high / low <= 1000) {
    return { share: (r) => Math.sqrt(r / high), rate: (share) => high * share ** 2 };
  }
  return {
    share: (r) => Math.log(r / low) / Math.log(high / low),
    rate: (share) => low * (high / low) ** share,
  };
}

export class HeatMap {
  #table = byId("map");
  #cells = new Map();
  #paths = new Map();
  #hosts = [];
  #pointed = null;

  constructor() {
    byId("ramp").style.background = `linear-gradient(90deg, ${RAMP.map((c) => `rgb(${c})`)})`;
    this.#table.addEventListener("keydown", (event) => this.#onKey(event));
    this.#table.addEventListener("focusin", ({ target }) => {
      this.#table.querySelector("[tabindex='0']").tabIndex = -1;
      target.tabIndex = 0;
      this.#point(target);
    });
    this.#table.addEventListener("mouseover", ({ target }) => this.#point(target));
    new ResizeObserver(() => requestAnimationFrame(() => this.#fit())).observe(byId("map-frame"));
  }

  // `marked`, if given, is the set of paths to bring out.
  show({ paths, status }, statistic, selected, marked) {
    const hosts = [...new Set(paths.flatMap((path) => [path.src, path.dst]))].sort(byName);
    const keys = paths.map(pathKey);
    const same = keys.length === this.#paths.size && keys.every((key) => this.#paths.has(key));
    this.#paths = new Map(keys.map((key, i) => [key, paths[i]]));
    if (!same) this.#build(hosts);
    const { share, rate: rateAt } = scale(status);
    for (const [key, path] of this.#paths) {
      const extra = [key === selected && "selected", marked && !marked.has(key) && "faded"];
      paint(this.#cells.get(key), path, path[statistic] ?? path.lower, share, extra);
    }
    update(byId("ticks"), TICKS.map((s) => html("span", {}, rate(rateAt(s)))));
    if (this.#pointed) this.#point(this.#pointed);
  }

  #build(hosts) {
    this.#hosts = hosts;
    this.#cells.clear();
    const label = (host, scope) => html("th", { scope, title: host }, html("span", {}, host));
    const cell = (src, dst) => {
      const key = pathKey({ src, dst });
      if (!this.#paths.has(key)) return html("td");
      this.#cells.set(key, html("td", { "data-path": key, tabindex: this.#cells.size ? -1 : 0 }));
      return this.#cells.get(key);
    };
    const row = (src) => html("tr", {}, label(src, "row"), hosts.map((dst) => cell(src, dst)));
    this.#table.replaceChildren(
      html("thead", {}, html("tr", {}, html("td"), hosts.map((host) => label(host, "col")))),
      html("tbody", {}, hosts.map(row)),
    );
    document.body.classList.toggle("many", hosts.length > 40);
    this.#fit();
  }

  #fit() {
    const size = this.#hosts.length;
    const width = byId("map-frame").clientWidth;
    const longest = Math.max(...this.#hosts.map((host) => host.length));
    const label = Math.min(longest * (size > 40 ? 5.5 : 8) + 14, width / 4, 150);
    const cell = Math.floor(Math.min(Math.max((width - label) / size, SMALLEST_CELL), LARGEST_CELL));
    this.#table.style.setProperty("--cell", `${cell}px`);
    this.#table.style.setProperty("--label", `${label}px`);
    this.#table.style.width = `${label + size * cell}px`;
    this.#table.classList.toggle("dense", cell < CELL_WITH_TEXT);
    this.#table.classList.toggle("upright", cell < label - 10);
  }

  #point(cell) {
    const path = this.#paths.get(cell.dataset.path);
    if (!path) return;
    this.#pointed = cell;
    byId("readout").textContent = `${pathName(path)}: ${describe(path)}`;
    for (const header of this.#table.querySelectorAll("th.pointed")) header.className = "";
    cell.parentElement.cells[0].className = "pointed";
    this.#table.rows[0].cells[cell.cellIndex].className = "pointed";
  }

  #onKey(event) {
    if (event.key === "Enter" || event.key === " ") event.target.click();
    else if (event.key in MOVES) this.#step(event.target, ...MOVES[event.key]);
    else return;
    event.preventDefault();
  }

  #step(from, down, right) {
    let [row, column] = [from.parentElement.rowIndex, from.cellIndex];
    let cell;
    do cell = this.#table.rows[(row += down)]?.cells[(column += right)];
    while (cell && !cell.dataset.path);
    cell?.focus();
  }
}

function paint(cell, path, value, share, extra) {
  const known = path.state !== "unreachable" && path.state !== "unmeasured";
  const classes = [
    "cell", path.state, known && path.at_least && "at_least",
    known && share(value) < 0.6 && "dark", ...extra,
  ].filter(Boolean).join(" ");
  const whole = path.at_least ? Math.floor : Math.round; // A bound is never rounded up.
  const number = value >= 10 ? whole(value) : +value?.toFixed(1);
  const text = known ? `${path.at_least ? "≥" : ""}${number}` : "";
  // Ten thousand cells repaint quickly only if the unchanged ones are left alone.
  if (cell.className === classes && cell.textContent === text) return;
  cell.className = classes;
  cell.textContent = text;
  cell.style.backgroundColor = known ? colour(share(value)) : "";
  cell.ariaLabel = `${pathName(path)}: ${text} ${path.state.replace("_", " ")}`;
}
