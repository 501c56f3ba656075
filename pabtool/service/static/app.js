// Polls the service and hands the answers to the heat map and the panels.

import { choose, chosen, showChoices, timeRange, watchControls } from "./choices.js";
import { byId } from "./dom.js";
import { age, pathKey } from "./format.js";
import { HeatMap } from "./heatmap.js";
import { showEvents, showLinks, showNodes, showPath, showRun, showState } from "./panels.js";

const TIMEOUT_MS = 15000;

const map = new HeatMap();
let latest = null;
let links = null;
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

function warn(text) {
  byId("alert").hidden = !text;
  if (byId("alert").textContent !== text) byId("alert").textContent = text;
}

function draw() {
  const limited = links?.links?.find((link) => link.link === markedLink)?.paths;
  const marked = limited && new Set(limited.map(pathKey));
  map.show(latest.mesh, byId("statistic").value, pathKey(chosen("src", "dst")), marked);
  if (links) showLinks(links, markedLink);
}

// A bookmark may name a host or a time that this run does not have.
const unlessMistaken = (error) => {
  if (error.status !== 400 && error.status !== 404) throw error;
  return { error: error.message };
};

async function refreshPast() {
  const [path, hash, range] = [chosen("src", "dst"), location.hash, timeRange(latest.mesh.status)];
  const questions = [["events", range]];
  if (path.src && path.dst) questions.push(["path", { ...path, ...range }], ["relay", path]);
  const [events, detail, detour] = await Promise.all(questions.map((q) => ask(...q).catch(unlessMistaken)));
  if (hash !== location.hash) return;
  showPath(detail, detour?.relay);
  showEvents(events);
}

async function refreshMap() {
  const hash = location.hash;
  const [mesh, { nodes }] = await Promise.all([ask("map", chosen("from", "to", "rows", "columns")), ask("nodes")]);
  if (latest && hash !== location.hash) return;
  // Where most pairs have only their links to vouch for them, few have a safe rate to show.
  if (!latest && mesh.derived) byId("statistic").value = "median";
  latest = { mesh, received: Date.now() };
  byId("login").hidden = true;
  document.querySelector("main").hidden = false;
  document.body.classList.remove("lost");
  const { state, updated_ago: ago } = mesh.status;
  warn(state === "stalled" ? `The tracker has written nothing for ${age(ago)}.` : "");
  showRun(mesh, nodes);
  showNodes(mesh, nodes);
  showChoices(mesh.status, nodes.length);
  draw();
}

// The map comes first, since the rest can take longer on a large mesh.
async function refresh() {
  await refreshMap();
  await refreshPast();
  links = await ask("links");
  draw();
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
  const { path, link, group } = target.closest("[data-path], [data-link], [data-group]")?.dataset ?? {};
  if (path) {
    const [src, dst] = JSON.parse(path);
    choose({ src, dst });
    byId("path").scrollIntoView({ block: "nearest" });
  } else if (group) {
    choose(JSON.parse(group));
  } else if (link) {
    markedLink = link === markedLink ? null : link;
    draw();
  }
});
addEventListener("hashchange", () => latest && Promise.all([refreshMap(), refreshPast()]).catch(fail));
byId("statistic").addEventListener("change", draw);
byId("login").addEventListener("submit", (event) => {
  event.preventDefault();
  sessionStorage.setItem("token", byId("token").value.trim());
  refresh().catch(fail);
});
watchControls();
poll();
