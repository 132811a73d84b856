"""Calls the REST API and returns typed replies. docs/client.md describes it."""

from __future__ import annotations

import os
import time
from collections.abc import Iterable, Iterator, Mapping
from datetime import datetime
from typing import Any, Optional
from urllib.parse import urlencode

import msgspec

from ryu_mood_app.client._errors import ApiError, ClientError, NotEnforced, Unreachable
from ryu_mood_app.client._http import Connection
from ryu_mood_app.model.port_names import is_port_name
from ryu_mood_app.model.text import named_path
from ryu_mood_app.model.units import parse_port
from ryu_mood_app.model.uplink_views import SubscriberChanges, SubscriberView, UplinkView
from ryu_mood_app.model.views import DemandView, PolicyView, PortView, Quote, Status, TopologyView, UserRecord
from ryu_mood_app.model.waiting import awaits_host, awaits_traffic, is_booked

__all__ = [
    "ApiError",
    "Client",
    "ClientError",
    "DemandView",
    "NotEnforced",
    "PolicyView",
    "PortView",
    "Quote",
    "Status",
    "SubscriberChanges",
    "SubscriberView",
    "TopologyView",
    "Unreachable",
    "UplinkView",
    "UserRecord",
]

_DEFAULT_URL = "http://127.0.0.1:8080"
_PAGE = 10_000
_POLL_S = 0.1
_ANSWER_S = 1.5  # the controller asks for a host once a second, and a new port may miss the first time
_ONLY_NEW = {"If-None-Match": "*"}


class _Listing(msgspec.Struct):
    demands: list[DemandView] = []
    policies: list[PolicyView] = []
    ports: list[PortView] = []
    subscribers: list[SubscriberView] = []
    uplinks: list[UplinkView] = []
    users: list[UserRecord] = []
    next: Optional[str] = None


