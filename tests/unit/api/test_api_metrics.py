"""The metrics of routeless requests, port counters and problems, and the form of every family."""

import re

import pytest
from prometheus_client.openmetrics import parser as openmetrics
from prometheus_client.parser import text_string_to_metric_families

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


def scrape(tmp_path, satisfactions):
    with Api(tmp_path) as api:
        api.readings.records = [UserRecord("", 1, "u", "mood", 8, 8, 2, 0, 0.25, ps) for ps in satisfactions]
        api.readings.port_views = {Port(1, 1): port_view(1, 1, 9000, {"bob": 1000})}
        api("GET", "/status")
        return api("GET", "/mood/metrics").body.decode()


def test_a_histogram_has_a_count_and_a_sum_beside_the_released_gauges(tmp_path):
    families = {f.name: f for f in text_string_to_metric_families(scrape(tmp_path, [0.25, 0.5, 1.0]))}
    for name, total in (("mood_user_ps", 1.75), ("mood_user_dfs", 0.75)):
        values = {sample.name: sample.value for sample in families[name].samples}
        assert (values[f"{name}_count"], values[f"{name}_sum"]) == (3, total)
        assert [families[f"{name}_{end}"].samples[0].value for end in ("gcount", "gsum")] == [3, total]


@pytest.mark.parametrize("satisfactions", [[], [0.0, 0.3, 1.0]])
def test_every_family_is_whole_and_passes_the_strict_parser(tmp_path, satisfactions):
    text = scrape(tmp_path, satisfactions)
    endings = {"gauge": {""}, "counter": {"_total"}, "histogram": {"_bucket", "_count", "_sum"}}
    families = list(text_string_to_metric_families(text))
    assert len(families) > 30
    for family in families:
        found = {sample.name.removeprefix(family.name) for sample in family.samples}
        assert found in (endings[family.type], set()), family.name
        assert family.documentation

    # This parser also checks the order and the sums of buckets, and that no two names clash.
    # OpenMetrics differs in naming a counter without `_total`, and in its last line.
    as_openmetrics = re.sub(r"^(# \w+ \w+)_total ", r"\1 ", text, flags=re.M) + "# EOF\n"
    assert len(list(openmetrics.text_string_to_metric_families(as_openmetrics))) == len(families)
