// Keeps the page in step with the controller: one refresh for each epoch, never two at once.

import { find, get, hasToken, listen, Refusal, setToken } from "./api.js";
import { showDemands, startDemands } from "./demands.js";
import { $, facts, html, render } from "./dom.js";
import { startForm, updateForm } from "./form.js";
import { COLOURED_USERS, count, learnPortNames, portId, portName, revealed, whole } from "./format.js";
import { drawHistory, loadHistory } from "./history.js";
import { showPolicies, startPolicies } from "./policies.js";
import { busyClaim, byUrgency, drawChoices, drawPort, playersShown } from "./port.js";
import { drawRules } from "./rules.js";
import { drawTopology } from "./topology.js";
import { drawUplinks } from "./uplinks.js";

const RETRY_MS = 1000;
const MANY_PLAYERS = 20;
const MAX_PROBLEMS = 5;
const MAX_WARNINGS = 20;
const MIN_REST_MS = 400;
const REST_PER_WORK = 4; // so that an open page takes a small part of a busy controller's time

let status = null;
let lastSeen = null;
let chosen = null;
let comparison = { port: null, claims: null, result: null, notBefore: 0 };
let stream = null; // its AbortController, while one is open
let due = true;
let urgent = true;
let wake = () => {};

function refreshNow() {
  due = urgent = true;
  wake();
}

function epochEnded() {
  due = true;
  wake();
}

async function waitFor(condition, limitMs) {
  const deadline = performance.now() + limitMs;
  while (!condition() && performance.now() < deadline) {
    await new Promise((resolve) => {
      wake = resolve;
      setTimeout(resolve, Math.min(deadline - performance.now(), 1000));
    });
  }
}

async function run() {
  for (;;) {
    await waitFor(() => due && !document.hidden, Infinity);
    due = urgent = false;
    const began = performance.now();
    try {
      await refresh();
      openStream();
      await waitFor(() => urgent, Math.max(MIN_REST_MS, REST_PER_WORK * (performance.now() - began)));
    } catch (error) {
      stream?.abort();
      showFailure(error);
      await waitFor(() => urgent, error.status === 401 ? Infinity : RETRY_MS);
      due = true;
    }
  }
}

// However the stream ends, the next refresh finds out why. Where streams are refused, this is polling.
function openStream() {
  if (stream || document.hidden) return;
  stream = new AbortController();
  listen(epochEnded, stream, 2000 + 3000 * status.epoch_s)
    .catch(() => {})
    .then(() => {
      stream = null;
      epochEnded();
    });
}

async function refresh() {
  const caller = await get("/whoami");
  const [latest, { ports }, topology, { uplinks }] = await Promise.all(
    ["/status", "/ports?players=false", "/topology", "/uplinks?players=false"].map(get),
  );
  status = latest;
  learnPortNames(topology);
  chosen = choosePort(ports);
  const path = chosen && `/ports/${chosen.replace(":", "/")}`;
  const [port] = await Promise.all([path && find(path), showDemands(caller), showPolicies(caller)]);
  const players = playersShown(port, caller.user);

  showStatus(caller, ports, players);
  $("#no-demand").hidden = !status.switches.length || status.demands > 0 || uplinks.length > 0;
  drawUplinks(uplinks);
  updateForm(caller, topology.hosts);
  drawTopology({ topology, ports, status }, chosen);
  drawChoices(ports, chosen);
  drawPort(port, players, topology.hosts);
  if (!players.length) return;
  if (comparison.port !== chosen) drawRules(null);
  const coloured = players.slice(0, COLOURED_USERS).map((player) => player.user);
  await loadHistory(coloured, status.epoch);
  drawHistory(status.epoch_s);
  await compareRules(port, path);
  drawRules(comparison.result, port, players, status.rule);
}

// The port in the address bar; failing that the one already shown, while it is in use; else the worst off.
function choosePort(ports) {
  const named = (name) => ports.find((port) => portId(port) === name);
  const shown = named(chosen);
  const [worst] = byUrgency(ports);
  const keep = shown?.player_count && (shown.mood < 1 || worst.mood === 1);
  const linked = location.hash.slice(1);
  const port = named(linked) ?? ports.find((other) => portName(other) === linked) ?? (keep ? shown : worst);
  return port ? portId(port) : null;
}

