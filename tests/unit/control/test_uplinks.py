"""How an uplink's lines are divided, and how it and its subscribers then read. Rates are in Mbit/s."""

import random

import msgspec
import numpy as np
import pytest

from ryu_mood_app.control import each
from ryu_mood_app.control.plan import parting_plan
from ryu_mood_app.control.port_views import PortViews
from ryu_mood_app.control.satisfaction import user_records
from ryu_mood_app.control.shown_rates import ShownRates
from ryu_mood_app.control.switch_report import OTHER_PORTS, STRAY_DOWNLOADS, SwitchReport
from ryu_mood_app.control.uplink_check import UplinkCheck
from ryu_mood_app.control.uplink_readings import UplinkViews
from ryu_mood_app.control.usage import Usage
from ryu_mood_app.control.verdict import Verdicts
from ryu_mood_app.model.values import Port
from ryu_mood_app.network.records import PortRecord, SwitchRecord, switch_key
from ryu_mood_app.network.traces import Ingress, Trace, scope_of, trace_key
from ryu_mood_app.network.uplink_players import new_hosts_id, subscriber_id
from tests.support.declared import subscribers, uplinks
from tests.support.planning import Planner, switches

MBIT = 1e6


def flats(*plans, first=1):
    """Subscribers s1, s2 and so on, at 10.0.1.1, 10.0.1.2 and so on."""
    numbered = enumerate(plans, first)
    return subscribers(
        **{f"s{n}": {"addresses": [f"10.0.{1 + n // 250}.{n % 250}"], **plan} for n, plan in numbered}
    )


def down(name, uplink="wan"):
    return subscriber_id(uplink, "down", name)


def up(name):
    return subscriber_id("wan", "up", name)


class Line(Planner):
    """One switch whose ports have no capacity, with the uplink `wan` of 10 down and 4 up on port 4."""

    def __init__(self, *plans, **uplink):
        super().__init__(switches([], [1], speed_bps=0))
        self.change(uplinks=uplinks(**{"down": "10M", **uplink}), subscribers=flats(*plans))

    def send(self, offered, epochs=4):
        """By id. Everyone else is idle. Returns the senders' shares, or their meters while they are quiet."""
        for _ in range(epochs):
            self.epoch({id_: MBIT * offered.get(id_, 0) for id_ in self.tracker.table.slots})
        kbit = self.by_id(self.plan.kbit)
        return [kbit[id_] / 1000 for id_ in offered]

    def usage(self, delivered=None, **report):
        serial = self.plan.snapshot.columns.serial
        rates = np.zeros(len(serial))
        for id_, rate in (delivered or {}).items():
            rates[self.tracker.table.slots[id_]] = rate * MBIT
        return Usage(
            serial, rates, rates, reports={1: SwitchReport(**{"revision": self.plan.revision, **report})}
        )

    def views(self, delivered=None, **report):
        usage = self.usage(delivered, **report)
        shown = ShownRates(self.plan, usage)
        verdicts = Verdicts(self.plan, usage.reports)
        return UplinkViews(verdicts, shown, PortViews(self.plan, shown), self.tracker.table.slots)

    def wan(self, *delivered, **report):
        return self.views(*delivered, **report).uplink(self.state.uplinks["wan"], players=True)

    def subscriber(self, name, *delivered, **report):
        return self.views(*delivered, **report).subscribers(
            [self.state.subscribers[name]], self.state.uplinks
        )[0]

    def set_ports(self, **roles):
        ports = {int(name[1:]): PortRecord(0, role) for name, role in roles.items()}
        return self.change(learned={switch_key(1): msgspec.json.encode(SwitchRecord(1, True, ports))})

    def seen(self, demand_id, comes, leaves):
        trace = Trace(
            scope_of(self.tracker.table.held(demand_id)), (Port(1, leaves),), (Ingress(comes, True),)
        )
        self.change(learned={trace_key(1, demand_id): msgspec.json.encode(trace)})


