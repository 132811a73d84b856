"""Two controllers on three etcd members and two linked switches. The tests share them."""

import contextlib
import json
import socket
import threading
import time
from collections import Counter
from functools import partial
from types import SimpleNamespace

import pytest

from tests.support.etcd import NO_QUORUM_SHOWN_S, at_once, cluster_options, running_etcd
from tests.support.lab import OpenVSwitch, wait_until
from tests.support.moodctl import moodctl
from tests.support.relay import Relay
from tests.support.scenes import record_writes

EPOCH_S = 0.25
TRUNK, EXIT = {"dpid": 1, "port": 4}, {"dpid": 2, "port": 1}
CAPACITIES = {"1/4": "10Mbps", "2/1": "8Mbps"}
# Bob crosses both switches, and meets Alice at one bottleneck and Carol at the other.
DEMANDS = [
    {"id": id_, "rate": rate, "match": {"ipv4_src": source}, "path": path}
    for id_, rate, source, path in [
        ("alice", "6Mbps", "10.0.0.1", [TRUNK, {"dpid": 2, "port": 2}]),
        ("bob", "13Mbps", "10.0.0.2", [TRUNK, EXIT]),
        ("carol", "5Mbps", "10.0.0.3", [EXIT]),
    ]
]


def build_network(ovs, nodes, names):
    for dpid, name in enumerate(names, 1):
        ovs.add_bridge(name, dpid=dpid)
    ovs.link(names[0], 4, names[1], 4)
    for name in names:
        ovs.set_controllers(name, [node.target for node in nodes])
    wait_until(lambda: all(node.get("/topology")["links"] for node in nodes), what="the link")


def owners(node):
    return {int(switch["dpid"], 16): switch["owner"] for switch in node.get("/status")["switches"]}


def rates(ovs, bridge):
    return sorted(meter.rate for meter in ovs.meters(bridge).values() if meter.unit == "kbps")


def health(node):
    return node.request("GET", "/mood/healthz")


class Wire(Relay):
    """The way to one etcd member. While `whole` is clear, what is sent either way is held up."""

    def __init__(self, request, address, whole):
        self._whole = whole
        super().__init__(request, SimpleNamespace(openflow_port=int(address.rpartition(":")[2])))
        self.address = self.target.removeprefix("tcp:")

    def _pump(self, source, sink, upward):
        with contextlib.suppress(OSError):
            while data := source.recv(2**16):
                self._whole.wait()
                sink.sendall(data)
        for end in (source, sink):
            with contextlib.suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)
        source.close()


class Cluster:
    def __init__(self, ovs, etcd, nodes, west_reaches_etcd, writes):
        self.ovs, self.etcd, self.by_name, self.west_reaches_etcd = ovs, etcd, nodes, west_reaches_etcd
        self.nodes, self.writes = list(nodes.values()), writes

    def settle(self):
        def spread():
            east, west = map(owners, self.nodes)
            return east == west and set(east.values()) == {"east", "west"}

        wait_until(lambda: all(health(node).status == 200 for node in self.nodes), 30, "healthy nodes")
        wait_until(spread, 30, "a switch for each node")
        for node in self.nodes:
            node.wait_state()

    def owner_and_other(self, dpid):
        owner = self.by_name[owners(self.nodes[0])[dpid]]
        return owner, next(node for node in self.nodes if node is not owner)

    def on_the_switches(self):
        flows = {
            (bridge, flow.table, flow.priority, flow.match, flow.actions)
            for bridge in ("s1", "s2")
            for flow in self.ovs.flows(bridge)
        }
        return self.ovs.meters("s1"), self.ovs.meters("s2"), flows


@pytest.fixture(scope="module")
def alone(module_controller, tmp_path_factory):
    """What one controller on SQLite makes of the demands: its answers, its meters and its exported state."""
    backup = tmp_path_factory.mktemp("backup") / "state.json"
    with OpenVSwitch() as ovs:
        node = module_controller({"epoch": EPOCH_S})
        build_network(ovs, [node], ["s1", "s2"])
        for port, capacity in CAPACITIES.items():
            node.put(f"/ports/{port}", {"capacity": capacity})
        node.post("/demands", DEMANDS)
        demands = node.wait_state()
        node.wait_epochs(2)
        moodctl("state", "export", backup, url=node.url)
        node.kill()
        return {"demands": demands, "rates": [rates(ovs, "s1"), rates(ovs, "s2")], "backup": backup}


@pytest.fixture(scope="module")
def starting(request, module_controller):
    """Its nodes start up while `alone` is at work."""
    with running_etcd(3) as etcd:
        options, whole = {**cluster_options(etcd), "epoch": EPOCH_S}, threading.Event()
        whole.set()
        wired = "etcd://" + ",".join(Wire(request, address, whole).address for address in etcd.addresses)
        nodes = {
            name: module_controller({**options, "node_name": name, "store": store}, wait=False)
            for name, store in (("east", etcd.url), ("west", wired))
        }
        yield etcd, nodes, whole


