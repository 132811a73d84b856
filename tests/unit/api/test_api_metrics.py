"""The metrics of routeless requests, port counters and problems."""

from ryu_mood_app.model.values import Port
from ryu_mood_app.model.views import UserRecord
from tests.support.api import Api, port_view


def metrics(api):
    lines = api("GET", "/mood/metrics").body.decode().splitlines()
    return {
        name: float(value) for name, _, value in (line.rpartition(" ") for line in lines if line[0] != "#")
    }


def test_what_has_no_route_is_shown_apart_from_satisfaction(tmp_path):
    with Api(tmp_path) as api:
        api.readings.records = [
            UserRecord("", 1, "half lost", "mood", 8000, 8000, 3000, 0, 0.375, 0.5, routed_bps=4000),
            UserRecord("", 1, "lost", "mood", 5000, 5000, 0, 0, 0.0, 1.0, routed_bps=0),
        ]
        found = metrics(api)
    assert (found["mood_users"], found["mood_users_routeless"], found["mood_routeless_bps"]) == (2, 1, 9000)
    assert (found["mood_user_lowest_dfs"], found["mood_user_ps_gsum"], found["mood_user_ps_gcount"]) == (
        0.75,
        0.5,
        1,
    )


def test_a_port_with_no_counter_has_no_sent_rate(tmp_path):
    with Api(tmp_path) as api:
        api.readings.port_views = {Port(1, n): port_view(1, n, 9000, {"bob": 1000}) for n in (1, 2)}
        api.readings.port_views[1, 2].sent_bps = 1234
        api.readings.problems = ["one", "two"]
        found = metrics(api)
    sent = {name: value for name, value in found.items() if "sent_bps" in name}
    assert sent == {'mood_port_sent_bps{dpid="0000000000000001",port="2"}': 1234}
    assert (found["mood_problems"], found["mood_healthy"], found["mood_warnings"]) == (2, 0, 0)
