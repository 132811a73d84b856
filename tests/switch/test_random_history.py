"""Random requests, kills, restarts and meddling end with the switch equal to the plan."""

import random
import re
from functools import partial

import pytest

from ryu_mood_app.fairness import allocate_network
from ryu_mood_app.openflow.entries.pipeline import DEMANDS, LEARN, OUTPUT
from tests.support.lab import OpenVSwitch, wait_until
from tests.support.scenes import metered, one_switch, pinned, wait_metered


def contents(ovs):
    """Everything on the switch, with each meter's id replaced by the meter."""
    meters = ovs.meters("s1")
    flows = {
        (f.table, f.priority, f.match, re.sub(r"meter:\d+", "", f.actions), meters.get(f.meter))
        for f in ovs.flows("s1")
    }
    return flows, sorted(map(repr, meters.values()))


@pytest.mark.parametrize("seed", [1, 2])
def test_a_random_history(ovs, controller, relay, seed):
    dice = random.Random(seed)
    capacities = {3: 20_000_000, 4: 10_000_000}
    mood, wire = one_switch(ovs, controller, [], via=relay, epoch=0.05, capacities="1:3=20M, 1:4=10M")
    acknowledged = {}

    def post():
        batch = {}
        for host in dice.sample(range(1, 25), dice.randint(1, 6)):
            rate, port = dice.choice([0, *range(1000, 9_000_000, 777_001)]), dice.choice([3, 4])
            batch[host] = pinned(host, rate, [(1, port)], user=f"u{dice.randrange(5)}")
            batch[host]["match"]["ip_proto"] = dice.choice([6, 17])
        mood.post("/demands", list(batch.values()))
        acknowledged.update(batch)

    def refused():
        assert mood.request("POST", "/demands", [pinned(30, "1M"), pinned(31, "fast")]).status in (400, 422)

    def withdraw():
        if acknowledged:
            mood.delete(f"/demands/{acknowledged.pop(dice.choice(sorted(acknowledged)))['id']}")

    def resize():
        port = dice.choice([3, 4])
        capacities[port] = dice.randrange(1_000_000, 50_000_000)
        mood.put(f"/ports/1/{port}", {"capacity": capacities[port]})

    def empty_table(table):
        wait_until(lambda: table in {flow.table for flow in ovs.flows("s1")}, what="entries to delete")
        ovs.ofctl("del-flows", "s1", f"table={table}")

    def delete_meters():
        wait_until(lambda: ovs.meters("s1"), what="meters to delete")
        ovs.ofctl("del-meters", "s1")

    steps = [post] * 30 + [withdraw] * 14 + [resize, refused] * 4 + [mood.wait_epochs] * 30
    steps += [delete_meters, *(partial(empty_table, table) for table in (DEMANDS, OUTPUT, LEARN))]
    steps += [mood.restart, ovs.restart, wire.cut] * 2 + [mood.wait_state] * 5
    dice.shuffle(steps)
    for step in steps:
        step()

    demands = list(acknowledged.values())
    stored = {id_: (d["user"], d["requested_bps"]) for id_, d in mood.wait_state().items()}
    assert stored == {d["id"]: (d["user"], d["rate"]) for d in demands}
    rates, paths = [d["rate"] for d in demands], [[d["path"][0]["port"] - 3] for d in demands]
    shares = allocate_network(rates, paths, [capacities[3], capacities[4]], [d["user"] for d in demands])
    expected = {d["match"]["ipv4_src"]: int(bps / 1000 + 1e-9) for d, bps in zip(demands, shares)}
    wait_metered(ovs, expected)

    with OpenVSwitch() as untroubled:
        one_switch(untroubled, controller, demands, capacities=f"1:3={capacities[3]}, 1:4={capacities[4]}")
        assert metered(untroubled) == expected
        wait_until(lambda: contents(ovs) == contents(untroubled), what="the same contents as with no history")
