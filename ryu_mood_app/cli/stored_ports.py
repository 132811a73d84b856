"""Finds a port on the command line without losing the name by which it was given."""

from __future__ import annotations

from ryu_mood_app.cli.output import Failure
from ryu_mood_app.cli.remote import Exit, found
from ryu_mood_app.client import Client
from ryu_mood_app.model.port_names import GivenPort, PortNames, UnknownPort
from ryu_mood_app.model.values import Port


def find_given(client: Client, names: PortNames, text: str) -> GivenPort:
    """For an argument of the type PORT. A name that has a capacity counts while its port is away."""
    try:
        return names.given(text)
    except UnknownPort as error:
        remembered = found(lambda: client.port(text))
        if remembered is None:
            raise Failure(str(error), Exit.NOT_FOUND) from error
        return GivenPort(Port(int(remembered.dpid, 16), remembered.port), text)
    except ValueError as error:
        raise Failure(str(error), Exit.REFUSED) from error
