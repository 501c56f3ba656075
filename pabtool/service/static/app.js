// Polls the service and hands the answers to the heat map and the panels.

import { byId } from "./dom.js";
import { age, pathKey } from "./format.js";
import { HeatMap } from "./heatmap.js";
import { showLinks, showNodes, showPath, showRun, showState } from "./panels.js";

const TIMEOUT_MS = 15000;

const map = new HeatMap();
let latest = null;
let markedLink = null;

class Refusal extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

async function ask(question, parameters = {}) {
  const token = sessionStorage.getItem("token");
  const response = await fetch(`api/${question}?${new URLSearchParams(parameters)}`, {
    headers: token ? { Authorization: `Bearer ${token}` } : {},
    redirect: "error",
    signal: AbortSignal.timeout(TIMEOUT_MS),
  });
  const answer = await response.json();
  if (!response.ok) throw new Refusal(response.status, answer.error);
  return answer;
}

// The chosen path is kept in the address, so that it can be bookmarked.
function chosenPath() {
  const { src, dst } = Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
  return latest.mesh.paths.some((path) => path.src === src && path.dst === dst) ? { src, dst } : null;
}

function warn(text) {
  byId("alert").hidden = !text;
  if (byId("alert").textContent !== text) byId("alert").textContent = text;
}

function draw() {
  const chosen = chosenPath();
  const limited = latest.links?.find((link) => link.link === markedLink)?.paths;
  const marked = limited && new Set(limited.map(pathKey));
  map.show(latest.mesh, byId("statistic").value, chosen && pathKey(chosen), marked);
  showLinks(latest.links, markedLink);
}

async function refreshPath() {
  const [chosen, hash] = [chosenPath(), location.hash];
  const [detail, detour] = chosen ? await Promise.all([ask("path", chosen), ask("relay", chosen)]) : [];
  if (hash === location.hash) showPath(detail, detour?.relay);
}

async function refresh() {
  const [mesh, { links }, { nodes }] = await Promise.all(["paths", "links", "nodes"].map((q) => ask(q)));
  latest = { mesh, links, received: Date.now() };
  byId("login").hidden = true;
  document.querySelector("main").hidden = false;
  document.body.classList.remove("lost");
  const { state, updated_ago: ago } = mesh.status;
  warn(state === "stalled" ? `The tracker has written nothing for ${age(ago)}.` : "");
  showRun(mesh, nodes);
  showNodes(mesh, nodes);
  draw();
  await refreshPath();
}

function fail(error) {
  document.body.classList.add("lost");
  if (error.status === 401) {
    showState("lost", "locked");
    warn(sessionStorage.getItem("token") ? "The service refused that token." : "");
    byId("login").hidden = false;
    return;
  }
  const refused = error instanceof Refusal;
  const since = latest ? ` What you see is ${age((Date.now() - latest.received) / 1000)} old.` : "";
  showState("lost", refused ? "waiting" : "connection lost");
  warn(`${refused ? error.message : "Connection lost; trying again"}.${since}`);
}

async function poll() {
  const start = performance.now();
  if (!document.hidden || !latest) await refresh().catch(fail);
  // A large mesh is asked less often, to leave the machine to the tracker.
  setTimeout(poll, Math.min(Math.max(1000, 4 * (performance.now() - start)), 5000));
}

document.addEventListener("click", ({ target }) => {
  const { path, link } = target.closest("[data-path], [data-link]")?.dataset ?? {};
  if (path) {
    const [src, dst] = JSON.parse(path);
    location.hash = new URLSearchParams({ src, dst });
  } else if (link) {
    markedLink = link === markedLink ? null : link;
    draw();
  }
});
addEventListener("hashchange", () => {
  if (!latest) return;
  draw();
  refreshPath().then(() => byId("path").scrollIntoView({ block: "nearest" }), fail);
});
byId("statistic").addEventListener("change", draw);
byId("login").addEventListener("submit", (event) => {
  event.preventDefault();
  sessionStorage.setItem("token", byId("token").value.trim());
  refresh().catch(fail);
});
poll();
