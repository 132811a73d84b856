"""Who is busy and who is quiet, and what each then gets. Port 1:4 has 10 Mbit/s.

The expected values are worked out by hand from the rule in docs/lending.md.
"""

import random
from collections import Counter

import numpy as np
import pytest
from pytest import approx

from ryu_mood_app.control import each
from ryu_mood_app.control.learn import Duties, Memory
from ryu_mood_app.control.plan import parting_plan
from ryu_mood_app.control.port_views import PortViews
from ryu_mood_app.control.satisfaction import user_records
from ryu_mood_app.control.shown_rates import ShownRates
from ryu_mood_app.control.usage import Usage
from ryu_mood_app.fairness import RULES, allocate_network, register_rule
from ryu_mood_app.fairness.rules import forget_rule
from ryu_mood_app.model.values import Policy, Port
from ryu_mood_app.network.traces import scope_of
from tests.support.planning import Planner, switches
from tests.support.scenes import PAPER, pinned

M = 10**6
PORT = Port(1, 4)
LAN = {"id": "lan", "rate": "10M", "match": {"ipv4_src": "10.1.0.0/16"}, "each": "source", "path": ["1:4"]}
LINE = switches([((1, 5), (2, 6)), ((2, 5), (3, 6))], [1, 2, 3])
PATHS = [[(1, 4)], [(1, 5), (2, 4)], [(2, 5), (3, 4)], [(1, 5), (2, 5), (3, 4)], [(2, 6), (1, 4)]]


def lender(number, rate="10M", path=((1, 4),), **fields):
    return pinned(number, rate, path, lends=True, **fields)


def host(number):
    return each.host_id("lan", f"10.1.{number // 250}.{number % 250 + 1}")


def admit(planner, numbers):
    scope = b"%d" % scope_of(planner.state.demands["lan"])
    return planner.change(learned={each.PREFIX + host(number): scope for number in numbers})


def with_hosts(count, others=(), lan=LAN, **options):
    planner = Planner(**options)
    planner.epoch({})
    planner.change([lan, *others])
    admit(planner, range(count))
    return planner


def trickling(count, bps=400):
    return {host(number): bps for number in range(count)}


def meters(planner, *ids):
    kbit = planner.by_id(planner.plan.kbit)
    return [kbit[demand_id] for demand_id in ids]


def quiet(planner):
    return {demand_id for demand_id, is_quiet in planner.by_id(planner.plan.quiet).items() if is_quiet}


def usage_of(planner, offered_bps):
    serial = planner.plan.snapshot.columns.serial
    rates = np.zeros(len(serial))
    for demand_id, bps in offered_bps.items():
        rates[planner.tracker.table.slots[demand_id]] = bps
    return Usage(serial, rates, rates)


@pytest.mark.parametrize("rule", RULES)
def test_an_idle_share_goes_to_others_and_comes_back_in_one_epoch(rule):
    planner = Planner(rule=rule)
    planner.change([lender(1), lender(2)])
    history = [meters(planner, "d1", "d2")]
    for offered in (0, 0, 9 * M, 9 * M, M):
        planner.epoch({"d1": offered, "d2": 10 * M})
        history.append(meters(planner, "d1", "d2"))
    shared, lent = [5000, 5000], [10_000, 10_000]
    assert history == [shared, lent, lent, shared, shared, [10_000, 8700]]


@pytest.mark.parametrize("rule", RULES)
def test_two_busy_hosts_divide_what_a_stream_and_200_tricklers_leave(rule):
    planner = with_hosts(203, rule=rule)
    planner.epoch({**trickling(200, 500), host(200): 1.5 * M, host(201): 9 * M, host(202): 3 * M})
    # 1.3 times 1.6 Mbit/s is set aside.
    assert meters(planner, host(201), host(202)) == [approx(3960, abs=1)] * 2
    assert set(meters(planner, *trickling(201))) == {10_000}


@pytest.mark.parametrize(("offered", "is_quiet"), [(3.4 * M, True), (3.6 * M, False)])
def test_a_lender_is_quiet_below_seven_tenths_of_its_share(offered, is_quiet):
    planner = Planner()
    planner.change([lender(1), lender(2)])
    planner.epoch({"d1": offered, "d2": 10 * M})
    assert ("d1" in quiet(planner)) == is_quiet


def test_lenders_that_fill_their_meters_stay_busy_when_their_shares_jump():
    planner = Planner()
    planner.change([lender(number) for number in range(1, 6)])
    planner.epoch({"d1": 2 * M, "d2": 2 * M, "d3": 0, "d4": 0, "d5": 0})
    assert meters(planner, "d1", "d2") == [5000, 5000]


