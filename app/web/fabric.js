// The fabric panel: its toolbar, and where the drawing is scrolled to.

import { cards } from "./cards.js";
import { byId, fill } from "./dom.js";
import { count } from "./format.js";
import { showLegend } from "./legend.js";
import { drawLines, followCards, traceLines } from "./lines.js";
import { find, select, selectNetwork } from "./selection.js";

let subject = null;

export function startFabric() {
  showLegend();
  new ResizeObserver(followCards).observe(byId("cards"));
  byId("viewport").addEventListener("scroll", followCards); // a switch stays in view beside its branch
  byId("cards").addEventListener("pointerover", (event) => traceLines(event.target.closest(".card")?.dataset.part));
  byId("cards").addEventListener("pointerleave", () => traceLines());
  byId("networks").addEventListener("click", ({ target }) => target.value && selectNetwork(target.value));
  byId("refold").addEventListener("click", () => select({ opened: [], shut: [] }));
  byId("find").addEventListener("input", ({ target }) => target.value || find(null));
  byId("search").addEventListener("submit", (event) => {
    event.preventDefault();
    find(byId("find").value);
  });
}

function instancesByServer(placement) {
  const groups = Map.groupBy(placement?.assignments ?? [], (assignment) => assignment.server);
  const name = ({ application, component, replica }) => `${application} / ${component} ${replica}`;
  return new Map([...groups].map(([server, assignments]) => [server, assignments.map(name)]));
}

function note(drawing, chosen) {
  if (chosen.find && !drawing.found) return `Nothing on the ${chosen.network ? "SAN" : "LAN"} is called “${chosen.find}”.`;
  return drawing.lines_left_out ? `${count(drawing.lines_left_out, "quieter line")} not drawn.` : "";
}

function scrollToSubject() {
  const viewport = byId("viewport");
  const target = [".found", ".card.holds", ".card.failed", ".card"].map((kind) => viewport.querySelector(kind)).find(Boolean);
  if (!target) return;
  const [view, box] = [viewport, target].map((element) => element.getBoundingClientRect());
  if (box.top < view.top || box.top > view.top + view.height / 2) viewport.scrollTop += box.top - view.top - view.height / 4;
  if (box.left < view.left || box.right > view.right) viewport.scrollLeft += box.right - view.right + 40;
}

/** Runs `redraw` so that the control in use stays under the pointer. */
function keepingPlace(redraw) {
  const top = () => byId("cards").querySelector(":focus")?.getBoundingClientRect().top;
  const before = top();
  redraw();
  byId("viewport").scrollTop += top() - before || 0;
}

export function showFabric({ drawing, placement, summary, chosen }) {
  byId("networks").hidden = !summary.has_san && !chosen.network;
  for (const button of byId("networks").children) button.ariaPressed = button.value === (chosen.network ?? "lan");
  byId("refold").hidden = !chosen.opened.length && !chosen.shut.length;
  byId("note").textContent = note(drawing, chosen);
  keepingPlace(() => fill(byId("cards"), cards(drawing.parts, instancesByServer(placement), chosen.opened)));
  drawLines(drawing);

  const next = JSON.stringify([chosen.topology, chosen.network, chosen.placement, chosen.find]);
  if (next !== subject) {
    subject = next;
    byId("find").value = chosen.find ?? "";
    if (!byId("cards").querySelector(":focus")) scrollToSubject();
  }
}
