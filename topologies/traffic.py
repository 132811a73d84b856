"""The traffic helper for your own Mininet scripts, which is defined in the installed package."""

from ryu_mood_app.lab.process import LabError
from ryu_mood_app.lab.traffic import Traffic, send_capacities

__all__ = ["LabError", "Traffic", "send_capacities"]
