"""What the controller needs of a store, whether it is alone on SQLite or one of several on etcd."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from typing import Callable, Optional, Protocol, TypeVar

from msgspec import Struct

from ryu_mood_app.model.state import Change, State

_T = TypeVar("_T")


class RunBlocking(Protocol):
    """Runs a blocking call on a system thread, so that green threads go on meanwhile."""

    def __call__(self, work: Callable[[], _T], /) -> _T: ...


class StoreUnavailable(Exception):
    """A write was not acknowledged. The message says why, and the API answers 503."""


class Node(Struct):
    name: str
    leader: bool
    connected: list[int]
    owns: list[int]
    report: bytes  # what it last passed to `share_report`


class Store(ABC):
    """Keeps `state` and makes it durable.

    Its threads and sockets are green inside the controller. `state` changes only in whole steps.
    `on_change` is called after each, and when ownership or leadership changes; it must not block or raise.
    """

    clustered: bool
    node_name: str
    secret: bytes  # random, made once, the same on every node: signs link probes

    def __init__(self) -> None:
        self.state = State()
        self.on_change: Callable[[], None] = lambda: None

    @abstractmethod
    def write(self, decide: Callable[[State], Change]) -> None:
        """Make `decide(state)` durable, then visible in `state`, then return.

        `decide` sees every write acknowledged before it, may be run again after a conflict, and refuses
        by raising. Raises `StoreUnavailable`.
        """

    @abstractmethod
    def sync(self) -> None:
        """Catch up with the writes that other nodes have acknowledged. Gives up soon, and never raises."""

    @abstractmethod
    def expire(self, now: float, ids: Collection[str]) -> None:
        """Remove those of `ids` whose lease has still run out at `now`. Never blocks or raises.

        A store that is alone updates `state` at once, even with a full disk.
        """

    @abstractmethod
    def publish(self, learned: Mapping[str, Optional[bytes]]) -> None:
        """Set or remove learned values. Never blocks or raises; the latest of each is retried.

        A store that is alone updates `state` at once, even with a full disk.
        """

    @abstractmethod
    def trouble(self) -> str | None:
        """Why writes would fail now, if they would."""

    def problems(self) -> list[str]:
        """For `healthz`: `trouble`, or else the faults that do not stop writes yet, each with its mend."""
        return list(filter(None, [self.trouble()]))

    @abstractmethod
    def close(self) -> None: ...

    @abstractmethod
    def set_connected(self, dpids: Collection[int]) -> None:
        """Say which switches this node could own. Never blocks."""

    @abstractmethod
    def generation(self, dpid: int) -> int | None:
        """The OpenFlow generation id under which this node owns the switch, or None if it does not.

        None also while this node cannot be sure of its lease, or its `state` may be behind the moment it
        became owner. A store that is alone answers 0.
        """

    @abstractmethod
    def in_doubt(self) -> bool:
        """Whether this node is unsure of its lease, as while etcd elects a leader, and may yet keep it."""

    @abstractmethod
    def is_leader(self) -> bool:
        """Whether this node does the work that is done once per cluster."""

    @abstractmethod
    def claim_epoch(self, epoch: int) -> bool:
        """Whether this node logs `epoch`: true for one node at most, and only for rising numbers."""

    @abstractmethod
    def last_epoch(self) -> int:
        """The highest epoch that any node is known to have claimed."""

    @abstractmethod
    def share_report(self, report: bytes) -> None:
        """Show the other nodes how this node's switches fare. Never blocks; ends with the node's lease."""

    @abstractmethod
    def nodes(self) -> list[Node]:
        """The live nodes, this one included."""

    def connected_switches(self) -> set[int]:
        """The dpids of the switches that are connected to any node."""
        return {dpid for node in self.nodes() for dpid in node.connected}

    def _due(self, now: float, ids: Collection[str]) -> list[str]:
        demands = filter(None, map(self.state.demands.get, ids))
        return [d.id for d in demands if d.expires_at is not None and d.expires_at <= now]

    def _news(self, learned: Mapping[str, Optional[bytes]]) -> dict[str, Optional[bytes]]:
        return {key: value for key, value in learned.items() if self.state.learned.get(key) != value}
