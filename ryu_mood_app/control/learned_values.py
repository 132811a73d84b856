"""What has been learned of the demands' traffic, decoded from the store.

learn.py and runtime/sampler.py publish these values. They come back through the store, so that every node
plans with the same ones. The store's other learned values are decoded where they are used: the topology in
network/topology.py, and two that are the controller's own notes, in booking_clock.py and range_queue.py.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import msgspec

from ryu_mood_app.control import each
from ryu_mood_app.model.state import LENDER_PREFIX
from ryu_mood_app.model.values import Intake, Line, Port, Resource
from ryu_mood_app.network.charges import CHARGES_PREFIX, Charges
from ryu_mood_app.network.traces import TRACE_PREFIX, Trace, split_trace_key

LOANS_KEY = "loans"
RULE_EPOCHS_KEY = "rule_epochs"
SPLITS_KEY = "splits"


class Loan(NamedTuple):
    """What a port does for its quiet lenders."""

    set_aside_bps: int
    halvings: int  # beside plain demands, their meters are at most the estate halved so many times


NO_LOAN = Loan(0, 0)
Loans = dict[Resource, Loan]
Splits = dict[str, dict[int, float]]  # by demand and dpid: the fraction of the share that enters there


@dataclass
class Concerned:
    """The demands that a change of learned values concerns."""

    traced: set[str] = field(default_factory=set)  # their traces or charges have changed
    hosts: dict[str, list[str]] = field(default_factory=dict)  # by `each` demand: those that came or went
    lenders: list[str] = field(default_factory=list)  # they have turned busy or quiet


@dataclass(frozen=True)
class LearnedValues:
    """Never changed once made, so a snapshot holds one without copying it."""

    traces: dict[str, dict[int, Trace]] = field(default_factory=dict)  # by demand and dpid
    # By `each` demand and address: the demand's scope when the host was seen.
    hosts: dict[str, dict[str, int]] = field(default_factory=dict)
    # The lenders that are not in the state in which they started, each with its scope. Most hosts are quiet
    # and start so, so that little is stored of them.
    turned: dict[str, int] = field(default_factory=dict)
    loans: Loans | None = None  # None while nothing may be lent: then every lender is busy
    splits: Splits = field(default_factory=dict)
    charges: dict[str, Charges] = field(default_factory=dict)  # by demand, of the watched ones that are busy
    rule_epochs: int = 0  # ended in a row under a rule with memory: see rule_memory.py

    def updated(self, changes: Mapping[str, bytes | None]) -> tuple[LearnedValues, Concerned]:
        """None removes a value. Keys of other kinds are ignored."""
        concerned = Concerned()
        if not changes:
            return self, concerned
        traces, hosts, charges = dict(self.traces), dict(self.hosts), dict(self.charges)
        turned, loans, splits = self.turned, self.loans, self.splits
        rule_epochs = self.rule_epochs
        for key, value in changes.items():
            if key.startswith(TRACE_PREFIX):
                _change_trace(traces, key, value, concerned)
            elif key.startswith(each.PREFIX):
                _change_host(hosts, key, value, concerned)
            elif key.startswith(LENDER_PREFIX):
                if turned is self.turned:
                    turned = dict(turned)
                _change_lender(turned, key, value, concerned)
            elif key.startswith(CHARGES_PREFIX):
                _change_charges(charges, key, value, concerned)
            elif key == LOANS_KEY:
                loans = _decode_loans(value)
            elif key == SPLITS_KEY:
                splits = msgspec.json.decode(value or b"{}", type=Splits)
            elif key == RULE_EPOCHS_KEY:
                rule_epochs = int(value or 0)
        for demand_id in concerned.hosts:
            if not hosts[demand_id]:
                del hosts[demand_id]
        return LearnedValues(traces, hosts, turned, loans, splits, charges, rule_epochs), concerned


def encode_loans(loans: Loans | None) -> bytes | None:
    if loans is None:
        return None
    return msgspec.json.encode(sorted(loans.items(), key=lambda item: str(item[0])))


def _decode_loans(value: bytes | None) -> Loans | None:
    if value is None:
        return None
    loans: Loans = {}
    for fields, loan in msgspec.json.decode(value, type=list[tuple[list[Any], Loan]]):
        loans[_resource_of(fields)] = loan
    return loans


def _resource_of(fields: list[Any]) -> Resource:
    if isinstance(fields[1], str):
        return Line(*fields)
    if len(fields) == len(Intake._fields):
        return Intake(*fields)
    return Port(*fields)


def _change_charges(charges: dict[str, Charges], key: str, value: bytes | None, concerned: Concerned) -> None:
    demand_id = key.removeprefix(CHARGES_PREFIX)
    charges.pop(demand_id, None)
    if value is not None:
        charges[demand_id] = msgspec.json.decode(value, type=Charges)
    concerned.traced.add(demand_id)


def _change_lender(turned: dict[str, int], key: str, value: bytes | None, concerned: Concerned) -> None:
    demand_id = key.removeprefix(LENDER_PREFIX)
    turned.pop(demand_id, None)
    if value is not None:
        turned[demand_id] = int(value)
    concerned.lenders.append(demand_id)


def _change_trace(
    traces: dict[str, dict[int, Trace]], key: str, value: bytes | None, concerned: Concerned
) -> None:
    dpid, demand_id = split_trace_key(key)
    by_switch = dict(traces.pop(demand_id, {}))
    by_switch.pop(dpid, None)
    if value is not None:
        by_switch[dpid] = msgspec.json.decode(value, type=Trace)
    if by_switch:
        traces[demand_id] = by_switch
    concerned.traced.add(demand_id)


def _change_host(
    hosts: dict[str, dict[str, int]], key: str, value: bytes | None, concerned: Concerned
) -> None:
    demand_id, address = each.split_key(key)
    if demand_id not in concerned.hosts:  # a demand's hosts are copied once, however many of them change
        hosts[demand_id] = dict(hosts.get(demand_id, {}))
        concerned.hosts[demand_id] = []
    hosts[demand_id].pop(address, None)
    if value is not None:
        hosts[demand_id][address] = int(value)
    concerned.hosts[demand_id].append(address)
