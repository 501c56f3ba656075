// The source-by-destination table. It is built once for a set of hosts or groups and then repainted.

import { byId, html, update } from "./dom.js";
import { describe, describeGroup, pathKey, pathName, rate, roundedDown, shortSpeed, traits } from "./format.js";

// Viridis: its lightness rises evenly, so it also reads without colour vision.
const RAMP = [[68, 1, 84], [59, 82, 139], [33, 145, 140], [94, 201, 98], [253, 231, 37]];
const [SMALLEST_CELL, LARGEST_CELL, CELL_WITH_TEXT, TALLEST_MAP] = [9, 132, 40, 900];
const MOVES = { ArrowUp: [-1, 0], ArrowDown: [1, 0], ArrowLeft: [0, -1], ArrowRight: [0, 1] };

function colour(share) {
  const position = Math.min(Math.max(share, 0), 0.999) * (RAMP.length - 1);
  const [from, to] = RAMP.slice(Math.floor(position));
  return `rgb(${from.map((c, i) => Math.round(c + (to[i] - c) * (position % 1)))})`;
}

// Slow paths get more of the colours: by square root, and over a wide range by logarithm, between
// the powers of ten that hold every path.
function scale({ status, range }) {
  if (status.question === "paper" && status.max_rate / status.min_rate <= 1000) {
    return {
      share: (r) => Math.sqrt(r / status.max_rate),
      ticks: [0, 0.2, 0.4, 0.6, 0.8, 1].map((share) => rate(status.max_rate * share ** 2)),
      write: (r, down) => String(r >= 10 ? (down ? Math.floor : Math.round)(r) : +(down ? roundedDown(r, 2) : r).toFixed(1)),
      unit: "Mbit/s",
    };
  }
  const [least, most] = (range ?? [status.min_rate, status.max_rate]).map(Math.log10);
  const low = Math.floor(least);
  const powers = Math.max(Math.ceil(most) - low, 1);
  const digits = (r) => (Math.floor(Math.log10(r) + 6) % 3 === 2 ? 3 : 2);
  return {
    share: (r) => (Math.log10(r) - low) / powers,
    ticks: Array.from({ length: powers + 1 }, (_, i) => shortSpeed(10 ** (low + i))),
    write: (r, down) => shortSpeed(down ? roundedDown(r, digits(r)) : +r.toPrecision(digits(r))),
    unit: "bit/s",
  };
}

// What each cell stands for: a path, or the paths between two groups of hosts.
function entriesOf({ rows, columns, paths, cells }) {
  const [rowOf, columnOf] = [rows, columns].map((side) => new Map(side.map(({ name }, i) => [name, i])));
  const single = paths.map((path) => ({
    ...path,
    place: [rowOf.get(path.src), columnOf.get(path.dst)].join(),
    target: { "data-path": pathKey(path) },
    words: () => [describe(path), ...traits(path)].join(" · "),
  }));
  const grouped = cells.map((cell) => {
    const [row, column] = [rows[cell.row], columns[cell.column]];
    return {
      ...cell,
      src: row.name,
      dst: column.name,
      at_least: cell.state === "at_least",
      place: [cell.row, cell.column].join(),
      target: { "data-group": JSON.stringify({ rows: row.span ?? undefined, columns: column.span ?? undefined }) },
      words: () => describeGroup(cell),
    };
  });
  return [...single, ...grouped];
}

export class HeatMap {
  #table = byId("map");
  #cells = new Map();
  #entries = new Map();
  #rows = [];
  #columns = [];
  #layout = "";
  #pointed = null;

