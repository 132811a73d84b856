"""Bookings start at their time, whatever the wall clock has read before."""

import random

import pytest

from ryu_mood_app.model.settings import Settings
from ryu_mood_app.store import open_store
from tests.support.etcd import demand, write
from tests.support.stepped_loop import SteppedLoop

NOW, HOUR, YEAR = 1_900_000_000.0, 3600, 365 * 86400


@pytest.fixture
def start(tmp_path):
    """`start(now)` starts the controller, or stops it and starts it again on the same database."""
    stores = []

    def start(now):
        if stores:
            stores.pop().close()
        settings = Settings(tmp_path)
        stores.append(open_store(settings, lambda work: work()))
        return SteppedLoop(settings, stores[0], now)

    yield start
    stores.pop().close()


def book(node, number, starts_at):
    write(node.store, put=[demand(number, starts_at=starts_at)])


@pytest.fixture
def was_ahead(start):
    """Its clock read a year too much for one epoch, which started d1. No epoch has run since."""
    node = start(NOW)
    book(node, 1, NOW + HOUR)
    assert node.epoch() == set()
    assert node.epoch(NOW + YEAR) == {"d1"}
    node.now = NOW + 1
    return node


def test_bookings_wait_for_their_time_once_the_clock_is_right_again(was_ahead):
    book(was_ahead, 2, NOW + 2 * HOUR)
    assert was_ahead.epoch() == set()
    assert was_ahead.epoch(NOW + HOUR - 0.5) == set()
    assert was_ahead.epoch(NOW + HOUR) == {"d1"}
    assert was_ahead.epoch(NOW + 2 * HOUR) == {"d1", "d2"}


def test_a_plan_between_two_epochs_starts_no_booking_early(was_ahead):
    book(was_ahead, 2, NOW + 2 * HOUR)
    book(was_ahead, 3, NOW - HOUR)
    assert was_ahead.wake() == {"d3"}


def test_the_first_plan_mends_a_time_that_release_1_1_0_stored(start):
    node = start(NOW)
    bookings = [demand(1, starts_at=NOW - HOUR), demand(2, starts_at=NOW + HOUR)]
    write(node.store, put=bookings, learned={"clock": b"1931536000.25"})
    assert start(NOW).holding() == {"d1"}


def test_a_running_booking_outlasts_a_small_step_back_and_a_restart(start):
    node = start(NOW)
    book(node, 1, NOW + 10)
    node.epoch()
    assert node.epoch(NOW + 10) == {"d1"}
    assert node.epoch(NOW + 7) == {"d1"}
    assert start(NOW + 8).holding() == {"d1"}


def test_a_clock_that_was_behind_leaves_no_booking_waiting(start):
    node = start(NOW)
    book(node, 1, NOW - HOUR)
    node.epoch()
    assert node.epoch() == {"d1"}
    assert start(60.0).epoch() == set()  # a machine with no battery boots in 1970
    assert start(NOW).epoch() == {"d1"}


def test_time_that_merely_passes_makes_no_revision(was_ahead):
    was_ahead.epoch()
    revision = was_ahead.store.state.revision
    was_ahead.epoch(NOW + 60)
    was_ahead.epoch(NOW + 30)
    assert was_ahead.store.state.revision == revision


def test_after_any_steps_those_bookings_hold_whose_time_has_come(start):
    chance, node, starts = random.Random(1), start(NOW), {}
    for number in range(40):
        starts[f"d{number}"] = NOW + HOUR * chance.randrange(20)
        book(node, number, starts[f"d{number}"])
        node.epoch()
        now = NOW + HOUR * chance.randrange(20) + 60
        if chance.random() < 0.2:
            node = start(now)
        assert node.epoch(now) == {name for name, at in starts.items() if at <= now}
