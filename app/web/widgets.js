// Small pieces that several panels share.

import { el, span } from "./dom.js";
import { number, percent } from "./format.js";
import { LOOKS, loadClass } from "./legend.js";
import { find } from "./selection.js";

export const badge = (status) => span(["badge", status], status.replace("_", " "));

export const heading = (title, ...extras) => el("div", { class: "heading" }, el("h2", {}, title), extras);

export const hint = (...text) => el("p", { class: "muted" }, text);

export const linkButton = (label, click) => el("button", { class: "link", "data-key": label, click }, label);

export const figure = (label, value, note) =>
  el("div", { class: "figure" }, span("muted", label), el("strong", {}, value), span("muted", note));

export const meter = (share, colour = loadClass(share)) =>
  span(["meter", colour], el("span", { style: { width: `${share * 100}%` } }));

/** `counts` is by look. */
export function serverBar(counts) {
  const looks = Object.keys(LOOKS).filter((look) => counts[look]);
  return el(
    "span",
    { class: "bar", title: looks.map((look) => `${LOOKS[look]}: ${number(counts[look])}`).join("\n") },
    looks.map((look) => el("span", { class: look, style: { flexGrow: counts[look] } })),
  );
}

export function linkRow(link, utilisation, note) {
  const ends = `${link.from} → ${link.to}`;
  return el(
    "button",
    { class: ["item", "link-row"], title: ends, "data-key": ends, click: () => find(link.from, link.network) },
    span("row", link.network === "san" && span("badge", "SAN"), span("name", ends), el("b", {}, percent(utilisation))),
    span("row", meter(utilisation), span("muted", note)),
  );
}

export function explanation({ summary, causes = [], verified }) {
  const details = causes.map((cause) => cause.detail).filter((detail) => !summary.includes(detail));
  return el(
    "div",
    { class: "explanation" },
    el("p", {}, summary),
    details.length && el("ul", {}, details.map((detail) => el("li", {}, detail))),
    verified && el("p", {}, "With that remedied, it fits."),
  );
}
