"""Two nodes that hear each other's reports at once."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from ryu_mood_app.control.switch_report import SwitchReport
from ryu_mood_app.control.usage import Usage
from ryu_mood_app.model.settings import Forwarding, Settings
from ryu_mood_app.runtime.peers import Peers
from tests.support.planning import Planner
from tests.support.scenes import PAPER


def cluster(**options_of_other):
    """The owner of switch 1, another node, and what the first has shared."""
    nodes = [SimpleNamespace(name=name, report=b"", owns=owns) for name, owns in (("a", [1]), ("b", []))]

    def peers(node, **options):
        store = SimpleNamespace(
            clustered=True, node_name=node.name, trouble=lambda: None, nodes=lambda: nodes
        )
        store.share_report = lambda report: setattr(node, "report", report)
        return Peers(store, Settings(Path(), **options))

    return peers(nodes[0]), peers(nodes[1], **options_of_other), nodes[0]


@pytest.mark.parametrize(("options", "problems"), [({}, 0), ({"each_max_hosts": 5}, 1), ({"epoch": 2}, 1)])
def test_a_node_whose_options_give_other_shares_is_a_problem(options, problems):
    owner, other, _ = cluster(**options)
    owner.tell({})
    other.listen()
    assert len(other.problems()) == problems


@pytest.mark.parametrize(
    ("options", "checksum"),
    [
        ({}, 3781085736),
        (
            {"forwarding": Forwarding.EXTERNAL, "named_capacities": {"s1-eth4": 10**7}, "each_max_hosts": 5},
            2960629392,
        ),
    ],
)
def test_a_node_of_release_1_1_with_the_same_options_is_no_problem(options, checksum):
    _, other, shared = cluster(**options)
    shared.report = b'{"settings": %d}' % checksum
    other.listen()
    assert other.problems() == []


def test_a_node_of_release_1_1_is_known_not_to_lend():
    owner, other, shared = cluster()
    owner.tell({})
    other.listen()
    assert other.not_lending() == []
    shared.report = b'{"settings": 3781085736}'
    other.listen()
    assert other.not_lending() == ["a"]


def test_the_meters_rates_are_heard_from_a_node_of_release_1_1():
    _, other, shared = cluster()
    shared.report = b'{"switches": {"1": {"revision": 4, "paced_kbit": {"a": 900}}}}'
    other.listen()
    assert other.reports({}) == {1: SwitchReport(4, meter_kbit={"a": 900})}


def test_a_node_that_joins_late_gets_every_rate_and_then_only_changes():
    owner, other, shared = cluster()
    rates = {f"d{number}": 1000 + number for number in range(5000)}
    for revision in range(5):
        rates = {**rates, f"d{revision}": 7}
        reports = {1: SwitchReport(revision, meter_kbit=rates)}
        owner.tell(reports)
        for node, own in [(other, {}), (owner, reports)] * 3 if revision > 1 else ():
            node.listen()
            node.tell(own)
    assert other.reports({}) == reports
    assert len(shared.report) < 500


def test_a_meter_with_no_counters_is_not_taken_for_idle_by_another_node():
    owner, other, _ = cluster()
    planner = Planner()
    plan, slots = planner.change(PAPER), planner.tracker.table.slots
    serial = plan.snapshot.columns.serial
    rates = np.full(len(serial), np.nan)
    rates[[slots["d1"], slots["d2"]]] = 5, 0
    owner.tell_usage(plan, Usage(serial, rates, rates))
    other.listen()
    np.testing.assert_array_equal(Usage.gather(serial, other.measurements(plan, slots)).offered_bps, rates)
