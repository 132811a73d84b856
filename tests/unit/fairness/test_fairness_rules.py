"""Every rule against its definition, on the edges, and on bad input."""

import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.optimize import linprog

from ryu_mood_app import fairness
from ryu_mood_app.fairness import rules, shapley
from tests.support import definitions

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
every_rule = pytest.mark.parametrize("rule", list(fairness.RULES))
quick = settings(max_examples=60, derandomize=True, deadline=None, database=None)
claim_lists = st.lists(st.integers(0, 6) | st.floats(1e-3, 1e12), min_size=1, max_size=30)


def small_games(count):
    random = np.random.default_rng(0)
    for _ in range(count):
        claims = [Fraction(int(claim), 3) for claim in random.integers(0, 13, random.integers(2, 7))]
        claims[0] += int(random.choice([1, 30]))
        yield claims, sum(claims) * Fraction(int(random.integers(1, 20)), 20)


@every_rule
@quick
@given(claims=claim_lists, fraction=st.floats(1e-9, 1.2), scale=st.sampled_from([1e-3, 7, 1e12]))
def test_efficiency_bounds_symmetry_order_and_scale(rule, claims, fraction, scale):
    claims = np.array([*claims, claims[0]], dtype=float)
    estate = claims.sum() * fraction
    shares, rounding = fairness.allocate(claims, estate, rule), 1e-12 * estate
    assert shares.sum() == approx(min(estate, claims.sum()), rel=1e-13, abs=0)
    assert (shares >= 0).all() and (shares <= claims).all()
    assert (shares >= fairness.minimal_rights(claims, estate) - rounding).all()
    assert shares[0] == shares[-1]
    assert (np.diff(shares[np.argsort(claims)]) >= -rounding).all()
    close = {"rel": 0, "abs": 1e-7 * estate if rule in ("cel", "shapley") else rounding}
    assert fairness.allocate(claims[::-1], estate, rule)[::-1] == approx(shares, **close)
    assert fairness.allocate(claims * scale, estate * scale, rule) / scale == approx(shares, **close)


@pytest.mark.parametrize(
    ("rule", "definition"),
    [
        ("mood", definitions.mood_value),
        ("proportional", definitions.proportional),
        ("maxmin", definitions.max_min),
        ("cel", definitions.equal_losses),
        ("shapley", definitions.shapley),
    ],
)
def test_a_rule_equals_its_definition_in_exact_fractions(rule, definition):
    for claims, estate in small_games(60):
        exact = definition(claims, estate)
        assert sum(exact) == estate
        assert fairness.allocate(claims, estate, rule) == approx(list(map(float, exact)), abs=1e-12)


def nucleolus_by_linear_programs(claims, estate):
    """Lower the largest excess, fix the coalitions that hold it up, and repeat."""
    n = len(claims)
    groups = [group for group in definitions.coalitions(range(n)) if 0 < len(group) < n]
    members = np.array([[i in group for i in range(n)] for group in groups], dtype=float)
    worth = np.array([definitions.worth(claims, estate, group) for group in groups], dtype=float)
    fixed, totals, free = [np.ones(n)], [float(estate)], np.arange(len(groups))
    while np.linalg.matrix_rank(np.array(fixed)) < n:
        solved = linprog(
            [0] * n + [1],
            A_ub=-np.column_stack((members[free], np.ones(len(free)))),
            b_ub=-worth[free],
            A_eq=np.column_stack((fixed, np.zeros(len(fixed)))),
            b_eq=totals,
            bounds=(None, None),
        )
        tight = solved.ineqlin.marginals < -1e-9
        fixed += list(members[free[tight]])
        totals += list(worth[free[tight]] - solved.fun)
        free = free[~tight]
    return np.linalg.lstsq(np.array(fixed), totals, rcond=None)[0]


def test_the_nucleolus_equals_the_linear_programs():
    for claims, estate in [([3, 13, 2], 10), *small_games(20)]:
        expected = nucleolus_by_linear_programs(claims, estate)
        assert fairness.allocate(claims, estate, "nucleolus") == approx(expected, abs=1e-7)


