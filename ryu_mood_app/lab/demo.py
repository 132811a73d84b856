"""`moodctl demo` and scripts/demo: the paper's example on real traffic, with and without meters."""

from __future__ import annotations

import argparse
import os
import re
import shlex
import shutil
import signal
import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from mininet.cli import CLI
from rich import box
from rich.console import Console
from rich.table import Table

from ryu_mood_app.client import Client, ClientError, DemandView, NotEnforced
from ryu_mood_app.fairness import RULES, load_rules
from ryu_mood_app.lab.controller import Controller
from ryu_mood_app.lab.machine import become_root, exit_on_signals, hand_back, require_programs
from ryu_mood_app.lab.private_lab import Lab
from ryu_mood_app.lab.process import LabError
from ryu_mood_app.lab.relay import Relay
from ryu_mood_app.lab.shapes import RoutedShape, Shape, named_shape, topos
from ryu_mood_app.lab.traffic import Traffic
from ryu_mood_app.model.units import format_rate
from ryu_mood_app.model.waiting import is_booked

_SETTLE_S = 2.0  # for queues to fill and for the meters' buckets to empty
_MEASURE_S = 4.0

_out = Console(markup=False, highlight=False, emoji=False)


def main(arguments: Sequence[str]) -> None:
    parser = argparse.ArgumentParser(
        prog="moodctl demo",
        description="Share a port by the Mood Value on real traffic, in a lab that leaves nothing behind.",
        allow_abbrev=False,
    )
    parser.add_argument("--cli", action="store_true", help="stay at the Mininet prompt, with the API open")
    parser.add_argument(
        "--topo",
        metavar="NAME",
        help=f"{', '.join(list(topos)[:-1])}, or an SNDlib or Topology Zoo network such as abilene;"
        " parameters follow commas, as in ring,6,bw=20 (default: single)",
    )
    parser.add_argument("--rule", metavar="NAME", help="the sharing rule (default: mood)")
    parser.add_argument(
        "--keep-log", metavar="FILE", type=Path, help="save the satisfaction log as this new file"
    )
    parser.add_argument("--cluster", action="store_true", help="show a failover between two controllers")
    options = parser.parse_args(arguments)
    if options.cluster and (options.cli or options.topo or options.rule or options.keep_log):
        parser.error("--cluster takes no other option")
    if options.keep_log and (os.path.lexists(options.keep_log) or not options.keep_log.parent.is_dir()):
        parser.error(f"--keep-log: {options.keep_log} must be a new file, in a folder that exists")
    try:
        load_rules()
    except ValueError as error:
        parser.error(str(error))
    if options.rule and options.rule.lower() not in RULES:
        parser.error(f"--rule: {options.rule!r} is not one of {', '.join(RULES)}")
    try:
        topo = named_shape(options.topo or "single")
    except (TypeError, ValueError) as error:
        parser.error(f"--topo: {error}; the built-in topologies are {', '.join(topos)}")

    try:
        require_programs(
            iperf3="iperf3", **({"etcd": "etcd-server", "etcdctl": "etcd-client"} if options.cluster else {})
        )
        become_root(["demo", *arguments])
        exit_on_signals()
        if options.cluster:
            from ryu_mood_app.lab import cluster_demo

            sys.exit(cluster_demo.main())
        (_explore if options.cli else _compare)(topo, options.rule or "mood", options.keep_log)
    except (LabError, ClientError) as error:
        sys.exit(f"demo: {error}")


def _step(text: str) -> None:
    print(f"* {text}", flush=True)


@contextmanager
def _running(
    topo: Shape, rule: str, keep_log: Path | None, api_port: int | None = None
) -> Iterator[tuple[Lab, Controller]]:
    switches = len(topo.switches())
    _step(f"Starting a private lab: {len(topo.hosts())} hosts and {switches} switch{'es' * (switches > 1)}")
    if isinstance(topo, RoutedShape):
        print("\n".join(f"    {line}" for line in topo.outline()), flush=True)
    with Lab(topo) as lab:
        _step(f"Starting ryu-manager ryu_mood_app with the rule {rule}")
        controller = lab.start_controller({"rule": rule}, api_port=api_port)
        lab.connect(controller)
        try:
            yield lab, controller
        finally:
            if keep_log:
                _keep(controller, keep_log)


def _keep(controller: Controller, copy: Path) -> None:
    try:
        with copy.open("xb") as file:
            controller.save_log(file)
    except OSError as error:
        raise LabError(f"cannot keep the log as {copy}: {error.strerror}") from None
    hand_back([copy])
    print(f"Kept the satisfaction log. To plot it: moodctl report {shlex.quote(str(copy))}", flush=True)


def _post(client: Client, demands: list[dict[str, Any]]) -> None:
    _step("Posting demands: " + ", ".join(f"{demand['user']} {demand['rate']}" for demand in demands))
    client.add_many(demands)
    try:
        # A demand that crosses a router is pending until its first packet shows the way.
        client.wait_enforced(timeout=30, before_traffic=True)
    except NotEnforced as error:
        behind = (f"{demand.id} is {demand.state}: {demand.reason}" for demand in error.demands)
        raise LabError("after 30 s, " + "; ".join(behind)) from None


def _measure(traffic: Traffic, what: str, seconds: float = _MEASURE_S) -> dict[str, float]:
    _step(f"Counting frames at the receivers for {seconds:g} s, {what}")
    time.sleep(_SETTLE_S)
    return traffic.measure(seconds)


