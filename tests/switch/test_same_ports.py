"""On random networks, demands change how fast frames go, and never where. Open vSwitch traces each frame."""

import random
import re
from collections import Counter
from ipaddress import ip_address, ip_network

import pytest

from ryu_mood_app.openflow.entries.pipeline import DECLARED, LEARN
from tests.support.lab import wait_until
from tests.support.routed import footprint
from tests.support.scenes import announce, mac

GROUP_MAC, GROUP = "01:00:5e:01:02:03", "239.1.2.3"


class Network:
    """Switches with links on ports 1 to 3 and a host on each of ports 4 and 5."""

    def __init__(self, ovs, mood, dice):
        self.ovs, self.dice, self.links = ovs, dice, {}
        dpids = range(1, dice.randint(3, 5) + 1)
        free = {dpid: [1, 2, 3] for dpid in dpids}
        for dpid in dpids:
            ovs.add_bridge(f"s{dpid}", dpid, ports=range(1, 6))
        tree = [(dpid, dice.randint(max(dpid - 2, 1), dpid - 1)) for dpid in dpids[1:]]
        for a, b in [*tree, *(dice.sample(dpids, 2) for _ in range(3))]:
            if free[a] and free[b]:
                near, far = (a, free[a].pop()), (b, free[b].pop())
                self.links.update({near: far, far: near})
                ovs.link(f"s{a}", near[1], f"s{b}", far[1])
        for dpid in dpids:
            ovs.set_controllers(f"s{dpid}", [mood.target])
        wait_until(lambda: 2 * len(mood.get("/topology")["links"]) == len(self.links), what="the links")
        self.hosts = dict(enumerate(((dpid, port) for dpid in dpids for port in (4, 5)), 1))
        announce(ovs, mood, self.hosts)

    def address(self):
        return self.dice.choice([f"10.0.0.{self.dice.choice(list(self.hosts))}"] * 4 + ["192.0.2.1", GROUP])

    def path(self, start, goal):
        """A random simple path from a switch to a host's port. It is seldom the shortest."""
        trails = [[(start, None)]]
        while trails[-1][-1][0] != goal[0]:
            *before, (dpid, _) = trails.pop()
            seen = {dpid, *(hop[0] for hop in before)}
            onward = [
                (near, far) for near, far in self.links.items() if near[0] == dpid and far[0] not in seen
            ]
            trails += [[*before, near, (far[0], None)] for near, far in self.dice.sample(onward, len(onward))]
        return [f"{dpid}:{port}" for dpid, port in [*trails[-1][:-1], goal]]

    def demand(self, number):
        dice = self.dice
        a, b = dice.sample(list(self.hosts), 2)
        match = {
            "ipv4_src": dice.choice([f"10.0.0.{a}"] * 3 + ["10.0.0.0/30", "10.0.0.0/24", "192.0.2.1", None]),
            "ipv4_dst": dice.choice([f"10.0.0.{b}"] * 3 + ["10.0.0.4/30", "192.0.2.1", GROUP, None]),
            **dice.choice([{"eth_type": "ip"}, {"udp_dst": 7}, {"udp_dst": "5-9"}, {"ip_proto": "tcp"}]),
        }
        demand = {"id": f"d{number}", "rate": "5M", "match": {k: v for k, v in match.items() if v}}
        if dice.random() < 0.4:
            demand["path"] = self.path(self.hosts[a][0], self.hosts[b])
        return demand

    def frame(self, demands):
        """Mostly for some demand or in answer to it, with any mix of MAC and IP addresses."""
        dice, match = self.dice, self.dice.choice(demands)["match"]
        ends = [match.get(side, "0/0") for side in ("ipv4_src", "ipv4_dst")]
        source, target = (self.address() if "/" in end else end for end in ends)
        protocol = "udp" if "udp_dst" in match else "tcp"
        if dice.random() < 0.2:
            source, target = target, source

        def host_for(address):
            honest = address.startswith("10.") and dice.random() < 0.7
            return int(address.rpartition(".")[2]) if honest else dice.choice(list(self.hosts))

        sender = host_for(source)
        to = dice.choice([mac(host_for(target))] * 8 + [mac(99), "ff:ff:ff:ff:ff:ff"])
        headers = f"eth_src={mac(sender)},eth_dst={GROUP_MAC if target == GROUP else to},nw_ttl=60"
        text = f"{protocol},{headers},nw_src={source},nw_dst={target},{protocol}_src=7,{protocol}_dst=7"
        return sender, source, target, text

    def follow(self, sender, text):
        """The edge ports that a frame reaches, the ports where it is declared, and if it was metered."""
        reached, declared, metered, queue = Counter(), set(), False, [self.hosts[sender]]
        for hops, (dpid, port) in enumerate(queue):
            assert hops < 20, f"{text} loops"
            trace = self.ovs.trace(f"s{dpid}", f"in_port={port},{text}")
            steps = re.split(rf"^ {LEARN}\. ", trace.partition("Final flow")[0], flags=re.M)[0]
            marks = re.search(r"Final flow: .*metadata=(0x\w+)", trace)
            metered |= bool(re.search(r"^ 2\. .*\n\s+meter:", steps, re.M))
            exits = [(dpid, int(n)) for n in re.findall(r"output:(\d+)\n(?!\s*>> skipping)", steps)]
            if marks and int(marks[1], 16) & DECLARED and len(exits) == 1:
                declared.add(f"{dpid}:{exits[0][1]}")
            queue += [self.links[leaves] for leaves in exits if leaves in self.links]
            reached.update(leaves for leaves in exits if leaves not in self.links)
        return reached, declared, metered


def covers(match, source, target):
    sides = ((source, match.get("ipv4_src")), (target, match.get("ipv4_dst")))
    return all(prefix is None or ip_address(address) in ip_network(prefix) for address, prefix in sides)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_frames_reach_the_same_edge_ports_with_demands_as_without(ovs, controller, seed):
    capacities = ", ".join(f"{dpid}:{port}=20M" for dpid in range(1, 6) for port in range(1, 6))
    mood = controller({"epoch": 0.2, "capacities": capacities})
    network = Network(ovs, mood, random.Random(seed))
    demands = list({str(d["match"]): d for d in map(network.demand, range(14))}.values())
    frames = [network.frame(demands) for _ in range(60)]
    without = [network.follow(sender, text)[0] for sender, _, _, text in frames]

    mood.post("/demands", demands)
    mood.wait_epochs(2)
    for sender, _, _, text in frames[::2]:  # so that some footprints are learned, and others are not
        dpid, port = network.hosts[sender]
        ovs.inject(f"s{dpid}", port, text)
    mood.wait_epochs(3)
    wait_until(lambda: not any("confirmed it yet" in view["reason"] for view in mood.demands().values()))
    views, declared_frames = mood.demands().values(), 0
    for (sender, source, target, text), expected in zip(frames, without):
        reached, declared, metered = network.follow(sender, text)
        assert reached == expected, text
        charged = {
            port for view in views if covers(view["match"], source, target) for port in footprint(view)
        }
        assert declared <= charged, text
        if declared and source == f"10.0.0.{sender}":
            declared_frames += 1
            assert metered, text
    assert declared_frames >= 5
