"""Many switches, loops and failures."""

import re
import time
from collections import Counter
from pathlib import Path

import pytest

from ryu_mood_app.lab.shapes import FatTree, ParkingLot, Ring, TopoHub
from ryu_mood_app.lab.traffic import Traffic
from tests.support.lab_traffic import assert_shares, at_rate, demand, enforce, settled, sleep_until


def sent_by_port():
    """The kernel's count of bytes and frames sent, by (dpid, port)."""
    rows = re.findall(r"s(\d+)-eth(\d+):(.*)", Path("/proc/thread-self/net/dev").read_text())
    return {(int(dpid), int(port)): [int(n) for n in row.split()[8:10]] for dpid, port, row in rows}


def rates_by_port(seconds):
    """Bit/s and frames a second that each switch port sends."""
    before, start = sent_by_port(), time.time()
    time.sleep(seconds)
    after, seconds = sent_by_port(), time.time() - start
    bps = {port: 8 * (after[port][0] - before[port][0]) / seconds for port in after}
    return bps, {port: (after[port][1] - before[port][1]) / seconds for port in after}


def start_pinging_all_pairs(net):
    """Each host prints every address that answers it, and tries each ten times at most."""
    script = (
        'for ip; do for _ in $(seq 10); do ping -qc1 -W1 "$ip" >&2 && echo "$ip" && break; done & done; wait'
    )
    return {
        host.popen(["sh", "-c", script, "sh", *others], text=True): others
        for host in net.hosts
        for others in [[other.IP() for other in net.hosts if other is not host]]
    }


def test_both_bottlenecks_of_a_parking_lot_are_shared_and_full(start_lab):
    lab, mood = start_lab(ParkingLot())
    demands = [
        demand("first", 3, 1, 2, 5201),
        demand("long", 13, 1, 3, 5202),
        demand("second", 2, 2, 3, 5203),
    ]
    enforce(mood, demands)
    with Traffic(lab.net, demands) as traffic:
        rates = settled(traffic, 3)
    # The second port alone would give 9 and 1. The first holds the long flow to 8.5, which frees 0.5.
    assert_shares(rates, {"first": 1.5, "long": 8.5, "second": 1.5}, 0.05, "parking lot")
    assert min(rates["first"], rates["second"]) + rates["long"] >= 9.5e6


@pytest.mark.parametrize(
    "shape", [FatTree, pytest.param(TopoHub, marks=pytest.mark.long)], ids=["fat-tree", "abilene"]
)
def test_all_pairs_ping_the_idle_network_is_quiet_and_packets_take_the_accounted_path(start_lab, shape):
    lab, mood = start_lab(shape(), connect=False)
    connecting = lab.connect(mood)
    for pinger, others in start_pinging_all_pairs(lab.net).items():
        assert sorted(pinger.communicate(timeout=30)[0].split()) == sorted(others)
    seconds = time.time() - connecting
    print(
        f"all pairs of {len(lab.net.hosts)} hosts answered {seconds:.1f} s after the first switch connected"
    )
    assert seconds <= 10

    _, frames = rates_by_port(2)
    print(f"idle: {sum(frames.values()) / len(frames):.1f} frames a second on the average port")
    assert max(frames.values()) <= 20  # a storm is thousands

    hosts = len(lab.net.hosts)
    demands = [
        demand(f"d{n}", 0.5, n, (n + hosts // 2 - 1) % hosts + 1, 5200 + n) for n in range(1, hosts + 1)
    ]
    accounted = Counter(
        (int(hop["dpid"], 16), hop["port"])
        for view in enforce(mood, demands).values()
        for hop in view["path"]
    )
    with Traffic(lab.net, at_rate(demands, 1)) as traffic:
        time.sleep(1.5)
        start = time.time()
        bps, _ = rates_by_port(4)  # in which one frame is 0.6% of a share
        assert_shares(
            traffic.rates(start, time.time()), {d["id"]: 0.5 for d in demands}, 0.05, "metered once"
        )
    assert {port: flows for port, rate in bps.items() if (flows := round(rate / 0.5e6))} == accounted
    if shape is FatTree:
        assert len({dpid for dpid, _ in accounted if dpid <= 4}) >= 3, "pairs are not spread over the cores"


def test_a_ring_reroutes_and_reallocates_within_3_s_of_a_link_failing_or_returning(start_lab):
    lab, mood = start_lab(Ring())
    demands = [demand("alice", 8, 1, 2, 5201), demand("bob", 13, 4, 3, 5202)]
    enforce(mood, demands)
    with Traffic(lab.net, demands) as traffic:
        assert_shares(settled(traffic, 1), {"alice": 8, "bob": 10}, 0.05, "whole ring")
        # With s1-s2 down, alice goes the long way round, through bob's link.
        for state, shares in (("down", {"alice": 4, "bob": 6}), ("up", {"alice": 8, "bob": 10})):
            changed = time.time()
            lab.net.configLinkStatus("s1", "s2", state)
            sleep_until(changed + 4.5)
            halves = [traffic.rates(changed + n / 2, changed + (n + 1) / 2)["alice"] for n in range(6)]
            print(f"alice by half seconds from link {state}:", *(f"{bps / 1e6:.1f}" for bps in halves))
            assert_shares(
                traffic.rates(changed + 3, changed + 4.5), shares, 0.05, f"from 3 s after link {state}"
            )
