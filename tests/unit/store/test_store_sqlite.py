import copy
import os
import sqlite3
import threading
from collections import deque
from contextlib import closing
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ryu_mood_app.model.settings import Settings, StartupError
from ryu_mood_app.model.state import Change, State
from ryu_mood_app.model.values import Demand, Match, Port
from ryu_mood_app.store import open_store
from ryu_mood_app.store.base import StoreUnavailable
from ryu_mood_app.store.group_commit import Group, Write
from tests.support.disk import full_disk
from tests.support.etcd import Stores, at_once, bulky, count_up, demand, write
from tests.support.lab import wait_until


@pytest.fixture
def stores(request, tmp_path):
    return Stores(request, tmp_path)


@pytest.fixture
def database(tmp_path):
    return tmp_path / "a" / "mood.db"


def run_sql(path, script):
    with closing(sqlite3.connect(path)) as db:
        db.executescript(script)


def test_format_1_opens(stores, database):
    database.parent.mkdir()
    run_sql(database, Path(__file__).with_name("store_format_1.sql").read_text())
    state = stores().state
    match = Match(
        *(b"\2\0\0\0\0\1", b"\2\0\0\0\0\2", 0x800, 7, 3),
        *(b"\n\0\0\0", 24, b"\n\0\0\4", 32, 46, 17, 1000, 5201),
    )
    assert state.demands == {"video": Demand("video", "bob", 13_000_000, match, (Port(1, 4),), 300.0, 1.8e9)}
    assert state.capacities == {Port(1, 4): 10_000_000}
    assert (state.settings, state.learned) == ({"rule": "cel"}, {"note": b"kept"})


def flip_a_digit(path):
    path.write_bytes(path.read_bytes().replace(b"123456", b"923456"))


@pytest.mark.parametrize(
    ("harm", "cause"),
    [
        (lambda path: path.write_bytes(b"not a database, " * 100), "is damaged"),
        (lambda path: path.write_bytes(b""), "is damaged"),
        (lambda path: os.truncate(path, path.stat().st_size // 2), "is damaged"),
        (flip_a_digit, "fails its checksum"),
        (lambda path: run_sql(path, "DROP TABLE journal"), "is damaged"),
        (lambda path: run_sql(path, "DELETE FROM meta"), "is damaged"),
        (lambda path: run_sql(path, "PRAGMA application_id = 0"), "not a ryu-mood-app database"),
        (lambda path: run_sql(path, "PRAGMA user_version = 4"), "format 4, newer"),
    ],
)
def test_a_damaged_or_newer_database_is_refused_and_left_alone(stores, database, harm, cause):
    store = stores()
    write(store, put=[demand(1, 123456), *bulky(100, 2)])
    store.close()
    harm(database)
    before = database.read_bytes()
    with pytest.raises(StartupError, match=cause) as refusal:
        stores()
    assert str(database) in str(refusal.value) and "\n" not in str(refusal.value)
    assert database.read_bytes() == before
    database.rename(database.with_name("aside"))
    assert stores().state.demands == {}


@pytest.mark.parametrize(
    ("name", "cause"), [("file", "it is not a folder"), ("file/below", "Not a directory")]
)
def test_an_unusable_state_folder_is_named(stores, tmp_path, name, cause):
    (tmp_path / "file").touch()
    with pytest.raises(StartupError, match=f"{name}: {cause}; set state_dir"):
        stores(name)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"store": "redis://127.0.0.1"}, "is not a store"),
        ({"store": "etcd://"}, "is not a plain etcd member"),
        ({"store": "etcd://127.0.0.1:port"}, "is not a plain etcd member"),
        ({"store": "etcd://127.0.0..1:1"}, "is not a plain etcd member"),
        ({"store": "etcd://127.0.0.1:1/mood"}, "is not a plain etcd member"),
        ({"store": "etcd://me:hidden@127.0.0.1:1"}, "^store: '127.0.0.1:1' is not a plain"),
        ({"etcd_user": "me"}, "go together"),
        ({"etcd_user": "me", "etcd_password_file": Path("absent")}, "cannot read etcd_password_file"),
        ({"etcd_user": "me", "etcd_password_file": Path(os.devnull)}, "it is empty"),
        ({"etcd_ca": Path(__file__)}, "cannot load etcd_ca"),
        ({"etcd_key": Path(__file__)}, "without etcd_cert"),
        ({"node_name": "a/b"}, "has a slash"),
    ],
)
def test_bad_store_options_are_named(stores, options, cause):
    with pytest.raises(StartupError, match=cause):
        stores(**{"store": "etcd://127.0.0.1:1", **options})