def test_the_papers_example_holds_beside_idle_subscribers_with_minimums():
    line = Line({"down": "3M"}, {"down": "13M"}, {"down": "2M"}, *[{"min_down": "1M"}] * 100)
    assert line.send({down("s1"): 3, down("s2"): 13, down("s3"): 2}) == [1.5, 7.5, 1]


def test_an_idle_subscriber_stores_nothing_and_its_meter_is_open_at_its_plan_or_the_line():
    line = Line({"down": "3M"}, {"down": "13M"})
    assert line.send({down("s1"): 0, down("s2"): 0, up("s2"): 0}) == [3, 10, 4]
    assert line.by_id(parting_plan(line.plan).kbit)[down("s2")] == 10_000
    assert not [key for key in line.state.learned if key.startswith("lender/")]


def test_subscribers_that_were_stored_long_before_their_switch_came_start_quiet():
    line = Planner({switch_key(1): msgspec.json.encode(SwitchRecord(1, False, {}))})
    line.epoch({})
    line.change(uplinks=uplinks(), subscribers=flats({}, {}))
    for _ in range(5):
        line.epoch({})
    line.change(learned=switches([], [1]))
    assert line.epoch({}).quiet.all()


def test_a_minimum_holds_in_its_own_direction_alone():
    line = Line({"min_down": "8M"}, {})
    # 8 are paid first. The other 2 are divided between claims of 2 and 10, whose rights are equal.
    assert line.send({down("s1"): 10, down("s2"): 10, up("s1"): 4, up("s2"): 4}) == [9, 1, 2, 2]


def test_minimums_that_do_not_fit_shrink_together_and_leave_a_tenth():
    line = Line({"down": "12M", "min_down": "12M"}, {"down": "6M", "min_down": "6M"}, {})
    shares = line.send({down("s1"): 12, down("s2"): 6, down("s3"): 10})
    assert shares == pytest.approx([6 + 1 / 3, 3 + 1 / 3, 1 / 3], abs=0.002)
    assert [player.guarantee_bps for player in line.wan().down.players] == [6 * MBIT, 3 * MBIT, 0]
    assert "the minimums for down add up to 18 Mbit/s" in line.wan().warnings[0]


@pytest.mark.parametrize("seed", range(12))
def test_whatever_the_minimums_nobody_who_sends_gets_nothing_and_the_line_is_not_overbooked(seed):
    dice = random.Random(seed)
    minimums = [dice.choice([0, 0, 0.5, 2, 4.4, 9]) for _ in range(dice.randint(2, 7))]
    line = Line(*[{"min_down": int(MBIT * minimum)} for minimum in minimums], {})
    offered = {down(f"s{n}"): dice.choice([0.05, 0.3, 1, 10]) for n in range(1, len(minimums) + 1)}
    offered[down(f"s{len(minimums) + 1}")] = 10
    got = np.minimum(line.send(offered, epochs=8), list(offered.values()))
    assert got.min() >= 0.03
    assert got.sum() <= 10.001
    if sum(minimums) <= 9:
        assert (got[:-1] >= np.minimum(minimums, list(offered.values())[:-1]) - 0.001).all()


def test_a_new_rate_takes_effect_for_everyone_and_moves_no_entry_of_a_subscriber():
    line = Line({}, {})
    new_hosts = line.tracker.table.held(new_hosts_id("wan", "down"))
    line.change(learned={each.key(new_hosts.id, "10.0.9.9"): b"%d" % scope_of(new_hosts)})
    host = each.host_id(new_hosts.id, "10.0.9.9")
    assert line.send({down("s1"): 10, host: 10, down("s2"): 0}) == [5, 5, 10]
    before = line.plan
    moved = line.change(uplinks=uplinks(down="6M")).moved_since(before, 1)
    assert [line.by_id(line.plan.kbit)[id_] for id_ in (down("s1"), host, down("s2"))] == [3000, 3000, 6000]
    assert sorted(moved) == sorted(line.plan.new_hosts)
    assert line.wan(revision=before.revision).cause == "unconfirmed"
    assert line.wan().state == "enforced"


