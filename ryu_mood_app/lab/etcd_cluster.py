"""A private etcd cluster on loopback ports, with etcd's default timing."""

from __future__ import annotations

import json
import os
import shutil
import socket
import tempfile
from collections.abc import Sequence
from pathlib import Path

from ryu_mood_app.lab.process import LabError, Process, free_port, run, wait_until


def _accepts(address: str) -> bool:
    host, _, port = address.partition(":")
    with socket.socket() as probe:
        return probe.connect_ex((host, int(port))) == 0


class Etcd:
    """`members` are processes: pause, kill or spawn them. `client_args` are added to every etcdctl call."""

    def __init__(
        self,
        size: int = 3,
        *,
        args: Sequence[object] = (),
        tls: bool = False,
        client_args: Sequence[object] = (),
    ) -> None:
        self.folder = Path(tempfile.mkdtemp(prefix="mood-etcd-"))
        self.addresses = [f"127.0.0.1:{free_port()}" for _ in range(size)]
        self.client_args = list(client_args)
        self._urls = [f"{'https' if tls else 'http'}://{address}" for address in self.addresses]
        peers = [f"http://127.0.0.1:{free_port()}" for _ in range(size)]
        cluster = ",".join(f"m{index}={peer}" for index, peer in enumerate(peers))
        # etcd 3.4 refuses to start on arm64 unless told that we know.
        env = {"ETCD_UNSUPPORTED_ARCH": "arm64"} if os.uname().machine == "aarch64" else {}
        self.members = [
            Process(
                [
                    *("etcd", "--name", f"m{index}", "--initial-cluster", cluster),
                    *("--listen-client-urls", url, "--advertise-client-urls", url),
                    *("--listen-peer-urls", peer, "--initial-advertise-peer-urls", peer),
                    *args,
                ],
                self.folder / f"m{index}.log",
                env,
            )
            for index, (url, peer) in enumerate(zip(self._urls, peers))
        ]

    @property
    def url(self) -> str:
        """The value of the `store` option."""
        return "etcd://" + ",".join(self.addresses)

    def __enter__(self) -> Etcd:
        try:
            self.heal()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        for member in self.members:
            member.kill()
        shutil.rmtree(self.folder, ignore_errors=True)

    def heal(self) -> None:
        """Start or continue every member, and wait until all of them serve."""
        for member in self.members:
            if member.running:
                member.resume()
            else:
                member.spawn()

        def healthy() -> bool:
            for member in self.members:
                member.require_running()
            if not all(map(_accepts, self.addresses)):  # etcdctl would wait a second before it tried again
                return False
            try:
                self.ctl("--command-timeout=1s", "endpoint", "health")
            except LabError:
                return False
            return True

        wait_until(healthy, 30, "etcd")

    def ctl(self, *words: object) -> str:
        endpoints = f"--endpoints={','.join(self._urls)}"
        return run(["etcdctl", endpoints, *self.client_args, *words], {"ETCDCTL_API": "3"})

    def leader(self) -> int:
        """The index of the member that leads. All must be running."""
        statuses = [item["Status"] for item in json.loads(self.ctl("endpoint", "status", "-w", "json"))]
        return [status["header"]["member_id"] for status in statuses].index(statuses[0]["leader"])