@pytest.fixture(scope="module")
def started(module_ovs, starting, alone):
    etcd, nodes, whole = starting
    for node in nodes.values():
        node.wait_ready()
    writes = record_writes(module_ovs)
    build_network(module_ovs, list(nodes.values()), ["s1", "s2"])
    moodctl("state", "import", alone["backup"], url=nodes["east"].url)
    return Cluster(module_ovs, etcd, nodes, whole, writes)


@pytest.fixture
def cluster(started):
    started.settle()
    before, switches = started.nodes[0].demands(), started.on_the_switches()
    yield started
    started.west_reaches_etcd.set()
    started.etcd.heal()
    for node in started.nodes:
        node.resume() if node.running else node.start()
    started.settle()
    for id_ in started.nodes[0].demands().keys() - before.keys():
        started.nodes[0].delete(f"/demands/{id_}")
    if started.on_the_switches() != switches:
        started.nodes[0].wait_epochs(3)


def latecomer(number=9, **fields):
    path = [TRUNK, {"dpid": 2, "port": 3}]
    return {
        "id": f"late{number}",
        "rate": "4Mbps",
        "match": {"ipv4_src": f"10.0.1.{number}"},
        "path": path,
        **fields,
    }


def test_an_imported_state_gets_the_shares_and_meters_of_one_controller(cluster, alone):
    assert alone["demands"]["bob"]["allocated_bps"] == 5_500_000
    for node in cluster.nodes:
        assert node.demands() == alone["demands"]
    assert [rates(cluster.ovs, "s1"), rates(cluster.ovs, "s2")] == alone["rates"]
    exported = json.loads(moodctl("state", "export", url=cluster.nodes[1].url).stdout)
    original = alone["backup"].read_text()
    for part in ("demands", "capacities"):
        assert exported[part] == json.loads(original)[part]


def test_each_switch_has_one_master_and_every_node_says_which(cluster):
    east, west = (node.get("/status") for node in cluster.nodes)
    assert {east["role"], west["role"]} == {"leader", "follower"}
    assert east["nodes"] == west["nodes"]

    def masters():
        table = cluster.ovs.vsctl("--bare", "--columns=target", "find", "Controller", "role=master")
        return sorted(table.split()) == sorted(node.target for node in cluster.nodes)

    wait_until(masters, what="the switches to record their masters")


def test_a_link_between_two_owners_is_lost_and_found_again(cluster):
    for up in (False, True):
        for bridge in ("s1", "s2"):
            cluster.ovs.set_port(bridge, 4, up=up)
        for node in cluster.nodes:
            node.wait_state("bob", state="enforced" if up else "unroutable")
            assert len(node.get("/topology")["links"]) == up


def test_any_node_gives_the_same_answers(cluster):
    east, west = cluster.nodes
    for number in range(20):
        writer, reader = (east, west) if number % 2 else (west, east)
        writer.post("/demands", latecomer(rate=f"{number + 1}Mbps"))
        assert reader.get("/demands/late9")["requested_bps"] == (number + 1) * 10**6
    assert west.request("POST", "/demands", latecomer(id="twin")).status == 409
    cluster.settle()
    for path in ("/demands", "/ports", "/ports/2/1", "/topology"):
        wait_until(lambda path=path: east.get(path) == west.get(path), 3, f"the same {path}")


def test_what_the_owner_counts_is_seen_on_the_other_node(cluster):
    _, other = cluster.owner_and_other(1)

    def delivered():
        cluster.ovs.inject("s1", 1, *["udp,nw_src=10.0.0.1,nw_dst=10.0.0.9"] * 3, length=1000)
        return other.get("/demands/alice")["delivered_bps"]

    wait_until(delivered)
    other.wait_epochs(3)  # traffic changes the meter a little, which must not fall into the next test


def test_a_lease_runs_out_everywhere(cluster):
    before = cluster.on_the_switches()
    cluster.nodes[0].post("/demands", latecomer(ttl=600))
    wait_until(lambda: cluster.on_the_switches() != before)
    cluster.nodes[0].post("/demands/late9/renew", {"ttl": 0.1})
    wait_until(lambda: not any("late9" in node.demands() for node in cluster.nodes))
    wait_until(lambda: cluster.on_the_switches() == before)


