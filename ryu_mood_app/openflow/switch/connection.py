"""The life of one connection, on a green thread of its own so that it can delay no other.

    connected --> standing by --this node owns it--> taking over --a plan knows its ports--> reconciling
                      ^------------- another connection or another node took over ---------------'

A switch that reconnects gets a new `Connection`, as does every switch after a restart of the controller.
Nothing that an earlier connection knew of its meters and entries is kept, so there is one way in. Beside
another app, the handshake has already given an empty first table a few entries (openflow/opening.py).

1. It stands by until this node owns the switch, and in a cluster claims the master role (ownership.py).
   Meanwhile it checks that the switch still answers.
2. It reads the switch's features and ports, and waits for a plan that knows them (takeover.py). The ports
   keep their roles if the switch kept the app's entries. Otherwise they are probed afresh.
3. The first push lists what the switch holds, adopts what is right, and writes the rest (reconciler.py).
   Entries that are not wanted go last, so that they forward meanwhile. Only after that, and a look at other
   apps' entries, can a demand be `enforced` again.
4. From then on it measures, pushes each plan and audits (reconcile_loop.py).

Two more threads work beside it. The framework's reads the socket and hands over what the switch says unasked
(async_messages.py), and another sends the probes (probe_loop.py).

When a connection ends, the switch keeps its meters and entries, and its demands are `pending`. If it stays
away, it is routed round (absent_switches.py).
"""

from __future__ import annotations

import logging
import threading
from functools import partial
from typing import Protocol

from ryu_mood_app.control.switch_report import REFUSES_CLAIMS, SwitchReport
from ryu_mood_app.model.values import short_dpid
from ryu_mood_app.openflow.switch.async_messages import MALFORMED, AsyncMessages
from ryu_mood_app.openflow.switch.channel import Channel, Disconnected
from ryu_mood_app.openflow.switch.connection_state import JUST_CONNECTED, ConnectionState, NodeState
from ryu_mood_app.openflow.switch.ownership import NotOwner, Ownership
from ryu_mood_app.openflow.switch.probe_loop import ProbeLoop
from ryu_mood_app.openflow.switch.reconcile_loop import ReconcileLoop
from ryu_mood_app.openflow.switch.reconciler import Reconciler
from ryu_mood_app.openflow.switch.rollout import Countdown
from ryu_mood_app.openflow.switch.takeover import take_over

LOG = logging.getLogger(__name__)

_CLAIM_AGAIN_S = 0.5


class Registry(NodeState, Protocol):
    """What a connection needs of the registry that holds it."""

    last_generations: dict[int, int]

    def is_current(self, switch: Connection) -> bool: ...


class Connection:
    """`run` does the work. The other methods are for the registry, and return at once."""

    def __init__(self, dpid: int, channel: Channel, registry: Registry) -> None:
        self.dpid = dpid
        self.channel = channel
        self.ownership = Ownership(
            dpid,
            channel,
            registry.store,
            last_generations=registry.last_generations,
            is_current=partial(registry.is_current, self),
        )
        self._state = ConnectionState(dpid, channel, registry, self.ownership)
        self._probe_loop = ProbeLoop(self._state)
        async_messages = AsyncMessages(self._state)
        channel.on_message = async_messages.on_message
        channel.on_refusal = async_messages.on_refusal
        channel.on_close = self._state.wake.set

    @property
    def report(self) -> SwitchReport | None:
        """None while standing by."""
        return self._state.report

    @property
    def reconciler(self) -> Reconciler | None:
        """None until the switch has been sent its first plan."""
        return self._state.reconciler

    def wake(self) -> None:
        self._state.wake.set()

    def ask_for_measurement(self, counted: Countdown) -> None:
        self._state.measurement_due = counted
        self.wake()

    def ask_for_reading(self) -> None:
        self._state.reading_due = True
        self.wake()

    def search(self, search_frames: list[bytes]) -> None:
        """Send these frames out of every edge port, along with the next probes."""
        self._probe_loop.search(search_frames)

    def run(self) -> None:
        """Returns when the connection has ended."""
        threading.Thread(target=self._probe_loop.run, daemon=True).start()
        try:
            self._stand_by_or_serve()
        except Disconnected as error:
            LOG.warning("switch %s disconnected: %s", short_dpid(self.dpid), error)
        except MALFORMED as error:
            LOG.error("switch %s dropped, since its reply made no sense: %s", short_dpid(self.dpid), error)
        finally:
            self.channel.hang_up()

    def _stand_by_or_serve(self) -> None:
        """Only an exception ends this."""
        node = self._state.node
        while True:
            self._state.wake.clear()
            if self.ownership.is_offered():
                self._serve_as_owner()
            if node.store.clustered and not node.settings.forwarding.is_builtin:
                self.ownership.keep_other_apps_working()
            self._state.wait_for_work()

    def _serve_as_owner(self) -> None:
        """Returns when the switch is no longer this connection's to write."""
        state = self._state
        if self.ownership.mastership.denied:
            state.set_report(SwitchReport(trouble=REFUSES_CLAIMS))
        else:
            state.set_report(JUST_CONNECTED)
        try:
            self.ownership.take()
            reconciler, inspector, discovery = take_over(state)
            ReconcileLoop(state, reconciler, inspector, discovery).run()
        except NotOwner:
            LOG.info("switch %s is not this node's to write", short_dpid(self.dpid))
            state.node.clock.sleep(_CLAIM_AGAIN_S)
        finally:
            state.forget_switch()
            self.wake()  # the switch may already be this node's again, under a later generation
