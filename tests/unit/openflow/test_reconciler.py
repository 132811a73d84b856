"""What a switch that does as it is told is sent, in which order, and when that counts as confirmed."""

import pytest
from os_ken.ofproto import ofproto_v1_3 as ofp

from ryu_mood_app.openflow.entries.pipeline import ADMIT, DEMANDS, FORWARD
from tests.support import imitations as like
from tests.support.fake_channel import FakeWire, is_request
from tests.support.fake_node import FakeNode
from tests.support.fake_switch import Meter, parse
from tests.support.scenes import COOKIE, PAPER, PAPER_KBIT, pinned

AUDIT_S = 2.6
PAPER_ENFORCED = {"d1": "enforced", "d2": "enforced", "d3": "enforced"}
TAMPERED = "behind the controller's back"
METER_COMMANDS = {ofp.OFPMC_ADD: "add", ofp.OFPMC_MODIFY: "modify", ofp.OFPMC_DELETE: "delete"}
FLOW_COMMANDS = {ofp.OFPFC_ADD: "add", ofp.OFPFC_DELETE_STRICT: "delete"}


def batches(wire, since):
    """The kinds of mod between each barrier and the next, such as "add entry" or "modify meter 1500"."""
    found = [set()]
    for raw in wire.sent[since:]:
        if raw[1] == ofp.OFPT_BARRIER_REQUEST:
            found.append(set())
        elif raw[1] == ofp.OFPT_FLOW_MOD:
            found[-1].add(f"{FLOW_COMMANDS[parse(raw).command]} entry")
        elif raw[1] == ofp.OFPT_METER_MOD:
            mod = parse(raw)
            rates = [str(band.rate) for band in mod.bands]
            found[-1].add(" ".join([METER_COMMANDS[mod.command], "meter", *rates]))
    assert not found[-1], "no barrier follows the last mods"
    return [batch for batch in found if batch]


def test_the_first_push_fills_an_empty_switch(node):
    node.post(*PAPER)
    assert set(node.states().values()) == {"pending"}
    switch = node.add_switch().switch
    assert switch.metered() == PAPER_KBIT
    assert node.states() == PAPER_ENFORCED
    report = node.report()
    assert (report.entries, report.meters, report.errors) == (len(switch.entries), len(switch.meters), 0)
    assert (report.description, report.max_meters, report.warnings) == ("Tests Model 1.0", 1000, [])


@pytest.mark.parametrize(("meter_ids", "first", "last"), [(None, 251, 1000), ((40, 60), 40, 60)])
def test_meters_get_ids_from_the_apps_range_only(clock, meter_ids, first, last):
    node = FakeNode(clock, meter_ids=meter_ids)
    node.post(*PAPER)
    meters = node.add_switch().switch.meters
    assert min(meters) == first
    assert max(meters) <= last


def test_nothing_is_written_while_no_share_changes(node, wire):
    node.post(*PAPER)
    mark = len(wire.sent)
    node.post(*({**demand, "ttl": 500} for demand in PAPER))
    for _ in range(6):
        node.epoch()
    assert any(is_request(raw, ofp.OFPMP_METER_CONFIG) for raw in wire.sent[mark:]), "there was no audit"
    assert wire.mods(mark) == []
    assert node.states() == PAPER_ENFORCED


def test_a_busy_lenders_meter_follows_large_moves_at_once_and_small_ones_at_rest(node, wire):
    node.post(pinned(1, "10M", lends=True), pinned(2, "10M", lends=True))
    busy_kbit, quiet_kbit = [], set()
    for use_bps in (1e6, 1.1e6, 1.2e6, 1.3e6, 2e6, 2.1e6, 2.1e6, 2.1e6, 2.1e6):
        node.planner.epoch({"d1": use_bps, "d2": 1e7})
        node.epoch()
        metered = wire.switch.metered()
        quiet_kbit.add(metered["10.0.0.1"])
        busy_kbit.append(metered["10.0.0.2"])
        assert set(node.states().values()) == {"enforced"}
    assert busy_kbit == [8700] * 4 + [7400] * 4 + [7270]
    assert quiet_kbit == {10_000}


def test_only_the_meters_that_changed_are_written_and_the_lower_one_first(node, wire):
    node.post(*PAPER, pinned(4, "5M", [(1, 3)]))
    mark = len(wire.sent)
    node.post(pinned(1, "13M"), pinned(2, "3M"))
    assert batches(wire, mark) == [{"modify meter 1500"}, {"modify meter 7500"}]
    assert len(wire.mods(mark)) == 2


