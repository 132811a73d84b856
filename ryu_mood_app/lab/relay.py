"""Carries TCP connections from the machine's loopback into the lab's, so a browser can reach the API."""

from __future__ import annotations

import socket
import threading
from contextlib import suppress

_USUAL_PORT = 8080


class Relay:
    """Make it outside the lab, and start it inside. The port is the same on both sides."""

    def __init__(self) -> None:
        try:
            self._listener = socket.create_server(("127.0.0.1", _USUAL_PORT))
        except OSError:
            self._listener = socket.create_server(("127.0.0.1", 0))
        self.port: int = self._listener.getsockname()[1]

    def start(self) -> None:
        """Relay until the process ends."""
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self) -> None:
        while True:
            with suppress(ConnectionError):
                threading.Thread(target=self._serve, args=(self._listener.accept()[0],), daemon=True).start()

    def _serve(self, outside: socket.socket) -> None:
        with outside, suppress(OSError), socket.create_connection(("127.0.0.1", self.port)) as inside:
            requests = threading.Thread(target=_copy, args=(outside, inside), daemon=True)
            requests.start()
            _copy(inside, outside)
            requests.join()


def _copy(source: socket.socket, sink: socket.socket) -> None:
    with suppress(OSError):
        sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        while data := source.recv(65536):
            sink.sendall(data)
    with suppress(OSError):
        sink.shutdown(socket.SHUT_WR)
