// Fetches the overview again and again. If the server falls silent, the last one stays on show.

import { commitChart, timeChart } from "./charts.js";
import { conflicts, directories, groups, queries, verdict, zones } from "./sections.js";

const EVERY_MS = 2000, PATIENCE_MS = 8000;
const SECTIONS = { verdict, zones, time: timeChart, commits: commitChart, groups, directories, queries, conflicts };

const byId = (id) => document.getElementById(id);
let last = null;

function draw(overview) {
  document.title = `${overview.universe} · Truespan`;
  byId("universe").textContent = overview.universe;
  byId("source").textContent = `as ${overview.server} saw it at ${new Date().toLocaleTimeString()}`;
  for (const [id, nodesOf] of Object.entries(SECTIONS)) byId(id).replaceChildren(...nodesOf(overview));
}

function showSilence(reason) {
  const others = (last?.status.servers ?? []).filter((s) => s.live && s.name !== last.server);
  const advice = others.length ? ` Others have a console too: ${others.slice(0, 3).map((s) => s.http).join(", ")}` : "";
  byId("silence").textContent = `No answer (${reason}).${last ? " This is the last view." : ""}${advice}`;
}

async function refresh() {
  let overview = null;
  try {
    const response = await fetch("console.json", { signal: AbortSignal.timeout(PATIENCE_MS) });
    if (!response.ok) throw new Error((await response.text()).trim());
    overview = await response.json();
  } catch (error) {
    showSilence(error.message);
  }
  byId("silence").hidden = overview !== null;
  document.body.classList.toggle("stale", overview === null);
  if (overview) draw((last = overview));
}

async function poll() {
  // Drawing would take away a selection that someone is about to copy.
  const isSelecting = !getSelection().isCollapsed;
  const isHeld = byId("paused").checked || isSelecting || document.hidden;
  byId("held").hidden = !isSelecting;
  try {
    if (!isHeld || last === null) await refresh();
  } finally {
    setTimeout(poll, EVERY_MS);
  }
}

poll();
