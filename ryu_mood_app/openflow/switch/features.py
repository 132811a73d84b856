"""What a switch says that it can do, read once when it connects."""

from __future__ import annotations

import struct
from collections.abc import Mapping
from dataclasses import dataclass, field

from ryu_mood_app.model.settings import Settings
from ryu_mood_app.openflow.codec import messages, oxm, statistics
from ryu_mood_app.openflow.codec.messages import TableFeatures
from ryu_mood_app.openflow.switch.channel import FIRST_XID, Channel

_BUILTIN_TABLES = 7
_BUILTIN_METADATA = 2**32 - 1
_HIGHEST_METER_ID = 0xFFFF0000
_METER_FEATURES = struct.Struct("!I4xI")
_LEFTOVER_METERS = (
    ". If it had some before, ovs-vswitchd found over 1,017 left in the kernel when it started, as after a "
    "crash, and took its meters for broken: run `ovs-appctl exit --cleanup`, then start Open vSwitch again"
)

# What a switch lacks if it refuses an entry of the pipeline with one of these errors.
_LACKS_BY_ERROR = {
    "OFPFMFC_BAD_TABLE_ID": f"{_BUILTIN_TABLES} tables",
    "OFPBRC_BAD_TABLE_ID": f"{_BUILTIN_TABLES} tables",
    "OFPBIC_BAD_TABLE_ID": f"{_BUILTIN_TABLES} tables",
    "OFPBIC_UNSUP_METADATA": "32 bits of metadata",
    "OFPBIC_UNSUP_METADATA_MASK": "32 bits of metadata",
}


@dataclass(frozen=True)
class SwitchFeatures:
    description: str = ""  # its maker, model and software
    max_meters: int = 0
    meter_flags: int = messages.ALL_METER_FLAGS  # those that it supports
    tables: Mapping[int, TableFeatures] = field(default_factory=dict)  # empty if it does not say

    @property
    def counts(self) -> bool:
        """Whether it has meters with counters."""
        return bool(self.usable_meters and self.meter_flags & messages.STATS)

    @property
    def usable_meters(self) -> int:
        return self.max_meters if self.meter_flags & messages.KBPS else 0

    def meter_shortage(self, ids: range) -> str:
        """Why a meter gets none of `ids`, which are those that the app may use."""
        if not self.max_meters:
            return "has no meters" + (_LEFTOVER_METERS if "Open vSwitch" in self.description else "")
        if not self.usable_meters:
            return "has no meters in kbit/s"
        return f"has no free meter: the app may use {len(ids)} of its {self.max_meters}"

    def unfit(self, settings: Settings) -> str | None:
        """Why the switch cannot hold the pipeline, if its tables show that it cannot."""
        if not self.tables:
            return None
        if not settings.forwarding.is_builtin:
            if absent := sorted({settings.table, settings.table + 1} - self.tables.keys()):
                return f"has no table {absent[0]}: metering needs one table, and forwarding the next"
            return None
        tables = [self.tables[number] for number in range(_BUILTIN_TABLES) if number in self.tables]
        lacks = []
        if len(tables) < _BUILTIN_TABLES:
            lacks.append(f"{_BUILTIN_TABLES} tables (it has {len(tables)})")
        if not (
            any(_holds_metadata(table.metadata_write) for table in tables)
            and any(_holds_metadata(table.metadata_match) for table in tables)
        ):
            lacks.append("32 bits of metadata")
        return _cannot_forward(" and ".join(lacks)) if lacks else None


def read_features(channel: Channel) -> SwitchFeatures:
    """A switch may refuse any of the requests. One that refuses to describe its meters has none."""
    batch = (
        statistics.description_request(FIRST_XID)
        + messages.request(messages.METER_FEATURES, FIRST_XID + 1)
        + messages.request(messages.TABLE_FEATURES, FIRST_XID + 2)
    )
    parts = channel.exchange(batch, 3).parts
    description, meters, tables = (b"".join(parts.get(position, [])) for position in range(3))
    max_meters, flags = _METER_FEATURES.unpack_from(meters.ljust(_METER_FEATURES.size, b"\0"))
    return SwitchFeatures(
        description=statistics.description(description),
        max_meters=min(max_meters, _HIGHEST_METER_ID),
        meter_flags=flags or messages.ALL_METER_FLAGS,  # a switch that names none has left the field blank
        tables=messages.table_features(tables),
    )


def unfit_by_error(error: str, instructions: bytes) -> str | None:
    """What the refusal of an entry of built-in forwarding shows, where the switch's features did not."""
    if error.startswith("OFPBAC_") and oxm.output(messages.IN_PORT) in instructions:
        return _cannot_forward(f"output to IN_PORT ({error})")
    return _cannot_forward(f"{_LACKS_BY_ERROR[error]} ({error})") if error in _LACKS_BY_ERROR else None


def _holds_metadata(bits: int) -> bool:
    return bits & _BUILTIN_METADATA == _BUILTIN_METADATA


def _cannot_forward(lacks: str) -> str:
    return f"cannot do built-in forwarding, as it lacks {lacks}: set forwarding = external"
