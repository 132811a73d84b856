"""The run behind `scripts/demo --cluster`."""

from tests.support.etcd import require_etcd


def test_kill_9_of_an_owner_under_traffic():
    require_etcd()
    from ryu_mood_app.lab.cluster_demo import fail_over

    result = fail_over(print)
    print(result)
    assert result.shares_bps == {"alice": 1_500_000, "bob": 7_500_000, "carol": 1_000_000}
    assert result.survivors == {"alice", "bob", "carol", "dave"}
    assert result.worst_error <= 0.05
    assert result.takeover_s < 3
