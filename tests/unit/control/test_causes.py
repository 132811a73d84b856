"""The `cause` and `limited_by` of demands and quotes, through the API and the real epoch loop."""

import re
import time
from pathlib import Path

import msgspec
import pytest

from ryu_mood_app.api import create_app
from ryu_mood_app.control import each
from ryu_mood_app.control.switch_report import SwitchReport
from ryu_mood_app.model import waiting
from ryu_mood_app.model.causes import Cause
from ryu_mood_app.model.units import format_time
from ryu_mood_app.model.values import Port
from ryu_mood_app.model.views import DemandView, QuotedDemand
from ryu_mood_app.network.records import Host, PortRecord, SwitchRecord, host_key, switch_key
from ryu_mood_app.network.traces import scope_of
from ryu_mood_app.runtime import quoter
from tests.support.api import Api, add_token
from tests.support.stepped_loop import SteppedLoop

ROLES = {1: "edge", 2: "edge", 3: "down", 4: "edge", 5: "probing"}
PLACES = {1: 1, 2: 2, 3: 3, 11: 1}  # the port of each host 10.0.0.N
LAN = {"match": {"ipv4_src": "10.0.0.0/24"}, "each": "source", "path": ["1:4"]}


class Site:
    """One switch, whose report the test writes."""

    def __init__(self, folder):
        tokens = folder / "tokens.json"
        self.admin = add_token(tokens, "root", "--role", "admin")
        self.bob = add_token(tokens, "bob", "--address", "10.0.0.1")
        api = self.api = Api(folder / "state", tokens_file=tokens)
        switch = SwitchRecord(1, True, {number: PortRecord(10**7, role) for number, role in ROLES.items()})
        hosts = [
            Host(bytes([2, 0, 0, 0, 0, n]), Port(1, at), (bytes([10, 0, 0, n]),)) for n, at in PLACES.items()
        ]
        records = {switch_key(1): switch, **{host_key(host.mac): host for host in hosts}}
        api.store.publish({key: msgspec.json.encode(record) for key, record in records.items()})

        self.node = SteppedLoop(api.settings, api.store, time.time())
        self.report = {}
        loop = self.node.loop
        loop.switches.reports = lambda: {1: SwitchReport(**{"revision": loop.plan.revision, **self.report})}
        api.app = create_app(api.store, self.node.readings(), api.settings)

    def write(self, id_="d", token=None, **fields):
        answer = self.api("PUT", f"/demands/{id_}", {"rate": "8M", **fields}, token=token or self.admin)
        assert answer.status < 300, answer.body
        return answer.json

    def read(self, id_="d", token=None):
        self.node.epoch()
        return self.api("GET", f"/demands/{id_}", token=token or self.admin).json

    def quote(self, token=None, **fields):
        (quoted,) = self.api("POST", "/quote", {"rate": "8M", **fields}, token=token or self.admin).json[
            "demands"
        ]
        return quoted

    def counts(self):
        text = self.api("GET", "/mood/metrics", token=self.admin).body.decode()
        found = re.findall(r'^mood_demands\{state="(\w+)"\} (\S+)', text, re.M)
        return {state: float(number) for state, number in found if float(number)}


@pytest.fixture
def site(tmp_path, monkeypatch):
    monkeypatch.setattr(quoter, "_SEARCH_S", 0)
    site = Site(tmp_path)
    yield site
    site.api.store.close()


def to(target, **fields):
    return {"match": {"ipv4_src": "10.0.0.1", "ipv4_dst": f"10.0.0.{target}"}, **fields}


ROUTING = [
    ({"match": {"vlan_vid": 7}}, "pending", "awaiting_traffic"),
    (to(11), "pending", "awaiting_traffic"),
    (to(99), "pending", "awaiting_host"),
    (to(99, path=["1:5"]), "pending", "probing"),
    (to(99, path=["1:3"]), "unroutable", "link_down"),
    (to(99, path=["7:1"]), "unroutable", "switch_away"),
    (to(99, path=["1:9"]), "unroutable", "bad_path"),
    (to(2, path=["1:4"]), "unroutable", "bad_path"),
    (to(3), "unroutable", "host_unreachable"),
]


@pytest.mark.parametrize(("fields", "state", "cause"), ROUTING)
def test_a_demand_and_its_quote_give_the_same_cause_for_having_no_ports(site, fields, state, cause):
    quoted = site.quote(**fields)
    assert site.write(**fields)["cause"] == "next_epoch"
    view = site.read()
    assert (view["state"], view["cause"], view["limited_by"]) == (state, cause, None)
    assert (quoted["cause"], quoted["reason"]) == (cause, view["reason"])
    assert site.counts() == {state: 1}


