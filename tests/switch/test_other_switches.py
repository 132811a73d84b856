"""Switches that differ from Open vSwitch, each imitated by a relay in front of the real one."""

import itertools
import threading
import time
from contextlib import contextmanager

import pytest

from tests.support import imitations as like
from tests.support.lab import wait_until
from tests.support.relay import Relay
from tests.support.scenes import between, mac, metered

FRAME_BYTES = 1000
_dpids = itertools.count(1)


class Imitated:
    """A new bridge with hosts of its own on ports 1 and 4, and one demand between them."""

    def __init__(self, request, ovs, mood, imitations):
        self.ovs, self.mood, self.dpid = ovs, mood, next(_dpids)
        self.name, self.source, self.target = f"s{self.dpid}", 2 * self.dpid, 2 * self.dpid + 1
        self.id = f"d{self.source}-{self.target}"
        self.relay = Relay(request, mood)
        like.imitate(self.relay, *imitations)
        mood.put(f"/ports/{self.dpid}/2", {"capacity": "1G"})  # with none at all, every demand has a warning
        ovs.add_bridge(self.name, self.dpid, controllers=[self.relay.target])
        request.addfinalizer(lambda: ovs.vsctl("del-br", self.name))

    def request(self, rate, **match):
        demand = between(self.source, self.target, rate, path=[{"dpid": self.dpid, "port": 4}])
        name = "-".join([self.id, *map(str, match.values())])
        return {**demand, "id": name, "match": {**demand["match"], **match}}

    def ask(self, rate, state="enforced"):
        self.mood.post("/demands", self.request(rate))
        return self.mood.wait_state(self.id, state=state)[self.id]

    def demand(self):
        return self.mood.get(f"/demands/{self.id}")

    def view(self):
        return next(s for s in self.mood.get("/status")["switches"] if int(s["dpid"], 16) == self.dpid)

    def meter_kbit(self):
        return metered(self.ovs, self.name)[f"10.0.0.{self.source}"]

    def assert_an_audit_finds_nothing(self):
        def audits():
            return sum(like.is_reply(raw, like.METER_CONFIG) for raw in self.relay.received[heard:])

        self.mood.wait_epochs(2)
        sent, heard = len(self.relay.sent), len(self.relay.received)
        wait_until(audits, what="an audit")
        self.mood.wait_epochs(2)
        assert self.relay.mods(sent) == []
        assert f"switch {self.dpid}: " not in "".join(
            line for line in self.mood.log.splitlines() if "behind the controller's back" in line
        )

    @contextmanager
    def sending(self):
        """Up to 1.6 Mbit/s, for at most a minute."""
        addresses = f"eth_src={mac(self.source)},eth_dst={mac(self.target)}"
        flow = f"udp,{addresses},nw_src=10.0.0.{self.source},nw_dst=10.0.0.{self.target},udp_src=9,udp_dst=9"
        frame, stop = self.ovs._compose(flow), threading.Event()

        def send():
            due = time.monotonic()
            for _ in range(1200):
                self.ovs.inject(self.name, 1, *[frame] * 10, length=FRAME_BYTES)
                due += 0.05
                if stop.wait(due - time.monotonic()):
                    return

        sender = threading.Thread(target=send)
        sender.start()
        try:
            yield
        finally:
            stop.set()
            sender.join()

    def received_kbit_per_s(self, seconds):
        def frames():
            return sum(len(frame) == FRAME_BYTES for frame in self.ovs.sent(self.name, 4)), time.monotonic()

        before, began = frames()
        time.sleep(seconds)
        after, ended = frames()
        return (after - before) * FRAME_BYTES * 8 / 1000 / (ended - began)


@pytest.fixture(scope="module")
def mood(module_controller):
    return module_controller({"epoch": 0.25})


@pytest.fixture
def switch(request, module_ovs, mood):
    yield lambda *imitations, mood=mood: Imitated(request, module_ovs, mood, imitations)
    mood.put("/state?replace=true", {**mood.get("/state"), "demands": []})


def test_a_switch_with_no_packet_meters_no_burst_flag_and_32_bits_of_metadata(switch):
    s = switch(like.LacksMeterFlag(like.PKTPS | like.BURST), like.SmallPipeline(tables=7, metadata_bits=32))
    assert s.ask("3M")["confirmed_bps"] == 1000 * s.meter_kbit() == 3_000_000
    s.assert_an_audit_finds_nothing()
    assert (s.view()["warnings"], s.view()["errors"]) == ([], 0)
    assert "Open vSwitch" in s.view()["description"]
    meters, flows = s.ovs.meters(s.name), s.ovs.flows(s.name)
    assert {meter.unit for meter in meters.values()} == {"kbps"}
    assert any(flow.meter in meters for flow in flows if "CONTROLLER" in flow.actions)


