// Polls the service, and hands what has changed to the panels.

import { Refusal, read, readIfThere } from "./api.js";
import { showEvents } from "./events.js";
import { showFabric, startFabric } from "./fabric.js";
import { askForToken, showFirstSteps, showTopologies, showTrouble, showView, startFrame } from "./frame.js";
import { isOpen, showJobs } from "./jobs.js";
import { showPlacement } from "./placement.js";
import { showPlacements } from "./placements.js";
import { complete, onSelect, selection, settleOn } from "./selection.js";
import { showSummary } from "./summary.js";

const BUSY_POLL_MS = 500;
const IDLE_POLL_MS = 2000;
const RECENT_JOBS = 10;
const MOST_PLACEMENTS = 1000;

const answers = new Map();
const shown = new Map();
let listedPlacements = 8;
let latest = 0;
let timer;

/** Reads again only when the request, or the version of what it asks about, has changed. */
async function remembered(slot, version, reader, ...request) {
  const key = JSON.stringify([version, request]);
  if (answers.get(slot)?.key === key) return answers.get(slot).answer;
  const answer = await reader(...request);
  answers.set(slot, { key, answer });
  return answer;
}

/** Redrawing what has not changed would drop the user's selection of text, and any open tooltip. */
function show(panel, data, ...extras) {
  const key = JSON.stringify(data);
  if (shown.get(panel) !== key) panel(data, ...extras);
  shown.set(panel, key);
}

async function load(topology, chosen) {
  const { network, find, opened, shut } = chosen;
  const path = ["overview", "topologies", topology.name];
  const { items: jobs } = await read(["v1", "jobs"], { topology: topology.name, brief: true, limit: RECENT_JOBS });
  // A job can change a placement's explanation or bound without touching the ledger.
  const version = [topology.version, jobs.map((job) => job.id + job.status)];
  const [events, summary, drawing, placements, placement, job] = await Promise.all([
    remembered("events", version, read, [...path, "events"]),
    remembered("summary", version, read, path),
    remembered("drawing", version, read, [...path, "drawing"], { network, placement: chosen.placement, find, opened, shut }),
    remembered("placements", version, read, [...path, "placements"], { on: find, limit: listedPlacements }),
    chosen.placement && remembered("placement", version, readIfThere, ["v1", "placements", chosen.placement]),
    chosen.job && remembered("job", version, readIfThere, ["v1", "jobs", chosen.job]),
  ]);
  return { jobs, events, summary, drawing, placements, placement, job };
}

function listMorePlacements() {
  listedPlacements = Math.min(MOST_PLACEMENTS, listedPlacements * 5);
  refresh();
}

function showOverview(topologies, chosen, { jobs, events, summary, drawing, placements, placement, job }) {
  showView("overview");
  show(showTopologies, {
    names: topologies.map(({ name }) => name),
    degraded: topologies.filter(({ degraded }) => degraded).map(({ name, degraded }) => [name, degraded]),
    topology: chosen.topology,
  });
  show(showSummary, { summary });
  show(showFabric, { drawing, placement, summary, chosen });
  show(showPlacement, { placement, chosen, deadLinks: drawing.dead_links });
  show(showPlacements, { placements, chosen }, listedPlacements < MOST_PLACEMENTS ? listMorePlacements : null);
  show(showJobs, { jobs, job });
  show(showEvents, { events });
}

/** Returns whether a job is under way. */
async function update(isCurrent) {
  const topologies = await read(["overview", "topologies"]);
  if (!isCurrent()) return false;
  if (!topologies.length) {
    showFirstSteps();
    return false;
  }
  const wanted = topologies.find(({ name }) => name === selection().topology);
  const topology = wanted ?? topologies[0];
  if (!wanted) settleOn(topology.name);
  const chosen = selection();
  const data = await load(topology, chosen);
  const [match] = data.drawing.matches;
  if (!isCurrent()) return false;
  if (data.drawing.match_count === 1 && match !== chosen.find && !data.placements.total) complete(match);
  else showOverview(topologies, chosen, data);
  return data.jobs.some(isOpen);
}

async function refresh() {
  clearTimeout(timer);
  const turn = ++latest;
  const isCurrent = () => turn === latest;
  let isBusy = false;
  try {
    isBusy = await update(isCurrent);
    showTrouble("");
  } catch (error) {
    if (!isCurrent()) return;
    if (error.status === 401) return askForToken();
    if (!(error instanceof Refusal)) reportError(error);
    showTrouble(`${error.message} Trying again.`);
  }
  if (isCurrent() && !document.hidden) timer = setTimeout(refresh, isBusy ? BUSY_POLL_MS : IDLE_POLL_MS);
}

startFrame(refresh);
startFabric();
onSelect(refresh);
document.addEventListener("visibilitychange", () => document.hidden || refresh());
refresh();