def _compare(topo: Shape, rule: str, keep_log: Path | None) -> None:
    with _running(topo, rule, keep_log) as (lab, controller):
        client, demands = Client(controller.url, token=""), topo.example()
        _step("Starting iperf3: each user sends its whole demand, over UDP")
        with Traffic(lab.net, demands) as traffic:
            unmetered = _measure(traffic, "with no meters")
            _post(client, demands)
            client.wait_enforced(timeout=30)
            _report(client, {"measured": _measure(traffic, "with meters"), "no meters": unmetered})


def _report(client: Client, measured: Mapping[str, Mapping[str, float]]) -> None:
    ports = {(port.dpid, port.port): port for port in client.ports()}
    users = {record.user: record for record in client.users()}
    table = Table("user", "port", box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for title in ("demand", "rights", "share", *measured, "PS", "DFS"):
        table.add_column(title, justify="right")
    bottlenecks, demands = {}, client.demands()
    for demand in demands:
        name = rights = "-"
        if demand.bottleneck and (port := ports.get((demand.bottleneck.dpid, demand.bottleneck.port))):
            name = f"{int(port.dpid, 16)}:{port.port}"
            bottlenecks[name] = port
            for player in port.players:
                if player.user == demand.user:
                    rights = f"{player.min_right_bps / 1e6:.3g} to {player.max_right_bps / 1e6:.3g}"
        rates = [
            f"{column[demand.id] / 1e6:.2f}" if demand.id in column else "-" for column in measured.values()
        ]
        record = users.get(demand.user)
        table.add_row(
            *(demand.user, name, f"{demand.requested_bps / 1e6:.2f}", rights),
            *(f"{demand.allocated_bps / 1e6:.2f}", *rates),
            *((f"{record.ps:.2f}", f"{record.dfs:.2f}") if record else ("-", "-")),
        )
    _out.print(table)
    for name, port in bottlenecks.items():
        print(
            f"Port {name}: {format_rate(port.claimed_bps)} claimed of {format_rate(port.estate_bps)},"
            f" mood {port.mood:.2f}, players' fairness index {port.player_fairness_index:.2f}."
        )
    print("Rates are Mbit/s of whole frames. Rights run from what the others leave to the most")
    print("a user could use. PS is where the share lies between them; DFS is share over demand.")
    if not all(demand.bottleneck for demand in demands):
        print("A demand with no port beside it is met in full, or has no route.")
    if len({demand.user for demand in demands}) < len(demands):
        print("Rights, PS and DFS are the user's, over all of its demands.")
    sys.stdout.flush()


def _explore(topo: Shape, rule: str, keep_log: Path | None) -> None:
    relay = Relay()
    with _running(topo, rule, keep_log, relay.port) as (lab, controller):
        relay.start()
        client = Client(controller.url, token="")
        _post(client, topo.example())
        moodctl = shlex.quote(shutil.which("moodctl") or "moodctl")
        print(
            f"\nDashboard  {controller.url}/mood/\n"
            f"REST API   {controller.url}/mood/v1/demands\n"
            f"Shell      {moodctl} --url {controller.url} status\n"
            f"Log        {controller.state_dir / 'satisfaction.jsonl'}\n\n"
            "At the prompt, try: traffic, pingall, sh moodctl ports, help.\n"
            f"Leaving it with exit or Ctrl-D removes the lab{'' if keep_log else ' and the log'}.\n",
            flush=True,
        )
        # Mininet uses Ctrl-C to stop a host's command.
        signal.signal(signal.SIGINT, signal.default_int_handler)
        os.environ["MOOD_URL"] = controller.url
        _Prompt(lab.net, client)
        signal.signal(signal.SIGINT, signal.SIG_IGN)


class _Prompt(CLI):  # type: ignore[misc]
    def __init__(self, net: Any, client: Client) -> None:
        self._client = client
        super().__init__(net)

    def do_traffic(self, line: str) -> None:
        """Send traffic for each demand that has a share or waits for one, and show what arrives.
        Usage: traffic [SECONDS]"""
        try:
            seconds = float(line or _MEASURE_S) if re.fullmatch(r"\d*(\.\d+)?", line) else 0
            if not 0 < seconds <= 3600:
                raise ValueError("give a number of seconds, above 0 and up to 3600")
            demands = [demand for demand in self._client.demands() if self._sends_for(demand)]
            with Traffic(self.mn, map(_as_posted, demands), duration_s=int(seconds) + 60) as traffic:
                self._client.wait_enforced([d.id for d in demands if d.state == "pending"], timeout=30)
                _report(self._client, {"measured": _measure(traffic, "with meters", seconds)})
        except (ValueError, LabError, ClientError) as error:
            print(f"traffic: {error}", flush=True)

    def _sends_for(self, demand: DemandView) -> bool:
        """A demand may have no share only because the controller has yet to see its packets or its hosts."""
        if demand.allocated_bps:
            return True
        if is_booked(demand) or not (demand.state == "pending" or demand.each):
            return False
        try:
            Traffic(self.mn, [_as_posted(demand)])  # finds its hosts, and sends nothing
        except ValueError as error:
            print(f"traffic: skipping {error}", flush=True)
            return False
        return True


def _as_posted(demand: DemandView) -> dict[str, Any]:
    return {"id": demand.id, "rate": f"{demand.requested_bps}bps", "match": demand.match}
