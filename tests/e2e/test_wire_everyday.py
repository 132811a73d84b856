"""A short run of `scripts/bench everyday`: downloads, a stream, pages and a call beside 200 idle hosts."""

import pytest

from benchmarks.everyday import workloads


def assert_everyday_traffic_fares_well(control, **how):
    from benchmarks.everyday.one_run import run

    figures = run(control, workloads.EVERYDAY, page_patience_s=1, **how)
    print(figures)
    assert figures.line_mbps >= 8.5
    assert figures.one_mbps >= 0.6 * figures.six_mbps
    assert figures.stream_mbps >= 1.4
    assert figures.call_loss_percent <= 6


def test_the_line_is_used_and_shared_through_an_uplink():
    assert_everyday_traffic_fares_well("uplink", seconds=12, warm_up_s=6)


@pytest.mark.long
def test_without_lending_it_is_not():
    with pytest.raises(AssertionError, match="line_mbps"):
        assert_everyday_traffic_fares_well("each", seconds=2, warm_up_s=3, each_fields={"lends": False})
