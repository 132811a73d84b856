"""What a user's token can put on a real switch."""

from tests.support.api import add_token
from tests.support.lab import wait_until
from tests.support.scenes import FAST, metered


def test_a_full_quota_of_port_ranges_takes_at_most_3000_entries(ovs, controller, tmp_path):
    tokens_file = tmp_path / "tokens.json"
    token = add_token(tokens_file, "alice", "--address", "10.1.0.0/24")
    mood = controller({**FAST, "tokens_file": tokens_file}, token=token)
    ovs.add_bridge(controllers=[mood.target])
    ranges = {"tcp_src": "1-65535", "tcp_dst": "1-65535"}
    matches = [{"ipv4_src": f"10.1.0.{number}", **ranges} for number in range(100)]
    mood.post(
        "/demands",
        [{"id": f"d{n}", "rate": "9M", "match": m, "path": ["1:4"]} for n, m in enumerate(matches)],
    )

    def check(*installed):
        demands = mood.wait_state(*(f"d{number}" for number in installed), timeout=60)
        shares = {f"10.1.0.{number}": 3333 for number in installed}
        wait_until(lambda: metered(ovs) == shares, what="the meters of just these demands")
        assert len(installed) * 256 <= len(ovs.flows("s1")) <= 3000
        waiting = [demand for demand in demands.values() if demand["state"] != "enforced"]
        assert len(waiting) == len(demands) - len(installed)
        assert all(d["state"] == "unroutable" and "3,000 flow entries" in d["reason"] for d in waiting)

    check(0, 1, 2)
    mood.delete("/demands/d1")
    check(0, 2, 3)
