"""Tells a flooded frame from the copy of it that comes back in by a member of a bond.

Without LACP, the switch at the far end of a bond floods what one member sends to the other members too.
Open vSwitch's NORMAL action drops that copy, but our table sees it first. Its sender would seem to have
moved behind the bond.
"""

from __future__ import annotations

from collections import OrderedDict
from typing import NamedTuple

from ryu_mood_app.network.learning import Sighting

# Far longer than a copy takes. A host that really moved is followed at its first flood after such a pause.
_COPY_WITHIN_S = 0.2


class _Original(NamedTuple):
    port: int
    seen_at: float


class FloodCopies:
    """For one switch. Frames are compared by what they show, since a copy may have gained a VLAN tag."""

    def __init__(self) -> None:
        self._originals: OrderedDict[Sighting, _Original] = OrderedDict()  # the oldest first

    def is_copy(self, port: int, sighting: Sighting, now: float) -> bool:
        """Call for each broadcast and multicast frame, in the order in which they arrived."""
        self._forget_before(now - _COPY_WITHIN_S)
        original = self._originals.get(sighting)
        if original is not None and original.port != port:
            return True
        self._originals[sighting] = _Original(port, now)
        self._originals.move_to_end(sighting)
        return False

    def _forget_before(self, moment: float) -> None:
        while self._originals:
            oldest = next(iter(self._originals.values()))
            if oldest.seen_at >= moment:
                return
            self._originals.popitem(last=False)
