"""For `mn --custom topologies/custom.py`: adds our topologies, and the switch type `mood`."""

import inspect
import os
import sys
from pathlib import Path
from typing import Any

from mininet.log import warn
from mininet.node import Ryu

# mn runs this file's text, so there is no __file__ and the checkout is not on the path.
sys.path.insert(0, str(Path(inspect.getfile(lambda: None)).resolve().parents[1]))

from ryu_mood_app.lab import datapath, shapes
from ryu_mood_app.lab.process import wait_until

_START_UP_S = 60

# `--controller ryu` looks for its command on PATH, from which sudo has removed the virtual environment.
if sys.prefix != sys.base_prefix:
    os.environ["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), *os.get_exec_path()])


class MoodSwitch(datapath.LabSwitch):
    """Tells the controller at MOOD_URL the capacities of its ports."""

    def start(self, controllers: list[Any]) -> None:
        self._mn_starts_the_controller = any(isinstance(controller, Ryu) for controller in controllers)
        super().start(controllers)

    @classmethod
    def batchStartup(cls, started: list[Any], **params: Any) -> Any:
        super().batchStartup(started, **params)
        capacities = datapath.capacities(started)
        try:
            from ryu_mood_app.client import Client

            if capacities and any(switch._mn_starts_the_controller for switch in started):
                wait_until(_controller_answers, _START_UP_S, "the controller's API")
            for port, capacity_bps in capacities.items():
                Client().set_capacity(port, capacity_bps)
        # After an exception mn kills every ryu-manager on the machine, so none may get out.
        except Exception as error:
            option = ", ".join(f"{port}={capacity_bps}bps" for port, capacity_bps in capacities.items())
            warn(f"\n*** Could not send the capacities: {error}\n*** Add to [mood]: capacities = {option}\n")
        return started


def _controller_answers() -> bool:
    from ryu_mood_app.client import Client, Unreachable

    try:
        Client().status()
    except Unreachable:
        return False
    return True


topos = shapes.topos
switches = {"mood": MoodSwitch}
