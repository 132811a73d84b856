"""`scripts/demo --cluster`: two controllers on three etcd members, and kill -9 of one under traffic."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass

from rich.console import Console
from rich.table import Table

from ryu_mood_app.lab.controller import Controller
from ryu_mood_app.lab.etcd_cluster import Etcd
from ryu_mood_app.lab.private_lab import Lab
from ryu_mood_app.lab.process import wait_until
from ryu_mood_app.lab.shapes import Dumbbell
from ryu_mood_app.lab.traffic import Traffic

WINDOW_S = 2
TOLERANCE = 0.05
TAKEOVER_LIMIT_S = 3
_SETTLE_S = 2  # the buckets start full
_WINDOW_STARTS_S = range(-2, 6, WINDOW_S)  # counted from the kill
# It enters at the first switch like the others, and leaves by a port that they do not use.
_LATECOMER = {"id": "dave", "rate": "4Mbps", "match": {"ipv4_src": "10.0.0.1", "ipv4_dst": "10.0.0.2"}}


@dataclass(frozen=True)
class Failover:
    shares_bps: dict[str, int]
    measured_bps: dict[int, dict[str, float]]  # by the window's start, then by demand
    takeover_s: float  # from the kill until a new demand was enforced
    survivors: set[str]  # the demands that the other node has enforced at the end

    @property
    def worst_error(self) -> float:
        windows = self.measured_bps.values()
        return max(abs(rates[id_] / share - 1) for rates in windows for id_, share in self.shares_bps.items())


def owners(node: Controller) -> dict[int, str]:
    """The name of each switch's owner, as this node sees it."""
    return {int(dpid, 16): each["name"] for each in node.get("/status")["nodes"] for dpid in each["owns"]}


def fail_over(say: Callable[[str], object]) -> Failover:
    topo = Dumbbell()
    say("Starting two switches, three etcd members and two controllers")
    with Lab(topo) as lab, Etcd() as etcd:
        nodes = {
            name: lab.start_controller({"store": etcd.url, "node_name": name}) for name in ("east", "west")
        }
        lab.connect(*nodes.values())
        wait_until(lambda: len(set(owners(nodes["east"]).values())) == 2, what="a switch for each node")
        owner_of = owners(nodes["east"])
        victim, heir = nodes[owner_of[1]], nodes[owner_of[2]]
        say(f"{owner_of[1]} owns s1, where the flows are metered, and {owner_of[2]} owns s2")

        victim.post("/demands", topo.example())
        shares_bps = {id_: demand["allocated_bps"] for id_, demand in heir.wait_state().items()}
        say("Sending 3, 13 and 2 Mbit/s into the 10 Mbit/s link between them")
        with Traffic(lab.net, topo.example()) as traffic:
            time.sleep(_SETTLE_S + WINDOW_S)
            say(f"kill -9 {owner_of[1]}, and a new demand for s1 to {owner_of[2]}")
            killed = time.time()
            victim.kill()
            heir.post("/demands", _LATECOMER)
            heir.wait_state("dave")
            takeover_s = time.time() - killed
            say(f"{owners(heir)[1]} owns s1, and enforced the new demand {takeover_s:.1f} s after the kill")
            time.sleep(max(0, killed + _WINDOW_STARTS_S.stop + 0.2 - time.time()))
            measured_bps = {at: traffic.rates(killed + at, killed + at + WINDOW_S) for at in _WINDOW_STARTS_S}
        survivors = {id_ for id_, demand in heir.demands().items() if demand["state"] == "enforced"}
    return Failover(shares_bps, measured_bps, takeover_s, survivors)


def main() -> int:
    """Returns the exit status: 1 if the failover fell short of what the docs promise."""
    console = Console(highlight=False)
    result = fail_over(console.print)
    table = Table("user", title="Mbit/s at the receivers, by seconds from the kill")
    for heading in ("share", *(f"{at} to {at + WINDOW_S}" for at in result.measured_bps)):
        table.add_column(heading, justify="right")
    for id_, share in result.shares_bps.items():
        rates = (share, *(window[id_] for window in result.measured_bps.values()))
        table.add_row(id_, *(f"{rate / 1e6:.2f}" for rate in rates))
    console.print(table)
    lost = result.shares_bps.keys() - result.survivors
    console.print(f"Traffic stayed within {result.worst_error:.1%} of its shares. Demands lost: {len(lost)}.")
    return int(bool(lost) or result.worst_error > TOLERANCE or result.takeover_s > TAKEOVER_LIMIT_S)
