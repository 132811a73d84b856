"""Two epoch loops on a real etcd, whose wall clocks are a day apart."""

from ryu_mood_app.model.settings import Settings
from tests.support.etcd import demand, write
from tests.support.lab import wait_until
from tests.support.stepped_loop import SteppedLoop

NOW, HOUR, DAY = 1_900_000_000.0, 3600, 86400


def test_bookings_start_on_every_node_by_the_clock_of_the_present_leader(etcd_stores, tmp_path):
    def join(name, now):
        return SteppedLoop(Settings(tmp_path / name), etcd_stores(name), now)

    def all_come_to_hold(expected, *nodes):
        everywhere = [expected] * len(nodes)
        wait_until(lambda: [node.epoch() for node in nodes] == everywhere, what=f"{expected} to hold")

    ahead, right = join("a", NOW + DAY), join("b", NOW)
    write(ahead.store, put=[demand(1, starts_at=NOW - HOUR), demand(2, starts_at=NOW + HOUR)])
    all_come_to_hold({"d1", "d2"}, ahead, right)

    ahead.store.close()
    all_come_to_hold({"d1"}, right)

    follower = join("c", NOW + DAY)
    write(follower.store, put=[demand(3, starts_at=NOW + 2 * HOUR), demand(4)])
    all_come_to_hold({"d1", "d4"}, follower, right)
    right.now = NOW + HOUR
    all_come_to_hold({"d1", "d2", "d4"}, follower, right)
