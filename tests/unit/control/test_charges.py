"""What counters and cuts do to a learned demand's charges, and what `capacity_in` does to any demand's."""

from collections import Counter

import msgspec
import numpy as np
import pytest

from ryu_mood_app.control import each
from ryu_mood_app.control.demand_views import fill_view, unplanned_view
from ryu_mood_app.control.learn import Duties
from ryu_mood_app.control.shown_rates import ShownRates
from ryu_mood_app.control.switch_report import SwitchReport, WayCounts
from ryu_mood_app.control.usage import Usage
from ryu_mood_app.control.verdict import Verdicts
from ryu_mood_app.model.causes import owns_everything
from ryu_mood_app.model.settings import Forwarding
from ryu_mood_app.model.units import parse_port
from ryu_mood_app.model.values import Port
from ryu_mood_app.network.records import Host, PortRecord, host_key, switch_key
from ryu_mood_app.network.traces import Ingress, Trace, scope_of, trace_key
from tests.support.planning import Planner, switches
from tests.support.scenes import between

M = 1_000_000
# From switch 1 to switch 4, by switch 2 or by switch 3.
DIAMOND = [((1, 5), (2, 5)), ((2, 6), (4, 5)), ((1, 6), (3, 5)), ((3, 6), (4, 6))]
FAST, SLOW, LAN = ("1:5", "2:6", "4:1"), ("1:6", "3:6", "4:1"), ("1:2",)
PLACES = {1: "1:1", 2: "1:2", 3: "1:3", 4: "4:1"}  # of the hosts 10.0.0.N
SUBNET = {"id": "d", "rate": "3M", "match": {"ipv4_src": "10.0.0.0/24"}}


class Network:
    """Tells a planner what samples and counters would, of one demand that enters at 1:1."""

    def __init__(self, demand=SUBNET, links=DIAMOND, capacities=(("1:5", 4), ("1:6", 1)), **options):
        hosts = [
            Host(bytes([2, 0, 0, 0, 0, n]), parse_port(at), (bytes([10, 0, 0, n]),))
            for n, at in PLACES.items()
        ]
        learned = {host_key(host.mac): msgspec.json.encode(host) for host in hosts}
        self.planner = Planner({**switches(links, [1, 2, 3, 4], 10**10), **learned}, **options)
        self.planner.change([demand], capacities={parse_port(port): mbps * M for port, mbps in capacities})
        self.id = demand["id"]
        self.usage = Usage.gather(self.planner.plan.snapshot.columns.serial, [])
        self._is_builtin = self.planner.plan.snapshot.settings.forwarding.is_builtin
        self._seen = set()

    @property
    def slot(self):
        return self.planner.tracker.table.slots[self.id]

    def sample(self, *ways, entering=(1,)):
        self._seen.update(parse_port(port) for way in ways for port in way)
        links = self.planner.tracker.topology.fabric.links
        by_switch = {1: []}
        for port in sorted(self._seen):
            seen_at = port if self._is_builtin else links.get(port, port)
            by_switch.setdefault(seen_at.dpid, []).append(port)
        scope = scope_of(self.planner.plan.demand_in(self.slot))
        ingresses = tuple(Ingress(number, direct=True) for number in entering)
        traces = {
            dpid: Trace(scope, tuple(ports), ingresses * (dpid == 1)) for dpid, ports in by_switch.items()
        }
        self.planner.change(
            learned={trace_key(d, self.id): msgspec.json.encode(t) for d, t in traces.items()}
        )

    def epoch(self, mbps_by_way, *, counts=True, received=None, **duties):
        """The sender offers so much by each way. An empty way is traffic that has none."""
        plan = self.planner.plan
        offered_bps = M * sum(mbps_by_way.values())
        passing = min(1000 * plan.kbit[self.slot] / offered_bps, 1) if offered_bps else 0
        sent = Counter()
        for way, mbps in mbps_by_way.items():
            bps = mbps * M * passing
            for port in map(parse_port, way):
                bps = min(bps, plan.snapshot.capacity(port)[0])
                # Our own entries count before the port's queue, and the next switch's after it.
                sent[port] += round(mbps * M * passing if self._is_builtin else bps)
        reports = {dpid: self._report(dpid, sent, counts) for dpid in (1, 2, 3, 4)}
        if counts and () in mbps_by_way:
            lost = WayCounts(reports[1].way_counts[self.id].by_exit, round(mbps_by_way[()] * M * passing))
            reports[1].way_counts[self.id] = lost
        reports[1].received_bps.update(received or {})

        rates = np.zeros(len(plan.kbit))
        rates[self.slot] = offered_bps
        self.usage = Usage(plan.snapshot.columns.serial, rates * passing, rates, reports=reports)
        self.planner.now += 1
        self.planner.learn(self.usage, self.planner.now, Duties(True, (), **duties))
        self.planner.replan()
        return self.view().allocated_bps / M

    def _report(self, dpid, sent, counts):
        plan = self.planner.plan
        links = plan.snapshot.topology.fabric.links
        route = plan.snapshot.columns.routes[self.slot]
        if self._is_builtin:
            counted = [port for port in route.learned_exits if port.dpid == dpid]
        else:
            counted = [port for port in route.learned_exits if port in links and links[port].dpid == dpid]
        way_counts = {self.id: WayCounts([(port, sent[port]) for port in counted])}
        return SwitchReport(
            sent_bps={number: sent[Port(dpid, number)] for number in range(1, 7)},
            way_counts=way_counts if counts and route.is_counted else {},
        )

    def take_down(self, *ports):
        for port in map(parse_port, ports):
            record = self.planner.tracker.topology.fabric.records[port.dpid]
            down = msgspec.structs.replace(record, ports={**record.ports, port.port: PortRecord(0, "down")})
            self.planner.change(learned={switch_key(port.dpid): msgspec.json.encode(down)})

    def view(self, demand_id=None):
        plan = self.planner.plan
        slot = self.planner.tracker.table.slots[demand_id or self.id]
        verdicts = Verdicts(plan, dict.fromkeys((1, 2, 3, 4), SwitchReport(revision=plan.revision)))
        shown = ShownRates(plan, self.usage)
        view = unplanned_view(plan.demand_in(slot), 0, reclaim_idle=False)
        view.allocated_bps, view.delivered_bps = shown.allocated.item(slot), shown.delivered.item(slot)
        fill_view(view, slot, next(verdicts.of([slot])), verdicts, shown, owns_everything)
        return view

    def charges(self):
        view = self.view()
        names = [f"{int(hop.dpid, 16)}:{hop.port}" for hop in view.path]
        return dict(zip(names, view.charges or [1] * len(names)))


