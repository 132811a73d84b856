"""Which packet-ins reach a node's other apps, at moments too short to hit on a real switch."""

import struct
from collections import deque
from types import SimpleNamespace
from unittest.mock import MagicMock

import pytest
from ryu.lib.packet import lldp

from ryu_mood_app.openflow.switch.channel import FIRST_XID, Channel
from ryu_mood_app.openflow.switch.connection import Connection
from ryu_mood_app.openflow.switch.ownership import NotOwner
from tests.support.relay import ERROR, PACKET_IN, message

GRANTED = message(25, FIRST_XID, struct.pack("!I4xQ", 2, 7))
STALE = message(ERROR, FIRST_XID, struct.pack("!HH", 11, 0))
BARRIER_REPLY = message(21, FIRST_XID + 1)
DEMOTED = message(4, 0, struct.pack("!IIIB3xQ", 0x4F4E4600, 1911, 3, 0, 8))
ECHO = message(2, 0)


def packet_in(frame):
    in_port_1 = struct.pack("!HHII4x", 1, 12, 0x80000004, 1)
    return message(
        PACKET_IN, 0, struct.pack("!IHBBQ", 2**32 - 1, len(frame), 0, 1, 0) + in_port_1 + b"\0\0" + frame
    )


FIRST, SECOND, THIRD = (packet_in(bytes([number]) * 60) for number in (1, 2, 3))


class Switch:
    """A scripted socket. `seen` is what the framework has read, apart from the echo that ends each script."""

    def __init__(self):
        self.seen, self.answer, self._unread = b"", [], deque()
        socket = SimpleNamespace(
            recv=lambda _: self._unread.popleft(), sendall=lambda _: self.send(*self.answer)
        )
        self.channel = Channel(socket, lambda *_: "error")

    def send(self, *messages):
        self._unread.append(b"".join(messages) + ECHO)
        self.seen += self.channel.recv(2**16).removesuffix(ECHO)

    def connect(self, *, clustered=True, generation=7):
        registry = MagicMock()
        registry.store.clustered, registry.store.generation.return_value = clustered, generation
        return Connection(1, self.channel, registry)


def test_the_apps_get_exactly_the_frames_between_the_grant_and_the_demotion():
    switch = Switch()
    switch.answer = [FIRST, GRANTED, SECOND, BARRIER_REPLY]
    switch.connect().ownership.take()
    switch.send(DEMOTED, THIRD)
    assert switch.seen == SECOND


@pytest.mark.parametrize(("clustered", "expected"), [(True, b""), (False, FIRST + SECOND)])
def test_a_frame_from_before_the_app_knows_the_switch_is_judged_like_the_rest(clustered, expected):
    switch = Switch()
    switch.send(FIRST)
    switch.connect(clustered=clustered)
    switch.send(SECOND)
    assert switch.seen == expected


@pytest.mark.parametrize(("generation", "expected"), [(7, SECOND), (None, b"")])
def test_a_switch_that_takes_no_master_is_served_by_its_owner(generation, expected):
    switch = Switch()
    connection = switch.connect(generation=generation)
    switch.answer = [FIRST, STALE, BARRIER_REPLY]
    for _ in range(5):
        with pytest.raises(NotOwner):
            connection.ownership.take()
    switch.send(SECOND)
    assert switch.seen == expected


def test_every_node_gets_the_topology_apps_probes_but_no_other_lldp():
    chassis = lldp.ChassisID(subtype=lldp.ChassisID.SUB_LOCALLY_ASSIGNED, chassis_id=b"dpid:%016x" % 2)
    probe = bytes.fromhex("0180c200000e 020000000001 88cc") + chassis.serialize()
    switch = Switch()
    switch.connect(generation=None)
    switch.send(packet_in(probe), packet_in(probe.replace(b"dpid:", b"host:")))
    assert switch.seen == packet_in(probe)
