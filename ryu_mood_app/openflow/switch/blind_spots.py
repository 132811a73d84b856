"""Finds the demands whose traffic comes into one switch in a form that their entries cannot match.

A switch sees no IP header behind MPLS, PPPoE or, by default, two VLAN tags. The controller can, in a sample.
Whether the switch has seen it too shows in a counter: a frame that it cannot read meets the entries of
entries/wrapped.py.
"""

from __future__ import annotations

from typing import Callable, NamedTuple

from ryu_mood_app.model.settings import Settings
from ryu_mood_app.model.values import Port
from ryu_mood_app.network.classifier import Packet
from ryu_mood_app.openflow.codec.headers import (
    MPLS_TYPES,
    PPPOE_SESSION,
    WRAPPED_TYPES,
    has_vlan_tag,
    read_packet,
)
from ryu_mood_app.openflow.entries.taps import Sampled
from ryu_mood_app.openflow.entries.wrapped import WRAPPED_SLOT, wrapped_fields, wrapped_key, wrapped_tap
from ryu_mood_app.openflow.switch.entry_rates import EntryRates
from ryu_mood_app.openflow.switch.timekeeping import Clock

_REMEMBERED_EPOCHS = 10  # after the last sample, since one entry samples for many demands


class _Sighting(NamedTuple):
    """The latest wrapped frame of one demand."""

    eth_type: int
    at: float


class BlindSpots:
    """Lives as long as a reconciler."""

    def __init__(
        self,
        settings: Settings,
        rates: EntryRates,
        clock: Clock,
        demand_of: Callable[[Port, Packet], str | None],
    ) -> None:
        self._settings = settings
        self._rates = rates
        self._clock = clock
        self._demand_of = demand_of
        self._sightings: dict[str, _Sighting] = {}  # by demand
        # By type: when the switch last met a frame that it cannot read.
        self._unread_at: dict[int, float] = {}
        self._has_tags: dict[int, bool] = {}  # by edge port: whether any frame from it had a VLAN tag

    def see(self, at: Port, frame: bytes, outer: Packet | None) -> Sampled | None:
        """Take any frame from an edge port, and its headers as a switch reads them.

        If it is wrapped, returns the tap that may now close.
        """
        self._has_tags[at.port] = self._has_tags.get(at.port, False) or has_vlan_tag(frame)
        if outer is None or outer.eth_type not in WRAPPED_TYPES:
            return None
        inner = read_packet(frame, unwrap=True)
        demand_id = None if inner is None else self._demand_of(at, inner)
        if demand_id is not None and demand_id != self._demand_of(at, outer):
            self._sightings[demand_id] = _Sighting(outer.eth_type, self._clock.monotonic())
        return Sampled(WRAPPED_SLOT, wrapped_tap(outer.eth_type), longest_closed_s=0.0)

    def measure(self) -> None:
        """Call at the end of an epoch."""
        oldest = self._oldest()
        self._sightings = {id_: seen for id_, seen in self._sightings.items() if seen.at > oldest}
        types = {seen.eth_type for seen in self._sightings.values()}
        type_of_key = {wrapped_key(self._settings, eth_type): eth_type for eth_type in types}
        self._rates.keep_only(type_of_key)
        for key, bps in self._rates.read(map(wrapped_fields, types), type_of_key).items():
            if bps:
                self._unread_at[type_of_key[key]] = self._clock.monotonic()

    def hidden_demands(self) -> dict[str, str]:
        """By demand, a sentence that follows "switch N"."""
        oldest = self._oldest()
        hidden = {}
        for demand_id, seen in self._sightings.items():
            if self._unread_at.get(seen.eth_type, oldest) > oldest:
                hidden[demand_id] = _why_hidden(seen.eth_type)
        return hidden

    def untagged_ports(self) -> list[int]:
        return sorted(port for port, has_tags in self._has_tags.items() if not has_tags)

    def _oldest(self) -> float:
        return self._clock.monotonic() - _REMEMBERED_EPOCHS * self._settings.epoch


def _why_hidden(eth_type: int) -> str:
    mend = "Match them by MAC address or by the outer VLAN"
    if eth_type in MPLS_TYPES:
        wrapping = "MPLS labels"
    elif eth_type == PPPOE_SESSION:
        wrapping = "PPPoE"
    else:
        wrapping = "two VLAN tags"
        mend += ", or run `ovs-vsctl set Open_vSwitch . other_config:vlan-limit=2`"
    return f"cannot see the addresses of packets behind {wrapping}, and passes those unmetered. {mend}"
