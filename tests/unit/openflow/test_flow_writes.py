"""The flow mods that a reconciler sends, read by OS-Ken's parser, and the order that they come in."""

import pytest
from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto.ofproto_v1_3_parser import OFPFlowMod

from ryu_mood_app.model.settings import Forwarding
from ryu_mood_app.openflow.codec import messages, oxm
from ryu_mood_app.openflow.entries.flows import FlowAudit, FlowTable
from ryu_mood_app.openflow.entries.pipeline import DEMANDS, Entry
from ryu_mood_app.openflow.meters.meter_table import MeterTable
from tests.support.fake_channel import is_request
from tests.support.fake_node import FakeNode
from tests.support.scenes import COOKIE, pinned

EXACT = 2**64 - 1


def change(node, wire, *put, delete=()):
    """Returns the flow mods for the table of the demands."""
    mark = len(wire.sent)
    node.post(*put, delete=delete)
    return [mod for mod in wire.mods(mark) if isinstance(mod, OFPFlowMod) and mod.table_id == DEMANDS]


def key(mod):
    return mod.priority, str(sorted(mod.match.items()))


def test_a_deletion_is_strict_and_leaves_one_bit_of_the_cookie_open(node, wire):
    added = change(node, wire, pinned(1, "1M"), pinned(2, "1M"))
    deleted = change(node, wire, delete=["d1", "d2"])
    assert sorted(map(key, deleted)) == sorted(map(key, added)) != []
    assert {(mod.command, mod.cookie, mod.cookie_mask) for mod in deleted} == {
        (ofp.OFPFC_DELETE_STRICT, COOKIE, EXACT - 1)
    }


def test_so_is_the_deletion_of_an_entry_that_has_no_meter(node):
    mods = change(node, node.add_switch(max_meters=0), pinned(1, "1M"))
    assert {(mod.command, mod.cookie_mask) for mod in mods} == {(ofp.OFPFC_DELETE_STRICT, EXACT - 1)}


def test_the_cookie_is_exact_for_a_key_that_another_app_holds_with_the_neighbouring_one(node, wire):
    foreign, *others = change(node, wire, pinned(1, "1M"), pinned(2, "1M"))
    wire.switch.add_entry(DEMANDS, foreign.priority, cookie=COOKIE + 1, **dict(foreign.match.items()))
    masks = {key(mod): mod.cookie_mask for mod in change(node, wire, delete=["d1", "d2"])}
    assert masks == {key(foreign): EXACT, **dict.fromkeys(map(key, others), EXACT - 1)}


def test_the_cookie_is_exact_where_the_switch_does_not_say_who_holds_the_key(node, wire):
    node.post(pinned(1, "1M"))
    wire.refuse_all(
        lambda raw: is_request(raw, ofp.OFPMP_FLOW), ofp.OFPET_BAD_REQUEST, ofp.OFPBRC_BAD_MULTIPART
    )
    assert {mod.cookie_mask for mod in change(node, wire, delete=["d1"])} == {EXACT}


@pytest.fixture(params=Forwarding)
def either_forwarding(request, clock):
    """A node and its switch."""
    node = FakeNode(clock, forwarding=request.param)
    return node, node.add_switch()


def test_a_deletion_spares_entries_whose_cookies_are_one_bit_from_ours(either_forwarding):
    node, wire = either_forwarding
    cookies = [COOKIE ^ 1 << bit for bit in (0, 1, 63)]

    def entries():
        return [entry for entry in wire.switch.entries.values() if entry.match.get("udp_dst") == 53]

    node.post(*(pinned(n, "1M", match={"ipv4_src": f"10.0.0.{n}", "udp_dst": 53}) for n in range(1, 5)))
    for entry, cookie in zip(entries(), cookies):
        wire.switch.add_entry(entry.table, entry.priority, cookie=cookie, **entry.match)
    node.post(delete=["d1", "d2", "d3", "d4"])
    assert sorted(entry.cookie for entry in entries()) == cookies


def test_a_demand_that_moves_keeps_its_packets_after_every_single_mod(node, wire):
    def covers(entry, port):
        given = entry.match["tcp_dst"]
        value, mask = given if isinstance(given, tuple) else (given, 0xFFFF)
        return port & mask == value

    def entries():
        return [entry for entry in wire.switch.entries.values() if "tcp_dst" in entry.match]

    def meter_at(port):
        covering = [entry for entry in entries() if covers(entry, port)]
        if not covering:
            return None
        return max(covering, key=lambda entry: entry.priority).meter_id

    node.post(pinned(1, "1M", match={"tcp_dst": "5000-5100"}))
    priorities, meter = {entry.priority for entry in entries()}, meter_at(5000)
    met = set()
    wire.switch.after_each_mod = lambda: met.update(map(meter_at, (5000, 5050, 5096, 5100)))
    for number in (2, 3):
        node.post(pinned(number, "1M", match={"tcp_dst": f"5000-{5099 + number}"}))
    assert {entry.priority for entry in entries() if entry.meter_id == meter}.isdisjoint(priorities)
    for demand_id in ("d2", "d3"):
        node.post(delete=[demand_id])
    assert met == {meter}
    assert {entry.priority for entry in entries()} == priorities


def test_entries_that_a_release_left_at_one_priority_move_without_a_gap(either_forwarding):
    node, wire = either_forwarding
    switch = wire.switch
    host, subnet = {"ipv4_src": "10.0.0.5"}, {"ipv4_src": "10.0.0.0/24", "ip_proto": 17}
    node.post(pinned(1, "1M", match=host), pinned(2, "2M", match=subnet))
    wanted = switch.holdings()
    metered = [entry for entry in switch.entries.values() if entry.meter_id and "ipv4_src" in entry.match]
    tied, moved = sorted(metered, key=lambda entry: entry.priority)
    assert moved.match["ipv4_src"] == "10.0.0.5"

    wire.cut()
    # Release 1.1.0 gave the host's entries the priority that the subnet's still have.
    switch.move_entry(moved, tied.priority)
    mark = len(wire.sent)
    node.restart()
    node.connect(wire)
    assert [mod.command for mod in wire.mods(mark)] == [ofp.OFPFC_ADD, ofp.OFPFC_DELETE_STRICT]
    assert switch.holdings() == wanted


@pytest.mark.parametrize(
    ("found", "adopted"),
    [({1: 7, 2: 7, 3: 8}, {"narrow": 7, "wide": 8}), ({1: 7, 3: 8}, {"narrow": None, "wide": 8})],
)
def test_a_meter_found_at_an_old_priority_goes_to_its_own_demand_or_to_none(found, adopted):
    """`found` has meter ids by port, all at priority 10. Both demands want port 1."""

    def key_of(priority, port):
        return oxm.key(2, priority, oxm.in_port(port))

    meters = MeterTable(range(1, 100))
    meters.orphans = dict.fromkeys((7, 8), (messages.IN_KBIT, 1000, 250))
    table = FlowTable(meters)
    for name, priority, ports in [("narrow", 11, (1, 2)), ("wide", 10, (1, 3))]:
        meters.want(name, slot=0)
        table.put((key_of(priority, port), Entry(b"", name, name)) for port in ports)
    audit = FlowAudit(table, meters)
    audit.see((key_of(10, port), oxm.meter(meter_id)) for port, meter_id in found.items())
    audit.finish()
    assert {name: meters.installed_id(name) for name in adopted} == adopted