def test_rounded_rates_are_reported_and_left_alone_but_a_change_by_hand_is_not(switch):
    s = switch(like.RoundsMeters(64))
    s.mood.post("/demands", [s.request(1000 * port, udp_dst=port) for port in range(3000, 3030)])
    assert s.ask("100k")["confirmed_bps"] == 128_000
    wait_until(lambda: "rounds its meter from 100 to 128 kbit/s" in str(s.demand()["warnings"]))
    assert (s.ask("3M")["confirmed_bps"], s.demand()["warnings"]) == (3_008_000, [])
    assert {d["confirmed_bps"] for name, d in s.mood.demands().items() if name.startswith(s.id)} == {
        3_008_000
    }
    s.assert_an_audit_finds_nothing()
    before = s.ovs.meters(s.name)
    changed = next(id_ for id_, meter in before.items() if meter.rate == 3008)
    s.ovs.ofctl(
        "mod-meter", s.name, f"meter={changed},kbps,burst,stats,band=type=drop,rate=3072,burst_size=768"
    )
    wait_until(lambda: s.ovs.meters(s.name) == before, what="a repair")


def test_flow_replies_that_are_neither_filtered_nor_split(switch):
    unsplit = like.UnsplitFlowReplies()
    s = switch(like.IgnoresCookieFilter(), unsplit)
    s.ovs.ofctl("add-flow", s.name, "table=9,cookie=5,priority=9,ip,nw_dst=1.2.3.4,actions=drop")
    s.mood.post("/demands", [s.request("10k", tcp_dst=port) for port in range(1, 701)])
    s.ask("1M")
    s.assert_an_audit_finds_nothing()
    assert unsplit.longest > 2**17
    assert f"switch {s.dpid} d" not in s.mood.log  # neither dropped nor disconnected
    s.ovs.ofctl("del-flows", s.name, "tcp,tcp_dst=700")
    wait_until(lambda: any("tp_dst=700" in flow.match for flow in s.ovs.flows(s.name)), what="a repair")


def test_a_modify_that_keeps_the_bytes_in_gives_no_false_rate_or_debt(switch):
    s = switch(like.KeepsBytesIn())
    s.ask("400k")
    with s.sending():
        for rate in ("410k", "400k", "410k"):
            s.mood.wait_epochs(4)
            s.ask(rate)
        wait_until(lambda: s.meter_kbit() == 410, what="the exact rate")
        assert s.received_kbit_per_s(2) == pytest.approx(410, rel=0.15)
    user = s.demand()["user"]
    records = [record for record in s.mood.satisfaction() if record["user"] == user]
    # One bucket is worth one epoch here, and an epoch that is measured late may be a short one.
    assert 300e3 < max(record["delivered_bps"] for record in records) < 1300e3
    assert sum(record["measured"] for record in records) > 0.8 * len(records)


def test_without_byte_counters_nothing_is_measured_or_lent(switch, controller):
    mood = controller({"epoch": 0.1, "reclaim_idle": True})
    lacking = [switch(i, mood=mood) for i in (like.LacksByteCounters(), like.LacksMeterFlag(like.STATS))]
    counting = switch(mood=mood)
    for s in (*lacking, counting):
        s.ask("5M")
    wait_until(lambda: counting.demand()["effective_bps"] < 5e6, what="an idle demand to be quiet")
    mood.wait_epochs(3)
    for s in lacking:
        assert (s.demand()["effective_bps"], s.meter_kbit()) == (5e6, 5000)
        assert not mood.get(f"/users/{s.demand()['user']}")["measured"]
        assert "its meters count no bytes" in str(s.view()["warnings"])


def test_a_starved_meter_gets_a_deeper_bucket_and_if_that_fails_a_warning(switch):
    slow, shallow = switch(like.PassesOneBucketASecond()), switch(like.PassesOneBucketASecond(most_kbit=100))
    for s in (slow, shallow):
        assert (s.ask("400k")["warnings"], s.meter_kbit()) == ([], 100)
    with slow.sending(), shallow.sending():
        wait_until(lambda: slow.meter_kbit() == 400, 30, "a deeper bucket")
        wait_until(lambda: "keeps dropping" in str(shallow.demand()["warnings"]), 30, "a warning")
        assert slow.received_kbit_per_s(2) == pytest.approx(400, rel=0.15)
        assert slow.demand()["warnings"] == []
    wait_until(lambda: not shallow.demand()["warnings"], what="the warning to end with the traffic")


@pytest.mark.parametrize(
    ("pipeline", "lacks"),
    [
        ({"tables": 2, "metadata_bits": 0}, "7 tables (it has 2) and 32 bits of metadata"),
        ({"in_port": False}, "output to IN_PORT"),  # which only its refusals show
    ],
)
def test_a_switch_that_cannot_forward_says_what_it_lacks(switch, pipeline, lacks):
    s = switch(like.SmallPipeline(**pipeline))
    reason = s.ask("1M", state="failed")["reason"]
    assert f"cannot do built-in forwarding, as it lacks {lacks}" in reason
    assert "forwarding = external" in reason
    if "it has 2" in lacks:
        assert s.relay.mods() == []


def test_two_tables_and_no_metadata_are_enough_beside_another_app(switch, controller):
    mood = controller({"epoch": 0.25, "forwarding": "external"})
    s = switch(like.SmallPipeline(tables=2, metadata_bits=0, in_port=False), mood=mood)
    s.ovs.ofctl("add-flow", s.name, "table=1,actions=output:4")
    s.ask("400k")
    with s.sending():
        s.mood.wait_epochs(2)
        assert s.received_kbit_per_s(2) == pytest.approx(400, rel=0.15)
