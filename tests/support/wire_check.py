"""Makes a test on real traffic fail if the controller's wire check reported a gap that it did not expect."""

import re

import pytest

from tests.support import lab


class WireWatch:
    """Reads the logs of the controllers in `lab.shown`. Each gap fails one test only."""

    def __init__(self):
        self._counts = {}  # by log file, the gaps that have been dealt with

    def take(self):
        """The gaps that were logged since the last call."""
        news = []
        for process in lab.shown:
            gaps = re.findall(r"wire check: (.*)", process.log)
            news += gaps[self._counts.get(process.log_path, 0) :]
            self._counts[process.log_path] = len(gaps)
        return news


# A test that breaks the network on purpose calls `WIRE.take()` at its end, and checks what that returns.
WIRE = WireWatch()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    """A conftest.py that imports this hook applies it to the tests of its folder."""
    try:
        result = yield
    finally:
        gaps = WIRE.take()
    assert not gaps, f"the wire check spoke, though the network should be healthy: {gaps}"
    return result
