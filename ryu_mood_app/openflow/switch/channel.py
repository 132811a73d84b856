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
from ryu_mood_app.openflow.switch.timekeeping import SYSTEM_CLOCK, Clock

# The app's transaction ids. The framework's are kept below them.
FIRST_XID = 0xC0000000
UNANSWERED_XID = 0xFFFFFFF0
DEAD_AFTER_S = 10.0
_CLOSED = "the connection was closed"
_EARLY_PACKET_INS = 1024
_ROLE_REPLY = messages.ROLE_REQUEST + 1


class Disconnected(Exception):
    pass


@dataclass
class Replies:
    """By the position of the request in its batch."""

    parts: dict[int, list[bytes]] = field(default_factory=dict)
    errors: dict[int, str] = field(default_factory=dict)
    done: threading.Event = field(default_factory=threading.Event)


class Channel:
    def __init__(self, sock: Any, name_error: Callable[[int, int], str], clock: Clock = SYSTEM_CLOCK) -> None:
        """`name_error` turns an error's type and code into a name such as OFPFMFC_TABLE_FULL."""
        self._name_error = name_error
        self._clock = clock
        self.closed = False
        # Shown every message that is no reply to the app. Returns whether to keep it from the framework.
        # Packet-ins wait until it is set, since in a cluster they may be for another node's apps.
        self.on_message: Callable[[int, bytes], bool] | None = None
        self.on_close: Callable[[], None] = lambda: None
        # Given the name of each error that answers a message with UNANSWERED_XID.
        self.on_refusal: Callable[[str], None] = lambda error: None
        # Given the role that the switch grants the app, before any message that follows the grant is shown.
        self.on_role: Callable[[int], None] = lambda role: None
        self._cause = ""  # of the end of the connection
        self._socket = sock
        self._unsplit = b""
        self._for_framework = bytearray()
        self._early_packet_ins: deque[bytes] = deque(maxlen=_EARLY_PACKET_INS)
        self._writing = threading.Lock()
        self._replies: Replies | None = None
        self._barrier_xid = 0
        self.heard_at = 0.0  # when a request last went out or was answered

    def __getattr__(self, name: str) -> Any:
        return getattr(self._socket, name)

    def settimeout(self, _seconds: float) -> None:
        self._socket.settimeout(DEAD_AFTER_S)

    def recv(self, size: int) -> bytes:
        while not self._for_framework:
            if not self._read():
                return b""
        data = bytes(self._for_framework[:size])
        del self._for_framework[:size]
        return data

    def peek_message(self) -> bytes:
        """The next message, left for the framework to read. Empty once the switch has hung up."""
        while not self._for_framework and self._read():
            pass
        return bytes(self._for_framework[: int.from_bytes(self._for_framework[2:4], "big")])

    def sendall(self, data: bytes) -> None:
        with self._writing:
            self._socket.sendall(memoryview(data))

    def send_if_free(self, data: bytes) -> None:
        """For what is repeated anyway: dropped, not queued, while a large batch is going out."""
        if not self._writing.locked():
            try:
                self.sendall(data)
            except OSError as error:
                self.hang_up(_cause_of(error))

    def exchange(self, batch: bytes, count: int) -> Replies:
        """Send `count` messages numbered from FIRST_XID, and wait until the switch has dealt with them.

        Success is silent and a barrier is answered after errors too, so only `errors` tells them apart.
        """
        replies = self._replies = Replies()
        self._barrier_xid, self.heard_at = FIRST_XID + count, self._clock.monotonic()
        try:
            self.sendall(batch + messages.message(messages.BARRIER_REQUEST, self._barrier_xid))
            silent = 0
            while not self.closed and not self._clock.wait(replies.done, 1.0):
                # Counted, so that a pause of this process does not pass for silence of the switch.
                silent = silent + 1 if self.silence_s() >= 1.0 else 0
                if silent >= DEAD_AFTER_S:
                    raise Disconnected(f"no answer for {DEAD_AFTER_S:g} s")
        except OSError as error:
            raise Disconnected(self._cause or _cause_of(error)) from None
        finally:
            self._replies = None
        if self.closed:
            raise Disconnected(self._cause)
        return replies

    def silence_s(self) -> float:
        """For how long a request has been waiting with no sign of life."""
        return self._clock.monotonic() - self.heard_at if self._replies else 0.0

    def hang_up(self, cause: str = _CLOSED) -> None:
        self.closed, self._cause = True, self._cause or cause
        self.on_close()
        if self._replies:
            self._replies.done.set()
        with contextlib.suppress(OSError, ValueError):
            self._socket.shutdown(socket.SHUT_RDWR)

    def _read(self) -> bool:
        time.sleep(0)  # a green socket that always has data would never give way
        received = b"" if self.closed else self._socket.recv(2**18)
        while self.on_message and self._early_packet_ins:
            self._pass_on(self._early_packet_ins.popleft())
        data, at = self._unsplit + received, 0
        while len(data) - at >= messages.HEADER.size:
            _, kind, length, xid = messages.HEADER.unpack_from(data, at)
            if kind == messages.MULTIPART_REPLY and self._is_reply(xid):
                if len(data) - at < messages.MULTIPART_HEAD_SIZE:
                    break
                if data.startswith(messages.LAST_FLOW_PART, at + messages.HEADER.size):
                    length = messages.flow_reply_length(data, at, length)
                    if length is None:
                        break
            if length < messages.HEADER.size:
                self.hang_up(f"it sent a message of {length} bytes, which is not OpenFlow")
                return False
            if len(data) - at < length:
                break
            body = data[at + messages.HEADER.size : at + length]
            if not self._take_reply(kind, xid, body):
                self._pass_on(data[at : at + length])
            at += length
        self._unsplit = data[at:]
        return bool(received)

    def _pass_on(self, message: bytes) -> None:
        kind = message[1]
        if self.on_message:
            if not self.on_message(kind, message[messages.HEADER.size :]):
                self._for_framework += message
        elif kind == messages.PACKET_IN:
            self._early_packet_ins.append(message)
        else:
            self._for_framework += message

    def _is_reply(self, xid: int) -> bool:
        return self._replies is not None and FIRST_XID <= xid <= self._barrier_xid

    def _take_reply(self, kind: int, xid: int, body: bytes) -> bool:
        replies = self._replies
        if xid == UNANSWERED_XID and kind == messages.ERROR:
            self.on_refusal(self._error_in(body))
            return True
        if replies is None or not self._is_reply(xid) or kind not in _REPLY_KINDS:
            return False
        self.heard_at = self._clock.monotonic()
        if kind == messages.ERROR:
            replies.errors[xid - FIRST_XID] = self._error_in(body)
        elif kind == messages.MULTIPART_REPLY:
            replies.parts.setdefault(xid - FIRST_XID, []).append(body[8:])
        elif kind == _ROLE_REPLY:
            self.on_role(int.from_bytes(body[:4], "big"))
        elif kind == messages.BARRIER_REPLY and xid == self._barrier_xid:
            replies.done.set()
        return True

    def _error_in(self, body: bytes) -> str:
        return self._name_error(*struct.unpack("!HH", body[:4].ljust(4, b"\0")))


def _cause_of(error: OSError) -> str:
    if isinstance(error, socket.timeout):
        return "a write timed out"
    # The framework closes the socket once it has read the end of the stream.
    return _CLOSED if error.errno in (errno.EBADF, errno.EPIPE) else error.strerror or str(error)


_REPLY_KINDS = (messages.ERROR, messages.MULTIPART_REPLY, messages.BARRIER_REPLY, _ROLE_REPLY)