def test_an_owner_that_was_stopped_past_its_lease_changes_nothing(cluster):
    owner, heir = cluster.owner_and_other(1)
    owner.pause()
    heir.post("/demands", latecomer())
    heir.wait_state()
    heir.wait_epochs(3)
    # So that only the sleeper could write, and that it has only its old view to go by.
    heir.pause()
    for member in cluster.etcd.members:
        member.pause()
    switches, writes = cluster.on_the_switches(), cluster.writes()
    assert writes
    owner.resume()
    time.sleep(3)  # longer than between two of its audits
    assert cluster.writes() == writes
    assert cluster.on_the_switches() == switches

    cluster.etcd.heal()
    heir.resume()
    cluster.settle()
    assert cluster.on_the_switches() == switches


def test_an_owner_cut_off_from_etcd_but_not_from_its_switch_gives_way(cluster):
    east, west = cluster.nodes
    cluster.west_reaches_etcd.clear()
    cut = time.monotonic()
    wait_until(lambda: set(owners(east).values()) == {"east"})
    # Nothing on the switches has changed yet, so no audit could tell the old owner. The switch's notice does.
    west.wait_state(state="pending", timeout=cut + NO_QUORUM_SHOWN_S - time.monotonic())
    east.post("/demands", latecomer(path=[TRUNK, EXIT]))
    east.wait_state()
    switches, writes = cluster.on_the_switches(), cluster.writes()
    west.wait_epochs(3)
    assert {demand["state"] for demand in west.demands().values()} == {"pending"}
    assert (cluster.on_the_switches(), cluster.writes()) == (switches, writes)

    cluster.west_reaches_etcd.set()
    cluster.settle()
    wait_until(lambda: west.demands() == east.demands())
    assert cluster.on_the_switches() == switches


@pytest.mark.parametrize("loss", ["kill", "pause"])
def test_losing_etcds_leader_goes_unnoticed(cluster, loss):
    before, writes, owned = cluster.nodes[0].demands(), cluster.writes(), owners(cluster.nodes[0])
    member = cluster.etcd.members[cluster.etcd.leader()]
    getattr(member, loss)()

    def carry_on(node, act):
        end = time.monotonic() + 4
        while time.monotonic() < end:
            act(node)
            time.sleep(0.1)

    def read(node):
        assert health(node).status == 200
        assert {id_: demand["state"] for id_, demand in node.demands().items()} == dict.fromkeys(
            before, "enforced"
        )
        assert owners(node) == owned

    def write(node):
        node.put("/ports/2/1", {"capacity": CAPACITIES["2/1"]})

    for done in at_once([partial(carry_on, node, act) for node in cluster.nodes for act in (read, write)]):
        done.result()
    assert cluster.writes() == writes
    member.kill()


def test_without_a_quorum_meters_stay_reads_work_and_writes_wait_for_it(cluster):
    switches, writes, before = cluster.on_the_switches(), cluster.writes(), cluster.nodes[0].demands()
    for member in cluster.etcd.members[:2]:
        member.kill()
    wait_until(lambda: all(health(node).status == 503 for node in cluster.nodes), NO_QUORUM_SHOWN_S)
    for node in cluster.nodes:
        assert b"etcd is unreachable or has no quorum" in health(node).body
        refusal = node.request("POST", "/demands", latecomer())
        assert (refusal.status, "etcd" in refusal.json["detail"]) == (503, True)
        assert {id_: d["allocated_bps"] for id_, d in node.demands().items()} == {
            id_: d["allocated_bps"] for id_, d in before.items()
        }
    assert (cluster.on_the_switches(), cluster.writes()) == (switches, writes)

    cluster.etcd.heal()
    cluster.settle()
    assert cluster.on_the_switches() == switches
    assert cluster.nodes[1].demands().keys() == before.keys()
    cluster.nodes[0].post("/demands", latecomer())
    cluster.nodes[1].wait_state("late9")


def test_each_user_is_logged_once_an_epoch_across_a_change_of_leader(cluster):
    leader, follower = sorted(cluster.nodes, key=lambda node: node.get("/status")["role"], reverse=True)
    first = leader.get("/status")["epoch"] + 1
    leader.wait_epochs(5)
    writes = cluster.writes()
    assert leader.terminate() == 0
    # It has given up its lease, so nobody waits for that to run out.
    members = cluster.etcd.ctl("get", "--prefix", "--keys-only", leader.options["etcd_prefix"] + "live/node/")
    assert [key.rpartition("/")[2] for key in members.split()] == [follower.options["node_name"]]
    wait_until(lambda: sum(record["epoch"] >= first for record in follower.satisfaction()) >= 12)
    follower.wait_state()
    assert cluster.writes() == writes  # the heir adopts what it finds

    logs = [node.satisfaction() for node in (leader, follower)]
    assert set(Counter((record["epoch"], record["user"]) for log in logs for record in log).values()) == {1}
    for log in logs:
        users = Counter(record["epoch"] for record in log if record["epoch"] >= first)
        assert len(users) >= 4 and set(users.values()) == {3}
        assert sorted(users) == list(range(min(users), max(users) + 1))
