// Numbers and paths in words.

export const rate = (mbits) => String(mbits >= 100 ? Math.round(mbits) : +mbits.toPrecision(3));
export const count = (number) => number.toLocaleString("en");
export const percent = (share) => `${Math.round(100 * share)}%`;
export const pathName = ({ src, dst }) => `${src} → ${dst}`;
export const pathKey = ({ src, dst }) => JSON.stringify([src, dst]);
export const byName = new Intl.Collator("en", { numeric: true }).compare;

export function age(seconds) {
  const units = [["d", 86400], ["h", 3600], ["min", 60]];
  const [unit, size] = units.find(([, size]) => seconds >= 2 * size) ?? ["s", 1];
  return `${Math.round(seconds / size)} ${unit}`;
}

function scaled(number, units, gap = " ") {
  const [unit, size] = units.find(([, size]) => number >= 0.9995 * size) ?? units.at(-1);
  return `${rate(number / size)}${gap}${unit}`;
}

const PREFIXES = [["G", 1e3], ["M", 1], ["k", 1e-3]];

export const bytes = (number) => scaled(number, [["TB", 1e12], ["GB", 1e9], ["MB", 1e6], ["kB", 1e3]]);
export const speed = (mbits) => (mbits ? `${scaled(mbits, PREFIXES)}bit/s` : "0");
export const shortSpeed = (mbits) => (mbits ? scaled(mbits, PREFIXES, "") : "0");
export const delay = (seconds) => scaled(seconds, [["s", 1], ["ms", 1e-3]]);

// A safe rate or a bound must not grow by being printed.
export function roundedDown(number, digits = 3) {
  const step = 10 ** (Math.floor(Math.log10(number)) + 1 - digits);
  return number && Math.floor(number / step + 1e-6) * step;
}

export function hosts(names) {
  return names.slice(0, 4).join(", ") + (names.length > 4 ? ` and ${names.length - 4} more` : "");
}

export function moment(time, clock, span = 0) {
  if (clock === "simulated" || time < 1e9) return age(time);
  const long = Math.max(span, Date.now() / 1000 - time) > 43200;
  const more = { ...(long && { month: "short", day: "numeric" }), ...(span < 600 && { second: "2-digit" }) };
  return new Date(1000 * time).toLocaleString("en", { hour: "2-digit", minute: "2-digit", hourCycle: "h23", ...more });
}

// Those of capacity, round trip, jitter and loss that are known.
export function traits(path) {
  const loss = (share) => `${+(100 * share).toFixed(1)}%`;
  return [["capacity", speed], ["rtt", delay], ["jitter", delay], ["loss", loss]]
    .filter(([name]) => path[name] !== null)
    .map(([name, write]) => `${name} ${write(path[name])}`);
}

export function describe(path) {
  const parts = [];
  if (path.state === "unmeasured") parts.push("not yet measured");
  else if (path.safe_rate === null) parts.push(path.state);
  else {
    const bound = path.at_least ? "at least " : "";
    const safe = path.state === "unconfirmed" ? "not known" : bound + speed(roundedDown(path.safe_rate));
    parts.push(`safe rate ${safe}`, path.at_least
      ? `bandwidth at least ${speed(roundedDown(path.lower))}`
      : `median ${speed(path.median)} (${shortSpeed(path.lower)} to ${shortSpeed(path.upper)})`);
  }
  if (path.state === "stale" || path.state === "unconfirmed") parts.push(path.state);
  if (path.flag) parts.push(path.flag);
  if (path.age !== null) parts.push(`last estimate ${age(path.age)} ago`);
  return parts.join(" · ");
}

export function describeGroup(cell) {
  return [
    `${count(cell.paths)} ${cell.paths === 1 ? "path" : "paths"}`,
    cell.unreachable && `${count(cell.unreachable)} unreachable`,
    cell.safe_rate !== null && `typical safe rate ${speed(roundedDown(cell.safe_rate))}`,
    cell.median !== null && `typical median ${speed(cell.median)}`,
    cell.state !== "ok" && `mostly ${cell.state.replace("_", " ")}`,
  ].filter(Boolean).join(" · ");
}
