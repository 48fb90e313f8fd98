// The lines between cards, drawn where the browser has put the cards.

import { label } from "./cards.js";
import { byId, fill, svg } from "./dom.js";
import { count, number, percent } from "./format.js";
import { loadClass } from "./legend.js";

const DENSE = 60;

let drawn = [];

function curve(one, other) {
  const [left, right] = one.left <= other.left ? [one, other] : [other, one];
  if (right.left < left.right) {
    const bulge = Math.min(left.left, right.left) - Math.min(40, 14 + Math.abs(left.y - right.y) / 10);
    return `M${left.left},${left.y} C${bulge},${left.y} ${bulge},${right.y} ${right.left},${right.y}`;
  }
  const middle = (left.right + right.left) / 2;
  return `M${left.right},${left.y} C${middle},${left.y} ${middle},${right.y} ${right.left},${right.y}`;
}

function description(line, parts) {
  const links = count(line.links, "link") + (line.down ? `, ${number(line.down)} down` : "");
  const load = line.utilisation ? `${line.links > 1 ? "up to " : ""}${percent(line.utilisation)} reserved` : "idle";
  return `${line.ends.map((id) => label(parts.get(id))).join(" ↔ ")}\n${links}, ${load}`;
}

function boxes() {
  const origin = byId("canvas").getBoundingClientRect();
  return new Map(
    [...byId("cards").querySelectorAll(".card")].map((card) => {
      const { left, right, top, height } = card.getBoundingClientRect();
      const box = { left: left - origin.left, right: right - origin.left, y: top + height / 2 - origin.top };
      return [Number(card.dataset.part), box];
    }),
  );
}

export function followCards() {
  const at = boxes();
  for (const { ends, paths } of drawn) {
    const d = curve(...ends.map((id) => at.get(id)));
    for (const path of paths) if (path.getAttribute("d") !== d) path.setAttribute("d", d);
  }
}

function build(line, parts) {
  const path = (...classes) => svg("path", { class: classes });
  const halo = line.is_placed ? [path("halo")] : [];
  const strokes = [
    ...(line.down < line.links ? [path(loadClass(line.utilisation))] : []),
    ...(line.down ? [path("dead", line.down < line.links && "partly")] : []),
  ];
  const group = svg("g", { class: "line" }, svg("title", {}, description(line, parts)), ...strokes);
  return { ends: line.ends, halo, group, paths: [...halo, ...strokes] };
}

export function drawLines(drawing) {
  const parts = new Map(drawing.parts.map((part) => [part.id, part]));
  drawn = drawing.lines.map((line) => build(line, parts));
  followCards();
  byId("lines").setAttribute("class", drawn.length > DENSE ? "dense" : "");
  fill(
    byId("lines"),
    svg("g", { class: "halos" }, ...drawn.flatMap(({ halo }) => halo)),
    drawn.map(({ group }) => group),
  );
}

/** Fades every line but those of the card, or none if `id` is undefined. */
export function traceLines(id) {
  const traced = drawn.filter(({ ends, group }) => group.classList.toggle("traced", ends.includes(Number(id))));
  byId("lines").classList.toggle("tracing", traced.length > 0);
}
