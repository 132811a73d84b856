"""What a switch says that it can do, read once when it connects."""

from __future__ import annotations

import struct
from collections.abc import Mapping
from dataclasses import dataclass, field

from ryu_mood_app.model.settings import Settings
from ryu_mood_app.openflow.codec import messages, oxm, statistics
from ryu_mood_app.openflow.codec.messages import TableFeatures
from ryu_mood_app.openflow.switch import switch_errors
from ryu_mood_app.openflow.switch.channel import FIRST_XID, Channel
from ryu_mood_app.openflow.switch.switch_errors import SwitchError

_BUILTIN_TABLES = 7
_BUILTIN_METADATA = 2**32 - 1
_ENOUGH_TABLES = f"{_BUILTIN_TABLES} tables"
_ENOUGH_METADATA = "32 bits of metadata"
_HIGHEST_METER_ID = 0xFFFF0000
_METER_FEATURES = struct.Struct("!I4xI")  # the number of meters, and the flags that they support
_LEFTOVER_METERS = (
    ". If it had some before, ovs-vswitchd found over 1,017 left in the kernel when it started, as after a "
    "crash, and took its meters for broken: run `ovs-appctl exit --cleanup`, then start Open vSwitch again"
)

# What a switch lacks if it refuses an entry of the pipeline with one of these errors.
_LACKS_BY_ERROR = {
    switch_errors.BAD_TABLE_IN_FLOW_MOD: _ENOUGH_TABLES,
    switch_errors.BAD_TABLE_IN_REQUEST: _ENOUGH_TABLES,
    switch_errors.BAD_TABLE_IN_INSTRUCTION: _ENOUGH_TABLES,
    switch_errors.UNSUPPORTED_METADATA: _ENOUGH_METADATA,
    switch_errors.UNSUPPORTED_METADATA_MASK: _ENOUGH_METADATA,
}


@dataclass(frozen=True)
class SwitchFeatures:
    """A switch's meters and tables, as it describes them."""

    description: str = ""  # its maker, model and software
    max_meters: int = 0
    meter_flags: int = messages.ALL_METER_FLAGS  # those that it supports
    tables: Mapping[int, TableFeatures] = field(default_factory=dict)  # empty if it does not say

    @property
    def usable_meters(self) -> int:
        """Meters that cannot be set in kbit/s are of no use."""
        if self.meter_flags & messages.KBPS:
            return self.max_meters
        return 0

    @property
    def has_meter_counters(self) -> bool:
        return self.usable_meters > 0 and bool(self.meter_flags & messages.STATS)

    def meter_shortage(self, ids: range) -> str:
        """Why a meter gets no id, where the app may use `ids`."""
        if self.usable_meters:
            return f"has no free meter: the app may use {len(ids)} of its {self.max_meters}"
        if self.max_meters:
            return "has no meters in kbit/s"
        if "Open vSwitch" in self.description:
            return "has no meters" + _LEFTOVER_METERS
        return "has no meters"

    def why_unfit(self, settings: Settings) -> str | None:
        """Why the switch cannot hold the pipeline, if its tables show that it cannot."""
        if not self.tables:
            return None
        if settings.forwarding.is_builtin:
            return self._why_unfit_to_forward()
        for number in (settings.table, settings.table + 1):
            if number not in self.tables:
                return f"has no table {number}: metering needs one table, and forwarding the next"
        return None

    def _why_unfit_to_forward(self) -> str | None:
        tables = [table for number, table in self.tables.items() if number < _BUILTIN_TABLES]
        writes_metadata = any(_is_enough_metadata(table.metadata_write) for table in tables)
        matches_metadata = any(_is_enough_metadata(table.metadata_match) for table in tables)
        lacks = []
        if len(tables) < _BUILTIN_TABLES:
            lacks.append(f"{_ENOUGH_TABLES} (it has {len(tables)})")
        if not (writes_metadata and matches_metadata):
            lacks.append(_ENOUGH_METADATA)
        if not lacks:
            return None
        return _cannot_forward(" and ".join(lacks))


def read_features(channel: Channel) -> SwitchFeatures:
    """A switch may refuse any of the requests. One that refuses to describe its meters has none."""
    of_switch, of_meters, of_tables = range(3)
    requests = [
        statistics.description_request(FIRST_XID + of_switch),
        messages.request(messages.METER_FEATURES, FIRST_XID + of_meters),
        messages.request(messages.TABLE_FEATURES, FIRST_XID + of_tables),
    ]
    replies = channel.exchange(b"".join(requests), len(requests))
    meter_features = replies.joined(of_meters).ljust(_METER_FEATURES.size, b"\0")
    max_meters, flags = _METER_FEATURES.unpack_from(meter_features)
    if not flags:  # a switch that names no flag has left the field blank
        flags = messages.ALL_METER_FLAGS
    return SwitchFeatures(
        description=statistics.description(replies.joined(of_switch)),
        max_meters=min(max_meters, _HIGHEST_METER_ID),
        meter_flags=flags,
        tables=messages.table_features(replies.joined(of_tables)),
    )


def why_unfit_after(error: SwitchError, instructions: bytes) -> str | None:
    """What the refusal of an entry of built-in forwarding shows, where the switch's features did not."""
    if error.kind.type == switch_errors.BAD_ACTION and oxm.output(messages.IN_PORT) in instructions:
        return _cannot_forward(f"output to IN_PORT ({error.name})")
    if error.kind in _LACKS_BY_ERROR:
        return _cannot_forward(f"{_LACKS_BY_ERROR[error.kind]} ({error.name})")
    return None


def _is_enough_metadata(mask: int) -> bool:
    return mask & _BUILTIN_METADATA == _BUILTIN_METADATA


def _cannot_forward(lacks: str) -> str:
    return f"cannot do built-in forwarding, as it lacks {lacks}: set forwarding = external"