@pytest.mark.parametrize(
    ("before", "dip", "busy_for"), [(3, 1.5 * M, 1), (2, 1.5 * M, 0), (3, 0.5 * M, 0)], ids=str
)
def test_a_long_transfer_stays_busy_through_one_dip(before, dip, busy_for):
    planner = Planner()
    planner.change([lender(1), lender(2)])
    for _ in range(before):
        planner.epoch({"d1": 10 * M, "d2": 0})
    is_busy = []
    for woken in (4 * M, 10 * M, 10 * M):
        planner.epoch({"d1": dip, "d2": woken})
        is_busy.append("d1" not in quiet(planner))
    assert is_busy == [True] * busy_for + [False] * (3 - busy_for)


def passed_by_a_flood(pattern, others):
    """What d1's meter passes in each epoch. It floods where the pattern has a 1, beside busy others."""
    planner = Planner()
    planner.change([lender(number) for number in range(1, others + 2)])
    busy = {f"d{number}": 10 * M for number in range(2, others + 2)}
    passed = []
    for is_on in [0, *pattern]:
        passed.append(is_on * 1000 * meters(planner, "d1")[0])
        planner.epoch({"d1": passed[-1], **busy})
    return passed[1:], planner


@pytest.mark.parametrize("others", [2, 9])
@pytest.mark.parametrize(("on", "off"), [(1, 1), (2, 2), (1, 2), (1, 3), (3, 1), (2, 1), (1, 8), (4, 4)])
def test_pulses_that_keep_time_with_the_epochs_get_no_more_than_a_steady_sender(on, off, others):
    passed, _ = passed_by_a_flood(([1] * on + [0] * off) * 20, others)
    assert np.mean(passed) <= 10 * M / (others + 1)


def test_pulses_gain_nothing_by_squeezing_the_downloads_beside_them():
    planner = Planner()
    planner.change([lender(1), lender(2), lender(3)])
    passed = []
    for is_on in [0, 0, 1, 1] * 20:
        flood_kbit, *others_kbit = meters(planner, "d1", "d2", "d3")
        passed.append(is_on * 1000 * flood_kbit)
        left_bps = max((10 * M - passed[-1]) / 2, M)  # what the line's queue leaves each download
        d2_bps, d3_bps = (min(1000 * kbit, left_bps) for kbit in others_kbit)
        planner.epoch({"d1": passed[-1], "d2": d2_bps, "d3": d3_bps})
    assert np.mean(passed) <= 10 * M / 3


@pytest.mark.parametrize(
    ("woken", "then", "is_quiet"), [(10 * M, M, False), (10 * M, 0.3 * M, True), (4 * M, M, True)], ids=str
)
def test_a_fall_in_use_does_not_count_while_open_meters_crowd_the_port(woken, then, is_quiet):
    planner = Planner()
    planner.change([lender(1), lender(2), lender(3)])
    planner.epoch({"d1": 0, "d2": 5 * M, "d3": 5 * M})
    planner.epoch({"d1": woken, "d2": then, "d3": 5 * M})
    assert ("d2" in quiet(planner)) == is_quiet


@pytest.mark.parametrize(
    ("pattern", "is_quiet"), [([1, 0], True), ([1, 0, 1, 0], False), ([1, 0] * 9 + [0] * 5, True)]
)
def test_only_a_second_pulse_keeps_a_share_from_being_lent_and_not_for_long(pattern, is_quiet):
    _, planner = passed_by_a_flood(pattern, others=2)
    assert ("d1" in quiet(planner)) == is_quiet


@pytest.mark.parametrize(
    ("fields", "reclaim_idle", "lends"),
    [({}, False, False), ({}, True, True), ({"lends": True}, False, True), ({"lends": False}, True, False)],
)
def test_the_option_is_only_the_default(fields, reclaim_idle, lends):
    planner = Planner(reclaim_idle=reclaim_idle)
    planner.change([pinned(1, "10M", **fields), pinned(2, "10M")])
    planner.epoch({"d1": 0, "d2": 10 * M})
    assert meters(planner, "d2") == [10_000 if lends else 5000]


def test_hosts_that_do_not_lend_each_hold_a_share():
    planner = with_hosts(200, lan={**LAN, "lends": False}, reclaim_idle=True)
    planner.epoch({**trickling(200), host(0): 10 * M})
    assert set(meters(planner, *trickling(200))) == {50}


def test_the_papers_example_beside_200_quiet_hosts():
    planner = with_hosts(200, PAPER)
    for _ in range(3):
        planner.epoch({**trickling(200), "d1": 0, "d2": 13 * M, "d3": 2 * M})
    assert meters(planner, "d1", "d2", "d3") == [1500, 7396, 1000]


