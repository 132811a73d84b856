// The token travels as a header, which EventSource cannot send, so events are read with fetch.

const TOKEN = "mood.token";
const PATIENCE_MS = 8000;

export class Refusal extends Error {
  constructor(status, problem) {
    super(problem.detail ?? `the server answered ${status}`);
    this.status = status;
    this.field = problem.field;
  }
}

export const hasToken = () => sessionStorage.getItem(TOKEN) !== null;

export const setToken = (token) =>
  token ? sessionStorage.setItem(TOKEN, token) : sessionStorage.removeItem(TOKEN);

// A name with a slash goes in the query, since a proxy may decode it in the path and reach another name.
function named(collection, key, name, rest = "", query = {}) {
  const inQuery = /[/\\]/.test(name);
  const search = new URLSearchParams(inQuery ? { [key]: name, ...query } : query).toString();
  return `/${collection}/${inQuery ? "-" : encodeURIComponent(name)}${rest}${search && `?${search}`}`;
}

export const demandPath = (id) => named("demands", "id", id);

export const policyPath = (user) => named("policies", "user", user);

export const historyPath = (user, limit) => named("users", "user", user, "/history", { limit });

export const failureText = (error) =>
  error instanceof Refusal ? error.message : "The controller did not answer.";

async function send(path, options) {
  const headers = { "Content-Type": "application/json", ...options.headers };
  if (hasToken()) headers.Authorization = `Bearer ${sessionStorage.getItem(TOKEN)}`;
  // The URL is relative, so that the page works under a proxy's path prefix.
  const response = await fetch(`v1${path}`, { ...options, headers, cache: "no-store", redirect: "error" });
  if (response.ok) return response;
  const problem = await response.json().catch(() => ({}));
  if (response.status >= 502 && !problem.detail) throw new Error(`a proxy answered ${response.status}`);
  throw new Refusal(response.status, problem);
}

export async function call(method, path, body, headers) {
  const response = await send(path, {
    method,
    headers,
    body: JSON.stringify(body),
    signal: AbortSignal.timeout(PATIENCE_MS),
  });
  return response.status === 204 ? null : response.json();
}

export const get = (path) => call("GET", path);

// With the tag that lets a later write say "only if it is still this".
export async function getTagged(path) {
  const response = await send(path, { signal: AbortSignal.timeout(PATIENCE_MS) });
  return { value: await response.json(), tag: response.headers.get("ETag") };
}

// For what may vanish between two requests, such as a port or a user.
export const find = (path) =>
  get(path).catch((error) => (error.status === 404 ? null : Promise.reject(error)));

// Calls `onEpoch` as each epoch ends. Returns when the stream ends, is stopped, or has been silent too long.
export async function listen(onEpoch, stop, silenceMs) {
  let watchdog = setTimeout(() => stop.abort(), silenceMs);
  try {
    const response = await send("/events", { signal: stop.signal });
    const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
    let unread = "";
    for (let part = await reader.read(); !part.done; part = await reader.read()) {
      const events = (unread + part.value).split("\n\n");
      unread = events.pop();
      if (!events.some((event) => /^data:/m.test(event))) continue;
      clearTimeout(watchdog);
      watchdog = setTimeout(() => stop.abort(), silenceMs);
      onEpoch();
    }
  } finally {
    clearTimeout(watchdog);
  }
}
