"""What a user's token can cost a switch with port ranges: from the API to the entries, with no switch."""

import random
import time
from collections import Counter

import msgspec
import pytest

from ryu_mood_app.api import create_app
from ryu_mood_app.control.entry_cost import most_entries
from ryu_mood_app.model.settings import Forwarding
from ryu_mood_app.model.units import format_time
from ryu_mood_app.model.values import Port
from ryu_mood_app.network.records import Host, PortRecord, SwitchRecord, host_key, switch_key
from ryu_mood_app.network.traces import Ingress, Trace, scope_of, trace_key
from ryu_mood_app.openflow.entries import external, metering
from ryu_mood_app.openflow.entries.placement import Placement
from tests.support.api import Api, add_token
from tests.support.planning import switches
from tests.support.stepped_loop import SteppedLoop

BOUND, HOUR = 3000, 3600
NO_ROOM = "port ranges may take 3,000 flow entries"


def heavy(number, **fields):
    """Its ranges have 16 blocks each. With a TCP demand's three sets of entries, 3 of these fit."""
    match = {"ipv4_src": f"10.1.0.{number}", "tcp_src": "1-65535", "tcp_dst": "1-65535"}
    return {"id": f"h{number}", "rate": "1M", "match": match, "path": ["1:4"], **fields}


def light(number, **ports):
    match = {"ipv4_src": f"10.1.1.{number}", **ports}
    return {"id": f"l{number}", "rate": "1k", "match": match, "path": ["1:4"]}


def later(hours):
    return format_time(time.time() + hours * HOUR)


class Site:
    """The API, the store and the epoch loop of one controller."""

    def __init__(self, folder, **options):
        self._folder, self._options = folder, options
        self._tokens_file = folder / "tokens.json"
        self.tokens = {"root": add_token(self._tokens_file, "root", "--role", "admin")}
        self.add_user("alice", "alice", "10.1.0.0/16")
        self._start()
        self.api.store.publish(switches([], [1]))

    def add_user(self, name, user, address, *options):
        self.tokens[name] = add_token(self._tokens_file, name, "--user", user, "--address", address, *options)

    def _start(self):
        api = self.api = Api(self._folder / "state", tokens_file=self._tokens_file, **self._options)
        self.node = SteppedLoop(api.settings, api.store, time.time())
        api.app = create_app(api.store, self.node.readings(), api.settings)

    def restart(self):
        self.api.store.close()
        self._start()

    def call(self, method, path, body=None, who="alice"):
        answer = self.api(method, path, body, token=self.tokens[who])
        assert answer.status < 300, answer.body
        self.node.epoch()
        return answer.json if answer.body else None

    def post(self, demands, who="alice"):
        self.call("POST", "/demands", list(demands), who)

    def entries(self):
        """By demand and dpid, as many as the pipeline builds."""
        plan, counts = self.node.loop.plan, {}
        columns, fabric = plan.snapshot.columns, plan.snapshot.topology.fabric
        for slot, demand in enumerate(columns.demands):
            for dpid in fabric.usable if demand and columns.routes[slot].metered else ():
                route, fragments = columns.routes[slot], bool(columns.owns_fragments[slot])
                tier = int(columns.tier[slot])
                placement = Placement(demand, route, fabric, dpid, False, fragments, tier, frozenset())
                if self.api.settings.forwarding == "builtin":
                    built = metering.demand_entries(placement)
                else:
                    built = external.demand_entries(0, placement)
                counts[demand.id, dpid] = len(dict(built))
        return counts

    def installed(self):
        columns = self.node.loop.plan.snapshot.columns
        return {demand.id for demand, route in zip(columns.demands, columns.routes) if route.metered}

    def busiest_switch(self):
        totals = Counter()
        for (_, dpid), count in self.entries().items():
            totals[dpid] += count
        return max(totals.values(), default=0)

    def trace(self, demand_id, dpid, exits, ingresses=None, exempt=()):
        """As if samples had shown the demand's packets leave by these ports."""
        ports = tuple(Port(dpid, number) for number in exits)
        scope = scope_of(self.api.stored[demand_id])
        trace = Trace(scope, ports, ingresses or (Ingress(1, direct=True),), exempt=exempt)
        self.api.store.publish({trace_key(dpid, demand_id): msgspec.json.encode(trace)})


@pytest.fixture
def site(request, tmp_path):
    site = Site(tmp_path, **getattr(request, "param", {}))
    yield site
    site.api.store.close()


@pytest.fixture
def full(site):
    """h7, h8 and h9 are installed. h1 and h2 came later, and wait."""
    site.post(map(heavy, (7, 8, 9)))
    site.post(map(heavy, (1, 2)))
    assert site.installed() == {"h7", "h8", "h9"}
    return site


def test_demands_past_the_bound_are_stored_say_why_and_take_no_share(site):
    site.post(heavy(number, rate="10M") for number in range(100))
    assert BOUND / 2 < site.busiest_switch() <= BOUND
    views = {view["id"]: view for view in site.call("GET", "/demands")["demands"]}
    assert [views.pop(f"h{number}")["allocated_bps"] for number in range(3)] == [3_333_333] * 3
    assert len(views) == 97
    for view in views.values():
        assert (view["state"], view["allocated_bps"], view["confirmed_bps"]) == ("unroutable", 0, 0)
        assert NO_ROOM in view["reason"]


