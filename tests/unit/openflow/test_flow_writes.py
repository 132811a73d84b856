"""The flow mods that a reconciler sends, read by Ryu's parser, and the order that they come in."""

import struct
from pathlib import Path
from types import SimpleNamespace

import pytest
from ryu.ofproto import ofproto_v1_3 as ofp
from ryu.ofproto import ofproto_v1_3_parser as ryu

from ryu_mood_app.model.settings import Settings
from ryu_mood_app.openflow.codec import messages, oxm
from ryu_mood_app.openflow.entries.flows import FlowAudit, FlowTable
from ryu_mood_app.openflow.entries.pipeline import Entry
from ryu_mood_app.openflow.meters.meter_table import MeterTable
from ryu_mood_app.openflow.switch.channel import Replies
from ryu_mood_app.openflow.switch.features import SwitchFeatures
from ryu_mood_app.openflow.switch.reconciler import Reconciler
from ryu_mood_app.openflow.switch.rollout import Rollout
from tests.support.planning import Planner
from tests.support.scenes import COOKIE, pinned

DATAPATH = SimpleNamespace(ofproto=ofp, ofproto_parser=ryu)
EXACT = 2**64 - 1


class Switch:
    """Stands in for a channel. It accepts everything, and lists only `foreign`, when asked for its cookie."""

    def __init__(self, max_meters=1000):
        self.planner, self.mods, self.foreign, self.lists = Planner(), [], None, True
        features = SwitchFeatures(max_meters=max_meters)
        self._reconciler = Reconciler(1, self, Settings(Path()), features=features, may_write=lambda: True)
        self.change()

    def change(self, *put, **more):
        """Returns the flow mods for the table of the demands."""
        self.mods = []
        self._reconciler.push(
            Rollout(self.planner.change(put, **more), [1], epoch_began=True), epoch_began=True
        )
        return [mod for mod in self.mods if mod.table_id == 2]

    def exchange(self, batch, _count):
        replies = Replies()
        while batch:
            version, kind, length, xid = struct.unpack_from("!BBHI", batch)
            message, batch = batch[:length], batch[length:]
            if kind == ofp.OFPT_FLOW_MOD:
                self.mods.append(ryu.OFPFlowMod.parser(DATAPATH, version, kind, length, xid, message))
            elif kind == ofp.OFPT_MULTIPART_REQUEST and message[9] == ofp.OFPMP_FLOW:
                self._list(replies, *struct.unpack_from("!QQ", message, 32))
        return replies

    def _list(self, replies, cookie, mask):
        if not self.lists:
            replies.errors[0] = "OFPBRC_BAD_MULTIPART"
        elif self.foreign and not (self.foreign.cookie ^ cookie) & mask:
            entry, match = self.foreign, bytearray()
            entry.match.serialize(match, 0)
            head = struct.pack("!HB9xH10xQ16x", 48 + len(match), entry.table_id, entry.priority, entry.cookie)
            replies.parts[0] = [head + match]


@pytest.fixture
def switch():
    return Switch()


def key(mod):
    return mod.priority, str(sorted(mod.match.items()))


def test_a_deletion_is_strict_and_leaves_one_bit_of_the_cookie_open(switch):
    added = switch.change(pinned(1, "1M"), pinned(2, "1M"))
    deleted = switch.change(delete=["d1", "d2"])
    assert sorted(map(key, deleted)) == sorted(map(key, added)) != []
    assert {(mod.command, mod.cookie, mod.cookie_mask) for mod in deleted} == {
        (ofp.OFPFC_DELETE_STRICT, COOKIE, EXACT - 1)
    }


def test_so_is_the_deletion_of_an_entry_that_has_no_meter():
    mods = Switch(max_meters=0).change(pinned(1, "1M"))
    assert {(mod.command, mod.cookie_mask) for mod in mods} == {(ofp.OFPFC_DELETE_STRICT, EXACT - 1)}


def test_the_cookie_is_exact_for_a_key_that_another_app_holds_with_the_neighbouring_one(switch):
    switch.foreign, *others = switch.change(pinned(1, "1M"), pinned(2, "1M"))
    switch.foreign.cookie += 1
    masks = {key(mod): mod.cookie_mask for mod in switch.change(delete=["d1", "d2"])}
    assert masks == {key(switch.foreign): EXACT, **dict.fromkeys(map(key, others), EXACT - 1)}


def test_the_cookie_is_exact_where_the_switch_does_not_say_who_holds_the_key(switch):
    switch.change(pinned(1, "1M"))
    switch.lists = False
    assert {mod.cookie_mask for mod in switch.change(delete=["d1"])} == {EXACT}


def test_a_demand_that_moves_keeps_its_packets_after_every_single_mod(switch):
    table = {}

    def apply(mod):
        if mod.command == ofp.OFPFC_ADD:
            table[key(mod)] = mod
        else:
            del table[key(mod)]

    def meter_at(port):
        covering = []
        for mod in table.values():
            given = mod.match.get("tcp_dst")
            value, mask = given if isinstance(given, tuple) else (given, 0xFFFF)
            if port & mask == value:
                covering.append(mod)
        return max(covering, key=lambda mod: mod.priority).instructions[0].meter_id

    for mod in switch.change(pinned(1, "1M", match={"tcp_dst": "5000-5100"})):
        apply(mod)
    priorities, meter = {mod.priority for mod in table.values()}, meter_at(5000)
    wider = [pinned(n, "1M", match={"tcp_dst": f"5000-{5099 + n}"}) for n in (2, 3)]
    for change in [{"put": wider[:1]}, {"put": wider[1:]}, {"delete": ["d2"]}, {"delete": ["d3"]}]:
        for mod in switch.change(*change.pop("put", ()), **change):
            apply(mod)
            assert [meter_at(port) for port in (5000, 5050, 5096, 5100)] == [meter] * 4
    assert {mod.priority for mod in table.values()} == priorities


@pytest.mark.parametrize(
    ("found", "adopted"),
    [({1: 7, 2: 7, 3: 8}, {"narrow": 7, "wide": 8}), ({1: 7, 3: 8}, {"narrow": None, "wide": 8})],
)
def test_a_meter_found_at_an_old_priority_goes_to_its_own_demand_or_to_none(found, adopted):
    """`found` has meter ids by port, all at priority 10. Both demands want port 1."""

    def key_of(priority, port):
        return oxm.key(2, priority, oxm.in_port(port))

    meters = MeterTable(range(1, 100))
    meters.strays = dict.fromkeys((7, 8), (messages.IN_KBIT, 1000, 250))
    table = FlowTable(meters)
    for name, priority, ports in [("narrow", 11, (1, 2)), ("wide", 10, (1, 3))]:
        meters.want(name, slot=0)
        table.put((key_of(priority, port), Entry(b"", name, name)) for port in ports)
    audit = FlowAudit(table, meters)
    audit.see((key_of(10, port), oxm.meter(meter_id)) for port, meter_id in found.items())
    audit.finish()
    assert {name: meters.installed_id(name) for name in adopted} == adopted