@every_rule
@pytest.mark.parametrize(
    ("claims", "estate", "shares"),
    [
        ([], 5, []),
        ([1, 2], 5, [1, 2]),
        ([2, 3], 5, [2, 3]),
        ([9], 5, [5]),
        ([0, 9, 0], 5, [0, 5, 0]),
        ([0, 0], 0, [0, 0]),
        ([1, 2], 0, [0, 0]),
    ],
)
def test_with_nothing_to_contest_everyone_is_satisfied(rule, claims, estate, shares):
    assert fairness.allocate(claims, estate, rule).tolist() == shares
    assert fairness.mood(claims, estate) == 1
    assert fairness.player_satisfaction(shares, claims, estate).tolist() == [1] * len(claims)
    assert fairness.jain_index(shares, claims) == fairness.player_fairness_index(shares, claims, estate) == 1


@every_rule
def test_claims_that_fit_but_for_rounding_fit(rule):
    drawn = np.random.default_rng(0).uniform(1, 100, (20, 30))
    for claims, estate in [([0.1, 0.2], 0.3), *((row, sum(row)) for row in drawn.tolist())]:
        assert fairness.allocate(claims, estate, rule).tolist() == claims
        assert fairness.mood(claims, estate) == 1
        assert fairness.player_satisfaction(claims, claims, estate).tolist() == [1] * len(claims)
    assert fairness.mood([2e12, 2e12 + 1], 4e12) == 0.5


@pytest.mark.parametrize(("last", "case"), [(5, "Gg"), (0.001, "Gm")])
def test_rounding_gives_nobody_a_minimal_right(last, case):
    assert fairness.minimal_rights([0.1, 0.7, last], 0.8)[2] == 0
    assert fairness.player_cases([0.1, 0.7, last], 0.8)[2] == case


def test_a_claim_of_zero_is_left_out_of_the_indices():
    claims, shares = [3, 13, 2, 0], [3, 5, 2, 0]
    assert fairness.demand_fraction(shares, claims)[3] == 1
    assert fairness.jain_index(shares, claims) == fairness.jain_index(shares[:3], claims[:3])
    assert fairness.player_fairness_index(shares, claims, 10) == approx(2 / 3)


@pytest.mark.parametrize(
    ("claims", "estate"),
    [([1e18, 1, 2], 10), ([1e18, 1, 2], 1e18), ([1e12, 1e12, 1e-3], 1e-2), ([1e300, 1e-9], 1e299)],
)
def test_claims_of_very_different_size_keep_their_digits(claims, estate):
    exact = definitions.mood_value(list(map(Fraction, claims)), Fraction(estate))
    assert fairness.allocate(claims, estate) == approx(list(map(float, exact)), rel=1e-14, abs=0)
    for rule in fairness.RULES:
        assert fairness.allocate(claims, estate, rule).sum() == approx(estate, rel=1e-14, abs=0)


@every_rule
def test_the_callers_array_is_neither_changed_nor_returned(rule):
    claims = np.array([3.0, 13.0, 2.0])
    for estate in (10, 15, 99):
        fairness.allocate(claims, estate, rule)[:] = -1
        fairness.maximal_rights(claims, estate)[:] = -1
    assert claims.tolist() == [3, 13, 2]


def shapley_by_counting(claims, estate):
    """For whole claims: the chance of each number and total of earlier arrivals, one player at a time."""
    values = {}
    for claim in set(claims):
        others = list(claims)
        others.remove(claim)
        chance = np.zeros((len(claims), estate))
        chance[0, 0] = 1
        sizes = np.arange(len(claims))[:, None]
        for seen, other in enumerate(others, 1):
            joined = np.zeros_like(chance)
            joined[1:, other:] = chance[:-1, : max(estate - other, 0)]
            chance = (chance * (seen - sizes) + joined * sizes) / seen
        values[claim] = chance.mean(axis=0) @ np.minimum(claim, estate - np.arange(estate))
    return np.array([values[claim] for claim in claims])


@pytest.mark.parametrize("players", [11, 15, 19, 20, 21, 33, 70])
@pytest.mark.parametrize("fraction", [0.1, 0.45, 0.9])
def test_shapley_is_exact_up_to_20_players_and_within_its_stated_error_beyond(players, fraction):
    claims = np.random.default_rng(players).integers(1, 13, players).tolist()
    claims[0] = 60
    estate = int(sum(claims) * fraction)
    shares, truth = fairness.allocate(claims, estate, "shapley"), shapley_by_counting(claims, estate)
    error = fairness.shapley_error(claims, estate)
    assert error.any() == (players > 20)
    assert (np.abs(shares - truth) <= 5 * error + 1e-10).all()
    assert shares == approx(truth, rel=0.03)


