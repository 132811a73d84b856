import pytest

from ryu_mood_app.control.switch_report import SwitchReport
from ryu_mood_app.control.verdict import Verdicts
from tests.support.planning import Planner


@pytest.mark.parametrize(
    ("change", "meter_kbit", "state"),
    [
        ({"rate": "2009k"}, {"a": 2000}, "enforced"),
        ({"rate": "2020k"}, {"a": 2000}, "pending"),
        ({"rate": "2009k"}, {}, "pending"),
        ({"rate": "2009k", "path": ["1:3"]}, {"a": 2000}, "pending"),
    ],
)
def test_a_share_that_moves_by_a_hair_stays_enforced_while_its_plan_is_on_the_way(change, meter_kbit, state):
    demand, planner = {"id": "a", "rate": "2M", "match": {"ipv4_src": "10.0.0.1"}, "path": ["1:4"]}, Planner()
    report = SwitchReport(revision=planner.change([demand]).revision, meter_kbit=meter_kbit)
    verdicts = Verdicts(planner.change([{**demand, **change}]), {1: report})
    assert next(verdicts.of([0])).state == state
    assert verdicts.count()[state] == 1
