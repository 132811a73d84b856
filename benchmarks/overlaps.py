"""What it costs to keep the tiers of demands that overlap, with no switch and no store."""

from __future__ import annotations

import time
from ipaddress import IPv4Address
from typing import Callable

from benchmarks.row import Row
from ryu_mood_app.control.demand_table import DemandTable
from ryu_mood_app.model.parse import parse_demand
from ryu_mood_app.model.values import Demand
from ryu_mood_app.network.demand_route import Route

_CHANGED = 1000


def _tied_demand(number: int) -> Demand:
    """Half name an address and half a MAC address. Each overlaps, and ties with, all of the other half."""
    match = (
        {"ipv4_dst": str(IPv4Address("10.0.0.0") + number)} if number % 2 else {"eth_dst": f"02{number:010x}"}
    )
    return parse_demand({"id": f"flow-{number}", "rate": "1M", "match": match}, 0)


def _change_ms(count: int) -> float:
    """CPU time to replace some of so many demands with new ones."""
    table, demands = DemandTable(), [_tied_demand(number) for number in range(count + 6 * _CHANGED)]
    for demand in demands[:count]:
        table.put(demand, Route(), 0)
    table.settle(0, lambda: None)
    times = []
    for first in range(0, 6 * _CHANGED, _CHANGED):
        began = time.process_time()
        for number in range(first, first + _CHANGED):
            table.remove(demands[number].id, 0)
            table.put(demands[count + number], Route(), 0)
        table.settle(0, lambda: None)
        times.append(time.process_time() - began)
    return 1000 * min(times)


def ties() -> Row:
    small, large = _change_ms(10_000), _change_ms(100_000)
    return Row(
        "1,000 new matches among 100,000 that overlap and tie", large, "among 10,000", small, "ms",
        large / small, "at most 2 times its time", large / small <= 2,
    )  # fmt: skip


ROWS: dict[str, Callable[[], Row]] = {"ties": ties}