  constructor() {
    byId("ramp").style.background = `linear-gradient(90deg, ${RAMP.map((c) => `rgb(${c})`)})`;
    this.#table.addEventListener("keydown", (event) => this.#onKey(event));
    this.#table.addEventListener("focusin", ({ target }) => {
      this.#table.querySelector("[tabindex='0']")?.setAttribute("tabindex", -1);
      target.tabIndex = 0;
      this.#point(target);
    });
    this.#table.addEventListener("mouseover", ({ target }) => this.#point(target));
    new ResizeObserver(() => requestAnimationFrame(() => this.#fit())).observe(byId("map-frame"));
  }

  // `marked`, if given, is the set of paths to bring out.
  show(mesh, statistic, selected, marked) {
    const entries = entriesOf(mesh);
    const layout = JSON.stringify([mesh.rows, mesh.columns, entries.map((entry) => entry.place)]);
    if (layout !== this.#layout) this.#build(mesh, entries);
    this.#layout = layout;
    const colours = scale(mesh);
    for (const entry of entries) {
      const [cell, key] = [this.#cells.get(entry.place), entry.target["data-path"]];
      const extra = [key === selected && "selected", key && marked && !marked.has(key) && "faded"];
      this.#entries.set(cell, entry);
      paint(cell, entry, statistic, colours, extra);
    }
    byId("unit").textContent = colours.unit;
    update(byId("ticks"), colours.ticks.map((tick) => html("span", {}, tick)));
    if (this.#pointed) this.#point(this.#pointed);
  }

  #build({ rows, columns, cells }, entries) {
    [this.#rows, this.#columns, this.#pointed] = [rows, columns, null];
    this.#entries.clear();
    this.#cells = new Map(entries.map(({ place, target }, i) => [place, html("td", { ...target, tabindex: i ? -1 : 0 })]));
    const label = ({ name, hosts }, scope) =>
      html("th", { scope, title: hosts > 1 ? `${name}: ${hosts} hosts` : name }, html("span", {}, name));
    const line = (row, i) =>
      html("tr", {}, label(row, "row"), columns.map((_, j) => this.#cells.get([i, j].join()) ?? html("td")));
    this.#table.replaceChildren(
      html("thead", {}, html("tr", {}, html("td"), columns.map((column) => label(column, "col")))),
      html("tbody", {}, rows.map(line)),
    );
    byId("partly").hidden = !cells.length;
    this.#table.hidden = !entries.length;
    byId("readout").textContent = !entries.length ? "No path matches."
      : cells.length ? "Each cell is the middle of a sample of the paths between two groups. Click one to open it."
      : "Click a path, or use the arrow keys and Enter.";
    this.#fit();
  }

  #fit() {
    const size = this.#columns.length;
    const width = byId("map-frame").clientWidth;
    const longest = Math.max(0, ...[...this.#rows, ...this.#columns].map(({ name }) => name.length));
    const label = Math.min(longest * 8 + 14, width / 4, 150);
    const fitting = Math.min((width - label) / size, LARGEST_CELL, TALLEST_MAP / this.#rows.length);
    const cell = Math.floor(Math.max(fitting, SMALLEST_CELL));
    this.#table.style.setProperty("--cell", `${cell}px`);
    this.#table.style.setProperty("--label", `${label}px`);
    this.#table.style.width = `${label + size * cell}px`;
    this.#table.classList.toggle("dense", cell < CELL_WITH_TEXT);
    this.#table.classList.toggle("upright", cell < label - 10);
  }

  #point(cell) {
    const entry = this.#entries.get(cell);
    if (!entry) return;
    this.#pointed = cell;
    byId("readout").textContent = `${pathName(entry)}: ${entry.words()}`;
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
    while (cell && !this.#entries.has(cell));
    cell?.focus();
  }
}

function paint(cell, entry, statistic, { share, write }, extra) {
  const value = entry[statistic] ?? entry.lower;
  const known = value !== null && entry.state !== "unmeasured";
  const coloured = known && !(entry.state === "unconfirmed" && statistic === "safe_rate");
  const classes = [
    "cell", entry.state, coloured && entry.at_least && "at_least", known && !coloured && "blank",
    coloured && share(value) < 0.6 && "dark", known && entry.unreachable && "partly", ...extra,
  ].filter(Boolean).join(" ");
  const number = coloured && (entry.at_least ? "≥" : "") + write(value, entry.at_least || statistic !== "median");
  const text = number || (known ? "?" : "");
  const background = coloured ? colour(share(value)) : "";
  // The map repaints quickly only if the unchanged cells are left alone.
  if (cell.className === classes && cell.textContent === text && cell.dataset.colour === background) return;
  cell.className = classes;
  cell.textContent = text;
  cell.style.backgroundColor = cell.dataset.colour = background;
  cell.ariaLabel = `${pathName(entry)}: ${text} ${entry.state.replace("_", " ")}`;
}
