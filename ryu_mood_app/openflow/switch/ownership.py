"""Whether this node may write to a switch. The store names the owner, and the switch makes it its master."""

from __future__ import annotations

import logging
from typing import Callable

from ryu_mood_app.control.switch_report import REFUSES_CLAIMS
from ryu_mood_app.model.values import short_dpid
from ryu_mood_app.openflow.switch.channel import Channel
from ryu_mood_app.openflow.switch.mastership import Mastership, is_for_every_node
from ryu_mood_app.store.base import Store

LOG = logging.getLogger(__name__)


class NotOwner(Exception):
    """This node may not write to the switch now. What the reconciler knew of it may be out of date."""


class Ownership:
    """For one connection. A node that is alone owns every switch, and asks for no role."""

    def __init__(
        self,
        dpid: int,
        channel: Channel,
        store: Store,
        *,
        last_generations: dict[int, int],
        is_current: Callable[[], bool],
    ) -> None:
        """`is_current` says whether this is the newest of the node's connections with the dpid."""
        self.mastership = Mastership(channel)
        self._dpid = dpid
        self._store = store
        self._last_generations = last_generations
        self._is_current = is_current
        self._generation: int | None = None  # from `take` until `give_up`

    def is_offered(self) -> bool:
        """Whether this connection should `take` the switch."""
        return self._is_current() and self._store.generation(self._dpid) is not None

    def has_changed(self) -> bool:
        """Whether the store has given or taken the switch, and this connection has yet to follow."""
        return self._store.generation(self._dpid) != self._generation

    def take(self) -> None:
        """Raises `NotOwner` if the switch will not have this connection as its master."""
        self._generation = self._store.generation(self._dpid)
        if not self._store.clustered:
            return
        # The lease may have run out since the offer. Nothing is written then, as `may_write` is false.
        generation = 0 if self._generation is None else self._generation
        was_denied = self.mastership.denied
        if self.mastership.claim(generation):
            self._last_generations[self._dpid] = generation
            return
        if self.mastership.denied and not was_denied:
            LOG.warning("switch %s %s", short_dpid(self._dpid), REFUSES_CLAIMS)
        raise NotOwner

    def give_up(self) -> None:
        self._generation = None

    def may_write(self) -> bool:
        generation = self._store.generation(self._dpid)
        return generation is not None and generation == self._generation and self._is_current()

    def is_superseded(self) -> bool:
        """Whether another connection, another node or a later generation has the switch now."""
        if self.mastership.lost or not self._is_current():
            return True
        generation = self._store.generation(self._dpid)
        if generation == self._generation:
            return False
        if generation is None:
            # With etcd out of reach nobody takes over, so the switch is still read, though not written.
            return not self._store.in_doubt()
        return True

    def keep_other_apps_working(self) -> None:
        """The other apps of every node may write to the switch, and those of one must get its frames."""
        if self.mastership.lost:
            self.mastership.become_equal()
        if not self._is_current():
            return
        if self._store.in_doubt() or self._store.trouble():
            self.mastership.stand_in(self._last_generations.get(self._dpid, 0))

    def is_for_other_apps(self, frame: bytes) -> bool:
        """Whether this node's other apps are shown a packet-in. mastership.py says why not every node's."""
        if not self._store.clustered or self.mastership.held:
            return True
        if is_for_every_node(frame):
            return True
        # A switch that takes no master is still served by its owner.
        return self.mastership.denied and self._store.generation(self._dpid) is not None
