"""Lending on a line of 10 Mbit/s, from h1, h2 and h3 to h4, which has all the addresses of a LAN."""

import socket
import time
from contextlib import ExitStack, closing
from types import SimpleNamespace

import pytest

from ryu_mood_app.lab.frame_counter import FrameCounter
from ryu_mood_app.lab.namespace import network_of
from tests.support.lab import wait_until
from tests.support.lab_traffic import OneSwitch, assert_shares, demand, enforce, records
from tests.support.raw_traffic import flooding, touching

LAN = {"id": "lan", "rate": "10Mbps", "match": {"ipv4_dst": "10.1.0.0/16"}, "each": "destination"}
A, B, C, D = (f"10.1.0.{number}" for number in (1, 2, 3, 4))
OTHERS = [f"10.1.{1 + number // 250}.{1 + number % 250}" for number in range(60_000)]
PAPER = {"alice": (1, 3, 1.5), "bob": (2, 13, 7.5), "carol": (3, 2, 1.0)}  # the host, its demand and share


@pytest.fixture
def line(start_lab):
    def start(**options):
        lab, mood = start_lab(OneSwitch(None, None, None, 10), options, ipv6=False)
        h1, h2, h3, h4 = lab.net.hosts
        if options.get("forwarding") == "external":
            lab.ovs.ofctl("add-flow", "s1", "table=1,actions=NORMAL")
        h4.cmd("ip route add local 10.1.0.0/16 dev lo")
        for host in (h1, h2, h3):
            host.cmd("ip route add 10.1.0.0/16 via 10.0.0.4")
            wait_until(lambda host=host: not host.pexec(["ping", "-c1", "-W1", "10.0.0.4"])[2])
        with network_of(h4.pid):  # a closed port would answer with ICMP errors
            cleanup.enter_context(socket.socket(type=socket.SOCK_DGRAM)).bind(("", 9))
        counter = cleanup.enter_context(closing(FrameCounter(h4)))

        def received(targets, seconds, after_s):
            """By name, the bit/s that arrive for each (address, port)."""
            start = time.time() + after_s
            time.sleep(after_s + seconds)
            return {
                name: counter.bits(
                    socket.IPPROTO_UDP, port, start, start + seconds, socket.inet_aton(address)
                )
                / seconds
                for name, (address, port) in targets.items()
            }

        def assert_hosts_get(shares, setup, tolerance=0.04, after_s=2.5):
            rates = received({address: (address, 9) for address in shares}, 2, after_s)
            assert_shares(rates, shares, tolerance, setup)

        return SimpleNamespace(mood=mood, hosts=(h1, h2, h3), received=received, assert_gets=assert_hosts_get)

    with ExitStack() as cleanup:
        yield start


def wait_busy(mood, count):
    def busy():
        view = mood.get("/demands/lan")
        return view["hosts"] - view["quiet_hosts"]

    wait_until(lambda: busy() == count, what=f"{count} hosts to be busy")


def test_the_papers_example_beside_200_quiet_hosts(line):
    net = line()
    demands = [demand(user, mbps, host, 4, 5200 + host) for user, (host, mbps, _) in PAPER.items()]
    enforce(net.mood, [LAN, *demands])
    with ExitStack() as senders:
        senders.enter_context(touching(net.hosts[0], OTHERS[:200], per_second=100))
        for host, _, _ in PAPER.values():
            senders.enter_context(flooding(net.hosts[host - 1], "10.0.0.4", 13, 5200 + host))
        wait_until(lambda: net.mood.get("/demands/lan")["quiet_hosts"] == 200, what="200 quiet hosts")
        # Each change of a share refills a bucket, so what is set aside must have come to rest.
        wait_until(lambda: net.mood.get("/ports/1/4")["set_aside_bps"] > 60_000, what="their use to be known")
        rates = net.received({user: ("10.0.0.4", 5200 + host) for user, (host, _, _) in PAPER.items()}, 4, 2)
    assert_shares(rates, {user: share for user, (_, _, share) in PAPER.items()}, 0.03, "beside 200 hosts")
    record = records(net.mood, OTHERS[0])[-1]
    assert (record["quiet"], record["ps"]) == (True, 1)
    assert record["lent_bps"] > 40_000


def test_hosts_use_the_line_while_the_controller_is_away(line):
    net = line()
    h1, h2, h3 = net.hosts
    enforce(net.mood, [LAN])
    with touching(h3, [B], per_second=2), flooding(h1, A, 12):
        wait_busy(net.mood, 1)
        net.mood.wait_epochs()
        net.mood.kill()
    with flooding(h1, B, 9):
        net.assert_gets({B: 9}, "a host that was idle", after_s=0.5)
    with flooding(h1, C, 4.5), flooding(h2, D, 4.5):
        net.assert_gets({C: 4.5, D: 4.5}, "two new hosts", after_s=0.5)


def test_a_clean_stop_opens_the_meters_of_busy_lenders(line):
    net = line(forwarding="external")
    h1, h2, _ = net.hosts
    enforce(net.mood, [LAN])
    with flooding(h1, A, 9):
        with flooding(h2, B, 20):
            wait_busy(net.mood, 2)
            net.assert_gets({A: 5, B: 5}, "two busy hosts beside another app's forwarding")
            assert net.mood.terminate() == 0
        net.assert_gets({A: 9}, "one of them, after the stop", after_s=0.5)


def test_a_scan_does_not_starve_the_real_hosts(line):
    net = line()
    h1, h2, h3 = net.hosts
    enforce(net.mood, [LAN])
    with flooding(h1, A, 12), touching(h3, OTHERS, per_second=1000):
        # The scan has 0.66 Mbit/s, and by the end has met more addresses than a demand may have hosts.
        net.assert_gets({A: 9.5}, "a host that was there before", 0.1, after_s=2)
        with flooding(h2, B, 12):
            net.assert_gets({A: 4.75, B: 4.75}, "and one that comes during the scan", 0.1, after_s=3)
            assert net.mood.get(f"/users/{B}")["quiet"] is False
