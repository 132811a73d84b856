import time

from ryu_mood_app.model.settings import Settings
from ryu_mood_app.openflow.registry import SwitchRegistry
from ryu_mood_app.runtime.loop import EpochLoop
from ryu_mood_app.store import open_store
from tests.support.etcd import demand, write
from tests.support.stepped_loop import SteppedLoop, plans_while_lending


def test_a_write_that_lands_while_a_quote_holds_the_tracker_is_planned(tmp_path):
    settings = Settings(tmp_path)
    store = open_store(settings, lambda work: work())
    loop = EpochLoop(settings, store, SwitchRegistry(store, settings), lambda work: work())

    class WriteWhileWaiting:
        def __enter__(self):
            write(store, put=[demand(2)])

        def __exit__(self, *_):
            pass

    write(store, put=[demand(1)])
    loop.tracking = WriteWhileWaiting()
    loop._replan(epoch_began=True)
    store.close()
    assert loop.plan.revision == store.state.revision
    assert sorted(each.id for each in loop.plan.snapshot.columns.demands) == ["d1", "d2"]


def test_an_epoch_uses_its_counters_before_it_plans_and_makes_one_plan(tmp_path):
    settings = Settings(tmp_path, reclaim_idle=True)
    store = open_store(settings, lambda work: work())
    shares = plans_while_lending(SteppedLoop(settings, store, time.time()))
    store.close()
    assert shares == [[5000], [5000], [10_000], [10_000]]
