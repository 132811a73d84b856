"""The routes under /uplinks."""

from __future__ import annotations

from typing import Annotated, Callable

from msgspec import Meta, Struct
from msgspec.structs import replace

from ryu_mood_app.api import body, uplink_warnings
from ryu_mood_app.api.call import Call
from ryu_mood_app.api.conditions import tagged
from ryu_mood_app.api.replies import Refusal, Reply, encode_list, json_reply, located
from ryu_mood_app.api.saved_uplinks import saved_uplink
from ryu_mood_app.api.uplink_admission import GatewayPorts, check_uplink
from ryu_mood_app.model.port_names import STAND_INS, PortNames
from ryu_mood_app.model.requests import UplinkRequest
from ryu_mood_app.model.state import Change, State
from ryu_mood_app.model.text import shown
from ryu_mood_app.model.units import parse_port
from ryu_mood_app.model.uplink_parse import make_uplink
from ryu_mood_app.model.uplink_views import UplinkView
from ryu_mood_app.model.uplinks import Uplink

_NAMES_LISTED = 5


class UplinkQuery(Struct):
    players: Annotated[bool, Meta(description="true or false: whether to list each line's players")] = True


class UplinkList(Struct):
    uplinks: list[UplinkView]


def listing(call: Call) -> Reply:
    """List every uplink, by name."""
    uplinks = [uplink for _, uplink in sorted(call.services.store.state.uplinks.items())]
    views = call.services.readings.uplinks(uplinks, players=call.query.players)
    return json_reply({"uplinks": encode_list(views)})


def get(call: Call) -> Reply:
    """Read an uplink: its state, and the division of each direction."""
    uplink = _find(call.services.store.state, call.name("name"))
    (view,) = call.services.readings.uplinks([uplink], players=call.query.players)
    # The tag is a hash of the uplink, from which a hidden `lan` could be guessed.
    return tagged(json_reply(view), uplink if call.caller.user is None else None)


def put(call: Call) -> Reply:
    """Declare an uplink, or replace it. A default plan that is left out goes back to the whole line."""
    name, given = call.name("name"), call.json(UplinkRequest)
    return _store(call, name, lambda _state, ports: make_uplink(name, given, ports))


def patch(call: Call) -> Reply:
    """Change some fields of an uplink, and keep the rest. Null removes a default plan."""
    name, fields = call.name("name"), body.decode_patch(call.data())

    def make(state: State, ports: PortNames) -> Uplink:
        old = _find(state, name)
        given = body.patched(saved_uplink(old).request(), fields)
        if "ports" in fields:
            return make_uplink(name, given, ports)
        # Its ports stay where they are, even if their names are away or ambiguous now.
        return replace(make_uplink(name, given, STAND_INS), ports=old.ports, port_names=old.port_names)

    return _store(call, name, make)


def delete(call: Call) -> Reply:
    """Remove an uplink, so that it limits nobody. The subscribers stay."""
    name = call.name("name")

    def decide(state: State) -> Change:
        call.conditions.check(_find(state, name), f"the uplink {shown(name)}")
        return Change(uplinks={name: None})

    call.write(decide)
    return Reply(204)


def _store(call: Call, name: str, make: Callable[[State, PortNames], Uplink]) -> Reply:
    store, readings = call.services.store, call.services.readings
    names = readings.topology().port_names
    # A switch that has only just connected has not told its ports yet.
    connected = store.connected_switches() & {parse_port(port).dpid for port in names}
    old: Uplink | None = None

    def decide(state: State) -> Change:
        nonlocal old
        old = state.uplinks.get(name)
        uplink = make(state, GatewayPorts(names, connected, old))
        call.conditions.check(old, f"the uplink {shown(name)}")
        check_uplink(uplink, state.uplinks)
        return Change(uplinks={} if uplink == old else {name: uplink})

    uplink = call.write(decide).uplinks.get(name) or old
    assert uplink is not None
    (view,) = readings.uplinks([uplink], players=True)
    # The view's own warnings are about the uplink as it was.
    view.warnings = [
        *uplink_warnings.about_ports(uplink, PortNames(lambda: names), connected),
        *uplink_warnings.about_uplink(store.state, uplink, old),
    ]
    reply = tagged(json_reply(view), uplink)
    return located(reply, "/uplinks/{name}", name) if old is None else reply


def _find(state: State, name: str) -> Uplink:
    uplink = state.uplinks.get(name)
    if uplink is None:
        others = ", ".join(map(shown, sorted(state.uplinks)[:_NAMES_LISTED]))
        hint = f"the uplinks include {others}" if others else "none has been declared"
        raise Refusal(404, f"there is no uplink {shown(name)}; {hint}", field="name")
    return uplink
