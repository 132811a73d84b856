"""What a switch says unasked: packet-ins, news of its ports, a change of master, and refusals of probes.

All of this runs on the framework's thread, which reads the socket. So it must not wait for a reply.
"""

from __future__ import annotations

import logging
import struct

from ryu_mood_app.model.values import Port, short_dpid
from ryu_mood_app.openflow.codec import frames, messages, statistics
from ryu_mood_app.openflow.codec.headers import as_switches_read
from ryu_mood_app.openflow.switch.connection_state import ConnectionState
from ryu_mood_app.openflow.switch.switch_errors import IS_SLAVE, SwitchError

LOG = logging.getLogger(__name__)

MALFORMED = (ValueError, struct.error, IndexError)  # what the codec raises for bytes that make no sense


class AsyncMessages:
    """Each handler of a message returns whether to keep it from the framework and its other apps.

    A malformed message is always kept, since the framework would only log a traceback.
    """

    def __init__(self, state: ConnectionState) -> None:
        self._state = state
        self._has_failed_on_a_frame = False

    def on_message(self, kind: int, body: bytes) -> bool:
        if kind == messages.PACKET_IN:
            return self._on_packet_in(body)
        if kind == messages.PORT_STATUS:
            return self._on_port_status(body)
        if kind == messages.EXPERIMENTER and messages.is_role_status(body):
            self._state.ownership.mastership.note_loss()
            self._state.wake.set()
            return True
        return False

    def on_refusal(self, error: SwitchError) -> None:
        """The switch would not send a probe, or a search for a host."""
        if error.kind == IS_SLAVE:  # this only means that another node has taken over
            return
        if self._state.discovery is not None:
            self._state.discovery.refused(error.name)

    def _on_port_status(self, body: bytes) -> bool:
        state = self._state
        try:
            news = statistics.port_news(body)
        except MALFORMED:
            # Its ports are read afresh when it connects again.
            state.channel.hang_up("its news of a port made no sense")
            return True
        if state.discovery is not None:
            state.port_news.update(news)
            for number, port_state in news.items():
                state.discovery.prober.set_port(number, port_state)
        return False

    def _on_packet_in(self, body: bytes) -> bool:
        try:
            packet = messages.packet_in(body)
        except MALFORMED:
            return True
        try:
            self._learn_from(packet)
            return self._is_kept_from_other_apps(packet)
        except Exception:
            # Any host can send the frame, so it must not end the connection or fill the log.
            if not self._has_failed_on_a_frame:
                dpid = short_dpid(self._state.dpid)
                LOG.exception("switch %s: a frame from port %d was ignored", dpid, packet.port)
            self._has_failed_on_a_frame = True
            return True

    def _learn_from(self, packet: messages.PacketIn) -> None:
        state = self._state
        if state.discovery is None or not state.ownership.may_write():
            return
        state.discovery.packet_in(packet.port, packet.frame)
        state.learn_hosts()
        if packet.cookie == messages.COOKIE and not frames.is_own(packet.frame):
            self._take_sample(packet, from_edge=state.discovery.prober.is_edge(packet.port))

    def _take_sample(self, packet: messages.PacketIn, *, from_edge: bool) -> None:
        state = self._state
        if state.reconciler is None or state.blind_spots is None:
            return
        at = Port(state.dpid, packet.port)
        readings = as_switches_read(packet.frame)
        taps = [state.node.on_sample(at, headers) for headers in readings]
        if from_edge:
            outer = readings[0] if readings else None
            taps.append(state.blind_spots.see(at, packet.frame, outer))
        desired = state.reconciler.desired
        desired.copied(filter(None, taps))
        if desired.taps.changed:
            state.wake.set()

    def _is_kept_from_other_apps(self, packet: messages.PacketIn) -> bool:
        if packet.cookie == messages.COOKIE or frames.is_own(packet.frame):
            return True
        return not self._state.ownership.is_for_other_apps(packet.frame)
