"""Pacing and counting against a token bucket that, like Open vSwitch's, is refilled by every rewrite."""

from pathlib import Path

import numpy as np
import pytest

from ryu_mood_app.model.settings import Settings
from ryu_mood_app.openflow.codec import messages
from ryu_mood_app.openflow.meters.counters import Counters
from ryu_mood_app.openflow.meters.meter_table import MeterTable
from ryu_mood_app.openflow.meters.meter_writer import MeterWriter
from ryu_mood_app.openflow.meters.pacing import Pacing
from tests.support.planning import plan_of_one_share


class Wire:
    """One meter and a sender that offers `offered` kbit/s, an epoch at a time."""

    def __init__(self, offered, epoch=1.0, zeroes_counters=True):
        self.meters = MeterTable(range(1, 9))
        self.counters = Counters(self.meters, epoch)
        self.writer = MeterWriter(1, self.meters, self.counters, Settings(Path(), epoch=epoch))
        self.meters.want("d", slot=0)
        self.meters.assign_ids()
        self.offered, self.epoch, self.zeroes_counters = offered, epoch, zeroes_counters
        self.now = self.tokens = self.rate = self.burst = self.rewrites = self.alarms = 0
        self.stats = np.zeros(1, messages.METER_STATS_ROW)
        self.stats["length"] = self.stats.itemsize
        self.counters.read(self.stats[:0], 0)
        self.passed, self.reported, self.rates = [], [], []

    def run(self, shares, *, parting=False):
        for share in shares:
            plan = plan_of_one_share(share)
            plan.is_parting = parting
            for writes in self.writer.writes(plan, epoch_began=True):
                if len(writes.rows):
                    self.writer.confirm(writes, {}, self.now)
                    self.rate, self.burst, self.tokens = writes.rate[0], writes.burst[0], writes.burst[0]
                    self.rewrites += 1
                    if self.zeroes_counters:
                        self.stats["bytes"] = self.stats["dropped_bytes"] = 0
                    if self.counters.reading_due:
                        self.alarms += self.counters.read(self.stats, self.now)
            allowed, offered = self.tokens + self.rate * self.epoch, self.offered * self.epoch
            passed = min(allowed, offered)
            self.tokens, self.now = min(allowed - passed, self.burst), self.now + self.epoch
            self.stats["id"], self.stats["seconds"], self.stats["nanoseconds"] = (
                1,
                self.now,
                self.now % 1 * 1e9,
            )
            self.stats["bytes"] += int(offered * 125)
            self.stats["dropped_bytes"] += int((offered - passed) * 125)
            self.alarms += self.counters.read(self.stats, self.now)
            self.passed.append(passed)
            self.rates.append(self.rate)
            self.reported.append(self.counters.measure().delivered_bps.sum() / 1000 * self.epoch)
        return self


CHURN = {
    "small steps": [7500, 7400] * 15,
    "large steps": [7500, 2500] * 15,
    "every other epoch": [7500, 7500, 5000, 5000] * 15,
    "at random": np.random.default_rng(3).integers(1000, 9000, 60).tolist(),
}


@pytest.mark.parametrize("shares", CHURN.values(), ids=CHURN)
def test_a_saturating_sender_gets_the_sum_of_its_shares(shares):
    link = Wire(offered=20_000).run(shares)
    assert sum(link.passed) == pytest.approx(sum(shares), rel=0.03)
    assert link.reported == pytest.approx(link.passed, rel=1e-3)


def test_a_meter_has_rates_by_its_name_once_a_window_has_closed():
    link = Wire(offered=20_000)
    assert link.meters.rates("d") is link.meters.rates(("unknown",)) is None
    assert link.run([5000] * 3).meters.rates("d") == (5e6, 20e6)


def test_without_pacing_it_would_get_a_quarter_more(monkeypatch):
    monkeypatch.setattr(Pacing, "rates_kbit", lambda self, target_kbit, **_: target_kbit)
    shares = CHURN["small steps"]
    assert sum(Wire(offered=20_000).run(shares).passed) > 1.24 * sum(shares)


@pytest.mark.parametrize(("shares", "epoch"), [([5, 6] * 1500, 1.0), ([7500, 7400] * 300, 0.1)])
def test_a_bucket_worth_many_epochs_does_not_leak_either(shares, epoch):
    assert sum(Wire(20_000, epoch).run(shares).passed) == pytest.approx(sum(shares) * epoch, rel=0.03)


def test_a_sender_within_its_share_always_has_the_exact_rate():
    shares = CHURN["at random"]
    assert Wire(offered=900).run(shares).rates == shares


def test_a_share_that_settles_is_written_exactly_and_then_left_alone():
    link = Wire(offered=20_000).run([*CHURN["large steps"], 2500])
    rewrites = link.rewrites
    assert link.run([2500] * 50).rates[-51:] == [2500] * 51
    assert link.rewrites == rewrites


@pytest.mark.parametrize(
    ("lends", "is_rewritten", "deep"), [(False, True, True), (True, False, True), (True, True, False)]
)
def test_a_lenders_meter_is_taken_to_starve_only_while_it_keeps_its_rate(lends, is_rewritten, deep):
    meters = Wire(offered=0).run([4000]).meters
    meters.wanted.lends[:] = lends
    counters, passed_little = Counters(meters, 1.0), np.zeros((len(meters.wanted), 2))
    passed_little[0] = 1e6, 1e4  # the bits that were offered, and dropped
    for now in range(4):
        meters.starvation.watch(passed_little, 1.0, meters.wanted, meters.confirmed)
        if is_rewritten:
            counters.written(np.array([0]), now, added=np.array([False]))
    assert meters.starvation.deep_bucket[0] == deep


@pytest.mark.parametrize("parting", [False, True])
def test_a_debt_is_not_taken_from_the_rate_that_is_left_behind(parting):
    link = Wire(offered=20_000).run(CHURN["large steps"]).run([9000], parting=parting)
    assert (link.rate == 9000) == parting


@pytest.mark.parametrize("zeroes_counters", [True, False])
def test_only_a_rewrite_by_another_calls_for_an_audit(zeroes_counters):
    link = Wire(offered=20_000, zeroes_counters=zeroes_counters).run([5000] * 5 + CHURN["at random"])
    assert link.alarms == 0
    link.run([4000] * 5).stats["bytes"] = link.stats["dropped_bytes"] = 0
    assert link.run([4000] * 5).alarms == 1


def test_counters_that_a_rewrite_does_not_zero_cause_no_spike():
    link = Wire(offered=20_000, zeroes_counters=False).run([5000] * 20 + [4000] * 3)
    assert link.reported == pytest.approx(link.passed, rel=1e-3)
