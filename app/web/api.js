// Reads from the service, with the token if there is one.

const TOKEN = "rackfit-token";
const TIMEOUT_MS = 60_000;

export const token = {
  get: () => sessionStorage.getItem(TOKEN),
  set: (value) => sessionStorage.setItem(TOKEN, value),
  forget: () => sessionStorage.removeItem(TOKEN),
};

export class Refusal extends Error {
  constructor(status, detail) {
    super(detail ?? `The service answered ${status}.`);
    this.status = status;
  }
}

/** Lists repeat their parameter, and empty values are left out. */
export function query(parameters) {
  const pairs = Object.entries(parameters).flatMap(([name, value]) => [value].flat().map((item) => [name, item]));
  return new URLSearchParams(pairs.filter(([, value]) => value)).toString();
}

export async function read(segments, parameters = {}) {
  const response = await fetch(`${segments.map(encodeURIComponent).join("/")}?${query(parameters)}`, {
    headers: token.get() ? { Authorization: `Bearer ${token.get()}` } : {},
    cache: "no-store",
    signal: AbortSignal.timeout(TIMEOUT_MS),
  }).catch(() => {
    throw new Refusal(0, "The service does not answer.");
  });
  if (!response.ok) throw new Refusal(response.status, (await response.json().catch(() => ({}))).detail);
  return response.json();
}

/** Null for what has been released or has expired. */
export async function readIfThere(segments) {
  try {
    return await read(segments);
  } catch (error) {
    if (error.status === 404) return null;
    throw error;
  }
}
