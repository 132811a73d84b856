"""The real epoch loop with no switch. A test runs its epochs one by one, and sets its wall clock."""

import time
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np

from ryu_mood_app.control.usage import Measurement
from ryu_mood_app.model.parse import parse_demand
from ryu_mood_app.model.values import Port
from ryu_mood_app.openflow.registry import SwitchRegistry
from ryu_mood_app.runtime import loop as looping
from ryu_mood_app.runtime.quoter import Quoter
from ryu_mood_app.runtime.readings import LiveReadings
from tests.support.etcd import write
from tests.support.planning import switches
from tests.support.scenes import pinned


class SteppedLoop:
    def __init__(self, settings, store, now):
        self.store, self.now = store, now
        with self._own_clock():
            self.loop = looping.EpochLoop(
                settings, store, SwitchRegistry(store, settings), lambda work: work()
            )

    def epoch(self, at=None):
        """Returns the ids of the demands that then hold."""
        self.now = self.now if at is None else at
        with self._own_clock():
            self.loop._run_epoch()
        return self.holding()

    def wake(self):
        """What the loop does when a write finds it at rest between two epochs."""
        self.loop._written_at = self.loop._rest_until = -float("inf")

        def woken(_timeout):
            self.loop.stop()
            return True

        with self._own_clock(), patch.object(self.loop._changed, "wait", woken):
            self.loop.run()
        return self.holding()

    def readings(self):
        """What the API reads of this loop."""
        loop = self.loop
        return LiveReadings(
            loop.settings,
            self.store,
            loop.outcomes,
            peers=loop.peers,
            switches=loop.switches,
            log=loop.log,
            quote=Quoter(loop).quote,
            sharing_fragments=loop.tracker.table.sharing_fragments,
        )

    def holding(self):
        return {demand.id for demand in self.loop.plan.snapshot.columns.demands if demand}

    def _own_clock(self):
        clock = SimpleNamespace(time=lambda: self.now, monotonic=time.monotonic, sleep=time.sleep)
        return patch.object(looping, "time", clock)


def plans_while_lending(node):
    """For four epochs in which a write lands, d2's kbit/s in each plan that is sent out.

    d1 sends nothing in the last two. Between two epochs the loop plans again if it finds a need.
    """
    loop, sent = node.loop, []
    write(node.store, put=[parse_demand(pinned(n, "10M"), 0) for n in (1, 2)], learned=switches([], [1]))
    node.epoch()
    slots = np.array([loop.tracker.table.slots[id_] for id_ in ("d1", "d2")])
    rates = np.array([1e7, 1e7])
    loop.switches.measurements = lambda: [
        Measurement(slots, loop.plan.snapshot.columns.serial[slots], rates, rates, 1)
    ]
    push = loop.switches.push

    def record(plan, **how):
        sent[-1].append(plan.kbit[slots[1]])
        return push(plan, **how)

    loop.switches.push = record
    for epoch in range(4):
        sent.append([])
        rates[0] = 1e7 if epoch < 2 else 0
        write(node.store, capacities={Port(1, 1): 10**6 + epoch})
        node.epoch()
        time.sleep(0.1 * node.store.clustered)  # for a value that is still on its way through etcd
        if loop._cannot_wait():
            loop._replan_between_epochs()
    return sent
