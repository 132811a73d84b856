"""A private Open vSwitch: its own database, daemon and sockets, all in one temporary folder."""

from __future__ import annotations

import re
import shutil
import tempfile
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from ryu_mood_app.lab.process import Process, run, wait_until


@dataclass(frozen=True)
class Meter:
    unit: str  # "kbps" or "pktps"
    rate: int
    burst: int


@dataclass(frozen=True)
class Flow:
    table: int
    priority: int
    cookie: int
    match: str  # as ovs-ofctl prints it: "udp,nw_src=10.0.0.1,tp_dst=5201"
    actions: str
    meter: int | None
    packets: int
    bytes: int


class OpenVSwitch:
    """With `dummy`, ports are not interfaces and no root is needed; all else is the real switch.

    `vswitchd` is the daemon's `Process`: pause, resume or kill it, then call `restart`.
    """

    def __init__(self, *, dummy: bool = True) -> None:
        self.folder = Path(tempfile.mkdtemp(prefix="mood-ovs-"))
        self.env = {f"OVS_{name}DIR": str(self.folder) for name in ("RUN", "DB", "LOG", "SYSCONF")}
        daemon = ["--pidfile", "--no-chdir", "-vsyslog:off", "-vconsole:warn"]
        database = [_daemon("ovsdb-server"), "conf.db", "--remote=punix:db.sock", *daemon]
        datapath = ["--enable-dummy=override", "--disable-system"] if dummy else []
        self._ovsdb = Process(database, self.folder / "ovsdb.log", self.env)
        self.vswitchd = Process(
            [_daemon("ovs-vswitchd"), *datapath, *daemon], self.folder / "ovs.log", self.env
        )

    def __enter__(self) -> OpenVSwitch:
        try:
            run(["ovsdb-tool", "create", self.folder / "conf.db"], self.env)
            self._ovsdb.spawn()
            self._wait_for(self._ovsdb, "db.sock")
            self.vsctl("--retry", "--no-wait", "init")
            self.restart()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.vswitchd.kill()
        self._ovsdb.kill()
        shutil.rmtree(self.folder, ignore_errors=True)

    def restart(self) -> None:
        """kill -9 the daemon and start it again. Bridges come back, with no flows and no meters."""
        self.vswitchd.kill()
        self.vswitchd.spawn()
        self._wait_for(self.vswitchd, f"ovs-vswitchd.{self.vswitchd.pid}.ctl")
        # ovs-vsctl returns once the daemon has applied a change, and with it all the configuration.
        self.vsctl("set", "Open_vSwitch", ".", f"external_ids:pid={self.vswitchd.pid}")

    def _wait_for(self, daemon: Process, socket_name: str) -> None:
        def listening() -> bool:
            daemon.require_running()
            return (self.folder / socket_name).exists()

        wait_until(listening, what=socket_name)

    def vsctl(self, *words: object) -> str:
        return run(["ovs-vsctl", "--timeout=30", *words], self.env)

    def ofctl(self, *words: object, protocol: str = "OpenFlow13") -> str:
        return run(["ovs-ofctl", "-O", protocol, "--no-names", *words], self.env)

    def appctl(self, *words: object) -> str:
        return run(["ovs-appctl", *words], self.env)

    def add_bridge(
        self,
        name: str = "s1",
        dpid: int = 1,
        ports: Iterable[int] = (1, 2, 3, 4),
        controllers: Sequence[str] = (),
        protocols: str = "OpenFlow13",
    ) -> str:
        """Add a bridge of dummy ports, which report no speed. Controllers are like `tcp:HOST:PORT`."""
        words = ["add-br", name, "--", "set", "Bridge", name, "datapath_type=dummy", "fail_mode=secure"]
        words += [f"protocols={protocols}", f"other_config:datapath-id={dpid:016x}"]
        words += ["other_config:disable-in-band=true"]
        for port in ports:
            words += self._port_words(name, port)
        self.vsctl(*words, *_controller_words(name, controllers))
        return name

    def _port_words(self, bridge: str, port: int) -> list[str]:
        name = self.interface(bridge, port)
        settings = ["type=dummy", f"ofport_request={port}", f"options:tx_pcap={self.folder / name}.pcap"]
        return ["--", "add-port", bridge, name, "--", "set", "Interface", name, *settings]

    @staticmethod
    def interface(bridge: str, port: int) -> str:
        return f"{bridge}-eth{port}"

    def set_controllers(self, bridge: str, controllers: Sequence[str]) -> None:
        """Replace the bridge's controllers. Going to or from none makes Open vSwitch flush the bridge."""
        self.vsctl("del-controller", bridge, *_controller_words(bridge, controllers))

    def link(self, bridge_a: str, port_a: int, bridge_b: str, port_b: int) -> None:
        """Join two dummy ports, so that what one sends the other receives."""
        a, b = self.interface(bridge_a, port_a), self.interface(bridge_b, port_b)
        wire = self.folder / f"{a}.wire"
        self.vsctl("set", "Interface", a, f"options:pstream=punix:{wire}")
        self.vsctl("set", "Interface", b, f"options:stream=unix:{wire}")
        wait_until(lambda: ": connected" in self.appctl("netdev-dummy/conn-state", b), what=f"link {a} {b}")

    def set_port(self, bridge: str, port: int, *, up: bool) -> None:
        """Take a dummy port down or up. It stops forwarding too, as a port with no carrier does."""
        self.appctl("netdev-dummy/set-admin-state", self.interface(bridge, port), "up" if up else "down")
        for flag in ("forward", "receive"):
            self.ofctl("mod-port", bridge, port, flag if up else f"no-{flag}")

    def inject(self, bridge: str, port: int, *packets: bytes | str, length: int = 0) -> None:
        """Make a dummy port receive whole frames, or flows in ovs-ofctl's syntax padded to `length`."""
        frames = [self._compose(packet) if isinstance(packet, str) else packet for packet in packets]
        padded = [frame.ljust(length, b"\0").hex() for frame in frames]
        self.appctl("netdev-dummy/receive", self.interface(bridge, port), *padded)

    def _compose(self, flow: str) -> bytes:
        dump = self.ofctl("compose-packet", flow)
        return bytes.fromhex("".join(line[8:] for line in dump.splitlines()).replace("-", " "))

    def sent(self, bridge: str, port: int) -> list[bytes]:
        """The frames that a dummy port has sent since the daemon last started."""
        capture = (self.folder / f"{self.interface(bridge, port)}.pcap").read_bytes()
        frames, at = [], 24
        while at + 16 <= len(capture):
            size = int.from_bytes(capture[at + 8 : at + 12], "little")
            frames.append(capture[at + 16 : at + 16 + size])
            at += 16 + size
        return frames

    def trace(self, bridge: str, flow: str) -> str:
        """What the bridge would do with a packet like `in_port=1,udp,nw_dst=10.0.0.2,udp_dst=5201`."""
        return self.appctl("ofproto/trace", bridge, flow)

    def meters(self, bridge: str) -> dict[int, Meter]:
        found = re.findall(
            r"meter=(\d+) (kbps|pktps)[^=]*=\s*type=\w+ rate=(\d+)(?: burst_size=(\d+))?",
            self.ofctl("dump-meters", bridge),
        )
        return {int(id_): Meter(unit, int(rate), int(burst or 0)) for id_, unit, rate, burst in found}

    def flows(self, bridge: str) -> list[Flow]:
        lines = self.ofctl("dump-flows", bridge).splitlines()
        return [_parse_flow(line) for line in lines if "actions=" in line]


def _daemon(name: str) -> str:
    # Debian leaves the sbin folders out of an ordinary user's PATH.
    return shutil.which(name) or shutil.which(name, path="/usr/local/sbin:/usr/sbin") or name


def _controller_words(bridge: str, targets: Sequence[str]) -> list[str]:
    words = []
    for index, target in enumerate(targets):
        words += ["--", f"--id=@c{index}", "create", "Controller", f'target="{target}"', "max_backoff=1000"]
        words += ["--", "add", "Bridge", bridge, "controller", f"@c{index}"]
    return words


def _parse_flow(line: str) -> Flow:
    head, _, actions = line.partition("actions=")
    fields = dict(re.findall(r"(\w+)=([^, ]+)", head))
    selector = "" if head.rstrip().endswith(",") else head.split()[-1]
    meter = re.search(r"meter:(\d+)", actions)
    return Flow(
        table=int(fields["table"]),
        priority=int(fields.get("priority", 32768)),
        cookie=int(fields["cookie"], 16),
        match=re.sub(r"^priority=\d+,?", "", selector),
        actions=actions.strip(),
        meter=int(meter[1]) if meter else None,
        packets=int(fields["n_packets"]),
        bytes=int(fields["n_bytes"]),
    )
