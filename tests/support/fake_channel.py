"""A `Channel` with no socket behind it, only a `FakeSwitch` and a `FakeClock`.

The wire to the switch has the hooks of `Relay`, so `imitations` works on it as it does on Open vSwitch.
"""

import threading
from collections import deque
from functools import partial

from os_ken.ofproto import ofproto_v1_3 as ofp

from ryu_mood_app.openflow.switch.channel import Channel
from tests.support.fake_switch import FakeSwitch, error_message, parse
from tests.support.imitations import items


def error_name(error_type, code):
    return ofp.ofp_error_code_to_str(error_type, code).partition("(")[0]


def is_request(raw, kind):
    """Whether the message is a multipart request of this kind."""
    return raw[1] == ofp.OFPT_MULTIPART_REQUEST and int.from_bytes(raw[8:10], "big") == kind


class FakeWire:
    """Set `to_switch` or `to_controller` to a function that returns what to pass on in a message's place."""

    def __init__(self, clock, **switch_options):
        self.switch = FakeSwitch(clock, **switch_options)
        self.sent = []  # by the controller
        self.to_switch = self.to_controller = lambda raw: raw
        self._clock = clock
        self._socket = None
        self._held_back = None  # while the switch is stalled, the messages that it has yet to read

    def connect(self):
        """Returns the channel of a new connection."""
        self.switch.role = ofp.OFPCR_ROLE_EQUAL
        self._held_back = None
        self._socket = _Socket(self._clock, self._carry)
        channel = Channel(self._socket, error_name, self._clock)
        self._clock.start(partial(_read_as_the_framework_does, channel))
        return channel

    def mods(self, since=0):
        """The flow mods and meter mods among `sent`, parsed."""
        return [parse(raw) for raw in self.sent[since:] if raw[1] in (ofp.OFPT_FLOW_MOD, ofp.OFPT_METER_MOD)]

    def tell_controller(self, raw):
        self._socket.arrive(raw)

    def refuse(self, raw, error_type, code):
        self.tell_controller(error_message(raw, error_type, code))
        return b""

    def refuse_all(self, is_refused, error_type, code):
        self.to_switch = lambda raw: self.refuse(raw, error_type, code) if is_refused(raw) else raw

    def mend(self):
        self.to_switch = self.to_controller = lambda raw: raw

    def stall(self):
        """The switch reads no further message until `resume`."""
        self._held_back = []

    def resume(self):
        held_back, self._held_back = self._held_back, None
        self._carry(b"".join(held_back))

    def cut(self):
        """The rest of a batch that is under way is lost."""
        self._socket.shutdown()

    def _carry(self, data):
        for raw in items(data, length_at=2):
            if self._socket.is_shut:
                return
            if self._held_back is None:
                self._deliver(raw)
            else:
                self._held_back.append(raw)

    def _deliver(self, raw):
        self.sent.append(raw)
        passed = self.to_switch(raw)
        if passed:
            for reply in self.switch.answer(passed):
                self.tell_controller(self.to_controller(reply))


class _Socket:
    def __init__(self, clock, carry):
        self.is_shut = False
        self._clock = clock
        self._carry = carry
        self._unread = deque()
        self._readable = threading.Event()

    def sendall(self, data):
        if self.is_shut:
            raise BrokenPipeError(32, "Broken pipe")
        self._carry(bytes(data))

    def arrive(self, data):
        if data and not self.is_shut:
            self._unread.append(data)
            self._readable.set()

    def recv(self, _size):
        while not (self._unread or self.is_shut):
            self._readable.clear()
            self._clock.wait(self._readable, float("inf"))
        return self._unread.popleft() if self._unread else b""

    def shutdown(self, _how=None):
        self.is_shut = True
        self._readable.set()


def _read_as_the_framework_does(channel):
    while channel.recv(2**16):
        pass
    channel.hang_up()
