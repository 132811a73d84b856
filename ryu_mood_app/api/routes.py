"""Every route: who may call it, what it takes, and what it answers."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from typing import Any, Callable, Literal, Union

from msgspec import Struct

from ryu_mood_app.api import backup, demands, metrics, ports, system, users
from ryu_mood_app.api.call import Call
from ryu_mood_app.api.replies import JSON, Reply, json_reply
from ryu_mood_app.model import views
from ryu_mood_app.model.requests import CapacityRequest, DemandRequest, RenewRequest, RuleRequest

Need = Literal["nothing", "read", "write", "admin"]


class NoQuery(Struct):
    pass


@dataclass(frozen=True)
class Route:
    need: Need
    handler: Callable[[Call], Reply]
    reply: Any = None  # None: no body
    body: Any = None
    query: type[Struct] = NoQuery
    statuses: tuple[int, ...] = (200,)
    media_type: str = JSON


def _openapi(_call: Call) -> Reply:
    """Read this description of the API."""
    return json_reply(_document())


@cache
def _document() -> dict[str, Any]:
    from ryu_mood_app.api.openapi import describe

    return describe(ROUTES)


_Demands = Union[DemandRequest, list[DemandRequest]]

# Paths are under /mood.
ROUTES: dict[str, dict[str, Route]] = {
    "/v1/demands": {
        "GET": Route("read", demands.page, demands.DemandPage, query=demands.DemandQuery),
        "POST": Route(
            "write", demands.post, (views.DemandView, demands.DemandList), _Demands, statuses=(201,)
        ),
    },
    "/v1/demands/{id}": {
        "GET": Route("read", demands.get, views.DemandView),
        "PUT": Route("write", demands.put, views.DemandView, DemandRequest, statuses=(200, 201)),
        "DELETE": Route("write", demands.delete, statuses=(204,)),
    },
    "/v1/demands/{id}/renew": {"POST": Route("write", demands.renew, views.DemandView, RenewRequest)},
    "/v1/quote": {"POST": Route("read", demands.quote_demands, views.Quote, _Demands)},
    "/v1/ports": {"GET": Route("read", ports.listing, ports.PortList, query=ports.PortQuery)},
    "/v1/ports/{dpid}/{port}": {
        "GET": Route("read", ports.get, views.PortView),
        "PUT": Route("admin", ports.put, views.PortView, CapacityRequest),
        "DELETE": Route("admin", ports.delete, statuses=(204,)),
    },
    "/v1/ports/{dpid}/{port}/rules": {"GET": Route("read", ports.compare_rules, ports.RuleComparison)},
    "/v1/users": {"GET": Route("read", users.listing, users.UserList)},
    "/v1/users/{user}": {"GET": Route("read", users.get, views.UserRecord)},
    "/v1/users/{user}/history": {
        "GET": Route("read", users.history, users.UserList, query=users.HistoryQuery)
    },
    "/v1/whoami": {"GET": Route("read", users.whoami, users.Identity)},
    "/v1/status": {"GET": Route("read", system.status, views.Status)},
    "/v1/topology": {"GET": Route("read", system.topology, views.TopologyView)},
    "/v1/events": {"GET": Route("read", system.events, str, media_type=system.EVENT_STREAM)},
    "/v1/rule": {
        "PUT": Route("admin", system.put_rule, RuleRequest, RuleRequest),
        "DELETE": Route("admin", system.delete_rule, statuses=(204,)),
    },
    "/v1/state": {
        "GET": Route("admin", backup.export, backup.SavedState),
        "PUT": Route("admin", backup.restore, backup.Imported, backup.SavedState, backup.ImportQuery),
    },
    "/v1/openapi.json": {"GET": Route("nothing", _openapi, dict)},
    "/metrics": {"GET": Route("read", metrics.scrape, str, media_type="text/plain")},
    "/healthz": {"GET": Route("nothing", system.health, system.Health)},
}
