"""The real epoch loop and REST API with no switch. A test says what each meter counts, and runs moodctl."""

import shlex
import threading
import time
from contextlib import contextmanager
from wsgiref.simple_server import WSGIRequestHandler, make_server

import numpy as np

from ryu_mood_app.api import create_app
from ryu_mood_app.control import each
from ryu_mood_app.control.usage import Measurement
from ryu_mood_app.network.traces import scope_of
from tests.support.api import Api
from tests.support.etcd import write
from tests.support.moodctl import moodctl
from tests.support.planning import switches
from tests.support.stepped_loop import SteppedLoop

UPLOADS = {"id": "up", "rate": "10M", "each": "source", "match": {"ipv4_src": "10.7.0.0/24"}, "path": ["1:4"]}
BUSY = {f"10.7.0.{n}": 10e6 for n in (201, 202, 203)}
QUIET = {f"10.7.0.{n}": 5000 for n in range(1, 201)}


class LendingScene:
    """Every port of switch 1 has 10 Mbit/s. Demands read as enforced, since no switch is there to say so."""

    def __init__(self, api):
        self.api = api
        self.url = None
        self._node = SteppedLoop(api.settings, api.store, time.time())
        readings = self._node.readings()
        pending_views = readings.demands
        readings.demands = lambda *demands, **how: map(self._enforced, pending_views(*demands, **how))
        api.app = create_app(api.store, readings, api.settings)
        write(api.store, learned=switches([], [1]))

    def post(self, *demands, token=None):
        reply = self.api("POST", "/demands", list(demands), token=token)
        assert reply.status == 201, reply.body
        self._node.epoch()

    def hosts_send(self, demand_id, offered_bps):
        """By address."""
        scope = b"%d" % scope_of(self.api.stored[demand_id])
        write(self.api.store, learned={each.key(demand_id, address): scope for address in offered_bps})
        self._node.epoch()
        self.send({each.host_id(demand_id, address): bps for address, bps in offered_bps.items()})

    def send(self, offered_bps):
        """Offers this much, by demand id, until the shares rest."""
        loop = self._node.loop
        slots = np.array([loop.tracker.table.slots[demand_id] for demand_id in offered_bps])
        offered = np.array(list(offered_bps.values()), float)

        def measurements():
            delivered = np.minimum(offered, 1000 * loop.plan.kbit[slots])
            return [Measurement(slots, loop.plan.snapshot.columns.serial[slots], delivered, offered, 1)]

        loop.switches.measurements = measurements
        self.rest()

    def rest(self):
        for _ in range(4):
            self._node.epoch()

    def lines(self, command, **how):
        output = moodctl(*shlex.split(command), url=self.url, **how).output
        return [" ".join(line.split()) for line in output.splitlines()]

    def say(self, command, **how):
        """All that a command prints, on one line."""
        return " ".join(filter(None, self.lines(command, **how)))

    def _enforced(self, view):
        loop = self._node.loop
        slot = loop.tracker.table.slots.get(view.id)
        if view.state == "pending" and slot is not None:
            view.state = "enforced"
            view.confirmed_bps = 1000 * int(loop.plan.kbit[[slot, *loop.plan.hosts_of(slot)]].sum())
        return view


class _Silent(WSGIRequestHandler):
    def log_message(self, *_):
        pass


@contextmanager
def lending_scene(folder, **options):
    with Api(folder, **options) as api:
        scene = LendingScene(api)

        def without_events(environ, start_response):
            """A stream would hold the server's one thread. The dashboard polls instead."""
            if environ["PATH_INFO"].endswith("/events"):
                start_response("429 Too Many Requests", [])
                return []
            return api.app(environ, start_response)

        with make_server("127.0.0.1", 0, without_events, handler_class=_Silent) as server:
            scene.url = f"http://127.0.0.1:{server.server_port}"
            threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
            try:
                yield scene
            finally:
                server.shutdown()
