"""Which of several demands takes a packet in a real switch, and whose entries a deletion takes."""

import random
import re
from ipaddress import ip_address

import pytest

from tests.support import overlap_rule as rule
from tests.support.lab import wait_until
from tests.support.scenes import COOKIE, fate, mac, pinned, record_writes, udp

OPTIONS = {"epoch": 0.1, "capacities": "1:4=10Gbps"}  # every demand gets its rate, which then names it
HOST, SUBNET = {"ipv4_src": "10.0.0.5"}, {"ipv4_src": "10.0.0.0/24", "ip_proto": 17}


class Scene:
    def __init__(self, ovs, mood, forwarding):
        self.ovs, self.mood, self.name = ovs, mood, forwarding
        ovs.add_bridge(self.name, controllers=[mood.target])
        if forwarding == "external":
            ovs.ofctl("add-flow", self.name, "table=1,actions=4")

    def post(self, matches, ids):
        """The demand `dN` asks for N Mbit/s."""
        self.mood.post("/demands", [pinned(id_[1:], f"{id_[1:]}M", match=matches[id_]) for id_ in ids])
        self.mood.wait_state()

    def clear(self):
        self.mood.call("PUT", "/state?replace=true", {**self.mood.get("/state"), "demands": []})
        wait_until(lambda: not self.names())

    def names(self):
        """The demands' ids, by meter."""
        used = {
            flow.meter for flow in self.ovs.flows(self.name) if flow.table in (0, 2) and flow.priority > 6999
        }
        meters = self.ovs.meters(self.name)
        return {id_: f"d{meter.rate // 1000}" for id_, meter in meters.items() if id_ in used}

    def takers(self, flows):
        names = self.names()
        return [[names[m] for m in fate(self.ovs, self.name, 1, flow)[1] if m in names] for flow in flows]

    def entries(self):
        names = self.names()
        return {(f.priority, f.match, names[f.meter]) for f in self.ovs.flows(self.name) if f.meter in names}


@pytest.fixture(scope="module", params=["builtin", "external"])
def shared(request, module_ovs, module_controller):
    mood = module_controller({**OPTIONS, "forwarding": request.param})
    yield Scene(module_ovs, mood, request.param)
    mood.kill()
    module_ovs.vsctl("del-br", request.param)


@pytest.fixture
def scene(shared):
    shared.clear()
    return shared


# tests/unit/openflow/test_flow_writes.py runs the tests with this mark under both kinds of forwarding.
builtin_only = pytest.mark.parametrize("shared", ["builtin"], indirect=True)


def as_flow(packet):
    fields = [
        f"ip,nw_proto={packet['ip_proto']},ip_dscp={packet['ip_dscp']}",
        f"eth_src={mac(packet['eth_src'])},eth_dst={mac(packet['eth_dst'])}",
        f"dl_vlan={packet['vlan_vid']},dl_vlan_pcp={packet['vlan_pcp']}",
        f"nw_src={ip_address(packet['ipv4_src'])},nw_dst={ip_address(packet['ipv4_dst'])}",
    ]
    if rule.is_fragment(packet):
        fields.append("nw_frag=later")
    elif packet["ip_proto"] == 17:
        fields.append(f"udp_src={packet['udp_src']},udp_dst={packet['udp_dst']}")
    return ",".join(fields)


@pytest.mark.parametrize("seed", [0, *(pytest.param(n, marks=pytest.mark.long) for n in range(1, 9))])
def test_the_rule_decides_in_any_order_of_posting(scene, seed):
    dice = random.Random(seed)
    matches = {f"d{n}": match for n, match in enumerate([HOST, SUBNET, *rule.close_matches(dice, 30)], 1)}
    packets = rule.contested_packets(dice, matches, 60)
    winners = [rule.claimants(matches, packet)[:1] for packet in packets]
    ids, tables = dice.sample(list(matches), len(matches)), []
    for order in (ids, ids[::-1]):
        scene.clear()
        for start in range(0, len(order), 11):
            scene.post(matches, order[start : start + 11])
        assert scene.takers(map(as_flow, packets)) == winners
        tables.append(scene.entries())
    assert tables[0] == tables[1]


