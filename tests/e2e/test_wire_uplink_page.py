"""docs/uplink.md word for word, with uploads and downloads counted at the receivers after every step.

Every host sends and is sent more UDP than its share. The shares were worked out by hand.
"""

import re
import shlex
import socket
import sys
import time
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import pytest

from ryu_mood_app.client import Client, ClientError
from ryu_mood_app.lab.frame_counter import FrameCounter
from ryu_mood_app.lab.private_lab import Lab
from ryu_mood_app.lab.shapes import Campus, Office
from ryu_mood_app.lab.traffic import Traffic
from tests.support.lab import Process, require, show_on_failure, wait_until
from tests.support.lab_traffic import assert_shares
from tests.support.office import H1, H1_V6, H2, H3, LAN, assert_both_ways, both_ways, on
from tests.support.raw_traffic import flooding

CHECKOUT = Path(__file__).parents[2]
PAGE = (CHECKOUT / "docs/uplink.md").read_text()
URL = "http://127.0.0.1:8080"  # the lab's own loopback
FOLLOW_S = 1.7  # for the next epoch, and for the new meters' buckets to empty
WAKE_S = 3.5  # where a player must first be found, and then be seen to be busy
REST_S = 5.5  # where a subscriber replaces a host: a meter follows a small move only after three epochs
WINDOW_S = 2.5
# Each rewrite of a meter refills its bucket, and a default one is a tenth of so short a window.
SMALL_BUCKET_S = 0.06


def blocks(heading, language="sh"):
    section = PAGE.split(f"\n## {heading}")[1].split("\n## ")[0]
    found = re.findall(rf"```{language}\n(.*?)```", section, re.S)
    assert found
    return found


class Reader:
    """Types the page's commands in a lab."""

    def __init__(self, request, lab, url=URL):
        self._request = request
        self._folder = lab.folder
        self._environment = {"MOOD_URL": url, "XDG_STATE_HOME": str(lab.folder)}

    def save(self, heading, language, name, more=""):
        assert f"Save this as `{name}`" in PAGE
        (self._folder / name).write_text(blocks(heading, language)[0] + more)

    def follow(self, heading):
        for block in blocks(heading):
            self.type(block)

    def type(self, block):
        for line in block.splitlines():
            program, *words = shlex.split(line.removesuffix("&"))
            if program != "ovs-vsctl":
                program = Path(sys.executable).with_name(program)
            log = self._folder / f"{len(list(self._folder.glob('*.log')))}.log"
            process = Process([program, *words], log, self._environment)
            self._request.addfinalizer(process.kill)
            process.spawn()
            if line.endswith("&"):
                show_on_failure(self._request, process)
                continue
            assert process.wait(60) == 0, f"{line}\n{process.log}"
            print(f"$ {line}\n{process.log}")


def check(traffics, expected_mbps, setup, after_s=FOLLOW_S, window_s=WINDOW_S):
    start = time.time() + after_s
    time.sleep(after_s + window_s)
    rates = {}
    for traffic in traffics:
        rates.update(traffic.rates(start, start + window_s))
    assert_both_ways(rates, expected_mbps, setup)


def is_connected(client):
    try:
        return any(switch.connected for switch in client.status().switches)
    except ClientError:
        return False


def balance(lab):
    """h2's traffic takes gw2, and the others' stays with gw1."""
    on(lab.net["h2"], "ip route replace default via 10.0.0.253")
    on(lab.net["internet"], f"ip route add {H2} via 203.0.113.254")


def fail_over(lab):
    """As in VRRP, gw2 takes the gateway's IP and MAC addresses, and announces that with a gratuitous ARP."""
    gw1, gw2 = lab.net["gw1"], lab.net["gw2"]
    on(gw1, "ip link set gw1-eth0 down")
    on(
        gw2,
        "ip address add 10.0.0.254/24 dev gw2-eth0",
        "ip address add fd00::254/64 dev gw2-eth0 nodad",
        "sysctl -qw net.ipv4.conf.gw2-eth0.arp_notify=1",
        # A new MAC address empties its ARP cache, and its first request can go unanswered while the bridge
        # moves that address. With or without an uplink, Linux would then hold downloads back for a second.
        "sysctl -qw net.ipv4.neigh.gw2-eth0.retrans_time_ms=50",
        f"ip link set gw2-eth0 address {gw1.MAC()}",
    )
    on(
        lab.net["internet"],
        "ip route replace default via 203.0.113.254",
        "ip route replace default via 2001:db8:1::254",
    )