@pytest.fixture(params=["builtin", "external"])
def forwarding(request):
    return Forwarding(request.param)


def streaming(forwarding, **how):
    network = Network(forwarding=forwarding, **how)
    network.sample(FAST)
    assert network.epoch({FAST: 3}) == 3
    return network


def test_a_ping_costs_a_stream_nothing_from_its_first_sample_on(forwarding):
    network = streaming(forwarding)
    network.planner.change([{"id": "rival", "rate": "5M", "match": {"vlan_vid": 9}, "path": list(SLOW)}])
    network.sample(SLOW)
    assert network.view().allocated_bps == 3 * M
    assert [network.epoch({FAST: 3, SLOW: 0.001}) for _ in range(5)] == [3] * 5
    assert (network.charges(), network.view("rival").allocated_bps) == (dict.fromkeys(FAST, 1), M)


def test_traffic_that_moves_is_charged_whole_at_its_first_count_and_freed_later(forwarding):
    network = streaming(forwarding)
    network.sample(SLOW)
    network.epoch({FAST: 3})
    assert network.epoch({FAST: 2, SLOW: 1}) == 1  # most of this count is from before the move
    shares = [network.epoch({SLOW: 3}) for _ in range(2)]
    assert shares == [1, 1] and "1:5" in network.charges()
    network.epoch({SLOW: 3})
    assert network.charges() == dict.fromkeys(SLOW, 1)


