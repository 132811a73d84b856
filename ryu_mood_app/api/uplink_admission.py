"""Whether an uplink may be stored: its ports' names are known, its `lan` is its own, and there is room."""

from __future__ import annotations

from collections.abc import Collection, Mapping

from ryu_mood_app.api import absent_ports
from ryu_mood_app.api.replies import Refusal
from ryu_mood_app.model.port_names import STAND_INS, GivenPort, PortNames, UnknownPort
from ryu_mood_app.model.request_limits import MAX_UPLINKS
from ryu_mood_app.model.text import shown
from ryu_mood_app.model.uplinks import Uplink


class GatewayPorts(PortNames):
    """Also takes a name that no switch reports, if the uplink has it already or no switch is connected."""

    def __init__(self, names: Mapping[str, str], connected: Collection[int], old: Uplink | None) -> None:
        super().__init__(lambda: names)
        self._connected = connected
        self._stored = [] if old is None else old.given_ports

    def given(self, text: str) -> GivenPort:
        try:
            return super().given(text)
        except UnknownPort as error:
            waiting = STAND_INS.given(text)
            if stored := absent_ports.find_among(self._stored, waiting.name):
                return stored
            if not self._connected:
                return waiting
            raise ValueError(f"{error}. For a bond, give its members") from None


def check_uplink(uplink: Uplink, stored: Mapping[str, Uplink]) -> None:
    if uplink.name not in stored and len(stored) >= MAX_UPLINKS:
        raise Refusal(409, f"there can be at most {MAX_UPLINKS} uplinks; remove one")
    others = [other for other in stored.values() if other.name != uplink.name]
    for other in others:
        for prefix in uplink.lan:
            for taken in filter(prefix.overlaps, other.lan):
                detail = f"{prefix} overlaps {taken} of the uplink {shown(other.name)}"
                mend = (
                    "an address has one uplink, so for two gateways that serve it give one uplink both ports"
                )
                raise Refusal(409, f"{detail}; {mend}", field="lan")