class Client:
    """Arguments that are left out come from MOOD_URL, MOOD_TOKEN and MOOD_CA_FILE."""

    def __init__(
        self,
        url: str | None = None,
        *,
        token: str | None = None,
        ca_file: str | os.PathLike[str] | None = None,
        timeout: float = 30.0,
    ) -> None:
        self._http = Connection(
            # An empty URL, as from an unset shell variable, must not lead to some other controller.
            (os.environ.get("MOOD_URL") or _DEFAULT_URL) if url is None else url,
            os.environ.get("MOOD_TOKEN", "") if token is None else token,
            ca_file or os.environ.get("MOOD_CA_FILE") or None,
            timeout,
        )
        self.url = self._http.url

    def add(self, demand: Mapping[str, Any], *, replace: bool = True) -> DemandView:
        """Create a demand. One with its id is replaced, or without `replace` raises `ApiError` 412."""
        return self._http.call("POST", "/demands", DemandView, _as_sent(demand), {} if replace else _ONLY_NEW)

    def add_many(self, demands: Iterable[Mapping[str, Any]], *, replace: bool = True) -> list[DemandView]:
        """As `add`, for all of these demands or none."""
        batch, headers = [_as_sent(demand) for demand in demands], {} if replace else _ONLY_NEW
        return self._http.call("POST", "/demands", _Listing, batch, headers).demands if batch else []

    def demand(self, demand_id: str) -> DemandView:
        return self._http.call("GET", named_path("/demands/{id}", demand_id), DemandView)

    def demands(
        self, user: str | None = None, *, state: str | None = None, search: str | None = None
    ) -> list[DemandView]:
        """Every demand by id, or those of a user, in a state, or with `search` in their id or user."""
        wanted = {"limit": _PAGE, "user": user, "state": state, "search": search}
        query = {name: value for name, value in wanted.items() if value is not None}
        return [view for page in self._pages("/demands", query) for view in page.demands]

    def renew(self, demand_id: str) -> DemandView:
        """Start the demand's lease again."""
        return self._http.call("POST", named_path("/demands/{id}/renew", demand_id), DemandView)

    def remove(self, demand_id: str) -> None:
        self._http.send("DELETE", named_path("/demands/{id}", demand_id))

    def remove_all(self, user: str | None = None) -> int:
        """Withdraw every demand that this token may, or every one of a user. Returns how many."""
        path = _with_query("/demands", {"all": "true"} if user is None else {"user": user})
        return self._http.call("DELETE", path, dict[str, int])["removed"]

    def quote(self, demands: Iterable[Mapping[str, Any]], *, at: str | datetime | None = None) -> Quote:
        """What these demands would get and others would lose, now or `at` a time. Changes nothing."""
        path = "/quote" if at is None else _with_query("/quote", {"at": at})
        return self._http.call("POST", path, Quote, [_as_sent(demand) for demand in demands])

    def wait_enforced(
        self, ids: Iterable[str] | None = None, *, timeout: float = 10.0, before_traffic: bool = False
    ) -> list[DemandView]:
        """Wait until the switches have confirmed these demands, or all that have started, and return them.

        A demand whose ports must be learned from its packets is `pending` until the first of them. With
        `before_traffic` it is enough that its meters are confirmed, so that the caller can start to send.
        Hosts that it names get a moment to answer the controller first.
        """
        wanted = None if ids is None else [ids] if isinstance(ids, str) else list(ids)
        deadline = time.monotonic() + timeout
        unanswered: set[str] = set()
        answers_due = 0.0
        while True:
            began = time.monotonic()
            if wanted is None:
                demands = [demand for demand in self.demands() if not is_booked(demand)]
            else:
                demands = self._demands_named(wanted)
            waiting = [
                demand
                for demand in demands
                if demand.state != "enforced" and not (before_traffic and awaits_traffic(demand))
            ]
            if (sought := {demand.id for demand in demands if awaits_host(demand)}) != unanswered:
                unanswered, answers_due = sought, began + _ANSWER_S
            now = time.monotonic()
            if not waiting and (not unanswered or now >= min(answers_due, deadline)):
                return demands
            if now >= deadline:
                raise NotEnforced(waiting)
            time.sleep(max(_POLL_S, time.monotonic() - began))  # leave a busy controller time to enforce

    def ports(self, *, players: bool = True) -> list[PortView]:
        return self._http.call("GET", "/ports" if players else "/ports?players=false", _Listing).ports

    def port(self, port: str) -> PortView:
        """One port, as `dpid:port` or by the switch's name for it."""
        return self._http.call("GET", _port_path(port), PortView)

    def set_capacity(self, port: str, capacity: float | str | None) -> None:
        """Set the capacity of a port. None goes back to the configured or reported one."""
        if capacity is None:
            self._http.send("DELETE", _port_path(port))
        else:
            self._http.send("PUT", _port_path(port), {"capacity": capacity})

    def set_capacity_in(self, port: str, capacity: float | str | None) -> None:
        """Set what a port can receive, such as the rate of a sender's own link. None removes the limit."""
        try:
            self._http.send("PUT", _port_path(port), {"capacity_in": capacity})
        except ApiError as error:
            if error.field != "capacity_in" or "unknown field" not in error.detail:
                raise
            # Its own advice is to use `capacity`, which would limit the other direction.
            detail = "capacity_in: this controller's release does not have it; upgrade the controller"
            raise ApiError(error.status, detail, error.field, error.index) from None

    def policies(self) -> list[PolicyView]:
        return self._http.call("GET", "/policies", _Listing).policies

    def policy(self, user: str) -> PolicyView:
        return self._http.call("GET", _policy_path(user), PolicyView)

    def set_policy(
        self, user: str, *, guarantee: float | str | None = None, weight: float | str | None = None
    ) -> PolicyView:
        """Set the user's whole policy. What is left out goes back to no guarantee, or to a weight of 1."""
        policy = {"guarantee": guarantee, "weight": weight}
        return self._http.call("PUT", _policy_path(user), PolicyView, policy)

    def remove_policy(self, user: str) -> None:
        self._http.send("DELETE", _policy_path(user))

    def uplinks(self, *, players: bool = True) -> list[UplinkView]:
        return self._http.call("GET", "/uplinks" if players else "/uplinks?players=false", _Listing).uplinks

    def uplink(self, name: str) -> UplinkView:
        return self._http.call("GET", _uplink_path(name), UplinkView)

    def set_uplink(self, name: str, uplink: Mapping[str, Any]) -> UplinkView:
        """Declare an uplink, or replace the one of that name."""
        return self._http.call("PUT", _uplink_path(name), UplinkView, dict(uplink))

    def change_uplink(self, name: str, fields: Mapping[str, Any]) -> UplinkView:
        """Change some fields of an uplink, such as `down`. The others stay."""
        return self._http.call("PATCH", _uplink_path(name), UplinkView, dict(fields))

    def remove_uplink(self, name: str) -> None:
        self._http.send("DELETE", _uplink_path(name))

    def subscribers(self, *, address: str | None = None) -> list[SubscriberView]:
        """Every subscriber by name, or the one that has an IP or MAC address."""
        query: dict[str, object] = {"limit": _PAGE}
        if address is not None:
            query["address"] = address
        return [view for page in self._pages("/subscribers", query) for view in page.subscribers]

    def subscriber(self, name: str) -> SubscriberView:
        return self._http.call("GET", _subscriber_path(name), SubscriberView)

    def set_subscriber(self, name: str, subscriber: Mapping[str, Any]) -> SubscriberView:
        """Add a subscriber, or replace the one of that name."""
        return self._http.call("PUT", _subscriber_path(name), SubscriberView, dict(subscriber))

    def change_subscriber(self, name: str, fields: Mapping[str, Any]) -> SubscriberView:
        """Change some fields of a subscriber, such as `down`. The others stay."""
        return self._http.call("PATCH", _subscriber_path(name), SubscriberView, dict(fields))

    def remove_subscriber(self, name: str) -> None:
        self._http.send("DELETE", _subscriber_path(name))

    def import_subscribers(
        self, subscribers: Iterable[Mapping[str, Any]], *, sync: bool = False, dry_run: bool = False
    ) -> SubscriberChanges:
        """Set all of these subscribers or none. Each has a `name`. With `sync`, any others are removed."""
        path = _with_query("/subscribers", {"sync": str(sync).lower(), "dry_run": str(dry_run).lower()})
        return self._http.call("POST", path, SubscriberChanges, [dict(entry) for entry in subscribers])

    def users(self) -> list[UserRecord]:
        return self._http.call("GET", "/users", _Listing).users

    def history(self, user: str, limit: int = 100) -> list[UserRecord]:
        """The user's latest records, oldest first."""
        path = _with_query(named_path("/users/{user}/history", user), {"limit": limit})
        return self._http.call("GET", path, _Listing).users

    def status(self) -> Status:
        return self._http.call("GET", "/status", Status)

    def topology(self) -> TopologyView:
        return self._http.call("GET", "/topology", TopologyView)

    def set_rule(self, rule: str | None) -> None:
        """Change the sharing rule. None goes back to the configured one."""
        if rule is None:
            self._http.send("DELETE", "/rule")
        else:
            self._http.send("PUT", "/rule", {"rule": rule})

    def export_state(self) -> dict[str, Any]:
        """All that the controller stores, ready for `json.dump`."""
        return self._http.call("GET", "/state", dict)

    def import_state(self, state: Mapping[str, Any], *, replace: bool = False) -> dict[str, int]:
        """Load an export. Returns the counts `demands`, `capacities`, `expired` and any others."""
        return self._import_document(dict(state), replace=replace)

    def _import_document(self, document: dict[str, Any] | bytes, *, replace: bool) -> dict[str, int]:
        path = "/state?replace=true" if replace else "/state"
        return self._http.call("PUT", path, dict[str, int], document)

    def events(self) -> Iterator[dict[str, Any]]:
        """Yield a summary at once and as each epoch ends, until the controller goes away."""
        with self._http.open("GET", "/events") as stream:
            for line in stream:
                if line.startswith(b"data:"):
                    yield self._http.decode(line[5:], dict)
        raise Unreachable(f"the controller at {self.url} closed the connection")

    def _pages(self, path: str, query: Mapping[str, object]) -> Iterator[_Listing]:
        while True:
            page = self._http.call("GET", _with_query(path, query), _Listing)
            yield page
            if page.next is None:
                return
            query = {**query, "after": page.next}

    def _demands_named(self, ids: list[str]) -> list[DemandView]:
        listed = {demand.id: demand for demand in self.demands()} if len(ids) > 10 else {}
        return [listed.get(demand_id) or self.demand(demand_id) for demand_id in ids]


def _as_sent(demand: Mapping[str, Any]) -> dict[str, Any]:
    """A controller that does not know `lends` refuses it even where it is null."""
    sent = dict(demand)
    if sent.get("lends") is None:
        sent.pop("lends", None)
    return sent


def _with_query(path: str, query: Mapping[str, object]) -> str:
    return f"{path}{'&' if '?' in path else '?'}{urlencode(query, errors='replace')}"


def _policy_path(user: str) -> str:
    return named_path("/policies/{user}", user)


def _uplink_path(name: str) -> str:
    return named_path("/uplinks/{name}", name)


def _subscriber_path(name: str) -> str:
    return named_path("/subscribers/{name}", name)


def _port_path(port: str) -> str:
    if is_port_name(port):
        return named_path("/ports/{name}", port)
    dpid, number = parse_port(port)
    return f"/ports/{dpid:016x}/{number}"
