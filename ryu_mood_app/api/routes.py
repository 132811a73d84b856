"""Every route: who may call it, what it takes, and what it answers."""

from __future__ import annotations

from functools import cache
from typing import Any, Union

from ryu_mood_app.api import (
    backup,
    demands_routes,
    metrics,
    policies_routes,
    ports_routes,
    subscribers_routes,
    system_routes,
    uplinks_routes,
    users_routes,
)
from ryu_mood_app.api.call import Call
from ryu_mood_app.api.openapi import describe
from ryu_mood_app.api.replies import Reply, json_reply
from ryu_mood_app.api.route import Route
from ryu_mood_app.api.saved_state import SavedState
from ryu_mood_app.model import views
from ryu_mood_app.model.requests import (
    CapacityRequest,
    DemandRequest,
    PolicyRequest,
    RenewRequest,
    RuleRequest,
    SubscriberRequest,
    UplinkRequest,
)
from ryu_mood_app.model.uplink_views import SubscriberChanges, SubscriberView, UplinkView


def _openapi(_call: Call) -> Reply:
    """Read this description of the API."""
    return json_reply(_document())


@cache
def _document() -> dict[str, Any]:
    return describe(ROUTES)


_Demands = Union[DemandRequest, list[DemandRequest]]

_ONE_PORT = {
    "GET": Route("read", ports_routes.get, views.PortView),
    "PUT": Route("admin", ports_routes.put, views.PortView, CapacityRequest, statuses=(200, 204)),
    "DELETE": Route("admin", ports_routes.delete, statuses=(204,)),
}
_PORT_RULES = {"GET": Route("read", ports_routes.compare_rules, ports_routes.RuleComparison)}

# Paths are under /mood. The first that fits is taken.
ROUTES: dict[str, dict[str, Route]] = {
    "/v1/demands": {
        "GET": Route(
            "read", demands_routes.page, demands_routes.DemandPage, query=demands_routes.DemandQuery
        ),
        "POST": Route(
            "write",
            demands_routes.post,
            (views.DemandView, demands_routes.DemandList),
            _Demands,
            statuses=(201,),
        ),
        "DELETE": Route(
            "write", demands_routes.delete_many, demands_routes.Removed, query=demands_routes.RemovalQuery
        ),
    },
    "/v1/demands/{id}": {
        "GET": Route("read", demands_routes.get, views.DemandView),
        "PUT": Route("write", demands_routes.put, views.DemandView, DemandRequest, statuses=(200, 201)),
        "DELETE": Route("write", demands_routes.delete, statuses=(204,)),
    },
    "/v1/demands/{id}/renew": {"POST": Route("write", demands_routes.renew, views.DemandView, RenewRequest)},
    "/v1/quote": {
        "POST": Route("read", demands_routes.quote_demands, views.Quote, _Demands, demands_routes.QuoteQuery)
    },
    "/v1/ports": {
        "GET": Route("read", ports_routes.listing, ports_routes.PortList, query=ports_routes.PortQuery)
    },
    "/v1/ports/{name}": _ONE_PORT,
    "/v1/ports/{name}/rules": _PORT_RULES,
    "/v1/ports/{dpid}/{port}": _ONE_PORT,
    "/v1/ports/{dpid}/{port}/rules": _PORT_RULES,
    "/v1/policies": {"GET": Route("read", policies_routes.listing, policies_routes.PolicyList)},
    "/v1/policies/{user}": {
        "GET": Route("read", policies_routes.get, views.PolicyView),
        "PUT": Route("admin", policies_routes.put, views.PolicyView, PolicyRequest),
        "DELETE": Route("admin", policies_routes.delete, statuses=(204,)),
    },
    "/v1/uplinks": {
        "GET": Route(
            "read", uplinks_routes.listing, uplinks_routes.UplinkList, query=uplinks_routes.UplinkQuery
        )
    },
    "/v1/uplinks/{name}": {
        "GET": Route("read", uplinks_routes.get, UplinkView, query=uplinks_routes.UplinkQuery),
        "PUT": Route("admin", uplinks_routes.put, UplinkView, UplinkRequest, statuses=(200, 201)),
        "PATCH": Route("admin", uplinks_routes.patch, UplinkView, UplinkRequest),
        "DELETE": Route("admin", uplinks_routes.delete, statuses=(204,)),
    },
    "/v1/subscribers": {
        "GET": Route(
            "read",
            subscribers_routes.page,
            subscribers_routes.SubscriberPage,
            query=subscribers_routes.SubscriberQuery,
        ),
        "POST": Route(
            "admin",
            subscribers_routes.post,
            SubscriberChanges,
            list[SubscriberRequest],
            subscribers_routes.SubscriberImportQuery,
        ),
    },
    "/v1/subscribers/{name}": {
        "GET": Route("read", subscribers_routes.get, SubscriberView),
        "PUT": Route("admin", subscribers_routes.put, SubscriberView, SubscriberRequest, statuses=(200, 201)),
        "PATCH": Route("admin", subscribers_routes.patch, SubscriberView, SubscriberRequest),
        "DELETE": Route("admin", subscribers_routes.delete, statuses=(204,)),
    },
    "/v1/users": {"GET": Route("read", users_routes.listing, users_routes.UserList)},
    "/v1/users/{user}": {"GET": Route("read", users_routes.get, views.UserRecord)},
    "/v1/users/{user}/history": {
        "GET": Route("read", users_routes.history, users_routes.UserList, query=users_routes.HistoryQuery)
    },
    "/v1/whoami": {"GET": Route("read", users_routes.whoami, users_routes.Identity)},
    "/v1/status": {"GET": Route("read", system_routes.status, views.Status)},
    "/v1/topology": {"GET": Route("read", system_routes.topology, views.TopologyView)},
    "/v1/events": {"GET": Route("read", system_routes.events, str, media_type=system_routes.EVENT_STREAM)},
    "/v1/rule": {
        "PUT": Route("admin", system_routes.put_rule, RuleRequest, RuleRequest),
        "DELETE": Route("admin", system_routes.delete_rule, statuses=(204,)),
    },
    "/v1/state": {
        "GET": Route("admin", backup.export, SavedState),
        "PUT": Route("admin", backup.restore, backup.Imported, SavedState, backup.ImportQuery),
    },
    "/v1/openapi.json": {"GET": Route("nothing", _openapi, dict)},
    "/metrics": {"GET": Route("read", metrics.scrape, str, media_type="text/plain")},
    "/healthz": {"GET": Route("nothing", system_routes.health, system_routes.Health)},
}
