"""For `mn --custom topologies/custom.py`: adds our topologies, and the switch type `mood`."""

import inspect
import sys
from pathlib import Path
from typing import Any

from mininet.log import warn

# mn runs this file's text, so there is no __file__ and the checkout is not on the path.
sys.path.insert(0, str(Path(inspect.getfile(lambda: None)).resolve().parents[1]))

from ryu_mood_app.lab import datapath, shapes


class MoodSwitch(datapath.LabSwitch):
    """Tells the controller at MOOD_URL the capacities of its ports."""

    @classmethod
    def batchStartup(cls, started: list[Any], **params: Any) -> Any:
        super().batchStartup(started, **params)
        capacities = datapath.capacities(started)
        try:
            from ryu_mood_app.client import Client

            for port, capacity_bps in capacities.items():
                Client().set_capacity(port, capacity_bps)
        # After an exception mn kills every ryu-manager on the machine, so none may get out.
        except Exception as error:
            option = ", ".join(f"{port}={capacity_bps}bps" for port, capacity_bps in capacities.items())
            warn(f"\n*** Could not send the capacities: {error}\n*** Add to [mood]: capacities = {option}\n")
        return started


topos = shapes.topos
switches = {"mood": MoodSwitch}
