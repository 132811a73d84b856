"""The controller's plain logic, driven with no switch, store or clock."""

from pathlib import Path

import msgspec

from ryu_mood_app.control.plan import make_plan
from ryu_mood_app.control.tracker import Tracker
from ryu_mood_app.model.parse import parse_demand
from ryu_mood_app.model.settings import Settings
from ryu_mood_app.model.state import Change, State
from ryu_mood_app.model.values import Port
from ryu_mood_app.network.records import PortRecord, SwitchRecord, switch_key


def switches(links, dpids, speed_bps=10_000_000):
    """Facts for switches with edge ports 1 to 4, and `links` as pairs of (dpid, port)."""
    ports = {dpid: {n: PortRecord(speed_bps, "edge") for n in range(1, 5)} for dpid in dpids}
    for a, b in links:
        ports[a[0]][a[1]] = PortRecord(speed_bps, "link", Port(*b))
        ports[b[0]][b[1]] = PortRecord(speed_bps, "link", Port(*a))
    return {switch_key(dpid): msgspec.json.encode(SwitchRecord(dpid, True, ports[dpid])) for dpid in dpids}


class Planner:
    def __init__(self, learned=None, **options):
        self.state, self.tracker, self.plan = State(), Tracker(Settings(Path(), **options)), None
        self.change(learned=learned or switches([], [1]))

    def change(self, put=(), **more):
        self.state.apply(Change(put=[parse_demand(d, 0) for d in put], **more), self.state.revision + 1)
        self.tracker.follow(self.state, self.state.take_touched())
        self.plan = make_plan(self.tracker.snapshot(), self.plan)
        return self.plan

    def by_id(self, values):
        return {demand_id: values[slot] for demand_id, slot in self.tracker.table.slots.items()}
