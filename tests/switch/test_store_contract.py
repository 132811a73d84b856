"""What both stores promise. It needs no switch, only etcd."""

import json
import random
import sys
from collections import Counter

import pytest

from ryu_mood_app.model.settings import StartupError
from ryu_mood_app.model.state import Change, State
from ryu_mood_app.model.values import Port
from ryu_mood_app.store.base import StoreUnavailable
from tests.support.etcd import Stores, at_once, bulky, content, count_up, demand, write
from tests.support.lab import Process, wait_until


@pytest.fixture(params=["sqlite", "etcd"])
def stores(request, tmp_path):
    return request.getfixturevalue("etcd_stores") if request.param == "etcd" else Stores(request, tmp_path)


def test_everything_written_is_there_after_a_restart(stores):
    store = stores()
    odd = demand(1, id="a/b\0'\"é\n", path=(Port(2**64 - 1, 4), Port(2, 1)), ttl=0.1, expires_at=1e9 + 0.1)
    write(store, put=[odd, demand(2), demand(3)], capacities={Port(2**64 - 1, 4): 10**12, Port(1, 1): 0})
    write(store, settings={"rule": "cel", "gone": "x"}, learned={"link": b"\xff\0", "empty": b""})
    write(store, delete=["d2", "never"], settings={"gone": None})
    store.close()
    again = stores()
    assert again.state.demands == {odd.id: odd, "d3": demand(3)}
    assert again.state.capacities == {Port(2**64 - 1, 4): 10**12, Port(1, 1): 0}
    assert again.state.settings == {"rule": "cel"}
    assert again.state.learned == {"link": b"\xff\0", "empty": b""}
    assert content(again) == content(store)
    assert again.secret == store.secret and len(again.secret) == 32


def test_a_write_is_announced_once_it_is_visible(stores):
    store, seen = stores(), []
    store.on_change = lambda: seen.append(set(store.state.demands))
    before = store.state.revision
    write(store, put=[demand(1), demand(2)])
    assert {"d1", "d2"} in seen
    assert store.state.revision > before
    assert store.state.take_touched().demands == {"d1", "d2"}


def test_a_refusal_reaches_its_caller_and_changes_nothing(stores):
    store = stores()
    with pytest.raises(ZeroDivisionError):
        store.write(lambda state: 1 / 0)
    write(store)
    assert store.state.revision == 0
    assert store.trouble() is None


def test_concurrent_writes_each_see_those_before(stores):
    store = stores()

    def take_the_match(number):
        def decide(state):
            if demand(0).match in state.id_by_match:
                raise FileExistsError
            return Change(put=[demand(0, id=f"rival{number}")])

        store.write(count_up)
        store.write(decide)

    results = at_once([lambda number=number: take_the_match(number) for number in range(40)])
    assert store.state.settings == {"count": "40"}
    assert len(store.state.demands) == 1
    assert sum(isinstance(result.exception(), FileExistsError) for result in results) == 39


def test_random_writes_through_snapshots_end_like_a_plain_state(stores):
    store, model, chance = stores(), State(), random.Random(8)
    for step in range(30):
        change = Change(
            put=bulky(chance.choice([1, 1, 1500]), chance.randrange(2000)),
            delete=[f"d{chance.randrange(3000)}" for _ in range(50)],
            learned={f"f{chance.randrange(4)}": chance.choice([None, b"%d" % step])},
        )
        store.write(lambda state, change=change: change)
        model.apply(change, step)
    store.close()
    again = stores()
    assert again.state.demands == model.demands
    assert again.state.learned == model.learned
    assert again.state.ids_by_user == model.ids_by_user


def test_only_leases_that_have_still_run_out_expire(stores):
    store = stores()
    write(store, put=[demand(1, expires_at=10.0), demand(2, expires_at=20.0), demand(3)])
    store.expire(10.0, ["d1", "d2", "d3", "never"])
    wait_until(lambda: "d1" not in store.state.demands)
    store.close()
    assert set(stores().state.demands) == {"d2", "d3"}


def test_a_renewal_that_races_with_expiry_is_kept(stores):
    store = stores()
    write(store, put=[demand(1, expires_at=10.0)])

    def renew(state):
        store.expire(11.0, ["d1"])
        return Change(put=[demand(1, expires_at=99.0)])

    store.write(renew)
    store.close()
    assert stores().state.demands == {"d1": demand(1, expires_at=99.0)}


def test_the_latest_value_of_a_value_is_kept(stores):
    store = stores()
    for number in range(50):
        store.publish({"a": b"%d" % number, "b": b"x"})
    store.publish({"b": None})
    wait_until(lambda: store.state.learned == {"a": b"49"})
    revision = store.state.revision
    store.publish({"a": b"49", "b": None})
    write(store)
    assert store.state.revision == revision
    store.publish({"c": b"just before closing"})
    store.close()
    assert stores().state.learned == {"a": b"49", "c": b"just before closing"}


def test_a_node_alone_leads_and_owns_its_switches(stores):
    store = stores()
    store.set_connected({2, 1})
    store.share_report(b"fine")
    wait_until(lambda: store.generation(1) is not None)
    (node,) = store.nodes()
    assert (node.name, node.leader, node.connected, node.owns) == ("a", True, [1, 2], [1, 2])
    assert node.report == b"fine"
    assert store.is_leader() and store.claim_epoch(1)


def test_the_state_folder_takes_one_controller(stores):
    first = stores()
    with pytest.raises(StartupError, match=r"in use by another controller \(pid \d+\)"):
        stores()
    first.close()
    with pytest.raises(StoreUnavailable, match="shutting down"):
        write(first, put=[demand(1)])
    assert stores().state.demands == {}


WRITER = """
import json, pathlib, sys, warnings
warnings.simplefilter("ignore")
import eventlet, eventlet.tpool
eventlet.monkey_patch(thread=False)
from ryu_mood_app.model.settings import Settings
from ryu_mood_app.store import open_store
from ryu_mood_app.model.state import Change
from ryu_mood_app.model.values import Demand, Match

store = open_store(Settings(pathlib.Path(sys.argv[1]), **json.loads(sys.argv[2])), eventlet.tpool.execute)

def batch(number):
    demands = [Demand(f"d{number * 100 + place}", "u", 1, Match()) for place in range(100)]
    store.write(lambda state: Change(put=demands))
    print(number, flush=True)

list(eventlet.GreenPool(8).imap(batch, range(5000)))
"""


def test_kill_9_loses_no_acknowledged_batch_and_leaves_none_in_part(stores, tmp_path, request):
    arguments = [tmp_path / "a", json.dumps(stores.options)]
    writer = Process([sys.executable, "-c", WRITER, *arguments], tmp_path / "acks")
    request.addfinalizer(writer.kill)
    writer.spawn()
    wait_until(lambda: writer.require_running() or writer.log.count("\n") > 100, 60)
    writer.kill()
    batches = Counter(int(id_[1:]) // 100 for id_ in stores().state.demands)
    assert {int(line) for line in writer.log.split("\n")[:-1]} <= set(batches)
    assert set(batches.values()) == {100}
