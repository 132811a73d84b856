"""One switch's socket, shared between the framework and this app.

Ryu reads and writes the channel as if it were the socket, so its handshake and other apps work as ever.
Replies to this app's requests are taken out before Ryu would parse them, and its requests bypass Ryu's
queue of 16 messages, where one stalled switch could block the rest.
"""

from __future__ import annotations

import contextlib
import errno
import socket
import struct
import threading
import time
from collections import deque
from dataclasses import dataclass, field
from typing import Any, Callable

from ryu_mood_app.openflow.codec import messages
from ryu_mood_app.openflow.switch.switch_errors import ErrorKind, SwitchError
from ryu_mood_app.openflow.switch.timekeeping import SYSTEM_CLOCK, Clock

# The app's transaction ids. The framework's are kept below them.
FIRST_XID = 0xC0000000
UNANSWERED_XID = 0xFFFFFFF0  # of messages for which nothing waits
DEAD_AFTER_S = 10.0
_SILENCE_CHECK_S = 1.0
_CLOSED = "the connection was closed"
_EARLY_PACKET_INS = 1024
_READ_BYTES = 2**18

_ROLE_REPLY = messages.ROLE_REQUEST + 1
_REPLY_KINDS = (messages.ERROR, messages.MULTIPART_REPLY, messages.BARRIER_REPLY, _ROLE_REPLY)
# Where fields are: in a message, and then in the body that follows its header.
_LENGTH = slice(2, 4)
_ROLE = slice(0, 4)
_MULTIPART_PAYLOAD = slice(messages.MULTIPART_HEAD_SIZE - messages.HEADER.size, None)
_ERROR_HEAD = struct.Struct("!HH")


class Disconnected(Exception):
    """The connection has ended, or has to. The message says why."""


@dataclass
class Replies:
    """What a switch answered to one batch, by the position of the request in the batch."""

    parts: dict[int, list[bytes]] = field(default_factory=dict)
    errors: dict[int, SwitchError] = field(default_factory=dict)
    done: threading.Event = field(default_factory=threading.Event)

    def parts_of(self, position: int = 0) -> list[bytes]:
        """The parts of a multipart reply. A request that was refused has none."""
        return self.parts.get(position, [])

    def joined(self, position: int = 0) -> bytes:
        return b"".join(self.parts_of(position))

    def error_names(self) -> dict[int, str]:
        return {position: error.name for position, error in self.errors.items()}

    def has_error(self, *kinds: ErrorKind) -> bool:
        return any(error.kind in kinds for error in self.errors.values())


