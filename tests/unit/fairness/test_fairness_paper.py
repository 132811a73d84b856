"""The paper's examples and propositions, and the places where it is wrong."""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import minimize

from ryu_mood_app import fairness
from ryu_mood_app.analysis.simulation import Sample
from tests.support import definitions

CLAIMS, ESTATE = [3, 13, 2], 10


@pytest.fixture(params=range(12))
def game(request):
    random = np.random.default_rng(request.param)
    claims = random.uniform(1, 10, 2 + request.param % 5) ** 2
    return claims, claims.sum() * (request.param + 0.5) / 12


def core_points(claims, estate):
    """The core's corners are what players get by arriving in some order. These are a few, and a blend."""
    random, corners = np.random.default_rng(0), []
    for _ in range(5):
        order, corner = random.permutation(len(claims)), np.zeros(len(claims))
        corner[order] = np.diff(np.minimum(np.cumsum(claims[order]), estate), prepend=0)
        corners.append(corner)
    return [*corners, np.mean(corners, axis=0)]


@pytest.mark.parametrize(
    ("rule", "shares", "jain", "atkinson"),
    [
        ("proportional", [1.67, 7.22, 1.11], 1, 0.844),
        ("maxmin", [3, 5, 2], 0.882, 0.965),
        ("shapley", [1.5, 7.5, 1], 0.995, 0.821),
        ("cel", [0, 10, 0], 0.333, 0.333),
    ],
)
def test_example_1(rule, shares, jain, atkinson):
    found = fairness.allocate(CLAIMS, ESTATE, rule)
    assert found == approx(shares, abs=0.005)
    assert fairness.jain_index(found, CLAIMS) == approx(jain, abs=0.001)
    assert 1 - fairness.atkinson_index(found) == approx(atkinson, abs=0.001)


def test_example_1_misprints_the_nucleolus():
    assert fairness.allocate(CLAIMS, ESTATE, "nucleolus") == approx([1.5, 7.5, 1])
    assert fairness.jain_index([1, 8, 1], CLAIMS) == approx(0.946, abs=0.001)
    assert 1 - fairness.atkinson_index([1, 8, 1]) == approx(0.777, abs=0.001)


@pytest.mark.parametrize(("rule", "dfs", "ps"), [("proportional", 5 / 9, 4 / 9), ("maxmin", 5 / 13, 0)])
def test_example_2(rule, dfs, ps):
    shares = fairness.allocate(CLAIMS, ESTATE, rule)
    assert fairness.demand_fraction(shares, CLAIMS)[1] == approx(dfs)
    assert fairness.player_satisfaction(shares, CLAIMS, ESTATE)[1] == approx(ps)


def test_example_3():
    assert fairness.minimal_rights(CLAIMS, ESTATE).tolist() == [0, 5, 0]
    assert fairness.maximal_rights(CLAIMS, ESTATE).tolist() == [3, 10, 2]
    assert fairness.mood(CLAIMS, ESTATE) == 0.5
    assert fairness.allocate(CLAIMS, ESTATE).tolist() == [1.5, 7.5, 1]


@pytest.mark.parametrize(
    ("rule", "estate", "shares"),
    [
        ("nucleolus", 100, [100 / 3] * 3),
        ("nucleolus", 200, [50, 75, 75]),
        ("nucleolus", 300, [50, 100, 150]),
        ("mood", 200, [40, 80, 80]),
    ],
)
def test_the_talmud(rule, estate, shares):
    assert fairness.allocate([100, 200, 300], estate, rule) == approx(shares)


def test_the_game_is_convex(game):
    groups = list(map(frozenset, definitions.coalitions(range(len(game[0])))))
    v = {group: fairness.coalition_value(*game, group) for group in groups}
    assert list(v.values()) == approx([definitions.worth(*game, group) for group in groups], abs=1e-9)
    assert all(v[s | t] + v[s & t] >= v[s] + v[t] - 1e-9 for s in groups for t in groups)


def test_propositions_1_and_6_bound_satisfaction_and_its_index_in_the_core(game):
    for shares in core_points(*game):
        assert fairness.in_core(shares, *game)
        ps = fairness.player_satisfaction(shares, *game)
        assert 0 <= ps.min() <= ps.max() <= 1
        index = fairness.player_fairness_index(shares, *game)
        assert index == approx(ps.sum() ** 2 / (len(ps) * (ps**2).sum()))
        assert 1 / len(ps) - 1e-12 <= index <= 1


def test_satisfaction_leaves_its_range_outside_the_core():
    assert not fairness.in_core([3, 4, 2], CLAIMS, ESTATE)
    assert not fairness.in_core([4, 4, 2], CLAIMS, ESTATE)
    assert fairness.player_satisfaction([4, 4, 2], CLAIMS, ESTATE) == approx([4 / 3, -0.2, 1])


