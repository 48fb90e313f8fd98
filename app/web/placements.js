// The list of placements, the degraded first.

import { byId, el, fill, span } from "./dom.js";
import { count, number, shortId } from "./format.js";
import { find, selectPlacement } from "./selection.js";
import { badge, heading, hint, linkButton } from "./widgets.js";

function row(placement, isChosen) {
  return el(
    "button",
    {
      class: "item",
      "aria-pressed": isChosen,
      "data-key": placement.id,
      click: () => selectPlacement(isChosen ? null : placement.id),
    },
    span("row", el("b", { class: "name" }, placement.applications.join(", ")), badge(placement.status)),
    span(
      ["row", "muted"],
      span("name", `${count(placement.instances, "instance")} · cost ${number(placement.hop_mbps)}`),
      el("code", {}, shortId(placement.id)),
    ),
  );
}

/** `showMore` is null when no more can be listed. */
export function showPlacements({ placements: { total, items }, chosen }, showMore) {
  const none = chosen.find
    ? hint("Nothing rests on it.")
    : hint("Nothing is placed yet. Send ", el("a", { href: "docs#/Placements/place" }, "POST /v1/placements"), ".");
  fill(
    byId("placements"),
    heading(
      chosen.find ? `Placements on ${chosen.find}` : "Placements",
      span("muted", number(total)),
      chosen.find && linkButton("Show all", () => find(null)),
    ),
    total ? items.map((placement) => row(placement, placement.id === chosen.placement)) : none,
    total > items.length && showMore && linkButton("Show more", showMore),
  );
}
