// What stands around the overview: the header, the token prompt and the first steps.

import { token } from "./api.js";
import { byId, el, fill } from "./dom.js";
import { number } from "./format.js";
import { selectTopology } from "./selection.js";

export function startFrame(refresh) {
  byId("topologies").addEventListener("change", ({ target }) => selectTopology(target.value));
  byId("sign-in").addEventListener("submit", (event) => {
    event.preventDefault();
    token.set(byId("token").value.trim());
    byId("token").value = "";
    refresh();
  });
  byId("forget-token").addEventListener("click", () => {
    token.forget();
    location.reload();
  });
}

export function showView(id) {
  for (const view of document.querySelectorAll("[data-view]")) view.hidden = view.id !== id;
  byId("topologies").hidden = byId("degraded").hidden = id !== "overview";
  byId("forget-token").hidden = !token.get();
}

export function showTrouble(message) {
  byId("trouble").textContent = message;
}

export function askForToken() {
  byId("refused").hidden = !token.get();
  token.forget();
  showView("sign-in");
  byId("token").focus();
}

export function showFirstSteps() {
  const authorisation = token.get() ? ' -H "Authorization: Bearer $TOKEN"' : "";
  for (const command of document.querySelectorAll("[data-curl]")) {
    const text = `curl${authorisation} ${new URL(command.dataset.curl, location.href)}`;
    if (command.textContent !== text) command.textContent = text; // a selection survives the poll
  }
  showView("first-steps");
}

export function showTopologies({ names, degraded, topology }) {
  const alarm = ([name, placements]) =>
    el("button", { class: "alarm", click: () => selectTopology(name) }, `${number(placements)} degraded on ${name}`);
  document.title = `${topology} · Rackfit`;
  fill(byId("topologies"), names.map((name) => el("option", { value: name }, name)));
  byId("topologies").value = topology;
  fill(byId("degraded"), degraded.map(alarm));
}