def test_the_addresses_of_a_scan_claim_nothing():
    planner = with_hosts(1)
    planner.epoch({host(0): 10 * M})
    admit(planner, range(1, 4000))
    assert meters(planner, host(0)) == [10_000]
    planner.epoch({**trickling(4000, 0), host(0): 10 * M})
    assert meters(planner, host(0)) == [10_000]


def test_weights_count_among_the_busy_and_decide_who_is_busy():
    planner = Planner()
    planner.change([lender(1), lender(2), lender(3)], policies={"d1": Policy(weight=3)})
    planner.epoch({"d1": 10 * M, "d2": 10 * M, "d3": 0})
    assert meters(planner, "d1", "d2") == [7500, 2500]
    planner.epoch({"d1": 5 * M, "d2": 10 * M, "d3": 0})
    assert quiet(planner) == {"d1", "d3"}


def test_a_quiet_lenders_guarantee_is_lent_and_comes_back():
    planner = Planner(rule="maxmin")
    planner.change([lender(1), lender(2)], policies={"d1": Policy(guarantee_bps=6 * M)})
    planner.epoch({"d1": 0, "d2": 10 * M})
    assert meters(planner, "d2") == [10_000]
    planner.epoch({"d1": 10 * M, "d2": 10 * M})
    assert meters(planner, "d1", "d2") == [8000, 2000]


def test_what_is_set_aside_gives_way_to_a_new_guarantee_at_once():
    planner = Planner()
    planner.change([lender(1), lender(2)])
    planner.epoch({"d1": 3 * M, "d2": 10 * M})
    assert meters(planner, "d2") == [6100]
    planner.change(policies={"d2": Policy(guarantee_bps=9 * M)})
    assert meters(planner, "d2") == [9000]


def test_use_is_set_aside_at_every_port_that_a_lender_crosses():
    planner = Planner(LINE)
    planner.change([lender(1, path=PATHS[3]), pinned(2, "20M", PATHS[1]), pinned(3, "20M", PATHS[2])])
    planner.change([pinned(4, "20M", PATHS[0])])
    planner.epoch({"d1": M})
    assert meters(planner, "d2", "d3", "d4") == [8700, 8700, 10_000]


def test_beside_plain_demands_a_quiet_meter_falls_at_once_in_steps_of_two_and_rises_late():
    planner = with_hosts(1)
    steps = meters(planner, host(0))
    for demand in PAPER[1], PAPER[0], PAPER[2], pinned(4, "1M"):
        planner.change([demand])
        steps += meters(planner, host(0))
    assert steps == [10_000, 5000, 2500, 2500, 1250]

    planner.epoch(trickling(1))
    planner.change(delete=["d1", "d3", "d4"])
    later = []
    for _ in range(10):
        planner.epoch(trickling(1))
        later += meters(planner, host(0))
    assert later == [1250] * 9 + [5000]


def test_beside_a_plain_demand_a_user_gains_no_open_meters_by_having_many_lenders():
    planner = Planner()
    many = [lender(number, user="many") for number in range(3, 11)]
    planner.change([pinned(1, "10M"), lender(2), *many])
    planner.epoch({f"d{number}": 0 for number in range(2, 11)})
    assert sum(meters(planner, *(demand["id"] for demand in many))) == meters(planner, "d2")[0] == 5000


def test_a_lender_that_fills_its_quiet_meter_gets_a_guarantee_far_above_it():
    planner = with_hosts(1, PAPER)
    planner.change(policies={"10.1.0.1": Policy(guarantee_bps=8 * M)})
    assert meters(planner, host(0)) == [2500]
    planner.epoch({host(0): 2.5 * M})
    assert meters(planner, host(0))[0] >= 8000


def test_undeclared_traffic_gets_what_lenders_leave_but_not_what_plain_demands_leave():
    planner = Planner()
    planner.change([lender(1), pinned(2, "3M")])
    plan = planner.epoch({"d1": M, "d2": 0})
    assert plan.leftovers[1][4].undeclared_kbit == 10_000 - 1300 - 3000


def test_small_moves_of_the_quiet_use_do_not_move_the_shares_until_they_last():
    planner = Planner()
    planner.change([lender(1), pinned(2, "20M")])
    shares = []
    for use in (1.0, 1.01, 0.9, 1.0, 0.9, 0.9, 0.9, 1.1, 0.5):
        planner.epoch({"d1": use * M})
        shares += meters(planner, "d2")
    assert shares == [8700] * 6 + [8830, 8570, 9350]


