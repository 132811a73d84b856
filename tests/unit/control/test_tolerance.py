"""Meters that lag behind their shares, on a ring whose ports carry the meters of several switches."""

import random

import numpy as np
import pytest

from ryu_mood_app.control import tolerance
from ryu_mood_app.control.tolerance import BUDGET, Tolerance
from tests.support.planning import Planner, switches

DPIDS = (1, 2, 3)


class Ring:
    """Demands cross one or two links, and all links are overloaded."""

    def __init__(self, count):
        self.count = count
        self.dice = random.Random(1)
        links = [((dpid, 1), (dpid % 3 + 1, 2)) for dpid in DPIDS]
        self.planner = Planner(switches(links, DPIDS, speed_bps=10**10))
        self.tolerances = [Tolerance() for _ in DPIDS]
        self.wire = np.zeros(count, np.int64)
        self.shares = np.zeros(count, np.int64)
        self.epoch(range(count))

    def demand(self, number, rate):
        hops = 2 + number // 3 % 2
        path = [{"dpid": (number + n) % 3 + 1, "port": 1 if n < hops - 1 else 3} for n in range(hops)]
        return {"id": f"d{number}", "rate": rate, "match": {"udp_dst": number + 1}, "path": path}

    def epoch(self, numbers, rates=(10**6, 4 * 10**7)):
        """Returns how many meters were rewritten."""
        plan = self.planner.change([self.demand(n, self.dice.randrange(*rates)) for n in numbers])
        by_id = self.planner.tracker.table.slots
        before = self.wire.copy()
        slots = np.array([by_id[f"d{n}"] for n in range(self.count)])
        for first, lag in enumerate(self.tolerances):
            own = slice(first, None, 3)
            share = plan.kbit[slots[own]]
            moved = np.count_nonzero(share != self.shares[own])
            self.wire[own] = lag.shares_to_write(
                plan, slots=slots[own], share=share, held=self.wire[own], moved=moved, epoch_began=True
            )
        self.shares = plan.kbit[slots]
        by_slot = np.zeros(len(plan.kbit))
        by_slot[slots] = self.wire
        self.fullest = np.bincount(plan.hop_port, by_slot[plan.hop_slot]).max() / 10**7
        return np.count_nonzero(self.wire != before)

    def churn(self, **how):
        return self.epoch(self.dice.sample(range(self.count), 6), **how)


def test_under_churn_few_meters_are_rewritten_within_both_bounds_and_at_rest_all_are_exact():
    ring = Ring(3000)
    rewritten = []
    for _ in range(40):
        rewritten.append(ring.churn())
        assert (np.abs(ring.wire - ring.shares) <= 0.005 * ring.shares).all()
        assert ring.fullest <= 1.001
    assert np.mean(rewritten) < 0.15 * 3000 < np.count_nonzero(ring.wire != ring.shares)
    for _ in range(2):
        ring.epoch([])
    assert (ring.wire == ring.shares).all()


@pytest.mark.parametrize(("bound", "overfilled"), [(tolerance.PORT_TOLERANCE, False), (1.0, True)])
def test_shares_that_all_fall_by_a_hair_overfill_a_port_only_without_its_bound(
    monkeypatch, bound, overfilled
):
    monkeypatch.setattr(tolerance, "PORT_TOLERANCE", bound)
    ring = Ring(3000)
    fullest = 0
    for _ in range(5):
        ring.churn(rates=(39 * 10**6, 4 * 10**7))
        fullest = max(fullest, ring.fullest)
    assert (fullest > 1.001) == overfilled


def test_a_small_network_is_exact_at_once():
    ring = Ring(3 * BUDGET)
    for _ in range(5):
        assert ring.epoch([0], rates=(10**7, 2 * 10**7))
        assert (ring.wire == ring.shares).all()
