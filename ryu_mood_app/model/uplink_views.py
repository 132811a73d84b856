"""What the REST API replies with for uplinks and subscribers. views.py has the rest."""

from __future__ import annotations

from typing import Optional

from msgspec import Struct

from ryu_mood_app.model.views import DemandState, PlayerView, PortRef


class LineView(Struct):
    """The game of one direction of an uplink."""

    capacity_bps: int
    default_plan_bps: int  # the plan of an address that no subscriber has
    estate_bps: int = 0
    claimed_bps: int = 0
    allocated_bps: int = 0
    delivered_bps: int = 0  # what its players' meters passed
    carried_bps: Optional[int] = None  # by its ports' own counters; null where they could not be read
    mood: float = 1.0
    jain_index: float = 1.0
    player_fairness_index: float = 1.0
    player_count: int = 0
    quiet_count: int = 0  # how many of the players are quiet
    set_aside_bps: int = 0  # taken off the estate for what they use
    players: list[PlayerView] = []  # `guarantee_bps` is a player's minimum, shrunk if the line is oversold


class UplinkView(Struct):
    name: str
    ports: list[str]  # as they were given: by name, or as DPID:PORT
    found_ports: list[PortRef]  # those that its switch has now
    lan: list[str]
    default_down_bps: Optional[int]  # null: the whole line
    default_up_bps: Optional[int]
    state: DemandState
    cause: str  # a code for `reason`, from an open set
    reason: str
    down: LineView
    up: LineView
    subscribers: int = 0  # how many are players on it
    hosts: int = 0  # how many other addresses are players now
    warnings: list[str] = []


class PlanView(Struct, gc=False):
    """How a subscriber fares in one direction. With addresses on several uplinks, the rates are sums."""

    plan_bps: Optional[int]  # as given; null: the uplink's default plan
    minimum_bps: int
    requested_bps: int = 0  # the plan that applies
    allocated_bps: int = 0  # its share; while it is quiet, its use
    confirmed_bps: int = 0  # its meter's rate as the switch confirmed it; 0 unless enforced
    delivered_bps: int = 0
    ps: float = 1.0
    quiet: bool = False  # it uses too little to claim now, and its meter is open
    limited_by: Optional[str] = None  # the resource that holds it below its plan, such as "wan:down"


class SubscriberView(Struct, gc=False):
    name: str
    addresses: Optional[list[str]]  # null where the caller may not see them
    uplinks: list[str]  # those on which it is a player
    state: DemandState
    cause: Optional[str]  # a code for `reason`, from an open set; null where the caller may not see it
    reason: str
    down: PlanView
    up: PlanView
    warnings: list[str] = []


class ImportNote(Struct, gc=False):
    """A fault or a doubt about one of the subscribers in an array."""

    detail: str
    index: Optional[int] = None  # of the subscriber in the array, from 0; null where it concerns them all
    field: Optional[str] = None  # such as "addresses[1]" or "min_down"


class SubscriberChanges(Struct):
    """What an import changed, or with `dry_run` would change. The lists hold names."""

    added: list[str]
    changed: list[str]
    removed: list[str]
    unchanged: int
    warnings: list[ImportNote] = []
