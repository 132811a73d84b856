"""Several stores on one real etcd. It needs no switch."""

import base64
import json
import os
import threading
import time
from collections import Counter
from pathlib import Path

import pytest

from ryu_mood_app.model.settings import StartupError
from ryu_mood_app.model.state import Change
from ryu_mood_app.model.values import Policy
from ryu_mood_app.store.base import StoreUnavailable
from ryu_mood_app.store.etcd import gateway
from ryu_mood_app.store.etcd.errors import EtcdError, MemberError
from ryu_mood_app.store.etcd.member import EtcdMember
from tests.support.etcd import (
    at_once,
    bulky,
    cluster_options,
    content,
    count_up,
    demand,
    etcd_revision,
    frozen,
    keys,
    write,
)
from tests.support.lab import LabError, wait_until


@pytest.fixture
def stores(etcd_stores):
    return etcd_stores


def owned(store):
    return [dpid for dpid in range(6) if store.generation(dpid) is not None]


def test_nodes_agree_on_content_and_revision(stores):
    a, b = stores("a"), stores("b")
    write(a, put=[demand(1)])
    b.sync()
    assert b.state.demands == {"d1": demand(1)}
    b.publish({"link": b"up"})
    wait_until(lambda: a.state.learned and b.state.learned)
    revision = a.state.revision
    a.set_connected([1])
    a.share_report(b"fine")
    assert a.claim_epoch(1)
    wait_until(lambda: b.nodes()[0].owns and b.nodes()[0].report)
    late = stores("c")
    assert a.state.revision == b.state.revision == late.state.revision == revision
    assert content(a) == content(b) == content(late)
    assert a.secret == b.secret


def test_a_change_is_pushed_rather_than_polled_for(stores, monkeypatch):
    monkeypatch.setattr("ryu_mood_app.store.etcd.node._LOOK_S", 60)
    monkeypatch.setattr(gateway, "_WATCH_IDLE_S", 60)  # a watch that is opened anew brings a look too
    a, b = stores("a"), stores("b")
    for number in range(3):
        write(a, put=[demand(number)])
        wait_until(lambda: len(b.state.demands) == len(a.state.demands))


def test_a_refusal_rests_on_what_other_nodes_acknowledged(stores):
    a, b = stores("a"), stores("b")

    def withdraw(state):
        if not a.state.revision:
            write(a, put=[demand(1)])  # behind b's back
        return Change(delete=[state.demands["d1"].id])

    b.write(withdraw)
    a.sync()
    assert a.state.demands == {} and a.state.revision == b.state.revision


def test_racing_nodes_lose_no_update(stores):
    nodes = [stores(name) for name in "abc"]
    results = at_once([lambda n=node: [n.write(count_up) for _ in range(10)] for node in nodes * 3])
    assert [result.exception() for result in results] == [None] * 9
    nodes[0].sync()
    assert nodes[0].state.settings == {"count": "90"}


def test_a_batch_above_etcds_limits_is_one_step_and_gets_its_turn(stores, etcd):
    a, b, batch, sizes = stores("a"), stores("b"), bulky(15_000), set()
    b.on_change = lambda: sizes.add(len(b.state.demands))

    def chatter():
        deadline = time.monotonic() + 15
        while not sizes - {0} and time.monotonic() < deadline:
            b.write(count_up)

    assert [done.exception() for done in at_once([chatter, lambda: write(a, put=batch)])] == [None, None]
    assert sizes - {0} == {15_000}
    assert len(keys(etcd, stores, "parts/")) > 3
    wait_until(lambda: not keys(etcd, stores, "live/turn/"))


def test_a_batch_that_fails_midway_leaves_no_part_of_itself(stores, monkeypatch):
    a, post, pieces = stores("a"), EtcdMember.post, []

    def refuse_the_second_piece(member, path, body, *how):
        if len(str(body)) > 100_000 and (pieces.append(1) or len(pieces) == 2):
            raise EtcdError("refused for the test")
        return post(member, path, body, *how)

    monkeypatch.setattr(EtcdMember, "post", refuse_the_second_piece)
    with pytest.raises(StoreUnavailable, match="refused for the test"):
        write(a, put=bulky(8000))
    assert a.state.demands == stores("b").state.demands == {}


def test_a_request_whose_answer_is_lost_counts_once(stores, monkeypatch):
    a, post, sent = stores("a"), EtcdMember.post, set()

    def lose_the_first_answer(member, path, body, *how):
        reply = post(member, path, body, *how)
        if "request_put" in str(body) and str(body) not in sent:
            sent.add(str(body))
            raise MemberError("lost")
        return reply

    monkeypatch.setattr(EtcdMember, "post", lose_the_first_answer)
    a.write(count_up)
    assert a.claim_epoch(1)
    assert a.state.settings == stores("b").state.settings == {"count": "1"}


def test_a_node_left_behind_by_snapshots_and_compaction_catches_up(stores, etcd):
    a, b = stores("a"), stores("b")
    write(a, put=[demand(10**6), demand(10**6 + 1)], learned={"old": b"x"})
    b.sync()
    b.state.take_touched()
    with frozen(b):
        write(a, delete=["d1000000"], learned={"old": None})
        for _ in range(8):
            write(a, put=bulky(4000))
            a.sync()
        assert len(keys(etcd, stores, "journal/")) < 6
        etcd.ctl("compact", etcd_revision(etcd))
    wait_until(lambda: b.state.revision == a.state.revision)
    assert content(b) == content(a)
    assert "d1000001" not in b.state.take_touched().demands


def test_repeating_learned_and_reports_writes_nothing(stores, etcd):
    a, b = stores("a"), stores("b")
    for _ in range(2):
        before = etcd_revision(etcd)
        a.publish({"link": b"up", "gone": None})
        a.share_report(b"fine")
        wait_until(lambda: b.state.learned and b.nodes()[0].report)
        time.sleep(0.2)
    assert etcd_revision(etcd) == before


