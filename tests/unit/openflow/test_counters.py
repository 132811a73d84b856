"""Whatever a switch does to its counters, no rate or debt that comes of them is false."""

import itertools
import random
from pathlib import Path

import numpy as np
import pytest

from ryu_mood_app.model.settings import Settings
from ryu_mood_app.openflow.codec import messages
from ryu_mood_app.openflow.meters.counters import Counters
from ryu_mood_app.openflow.meters.meter_table import MeterTable
from ryu_mood_app.openflow.meters.meter_writer import MeterWriter
from tests.support.planning import plan_of_one_share

COUNTERS = ("bytes", "dropped_bytes", "age")
SUBSETS = [subset for size in range(4) for subset in itertools.combinations(COUNTERS, size)]


class Switch:
    """One meter, whose rewrites refill its bucket and zero the counters in `zeroed`."""

    def __init__(self, zeroed):
        self.meters = MeterTable(range(1, 9))
        self.counters = Counters(self.meters, 1.0)
        self.writer = MeterWriter(1, self.meters, self.counters, Settings(Path()))
        self.meters.want("d", slot=0)
        self.meters.assign_ids()
        self.zeroed, self.missing, self.listed = zeroed, (), True
        self.counts = dict.fromkeys(COUNTERS, 0.0)
        self.now = self.tokens = self.rate = self.burst = self.passed = self.offered = 0
        self.read()

    def epoch(self, share, offered):
        """Returns the kbit that really passed and were offered."""
        self.passed = self.offered = 0
        plan = plan_of_one_share(share)
        self.send(offered, 0.01)
        for writes in self.writer.writes(plan, epoch_began=True):
            if len(writes.rows):
                self.writer.confirm(writes, {}, self.now)
                self.rate, self.burst, self.tokens = writes.rate[0], writes.burst[0], writes.burst[0]
                self.reset(self.zeroed)
        self.send(offered, 0.002)
        if self.counters.reading_due:
            self.read()
        self.send(offered, 0.988)
        self.read()
        self.counters.measure()
        return self.passed, self.offered

    def reset(self, names):
        self.counts.update(dict.fromkeys(names, 0.0))

    def send(self, kbit_per_s, seconds):
        self.now += seconds
        if self.rate:
            allowed, offered = self.tokens + self.rate * seconds, kbit_per_s * seconds
            passed = min(allowed, offered)
            self.tokens = min(allowed - passed, self.burst)
            self.passed, self.offered = self.passed + passed, self.offered + offered
            for name, more in zip(COUNTERS, (125 * offered, 125 * (offered - passed), seconds)):
                self.counts[name] += more

    def read(self):
        stats = np.zeros(int(self.listed and self.rate > 0), messages.METER_STATS_ROW)
        stats["id"], stats["length"] = 1, stats.itemsize
        stats["seconds"], stats["nanoseconds"] = self.counts["age"], self.counts["age"] % 1 * 1e9
        stats["bytes"], stats["dropped_bytes"] = self.counts["bytes"], self.counts["dropped_bytes"]
        for name in self.missing:
            for field in ("seconds", "nanoseconds") if name == "age" else (name,):
                stats[field] = np.iinfo(stats[field].dtype).max
        self.counters.read(stats, self.now)


def assert_true_or_unmeasured(switch, truth_kbit):
    """The few milliseconds between a reading and a rewrite are estimated."""
    if (rates := switch.meters.rates("d")) is not None:
        assert [bps / 1000 for bps in rates] == pytest.approx(truth_kbit, rel=0.02, abs=300)
    return rates is not None


@pytest.mark.parametrize("zeroed", SUBSETS, ids=str)
def test_whatever_a_rewrite_zeroes_a_sender_is_measured_and_gets_its_shares(zeroed):
    dice, switch, shares, passed = random.Random(1), Switch(zeroed), [], []
    for _ in range(100):
        shares.append(dice.randrange(1000, 9000) if dice.random() < 0.7 or not shares else shares[-1])
        truth = switch.epoch(shares[-1], 20_000)
        passed.append(truth[0])
        assert assert_true_or_unmeasured(switch, truth)
    assert sum(passed) == pytest.approx(sum(shares), rel=0.03)


@pytest.mark.parametrize("zeroed", SUBSETS, ids=str)
def test_counters_that_go_missing_or_reset_give_no_false_rate(zeroed):
    dice, switch, measured = random.Random(str(zeroed)), Switch(zeroed), 0
    for _ in range(40):
        share, offered = dice.randrange(1000, 9000), dice.choice([0, 500, 5000, 20_000])
        switch.missing = dice.choice(SUBSETS) if dice.random() < 0.3 else ()
        switch.listed = dice.random() > 0.1
        for epoch in range(5):
            if epoch == 3:
                # By now they are past what one more epoch adds. A reset that no counter shows cannot be seen.
                switch.reset(dice.choice(SUBSETS))
            measured += assert_true_or_unmeasured(switch, switch.epoch(share, offered))
            if not switch.listed or {"bytes", "dropped_bytes"} & set(switch.missing):
                assert switch.meters.rates("d") is None
    assert measured > 80


@pytest.mark.parametrize("zeroed", SUBSETS, ids=str)
def test_a_sender_within_its_share_never_gets_into_debt(zeroed):
    dice, switch = random.Random(str(zeroed)), Switch(zeroed)
    for _ in range(100):
        switch.missing = dice.choice(SUBSETS) if dice.random() < 0.2 else ()
        switch.reset(dice.choice(SUBSETS) if dice.random() < 0.2 else ())
        share = dice.randrange(1000, 9000)
        switch.epoch(share, 900)
        assert switch.rate == share


def test_a_drop_counter_that_stands_still_is_not_believed():
    switch = Switch(COUNTERS)
    for _ in range(5):
        switch.send = lambda *args: (Switch.send(switch, *args), switch.reset(["dropped_bytes"]))
        switch.epoch(2000, 20_000)
        assert switch.meters.rates("d") is None
