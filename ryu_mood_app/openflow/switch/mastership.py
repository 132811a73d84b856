"""One connection's OpenFlow role, and with it whether this node's other apps handle the switch's frames.

A switch sends each packet-in to every connection that is not a slave, so in a cluster every node's
forwarding app would send the frame on. Only the master's apps are therefore shown it. The switch has one
master at most and tells of a change in line with its packet-ins, so no frame is handled twice.

The other nodes stay in the equal role. As slaves, their apps could not write to the switch.
"""

from __future__ import annotations

import struct

from ryu_mood_app.model.values import ETH_LLDP
from ryu_mood_app.openflow.codec import messages
from ryu_mood_app.openflow.switch.channel import FIRST_XID, Channel

_EQUAL, _MASTER, _SLAVE = 1, 2, 3
_PATIENT_CLAIMS = 5  # a few are refused while another node takes the switch over
_EQUAL_REQUEST = struct.pack("!I12x", _EQUAL)  # a switch ignores the generation id of this role
_ETH_TYPE = slice(12, 14)
_START_OF_CHASSIS_ID = slice(17, 22)  # in LLDP, after the first field's type, length and subtype


def is_for_every_node(frame: bytes) -> bool:
    """Whether it is a probe of the framework's topology app, which must see every link on each node.

    Such a probe is LLDP with a chassis id that starts with "dpid:". Forwarding apps leave it alone.
    """
    is_lldp = int.from_bytes(frame[_ETH_TYPE], "big") == ETH_LLDP
    return is_lldp and frame[_START_OF_CHASSIS_ID] == b"dpid:"


class Mastership:
    """The role that the switch has given this connection. ownership.py decides which to ask for."""

    def __init__(self, channel: Channel) -> None:
        self._channel = channel
        self._role = _EQUAL
        self._refused_claims = 0
        self._has_stood_in = False
        channel.on_role = self._note_role

    @property
    def held(self) -> bool:
        return self._role == _MASTER

    @property
    def lost(self) -> bool:
        """Whether the switch has said that it has another master, and has made this connection a slave."""
        return self._role == _SLAVE

    @property
    def denied(self) -> bool:
        """Whether the switch keeps refusing this node's claims."""
        return self._refused_claims >= _PATIENT_CLAIMS

    def claim(self, generation: int) -> bool:
        """Once it has a master, the switch itself refuses the writes of every earlier owner."""
        granted = self._request(messages.master_request(FIRST_XID, generation))
        if granted:
            self._refused_claims = 0
        else:
            self._refused_claims += 1
        return granted

    def stand_in(self, last_generation: int) -> None:
        """Let the switch choose whose apps forward, while etcd cannot name an owner.

        It refuses a generation older than one that it has seen, so this never unseats a later owner. Of
        equal claims the last wins, so each connection makes only one.
        """
        if self.held or self._has_stood_in:
            return
        self._has_stood_in = True
        self._request(messages.master_request(FIRST_XID, last_generation))

    def note_loss(self) -> None:
        self._role = _SLAVE

    def become_equal(self) -> None:
        """Call only once this node has stopped writing. The switch still refuses what was sent before."""
        self._request(messages.message(messages.ROLE_REQUEST, FIRST_XID, _EQUAL_REQUEST))

    def _request(self, request: bytes) -> bool:
        """Returns whether the switch granted it."""
        return not self._channel.exchange(request, 1).errors

    def _note_role(self, role: int) -> None:
        self._role = role
