"""What the parts of one connection share with each other, and with the node's other connections."""

from __future__ import annotations

import threading
from typing import Callable, Protocol

from ryu_mood_app.control.switch_report import ONLY_JUST_CONNECTED, SwitchReport
from ryu_mood_app.model.settings import Settings
from ryu_mood_app.model.values import Port
from ryu_mood_app.network.classifier import Packet
from ryu_mood_app.network.discovery import PortState
from ryu_mood_app.openflow.entries.taps import Sampled
from ryu_mood_app.openflow.switch.blind_spots import BlindSpots
from ryu_mood_app.openflow.switch.channel import Channel
from ryu_mood_app.openflow.switch.discovery_agent import DiscoveryAgent
from ryu_mood_app.openflow.switch.inspector import Inspector
from ryu_mood_app.openflow.switch.ownership import Ownership
from ryu_mood_app.openflow.switch.reconciler import Reconciler
from ryu_mood_app.openflow.switch.rollout import Countdown, Rollout
from ryu_mood_app.openflow.switch.timekeeping import Clock
from ryu_mood_app.openflow.switch.topology_cache import TopologyCache
from ryu_mood_app.store.base import Store

JUST_CONNECTED = SwitchReport(trouble=ONLY_JUST_CONNECTED, settling=True)
_PING_S = 1.0


class NodeState(Protocol):
    """What all the connections of a node share. `SwitchRegistry` provides it."""

    store: Store
    settings: Settings
    clock: Clock
    topology_cache: TopologyCache
    rollout: Rollout | None
    on_sample: Callable[[Port, Packet], Sampled | None]
    demand_of: Callable[[Port, Packet], str | None]
    on_empty_switch: Callable[[int], None]

    def schedule_audit(self, entries: int) -> float: ...

    def reports_changed(self) -> None: ...


class ConnectionState:
    """Green threads share it with no lock, so any value may have changed after a call that waits."""

    def __init__(self, dpid: int, channel: Channel, node: NodeState, ownership: Ownership) -> None:
        self.dpid = dpid
        self.channel = channel
        self.node = node
        self.ownership = ownership
        self.wake = threading.Event()  # set whenever the connection's own thread may have work
        self.measurement_due: Countdown | None = None  # an epoch has ended, and waits for the counters
        self.reading_due = False  # meters are about to be rewritten
        self.port_news: dict[int, PortState | None] = {}  # since the ports were last asked for

        # These are None while the connection stands by.
        self.report: SwitchReport | None = None
        self.discovery: DiscoveryAgent | None = None
        self.inspector: Inspector | None = None
        self.blind_spots: BlindSpots | None = None
        self.reconciler: Reconciler | None = None  # and until its first push has ended

    def set_report(self, report: SwitchReport | None) -> None:
        if report != self.report:
            self.report = report
            self.node.reports_changed()

    def forget_switch(self) -> None:
        """Call on losing the switch, which another owner may now change."""
        self.ownership.give_up()
        self.discovery = None
        self.inspector = None
        self.blind_spots = None
        self.reconciler = None
        self.set_report(None)
        if self.measurement_due is not None:
            self.measurement_due.arrive(self.dpid)  # no counters will come, so the epoch need not wait

    def wait_for_work(self, seconds: float = _PING_S) -> None:
        """Wait to be woken, for a second at most. Raises `Disconnected` if the switch has gone."""
        clock = self.node.clock
        if not self.channel.closed:
            clock.wait(self.wake, min(seconds, _PING_S))
        is_ping_due = clock.monotonic() - self.channel.heard_at >= _PING_S
        if self.channel.closed or is_ping_due:
            self.channel.exchange(b"", 0)  # a barrier alone

    def learn_hosts(self) -> None:
        """Hosts that demands name are the last to be forgotten, so learning needs the plan."""
        rollout = self.node.rollout
        named = () if rollout is None else rollout.plan.snapshot.named
        self.node.topology_cache.learn_hosts(named)