def test_two_uplinks_carry_what_both_do_and_an_address_picks_one():
    line = Line({})
    other = uplinks("dsl", ports=["1:3"], down="2M", lan=["10.9.0.0/16"])
    line.change(uplinks=other, subscribers=subscribers(shop={"addresses": ["10.9.0.1"]}))
    assert line.send({down("s1"): 10, down("shop", "dsl"): 10}) == [10, 2]
    assert line.subscriber("shop").uplinks == ["dsl"]


def test_a_failover_between_two_ports_changes_no_entry_and_no_meter():
    line = Line({}, {}, ports=["1:3", "1:4"])
    line.send({down("s1"): 10, down("s2"): 10})
    before = line.plan
    for roles in ({"p3": "down", "p4": "edge"}, {"p4": "edge"}, {"p3": "edge", "p4": "down"}):
        after = line.set_ports(**roles)
        assert not len(after.moved_since(before, 1))
        assert (after.kbit == before.kbit).all()
        assert line.wan().state == "enforced"


def test_an_ordinary_demand_by_its_port_is_a_player_on_the_line():
    line = Line({})
    line.change(put=[{"id": "in", "rate": "10M", "match": {"ipv4_dst": "10.0.5.5"}}])
    line.seen("in", comes=4, leaves=2)
    line.change(put=[{"id": "out", "rate": "4M", "match": {"ipv4_src": "10.0.5.5"}, "path": ["1:4"]}])
    assert line.send({"in": 10, "out": 4, down("s1"): 10, up("s1"): 4}) == [5, 2, 5, 2]
    assert str(line.plan.ports[line.plan.limit_of(line.tracker.table.slots["in"])]) == "wan:down"


def test_a_demand_within_lan_is_no_player_even_by_way_of_the_gateway():
    line = Line({})
    match = {"ipv4_src": "10.0.5.5", "ipv4_dst": "10.0.6.6"}
    line.change(put=[{"id": "copy", "rate": "50M", "match": match, "path": ["1:4"]}])
    assert line.send({"copy": 50, up("s1"): 4, down("s1"): 10}) == [50, 4, 10]


def test_a_demand_whose_way_in_is_not_known_may_take_downloads_and_is_charged_for_them():
    line = Line({})
    line.change(put=[{"id": "in", "rate": "50M", "match": {"ipv4_dst": "10.0.5.5"}, "path": ["1:2"]}])
    assert line.send({"in": 50, down("s1"): 10}) == [5, 5]


def test_a_pinned_demand_stays_charged_for_downloads_when_it_is_seen_to_come_from_another_switch():
    line = Line({"down": "5M"})
    line.change(learned=switches([((1, 3), (2, 3))], [1, 2], speed_bps=0))
    line.change(
        put=[{"id": "in", "user": "s1", "rate": "500M", "match": {"ipv4_dst": "10.0.1.1"}, "path": ["1:1"]}]
    )
    trace = Trace(scope_of(line.tracker.table.held("in")), (Port(2, 3),), (Ingress(1, True),))
    line.change(learned={trace_key(2, "in"): msgspec.json.encode(trace)})
    line.send({"in": 500})
    assert line.by_id(line.plan.allocated)["in"] == 4.5 * MBIT


def test_a_pinned_demand_of_another_network_takes_nothing_of_the_line():
    line = Line({})
    line.change(
        put=[{"id": "other", "rate": "50M", "match": {"ipv4_dst": "192.168.6.0/24"}, "path": ["1:2"]}]
    )
    assert line.send({"other": 50, down("s1"): 10}) == [50, 10]