@pytest.mark.parametrize(("left", "share"), [(2, 4), (2.03, 4), (2.4, 2 / 0.6), (3, 2 / 0.75)])
def test_two_ways_carry_as_much_as_the_fuller_allows(forwarding, left, share):
    network = Network({**SUBNET, "rate": "4M"}, capacities=[("1:5", 2), ("1:6", 2)], forwarding=forwarding)
    network.sample(FAST, SLOW)
    assert network.view().allocated_bps == 2 * M
    shares = [network.epoch({FAST: left, SLOW: 4 - left}) for _ in range(8)]
    assert shares[1:] == pytest.approx([share] * 7, rel=1e-6)


def test_a_full_link_that_hides_its_losses_from_the_next_switch_is_still_found():
    network = Network({**SUBNET, "rate": "4M"}, forwarding=Forwarding.EXTERNAL)
    network.sample(FAST, SLOW)
    for _ in range(4):
        network.epoch({FAST: 3.6, SLOW: 0.4})
    assert network.view().allocated_bps == 4 * M
    assert [network.epoch({FAST: 2, SLOW: 2}) for _ in range(5)][-1] == pytest.approx(2, rel=0.12)


def test_traffic_that_leaves_by_another_member_of_a_bond_stays_charged():
    network = Network(capacities=[("1:3", 2)], forwarding=Forwarding.NORMAL)
    network.sample(LAN, ["1:3"])  # its receiver was heard at 1:3, but the switch sends by 1:4
    assert [network.epoch({("1:4",): 3, LAN: 0.001}) for _ in range(4)] == [2] * 4


def test_steady_traffic_with_some_jitter_writes_nothing(forwarding):
    network = streaming(forwarding)
    network.sample(SLOW)
    jitter = [0.55, 0.61, 0.58, 0.6] * 3
    for slow in jitter:
        network.epoch({FAST: 3 - slow, SLOW: slow})
    revision = network.planner.plan.revision
    for slow in jitter:
        network.epoch({FAST: 3 - slow, SLOW: slow})
    assert (network.planner.plan.revision, network.charges()["1:6"]) == (revision, 0.2)


@pytest.mark.parametrize(
    "then",
    [
        {"mbps_by_way": {}},
        {"mbps_by_way": {FAST: 3}, "counts": False},
        {"mbps_by_way": {FAST: 3}, "has_old_nodes": True},
    ],
    ids=["idle", "not counted", "a node could not follow"],
)
def test_nothing_goes_uncharged_on_a_guess(forwarding, then):
    network = streaming(forwarding)
    network.sample(SLOW)
    assert network.epoch({FAST: 3}) == 3
    assert [network.epoch(**then) for _ in range(3)][-1] == 1


def test_charges_go_with_their_demand_and_its_match(forwarding):
    network = streaming(forwarding)
    network.planner.change([{**SUBNET, "match": {"ipv4_src": "10.0.0.0/25"}}])
    network.sample(FAST, SLOW)
    assert network.view().allocated_bps == M
    network.planner.change(delete=["d"])
    network.planner.epoch({})
    assert not [key for key in network.planner.state.learned if key.startswith("charges/")]


def test_a_cut_is_an_outage_for_as_long_as_it_lasts(forwarding):
    network = streaming(forwarding, links=DIAMOND[:2])
    network.take_down("1:5", "2:5")
    for _ in range(60):
        network.epoch({(): 3}, counts=False)
        network.planner.learn(network.usage, network.planner.now, Duties(True, {1, 2, 4}))
        view = network.view()
        assert (view.state, view.reason) == ("unroutable", "the link at 1:5 is down")
        assert (view.allocated_bps, view.delivered_bps) == (0, 0)
    network.planner.change(learned=switches(DIAMOND[:2], [1, 2, 3, 4], 10**10))
    assert (network.view().state, network.view().allocated_bps) == ("enforced", 3 * M)


def test_a_detour_is_charged_as_soon_as_it_is_seen(forwarding):
    network = streaming(forwarding)
    network.take_down("1:5", "2:5")
    assert network.view().state == ("pending" if forwarding.is_builtin else "unroutable")
    network.sample(SLOW)
    view = network.view()
    assert (view.state, view.allocated_bps, view.warnings) == ("enforced", M, [])