@pytest.mark.parametrize(
    ("more_options", "window_s"),
    [(f"burst = {SMALL_BUCKET_S}\n", WINDOW_S), pytest.param("", 12, marks=pytest.mark.long)],
    ids=["small buckets", "default buckets"],
)
def test_the_steps(request, more_options, window_s):
    with Lab(Office()) as lab, ExitStack() as stack:
        reader = Reader(request, lab)
        client = Client(URL, token="")
        traffics = []
        expect = partial(check, traffics, window_s=window_s)

        def send(*how):
            traffics.append(stack.enter_context(Traffic(lab.net, both_ways(*how))))

        reader.save("1.", "ini", "mood.conf", more_options)
        reader.follow("1.")
        wait_until(lambda: is_connected(client), 30, "the bridge to connect")
        wait_until(lambda: not lab.net["h1"].pexec(["ping", "-c1", "-W0.2", "198.51.100.1"])[2])
        send({"h1": H1, "v6": H1_V6, "h3": H3}, 3.5, 2)
        send({"h2": H2}, 9, 3.5, 5210)
        expect({"h1": (3.5, 2), "v6": (3.5, 2), "h2": (9, 3.5), "h3": (3.5, 2)}, "no uplink", 0.2)

        reader.follow("2.")
        expect(dict.fromkeys(("h1", "v6", "h2", "h3"), (2, 1)), "four addresses", WAKE_S)

        # flat2's minimum is paid first, and then claims of 6, 2 and 6 meet on the other 6.
        reader.follow("3.")
        shares = {"h1+v6": (18 / 7, 1.6), "h2": (20 / 7, 0.8), "h3": (18 / 7, 1.6)}
        expect(shares, "plans and a minimum", REST_S)

        reader.follow("4.")
        expect({"h1+v6": (4, 2.5), "h2": (3, 1), "h3": (1, 0.5)}, "a default plan")

        reader.save("5.", "csv", "flats.csv")
        reader.follow("5.")
        expect({"h1+v6": (1.5, 1), "h2": (5.5, 2), "h3": (1, 1)}, "imported plans", REST_S)

        reader.follow("6.")
        expect({"h1+v6": (1.5, 8 / 7), "h2": (7.5, 19 / 7), "h3": (1, 8 / 7)}, "a faster line")

        # The lecture is h3's, and gets more than h3's meters pass.
        reader.follow("7.")
        send({"lecture": H3}, 3, 3, 5004)
        shares = {"h1+v6": (1.5, 10 / 11), "h2": (6, 20 / 11), "h3": (1, 10 / 11), "lecture": (1.5, 15 / 11)}
        expect(shares, "two ordinary demands", WAKE_S)

        reader.follow("8.")
        balance(lab)
        expect(shares, "two gateways at once", 0.5)
        on(lab.net["h2"], "ip route replace default via 10.0.0.254")
        fail_over(lab)
        expect(shares, "after a failover", 0.5)

        reader.follow("9.")
        on(lab.net["gw2"], "ip address add 10.0.1.254/24 dev gw2-eth0")
        on(lab.net["h3"], "ip address add 10.0.1.3/24 dev h3-eth0")
        send({"guest": "10.0.1.3"}, 4, 2, 5220)
        expect({**shares, "guest": (2, 1)}, "two uplinks")
        assert [(uplink.state, uplink.warnings) for uplink in client.uplinks()] == [("enforced", [])] * 2