@pytest.mark.parametrize("new_leader", [False, True])
def test_lenders_that_cannot_be_read_stay_as_they_were(new_leader):
    planner = with_hosts(2, [lender(1), lender(2)])
    plan = planner.epoch({"d1": M, "d2": 9 * M, host(0): M, host(1): 9 * M})
    assert quiet(planner) == {"d1", host(0)}
    if new_leader:
        planner.memory = Memory()
    for _ in range(20):
        assert planner.epoch({}) is plan


def test_nothing_stays_lent_on_a_switch_that_counts_nothing():
    planner = with_hosts(2, [lender(1), lender(2)])
    for _ in range(3):
        planner.epoch({})
    assert meters(planner, "d1", "d2", host(0), host(1)) == [2500] * 4


@pytest.mark.parametrize(
    ("removed", "again", "is_quiet"),
    [
        (True, lender(1), False),
        (False, lender(1, match={"ipv4_src": "10.0.0.99"}), False),
        (False, lender(1, "8M"), True),
    ],
)
def test_a_new_demand_with_an_old_id_inherits_nothing(removed, again, is_quiet):
    planner = Planner()
    planner.change([lender(1), lender(2)])
    planner.epoch({"d1": M, "d2": 10 * M})
    if removed:
        planner.change(delete=["d1"])
    planner.change([again])
    assert ("d1" in quiet(planner)) == is_quiet
    assert is_quiet or meters(planner, "d1", "d2") == [5000, 5000]


def test_nothing_is_lent_while_a_node_could_not_follow():
    planner = with_hosts(2, [lender(1)])
    offered = {"d1": 0, host(0): 0, host(1): 10 * M}
    planner.epoch(offered)
    planner.learn(usage_of(planner, offered), planner.now, Duties(True, {1}, has_old_nodes=True))
    planner.replan()
    assert meters(planner, *offered) == [3333] * 3


def test_a_rule_that_fails_leaves_the_lenders_as_they_were():
    register_rule("fails", lambda claims, estate: 1 / 0)
    try:
        planner = Planner()
        planner.change([lender(1), lender(2), lender(3)])
        planner.epoch({"d1": M, "d2": 10 * M, "d3": 10 * M})
        planner.change(settings={"rule": "fails"})
        plan = planner.epoch({"d1": 2 * M, "d2": 10 * M, "d3": 10 * M})
    finally:
        forget_rule("fails")
    assert plan.rule_fault
    assert meters(planner, "d1", "d2", "d3") == [10_000, 4350, 4350]


def test_a_quote_takes_its_own_demands_as_busy():
    planner = Planner()
    planner.change([lender(1), lender(2)])
    planner.epoch({"d1": 0, "d2": 10 * M})
    tracker = planner.tracker.copy()
    tracker.make_busy([planner.state.demands["d1"]])
    assert planner.share(tracker.snapshot()).allocated.tolist() == [5 * M, 5 * M]
    assert quiet(planner) == {"d1"}


def test_a_quote_of_an_each_demand_takes_its_hosts_as_busy():
    planner = with_hosts(4)
    tracker = planner.tracker.copy()
    tracker.make_busy([planner.state.demands["lan"]])
    plan = planner.share(tracker.snapshot())
    assert plan.allocated[plan.hosts].tolist() == [2.5 * M] * 4


def test_a_parting_plan_opens_the_lenders_meters_and_no_others():
    planner = Planner()
    planner.change([lender(1, "7M"), lender(2, "6M"), pinned(3, "6M")])
    plan = parting_plan(planner.epoch({"d1": 0, "d2": 6 * M}))
    assert plan.kbit.tolist() == [7000, 6000, 5000]
    assert plan.leftovers[1][4].undeclared_kbit == 5000


def test_a_quiet_lender_reads_as_satisfied_and_is_no_part_of_the_indices():
    planner = Planner()
    planner.change([lender(1), lender(2), lender(3), lender(4)])
    offered = {"d1": 0, "d2": M, "d3": 4.35 * M, "d4": 4.35 * M}
    plan = planner.epoch(offered)
    usage = usage_of(planner, offered)
    records = user_records(plan, usage, epoch=1, time="")
    assert [(r.quiet, r.effective_bps, r.allocated_bps, r.lent_bps, r.ps, r.dfs) for r in records[:3]] == [
        (True, 0, 0, 2.5 * M, 1, 1),
        (True, M, M, 1.5 * M, 1, 1),
        (False, 10 * M, 4.35 * M, 0, 0.5, 0.435),
    ]
    port = PortViews(plan, ShownRates(plan, usage)).view(PORT, 10 * M, "rest", players=True)
    assert (port.quiet_count, port.set_aside_bps, port.lent_bps) == (2, 1.3 * M, 4 * M)
    assert (port.allocated_bps, port.jain_index, port.player_fairness_index) == (9.7 * M, 1, 1)
    player = port.players[1]
    assert (player.quiet, player.claim_bps, player.allocated_bps, player.ps) == (True, M, M, 1)


