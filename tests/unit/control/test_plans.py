import random

import numpy as np
import pytest

from ryu_mood_app.control.plan import Leftover
from ryu_mood_app.control.satisfaction import user_records
from ryu_mood_app.control.switch_report import SwitchReport
from ryu_mood_app.control.usage import Measurement, Usage
from ryu_mood_app.control.verdict import Verdicts
from ryu_mood_app.fairness import RULES
from ryu_mood_app.model.values import Port
from tests.support.planning import Planner, switches
from tests.support.scenes import PAPER, pinned

LINE = switches([((1, 5), (2, 6)), ((2, 5), (3, 6))], [1, 2, 3])
PATHS = [[(1, 4)], [(1, 5), (2, 4)], [(2, 5), (3, 4)], [(1, 5), (2, 5), (3, 4)], [(2, 6), (1, 4)], [(9, 1)]]


def records(plan, usage=None):
    usage = usage or Usage.gather(plan.snapshot.columns.serial, [])
    return {record.user: record for record in user_records(plan, usage, epoch=1, time="")}


def test_a_plan_kept_up_by_changes_equals_one_made_afresh():
    dice, planner, demands = random.Random(1), Planner(LINE), {}
    for _ in range(150):
        gone = [
            demands.pop(id_)["id"]
            for id_ in dice.sample(sorted(demands), min(len(demands), dice.randrange(3)))
        ]
        new = [
            pinned(n, dice.randrange(9) * 10**6, dice.choice(PATHS), user=f"u{dice.randrange(6)}")
            for n in dice.sample(range(1, 30), dice.randrange(4))
        ]
        demands.update((demand["id"], demand) for demand in new)
        plan, fresh = planner.change(new, delete=gone), Planner(LINE)
        fresh.change(demands.values())
        assert planner.by_id(plan.kbit) == fresh.by_id(fresh.plan.kbit)
        assert {u: (r.requested_bps, round(r.ps, 6)) for u, r in records(plan).items()} == {
            u: (r.requested_bps, round(r.ps, 6)) for u, r in records(fresh.plan).items()
        }


@pytest.mark.parametrize("rule", RULES)
def test_rounding_never_oversubscribes_a_port(rule):
    dice = random.Random(2)
    for capacity in (1000, 9_999_999, 10**7, 10**11 - 1):
        planner = Planner(rule=rule)
        demands = [pinned(n, dice.randrange(1000, 2 * capacity)) for n in range(1, dice.randrange(3, 14))]
        plan = planner.change(demands, capacities={Port(1, 4): capacity})
        claimed = min(sum(demand["rate"] for demand in demands), capacity)
        assert 1000 * plan.kbit.sum() <= plan.allocated.sum() <= capacity
        assert plan.allocated.sum() > claimed - len(demands) - 1


def test_capacity_comes_from_rest_then_the_config_then_the_switch():
    planner = Planner(capacities={Port(1, 3): 4000, Port(1, 4): 5000}, headroom=0.25)
    plan = planner.change([pinned(n, "1G", [(1, n)]) for n in (2, 3, 4)], capacities={Port(1, 4): 8000})
    assert planner.by_id(plan.allocated) == {"d2": 7_500_000, "d3": 3000, "d4": 6000}
    assert [plan.snapshot.capacity(Port(1, n))[1] for n in (2, 3, 4)] == ["reported", "config", "rest"]
    assert plan.leftovers[1][2].undeclared_kbit == 2500


def test_a_full_port_keeps_its_floor_and_room_for_acknowledgements():
    tcp = pinned(1, "8M", PATHS[1], match={"ipv4_src": "10.0.0.1", "ip_proto": 6})
    plan = Planner(LINE).change([tcp, pinned(2, "20M", PATHS[4])])
    assert plan.leftovers[2][6] == Leftover(undeclared_kbit=50, ack_kbit=400, floor_kbit=50)
    assert plan.leftovers[1][5] == Leftover(undeclared_kbit=2000, ack_kbit=0, floor_kbit=50)


def test_a_users_ps_is_its_lowest_over_the_ports_that_limit_it():
    elsewhere = [pinned(4, "9M", [(1, 3)], user="d1"), *(pinned(n, "9M", [(1, 3)]) for n in (5, 6, 7))]
    found = records(
        Planner().change([*PAPER, *elsewhere, pinned(8, "1M", [(1, 2)]), pinned(9, "1M", [(7, 7)])])
    )
    assert (found["d1"].ps, found["d1"].dfs) == pytest.approx((2.5 / 9, 4 / 12))
    assert [(found[u].ps, found[u].dfs) for u in ("d3", "d8", "d9")] == [(0.5, 0.5), (1, 1), (0, 0)]
    assert not found["d3"].measured


def test_a_new_demand_in_an_old_slot_inherits_no_counters():
    planner = Planner()
    serial = planner.change(PAPER[:1]).snapshot.columns.serial
    measured = Measurement(np.array([0]), serial, np.array([7.0]), np.array([9.0]))
    later = planner.change(PAPER[1:2], delete=["d1"]).snapshot.columns.serial
    assert Usage.gather(serial, [measured]).delivered_to(serial).tolist() == [7]
    assert Usage.gather(serial, [measured]).delivered_to(later).tolist() == [0]
    assert np.isnan(Usage.gather(later, [measured]).delivered_bps).all()


def test_a_demand_is_enforced_only_by_every_switch_on_its_path():
    planner = Planner(LINE)
    first = planner.change([pinned(n, "8M", path) for n, path in enumerate(PATHS)]).revision
    plan = planner.change([pinned(4, "1M", PATHS[4])])  # changes the meters of d0 and d4

    def states(**reports):
        verdicts = Verdicts(plan, {int(name[1]): report for name, report in reports.items()})
        slots = [planner.tracker.table.slots[f"d{n}"] for n in range(6)]
        found = [verdict.state for verdict in verdicts.of(slots)]
        assert {state: n for state, n in verdicts.count().items() if n} == {s: found.count(s) for s in found}
        return "".join(state[0] for state in found)

    old, new = SwitchReport(first), SwitchReport(plan.revision)
    assert states(s1=new, s2=new, s3=new) == "eeeeeu"
    assert states(s1=old, s2=new, s3=old) == "peeeeu"
    assert states(s1=new, s2=new) == "eeppeu"
    assert (
        states(s1=new, s2=SwitchReport(plan.revision, failures={"d1": "no"}), s3=SwitchReport(broken=True))
        == "efffeu"
    )