@pytest.mark.parametrize(
    ("fields", "report", "state", "cause", "reason"),
    [
        (to(2), {}, "enforced", "metered", "the switch confirmed its meter"),
        (to(2, rate=0), {}, "enforced", "dropped", "its share is under 1 kbit/s, and"),
        (LAN, {}, "enforced", "finding_hosts", "every switch confirmed the entry that finds its hosts"),
        (to(2), {"revision": 0}, "pending", "unconfirmed", "switch 1 has not confirmed it yet"),
        (to(99), {"revision": 0}, "pending", "unconfirmed", "switch 1 has not confirmed it yet"),
        (
            to(2),
            {"revision": -1, "trouble": "is {away}"},
            "pending",
            "switch_not_ready",
            "switch 1 is {away}",
        ),
        (to(2), {"failures": {"d": "said no"}}, "failed", "switch_error", "switch 1 said no"),
        (to(2), {"failures": {"another": "said no"}}, "enforced", "metered", "the switch confirmed"),
        (to(99), {"broken": True, "trouble": "is unfit"}, "failed", "switch_error", "switch 1 is unfit"),
        (to(3), {"broken": True, "trouble": "is unfit"}, "unroutable", "host_unreachable", "10.0.0.3 was"),
    ],
)
def test_the_switch_decides_once_there_is_a_route(site, fields, report, state, cause, reason):
    site.write(**fields)
    site.report = report
    view = site.read()
    assert (view["state"], view["cause"], view["reason"][: len(reason)]) == (state, cause, reason)
    assert site.counts() == {state: 1}


def test_an_each_demand_fails_with_its_host_and_is_limited_where_its_hosts_are(site):
    site.write(**LAN, lends=False)
    scope = b"%d" % scope_of(site.api.stored["d"])
    site.api.store.publish({each.key("d", f"10.0.0.{n}"): scope for n in (1, 2)})
    view = site.read()
    assert (view["limited_by"], view["confirmed_bps"], site.counts()) == ("1:4", 10**7, {"enforced": 1})
    site.report = {"failures": {each.host_id("d", "10.0.0.2"): "said no"}}
    view = site.read()
    assert (view["cause"], view["reason"]) == ("switch_error", "for host 10.0.0.2, switch 1 said no")
    assert (view["confirmed_bps"], site.counts()) == (0, {"failed": 1})


def test_limited_by_names_the_bottleneck_and_is_null_for_a_demand_that_is_met(site):
    site.write(**to(2))
    assert site.read()["limited_by"] is None
    rival = {"match": {"ipv4_src": "10.0.0.11", "ipv4_dst": "10.0.0.2"}}
    quoted = site.quote(**rival)
    assert (quoted["limited_by"], quoted["cause"], quoted["allocated_bps"]) == ("1:2", None, 5_000_000)
    site.write("rival", **rival)
    view = site.read()
    assert (view["limited_by"], view["bottleneck"]) == ("1:2", {"dpid": "0000000000000001", "port": 2})


def test_a_booking_is_booked_by_the_controllers_clock(site, monkeypatch):
    start = time.time() + 3600
    site.write(**to(2, starts_at=format_time(start)))
    view = msgspec.convert(site.read(), DemandView)
    monkeypatch.setattr(time, "time", lambda: start + 60)  # the reader's clock is ahead
    assert (view.state, view.cause, waiting.is_booked(view)) == ("pending", "booked", True)


def test_a_user_learns_nothing_of_others_hosts_or_demands_from_a_cause(site):
    site.write("theirs", **to(3))
    assert site.read("theirs", site.bob)["cause"] is None
    site.write(token=site.bob, **to(11))
    for told in (site.read(token=site.bob), site.quote(site.bob, **to(11, id="d"))):
        assert told["cause"] == "awaiting_traffic"
        assert told["reason"].startswith("no path is known from the source to the destination; ")
    assert "both at 1:1" in site.read()["reason"]


@pytest.mark.parametrize("fields", [*(fields for fields, _, _ in ROUTING), to(2), LAN])
def test_a_reply_without_a_cause_is_read_alike(site, fields):
    """Controllers before 1.2 send none."""
    quoted = site.quote(**fields)
    site.write(**fields)
    view = site.read()
    needs_traffic = view["cause"] in ("awaiting_traffic", "awaiting_host")
    for hidden in ({}, {"cause": None}):
        demand = msgspec.convert({**view, **hidden}, DemandView)
        assert waiting.awaits_traffic(demand) == needs_traffic
        assert waiting.awaits_host(demand) == (view["cause"] == "awaiting_host")
        quote = msgspec.convert({**quoted, **hidden}, QuotedDemand)
        assert waiting.would_await_traffic(quote) == (needs_traffic or fields is LAN)


def test_the_docs_list_every_code_with_its_state():
    page = (Path(__file__).parents[3] / "docs/rest.md").read_text()
    documented = re.findall(r"^\| `(\w+)` \| `(pending|enforced|unroutable|failed)` \|", page, re.M)
    assert sorted(documented) == sorted({(cause.code, cause.state) for cause in Cause})
