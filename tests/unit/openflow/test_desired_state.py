"""The entries and meters that are wanted on a switch, as one plan follows another."""

import random
from pathlib import Path

import msgspec
import pytest

from ryu_mood_app.model.settings import Forwarding, Settings
from ryu_mood_app.model.values import Port
from ryu_mood_app.network.records import Host, host_key
from ryu_mood_app.openflow.entries.flows import FlowTable
from ryu_mood_app.openflow.entries.taps import Sampled
from ryu_mood_app.openflow.meters.meter_table import MeterTable
from ryu_mood_app.openflow.switch.desired_state import DesiredState
from tests.support.planning import Planner, switches
from tests.support.scenes import between, pinned

WATCHED = {"id": "watched", "rate": "1M", "match": {"ipv4_src": "10.1.0.0/16"}}
TO_CONTROLLER = bytes.fromhex("0000 0010 fffffffd")
FROM_AN_EDGE = (True, 0)


class Wanted:
    """What `DesiredState` asks of switch 1."""

    def __init__(self, clock, **options):
        self.meters = MeterTable(range(1, 1000))
        self.flows = FlowTable(self.meters)
        self.state = DesiredState(1, Settings(Path(), **options), self.flows, self.meters, clock)

    def follow(self, plan):
        """Returns the keys to delete, and the keys to write."""
        self.state.follow(plan)
        self.meters.assign_ids()
        deletes, adds = self.flows.take_changes()
        return deletes, adds

    def keys_of(self, demand_id):
        return {key for key, entry in self.flows.wanted.items() if entry.demand == demand_id}

    def takes_samples(self, demand_id):
        return any(TO_CONTROLLER in self.flows.wanted[key].instructions for key in self.keys_of(demand_id))


def host_at(number, port):
    """What is learned of a host. With no port, that it has gone."""
    mac = bytes([0, 0, 0, 0, 0, number])
    if port is None:
        return {host_key(mac): None}
    return {host_key(mac): msgspec.json.encode(Host(mac, port, (bytes([10, 0, 0, number]),)))}


def some_change(dice, planner):
    number = dice.randint(1, 4)
    rate = dice.choice([0, "1M", "7M"])
    port = dice.choice([None, Port(1, 1), Port(1, 2), Port(2, 1)])
    links = dice.choice([[], [((1, 3), (2, 3))]])
    ids = sorted(planner.state.demands)
    return dice.choice(
        [
            {"put": [pinned(number, rate, [(1, dice.choice([2, 4]))])]},
            {"put": [between(number, number % 4 + 1, rate)]},
            {"put": [{**WATCHED, "rate": rate}]},
            {"delete": dice.sample(ids, min(len(ids), 1))},
            {"learned": host_at(number, port)},
            {"learned": switches(links, [1, 2])},
        ]
    )


@pytest.mark.parametrize("forwarding", Forwarding)
def test_following_every_plan_ends_where_starting_from_the_last_does(clock, forwarding):
    dice = random.Random(1)
    planner = Planner(switches([], [1, 2]), forwarding=forwarding)
    following = Wanted(clock, forwarding=forwarding)
    for _ in range(150):
        plan = planner.change(**some_change(dice, planner))
        following.follow(plan)
        fresh = Wanted(clock, forwarding=forwarding)
        fresh.follow(plan)
        assert following.flows.wanted == fresh.flows.wanted
        assert set(following.meters.row_of) == set(fresh.meters.row_of)


def test_a_change_touches_only_the_entries_of_its_own_demand(clock):
    planner, wanted = Planner(), Wanted(clock)
    wanted.follow(planner.change([pinned(1, "1M")]))
    deletes, adds = wanted.follow(planner.change([pinned(2, "1M")]))
    assert deletes == []
    assert set(adds) == wanted.keys_of("d2") != set()
    assert wanted.follow(planner.change([pinned(2, "2M")])) == ([], [])
    assert wanted.follow(planner.change(delete=["d2"])) == (adds, [])


def test_a_new_demand_takes_over_the_entries_of_one_with_the_same_match_that_goes(clock):
    planner, wanted = Planner(), Wanted(clock)
    wanted.follow(planner.change([pinned(1, "1M")]))
    keys = wanted.keys_of("d1")
    deletes, adds = wanted.follow(planner.change([pinned(1, "1M", id="heir")], delete=["d1"]))
    assert (deletes, set(adds), wanted.keys_of("heir")) == ([], keys, keys)
    assert "d1" not in wanted.meters.row_of


def test_a_share_of_nothing_needs_an_entry_but_no_meter(clock):
    planner, wanted = Planner(), Wanted(clock)
    wanted.follow(planner.change([pinned(1, "1M")]))
    assert "d1" in wanted.meters.row_of
    wanted.follow(planner.change([pinned(1, 0)]))
    assert wanted.keys_of("d1")
    assert "d1" not in wanted.meters.row_of


@pytest.fixture
def sampling(clock):
    """A watched demand beside another app, where no meter can limit the copies."""
    options = {"forwarding": Forwarding.EXTERNAL, "packet_in_rate": 5}
    wanted = Wanted(clock, **options)
    wanted.follow(Planner(**options).change([WATCHED]))
    assert wanted.takes_samples("watched")
    return wanted


def test_an_entry_that_gave_a_sample_gives_none_for_half_an_epoch(clock, sampling):
    plan = sampling.state.plan
    sampling.state.copied([Sampled(0, FROM_AN_EDGE, 0.0)])
    for seconds, takes_samples in [(0, False), (0.4, False), (0.2, True)]:
        clock.sleep(seconds)
        sampling.follow(plan)
        assert sampling.takes_samples("watched") == takes_samples


@pytest.mark.parametrize(("copies", "takes_samples"), [(49, True), (50, False)])
def test_ten_times_the_packet_in_rate_between_two_pushes_stops_all_samples(sampling, copies, takes_samples):
    for _ in range(copies):
        sampling.state.copied([])
    sampling.follow(sampling.state.plan)
    assert sampling.takes_samples("watched") == takes_samples
