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

export function bytes(number) {
  const units = [["TB", 1e12], ["GB", 1e9], ["MB", 1e6]];
  const [unit, size] = units.find(([, size]) => number >= size) ?? ["kB", 1e3];
  return `${rate(number / size)} ${unit}`;
}

export function describe(path) {
  const parts = [];
  if (path.state === "unmeasured") parts.push("not yet measured");
  else if (path.state === "unreachable") parts.push("unreachable");
  else if (path.at_least) {
    parts.push(`safe rate at least ${rate(path.safe_rate)}, bandwidth at least ${rate(path.lower)} Mbit/s`);
  } else {
    const interval = `${rate(path.lower)} to ${rate(path.upper)}`;
    parts.push(`safe rate ${rate(path.safe_rate)}, median ${rate(path.median)} Mbit/s (${interval})`);
  }
  if (path.state === "stale") parts.push("stale");
  if (path.flag) parts.push(path.flag);
  if (path.age !== null) parts.push(`last estimate ${age(path.age)} ago`);
  return parts.join(" · ");
}
