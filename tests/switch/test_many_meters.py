"""More meters than are rewritten at once, on a real switch, as its owner and another node report them."""

import random

from tests.support import relay as of
from tests.support.etcd import cluster_options
from tests.support.lab import wait_until
from tests.support.scenes import metered, pinned

COUNT, CAPACITY_KBIT = 1500, 10**7


def source(number):
    return f"10.1.{number // 250}.{number % 250}"


def test_meters_lag_within_their_bounds_under_churn_and_are_exact_at_rest(ovs, controller, relay, etcd):
    options = {**cluster_options(etcd), "etcd_lease": 30, "epoch": 0.5, "capacities": f"1:4={CAPACITY_KBIT}k"}
    owner, dice = controller(options), random.Random(1)
    wire = relay(owner)
    ovs.add_bridge(controllers=[wire.target])

    def post(numbers):
        rates = {n: dice.randrange(10**7, 2 * 10**7) for n in numbers}
        owner.post("/demands", [pinned(n, rate, match={"ipv4_src": source(n)}) for n, rate in rates.items()])

    def kbit(node, field):
        return {d["match"]["ipv4_src"]: d[field] // 1000 for d in node.demands().values()}

    post(range(COUNT))
    owner.wait_state(timeout=60)
    other = controller(options)  # it joins after the rates were first sent
    other.wait_state(timeout=60)

    # Meters catch up while the test reads, so their rates are taken from what the switch was sent, at once.
    rates = {id_: meter.rate for id_, meter in ovs.meters("s1").items()}
    ids = {flow.match.rpartition("nw_src=")[2]: flow.meter for flow in ovs.flows("s1") if flow.meter}
    lagged = 0
    for _ in range(8):
        post(dice.sample(range(COUNT), 3))
        demands = owner.wait_state(timeout=60).values()
        rates.update(of.meter_mod(raw)[1:] for raw in wire.mods() if raw[1] == of.METER_MOD)
        for d in demands:
            id_, share = ids[d["match"]["ipv4_src"]], d["allocated_bps"] // 1000
            assert abs(d["confirmed_bps"] // 1000 - share) <= 0.005 * share
            # Later it can only have been made exact.
            assert rates[id_] in (d["confirmed_bps"] // 1000, share)
        assert sum(rates[ids[source(n)]] for n in range(COUNT)) <= 1.001 * CAPACITY_KBIT
        lagged += sum(d["confirmed_bps"] // 1000 != d["allocated_bps"] // 1000 for d in demands) > COUNT / 3
    assert lagged

    wait_until(lambda: metered(ovs) == kbit(owner, "allocated_bps"), 30, "every meter to be exact")
    for node in (owner, other):
        wait_until(lambda: kbit(node, "confirmed_bps") == metered(ovs), 30, "the rates to be reported")  # noqa: B023