class Channel:
    """The framework calls the methods that a socket has, and the app calls `exchange`."""

    def __init__(self, sock: Any, name_error: Callable[[int, int], str], clock: Clock = SYSTEM_CLOCK) -> None:
        """`name_error` turns an error's type and code into a name such as OFPFMFC_TABLE_FULL."""
        self.closed = False
        self.heard_at = 0.0  # when a request last went out or was answered
        # Shown every message that is no reply to the app. Returns whether to keep it from the framework.
        # Packet-ins wait until it is set, since in a cluster they may be for another node's apps.
        self.on_message: Callable[[int, bytes], bool] | None = None
        self.on_close: Callable[[], None] = lambda: None
        # Given each error that answers a message with UNANSWERED_XID.
        self.on_refusal: Callable[[SwitchError], None] = lambda error: None
        # Given the role that the switch grants the app, before any message that follows the grant is shown.
        self.on_role: Callable[[int], None] = lambda role: None
        self._socket = sock
        self._name_error = name_error
        self._clock = clock
        self._why_closed = ""
        self._partial_message = b""
        self._for_framework = bytearray()
        self._early_packet_ins: deque[bytes] = deque(maxlen=_EARLY_PACKET_INS)
        self._writing = threading.Lock()
        self._replies: Replies | None = None  # while a batch waits for its barrier
        self._barrier_xid = 0

    def __getattr__(self, name: str) -> Any:
        return getattr(self._socket, name)

    def settimeout(self, _seconds: float) -> None:
        """The app's own limit holds, whatever the framework asks for."""
        self._socket.settimeout(DEAD_AFTER_S)

    def recv(self, size: int) -> bytes:
        self._read_for_framework()
        data = bytes(self._for_framework[:size])
        del self._for_framework[:size]
        return data

    def peek_message(self) -> bytes:
        """The next message, left for the framework to read. Empty once the switch has hung up."""
        self._read_for_framework()
        length = int.from_bytes(self._for_framework[_LENGTH], "big")
        return bytes(self._for_framework[:length])

    def sendall(self, data: bytes) -> None:
        with self._writing:
            self._socket.sendall(memoryview(data))

    def send_if_free(self, data: bytes) -> None:
        """For what is repeated anyway: dropped, not queued, while a large batch is going out."""
        if self._writing.locked():
            return
        try:
            self.sendall(data)
        except OSError as error:
            self.hang_up(_cause_of(error))

    def exchange(self, batch: bytes, count: int) -> Replies:
        """Send `count` messages numbered from FIRST_XID, and wait until the switch has dealt with them.

        Success is silent and a barrier is answered after errors too, so only `errors` tells them apart.
        """
        replies = Replies()
        self._replies = replies
        self._barrier_xid = FIRST_XID + count
        self.heard_at = self._clock.monotonic()
        try:
            self.sendall(batch + messages.message(messages.BARRIER_REQUEST, self._barrier_xid))
            self._await_barrier(replies)
        except OSError as error:
            raise Disconnected(self._why_closed or _cause_of(error)) from None
        finally:
            self._replies = None
        if self.closed:
            raise Disconnected(self._why_closed)
        return replies

    def silence_s(self) -> float:
        """For how long a request has been waiting with no sign of life."""
        if self._replies is None:
            return 0.0
        return self._clock.monotonic() - self.heard_at

    def hang_up(self, cause: str = _CLOSED) -> None:
        """Only the first cause is kept, since later ones follow from it."""
        self.closed = True
        if not self._why_closed:
            self._why_closed = cause
        self.on_close()
        if self._replies is not None:
            self._replies.done.set()
        with contextlib.suppress(OSError, ValueError):
            self._socket.shutdown(socket.SHUT_RDWR)

    def _await_barrier(self, replies: Replies) -> None:
        # Silence is counted in checks, so that a stop of this process is not held against the switch.
        silent_checks = 0
        while not self.closed:
            if self._clock.wait(replies.done, _SILENCE_CHECK_S):
                return
            if self.silence_s() >= _SILENCE_CHECK_S:
                silent_checks += 1
            else:
                silent_checks = 0
            if silent_checks * _SILENCE_CHECK_S >= DEAD_AFTER_S:
                raise Disconnected(f"no answer for {DEAD_AFTER_S:g} s")

    def _read_for_framework(self) -> None:
        """Read until there is a message for the framework, or the connection has ended."""
        while not self._for_framework:
            if not self._read():
                return

    def _read(self) -> bool:
        """Read the socket once, and hand on each whole message. Returns whether more may come."""
        time.sleep(0)  # a green socket that always has data would never give way
        received = b"" if self.closed else self._socket.recv(_READ_BYTES)
        while self.on_message and self._early_packet_ins:
            self._pass_on(messages.PACKET_IN, self._early_packet_ins.popleft())

        data = self._partial_message + received
        start = 0
        while len(data) - start >= messages.HEADER.size:
            _, kind, length, xid = messages.HEADER.unpack_from(data, start)
            if kind == messages.MULTIPART_REPLY and self._is_awaited(xid):
                length = _multipart_length(data, start, length)
                if length is None:
                    break
            if length < messages.HEADER.size:
                self.hang_up(f"it sent a message of {length} bytes, which is not OpenFlow")
                return False
            end = start + length
            if end > len(data):
                break
            if not self._take_reply(kind, xid, data[start + messages.HEADER.size : end]):
                self._pass_on(kind, data[start:end])
            start = end
        self._partial_message = data[start:]
        return bool(received)

    def _pass_on(self, kind: int, message: bytes) -> None:
        """Show the app a message that is no reply to it, and then the framework, unless the app keeps it."""
        if self.on_message is not None:
            is_kept = self.on_message(kind, message[messages.HEADER.size :])
            if not is_kept:
                self._for_framework += message
        elif kind == messages.PACKET_IN:
            self._early_packet_ins.append(message)
        else:
            self._for_framework += message

    def _is_awaited(self, xid: int) -> bool:
        return self._replies is not None and FIRST_XID <= xid <= self._barrier_xid

    def _take_reply(self, kind: int, xid: int, body: bytes) -> bool:
        """Returns whether the message answers one of the app's."""
        if xid == UNANSWERED_XID and kind == messages.ERROR:
            self.on_refusal(self._error_in(body))
            return True
        replies = self._replies
        if replies is None or not self._is_awaited(xid) or kind not in _REPLY_KINDS:
            return False
        self.heard_at = self._clock.monotonic()
        position = xid - FIRST_XID
        if kind == messages.ERROR:
            replies.errors[position] = self._error_in(body)
        elif kind == messages.MULTIPART_REPLY:
            replies.parts.setdefault(position, []).append(body[_MULTIPART_PAYLOAD])
        elif kind == _ROLE_REPLY:
            self.on_role(int.from_bytes(body[_ROLE], "big"))
        elif kind == messages.BARRIER_REPLY and xid == self._barrier_xid:
            replies.done.set()
        return True

    def _error_in(self, body: bytes) -> SwitchError:
        padded = body.ljust(_ERROR_HEAD.size, b"\0")  # an error that is cut short is still a refusal
        kind = ErrorKind(*_ERROR_HEAD.unpack_from(padded))
        return SwitchError(kind, self._name_error(kind.type, kind.code))


def _multipart_length(data: bytes, start: int, stated: int) -> int | None:
    """The true length of the reply at `start`, or None until more of it has come.

    Some switches list all their entries in one message, which is too long for its length field.
    """
    if len(data) - start < messages.MULTIPART_HEAD_SIZE:
        return None
    if data.startswith(messages.LAST_FLOW_PART, start + messages.HEADER.size):
        return messages.flow_reply_length(data, start, stated)
    return stated


def _cause_of(error: OSError) -> str:
    if isinstance(error, socket.timeout):
        return "a write timed out"
    # The framework closes the socket once it has read the end of the stream.
    if error.errno in (errno.EBADF, errno.EPIPE):
        return _CLOSED
    return error.strerror or str(error)