def test_a_demand_with_another_way_is_cut_off_only_while_most_of_it_is_for_the_lost_one(forwarding):
    network = streaming(forwarding, links=DIAMOND[:2])
    network.sample(LAN)
    network.epoch({FAST: 2.9, LAN: 0.1})
    network.take_down("1:5", "2:5")
    for _ in range(6):
        assert network.view().state == "unroutable"
        network.epoch({(): 2.9, LAN: 0.1})
    for _ in range(3):
        network.epoch({LAN: 3})
    view = network.view()
    assert (view.state, view.warnings) == ("enforced", ["one of its ways is cut: the link at 1:5 is down"])


def test_a_way_to_a_switch_that_has_gone_is_forgotten_by_a_demand_that_does_without_it():
    network = Network(links=DIAMOND[:2])
    network.sample(FAST, LAN)
    gone = msgspec.structs.replace(network.planner.tracker.topology.fabric.records[4], up=False)
    network.planner.change(learned={switch_key(4): msgspec.json.encode(gone)})
    assert network.view().warnings == ["one of its ways is cut: switch 4 is not connected"]
    for _ in range(42):
        network.epoch({LAN: 3})
    assert (network.view().state, network.view().warnings) == ("enforced", [])


def test_a_destination_that_is_switched_off_is_no_warning():
    network = Network()
    network.sample(FAST, LAN)
    network.take_down("1:2")
    assert (network.view().state, network.view().warnings) == ("enforced", [])


def test_an_each_demand_reports_its_hosts_that_have_no_route():
    network = Network({**SUBNET, "each": "source"}, links=DIAMOND[:2])
    scope = b"%d" % scope_of(network.planner.state.demands["d"])
    for host, way in (("10.0.0.1", FAST), ("10.0.0.3", LAN)):
        network.planner.change(learned={each.key("d", host): scope})
        network.id, network._seen = each.host_id("d", host), set()
        network.sample(way, entering=[int(host[-1])])
    network.take_down("1:5", "2:5")
    view = network.view("d")
    of_host = "for host 10.0.0.1, the link at 1:5 is down"
    assert (view.state, view.warnings) == (
        "enforced",
        [f"1 of its 2 hosts have no route, and no share; {of_host}"],
    )

    network.take_down("1:3")  # the other host is switched off
    view = network.view("d")
    assert (view.state, view.reason) == ("unroutable", f"none of its hosts has a route; {of_host}")
    network.take_down("1:1")
    assert network.view("d").state == "enforced"


def test_two_demands_of_one_host_share_its_own_link():
    network = Network(between(1, 2, "4M"))
    network.planner.change([between(1, 3, "4M"), between(3, 2, "4M")], capacities_in={Port(1, 1): 4 * M})
    views = [network.view(id_) for id_ in ("d1-2", "d1-3", "d3-2")]
    assert [(view.allocated_bps, view.limited_by) for view in views] == [(2 * M, "1:1:in")] * 2 + [
        (4 * M, None)
    ]
    assert (views[0].bottleneck.port, [hop.port for hop in views[0].path]) == (1, [2])
    network.planner.change(capacities_in={Port(1, 1): None})
    assert network.view().allocated_bps == 4 * M


def test_the_receiving_side_of_a_link_limits_what_crosses_it():
    network = Network(between(1, 4, "4M"), links=DIAMOND[:2])
    network.planner.change(capacities_in={Port(4, 5): M, Port(2, 6): M // 2})  # the second is the way back
    assert (network.view().allocated_bps, network.view().limited_by) == (M, "4:5:in")


def test_a_subnet_is_charged_on_each_senders_link_for_that_senders_part(forwarding):
    network = Network({**SUBNET, "rate": "10M"}, capacities=[], forwarding=forwarding)
    network.planner.change(capacities_in={Port(1, 1): 4 * M, Port(1, 3): 4 * M})
    network.sample(LAN, entering=[1, 3])
    assert [network.epoch({LAN: 8}, received={1: 4 * M, 3: 4 * M}) for _ in range(3)] == [4, 8, 8]


def test_a_quiet_lender_lends_its_hosts_own_link():
    planner = Network(between(1, 2, "4M", lends=True)).planner
    planner.change([between(1, 3, "4M")], capacities_in={Port(1, 1): 4 * M})
    for _ in range(3):
        plan = planner.epoch({"d1-2": 0.1 * M, "d1-3": 4 * M})
    assert planner.by_id(plan.allocated)["d1-3"] == 4 * M - 130_000
