"""The rates of many meters on their way from one node to another."""

import random

import msgspec

from ryu_mood_app.control.rate_changes import RateReceiver, RateSender
from ryu_mood_app.control.switch_report import NOTHING, SwitchReport


def churned(rates, dice):
    rates = {**rates, **{name: dice.randrange(9999) for name in dice.sample(sorted(rates), 50)}}
    del rates[dice.choice(sorted(rates))]
    return {**rates, f"new-{dice.random()}": 1}


def test_only_changes_are_sent_and_the_other_node_has_every_rate():
    dice = random.Random(1)
    sender = RateSender()
    receiver = RateReceiver()
    rates = {f"d{n}": n for n in range(5000)}
    sizes = []
    for revision in range(20):
        rates = churned(rates, dice)
        reports = {1: SwitchReport(revision, meter_kbit=rates), 2: SwitchReport(7, meter_kbit={"few": 1})}
        for _ in range(2):  # a node's report is sent again whenever any part of it changes
            sent = sender.abridge(reports, receiver.wanted_whole)
            assert receiver.restore(*sent) == reports
        sizes.append(len(msgspec.json.encode(sent)))
    assert max(sizes[1:]) < sizes[0] / 40


def test_a_node_that_misses_a_report_confirms_nothing_until_it_has_caught_up():
    dice = random.Random(2)
    sender = RateSender()
    receiver = RateReceiver()
    rates = {f"d{n}": n for n in range(500)}
    behind = 0
    for revision in range(100):
        rates = churned(rates, dice)
        reports = {1: SwitchReport(revision, meter_kbit=rates)}
        if dice.random() < 0.1:
            sender = RateSender()  # another node has taken the switch over
        sent = sender.abridge(reports, receiver.wanted_whole)
        if dice.random() < 0.3:
            continue
        restored = receiver.restore(*sent)
        if restored != reports:
            behind += 1
            assert restored[1].revision == NOTHING
            assert receiver.restore(*sender.abridge(reports, receiver.wanted_whole)) == reports
        assert not receiver.wanted_whole
    assert behind > 5
