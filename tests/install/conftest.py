import pytest

from tests.support.scenes import FAST, PAPER, PAPER_KBIT, metered


@pytest.fixture
def meters_under(ovs, controller):
    """Starts the app with this command, and checks that it meters the paper's example."""

    def check(*manager, options=None, **how):
        mood = controller({**FAST, **(options or {})}, manager=manager, **how)
        ovs.add_bridge(controllers=[mood.target])
        mood.post("/demands", PAPER)
        mood.wait_state()
        assert metered(ovs) == PAPER_KBIT
        assert "Traceback" not in mood.log
        return mood

    return check