def test_core_membership_agrees_with_checking_every_coalition(game):
    claims, estate = game
    for shares in np.random.default_rng(1).dirichlet(claims, 20) * estate:
        stable = all(
            shares[list(group)].sum() >= definitions.worth(claims, estate, group) - 1e-9
            for group in definitions.coalitions(range(len(claims)))
        )
        assert fairness.in_core(shares, claims, estate) == stable


@pytest.mark.parametrize(
    ("claims", "cases"),
    [([3, 13, 2], "Gm Mg Gm"), ([10, 20, 4], "Gg Gg Gm"), ([4, 8], "Mm Mm"), ([9, 9, 1], "Gm Gm Gm")],
)
def test_proposition_2_gives_satisfaction_in_four_cases(claims, cases):
    assert fairness.player_cases(claims, 10) == cases.split()
    shares = fairness.allocate(claims, 10, "proportional")
    expected = [
        {"Gm": x / c, "Gg": x / 10, "Mm": (x - v) / (c - v), "Mg": (x - v) / (10 - v)}[case]
        for x, c, v, case in zip(shares, claims, definitions.rights(claims, 10)[0], cases.split())
    ]
    assert fairness.player_satisfaction(shares, claims, 10) == approx(expected)


def test_proposition_3_ties_satisfaction_to_the_propensity_to_disrupt(game):
    claims, estate = game
    shares, everyone = fairness.allocate(*game, "proportional"), set(range(len(claims)))
    gately = [
        (estate - x - definitions.worth(*game, everyone - {i})) / (x - definitions.worth(*game, {i}))
        for i, x in enumerate(shares)
    ]
    assert fairness.propensity_to_disrupt(shares, *game) == approx(gately)
    assert fairness.player_satisfaction(shares, *game) == approx(1 / (np.array(gately) + 1))


def test_a_player_at_its_minimal_right_is_infinitely_prone_to_disrupt():
    assert fairness.propensity_to_disrupt([3, 5, 2], CLAIMS, ESTATE).tolist() == [0, np.inf, 0]


def test_proposition_4_gives_everyone_the_same_mood(game):
    low, high = map(sum, definitions.rights(*game))
    mood, shares = fairness.mood(*game), fairness.allocate(*game)
    assert mood == approx((game[1] - low) / (high - low))
    assert fairness.player_satisfaction(shares, *game) == approx(mood)
    assert fairness.player_fairness_index(shares, *game) == approx(1)


def test_proposition_5_puts_the_mood_value_in_the_core(game):
    shares = fairness.allocate(*game)
    for group in definitions.coalitions(range(len(shares))):
        assert shares[list(group)].sum() >= definitions.worth(*game, group) - 1e-9


def test_the_four_steps_of_traffic_theory_give_the_closed_form(game):
    low, high = map(np.array, definitions.rights(*game))
    rest = game[1] - low.sum()
    claims = (high - low) / rest
    solution = minimize(
        lambda x: -(claims * np.log(x)).sum() / claims.sum(),
        np.minimum(claims, 1 / len(claims)) / 2,
        jac=lambda x: -claims / x / claims.sum(),
        bounds=[(1e-9, claim) for claim in claims],
        constraints={"type": "eq", "fun": lambda x: x.sum() - 1},
        method="SLSQP",
        options={"ftol": 1e-13},
    )
    assert fairness.allocate(*game) == approx(low + rest * solution.x, rel=1e-4)


def test_greedy_claimants_get_the_same():
    assert fairness.allocate([11, 1e6, 5], 10) == approx([4, 4, 2])


def test_splitting_and_overstating_pay_despite_the_paper():
    assert fairness.allocate([100, 100], 10)[0] == 5
    assert fairness.allocate([10] * 10 + [100], 10)[:10].sum() == approx(100 / 11)
    assert [fairness.allocate([claim, 8], 10)[0] for claim in (4, 6, 10, 99)] == [3, 4, 6, 6]


def test_ps_can_exceed_dfs_in_case_mg_despite_the_paper():
    shares = fairness.allocate(CLAIMS, ESTATE, "cel")
    assert fairness.player_satisfaction(shares, CLAIMS, ESTATE)[1] == 1
    assert fairness.demand_fraction(shares, CLAIMS)[1] == approx(10 / 13)


def test_the_simulated_demands_follow_the_papers_distributions():
    uniform, weibull = (Sample(name, 5, 20_000, 0).claims for name in ("uniform", "weibull"))
    assert np.quantile(uniform, [0, 0.25, 1]) == approx([0, 25, 100], abs=0.5)
    assert np.quantile(weibull, [0.5, 1 - 1 / np.e]) == approx([40 * np.log(2) ** (1 / 1.4), 40], rel=0.01)