def test_a_full_disk_refuses_writes_but_not_expiry_and_recovers(stores, database):
    store = stores()
    write(store, put=[demand(1, expires_at=5.0), demand(2)])
    with full_disk():
        with pytest.raises(StoreUnavailable, match=r"cannot write to .*mood.db"):
            write(store, put=[demand(3)])
        store.expire(6.0, ["d1"])
        store.publish({"link": b"down"})
        assert (set(store.state.demands), store.state.learned) == ({"d2"}, {"link": b"down"})
        with pytest.raises(StoreUnavailable):
            write(store, put=[demand(3)])
        assert store.trouble()
    wait_until(lambda: not store.trouble())
    store.close()
    state = stores().state
    assert (set(state.demands), state.learned) == ({"d2"}, {"link": b"down"})


def test_trouble_ends_without_a_write(stores):
    store = stores()
    with full_disk(), pytest.raises(StoreUnavailable):
        write(store, put=[demand(1)])
    wait_until(lambda: not store.trouble())
    store.close()
    assert stores().state.demands == {}


class EarlyConnection(sqlite3.Connection):
    """As in the first releases of Python 3.9, whose `with` leaves a transaction open if its commit fails."""

    def __exit__(self, kind, *_):
        self.rollback() if kind else self.commit()


def test_a_write_refused_while_another_program_reads_is_not_stored_later(stores, database, monkeypatch):
    connect = sqlite3.connect
    monkeypatch.setattr(
        sqlite3, "connect", lambda path, **how: connect(path, factory=EarlyConnection, **how | {"timeout": 0})
    )
    store = stores()
    with closing(connect(database)) as backup:
        backup.executescript("BEGIN; SELECT * FROM meta")
        with pytest.raises(StoreUnavailable, match="locked"):
            write(store, put=[demand(1)])
    write(store, put=[demand(2)])
    store.close()
    assert set(stores().state.demands) == {"d2"}


def test_running_out_of_memory_refuses_one_write_and_hangs_none(stores, monkeypatch):
    def fail(data, version):
        raise MemoryError  # what SQLite raises, and no `sqlite3.Error`

    store = stores()
    with monkeypatch.context() as patch:
        patch.setattr(store._database, "append", fail)
        with pytest.raises(StoreUnavailable, match="MemoryError"):
            write(store, put=[demand(1)])
    write(store, put=[demand(2)])
    assert set(store.state.demands) == {"d2"}


def test_the_file_stays_in_proportion_to_the_state(stores, database):
    store, demands = stores(), bulky(2000)
    write(store, put=demands)
    once = database.stat().st_size
    for _ in range(40):
        write(store, put=demands)
    assert database.stat().st_size < 5 * once


def test_writes_that_wait_together_share_a_commit_and_stay_unseen_until_it(tmp_path):
    seen_at_commit, decided = [], threading.Semaphore(0)

    def slow_disk(work):
        seen_at_commit.append(store.state.settings.get("count"))
        if len(seen_at_commit) == 1:
            decided.release(20)
            wait_until(lambda: len(store._queue) == 20)
        return work()

    store = open_store(Settings(tmp_path), slow_disk)
    at_once([lambda: store.write(count_up), *[lambda: decided.acquire() and store.write(count_up)] * 20])
    store.close()
    assert seen_at_commit == [None, "1"]
    assert store.state.settings == {"count": "21"}


small = st.integers(0, 4)
changes = st.builds(
    Change,
    put=st.lists(st.builds(lambda n, user: demand(n, user=f"u{user}"), small, small), max_size=3),
    delete=st.lists(small.map("d{}".format), max_size=3),
    settings=st.dictionaries(st.sampled_from("ab"), st.sampled_from([None, "x", "y"])),
)


def described(state):
    tables = (state.demands, state.id_by_match, state.ids_by_user, state.settings)
    return copy.deepcopy([(len(table), dict(table)) for table in tables])


@settings(max_examples=100, derandomize=True, deadline=None)
@given(changes, st.lists(changes, max_size=6))
def test_a_write_in_a_group_sees_what_it_would_see_alone(first, rest):
    state, model, seen, expected = State(), State(), [], []
    state.apply(first, 1)
    model.apply(first, 1)
    before = described(state)
    Group(deque(Write(lambda view, c=c: seen.append(described(view)) or c) for c in rest), state)
    for change in rest:
        expected.append(described(model))
        model.apply(change, 1)
    assert seen == expected
    assert described(state) == before


def test_a_fault_in_the_committing_thread_refuses_writes_and_hangs_none(stores):
    store = stores()
    store.on_change = lambda: 1 / 0
    for number in (1, 2):
        with pytest.raises(StoreUnavailable, match="ZeroDivisionError"):
            write(store, put=[demand(number)])
    assert "restart" in store.trouble()
