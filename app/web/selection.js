// What the user has chosen. It lives in the URL, so that it can be shared and Back undoes it.

import { query } from "./api.js";

export function selection() {
  const given = new URLSearchParams(location.search);
  const ids = (name) => given.getAll(name).filter((id) => /^\d{1,9}$/.test(id)).map(Number);
  return {
    topology: given.get("topology"),
    network: given.get("network") === "san" ? "san" : null,
    placement: given.get("placement"),
    job: given.get("job"),
    find: given.get("find"),
    opened: ids("opened"),
    shut: ids("shut"),
  };
}

const url = (chosen) => `?${query(chosen)}`;

function go(chosen, method = "pushState") {
  history[method](null, "", url(chosen));
  dispatchEvent(new Event("popstate"));
}

export const onSelect = (listener) => addEventListener("popstate", listener);

export const select = (changes) => go({ ...selection(), ...changes });

export const selectTopology = (topology) => go({ topology });

/** Corrects the URL to what is shown, without a step in the history. */
export const settleOn = (topology) => history.replaceState(null, "", url({ topology }));

export const selectPlacement = (placement) => select({ placement, shut: [] });

export function selectNetwork(network, changes = {}) {
  const current = selection();
  const chosen = network === "san" ? network : null;
  select({ network: chosen, shut: [], opened: chosen === current.network ? current.opened : [], ...changes });
}

export const find = (name, network = selection().network) => selectNetwork(network, { find: name });

/** Replaces part of a name by the one name that has it. */
export const complete = (name) => go({ ...selection(), find: name }, "replaceState");

export function setFolded(id, isFolded) {
  const current = selection();
  const listed = (ids, isIn) => [...ids.filter((other) => other !== id), ...(isIn ? [id] : [])];
  go({ ...current, opened: listed(current.opened, !isFolded), shut: listed(current.shut, isFolded) }, "replaceState");
}
