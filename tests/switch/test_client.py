"""The Python client against a real controller that has TLS and tokens."""

import ipaddress
import ssl
import threading
from datetime import datetime, timedelta
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace

import numpy as np
import pytest

from ryu_mood_app import client as module
from ryu_mood_app.client import ApiError, Client, ClientError, NotEnforced, Unreachable
from tests.support.certificates import make_certificate
from tests.support.lab import free_port
from tests.support.moodctl import EPOCH_S, PAPER, add_token, moodctl, reset


@pytest.fixture(scope="module")
def site(module_ovs, module_controller, tmp_path_factory):
    folder = tmp_path_factory.mktemp("secrets")
    make_certificate(folder, "ca")
    make_certificate(folder, "api", issuer="ca")
    tokens = folder / "tokens.json"
    options = {"tokens_file": tokens, "tls_cert": folder / "api.pem", "tls_key": folder / "api.key"}
    admin = add_token(tokens, "root", "--role", "admin")
    bob = add_token(tokens, "bob", "--address", "10.0.0.2")
    tls = ssl.create_default_context(cafile=folder / "ca.pem")
    mood = module_controller({"epoch": EPOCH_S, **options}, token=admin, tls=tls)
    module_ovs.add_bridge(controllers=[mood.target])
    mood.wait_switches()
    return SimpleNamespace(mood=mood, url=mood.url, ca=folder / "ca.pem", admin=admin, bob=bob)


@pytest.fixture
def client(site):
    reset(site.mood)
    return Client(site.url, token=site.admin, ca_file=site.ca)


def test_a_script_gets_typed_shares(client, monkeypatch):
    monkeypatch.setattr(module, "_PAGE", 2)
    client.add_many(PAPER)
    shares = {demand.id: demand.confirmed_bps for demand in client.wait_enforced()}
    assert shares == {"web": 1_500_000, "video": 7_500_000, "voice": 1_000_000}
    assert client.port("1:4").mood == 0.5
    assert client.topology().switches == ["0000000000000001"]
    events = client.events()
    assert next(events)["epoch"] < next(events)["epoch"]


@pytest.mark.parametrize("name", ["a/b", "50% & more?", "#1+2", "../status", "李 明"])
def test_any_name_reaches_its_own_demand(site, name):
    client = Client(site.url, token=site.admin, ca_file=site.ca)
    client.add({"id": name, "rate": np.int64(10**6), "match": {"ipv4_src": ipaddress.ip_address("10.1.1.1")}})
    assert client.demand(name).requested_bps == 10**6
    assert [demand.id for demand in client.demands(user=name)] == [name]
    client.remove(name)
    assert client.demands(user=name) == []


def test_policies_port_names_filters_and_bulk_removal(client):
    client.add_many(PAPER, replace=False)
    with pytest.raises(ApiError, match="already exists"):
        client.add(PAPER[0], replace=False)
    port = client.port(client.topology().port_names["1:4"])
    assert (port.dpid, port.port) == ("0000000000000001", 4)
    assert client.set_policy("lab/1", weight=2) == client.policy("lab/1") == client.policies()[0]
    client.remove_policy("lab/1")
    assert (client.policies(), client.history("lab/1")) == ([], [])
    client.wait_enforced()
    assert [demand.id for demand in client.demands(state="enforced", search="VID")] == ["video"]
    tomorrow = datetime.now().astimezone() + timedelta(days=1)
    assert (
        client.quote([{**PAPER[1], "starts_at": tomorrow}], at=tomorrow).demands[0].allocated_bps == 7_500_000
    )
    assert (client.remove_all("bob"), client.remove_all()) == (1, 2)


def test_a_booking_takes_over_its_match_when_the_lease_before_it_ends(client, module_ovs):
    first = client.add({**PAPER[0], "ttl": 1})
    booked = client.add({**PAPER[0], "id": "next", "rate": "4321kbps", "starts_at": first.expires_at})
    assert (booked.state, booked.starts_at) == ("pending", first.expires_at)
    assert client.wait_enforced(["next"])[0].confirmed_bps == 4_321_000
    assert [demand.id for demand in client.demands()] == ["next"]
    assert 4321 in [meter.rate for meter in module_ovs.meters("s1").values()]


@pytest.mark.parametrize("typed", ["/qos", "/qos/", "/qos/mood/", "/qos/mood/v1", "/mood/mood/v1"])
def test_a_url_keeps_its_path_prefix(typed):
    assert Client(f"127.0.0.1:1{typed}").url == f"http://127.0.0.1:1/{typed.split('/')[1]}"


