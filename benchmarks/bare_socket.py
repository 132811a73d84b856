"""Speaks OpenFlow to a bridge with no controller in between."""

from __future__ import annotations

import socket
import time
from typing import Any

import numpy as np

from ryu_mood_app.lab.ovs import OpenVSwitch
from ryu_mood_app.lab.process import LabError
from ryu_mood_app.openflow.codec import messages


class BareSocket:
    def __init__(self, ovs: OpenVSwitch, bridge: str) -> None:
        self._socket = socket.socket(socket.AF_UNIX)
        self._socket.connect(str(ovs.folder / f"{bridge}.mgmt"))
        self._stream = self._socket.makefile("rb")
        self._exchange(messages.message(messages.HELLO, 0))

    def __enter__(self) -> BareSocket:
        return self

    def __exit__(self, *_: object) -> None:
        self._stream.close()
        self._socket.close()

    def time_meter_mods(self, command: int, ids: Any, rate: Any) -> float:
        """Seconds for the switch to take these meter mods and a barrier."""
        batch = messages.meter_mods(1, ids=ids, command=command, flags=messages.IN_KBIT, rate=rate, burst=250)
        began = time.perf_counter()
        self._exchange(batch)
        return time.perf_counter() - began

    def meter_rates(self) -> Any:
        """In the order of their ids."""
        parts = self._exchange(messages.request(messages.METER_CONFIG, 1))
        meters = messages.meter_rows(parts, messages.METER_CONFIG_ROW)
        return meters["rate"][np.argsort(meters["id"])]

    def _exchange(self, batch: bytes) -> list[bytes]:
        self._socket.sendall(batch + messages.message(messages.BARRIER_REQUEST, 0))
        parts = []
        while True:
            _, kind, length, _ = messages.HEADER.unpack(self._stream.read(messages.HEADER.size))
            body = self._stream.read(length - messages.HEADER.size)
            if kind == messages.BARRIER_REPLY:
                return parts
            if kind == messages.ERROR:
                raise LabError("the switch refused a message")
            if kind == messages.MULTIPART_REPLY:
                parts.append(body[8:])
