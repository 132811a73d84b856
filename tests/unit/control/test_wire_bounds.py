"""When the wire check speaks, for given counters. 1:5 leads to switch 2; every port has 10 Mbit/s."""

import numpy as np
import pytest

from ryu_mood_app.control.switch_report import SwitchReport
from ryu_mood_app.control.usage import Usage
from ryu_mood_app.control.wire_check import WireCheck
from ryu_mood_app.model.values import Port
from tests.support.planning import Planner, switches

TRUNK, EXIT = Port(1, 5), Port(2, 4)
DEMAND = {"id": "a", "rate": "4M", "match": {"ipv4_src": "10.0.0.1"}, "path": ["1:5", "2:4"]}


class Scene:
    def __init__(self, configured=True, speed_bps=10_000_000):
        capacities = dict.fromkeys((TRUNK, EXIT), 10_000_000) if configured else {}
        learned = switches([((1, 5), (2, 5))], [1, 2], speed_bps)
        self.plan = Planner(learned, capacities=capacities).change([DEMAND])
        self.check = WireCheck()

    def run(self, epochs=8, *, passed=4, sent=(4, 4), undeclared=0, flooded=0, **report):
        """Rates are in Mbit/s, and None is a missing counter. Returns the ports that are reported."""

        def by_port(port, mbps):
            return {} if mbps is None else {port.port: int(mbps * 1e6)}

        reports = {
            port.dpid: SwitchReport(
                sent_bps=by_port(port, mbps),
                undeclared_bps=by_port(port, undeclared),
                flooded_bps=int(flooded * 1e6),
                **report,
            )
            for port, mbps in zip((TRUNK, EXIT), sent)
        }
        rates = np.array([np.nan if passed is None else passed * 1e6])
        for _ in range(epochs):
            findings = self.check.observe(
                self.plan, Usage(self.plan.snapshot.columns.serial, rates, rates), reports
            )
        assert list(findings.warnings) == [0] * bool(findings.problems)
        return list(findings.by_port)


@pytest.mark.parametrize(
    ("counters", "reported"),
    [
        ({}, []),
        ({"sent": (4.2, 4.2)}, []),  # the headers of offloaded segments
        ({"sent": (10, 10), "undeclared": 3, "flooded": 3}, []),
        ({"sent": (10, 10), "undeclared": None}, []),  # no port meters, as under `external`
        ({"sent": (10, 1), "undeclared": None}, []),  # there, other traffic may crowd it out of a queue
        ({"sent": (None, 0)}, []),
        ({"passed": None}, []),
        ({"passed": None, "sent": (0, 0)}, []),
        ({"passed": 0.1, "sent": (0, 0)}, []),
        ({"passed": 20, "sent": (10, 10)}, []),
        ({"sent": (1, 1), "congested": [5]}, []),
        ({"sent": (0, 0), "trouble": "has stopped answering"}, []),
        ({"sent": (0, 0)}, [TRUNK]),  # and not the port after it
        ({"sent": (2, 2)}, [TRUNK]),
        ({"sent": (4, 0)}, [EXIT]),
        ({"sent": (4, 0), "undeclared": None}, [EXIT]),
        ({"sent": (4, 8)}, [EXIT]),
        ({"passed": 0, "sent": (3, 3)}, [TRUNK, EXIT]),
        ({"passed": None, "sent": (9, 4)}, [TRUNK]),
    ],
    ids=str,
)
def test_a_gap_is_reported_only_where_nothing_explains_it(counters, reported):
    assert Scene().run(**counters) == reported


def test_a_port_of_unknown_shaping_only_has_to_send_something():
    assert Scene(configured=False).run(sent=(0.1, 0.1)) == []
    assert Scene(configured=False).run(sent=(0.002, 0)) == [TRUNK]


def test_a_tunnel_may_count_more_than_the_meters_passed_but_not_less():
    assert Scene(speed_bps=0).run(sent=(18, 4), without_drop_counter=[5]) == []
    assert Scene(speed_bps=0).run(sent=(18, 18), without_drop_counter=[5]) == [EXIT]
    assert Scene(speed_bps=0).run(sent=(0, 0), without_drop_counter=[5]) == [TRUNK]


def test_a_port_with_a_speed_or_a_count_of_drops_is_no_tunnel():
    assert Scene().run(sent=(18, 4), without_drop_counter=[5]) == [TRUNK]
    assert Scene(speed_bps=0).run(sent=(18, 4)) == [TRUNK]


def test_only_a_lasting_gap_counts_and_one_good_epoch_does_not_end_it():
    scene = Scene()
    for _ in range(3):
        assert scene.run(4, sent=(4, 0)) == scene.run(1) == []
        assert scene.run(4, sent=(4, 0)) == scene.run(4, sent=(4, 9)) == []
    assert scene.run(5, sent=(4, 0)) == scene.run(1) == [EXIT]
    assert scene.run(1) == []


def test_a_queue_that_drains_is_no_bypass():
    scene = Scene()
    assert scene.run(12, passed=0, sent=(1, 1)) == []
    assert scene.run(1, passed=0, sent=(1, 1)) == [TRUNK, EXIT]


def test_a_watched_demand_may_use_any_of_its_ports_but_not_none():
    for sent, reported in (((0, 4), []), ((1, 0), []), ((0, 0), [TRUNK]), ((9, 4), [TRUNK])):
        scene = Scene()
        scene.plan.snapshot.columns.watched[0] = True
        assert scene.run(sent=sent) == reported