def test_a_refusal_says_which_demand_and_field(client):
    with pytest.raises(ApiError, match="bytes") as refused:
        client.add_many([PAPER[0], {**PAPER[1], "rate": "13MB"}])
    assert (refused.value.status, refused.value.index, refused.value.field) == (400, 1, "rate")
    with pytest.raises(ApiError, match="NaN"):
        client.add({**PAPER[0], "ttl": float("nan")})
    assert client.demands() == []


def test_waiting_ends_with_the_reason(client):
    client.add_many([PAPER[0], {"id": "lost", "rate": "1M", "match": {"ipv4_dst": "10.9.9.9"}}])
    assert client.wait_enforced(["web"])[0].state == "enforced"
    with pytest.raises(NotEnforced, match=r"lost is pending.*10\.9\.9\.9") as late:
        client.wait_enforced(timeout=0.2)
    assert [demand.id for demand in late.value.demands] == ["lost"]
    client.wait_enforced("lost", before_traffic=True)
    assert client.wait_enforced("lost", timeout=0, before_traffic=True)[0].state == "pending"


def test_waiting_for_all_leaves_out_bookings_and_may_end_before_the_first_packet(client):
    tomorrow = datetime.now().astimezone() + timedelta(days=1)
    client.add_many([PAPER[0], {**PAPER[1], "starts_at": tomorrow}])
    assert [demand.id for demand in client.wait_enforced()] == ["web"]
    client.add({"id": "lab", "rate": "1M", "match": {"vlan_vid": 10}})
    states = {demand.id: demand.state for demand in client.wait_enforced(before_traffic=True)}
    assert states == {"lab": "pending", "web": "enforced"}
    with pytest.raises(NotEnforced, match=r"first packet.*before_traffic=True"):
        client.wait_enforced("lab", timeout=0)
    client.add({"id": "lost", "rate": "1M", "match": {"vlan_vid": 11}, "path": ["9:1"]})
    with pytest.raises(NotEnforced) as late:
        client.wait_enforced(["lab", "lost", "video"], timeout=0.2, before_traffic=True)
    assert [demand.id for demand in late.value.demands] == ["lost", "video"]


def test_a_refusal_is_heard_while_a_large_body_is_being_sent(site):
    with pytest.raises(ApiError) as refused:
        Client(site.url, token=site.bob, ca_file=site.ca).add_many([{"id": "x" * 2**20}] * 24)
    assert refused.value.status == 413


def test_tls_mistakes_name_their_mend(site, monkeypatch):
    monkeypatch.delenv("MOOD_CA_FILE", raising=False)
    with pytest.raises(Unreachable, match=r"not trusted.*MOOD_CA_FILE"):
        Client(site.url, token=site.admin).status()
    with pytest.raises(ClientError, match="https"):
        Client(site.url.replace("https", "http"), token="").status()
    with pytest.raises(ClientError, match=r"missing\.pem"):
        Client(site.url, ca_file="missing.pem")


def test_a_proxy_is_not_used_for_loopback(site, monkeypatch):
    monkeypatch.setenv("https_proxy", f"http://127.0.0.1:{free_port()}")
    monkeypatch.setenv("no_proxy", "")
    assert Client(f"{site.url}/mood/", token=site.admin, ca_file=site.ca).status().role == "standalone"


def test_moodctl_takes_the_token_from_the_environment(site, client):
    client.add_many(PAPER)
    as_bob = {"url": site.url, "env": {"MOOD_TOKEN": site.bob + "\n", "MOOD_CA_FILE": str(site.ca)}}
    assert "MOOD_TOKEN" in moodctl("status", "--ca-file", site.ca, url=site.url, status=4).stderr
    assert "hidden" in moodctl("demand", "show", "web", **as_bob).stdout
    assert "another user's" in moodctl("demand", "remove", "web", status=4, **as_bob).stderr
    assert moodctl("demand", "remove", "video", **as_bob).stdout == "Removed video.\n"


@pytest.mark.parametrize(
    ("status", "words"),
    [(200, "not reply like"), (302, "elsewhere"), (404, "prefix"), (504, "proxy gave up")],
)
def test_another_server_is_not_taken_for_the_controller_nor_followed_with_the_token(status, words):
    asked = []

    class Stranger(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            self.send_response(status)
            if status == 302:
                self.send_header("Location", "/elsewhere")
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Stranger) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            url = f"127.0.0.1:{server.server_port}"
            with pytest.raises(Unreachable, match=words):
                Client(url, token="secret").status()
            moodctl("demand", "show", "video", url=url, status=3)
        finally:
            server.shutdown()
    assert asked == ["/mood/v1/status", "/mood/v1/demands/video"]
