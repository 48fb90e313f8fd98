// What the colours mean.

import { byId, el, fill, span } from "./dom.js";

export const LOOKS = {
  placed: "this placement",
  used: "in use",
  free: "free",
  maintenance: "maintenance",
  cut_off: "cut off",
  down: "down",
};

const LOADS = [
  { from: 0, name: "load-low", label: "<50%" },
  { from: 0.5, name: "load-medium", label: "≥50%" },
  { from: 0.75, name: "load-high", label: "≥75%" },
  { from: 0.9, name: "load-full", label: "≥90%" },
];

export const loadClass = (utilisation) =>
  utilisation ? LOADS.findLast((load) => utilisation >= load.from).name : "load-idle";

export function showLegend() {
  const entry = (classes, label) => span("entry", span(classes), label);
  fill(
    byId("legend"),
    el("div", {}, el("b", {}, "Servers"), Object.entries(LOOKS).map(([look, label]) => entry(["swatch", look], label))),
    el(
      "div",
      {},
      el("b", { title: "Lines, and the bar under a server, show the busiest link that they stand for" }, "Links"),
      entry(["stroke", "load-idle"], "idle"),
      LOADS.map((load) => entry(["stroke", load.name], load.label)),
      entry(["stroke", "dead"], "down"),
      entry(["stroke", "load-low", "carries"], "this placement"),
    ),
  );
}
