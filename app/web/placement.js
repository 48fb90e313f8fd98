// The chosen placement: its cost, its gap, its busiest links and its servers.

import { byId, el, fill, span } from "./dom.js";
import { count, gap, number, percent, rate, shortId } from "./format.js";
import { find, selectPlacement } from "./selection.js";
import { badge, explanation, figure, heading, hint, linkButton, linkRow } from "./widgets.js";

const LISTED_LINKS = 4;
const LISTED_NAMES = 200;

function costs(cost) {
  return el(
    "div",
    { class: "costs" },
    figure("Cost", number(cost.hop_mbps), "hop Mbit/s"),
    figure("Gap", percent(gap(cost)), cost.optimal ? "proved optimal" : `bound ${number(cost.lower_bound)}`),
    figure("Between switches", rate(cost.inter_switch_mbps), `${cost.mean_hops.toFixed(2)} hops on average`),
  );
}

/** By its share of what the other placements leave it, which is what limits its growth. */
function busiestLinks(loads) {
  const share = (load) => load.mbps / (load.mbps + load.remaining_mbps);
  const busiest = loads.toSorted((one, other) => share(other) - share(one)).slice(0, LISTED_LINKS);
  return (
    loads.length && [
      el("h3", {}, "Busiest links", span("muted", " · its share of what others leave")),
      busiest.map((load) => linkRow(load, share(load), `${rate(load.mbps)}, ${rate(load.remaining_mbps)} left`)),
    ]
  );
}

function whereabouts({ assignments, files, applications }, isOpen) {
  const owned = (item, name) => (applications.length > 1 ? `${item.application} / ${name}` : name);
  const rows = [
    ...assignments.map((item) => [owned(item, `${item.component} ${item.replica}`), item.server, undefined]),
    ...files.map((item) => [owned(item, item.name), item.device, "san"]),
  ];
  const row = ([what, where, network]) =>
    el(
      "button",
      { class: ["item", "row"], "data-key": what, click: () => find(where, network) },
      span("name", what),
      span(["name", "where"], where),
    );
  const servers = new Set(assignments.map((assignment) => assignment.server));
  return el(
    "details",
    { open: isOpen ? "" : null },
    el(
      "summary",
      {},
      `${count(assignments.length, "instance")} on ${count(servers.size, "server")}`,
      files.length && `, ${count(files.length, "file")}`,
    ),
    rows.slice(0, LISTED_NAMES).map(row),
    rows.length > LISTED_NAMES && hint(`and ${number(rows.length - LISTED_NAMES)} more`),
  );
}

function description(placement, close) {
  const why = placement.explanation ?? { summary: "It rests on something that is down. A failover may repair it." };
  return [
    heading(
      placement.applications.map((application) => application.name).join(", "),
      el("code", { class: "muted", title: placement.id }, shortId(placement.id)),
      badge(placement.status),
      close,
    ),
    (placement.status === "degraded" || placement.explanation) && explanation(why),
    costs(placement.cost),
    busiestLinks(placement.link_loads),
    whereabouts(placement, byId("placement").querySelector("details")?.open),
  ];
}

export function showPlacement({ placement, chosen }) {
  const close = linkButton("Close", () => selectPlacement(null));
  const gone = [heading("No such placement", close), hint("It may have been released.")];
  fill(byId("placement"), chosen.placement && (placement ? description(placement, close) : gone));
}