def random_demands(dice, **fields):
    demands = []
    for number in range(1, dice.randrange(3, 12)):
        rate = dice.choice([0, 1000, dice.randrange(M, 30 * M), dice.randrange(1000, 3 * M)])
        given = {"lends": dice.random() < 0.7, **fields}
        demands.append(pinned(number, rate, dice.choice(PATHS), user=f"u{dice.randrange(7)}", **given))
    return demands


def random_policies(dice):
    return {f"u{user}": Policy(dice.randrange(4) * M, dice.choice([1, 1, 3])) for user in range(3)}


def random_use(dice, demands):
    read = [demand for demand in demands if dice.random() < 0.9]
    return {demand["id"]: dice.choice([0, 1, 1, 4]) * dice.random() ** 2 * 4 * M for demand in read}


@pytest.mark.parametrize("rule", RULES)
def test_what_is_set_aside_and_the_shares_never_exceed_the_estate_nor_cut_a_guarantee(rule):
    dice = random.Random(23)
    set_aside_seen = 0
    for _ in range(15):
        planner, demands, policies = Planner(LINE, rule=rule), random_demands(dice), random_policies(dice)
        planner.change(demands, policies=policies)
        capacities = {Port(*hop): 10 * M for path in PATHS for hop in path}
        for _ in range(6):
            planner.epoch(random_use(dice, demands))
            # The estate may shrink after the use was measured.
            capacities[dice.choice(list(capacities))] = dice.randrange(1, 12) * M
            plan = planner.change(capacities=capacities)
            shares, quiet_ids = planner.by_id(plan.allocated), quiet(planner)
            for port, set_aside in zip(plan.ports, plan.set_aside_bps):
                here = [d for d in demands if {"dpid": port.dpid, "port": port.port} in d["path"]]
                assert set_aside + sum(shares[d["id"]] for d in here) <= capacities[port] + 1e-3
                claims = Counter()
                for demand in here:
                    claims[demand["user"]] += demand["rate"] * (demand["id"] not in quiet_ids)
                owed = sum(min(policy.guarantee_bps, claims[user]) for user, policy in policies.items())
                assert set_aside <= max(capacities[port] - owed, 0)
                set_aside_seen += set_aside > 0
            for demand in demands:
                assert 1000 * meters(planner, demand["id"])[0] <= demand["rate"]
    assert set_aside_seen > 50


@pytest.mark.filterwarnings("ignore:rule .* ignores weights")
@pytest.mark.parametrize("rule", RULES)
def test_with_no_lender_the_shares_are_the_released_ones_whatever_was_lent_before(rule):
    """tests/unit/fairness holds `allocate_network` to the results of the first release."""
    dice = random.Random(24)
    ports = sorted({hop for path in PATHS for hop in path})
    for _ in range(15):
        planner, policies = Planner(LINE, rule=rule, reclaim_idle=True), random_policies(dice)
        demands = random_demands(dice, lends=False)
        planner.change([{**demand, "lends": None} for demand in demands], policies=policies)
        planner.epoch(random_use(dice, demands))
        expected = allocate_network(
            [demand["rate"] for demand in demands],
            [[ports.index((hop["dpid"], hop["port"])) for hop in demand["path"]] for demand in demands],
            [10 * M] * len(ports),
            [demand["user"] for demand in demands],
            rule,
            guarantees={user: policy.guarantee_bps for user, policy in policies.items()},
            weights={user: policy.weight for user, policy in policies.items()},
        )
        planner.change(demands)
        for _ in range(3):
            shares = planner.by_id(planner.plan.allocated)
            assert [shares[demand["id"]] for demand in demands] == approx(expected, abs=1.001)
            planner.epoch(random_use(dice, demands))
        assert (planner.tracker.learned.turned, planner.tracker.learned.loans) == ({}, {})


def test_a_node_that_starts_from_the_store_plans_the_same():
    dice = random.Random(25)
    for _ in range(20):
        planner, demands = Planner(LINE), random_demands(dice)
        planner.change(demands)
        for _ in range(4):
            planner.epoch(random_use(dice, demands))
        fresh = Planner(dict(planner.state.learned))
        fresh.change(demands)
        assert fresh.by_id(fresh.plan.kbit) == planner.by_id(planner.plan.kbit)
