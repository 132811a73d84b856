"""Sends one switch's probes and searches, on a green thread of its own so that a long push stops neither."""

from __future__ import annotations

import logging
from collections import deque

from ryu_mood_app.model.values import short_dpid
from ryu_mood_app.openflow.switch.channel import UNANSWERED_XID
from ryu_mood_app.openflow.switch.connection_state import ConnectionState
from ryu_mood_app.openflow.switch.discovery_agent import DiscoveryAgent

LOG = logging.getLogger(__name__)

_ROUND_S = 0.05
_BUSY_S = 0.1  # a switch that has left a request unanswered for this long is busy
_WAITING_SEARCHES = 32


class ProbeLoop:
    """Runs for as long as the connection, and is idle while the connection stands by."""

    def __init__(self, state: ConnectionState) -> None:
        self._state = state
        self._search_frames: deque[bytes] = deque(maxlen=_WAITING_SEARCHES)

    def search(self, search_frames: list[bytes]) -> None:
        self._search_frames.extend(search_frames)

    def run(self) -> None:
        state = self._state
        try:
            while not state.channel.closed:
                state.node.clock.sleep(_ROUND_S)
                self._make_round()
        except Exception:
            # A switch whose links are no longer probed must not stay `enforced`. It will connect again.
            LOG.exception("switch %s dropped, since its discovery failed", short_dpid(state.dpid))
            state.channel.hang_up()

    def _make_round(self) -> None:
        state = self._state
        discovery = state.discovery
        if discovery is None or not state.ownership.may_write():
            return
        # Until the entries are in, nothing would turn a probe round, and a link would pass for an edge.
        if state.reconciler is None:
            return
        # A probe's loss would mean nothing while it queues behind other work.
        if state.channel.silence_s() < _BUSY_S:
            self._send_frames(discovery)
        discovery.publish_news()
        state.learn_hosts()
        # Only the connection's own thread may wait for a reply, so it reads the ports' counters.
        if state.inspector is not None and state.inspector.link_check_due(discovery.prober):
            state.wake.set()

    def _send_frames(self, discovery: DiscoveryAgent) -> None:
        search_frames = list(self._search_frames)
        self._search_frames.clear()
        batch = discovery.probes(UNANSWERED_XID) + discovery.searches(UNANSWERED_XID, search_frames)
        if batch:
            self._state.channel.send_if_free(batch)
