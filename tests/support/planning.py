"""The controller's plain logic, driven with no switch, store or clock."""

from pathlib import Path
from types import SimpleNamespace

import msgspec
import numpy as np

from ryu_mood_app.control.learn import Duties
from ryu_mood_app.control.planner import OfflinePlanner
from ryu_mood_app.control.usage import Usage
from ryu_mood_app.model.parse import parse_demand
from ryu_mood_app.model.settings import Settings
from ryu_mood_app.model.state import Change
from ryu_mood_app.model.values import Port
from ryu_mood_app.network.records import PortRecord, SwitchRecord, switch_key


def switches(links, dpids, speed_bps=10_000_000):
    """Facts for switches with edge ports 1 to 4, and `links` as pairs of (dpid, port)."""
    ports = {dpid: {n: PortRecord(speed_bps, "edge") for n in range(1, 5)} for dpid in dpids}
    for a, b in links:
        ports[a[0]][a[1]] = PortRecord(speed_bps, "link", Port(*b))
        ports[b[0]][b[1]] = PortRecord(speed_bps, "link", Port(*a))
    return {switch_key(dpid): msgspec.json.encode(SwitchRecord(dpid, True, ports[dpid])) for dpid in dpids}


def plan_of_one_share(kbit):
    """All that the meters read of a plan, for one plain demand on switch 1."""
    return SimpleNamespace(
        kbit_at={1: np.array([kbit])}.get,
        snapshot=SimpleNamespace(columns=SimpleNamespace(serial=np.array([1]))),
        division=SimpleNamespace(lenders=np.array([False])),
        quiet=np.array([False]),
        is_parting=False,
    )


class Planner(OfflinePlanner):
    def __init__(self, learned=None, **options):
        super().__init__(Settings(Path(), **options))
        self.now = 0.0
        self.change(learned=learned or switches([], [1]))

    def change(self, put=(), **more):
        self.apply(Change(put=[parse_demand(d, 0) for d in put], **more))
        return self.replan()

    def epoch(self, offered_bps):
        """Ends an epoch in which the meters were offered and passed this much, by id. The rest are unread."""
        serial = self.plan.snapshot.columns.serial
        rates = np.full(len(serial), np.nan)
        for demand_id, bps in offered_bps.items():
            rates[self.tracker.table.slots[demand_id]] = bps
        self.now += self.plan.snapshot.settings.epoch
        everything = Duties(leads=True, switches=self.tracker.topology.fabric.switches.keys())
        self.learn(Usage(serial, rates, rates), self.now, everything)
        return self.replan()

    def by_id(self, values):
        return {demand_id: values[slot] for demand_id, slot in self.tracker.table.slots.items()}
