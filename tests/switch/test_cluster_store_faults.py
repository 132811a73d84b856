"""Stores on a real etcd that is damaged, emptied, restored or full, or that refuses them."""

import shutil
import time

import pytest

from ryu_mood_app.model.settings import StartupError
from ryu_mood_app.store.base import StoreUnavailable
from ryu_mood_app.store.etcd.errors import EtcdError
from ryu_mood_app.store.etcd.member import EtcdMember
from tests.support.etcd import (
    FULL_ETCD_SHOWN_S,
    Stores,
    bulky,
    cluster_options,
    demand,
    etcd_revision,
    frozen,
    keys,
    running_etcd,
    write,
)
from tests.support.lab import LabError, wait_until


@pytest.fixture
def stores(etcd_stores):
    return etcd_stores


@pytest.mark.parametrize(
    ("key", "value", "cause"),
    [
        ("live/format", '{"version": 4}', "format 4, newer"),
        ("journal/0000000000000001", "{", "is damaged"),
        ("live/head", "unknown", "is damaged"),
    ],
)
def test_newer_or_damaged_data_is_refused_and_left_alone(stores, etcd, key, value, cause):
    a = stores("a")
    write(a, put=[demand(1)])
    a.close()
    etcd.ctl("put", stores.options["etcd_prefix"] + key, value)
    before = etcd_revision(etcd)
    with pytest.raises(StartupError, match=cause):
        stores("a")
    assert etcd_revision(etcd) == before


def test_an_emptied_etcd_does_not_empty_the_node(stores, etcd):
    a = stores("a")
    write(a, put=[demand(1)])
    etcd.ctl("del", "--prefix", stores.options["etcd_prefix"])
    assert "no longer holds this cluster's data" in wait_until(a.trouble)
    write(stores("b"), put=[demand(2)])
    with pytest.raises(StoreUnavailable):
        write(a, put=[demand(3)])
    assert set(a.state.demands) == {"d1"}


def test_a_node_that_etcd_has_gone_back_on_keeps_its_state_and_gives_up_its_switches(request, tmp_path):
    with running_etcd(1) as etcd:
        stores = Stores(request, tmp_path, **cluster_options(etcd), etcd_lease=1)
        a, data = stores("a"), etcd.folder / "m0.etcd"
        a.set_connected([1])
        write(a, put=[demand(1)])
        generation = wait_until(lambda: a.generation(1))
        etcd.ctl("snapshot", "save", tmp_path / "backup")
        write(a, put=[demand(2)])
        etcd.members[0].kill()
        shutil.rmtree(data)
        etcd.ctl("snapshot", "restore", tmp_path / "backup", "--data-dir", data)
        etcd.heal()
        assert "gone back to an older state" in wait_until(a.trouble)
        b = stores("b")
        b.set_connected([1])
        assert wait_until(lambda: b.generation(1)) > generation
        assert a.generation(1) is None
        assert (set(a.state.demands), set(b.state.demands)) == ({"d1", "d2"}, {"d1"})

        # Nor does it follow once the restored cluster is ahead, and has dropped the entry where they part.
        batch = bulky(4000, 10)
        wait_until(lambda: write(b, put=batch) or not keys(etcd, stores, "journal/0000000000000002"), 60)
        assert b.state.revision > a.state.revision
        looks, catch_up = [], a._journal.catch_up
        a._journal.catch_up = lambda *seen: looks.append(seen) or catch_up(*seen)
        wait_until(lambda: len(looks) > 2)
        assert set(a.state.demands) == {"d1", "d2"}
        a.close()
        b.close()


def test_a_node_that_slept_through_a_restore_keeps_its_state(stores, etcd):
    a, prefix = stores("a"), stores.options["etcd_prefix"]
    write(a, put=[demand(1)])
    head = etcd.ctl("get", "--print-value-only", prefix + "live/head").strip()
    write(a, put=[demand(2)])
    with frozen(a):
        etcd.ctl("put", prefix + "live/head", head)
        etcd.ctl("del", prefix + "journal/0000000000000002")
        write(stores("b"), put=[demand(3)])
    wait_until(lambda: "gone back" in (a.trouble() or "") or "d3" in a.state.demands)
    assert set(a.state.demands) == {"d1", "d2"}


def test_an_etcd_out_of_space_refuses_writes_until_it_has_room(request, tmp_path):
    with running_etcd(1, args=["--quota-backend-bytes=500000"]) as etcd:
        a = Stores(request, tmp_path, **cluster_options(etcd))()
        a.set_connected([1])
        wait_until(lambda: a.generation(1))
        with pytest.raises(StoreUnavailable, match="space exceeded"):
            write(a, put=bulky(4000))
        time.sleep(0.5)
        assert "space exceeded" in a.trouble()
        assert a.generation(1)
        etcd.ctl("alarm", "disarm")
        wait_until(lambda: not a.trouble())
        write(a, put=[demand(1)])
        a.close()


def test_a_node_that_writes_nothing_notices_that_etcd_is_full(request, tmp_path):
    with running_etcd(1, args=["--quota-backend-bytes=200000"]) as etcd:
        idle = Stores(request, tmp_path, **cluster_options(etcd), etcd_lease=60)()
        assert idle.problems() == []
        with pytest.raises(LabError, match="space exceeded"):
            for _ in range(20):
                etcd.ctl("put", "/another-program", "x" * 100_000)
        (problem,) = wait_until(idle.problems, FULL_ETCD_SHOWN_S)
        assert "etcd is full" in problem and "etcdctl alarm disarm" in problem
        etcd.ctl("del", "/another-program")
        etcd.ctl("compact", "--physical", etcd_revision(etcd))
        etcd.ctl("defrag")
        etcd.ctl("alarm", "disarm")
        wait_until(lambda: not idle.problems())
        assert idle.claim_epoch(1)
        idle.close()


def test_a_refused_compaction_is_a_problem_with_a_mend_and_writes_go_on(stores, monkeypatch):
    post = EtcdMember.post

    def need_root(member, path, *more):
        """Debian 12's etcd lets any user compact. Later ones do not."""
        if path == "kv/compaction":
            raise EtcdError("etcd refused: permission denied")
        return post(member, path, *more)

    with monkeypatch.context() as patch:
        patch.setattr(EtcdMember, "post", need_root)
        leader = stores("a", etcd_history=0.2)
        (problem,) = wait_until(leader.problems)
        assert "--auto-compaction-retention" in problem and "etcd_history = 0" in problem
        write(leader, put=[demand(1)])
        mended = stores("b", etcd_history=0, etcd_prefix=stores.options["etcd_prefix"] + "other/")
        write(mended, put=[demand(1)])
        mended.sync()
        assert mended.is_leader() and mended.problems() == []
    wait_until(lambda: not leader.problems())


def test_a_damaged_report_is_a_problem(stores, etcd):
    a, key = stores("a"), stores.options["etcd_prefix"] + "live/report/b"
    etcd.ctl("put", key, "{")
    assert "cannot read another node's report" in wait_until(a.problems)[0]
    etcd.ctl("del", key)
    wait_until(lambda: not a.problems())
