// Everything on the page but the heat map.

import { chart } from "./chart.js";
import { byId, html, update } from "./dom.js";
import * as format from "./format.js";

const [MOST_LINKS, MOST_PATHS, MOST_EVENTS, MOST_NODES] = [6, 4, 8, 100];
const SIGNS = { up: "✓", down: "✕", isolated: "!", unknown: "?" };

const muted = (text) => html("p", { class: "muted" }, text);

// An inferred link's name often gives its hosts already.
const sides = ({ link, sources, destinations }) => (link.includes(sources[0]) ? "inferred"
  : `inferred, from ${format.hosts(sources)} to ${format.hosts(destinations)}`);

function figure(name, value, note, ...more) {
  const parts = [html("h2", {}, name), html("strong", {}, value), html("span", {}, note)];
  return html("div", { class: "card" }, parts, more);
}

export function showRun({ status, states, derived }, nodes) {
  const kind = status.clock === "live" ? "" : `${status.clock}, `;
  const since = status.state === "running" ? "" : ` ${format.age(status.updated_ago)} ago`;
  showState(status.state, `${kind}${status.state}${since}`);
  byId("run").textContent = `estimator ${status.estimator}`;
  update(byId("notes"), status.notes.map((note) => html("p", {}, note)));
  const stored = Object.values(states).reduce((a, b) => a + b);
  const others = ["stale", "unconfirmed", "unreachable", "unmeasured"]
    .filter((state) => states[state])
    .map((state) => `${format.count(states[state])} ${state}`);
  if (derived) others.push(`${format.count(derived)} more follow from their links`);
  const up = nodes.filter((node) => node.up).length;
  const down = nodes.filter((node) => node.up === false).length;
  const waiting = nodes.length - up - down;
  update(
    byId("figures"),
    figure("Paths current", `${format.count(states.ok + states.at_least)} of ${format.count(stored)}`,
      others.join(", ")),
    figure("Nodes up", `${format.count(up)} of ${format.count(nodes.length)}`, [down && `${down} down`, waiting && `${waiting} not yet probed`].filter(Boolean).join(", ")),
    figure("Measurements", format.count(status.measurements),
      `${format.count(status.failures)} failed, ${format.bytes(status.probe_bytes)} sent`),
    traffic(status),
  );
}

function traffic({ probe_rate: used, budget, budget_share: share }) {
  if (share) return figure("Probe traffic", format.speed(used), `budget ${+(100 * share).toPrecision(3)}% of each path`);
  const bar = html("progress", { id: "budget", max: budget, value: used, "aria-label": "Budget used" });
  return figure("Probe budget", format.percent(used / budget), `${format.rate(used)} of ${format.rate(budget)} Mbit/s`, bar);
}

export function showState(state, text) {
  byId("state").className = `pill ${state}`;
  byId("state").textContent = text;
}

export function showPath(detail, relay) {
  const panel = byId("path");
  if (!detail || detail.error) {
    update(panel, html("h2", {}, "Path"), muted(detail?.error ?? "Choose a path to see its interval over time."));
    return;
  }
  const { path, bottlenecks, history, events, remarks, status } = detail;
  const limited = path.median !== null && path.state !== "unmeasured";
  const likely = (limited && bottlenecks?.filter((link, i) => !i || link.probability >= 0.1)) || [];
  const links = likely.map((link) => `${link.link} (${format.percent(link.probability)}${link.inferred ? `; ${sides(link)}` : ""})`);
  const fact = (name, text) => [html("dt", {}, name), html("dd", {}, text)];
  update(
    panel,
    html("h2", {}, format.pathName(path)),
    muted(format.describe(path)),
    muted(format.traits(path).join(" · ")),
    chart(history, events, status.clock, Math.max(panel.clientWidth, 200)),
    html(
      "dl", {},
      ...Object.entries(remarks).map(([name, words]) => fact(name, words)),
      links.length && fact("Bottleneck", links.join(", ")),
      relay?.better && fact("Better relay",
        `via ${relay.via}, safe rate ${format.speed(format.roundedDown(relay.safe_rate))}${relay.stale ? " (stale)" : ""}`),
    ),
  );
}

function linkEntry(link, marked) {
  const chip = (path) => html(
    "button", { class: "chip", "data-path": format.pathKey(path) },
    `${format.pathName(path)} `, html("span", { class: "muted" }, format.percent(path.probability)),
  );
  const toggle = { class: "link", "data-link": link.link, "aria-pressed": marked, title: "Show its paths on the map" };
  const more = link.paths.length - MOST_PATHS;
  const share = link.crossed_by > 1 ? `${link.paths.length} of ${link.crossed_by} paths` : "its one path";
  return html(
    "div", { class: "entry" },
    html("button", toggle, link.link),
    html("span", { class: "muted" },
      ` ${format.speed(link.rate)}, limits ${share}${link.inferred ? `; ${sides(link)}` : ""}`),
    html("div", {}, link.paths.slice(0, MOST_PATHS).map(chip),
      more > 0 && html("button", { ...toggle, class: "chip" }, `${more} more`)),
  );
}

export function showLinks({ links, sampled }, marked) {
  const entries = links?.slice(0, MOST_LINKS).map((link) => linkEntry(link, link.link === marked));
  const none = links ? "No link is known to limit a path." : "This estimator has no beliefs about links.";
  const rest = links?.length > MOST_LINKS && muted(`The worst ${MOST_LINKS} of ${links.length} links.`);
  update(byId("links"), entries?.length ? entries : muted(none), rest, sampled && muted("The counts are of a sample of the paths."));
}

export function showEvents({ events, status, error }) {
  const entry = ({ time, reason, paths: [path] }) => html(
    "div", { class: "entry" },
    html("span", { class: "muted" }, `${format.moment(time, status.clock)} `),
    path ? html("button", { class: "event", "data-path": format.pathKey(path) }, reason) : reason,
  );
  const entries = events?.slice(-MOST_EVENTS).reverse().map(entry);
  const rest = events?.length > MOST_EVENTS && muted(`The latest ${MOST_EVENTS}; pabtool query --since lists more.`);
  update(byId("events"), entries?.length ? entries : muted(error ?? "No change was noted in this time."), rest);
}

export function showNodes({ status, isolated }, nodes) {
  const alone = new Set(isolated);
  const entries = nodes.map(({ host, up, last_seen: seen, reason }) => {
    const when = seen === null ? "never seen" : `last seen ${format.age(Math.max(0, status.time - seen))} ago`;
    const state = up === false ? "down" : alone.has(host) ? "isolated" : up ? "up" : "unknown";
    const trouble = { down: `down: ${reason ?? "no answer"}`, isolated: "has no working path" }[state];
    const why = trouble && html("span", { class: "muted" }, ` ${trouble}; ${when}`);
    const item = html("li", { class: state, title: when }, html("b", {}, SIGNS[state]), ` ${host}`, why);
    return { host, fine: !trouble, item };
  });
  entries.sort((a, b) => a.fine - b.fine || format.byName(a.host, b.host));
  const more = entries.length - MOST_NODES;
  const rest = more > 0 && html("li", { class: "muted" }, `and ${format.count(more)} more`);
  update(byId("nodes"), entries.slice(0, MOST_NODES).map((entry) => entry.item), rest);
}
