from collections import Counter

from hypothesis import given, settings
from hypothesis import strategies as st

from ryu_mood_app.store.etcd.gateway import parse_endpoints
from ryu_mood_app.store.etcd.membership import Member, Membership, Owner, Owners, spread

nodes, dpids = st.integers(1, 4), st.integers(0, 11)


@settings(max_examples=200, derandomize=True, deadline=None)
@given(st.dictionaries(dpids, nodes), st.dictionaries(nodes, st.sets(dpids)))
def test_each_switch_gets_a_connected_owner_evenly_and_for_good(before, connected):
    owners = spread(before, connected)
    load = Counter(owners.values())
    assert set(owners) == set().union(*connected.values())
    for dpid, owner in owners.items():
        assert dpid in connected[owner]
        assert all(load[owner] - load[node] < 2 for node in connected if dpid in connected[node])
    assert spread(owners, connected) == owners


def test_joining_and_leaving_move_no_more_switches_than_they_must():
    def moved(old, new):
        return sum(old[dpid] != new[dpid] for dpid in old)

    two = spread({}, dict.fromkeys([1, 2], range(12)))
    three = spread(two, dict.fromkeys([1, 2, 3], range(12)))
    assert moved(two, three) == 4
    assert moved(three, spread(three, dict.fromkeys([2, 3], range(12)))) == 4


def test_generations_rise_with_the_clock_and_against_it():
    owners = Owners(5_000_000, {1: Owner(10, 4), 2: Owner(99, 5_000_000)})
    membership = Membership({"a": Member(10, [1, 2])}, owners)
    assert membership.reassigned(now=1.0).switches == {1: Owner(10, 4), 2: Owner(10, 5_000_001)}
    assert membership.reassigned(now=9.0) == Owners(9_000_000, {1: Owner(10, 4), 2: Owner(10, 9_000_000)})


def test_members_as_people_list_them():
    assert parse_endpoints("ETCD://one:1, two ,etcd://[::1]:3/,") == [("one", 1), ("two", 2379), ("::1", 3)]