@pytest.mark.parametrize("players", [20, 24, 64, 500, 5000])
def test_shapley_does_not_flap(players):
    claims = np.random.default_rng(0).uniform(1, 100, players)
    estate = claims.sum() * 0.4
    shares = fairness.allocate(claims, estate, "shapley")
    shapley._memory.clear()
    shapley._cached_plan.cache_clear()
    assert (fairness.allocate(claims, estate, "shapley") == shares).all()
    nudged = claims * np.random.default_rng(1).uniform(1, 1.0001, players)
    assert fairness.allocate(nudged, estate, "shapley") == approx(shares, rel=1e-3)
    assert fairness.allocate([*claims, 0.01], estate, "shapley")[:-1] == approx(shares, rel=0.01)


@pytest.mark.parametrize("players", [4, 14, 20, 30, 200])
def test_a_ports_shapley_shares_do_not_depend_on_other_ports_or_earlier_epochs(players, monkeypatch):
    monkeypatch.setattr(shapley, "_REMEMBERED_GAMES", 5)
    claims = np.random.default_rng(0).lognormal(0, 2, (8, players))
    claims[:, 0] = 1e-17
    claims[7] = claims[0]
    estates = claims.sum(axis=1) * [0.5, 0.01, 0.1, 0.3, 0.45, 0.7, 0.99, 0.5]
    alone = [fairness.allocate(*game, "shapley") for game in zip(claims, estates)]
    paths = np.repeat(np.arange(8), players)[:, None]
    for _ in range(2):
        together = fairness.allocate_network(claims.ravel(), paths, estates, rule="shapley")
        assert together == approx(np.concatenate(alone), rel=1e-9, abs=1e-12)
    assert players not in shapley._REMEMBERED or len(shapley._memory) <= 5


def test_shapley_is_exact_beside_a_claim_that_rounds_away():
    claims, estate = [Fraction(claim) for claim in (9, 8, 7, 3, 2, 1e-17)], Fraction(10)
    exact = list(map(float, definitions.shapley(claims, estate)))
    assert fairness.allocate(claims, estate, "shapley") == approx(exact, abs=1e-12)


def test_shapleys_stated_error_covers_heavy_tails():
    claims = np.ceil(np.random.default_rng(0).pareto(1.1, 150)).astype(int).tolist()
    estate = sum(claims) // 10
    miss = np.abs(fairness.allocate(claims, estate, "shapley") - shapley_by_counting(claims, estate))
    assert (miss <= 4 * fairness.shapley_error(claims, estate)).all()


@pytest.mark.parametrize("fraction", [0.3, 0.7])
def test_sampled_shapley_does_not_jump_when_equal_claims_part(fraction):
    claims = np.repeat([1e6, 5e6, 40e6], 9)
    estate = claims.sum() * fraction
    parted = fairness.allocate(claims + np.arange(27), estate, "shapley")
    assert parted == approx(fairness.allocate(claims, estate, "shapley"), rel=1e-4)


@pytest.mark.parametrize("alpha", [0.5, 1, 2, 8])
def test_alpha_fair_equalises_marginal_utility_below_the_claims(alpha):
    claims, weights = np.array([0.5, 13, 9, 20]), np.array([5, 1, 2, 3])
    shares = fairness.alpha_fair(claims, 10, alpha, weights)
    marginal = weights / shares**alpha
    assert shares.sum() == approx(10) and shares[0] == 0.5
    assert marginal[1:] == approx(marginal[1]) and marginal[0] > marginal[1]


def test_the_limits_of_the_weighted_rules():
    claims = [3, 13, 2]
    assert fairness.weighted_proportional(claims, 10, claims) == approx([5 / 3, 65 / 9, 10 / 9])
    assert fairness.weighted_proportional(claims, 10, [1, 8, 1]) == approx([1, 8, 1])
    assert fairness.alpha_fair(claims, 10, 2) == approx([3, 5, 2])
    assert fairness.alpha_fair(claims, 10, np.inf, [1, 8, 1]) == approx([3, 5, 2])
    assert fairness.alpha_fair(claims, 10, 1e-5, [3, 2, 1]) == approx([3, 7, 0])