def test_switches_are_shared_with_a_newcomer_and_given_up_on_close(stores):
    a = stores("a")
    a.set_connected(range(6))
    wait_until(lambda: len(owned(a)) == 6)
    first = a.generation(0)
    b = stores("b")
    b.set_connected(range(6))
    wait_until(lambda: len(owned(a)) == len(owned(b)) == 3 and a.nodes() == b.nodes())
    assert sorted(owned(a) + owned(b)) == list(range(6))
    assert {a.generation(dpid) for dpid in owned(a)} == {first}
    assert all(b.generation(dpid) > first for dpid in owned(b))
    assert (a.is_leader(), b.is_leader()) == (True, False)
    a.close()
    assert owned(a) == []
    wait_until(lambda: len(owned(b)) == 6 and b.is_leader())
    b.set_connected([0])
    wait_until(lambda: owned(b) == [0])


def test_generations_rise_into_a_fresh_etcd(stores, etcd):
    def generation(store):
        store.set_connected([1])
        return wait_until(lambda: store.generation(1))

    assert generation(stores("a")) < generation(stores("b", **cluster_options(etcd)))


def test_each_epoch_goes_to_one_node(stores):
    nodes = [stores(name) for name in "abc"]
    claims = at_once([lambda n=node: [e for e in range(1, 31) if n.claim_epoch(e)] for node in nodes])
    assert set(Counter(epoch for claim in claims for epoch in claim.result()).values()) == {1}
    late = stores("d")
    assert late.last_epoch() == 30
    assert [late.claim_epoch(epoch) for epoch in (9, 30, 100, 99)] == [False, False, True, False]


def test_large_reports_arrive_whole_and_end_with_their_node(stores, etcd):
    a, b = stores("a"), stores("b")
    for report in (os.urandom(3 * 2**20), b"2", b"3", b""):
        a.share_report(report)
        wait_until(lambda report=report: b.nodes()[0].report == report)
    assert len(keys(etcd, stores, "reports/")) <= 2
    a.close()
    wait_until(lambda: [node.name for node in b.nodes()] == ["b"])
    assert keys(etcd, stores, "reports/") == []


def test_the_leader_compacts_etcds_history(stores, etcd):
    start = etcd_revision(etcd)
    stores("a", etcd_history=0.1)

    def compacted():
        try:
            etcd.ctl("get", "nothing", f"--rev={start}")
        except LabError as error:
            return "compacted" in str(error)

    wait_until(compacted)


def test_two_nodes_cannot_have_one_name(stores, monkeypatch):
    monkeypatch.setattr("ryu_mood_app.store.etcd.replica._NAME_GRACE_S", 0)
    stores("a")
    with pytest.raises(StartupError, match="another running controller is named 'a'"):
        stores("b", node_name="a", etcd_lease=1)


def test_format_1_opens(stores, etcd):
    for line in Path(__file__).with_name("etcd_format_1.txt").read_text().splitlines()[1:]:
        key, value = line.split(" ", 1)
        etcd.ctl("put", stores.options["etcd_prefix"] + key, value)
    a = stores("a")
    assert a.state.demands == {"d1": demand(1), "d2": demand(2)}
    assert a.last_epoch() == 7


def test_the_format_rises_with_the_first_change_that_an_older_node_would_misread(stores, etcd):
    def stored():
        return json.loads(etcd.ctl("get", "-w", "json", stores.options["etcd_prefix"] + "live/format"))[
            "kvs"
        ][0]

    def version():
        return json.loads(base64.b64decode(stored()["value"]))["version"]

    a, b, policies = stores("a"), stores("b"), {"bob": Policy(weight=2)}
    write(a, put=[demand(1)])
    assert version() == 1
    write(a, policies=policies)
    assert (version(), stored()["mod_revision"]) == (2, a.state.revision)
    write(b, put=[demand(2, each="source")])
    assert version() == 2
    write(a, put=[demand(3, lends=False)])
    assert (version(), stored()["mod_revision"]) == (3, a.state.revision)
    write(b, put=[demand(4, each="source")])  # a write that needs less lowers nothing
    assert version() == 3
    late = stores("c")
    assert (late.state.policies, late.state.demands["d2"].each) == (policies, "source")
    assert (late.state.demands["d2"].lends, late.state.demands["d3"].lends) == (None, False)
    assert content(late) == content(b) and late.secret == a.secret


def test_a_burst_of_learned_values_shares_a_few_commits(stores, etcd, monkeypatch):
    monkeypatch.setattr("ryu_mood_app.store.etcd.backlog._COMMIT_GAP_S", 0.5)
    a, b, began = stores("a"), stores("b"), time.monotonic()
    for number in range(300):
        a.publish({f"host/{number}": b"here", "latest": b"%d" % number})
        time.sleep(0.001)
    wait_until(lambda: b.state.learned.get("latest") == b"299")
    assert len(b.state.learned) == 301
    assert len(keys(etcd, stores, "journal/")) <= 1 + (time.monotonic() - began) / 0.5


def test_a_read_waits_for_other_nodes_writes_but_not_for_a_slow_one_of_its_own(stores):
    a, b, deciding, go_on = stores("a"), stores("b"), threading.Event(), threading.Event()

    def slow(state):
        deciding.set()
        assert go_on.wait(20)
        return count_up(state)

    def read():
        assert deciding.wait(20)
        a.sync()
        assert a.state.settings == {}
        write(b, put=[demand(1)])
        threading.Timer(0.2, go_on.set).start()
        a.sync()
        assert "d1" in a.state.demands

    for done in at_once([lambda: a.write(slow), read]):
        done.result()
