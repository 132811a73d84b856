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

export const segment = encodeURIComponent;

async function send(path, options) {
  const headers = { "Content-Type": "application/json" };
  if (hasToken()) headers.Authorization = `Bearer ${sessionStorage.getItem(TOKEN)}`;
  const response = await fetch(`v1${path}`, { ...options, headers, cache: "no-store", redirect: "error" });
  if (!response.ok) throw new Refusal(response.status, await response.json().catch(() => ({})));
  return response;
}

export async function call(method, path, body) {
  const response = await send(path, {
    method,
    body: JSON.stringify(body),
    signal: AbortSignal.timeout(PATIENCE_MS),
  });
  return response.status === 204 ? null : response.json();
}

export const get = (path) => call("GET", path);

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
