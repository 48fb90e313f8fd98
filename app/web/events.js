// The latest events of the topology.

import { byId, el, fill, span } from "./dom.js";
import { count, moment, shortId } from "./format.js";
import { select, selectPlacement } from "./selection.js";
import { heading, hint } from "./widgets.js";

function what({ kind, detail, placement }) {
  const [subject, verb] = kind.split(".");
  if (subject === "job") return `${detail.dry_run ? "Dry run" : "Job"} ${detail.status.replace("_", " ")}: ${detail.job_kind}`;
  if (detail.states) {
    const [{ name, peer, state }] = detail.states;
    return `${peer ? `${name} ↔ ${peer}` : name} ${state}${detail.count > 1 ? `, and ${count(detail.count - 1, "other")}` : ""}`;
  }
  if (subject === "topology") return `Topology ${detail.how === "sync" ? "synced" : verb}`;
  const name = detail.name ?? shortId(placement);
  return subject === "moves" ? `Moves of ${name} ${verb}` : `${name} ${verb}${detail.pending ? ", moves pending" : ""}`;
}

function row(event) {
  const open = () => (event.placement ? selectPlacement(event.placement) : event.job && select({ job: event.job }));
  return el(
    "button",
    { class: ["item", "row"], "data-key": `event ${event.id}`, title: event.kind, click: open },
    span("name", what(event)),
    span("muted", [event.actor, moment(event.at)].filter(Boolean).join(" · ")),
  );
}

export function showEvents({ events }) {
  fill(byId("events"), heading("Events"), events.length ? events.map(row) : hint("Nothing has happened lately."));
}
