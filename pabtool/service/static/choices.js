// What the reader has chosen to see. It is kept in the address, for bookmarks and the Back button.

import { byId } from "./dom.js";

const [TYPING_MS, FEW_HOSTS] = [200, 8];

const current = () => new URLSearchParams(location.hash.slice(1));

export const chosen = (...names) =>
  Object.fromEntries([...current()].filter(([name]) => names.includes(name)));

// An empty value drops the choice.
export function choose(changes) {
  const entries = Object.entries({ ...Object.fromEntries(current()), ...changes });
  location.hash = new URLSearchParams(entries.filter(([, value]) => value));
}

function rangeName(status) {
  const watching = status.clock === "live" && status.state === "running";
  return chosen("range").range ?? (watching ? "1h" : "all");
}

export function timeRange(status) {
  const name = rangeName(status);
  if (name === "dates") return chosen("since", "until");
  return name === "all" ? {} : { since: name };
}

function localDate(seconds) {
  const offset = 60 * new Date(1000 * seconds).getTimezoneOffset();
  return +seconds ? new Date(1000 * (seconds - offset)).toISOString().slice(0, 16) : "";
}

export function showChoices(status, hosts) {
  const { from = "", to = "", since, until } = chosen("from", "to", "since", "until");
  const values = { from, to, range: rangeName(status), since: localDate(since), until: localDate(until) };
  for (const [id, value] of Object.entries(values)) {
    if (byId(id) !== document.activeElement) byId(id).value = value;
  }
  const narrowed = Object.keys(chosen("from", "to", "rows", "columns")).length > 0;
  byId("search").hidden = hosts <= FEW_HOSTS && !narrowed;
  byId("everything").hidden = !narrowed;
  byId("dates").hidden = values.range !== "dates";
  byId("range").querySelector("[value=dates]").hidden = status.clock !== "live";
}

export function watchControls() {
  for (const [id, span] of [["from", "rows"], ["to", "columns"]]) {
    let timer;
    byId(id).addEventListener("input", () => {
      clearTimeout(timer);
      timer = setTimeout(() => choose({ [id]: byId(id).value, [span]: "" }), TYPING_MS);
    });
  }
  for (const id of ["since", "until"]) {
    byId(id).addEventListener("change", () => choose({ [id]: new Date(byId(id).value) / 1000 }));
  }
  byId("range").addEventListener("change", () => choose({ range: byId("range").value }));
  byId("everything").addEventListener("click", () => choose({ from: "", to: "", rows: "", columns: "" }));
}