def test_capacity_is_freed_before_it_is_given_away(node, wire):
    node.post(pinned(1, "4M"), pinned(2, "2M"), pinned(3, "1M"))
    mark = len(wire.sent)
    node.post(pinned(1, "1M"), pinned(2, "3M"), pinned(4, "3M"), delete=["d3"])
    assert batches(wire, mark) == [
        {"delete entry"},
        {"modify meter 1000"},
        {"modify meter 3000", "add meter 3000"},
        {"add entry"},
        {"delete meter"},
    ]


@pytest.mark.parametrize("answers_late", [True, False])
def test_no_switch_raises_a_rate_until_all_have_lowered_theirs_or_a_quarter_second_has_passed(
    clock, answers_late
):
    node = FakeNode(clock, dpids=(1, 2))
    raising, lowering = node.add_switch(1), node.add_switch(2)
    node.post(pinned(1, "1M"), pinned(2, "2M", [(2, 4)]))
    lowering.stall()
    node.post(pinned(1, "2M"), pinned(2, "1M", [(2, 4)]))
    clock.sleep(0.24)
    assert raising.switch.metered() == {"10.0.0.1": 1000}
    if answers_late:
        lowering.resume()
        clock.settle()
    else:
        clock.sleep(0.02)
    assert raising.switch.metered() == {"10.0.0.1": 2000}


def test_nothing_is_confirmed_before_the_barrier_behind_the_last_mod(node, wire):
    held_back = []

    def hold_back_the_barrier_behind_an_entry(raw):
        if raw[1] == ofp.OFPT_BARRIER_REPLY and wire.switch.metered():
            held_back.append(raw)
            return b""
        return raw

    wire.to_controller = hold_back_the_barrier_behind_an_entry
    node.post(pinned(1, "1M"))
    node.run(1)
    assert wire.switch.metered() == {"10.0.0.1": 1000}
    assert node.states() == {"d1": "pending"}
    wire.mend()
    wire.tell_controller(*held_back)
    node.clock.settle()
    assert node.states() == {"d1": "enforced"}


def test_deleted_demands_leave_nothing_behind(node, wire):
    bare = wire.switch.holdings()
    node.post(*PAPER)
    node.post(delete=["d1", "d2", "d3"])
    assert wire.switch.holdings() == bare


@pytest.mark.parametrize("restarts", [True, False])
def test_a_switch_that_comes_back_as_it_was_is_sent_nothing(node, wire, restarts):
    for demand in PAPER[::-1]:  # so that the meters' ids are not those that a fresh start would choose
        node.post(demand)
    mark = len(wire.sent)
    wire.cut()
    if restarts:
        node.restart()
    node.connect(wire)
    assert node.states() == PAPER_ENFORCED
    node.run(AUDIT_S)
    assert wire.mods(mark) == []


def test_a_share_that_changed_meanwhile_is_written_to_the_meter_that_was_adopted(node, wire):
    node.post(*PAPER)
    meter_ids = wire.switch.meter_ids()
    wire.cut()
    node.post(pinned(1, "13M"), pinned(2, "3M"))
    mark = len(wire.sent)
    node.connect(wire)
    assert batches(wire, mark) == [{"modify meter 1500"}, {"modify meter 7500"}]
    assert wire.switch.meter_ids() == meter_ids


def test_orphans_are_removed_and_what_other_apps_hold_is_kept(node, wire):
    node.post(*PAPER)
    switch = wire.switch
    switch.meters[7] = Meter(ofp.OFPMF_KBPS, 77, 0)
    switch.add_entry(FORWARD, 9, cookie=5, meter_id=7, eth_type=0x800, ipv4_dst="1.2.3.4")
    before = switch.holdings()
    wire.cut()
    switch.meters[900] = Meter(ofp.OFPMF_KBPS, 1, 0)
    switch.add_entry(DEMANDS, 8, cookie=COOKIE, eth_type=0x800, ipv4_dst="4.3.2.1")
    mark = len(wire.sent)
    node.restart()
    node.connect(wire)
    assert switch.holdings() == before
    assert batches(wire, mark) == [{"delete entry"}, {"delete meter"}]