def test_ordinary_use_is_installed_whole(site):
    ranges = [{"udp_dst": "5000-5100"}, {"tcp_dst": "6881-6999"}, {"udp_src": "10000-20000"}] * 10
    site.post(light(number, **ports) for number, ports in enumerate(ranges))
    site.post(light(number, tcp_dst=443) for number in range(30, 100))
    assert len(site.installed()) == 100


def test_plain_demands_and_other_users_do_not_wait(full):
    full.add_user("bob", "bob", "10.2.0.0/16")
    full.post([heavy(0, id="b", match={**heavy(0)["match"], "ipv4_src": "10.2.0.1"})], "bob")
    full.post([light(1, tcp_dst=80)])
    assert full.installed() == {"h7", "h8", "h9", "b", "l1"}


def test_an_admin_is_not_bounded_and_can_install_a_demand_that_waits(full):
    full.post([heavy(number, user="alice") for number in (1, 20, 21, 22, 23)], "root")
    everything_but_h2 = set(full.api.stored) - {"h2"}
    assert full.installed() == everything_but_h2
    full.post([heavy(20, rate="2M")])  # the user may change the rate of what it was given
    assert full.installed() == everything_but_h2
    full.post([heavy(21, path=["1:3"]), heavy(22, starts_at=later(-1))])
    full.node.epoch()
    assert full.installed() == everything_but_h2 - {"h21", "h22"}


def test_a_controller_without_tokens_stores_no_queue(tmp_path):
    with Api(tmp_path) as api:
        assert api("POST", "/demands", [heavy(number, user="alice") for number in range(9)]).status == 201
        assert not api.store.state.learned


def test_waiting_demands_are_installed_in_turn_as_others_are_withdrawn_or_end(full):
    full.call("DELETE", "/demands/h8")
    assert full.installed() == {"h7", "h9", "h1"}
    full.post([heavy(8)])  # its old place is gone
    full.call("POST", "/demands/h7/renew", {"ttl": 600})
    assert full.installed() == {"h7", "h9", "h1"}
    full.node.epoch(time.time() + HOUR)
    assert full.installed() == {"h9", "h1", "h2"}


def test_an_edit_keeps_its_place_unless_it_may_cost_more(site):
    site.post([light(1, tcp_dst="80-81"), light(2), *map(heavy, (7, 8, 9, 1))])
    narrower = heavy(8, match={**heavy(8)["match"], "tcp_dst": "2-65535"})
    site.post([heavy(7, rate="2M"), narrower])
    assert site.installed() == {"l1", "l2", "h7", "h8", "h9"}
    site.post(light(number, tcp_src="1-65535", tcp_dst="1-65535") for number in (1, 2))
    assert site.installed() == {"h7", "h8", "h9"}


def test_a_booking_takes_no_room_before_its_start_and_pushes_nothing_out_then(site):
    site.post([heavy(1, starts_at=later(2)), heavy(2, starts_at=later(1)), heavy(3, starts_at=later(3))])
    site.post(map(heavy, (7, 8)))
    assert site.installed() == {"h7", "h8"}
    site.node.epoch(time.time() + 1.5 * HOUR)
    assert site.installed() == {"h7", "h8", "h2"}
    site.post([heavy(9)])
    site.node.epoch(time.time() + 4 * HOUR)
    assert site.installed() == {"h7", "h8", "h2"}


def test_a_users_tokens_share_one_bound_which_grows_with_the_quota(full):
    full.add_user("phone", "alice", "10.1.0.0/16")
    full.post([heavy(3)], "phone")
    assert full.installed() == {"h7", "h8", "h9"}
    full.add_user("server", "alice", "10.1.0.0/16", "--max-demands", "200")
    full.post(map(heavy, (1, 2, 3, 4, 5)), "server")
    assert set(full.api.stored) - full.installed() == {"h5"}  # 7 times 768 entries fit into 6,000


def test_an_admin_can_give_a_waiting_demand_to_another_user(full):
    full.post([heavy(1, user="carol"), heavy(7, user="carol")], "root")
    assert full.installed() == set(full.api.stored)


def test_a_quote_agrees_with_the_write_and_changes_nothing(site):
    site.post([heavy(7, ttl=HOUR), heavy(8)])
    asked = [heavy(2), heavy(1)]

    def quoted(query="", who="alice"):
        demands = site.call("POST", f"/quote{query}", asked, who)["demands"]
        return [(demand["allocated_bps"], NO_ROOM in (demand["reason"] or "")) for demand in demands]

    assert quoted() == [(10**6, False), (0, True)]
    assert quoted(f"?at={later(2)}") == quoted(who="root") == [(10**6, False)] * 2
    assert site.installed() == {"h7", "h8"}
    site.post(asked)
    assert site.installed() == {"h7", "h8", "h2"}