class OfficeWithNat(Office):
    """gw1 has a second port on the bridge, in a subnet that it shares with gw2."""

    def build(self):
        super().build(bw=None)
        self.addLink("gw1", "s1", params1={"ip": "192.168.0.1/24"})


def translate_at_gw1(lab):
    on(lab.net["gw2"], "ip address add 192.168.0.2/24 dev gw2-eth0")
    on(lab.net["internet"], "ip route replace default via 203.0.113.254")
    on(
        lab.net["gw1"],
        "ip link set gw1-eth1 down",
        "sysctl -qw net.ipv4.conf.all.arp_ignore=1",  # or both of its ports answer for either address
        "ip route add default via 192.168.0.2",
        "nft add table ip nat",
        "nft 'add chain ip nat out { type nat hook postrouting priority srcnat; }'",
        "nft add rule ip nat out oifname gw1-eth2 masquerade",
        # Downloads come in by forwarded ports, since no connection has opened a way for them.
        "nft 'add chain ip nat in { type nat hook prerouting priority dstnat; }'",
        f"nft add rule ip nat in iifname gw1-eth2 udp dport 5201 dnat to {H1}",
        f"nft add rule ip nat in iifname gw1-eth2 udp dport 5202 dnat to {H2}",
    )


def test_nat_before_the_uplink_is_warned_of_and_its_inside_port_works(request, start_lab):
    require("nft")
    lab, mood = start_lab(OfficeWithNat(), {"forwarding": "normal", "burst": SMALL_BUCKET_S}, ipv6=False)
    translate_at_gw1(lab)
    mood.put("/uplinks/wan", {"ports": ["s1-eth5"], "down": "8Mbps", "up": "4Mbps", "lan": LAN})
    internet = lab.net["internet"]
    with ExitStack() as stack:
        at_internet = stack.enter_context(closing(FrameCounter(internet)))
        receivers = {}
        for name, port in (("h1", 5201), ("h2", 5202)):
            at_host = stack.enter_context(closing(FrameCounter(lab.net[name])))
            receivers[f"{name}-down"] = (at_host, port)
            receivers[f"{name}-up"] = (at_internet, port)
            stack.enter_context(flooding(internet, "192.168.0.1", 7, port))
            stack.enter_context(flooding(lab.net[name], "198.51.100.1", 4, port))

        def rates(start, end):
            found = {}
            for id_, (counter, port) in receivers.items():
                found[id_] = counter.bits(socket.IPPROTO_UDP, port, start, end) / (end - start)
            return found

        def warnings():
            return " ".join(mood.get("/uplinks/wan")["warnings"])

        wait_until(lambda: "NAT" in warnings(), what="the warning")
        wait_until(lambda: "another port, most likely s1-eth4" in warnings(), what="the right port's name")
        print(warnings())
        wait_until(lambda: set(mood.get("/status")["warning_kinds"]) == {"uplink"})
        unlimited = rates(time.time() - 1, time.time())
        assert_shares(unlimited, {"h1-down": 7, "h2-down": 7}, 0.1, "declared beyond the NAT")

        Reader(request, lab, mood.url).follow("NAT")
        check([SimpleNamespace(rates=rates)], {"h1": (4, 2), "h2": (4, 2)}, "at its inside port", WAKE_S)
        wait_until(lambda: not warnings(), what="the warning to go")


def test_each_demands_still_share_a_line_and_an_uplink_takes_over(request, start_lab):
    lab, mood = start_lab(Campus(), {"burst": SMALL_BUCKET_S})
    reader = Reader(request, lab, mood.url)
    each_demands, uplink = blocks("Moving from")
    reader.type(each_demands)
    mood.wait_state()
    with Traffic(lab.net, both_ways({"h1": "10.0.1.1", "h3": "10.0.2.3"}, 9, 7)) as traffic:
        check([traffic], {"h1": (5, 5), "h3": (5, 5)}, "two each demands", WAKE_S)
        reader.type(uplink)
        check([traffic], {"h1": (4, 2), "h3": (4, 2)}, "an uplink in their place", WAKE_S)
