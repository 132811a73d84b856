"""What /status warns of as a network changes. Switches 1 and 2 are linked by their ports 4."""

import logging
from ipaddress import ip_address

import msgspec
import pytest
from msgspec.structs import replace

from ryu_mood_app.control.switch_report import SwitchReport
from ryu_mood_app.model.values import Port
from ryu_mood_app.network.records import Host, PortRecord, SwitchRecord, host_key, switch_key
from ryu_mood_app.runtime.outages import GONE_FOR_GOOD_S, START_UP_S
from ryu_mood_app.runtime.status_warnings import StatusWarnings
from tests.support.planning import Planner, switches
from tests.support.scenes import between, pinned

LINK = ((1, 4), (2, 4))
TEN_M = 10_000_000


class Scene:
    def __init__(self, learned=None, **options):
        self.now = 0.0
        self.reports = {}
        self.old_nodes = []
        self.planner = Planner(learned or switches([LINK], [1, 2]), **options)
        self.change = self.planner.change
        self._watch = StatusWarnings(lambda: self.now)
        assert self.after(0).sentences == []

    def after(self, seconds=3):
        """Looks now, and again when so long has passed."""
        for step in (0.1, seconds):
            self.now += step
            warnings = self._watch.look(self.planner.plan, self.reports, self.old_nodes)
        return warnings

    def counts(self, seconds=3):
        return self.after(seconds).counts

    def switch(self, dpid):
        return self.planner.plan.snapshot.topology.fabric.records[dpid]

    def put(self, record):
        self.change(learned={switch_key(record.dpid): msgspec.json.encode(record)})

    def set_ports(self, role, *places):
        """A role of None deletes them."""
        for dpid, number in places:
            ports = {**self.switch(dpid).ports, number: PortRecord(TEN_M, role)}
            if role is None:
                del ports[number]
            self.put(replace(self.switch(dpid), ports=ports))

    def lose(self, *dpids):
        for dpid in dpids:
            self.put(replace(self.switch(dpid), up=False))

    def place(self, number, dpid, port):
        host = Host(number.to_bytes(6, "big"), Port(dpid, port), (ip_address(f"10.0.0.{number}").packed,))
        self.change(learned={host_key(host.mac): msgspec.json.encode(host)})


@pytest.mark.parametrize("role", ["down", "silent"])
def test_a_link_is_logged_once_when_it_fails_and_once_when_it_is_back(role, caplog):
    caplog.set_level(logging.INFO)
    scene = Scene()
    scene.set_ports(role, *LINK)
    assert scene.counts() == scene.counts() == {"link_down": 1}
    scene.change(learned=switches([LINK], [1, 2]))
    assert scene.counts() == scene.counts() == {}
    assert [(record.levelname, record.message.partition(". ")[0]) for record in caplog.records] == [
        ("WARNING", "the link between 1:4 and 2:4 is down"),
        ("INFO", "cleared: the link between 1:4 and 2:4 is down"),
    ]


def test_a_fault_that_does_not_last_is_not_told():
    scene = Scene()
    for _ in range(3):
        scene.set_ports("down", *LINK)
        assert scene.counts(1) == {}
        scene.change(learned=switches([LINK], [1, 2]))
        assert scene.counts(1) == {}


def test_a_host_that_is_off_is_no_warning_unless_its_port_has_a_capacity():
    scene = Scene()
    scene.place(1, 1, 1)
    scene.place(2, 2, 2)
    scene.change([between(1, 2, "1M"), pinned(3, "1M", [(1, 4), (2, 2)]), pinned(4, "1M", [(1, 44)])])
    scene.set_ports("down", (2, 2))
    assert not scene.planner.plan.routed.any()
    assert scene.counts() == {}
    scene.change(capacities={Port(2, 2): TEN_M})
    assert scene.counts() == {"port_down": 1, "demand_cut_off": 2}


def test_demands_that_a_link_or_a_switch_cuts_off_are_counted_and_not_named():
    scene = Scene()
    scene.place(1, 1, 1)
    scene.place(2, 2, 2)
    scene.change([between(1, 2, "1M"), pinned(3, "1M", [(1, 4), (2, 2)]), pinned(4, "1M", [(1, 2)])])
    scene.set_ports("down", *LINK)
    assert scene.counts() == {"link_down": 1, "demand_cut_off": 2}
    scene.lose(2)
    warnings = scene.after()
    assert warnings.kinds == ["switch_gone", "demand_cut_off"]
    assert warnings.sentences[1].startswith("2 demands have no route because of an outage. Run")
    assert scene.counts(GONE_FOR_GOOD_S) == {"demand_cut_off": 2}


def test_any_kind_of_capacity_makes_a_port_matter():
    scene = Scene(capacities={Port(1, 1): TEN_M}, named_capacities={"wan": TEN_M})
    scene.put(replace(scene.switch(2), ports={**scene.switch(2).ports, 3: PortRecord(0, "edge", name="wan")}))
    scene.change(capacities_in={Port(1, 2): TEN_M})
    assert scene.counts() == {}
    scene.set_ports("down", (1, 1), (1, 2))
    scene.set_ports(None, (2, 3))
    assert [text.partition(". ")[0] for text in scene.after().sentences] == [
        "port 1:1 has a capacity, but is down",
        "port 1:2 has a capacity, but is down",
        "port 2:3 has a capacity, but its switch has no such port",
    ]


