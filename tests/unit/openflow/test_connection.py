"""The order of a connection's steps, at moments too short to hit on a real switch."""

from unittest.mock import MagicMock

import pytest

from ryu_mood_app.control.verdict import SwitchReport
from ryu_mood_app.openflow.switch.channel import Disconnected
from ryu_mood_app.openflow.switch.connection import Connection
from ryu_mood_app.openflow.switch.rollout import Rollout
from ryu_mood_app.openflow.switch.timekeeping import SYSTEM_CLOCK


def test_an_epoch_that_begins_during_a_reading_waits_for_a_measurement_of_its_own():
    """Or it would log the last epoch's rates again, and its own never."""
    plan, registry, reconciler, inspector = MagicMock(), MagicMock(), MagicMock(), MagicMock()
    plan.snapshot.topology.fabric.switches = {1}
    registry.rollout, epoch = Rollout(plan, [1], epoch_began=False), Rollout(plan, [1], epoch_began=True)
    registry.clock, registry.store.generation.return_value = SYSTEM_CLOCK, 7
    registry.schedule_audit.return_value = reconciler.retry_at = inspector.due_at = float("inf")
    reconciler.suspicious = False
    inspector.qualify.side_effect = lambda report, plan: SwitchReport()
    switch = Connection(1, MagicMock(closed=False, heard_at=float("inf")), registry)
    switch.generation, awaited = 7, []

    def a_demand_is_written(*_, **__):
        switch.reading_due = True
        switch.wake.set()

    def the_epoch_begins():
        switch.measure_due, registry.rollout = True, epoch

    def measure():
        awaited.append(epoch.measured.ended_at is None)
        raise Disconnected

    reconciler.push.side_effect = a_demand_is_written
    reconciler.read_counters.side_effect, reconciler.measure.side_effect = the_epoch_begins, measure
    with pytest.raises(Disconnected):
        switch._reconcile(reconciler, inspector, MagicMock())
    assert awaited == [True]