// The comparison is the costliest request, so it is repeated only when claims or policies have changed.
async function compareRules(port, path) {
  const claims = JSON.stringify([
    port.estate_bps - port.set_aside_bps,
    port.players.map((player) => [player.user, busyClaim(player), player.guarantee_bps, player.weight]),
  ]);
  const began = performance.now();
  if (comparison.port === chosen && (comparison.claims === claims || began < comparison.notBefore)) return;
  const result = await find(`${path}/rules`);
  const rest = port.player_count > MANY_PLAYERS ? 20 * (performance.now() - began) : 0;
  comparison = { port: chosen, claims, result, notBefore: began + rest };
}

function showStatus(caller, ports, players) {
  lastSeen = new Date();
  const { rule, epoch, switches, demands, users, problems, warnings } = status;
  const summary = {
    Rule: rule,
    Switches: whole(switches.length),
    Demands: demands ? `${whole(demands)} from ${count(users, "user")}` : "0",
    Epoch: whole(epoch),
  };
  render($("#summary"), facts(summary));
  render($("#identity"), hasToken() && revealed(caller.user ?? caller.role));
  $("#no-switch").hidden = switches.length > 0;
  $("main").classList.toggle("no-ports", ports.length === 0);
  $("main").classList.toggle("no-players", players.length === 0);
  const banner = problems.length ? ["The controller reports:", list(problems, MAX_PROBLEMS)] : "";
  showFrame(banner ? "Degraded" : "Live", banner ? "warning" : "live", banner);
  $("#advice").hidden = !warnings.length;
  const first = html(
    "summary",
    null,
    warnings.length > 1 && `${count(warnings.length, "warning")}: `,
    warnings[0],
  );
  render($("#advice"), first, list(warnings, MAX_WARNINGS));
}

function list(sentences, most) {
  const rest = sentences.length > most ? [`${whole(sentences.length - most)} more: see moodctl doctor`] : [];
  return html(
    "ul",
    null,
    [...sentences.slice(0, most), ...rest].map((text) => html("li", null, text)),
  );
}

function showFailure(error) {
  $("#advice").hidden = true;
  if (error.status === 401) {
    const refused = hasToken();
    setToken(null);
    lastSeen = null;
    render($("#summary"));
    render($("#identity"));
    render($("#sign-in-error"), refused && error.message);
    showFrame("Signed out", "warning", "", true);
    $("#sign-in").token.focus();
    return;
  }
  const cause =
    error instanceof Refusal
      ? `The controller refuses: ${error.message}.`
      : "The controller does not answer.";
  const age = lastSeen ? ` What you see is from ${lastSeen.toLocaleTimeString("en-GB")}.` : "";
  showFrame(error instanceof Refusal ? "Refused" : "Controller gone", "gone", `${cause}${age} Trying again.`);
  if (!(error instanceof Refusal)) console.warn(error);
}

function showFrame(label, kind, banner, signIn = false) {
  render($("#connection"), label);
  $("#connection").className = `pill ${kind}`;
  render($("#banner"), banner);
  $("#banner").hidden = !banner;
  $("#sign-in").hidden = !signIn;
  $("#sign-out").hidden = !hasToken();
  $("main").hidden = !lastSeen;
  document.body.classList.toggle("stale", kind === "gone");
}

function choose({ target }) {
  const port = target.closest("[data-port]")?.dataset.port;
  if (!port) return;
  location.hash = port;
  if (target.closest("#demands")) $("#port").scrollIntoView({ block: "nearest" });
}

$("#sign-in").onsubmit = (event) => {
  event.preventDefault();
  const token = event.target.token.value.trim();
  if (!/^[!-~]+$/.test(token)) return render($("#sign-in-error"), "This is not a token; copy it again.");
  setToken(token);
  event.target.reset();
  refreshNow();
};
$("#sign-out").onclick = () => {
  setToken(null);
  location.reload(); // leaves nothing of what the token could see
};
$("main").onclick = choose;
$("#topology").addEventListener("keydown", (event) => event.key === "Enter" && choose(event));
$("#port-choice").onchange = ({ target }) => (location.hash = target.value);
$("#player-filter").oninput = refreshNow;
$("#measure").onchange = () => drawHistory(status.epoch_s);
addEventListener("hashchange", refreshNow);
// A browser opens only six connections to one server, so a hidden tab gives up its stream.
document.addEventListener("visibilitychange", () => (document.hidden ? stream?.abort() : refreshNow()));
startDemands(refreshNow);
startForm(refreshNow);
startPolicies(refreshNow);
run();
