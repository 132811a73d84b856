"""What an epoch's counters teach the next plan. tests/unit/runtime/test_sampler.py has the traces' ageing."""

import msgspec
import numpy as np
import pytest

from ryu_mood_app.control import each
from ryu_mood_app.control.learn import Duties, Memory, learn
from ryu_mood_app.control.usage import Measurement, Usage
from ryu_mood_app.model.values import Port
from ryu_mood_app.network.traces import Ingress, Trace, scope_of, trace_key
from tests.support.planning import Planner, switches
from tests.support.scenes import pinned

LAN = {"id": "lan", "rate": "4M", "match": {"ipv4_src": "10.0.0.0/24"}, "each": "source", "path": ["1:4"]}
A, B = (each.host_id("lan", f"10.0.0.{n}") for n in (1, 2))


def with_two_hosts(**options):
    planner = Planner(**options)
    planner.change([LAN])
    scope = b"%d" % scope_of(planner.state.demands["lan"])
    planner.change(learned={each.PREFIX + host: scope for host in (A, B)})
    return planner


def hosts(planner):
    return set(planner.by_id(planner.plan.allocated)) - {"lan"}


def test_a_host_leaves_after_each_idle_and_one_packet_starts_its_time_again():
    planner = with_two_hosts(each_idle=3)
    present = []
    for sent_by_b in (1, 0, 0, 1, 0, 0, 0):
        planner.epoch({A: 1, B: sent_by_b})
        present.append(len(hosts(planner)))
    assert present == [2, 2, 2, 2, 2, 2, 1]
    assert hosts(planner) == {A}


def test_epochs_in_which_a_host_was_not_read_do_not_count_as_idle():
    planner = with_two_hosts(each_idle=3)
    for offered in [{B: 1}, {B: 0}, {B: 0}] + [{}] * 100:
        planner.epoch({A: 1, **offered})
    assert hosts(planner) == {A, B}
    planner.epoch({A: 1, B: 0})
    assert hosts(planner) == {A}


def test_a_host_that_is_never_read_leaves_after_ten_minutes():
    planner = with_two_hosts(epoch=60)
    present = []
    for _ in range(11):
        planner.epoch({A: 1})
        present.append(len(hosts(planner)))
    assert present == [2] * 10 + [1]


def test_the_hosts_of_a_demand_that_has_gone_are_removed_from_the_store():
    planner = with_two_hosts(each_idle=600)
    planner.epoch({A: 4e6, B: 0})
    assert "lender/" + A in planner.state.learned
    planner.change(delete=["lan"])
    for _ in range(2):
        planner.epoch({})
    assert [key for key in planner.state.learned if key.startswith(("each/", "lender/"))] == []


def test_an_epoch_that_teaches_nothing_makes_no_revision():
    planner = Planner(reclaim_idle=True)
    planner.change([pinned(1, "8M"), pinned(2, "8M"), pinned(3, "8M")])
    offered = {"d1": 8e6, "d2": 8e6, "d3": 1e6}
    plan = planner.epoch(offered)
    for _ in range(10):
        assert planner.epoch(offered) is plan


@pytest.mark.parametrize(("leads", "learned"), [(True, {"each/" + A, "each/" + B, "loans"}), (False, set())])
def test_only_the_leader_learns_of_hosts_and_loans(leads, learned):
    plan, memory = with_two_hosts(each_idle=3).plan, Memory()
    serial = plan.snapshot.columns.serial
    idle = Usage(serial, np.zeros(len(serial)), np.zeros(len(serial)))
    keys = set()
    for now in range(5):
        keys.update(learn(plan, idle, now, memory, Duties(leads, switches={1})))
    assert keys == learned


def test_a_share_moves_to_the_switch_whose_meter_drops():
    planner = Planner(switches([((1, 5), (2, 5))], [1, 2]))
    planner.change([{"id": "a", "rate": "4M", "match": {"ipv4_dst": "10.0.0.9"}}])
    scope = scope_of(planner.state.demands["a"])
    traces = {
        1: Trace(scope, (Port(1, 5),), (Ingress(1, True),)),
        2: Trace(scope, (Port(2, 4),), (Ingress(1, True),)),
    }
    planner.change(learned={trace_key(dpid, "a"): msgspec.json.encode(t) for dpid, t in traces.items()})

    rates = []
    for now in range(2):
        columns = planner.plan.snapshot.columns
        counted = [
            Measurement(np.array([0]), columns.serial, np.array([passed]), np.array([offered]), dpid)
            for dpid, passed, offered in ((1, 1e6, 1e6), (2, 2e6, 9e6))
        ]
        planner.learn(Usage.gather(columns.serial, counted, columns), now, Duties(True, {1, 2}))
        rates.append([planner.replan().kbit_at(dpid).item() for dpid in (1, 2)])
    # The first epoch at both switches is not trusted. Then switch 1 gets what it is offered and 3% more.
    assert rates == [[2000, 2000], [1030, 2970]]