def test_ordinary_demands_keep_their_shares_when_the_gateways_port_fails_over():
    line = Line({}, ports=["1:3", "1:4"])
    line.change(put=[{"id": "in", "rate": "10M", "match": {"ipv4_dst": "10.0.5.5"}}])
    line.change(put=[{"id": "out", "rate": "4M", "match": {"ipv4_src": "10.0.5.5"}}])
    line.seen("in", comes=4, leaves=2)
    line.seen("out", comes=2, leaves=4)
    line.set_ports(p2="edge", p3="edge", p4="down")
    assert line.send({"in": 10, "out": 4, down("s1"): 10, up("s1"): 4}) == [5, 2, 5, 2]


def test_a_host_that_becomes_the_subscriber_of_its_own_name_takes_nothing_from_that_plan():
    line = Line()
    new_hosts = line.tracker.table.held(new_hosts_id("wan", "down"))
    line.change(learned={each.key(new_hosts.id, "10.0.9.9"): b"%d" % scope_of(new_hosts)})
    line.change(subscribers=subscribers(**{"10.0.9.9": {"addresses": ["10.0.9.9"], "down": "5M"}}))
    assert line.send({down("10.0.9.9"): 9}, epochs=1) == [5]


def test_own_demands_that_fit_a_plan_are_not_said_to_be_held_to_it():
    dice = random.Random(1)
    line = Line({"up": "2G"}, up="2G")
    for _ in range(100):
        own = [
            {"id": str(n), "rate": dice.randrange(10**6, 5 * 10**8), "match": {"udp_dst": n}} for n in (1, 2)
        ]
        plan = line.change(put=[{**demand, "user": "s1", "path": ["1:4"]} for demand in own])
        assert not any(plan.is_held_to_plan(line.tracker.table.slots[id_]) for id_ in "12")


@pytest.mark.filterwarnings("error")
def test_an_uplink_with_minimums_can_be_renamed():
    line = Line({"min_down": "1M"}, {})
    line.change(uplinks={"wan": None, **uplinks("dsl")})
    assert line.send({down("s1", "dsl"): 8, down("s2", "dsl"): 0.1})[0] == pytest.approx(8 - 0.13, abs=0.002)


def test_a_subscribers_own_demands_come_out_of_its_plan():
    line = Line({"up": "2M"}, {"up": "2M"})
    own = {"id": "own", "user": "s1", "match": {"ipv4_src": "10.0.1.1", "udp_dst": 5000}, "path": ["1:4"]}
    line.change(put=[{**own, "rate": "500k"}])
    assert line.send({"own": 0.5, up("s1"): 9}) == [0.5, 1.5]
    line.change(put=[{**own, "rate": "1G"}])
    assert line.send({"own": 9, up("s1"): 9, up("s2"): 9}) == [1.8, 0.2, 2]
    assert str(line.plan.ports[line.plan.limit_of(line.tracker.table.slots["own"])]) == "wan:up"


def test_the_views_have_each_direction_and_leave_idle_new_hosts_out():
    line = Line({"down": "3M", "min_up": "1M"}, {"down": "13M"}, {"down": "2M"})
    line.send({down("s1"): 3, down("s2"): 13, down("s3"): 2})
    wan = line.wan({down("s1"): 1.5, up("s1"): 0.04}, received_bps={4: 9_000_000})
    assert (wan.state, wan.subscribers, wan.hosts) == ("enforced", 3, 0)
    assert (wan.down.mood, wan.down.player_count, wan.down.quiet_count, wan.up.quiet_count) == (0.5, 3, 0, 3)
    assert (wan.down.delivered_bps, wan.down.carried_bps, wan.up.carried_bps) == (1_500_000, 9_000_000, None)
    assert [(p.user, p.guarantee_bps) for p in wan.up.players] == [("s1", 1_000_000), ("s2", 0), ("s3", 0)]

    flat = line.subscriber("s1", {down("s1"): 1.5, up("s1"): 0.04})
    assert (flat.down.allocated_bps, flat.down.ps, flat.down.limited_by) == (1_500_000, 0.5, "wan:down")
    assert (flat.up.plan_bps, flat.up.requested_bps, flat.up.confirmed_bps) == (None, 4_000_000, 4_000_000)
    assert (flat.up.quiet, flat.up.allocated_bps, flat.up.limited_by) == (True, 40_000, None)

    records = user_records(line.plan, line.usage(), epoch=1, time="")
    assert [(record.user, record.ps) for record in records] == [("s1", 0.5), ("s2", 0.5), ("s3", 0.5)]
    assert sum(Verdicts(line.plan, {}).count().values()) == 0