def test_a_start_up_is_quiet_until_a_switch_with_a_capacity_is_overdue():
    no_switches = {switch_key(1): None}
    scene = Scene(no_switches, capacities={Port(2, 1): TEN_M}, named_capacities={"wan": TEN_M})
    scene.change([pinned(1, "1M", [(2, 1)]), between(1, 2, "1M")])
    assert scene.counts(600) == {}
    scene.change(learned=switches([], [1]))
    assert scene.counts(START_UP_S - 5) == {}
    scene.after(5)
    assert scene.counts() == {"port_down": 2}
    assert scene.counts(GONE_FOR_GOOD_S) == {}


def test_what_stays_away_is_forgotten_in_the_end():
    scene = Scene(switches([LINK], [1, 2, 3]))
    scene.set_ports("down", *LINK)
    scene.lose(3)
    assert scene.counts(GONE_FOR_GOOD_S - 10) == {"switch_gone": 1, "link_down": 1}
    assert scene.counts(10) == {}


@pytest.mark.parametrize(
    "reuse",
    [
        lambda scene: scene.set_ports(None, *LINK),
        lambda scene: scene.change(learned=switches([((1, 4), (2, 3))], [1, 2])),
        lambda scene: (scene.set_ports("edge", (1, 4)), scene.place(7, 1, 4)),
    ],
    ids=["removed", "moved", "a host's"],
)
def test_a_link_that_was_taken_away_is_not_down(reuse):
    scene = Scene()
    scene.set_ports("down", *LINK)
    assert scene.counts() == {"link_down": 1}
    reuse(scene)
    assert scene.counts() == {}


def test_another_topology_on_the_same_controller_soon_ends_the_warnings():
    scene = Scene(switches([LINK, ((2, 3), (3, 3))], [1, 2, 3]))
    scene.lose(1, 2, 3)
    assert scene.counts() == {"switch_gone": 3}
    scene.change(learned=switches([], [1, 2]))
    assert scene.counts() == {"switch_gone": 1}
    assert scene.counts(START_UP_S) == {}


def test_what_does_not_come_back_from_a_power_cut_is_still_missed():
    scene = Scene(switches([LINK, ((2, 3), (3, 3))], [1, 2, 3]))
    scene.lose(1, 2, 3)
    scene.after()
    scene.change(learned=switches([], [1, 2]))
    scene.set_ports("down", (2, 3), *LINK)
    assert scene.counts(2 * START_UP_S) == {"switch_gone": 1, "link_down": 1}


def test_a_bridge_with_a_new_dpid_has_not_gone_but_one_of_two_alike_has():
    ports = {1: PortRecord(TEN_M, "edge", name="eth0")}
    scene = Scene({switch_key(n): msgspec.json.encode(SwitchRecord(n, True, ports)) for n in (1, 2)})
    scene.lose(1)
    assert scene.counts() == {"switch_gone": 1}
    scene.put(SwitchRecord(9, True, ports))
    assert scene.counts() == {}


def test_a_capacity_that_a_new_dpid_leaves_unused_is_told_however_late():
    ports = {1: PortRecord(TEN_M, "edge", name="eth0")}
    scene = Scene({switch_key(1): msgspec.json.encode(SwitchRecord(1, True, ports))})
    scene.change(capacities={Port(1, 1): TEN_M})
    scene.after(10 * GONE_FOR_GOOD_S)
    scene.put(SwitchRecord(9, True, ports))
    scene.lose(1)
    (warning,) = scene.after().sentences
    assert warning.startswith("port 1:1 has a capacity, but switch 1 is not connected")


def test_failed_demands_old_nodes_and_a_switchs_own_warnings(caplog):
    scene = Scene()
    scene.change([pinned(n, "1M", [(1, 2)], lends=True) for n in (1, 2, 3)])
    scene.reports = {1: SwitchReport(failures={"d1": "refused", "d2": "refused"}, warnings=["it is odd"])}
    scene.old_nodes = ["west"]
    warnings = scene.after()
    assert warnings.counts == {"demand_failed": 2, "switch_warning": 1, "old_node": 1}
    assert warnings.sentences[1:] == ["switch 1: it is odd", "nothing is lent until node west is upgraded"]
    assert "2 demands have failed" in caplog.text and "odd" not in caplog.text


def test_the_list_and_the_log_are_bounded_and_the_count_is_not(caplog):
    scene = Scene(switches([], range(1, 101)))
    scene.lose(*range(2, 101))
    warnings = scene.after()
    assert (warnings.counts, warnings.kinds) == ({"switch_gone": 99}, ["switch_gone"] * 6)
    assert warnings.sentences[-1] == "94 more switches have gone"
    assert caplog.messages[20:] == ["79 more warnings have appeared"]


def veths(**how):
    ports = {number: PortRecord(10**10, "edge", **how) for number in (1, 2, 3, 4)}
    return {switch_key(1): msgspec.json.encode(SwitchRecord(1, True, ports))}


@pytest.mark.parametrize(
    ("learned", "change", "is_warned"),
    [
        (veths(speed_is_nominal=True), {}, True),
        (switches([], [1], speed_bps=0), {}, True),
        (veths(speed_is_nominal=True), {"capacities": {Port(7, 4): TEN_M}}, True),  # of no switch here
        (veths(speed_is_nominal=True), {"capacities": {Port(1, 4): TEN_M}}, False),  # off the demand's path
        (veths(speed_is_nominal=True), {"capacities_in": {Port(1, 1): TEN_M}}, False),
        (veths(speed_is_nominal=False), {}, False),
    ],
)
def test_no_capacity_is_a_warning_only_where_nothing_tells_one(learned, change, is_warned):
    scene = Scene(learned)
    assert scene.counts() == {}
    scene.change([pinned(1, "15M", [(1, 2)])], **change)
    assert scene.counts() == ({"no_capacity": 1} if is_warned else {})
