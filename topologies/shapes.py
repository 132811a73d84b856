"""The Mininet topologies. They are defined in the installed package, where the demo needs them too."""

from ryu_mood_app.lab.shapes import (
    Campus,
    Dumbbell,
    FatTree,
    Office,
    ParkingLot,
    Ring,
    Shape,
    Single,
    TopoHub,
    topos,
)

__all__ = [
    "Campus",
    "Dumbbell",
    "FatTree",
    "Office",
    "ParkingLot",
    "Ring",
    "Shape",
    "Single",
    "TopoHub",
    "topos",
]
