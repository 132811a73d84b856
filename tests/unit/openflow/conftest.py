import pytest

from tests.support.fake_clock import FakeClock
from tests.support.fake_node import FakeNode


@pytest.fixture
def clock():
    clock = FakeClock()
    yield clock
    clock.end_threads()


@pytest.fixture
def node(clock):
    return FakeNode(clock)


@pytest.fixture
def wire(node):
    """To the node's switch 1, which has no demand yet."""
    return node.add_switch()