def test_an_older_pipeline_is_replaced_from_the_last_table_to_the_first_and_only_then_deleted(node):
    wire = FakeWire(node.clock)
    wire.switch.add_entry(ADMIT, 77, cookie=COOKIE, in_port=1)
    node.connect(wire)
    *adds, last = [mod for mod in wire.mods() if hasattr(mod, "table_id")]
    tables = [mod.table_id for mod in adds]
    assert tables == sorted(tables, reverse=True)
    assert {mod.command for mod in adds} == {ofp.OFPFC_ADD}
    assert (last.command, last.priority) == (ofp.OFPFC_DELETE_STRICT, 77)


def meter_of_d1(switch):
    return switch.meters[switch.meter_ids()["10.0.0.1"]]


def raise_a_rate(switch):
    meter_of_d1(switch).rate = 99_999


def meter_packets_instead(switch):
    meter_of_d1(switch).flags = ofp.OFPMF_PKTPS | ofp.OFPMF_BURST | ofp.OFPMF_STATS


def take_the_meter_from_an_entry(switch):
    entry = next(entry for entry in switch.entries.values() if entry.match.get("ipv4_src") == "10.0.0.1")
    switch.add_entry(entry.table, entry.priority, cookie=COOKIE, **entry.match)


def replace_an_entry_under_another_cookie(switch):
    switch.add_entry(ADMIT, 1, cookie=0, in_port=1)


def delete_an_entry(switch):
    switch.delete_entries(lambda entry: entry.table == ADMIT and entry.match == {"in_port": 2})


def delete_a_meter(switch):
    switch.delete_meter(switch.meter_ids()["10.0.0.1"])


def delete_everything(switch):
    switch.entries.clear()
    switch.meters.clear()


@pytest.mark.parametrize(
    "change",
    [
        raise_a_rate,
        meter_packets_instead,
        take_the_meter_from_an_entry,
        replace_an_entry_under_another_cookie,
        delete_an_entry,
        delete_a_meter,
        delete_everything,
    ],
)
def test_an_audit_repairs_a_change_by_hand(node, wire, caplog, change):
    node.post(*PAPER)
    before = wire.switch.holdings()
    change(wire.switch)
    assert wire.switch.holdings() != before
    node.run(AUDIT_S)
    assert wire.switch.holdings() == before
    assert node.states() == PAPER_ENFORCED
    assert TAMPERED in caplog.text


def test_nothing_is_enforced_between_an_audit_and_the_repair(node, wire):
    node.post(*PAPER)
    states = []
    wire.switch.after_each_mod = lambda: states.extend(node.states().values())
    raise_a_rate(wire.switch)
    node.run(AUDIT_S)
    assert states == ["pending"] * 3


def test_counters_that_show_a_lost_meter_bring_the_audit_forward(clock):
    node = FakeNode(clock, epoch=0.2)
    wire = node.add_switch()
    node.post(*PAPER)
    node.epoch()
    delete_a_meter(wire.switch)
    node.epoch()
    assert wire.switch.metered() == PAPER_KBIT


def test_so_does_the_error_for_a_meter_that_has_gone(node, wire):
    node.post(pinned(1, "1M"))
    delete_a_meter(wire.switch)
    node.post(pinned(1, "2M"))
    assert wire.switch.metered() == {"10.0.0.1": 2000}
    assert node.states() == {"d1": "enforced"}


def test_counters_are_read_before_a_rewrite_zeroes_them(node, wire):
    node.post(pinned(1, "1M"))
    node.epoch()
    node.run(0.5)
    wire.switch.count("10.0.0.1", offered_bytes=50_000, dropped_bytes=10_000)
    node.post(pinned(1, "2M"))
    node.run(0.5)
    node.epoch()
    (measurement,) = node.registry.measurements()
    assert measurement.offered_bps.tolist() == [pytest.approx(8 * 50_000 / 2)]
    assert measurement.delivered_bps.tolist() == [pytest.approx(8 * 40_000 / 2)]


def test_every_meter_of_a_switch_that_rounds_is_read_back_and_then_left_alone(node, wire, caplog):
    like.imitate(wire, like.RoundsMeters(64))
    node.post(*(pinned(host, "100k") for host in range(1, 31)))
    assert node.report().meter_kbit == {f"d{host}": 128 for host in range(1, 31)}
    assert node.report().demand_warnings["d30"] == "rounds its meter from 100 to 128 kbit/s"
    mark = len(wire.sent)
    node.run(AUDIT_S)
    assert wire.mods(mark) == []
    assert TAMPERED not in caplog.text
