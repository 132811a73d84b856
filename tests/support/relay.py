"""A relay between a real switch and the controller: records what passes, and adds faults on request.

It stands in for faults that Open vSwitch will not produce, such as having no meters.
"""

import contextlib
import socket
import struct
import threading

ERROR, PACKET_IN, FLOW_MOD, MULTIPART_REPLY, BARRIER_REQUEST, METER_MOD = 1, 10, 14, 19, 20, 29
PORT_STATUS = 12
ADD, MODIFY, DELETE = range(3)


def message(kind, xid, body=b""):
    return struct.pack("!BBHI", 4, kind, 8 + len(body), xid) + body


def meter_mod(raw):
    """The command, id and rate."""
    command, meter_id = struct.unpack_from("!H2xI", raw, 8)
    return command, meter_id, int.from_bytes(raw[20:24], "big")


class Relay:
    """Set `to_switch` or `to_controller` to a function that returns what to pass on in a message's place."""

    def __init__(self, request, controller):
        self.sent = []  # by the controller
        self.received = []  # by the controller
        self.to_switch = self.to_controller = lambda raw: raw
        self._port = controller.openflow_port
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._ends = []
        self._writing = threading.Lock()
        self.target = f"tcp:127.0.0.1:{self._listener.getsockname()[1]}"
        request.addfinalizer(self._close)
        threading.Thread(target=self._accept, daemon=True).start()

    def mods(self, since=0):
        return [raw for raw in self.sent[since:] if raw[1] in (FLOW_MOD, METER_MOD)]

    def tell_controller(self, raw):
        with self._writing:
            self._ends[-1].sendall(raw)

    def refuse(self, raw, kind, code):
        self.tell_controller(
            message(ERROR, int.from_bytes(raw[4:8], "big"), struct.pack("!HH", kind, code) + raw[:64])
        )
        return b""

    def report_max_meters(self, count):
        def rewrite(raw):
            is_features = raw[1] == MULTIPART_REPLY and raw[8:10] == b"\0\x0b"
            return raw[:16] + struct.pack("!I", count) + raw[20:] if is_features else raw

        self.to_controller = rewrite

    def cut(self):
        for end in self._ends:
            with contextlib.suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)

    def _close(self):
        self._listener.shutdown(socket.SHUT_RDWR)
        self.cut()
        for end in (self._listener, *self._ends):
            end.close()

    def _accept(self):
        while True:
            try:
                switch, _ = self._listener.accept()
            except OSError:
                return
            try:
                controller = socket.create_connection(("127.0.0.1", self._port))
            except OSError:
                switch.close()
                continue
            self._ends += [switch, controller]
            for end in (switch, controller):
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            for ends in ((switch, controller, True), (controller, switch, False)):
                threading.Thread(target=self._pump, args=ends, daemon=True).start()

    def _pump(self, source, sink, upward):
        with contextlib.suppress(OSError, ValueError), source.makefile("rb") as stream:
            while len(header := stream.read(8)) == 8:
                raw = header + stream.read(int.from_bytes(header[2:4], "big") - 8)
                (self.received if upward else self.sent).append(raw)
                passed = (self.to_controller if upward else self.to_switch)(raw)
                with self._writing if upward else contextlib.nullcontext():
                    sink.sendall(passed)
        for end in (source, sink):
            with contextlib.suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)