def test_a_write_with_ranges_waits_for_the_epoch_under_churn_like_any_other(full):
    full.api("POST", "/demands", heavy(3), token=full.tokens["alice"])
    full.node.loop._written_at = float("inf")
    assert not full.node.loop._cannot_wait()


def test_the_bound_holds_as_traffic_shows_more_ways_out(site):
    ports = {number: PortRecord(10**9, "edge") for number in range(1, 49)}
    site.api.store.publish({switch_key(1): msgspec.json.encode(SwitchRecord(1, True, ports))})
    site.post({**light(number, tcp_dst="1-65535"), "path": None} for number in range(10))
    assert len(site.installed()) == 10
    for number in range(10):
        site.trace(f"l{number}", 1, range(2, 20))
    site.node.epoch()
    assert site.installed() == {"l0", "l1", "l2"}
    assert BOUND / 2 < site.busiest_switch() <= BOUND


def test_a_demand_that_is_too_large_alone_holds_up_no_other(site):
    site.post([heavy(1, path=None), heavy(2)])
    site.trace("h1", 1, (2, 3, 4))
    site.node.epoch()
    assert site.installed() == {"h2"}


def test_no_history_of_writes_passes_the_bound_pushes_a_demand_out_or_differs_after_a_restart(site):
    chance, withheld_ever = random.Random(1), set()
    for step in range(60):
        before, number = site.installed(), chance.randrange(12)
        if f"h{number}" in site.api.stored and chance.random() < 0.3:
            site.call("DELETE", f"/demands/h{number}")
        else:
            match = {
                **heavy(number)["match"],
                "tcp_dst": chance.choice(["1-65535", "1-4095", "1-15", "80-81"]),
            }
            starts_at = format_time(site.node.now + 60 * chance.randrange(1, 5))
            site.post([heavy(number, match=match, starts_at=chance.choice([None, starts_at]))])
        site.node.epoch(site.node.now + 60)
        installed = site.installed()
        withheld_ever |= site.node.holding() - installed
        assert before - {f"h{number}"} <= installed
        if step % 6 == 0:
            assert site.busiest_switch() <= BOUND
            now = site.node.now
            site.restart()
            site.node.epoch(now)
            assert site.installed() == installed
    assert len(withheld_ever) > 3


@pytest.mark.parametrize("site", [{"forwarding": kind} for kind in Forwarding], indirect=True)
def test_no_switch_gets_more_entries_for_a_demand_than_it_is_counted_for(site):
    chance, store = random.Random(2), site.api.store
    store.publish(switches([((1, 4), (2, 4)), ((2, 3), (3, 4))], [1, 2, 3]))
    hosts = [Host(bytes(5) + bytes([n]), Port(n, 1), (bytes([10, 1, 0, n]),)) for n in (1, 2, 3)]
    store.publish({host_key(host.mac): msgspec.json.encode(host) for host in hosts})
    ends = [
        {"ipv4_src": "10.1.0.1", "ipv4_dst": "10.1.0.3"},
        {"ipv4_src": "10.1.0.1", "ipv4_dst": "239.0.0.1"},
        {"ipv4_src": "10.0.0.0/8"},
        {"ipv6_src": "fd00::/48"},
    ]
    for number in range(120):
        first = 8 * number + 1
        match = {**chance.choice(ends), chance.choice(["tcp_dst", "udp_dst"]): f"{first}-{first + 6}"}
        path = chance.choice([None, ["1:4", "2:3", "3:1"]])
        demand = {"id": f"d{number}", "rate": "1k", "match": match, "path": path}
        assert site.api("POST", "/demands", demand, token=site.tokens["root"]).status == 201
        for dpid in chance.sample([1, 2, 3], chance.randrange(4)):
            routed = tuple(bytes([10, 1, subnet, 0]) for subnet in range(chance.randrange(4)))
            ingresses = (Ingress(1, direct=True), Ingress(2, routed=routed))
            exempt = tuple(host.mac for host in hosts[: chance.randrange(3)])
            site.trace(
                f"d{number}", dpid, chance.sample([1, 2, 3, 4], chance.randrange(5)), ingresses, exempt
            )
    site.node.epoch()

    snapshot, slots = site.node.loop.plan.snapshot, site.node.loop.tracker.table.slots
    forwarding, entries = site.api.settings.forwarding, site.entries()
    assert len(entries) > 300
    for (demand_id, _), count in entries.items():
        match, route = site.api.stored[demand_id].match, snapshot.columns.routes[slots[demand_id]]
        assert count <= most_entries(match, route, snapshot.topology.fabric, forwarding), route


def test_a_demand_that_waits_leaves_the_fragments_to_one_that_is_installed(site):
    wide = light(1, udp_dst="1024-65535")
    narrow = {**light(1, udp_src="1-255", udp_dst="1-65535"), "id": "narrow"}
    site.post([wide, *map(heavy, (7, 8, 9, 1)), narrow])

    def owners():
        columns = site.node.loop.plan.snapshot.columns
        return [demand.id for demand, owns in zip(columns.demands, columns.owns_fragments) if owns]

    assert owners() == ["l1"]
    site.call("DELETE", "/demands/h1")
    assert owners() == ["narrow"]
