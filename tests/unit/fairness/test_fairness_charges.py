"""`charges`: a flow takes of each port only the part of its rate that crosses it."""

import numpy as np
import pytest
from pytest import approx

from ryu_mood_app import fairness
from ryu_mood_app.fairness import allocate_network
from tests.support.flow_networks import networks

pytestmark = [
    pytest.mark.filterwarnings("error::RuntimeWarning"),
    pytest.mark.filterwarnings("ignore:.*weights:UserWarning"),
]
every_rule = pytest.mark.parametrize("rule", list(fairness.RULES))


def with_policies():
    """Each random network as it is, and again with guarantees and weights."""
    random = np.random.default_rng(7)
    for network in networks():
        demands, _, _, users = network
        yield network, {}
        guarantees = {user: random.choice(demands) * random.random() for user in users}
        yield network, {"guarantees": guarantees, "weights": {user: random.uniform(1, 4) for user in users}}


@every_rule
def test_charges_of_1_change_no_result(rule):
    for network, policies in with_policies():
        ones = [[1] * len(path) for path in network[1]]
        charged = allocate_network(*network, rule, charges=ones, **policies)
        assert charged.tolist() == allocate_network(*network, rule, **policies).tolist()


@every_rule
def test_no_port_is_over_its_estate_and_no_flow_is_held_back_without_a_full_one(rule):
    random = np.random.default_rng(1)
    for (demands, paths, capacities, users), policies in with_policies():
        charges = [random.choice([0, 0.001, 0.3, 0.5, 1], len(path)) for path in paths]
        rates = allocate_network(demands, paths, capacities, users, rule, charges=charges, **policies)

        load = np.zeros(len(capacities))
        for rate, path, parts in zip(rates, paths, charges):
            load[path] += rate * parts
        assert (load <= capacities * (1 + 1e-12)).all() and (rates <= demands).all() and (rates >= 0).all()
        is_full = load >= capacities * (1 - 1e-9)
        for rate, demand, path, parts in zip(rates, demands, paths, charges):
            assert rate == approx(demand, rel=1e-9) or (is_full[path] & (parts > 0)).any()


def test_two_ways_carry_twice_what_one_does():
    assert allocate_network([4], [[0, 1]], [2, 2]).tolist() == [2]
    assert allocate_network([4], [[0, 1]], [2, 2], charges=[[0.5, 0.5]]).tolist() == [4]


def test_a_claim_is_the_part_of_the_request_that_crosses_the_port():
    # The claims are the paper's 3, 13 and 2, which get 1.5, 7.5 and 1.
    rates = allocate_network([12, 13, 4], [[0]] * 3, [10], charges=[[0.25], [1], [0.5]])
    assert rates == approx([6, 7.5, 2])


def test_a_guarantee_is_of_the_port_and_not_of_the_flow():
    rates = allocate_network([20, 20], [[0], [0]], [10], "ab", guarantees={"a": 8}, charges=[[0.5], [1]])
    assert rates == approx([2 * 9, 1])


def test_a_port_with_a_charge_of_0_is_not_crossed():
    assert allocate_network([3, 5], [[0, 1], [1]], [4, 0], charges=[[1, 0], [1]]).tolist() == [3, 0]


@pytest.mark.parametrize(
    ("charges", "message"),
    [
        ([[1]], "charges has 1 entries for 2 demands"),
        ([[1], [1]], r"charges\[1\] has 1 values for 2 ports"),
        ([[1], [1, 1.5]], r"charges\[1\] holds 1.5; a charge is from 0 to 1"),
        ([[-0.5], [1, 1]], r"charges\[0\] holds -0.5"),
        ([[1], [np.nan, 1]], r"charges\[1\] holds nan"),
        ([1, 1], "for each demand, a list of numbers"),
        ([["1"], [1, 1]], "for each demand, a list of numbers"),
        ({0: [1], 1: [1, 1]}, "charges must be in the demands' order"),
    ],
)
def test_bad_charges_are_named(charges, message):
    with pytest.raises(ValueError, match=message):
        allocate_network([1, 1], [[0], [0, 1]], [5, 5], charges=charges)
