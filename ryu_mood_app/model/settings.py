"""The `[mood]` section of the config file, validated. docs/configuration.md describes each option."""

from __future__ import annotations

from dataclasses import dataclass, field
from enum import Enum
from pathlib import Path

from ryu_mood_app.model.values import Port


class StartupError(Exception):
    """The controller cannot start. The message is one line that names the cause and the mend."""


class Forwarding(str, Enum):
    """Who moves the packets."""

    BUILTIN = "builtin"  # this app
    EXTERNAL = "external"  # another app, in the tables after ours
    NORMAL = "normal"  # as EXTERNAL, but this app hands the packets to the switch's own NORMAL action

    @property
    def is_builtin(self) -> bool:
        return self is Forwarding.BUILTIN

    @property
    def is_normal(self) -> bool:
        return self is Forwarding.NORMAL


@dataclass(frozen=True)
class Settings:
    state_dir: Path
    epoch: float = 1.0
    rule: str = "mood"
    capacities: dict[Port, int] = field(default_factory=dict)
    named_capacities: dict[str, int] = field(default_factory=dict)  # the rest of `capacities`, by port name
    headroom: float = 0.0
    reclaim_idle: bool = False
    each_idle: float = 5.0
    each_max_hosts: int = 4096
    rule_modules: tuple[str, ...] = ()

    forwarding: Forwarding = Forwarding.BUILTIN
    table: int = 0
    shift_tables: str = "auto"
    meter_ids: tuple[int, int] | None = None  # first and last; None: the upper three quarters
    best_effort_floor: float = 0.005
    burst: float = 0.25
    min_burst_kbit: int = 80
    mtu: int = 1500
    packet_in_rate: int = 200

    log_max_bytes: int = 64 * 2**20
    log_backups: int = 7

    tokens_file: Path | None = None
    tls_cert: Path | None = None
    tls_key: Path | None = None
    max_demands: int = 200_000
    request_rate: float = 500.0  # per second and caller
    client_timeout: float = 10.0

    store: str = "sqlite"
    node_name: str = ""
    etcd_prefix: str = "/mood/"
    etcd_lease: int = 2
    etcd_history: int = 60
    etcd_ca: Path | None = None
    etcd_cert: Path | None = None
    etcd_key: Path | None = None
    etcd_user: str = ""
    etcd_password_file: Path | None = None
