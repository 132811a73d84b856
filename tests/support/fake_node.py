"""The real `SwitchRegistry` on a fake clock, with fake switches. The test stands in for the epoch loop."""

from functools import partial
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import patch

from ryu_mood_app.control.verdict import Verdicts
from ryu_mood_app.model.settings import Settings
from ryu_mood_app.openflow.registry import SwitchRegistry
from ryu_mood_app.store.base import Store
from tests.support.fake_channel import FakeWire
from tests.support.planning import Planner, switches

_TICK_S = 0.1


class FakeStore:
    """A planner's state. Set `owned_under` to the generation id, or to None where another node is owner."""

    secret = b"secret"

    def __init__(self, planner, on_change):
        self.state = planner.state
        self.clustered = False
        self.owned_under = 0
        self.unsure_of_lease = False
        self._planner = planner
        self._on_change = on_change
        self._connected = []

    def publish(self, learned):
        news = {key: value for key, value in learned.items() if self.state.learned.get(key) != value}
        if news:
            self._planner.change(learned=news)
            self._on_change()

    def generation(self, _dpid):
        return self.owned_under

    def in_doubt(self):
        return self.unsure_of_lease

    def trouble(self):
        return None

    def is_leader(self):
        return True

    def set_connected(self, dpids):
        self._connected = list(dpids)

    connected_switches = Store.connected_switches

    def nodes(self):
        return [SimpleNamespace(connected=self._connected)]


class FakeNode:
    """Every port has 10 Mbit/s. A method returns once the app has done all that it can without waiting."""

    def __init__(self, clock, dpids=(1,), **options):
        self.clock = clock
        self.settings = Settings(Path(), **options)
        self.planner = Planner(switches([], dpids), **options)
        self.store = FakeStore(self.planner, self._push)
        self._start()

    def restart(self):
        """The store is kept. The switches have to connect again."""
        self.clock.end_threads()
        self._start()

    def add_switch(self, dpid=1, **switch_options):
        """Returns the wire to a new switch, whose ports have had time to prove themselves edges."""
        wire = FakeWire(self.clock, **switch_options)
        self.connect(wire, dpid)
        self.run(1)
        return wire

    def connect(self, wire, dpid=1):
        def fake_thread(target, daemon):
            return SimpleNamespace(start=partial(self.clock.start, target))

        self.clock.start(partial(self.registry.serve, dpid, wire.connect()))
        with patch("threading.Thread", fake_thread):
            self.clock.settle()

    def post(self, *demands, delete=()):
        self.planner.change(demands, delete=list(delete))
        self._push()
        self.clock.settle()

    def epoch(self):
        """Let an epoch's time pass, and end it."""
        self.run(self.settings.epoch)
        self.registry.measure()
        self.clock.settle()
        self.registry.push(self.planner.plan, epoch_began=True)
        self.clock.settle()

    def run(self, seconds):
        """Let time pass, with no epoch."""
        for _ in range(round(seconds / _TICK_S)):
            self.clock.sleep(_TICK_S)
            self.registry.tick()
        self.clock.settle()

    def report(self, dpid=1):
        return self.registry.reports().get(dpid)

    def states(self):
        """By demand, as the API would show them."""
        return {demand_id: verdict.state for demand_id, verdict in self._verdicts().items()}

    def reason(self, demand_id):
        return self._verdicts()[demand_id].reason

    def _verdicts(self):
        slots = self.planner.tracker.table.slots
        verdicts = Verdicts(self.planner.plan, self.registry.reports())
        return dict(zip(slots, verdicts.of(list(slots.values()))))

    def _start(self):
        self.registry = SwitchRegistry(self.store, self.settings, self.clock)
        self._push()

    def _push(self):
        self.registry.push(self.planner.plan, epoch_began=False)
