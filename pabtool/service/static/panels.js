// Everything on the page but the heat map.

import { chart } from "./chart.js";
import { byId, html, update } from "./dom.js";
import * as format from "./format.js";

const [MOST_LINKS, MOST_PATHS] = [6, 4];
const SIGNS = { up: "✓", down: "✕", isolated: "!", unknown: "?" };

const muted = (text) => html("p", { class: "muted" }, text);

function figure(name, value, note, ...more) {
  const parts = [html("h2", {}, name), html("strong", {}, value), html("span", {}, note)];
  return html("div", { class: "card" }, parts, more);
}

export function showRun({ status, paths }, nodes) {
  const kind = status.clock === "live" ? "" : `${status.clock}, `;
  const since = status.state === "running" ? "" : ` ${format.age(status.updated_ago)} ago`;
  showState(status.state, `${kind}${status.state}${since}`);
  byId("run").textContent = `estimator ${status.estimator}`;
  const current = paths.filter((path) => path.state === "ok" || path.state === "at_least");
  const others = ["stale", "unreachable", "unmeasured"]
    .map((state) => [paths.filter((path) => path.state === state).length, state])
    .filter(([number]) => number)
    .map(([number, state]) => `${format.count(number)} ${state}`);
  const up = nodes.filter((node) => node.up).length;
  const down = nodes.filter((node) => node.up === false).length;
  const budget = { id: "budget", max: status.budget, value: status.probe_rate, "aria-label": "Budget used" };
  update(
    byId("figures"),
    figure("Paths current", `${format.count(current.length)} of ${format.count(paths.length)}`,
      others.join(", ")),
    figure("Nodes up", `${up} of ${nodes.length}`, down ? `${down} down` : ""),
    figure("Measurements", format.count(status.measurements),
      `${format.count(status.failures)} failed, ${format.bytes(status.probe_bytes)} sent`),
    figure("Probe budget", format.percent(status.probe_rate / status.budget),
      `${format.rate(status.probe_rate)} of ${format.rate(status.budget)} Mbit/s`, html("progress", budget)),
  );
}

export function showState(state, text) {
  byId("state").className = `pill ${state}`;
  byId("state").textContent = text;
}

export function showPath(detail, relay) {
  const panel = byId("path");
  if (!detail) {
    update(panel, html("h2", {}, "Path"), muted("Choose a path to see its interval over time."));
    return;
  }
  const { path, bottlenecks, history, status } = detail;
  const limited = path.median !== null && path.state !== "unmeasured";
  const likely = (limited && bottlenecks?.filter((link, i) => !i || link.probability >= 0.1)) || [];
  const links = likely.map((link) => `${link.link} (${format.percent(link.probability)})`);
  const fact = (name, text) => [html("dt", {}, name), html("dd", {}, text)];
  update(
    panel,
    html("h2", {}, format.pathName(path)),
    muted(format.describe(path)),
    chart(history, status.clock, Math.max(panel.clientWidth - 32, 200)),
    html(
      "dl", {},
      links.length && fact("Bottleneck", links.join(", ")),
      relay?.better && fact("Better relay",
        `via ${relay.via}, safe rate ${format.rate(relay.safe_rate)} Mbit/s${relay.stale ? " (stale)" : ""}`),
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
      ` ${format.rate(link.rate)} Mbit/s, limits ${share}`),
    html("div", {}, link.paths.slice(0, MOST_PATHS).map(chip),
      more > 0 && html("button", { ...toggle, class: "chip" }, `${more} more`)),
  );
}

export function showLinks(links, marked) {
  const entries = links?.slice(0, MOST_LINKS).map((link) => linkEntry(link, link.link === marked));
  const none = links ? "No link is known to limit a path." : "This estimator has no beliefs about links.";
  const rest = links?.length > MOST_LINKS && muted(`The worst ${MOST_LINKS} of ${links.length} links.`);
  update(byId("links"), entries?.length ? entries : muted(none), rest);
}

export function showNodes({ status, paths }, nodes) {
  const working = paths.filter((path) => path.state !== "unreachable");
  const connected = new Set(working.flatMap((path) => [path.src, path.dst]));
  const entries = nodes.map(({ host, up, last_seen: seen, reason }) => {
    const when = seen === null ? "never seen" : `last seen ${format.age(Math.max(0, status.time - seen))} ago`;
    const state = up === false ? "down" : !connected.has(host) ? "isolated" : up ? "up" : "unknown";
    const trouble = { down: `down: ${reason ?? "no answer"}`, isolated: "has no working path" }[state];
    const why = trouble && html("span", { class: "muted" }, ` ${trouble}; ${when}`);
    const item = html("li", { class: state, title: when }, html("b", {}, SIGNS[state]), ` ${host}`, why);
    return { host, fine: !trouble, item };
  });
  entries.sort((a, b) => a.fine - b.fine || format.byName(a.host, b.host));
  update(byId("nodes"), entries.map((entry) => entry.item));
}