@pytest.mark.parametrize("heaviest", [30, 100, 1e4])
def test_a_user_served_in_full_does_not_change_how_the_rest_divide(heaviest):
    shares = fairness.alpha_fair([1, 8, 8], 10, 0.01, [heaviest, 10.01, 9.99])
    assert shares[1:] == approx(fairness.alpha_fair([8, 8], 9, 0.01, [10.01, 9.99]))


@pytest.mark.parametrize(
    ("epsilon", "index"),
    [(0, 0), (0.5, 0.1), (1 - 1e-16, 0.2), (1, 0.2), (1 + 1e-12, 0.2), (2, 0.36), (1e6, 0.6)],
)
def test_atkinsons_index(epsilon, index):
    assert fairness.atkinson_index([1, 4], epsilon) == approx(index, abs=1e-6)
    assert fairness.atkinson_index([0, 0], epsilon) == 0


@pytest.fixture
def own_rule():
    yield "own"
    rules._REGISTRY.pop("own", None)


def test_a_registered_function_works_on_one_resource_and_on_networks(own_rule):
    fairness.register_rule(own_rule, lambda c, estate: fairness.weighted_proportional(c, estate, c**2))
    assert own_rule in fairness.RULES
    assert fairness.allocate([10, 20], 10, own_rule) == approx([2, 8])
    assert fairness.allocate_network([10, 20], [[0, 1], [0]], [10, 1], rule=own_rule) == approx([1, 9])


def test_a_registered_function_that_overspends_is_caught(own_rule):
    fairness.register_rule(own_rule, lambda claims, estate: claims)
    with pytest.raises(ValueError, match="rule own must hand out the whole estate"):
        fairness.allocate([10, 20], 10, own_rule)


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        (fairness.allocate, ([1, -2], 1), r"claims\[1\] is -2"),
        (fairness.allocate, ([1, np.nan], 1), r"claims\[1\] is nan"),
        (fairness.allocate, ([np.inf], 1), r"claims\[0\] is inf"),
        (fairness.allocate, ([1e308, 1e308], 1), "too large"),
        (fairness.allocate, (["1"], 1), "flat sequence of numbers"),
        (fairness.allocate, ([[1], [2]], 1), "flat sequence of numbers"),
        (fairness.allocate, ([1, [2]], 1), "flat sequence of numbers"),
        (fairness.allocate, (3, 1), "flat sequence of numbers"),
        (fairness.allocate, ([1], -1), "estate is -1"),
        (fairness.allocate, ([1], np.inf), "estate is inf"),
        (fairness.allocate, ([1], None), "estate must be a number"),
        (fairness.allocate, ([1], 1, "fair"), "unknown rule 'fair'; choose from mood"),
        (fairness.jain_index, ([1], [1, 2]), "allocation has 1 values for 2 claims"),
        (fairness.coalition_value, ([1], 1, [-1]), "names player -1"),
        (fairness.coalition_value, ([1], 1, [True]), "by index"),
        (fairness.alpha_fair, ([1], 1, 0), "alpha must be above 0"),
        (fairness.weighted_proportional, ([1], 1, [0]), r"weights\[0\] is 0"),
        (fairness.weighted_proportional, ([1], 1, None), "weights must be a flat sequence"),
        (fairness.register_rule, ("mood", max), "already a rule"),
        (fairness.register_rule, ("own", [1, 2]), "must be a function"),
    ],
)
def test_bad_input_is_named(function, arguments, message):
    with pytest.raises(ValueError, match=message):
        function(*arguments)


def test_importing_loads_only_numpy():
    code = "import sys, ryu_mood_app.fairness; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert "numpy" in loaded
    assert not loaded & {"ryu", "os_ken", "eventlet", "matplotlib", "scipy", "msgspec"}


def test_the_examples_in_the_docs_hold():
    page = Path(__file__).parents[3] / "docs" / "python.md"
    done = subprocess.run([sys.executable, "-m", "doctest", "-v", page], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
    assert "\nok\n" in done.stdout
