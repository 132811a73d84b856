"""A lending scene with an uplink. Its switch confirms every plan, though there is none."""

from contextlib import contextmanager
from unittest.mock import patch

from ryu_mood_app.cli import partial_writes
from ryu_mood_app.control import each
from ryu_mood_app.control.switch_report import SwitchReport
from ryu_mood_app.network.traces import scope_of
from ryu_mood_app.network.uplink_players import new_hosts_id, subscriber_id
from ryu_mood_app.runtime.readings import LiveReadings
from tests.support.etcd import write
from tests.support.lending_scene import lending_scene

WAN = "uplink set wan 1:4 --down 10Mbps --up 4Mbps --lan 10.0.0.0/16"


def send(scene, down=None, up=None, demands=None):
    """Mbit/s on the uplink `wan`, by subscriber or unlisted address. Its other players are idle."""
    scene.rest()
    table = scene._node.loop.tracker.table
    offered = dict(demands or {})
    for direction, rates in (("down", down or {}), ("up", up or {})):
        parent = new_hosts_id("wan", direction)
        for name, mbps in rates.items():
            if name in scene.api.store.state.subscribers:
                offered[subscriber_id("wan", direction, name)] = mbps
            else:
                scope = b"%d" % scope_of(table.held(parent))
                write(scene.api.store, learned={each.key(parent, name): scope})
                offered[each.host_id(parent, name)] = mbps
    scene.rest()
    scene.send({id_: 1e6 * offered.get(id_, 0) for id_ in table.slots})


@contextmanager
def uplink_scene(folder, **options):
    """A command that waits for the switch lets an epoch pass, and no time."""
    with lending_scene(folder, **options) as scene:
        scene.confirms = True
        scene.rest()

        def reports(_readings):
            return {1: SwitchReport(revision=scene._node.loop.plan.revision)} if scene.confirms else {}

        clock = FakeTime(scene._node.epoch)
        with patch.object(LiveReadings, "_reports", reports), patch.object(partial_writes, "time", clock):
            yield scene


class FakeTime:
    def __init__(self, while_asleep):
        self._now = 0.0
        self._while_asleep = while_asleep

    def monotonic(self):
        return self._now

    def sleep(self, _seconds):
        self._now += 1
        self._while_asleep()