def test_a_learned_host_wins_and_loses_as_its_each_demand_does(scene):
    ports = {"d1": "5000-5100", "d2": "5000-5101", "d3": "5000-5099"}
    matches = {id_: {"ipv4_src": "10.0.0.0/24", "udp_dst": given} for id_, given in ports.items()}
    scene.mood.post("/demands", pinned(1, "1M", match=matches["d1"], each="source"))

    def learned():
        scene.ovs.inject(scene.name, 1, udp(5, 4, 5000))
        return any("nw_src=10.0.0.5" in match for _, match, _ in scene.entries())

    wait_until(learned)
    scene.post(matches, ["d2", "d3"])
    wait_until(
        lambda: scene.takers(udp(5, 4, port) for port in (5099, 5100, 5101)) == [["d3"], ["d1"], ["d2"]]
    )
    trace = scene.ovs.trace(scene.name, f"in_port=1,{udp(5, 4, 5100)}")
    assert re.search(r"nw_src=10\.0\.0\.5,.*priority", trace), "the host's own entry did not take it"


@builtin_only
def test_entries_that_a_release_left_at_one_priority_move_without_a_gap(scene):
    ovs, mood = scene.ovs, scene.mood
    scene.post({"d1": HOST, "d2": SUBNET}, ["d1", "d2"])
    wanted, meters = scene.entries(), scene.names()
    mood.kill()
    # Release 1.1.0 gave the host's entries the priority that the subnet's still have.
    (tied,) = {priority for priority, _, id_ in wanted if id_ == "d2"}
    (moved,) = [flow for flow in ovs.flows(scene.name) if meters.get(flow.meter) == "d1"]
    where = f"table={moved.table},{moved.match}"
    ovs.ofctl("--strict", "del-flows", scene.name, f"priority={moved.priority},{where}")
    ovs.ofctl("add-flow", scene.name, f"cookie={COOKIE},priority={tied},{where},actions={moved.actions}")

    writes = record_writes(ovs)
    earlier = len(writes())
    mood.start()
    wait_until(lambda: scene.entries() == wanted)
    commands = re.findall(r"(ADD|DEL)\w* .*nw_src=10\.0\.0\.", "\n".join(writes()[earlier:]))
    ovs.appctl("vlog/set", "vconn:console:warn")
    assert commands == ["ADD", "DEL"]
    assert scene.names() == meters
    assert scene.takers([udp(5, 4), udp(6, 4)]) == [["d1"], ["d2"]]


@builtin_only
def test_a_deletion_spares_entries_whose_cookies_are_one_bit_from_ours(scene):
    ovs, mood = scene.ovs, scene.mood
    matches = {f"d{n}": {"ipv4_src": f"10.0.0.{n}", "udp_dst": 53} for n in range(1, 5)}
    cookies = [COOKIE ^ 1 << bit for bit in (0, 1, 63)]

    def replace_ours_and_delete():
        """Returns whether the deletion came before an audit, which would have put our entries back."""
        scene.post(matches, matches)
        repairs = mood.log.count("behind the controller's back")
        ours = [flow for flow in ovs.flows(scene.name) if "tp_dst=53" in flow.match]
        theirs = [
            f"cookie={cookie},table={flow.table},priority={flow.priority},{flow.match},actions=drop"
            for flow, cookie in zip(ours, cookies)
        ]
        (ovs.folder / "theirs").write_text("\n".join(theirs))
        ovs.ofctl("add-flows", scene.name, ovs.folder / "theirs")
        scene.clear()
        return mood.log.count("behind the controller's back") == repairs

    wait_until(replace_ours_and_delete, timeout=120)
    assert sorted(flow.cookie for flow in ovs.flows(scene.name) if "nw_src=10.0.0." in flow.match) == cookies
    for cookie in cookies:
        ovs.ofctl("del-flows", scene.name, f"cookie={cookie}/-1")