def test_new_hosts_that_keep_coming_get_one_share_together():
    line = Line({})
    assert line.send({down("s1"): 10, new_hosts_id("wan", "down"): 30}) == [5, 5]
    assert [player.user for player in line.wan().down.players] == ["s1", "wan:new-hosts"]


def test_it_does_not_read_enforced_when_it_is_not():
    line = Line({}, {})
    line.change(subscribers=subscribers(far={"addresses": ["192.168.1.1"]}))
    assert (line.subscriber("far").state, line.subscriber("far").cause) == ("unroutable", "outside_lan")

    refused = {"failures": {down("s2"): "refused its meter: OUT_OF_METERS"}}
    assert line.wan(**refused).reason == 'for subscriber "s2", switch 1 refused its meter: OUT_OF_METERS'
    assert [line.subscriber(name, **refused).state for name in ("s1", "s2")] == ["enforced", "failed"]

    for roles, cause in (
        ({"p4": "down"}, "link_down"),
        ({"p1": "edge"}, "no_such_port"),
        ({"p4": "probing"}, "probing"),
    ):
        line.set_ports(**roles)
        assert (line.wan().cause, line.subscriber("s1").cause) == (cause, cause)
    line.change(learned={switch_key(1): msgspec.json.encode(SwitchRecord(1, False, {}))})
    assert (line.wan().cause, line.subscriber("s1").cause) == ("switch_away", "switch_away")


def gaps_after(line, epochs, delivered, check=None, *, sent, received, outside=None):
    check = check or UplinkCheck()
    in_bps = {number: int(rate * MBIT) for number, rate in (outside or {}).items()}
    usage = line.usage(
        delivered, sent_bps={4: int(sent * MBIT)}, received_bps={4: int(received * MBIT)}, outside_bps=in_bps
    )
    return [[gap.kind for gap in check.observe(line.plan, usage).get("wan", ())] for _ in range(epochs)]


def test_traffic_from_outside_lan_is_a_warning_once_it_has_lasted_and_until_the_uplink_changes():
    line, check = Line({}), UplinkCheck()
    natted = gaps_after(line, 4, {}, check, sent=0.3, received=9, outside={4: 9, OTHER_PORTS: 0.3})
    assert natted == [[], [], [], ["outside"]]
    assert gaps_after(line, 30, {}, check, sent=0, received=0)[-1] == ["outside"]
    line.change(uplinks=uplinks(lan=["10.0.0.0/8"]))
    assert gaps_after(line, 1, {}, check, sent=0, received=0) == [[]]
    assert gaps_after(line, 4, {}, sent=3, received=0, outside={OTHER_PORTS: 3})[-1] == ["outside"]


def test_traffic_that_the_gateway_routes_within_lan_or_that_is_another_networks_is_no_warning():
    line = Line({})
    assert gaps_after(line, 9, {up("s1"): 1}, sent=90, received=90)[-1] == []
    assert gaps_after(line, 9, {up("s1"): 1}, sent=1, received=0, outside={OTHER_PORTS: 90})[-1] == []


def test_uploads_that_do_not_leave_by_its_ports_are_a_warning():
    assert gaps_after(Line({}), 4, {up("s1"): 4}, sent=2, received=0)[-1] == ["elsewhere"]


def test_downloads_by_another_port_are_a_warning_unless_its_own_port_relays_them():
    stray = {"sent": 0, "outside": {STRAY_DOWNLOADS: 9}}
    assert gaps_after(Line({}), 4, {}, received=0, **stray)[-1] == ["stray"]
    assert gaps_after(Line({}), 4, {down("s1"): 6}, received=6, **stray)[-1] == []
