import pytest

from tests.support.relay import Relay


@pytest.fixture
def relay(request):
    """`relay(controller)` makes one that leads to that controller."""
    return lambda controller: Relay(request, controller)
