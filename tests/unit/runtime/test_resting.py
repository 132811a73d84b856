from types import SimpleNamespace

from ryu_mood_app.model.settings import Settings
from ryu_mood_app.openflow.registry import SwitchRegistry
from ryu_mood_app.runtime import loop as looping
from ryu_mood_app.store import open_store


def test_the_rest_after_a_replan_does_not_grow_with_the_wait_before_it(tmp_path, monkeypatch):
    settings, clock, rests = Settings(tmp_path), [0.0], []
    store = open_store(settings, lambda work: work())
    loop = looping.EpochLoop(settings, store, SwitchRegistry(store, settings), lambda work: work())

    def learn_something_after_a_while(_timeout):
        clock[0] += 0.4
        store.publish({"anything": b"1"})
        return True

    def sleep(seconds):
        rests.append(seconds)
        loop.stop()

    fake_time = SimpleNamespace(monotonic=lambda: clock[0], time=lambda: clock[0], sleep=sleep)
    monkeypatch.setattr(looping, "time", fake_time)
    monkeypatch.setattr(loop._changed, "wait", learn_something_after_a_while)
    loop.run()
    store.close()
    assert [round(seconds, 3) for seconds in rests] == [0.02]
