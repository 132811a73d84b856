"""The epoch loop on a real etcd, where what it learns takes a moment to come back."""

import time

from ryu_mood_app.model.settings import Settings
from ryu_mood_app.runtime import loop
from tests.support.lab import wait_until
from tests.support.stepped_loop import SteppedLoop, plans_while_lending


def test_the_leader_makes_one_plan_in_an_epoch(etcd_stores, tmp_path, monkeypatch):
    monkeypatch.setattr(loop, "_STORE_WAIT", 10)  # so that a busy machine's etcd is waited for too
    store = etcd_stores("a")
    wait_until(store.is_leader)
    node = SteppedLoop(Settings(tmp_path / "a", reclaim_idle=True), store, time.time())
    assert plans_while_lending(node) == [[5000], [5000], [10_000], [10_000]]
