"""The real controller's web port: slow and broken clients, limits, events, and other apps beside it."""

import http.client
import json
import re
import select
import socket
import sys
import time
from contextlib import ExitStack, closing, suppress
from pathlib import Path

import pytest

from ryu_mood_app.lab.process import run
from ryu_mood_app.model.request_limits import MAX_BODY_BYTES
from tests.support.api import demand
from tests.support.lab import require, wait_until

TIMEOUT = 1.0
MAX_CONNECTIONS = 512
NEIGHBOUR = Path(__file__).parents[1] / "support" / "web_neighbour.py"
POST = b"POST /mood/v1/demands HTTP/1.1\r\nHost: localhost\r\n"
GET = b"GET /mood/v1/status HTTP/1.1\r\nHost: localhost\r\n"


@pytest.fixture(scope="module")
def mood(module_controller, module_ovs):
    options = {"epoch": 0.2, "client_timeout": TIMEOUT, "capacities": "1:4=10Mbps"}
    mood = module_controller(options, apps=["ryu_mood_app", "ryu.app.ofctl_rest", str(NEIGHBOUR)])
    module_ovs.add_bridge(controllers=[mood.target])
    mood.wait_switches()
    return mood


def connect(mood, data=b""):
    connection = socket.create_connection(("127.0.0.1", mood.api_port), timeout=20)
    connection.sendall(data)
    return connection


def response_on(connection):
    response = http.client.HTTPResponse(connection)
    response.begin()
    return response


def until_closed(connection):
    received = b""
    with connection, suppress(ConnectionResetError):
        while data := connection.recv(65536):
            received += data
    return received


def test_ofctl_rest_on_the_same_port_sees_the_meter(mood):
    mood.post("/demands", demand(1, rate="3M", path=["1:4"]))
    mood.wait_state("d1")
    meters = mood.request("GET", "/stats/meterconfig/1", prefix="").json["1"]
    assert 3000 in [band["rate"] for meter in meters for band in meter["bands"]]
    flow = {"dpid": 1, "table_id": 9, "priority": 77, "actions": []}
    assert mood.request("POST", "/stats/flowentry/add", flow, prefix="").status == 200


def test_curl_with_no_content_type_in_chunks_or_after_100_continue(mood):
    require("curl")
    for number, header in enumerate(
        ["Accept: */*", "Transfer-Encoding: chunked", "Expect: 100-continue"], 20
    ):
        words = [
            "curl",
            "-sS",
            "--noproxy",
            "*",
            "-H",
            header,
            "-d",
            json.dumps(demand(number, id=f"é/{number}")),
        ]
        assert json.loads(run([*words, f"{mood.url}/mood/v1/demands"]))["id"] == f"é/{number}"
        mood.delete(f"/demands/%C3%A9%2F{number}")


def test_slow_clients_are_dropped_while_others_are_served(mood):
    silent, half_body = connect(mood), connect(mood, POST + b"Content-Length: 50\r\n\r\n{")
    dripping = [connect(mood, POST + b"X-Slow: "), connect(mood, POST + b"Content-Length: 9999\r\n\r\n")]
    with ExitStack() as stack:
        for connection in dripping:
            stack.enter_context(connection)
        for _ in range(100):  # each byte comes well within the time-out, but the request never ends
            assert mood.request("GET", "/status").status == 200
            ended = select.select(dripping, [], [], TIMEOUT / 10)[0]
            dripping = [connection for connection in dripping if connection not in ended]
            for connection in dripping:
                with suppress(ConnectionError):
                    connection.send(b" ")
            if not dripping:
                break
    assert not dripping
    assert until_closed(silent) == b""
    assert until_closed(half_body).startswith(b"HTTP/1.1 408")


def test_a_connection_is_kept_between_requests_and_requests_are_not_logged(mood):
    log = mood.log
    with closing(http.client.HTTPConnection("127.0.0.1", mood.api_port, timeout=20)) as connection:
        sockets = set()
        for method, pause in (("GET", 0), ("HEAD", 1.5 * TIMEOUT), ("GET", 0)):
            connection.request(method, "/mood/v1/whoami")
            response = connection.getresponse()
            assert (response.status, bool(response.read())) == (200, method == "GET")
            sockets.add(connection.sock)
            time.sleep(pause)
    assert len(sockets) == 1
    assert "whoami" not in mood.log[len(log) :]


@pytest.mark.parametrize("path", [b"/mood/v1/demands", b"/stats/flowentry/add"])
def test_a_huge_body_is_refused_before_it_is_sent(mood, path):
    head = b"POST %b HTTP/1.1\r\nHost: localhost\r\nContent-Length: 9999999999\r\n\r\n" % path
    with connect(mood, head) as connection:
        assert connection.recv(4096).startswith(b"HTTP/1.1 413")


@pytest.mark.parametrize("chunked", [False, True])
def test_a_client_that_sends_all_of_a_huge_body_still_reads_the_refusal(mood, chunked):
    parts = [b" " * 2**20] * (MAX_BODY_BYTES // 2**20 + 8)
    with closing(http.client.HTTPConnection("127.0.0.1", mood.api_port, timeout=20)) as connection:
        connection.request("POST", "/mood/v1/demands", iter(parts) if chunked else b"".join(parts))
        assert connection.getresponse().status == 413


@pytest.mark.parametrize(
    ("data", "status"),
    [
        (b"hello\r\n\r\n", 400),
        (b"\x16\x03\x01\x02\x00\x01 \xfc\x03 \x03\n", 400),
        (b"GET /" + b"a" * 9000 + b" HTTP/1.1\r\n\r\n", 414),
        (POST + b"X: y\r\n" * 200 + b"\r\n", 431),
        (POST + b"X: " + b"y" * 9000 + b"\r\n\r\n", 431),
        (POST + b"X: %b\r\n" % (b"y" * 8000) * 9 + b"\r\n", 431),
        (POST + b"Content-Length: -1\r\n\r\n", 400),
        (POST + b"Content-Length: 2\r\nContent-Length: 3\r\n\r\n[] ", 400),
        (POST + b"Content-Length: 0_2\r\n\r\n[]", 400),
        (GET + b"Content-Length : 2\r\n\r\n[]", 400),
        (POST + b"Content-Length: 2\r\nTransfer-Encoding: chunked\r\n\r\n[]", 400),
        (GET + b"Transfer-Encoding: gzip, chunked\r\n\r\n0\r\n\r\n", 501),
        (GET + b"Transfer-Encoding: chunked\r\nTransfer-Encoding: x\r\n\r\n0\r\n\r\n", 501),
        (POST + b"Transfer-Encoding: chunked\r\n\r\nzz\r\n", 400),
        (POST + b"Transfer-Encoding: chunked\r\n\r\n2;" + b"x" * 9000 + b"\r\n[]\r\n0\r\n\r\n", 400),
        (b"GET x/mood/v1/status HTTP/1.1\r\n\r\n", 400),
        (b"GET /mood/v1/status HTTP/2.0\r\n\r\n", 505),
        (b"GET /nobody/has/this HTTP/1.1\r\n\r\n", 404),
        (b"GET http://example.org/mood/v1/status HTTP/1.1\r\nHost: localhost\r\n\r\n", 403),
        (GET, 408),
    ],
    ids=lambda value: ascii(value[-50:]) if isinstance(value, bytes) else None,
)
def test_a_bad_request_gets_a_problem_and_no_traceback(mood, data, status):
    log = mood.log
    with connect(mood, data) as connection:
        response = response_on(connection)
        assert (response.status, response.headers["Content-Type"]) == (status, "application/problem+json")
        assert json.load(response)["status"] == status
    assert mood.request("GET", "/status").status == 200
    assert "Traceback" not in mood.log[len(log) :]


@pytest.mark.parametrize(
    "data",
    [
        b"POST HTTP://127.0.0.1:1/mood/v1/quote HTTP/1.1\r\nHost: a.org\r\nContent-Length: %d\r\n\r\n%b",
        b"POST /mood/v1/quote HTTP/1.1\r\nContent-Length: %d\r\ncontent-length: 00200 \r\n\r\n%b",
        b"POST /mood/v1/quote HTTP/1.1\r\nTransfer-Encoding: Chunked \r\n\r\n%x\r\n%b\r\n0\r\n\r\n",
    ],
    ids=["absolute URL", "one length twice", "chunked"],
)
def test_what_is_unusual_but_unambiguous_is_served(mood, data):
    body = json.dumps(demand(77, path=["1:4"])).encode().ljust(200)
    with connect(mood, data % (len(body), body)) as connection:
        assert response_on(connection).status == 200


def test_pipelined_requests_are_all_answered_but_others_go_between(mood):
    def answered(metrics):
        found = re.search(rb'route="/mood/v1/whoami",status="200"} (\d+)', metrics)
        return int(found[1]) if found else 0

    request = b"GET /mood/v1/whoami HTTP/1.1\r\n\r\n"
    before = answered(mood.request("GET", "/mood/metrics").body)
    mood.pause()  # so that all of them are waiting before the other request is
    try:
        pipeline = connect(mood, request * 1999 + request[:-2] + b"Connection: close\r\n\r\n")
        other = connect(mood, b"GET /mood/metrics HTTP/1.1\r\nConnection: close\r\n\r\n")
    finally:
        mood.resume()
    assert answered(until_closed(other)) - before < 1000
    assert until_closed(pipeline).count(b"HTTP/1.1 200") == 2000


def test_connections_are_limited_and_given_back(controller):
    mood = controller()

    def served():
        with suppress(ConnectionError):
            return mood.request("GET", "/whoami").status == 200

    with ExitStack() as stack:
        for _ in range(MAX_CONNECTIONS):
            stack.enter_context(connect(mood))
        wait_until(lambda: not served(), 5, "a refused connection")
    wait_until(served, 5, "room for a connection")


def test_events_arrive_one_by_one_past_the_time_out(mood):
    with closing(http.client.HTTPConnection("127.0.0.1", mood.api_port, timeout=20)) as connection:
        connection.request("GET", "/mood/v1/events")
        response = connection.getresponse()
        assert response.headers["Content-Type"] == "text/event-stream"
        epochs = []
        while len(epochs) < 10:
            name, _, data, _ = (response.readline() for _ in range(4))
            assert name == b"event: epoch\n"
            epochs.append(json.loads(data.removeprefix(b"data: "))["epoch"])
            # A buffer would hold back some forty of them.
            assert mood.get("/status")["epoch"] < epochs[-1] + 20
    assert epochs == sorted(set(epochs))


def test_another_apps_fault_stays_in_the_log(mood):
    reply = mood.request("GET", "/neighbour/fail", prefix="")
    assert (reply.status, b"inner detail" in reply.body) == (500, False)
    assert "an inner detail" in mood.log


def test_another_apps_websocket_may_rest(mood):
    upgrade = "Upgrade: websocket\r\nConnection: Upgrade\r\nSec-WebSocket-Version: 13\r\n"
    head = (
        f"GET /neighbour/echo HTTP/1.1\r\nHost: localhost\r\n{upgrade}Sec-WebSocket-Key: {'A' * 22}==\r\n\r\n"
    )
    with connect(mood, head.encode()) as connection:
        assert connection.recv(4096).startswith(b"HTTP/1.1 101")
        time.sleep(1.5 * TIMEOUT)
        connection.sendall(b"\x81\x82\0\0\0\0hi")  # a text frame, masked with zeros
        assert connection.recv(4096) == b"\x81\x02hi"


def test_a_port_in_use_ends_the_second_controller(mood, controller):
    second = controller(wait=False, api_port=mood.api_port)
    assert second.wait() != 0
    assert "--wsapi-port" in second.log
    assert "Traceback" not in second.log


def test_the_api_keeps_to_its_openapi_document(controller, ovs, tmp_path, monkeypatch):
    mood = controller({"epoch": 0.2, "capacities": "1:4=10Mbps"})
    ovs.add_bridge(controllers=[mood.target])
    mood.post(
        "/demands", [demand(n, user=user, rate="8M", path=["1:4"]) for n, user in enumerate(["bob", "eve"])]
    )
    mood.wait_state()
    # The schema gives a request's shape. That text such as a rate makes sense is beyond it, so a
    # well-shaped request may be refused, and positive_data_acceptance is not among the checks.
    checks = [
        *("not_a_server_error", "status_code_conformance", "content_type_conformance"),
        *("response_schema_conformance", "negative_data_rejection", "unsupported_method"),
    ]
    words = [Path(sys.executable).with_name("schemathesis"), "run", f"{mood.url}/mood/v1/openapi.json"]
    words += ["--checks", ",".join(checks), "--phases", "examples,fuzzing", "--max-examples", 12, "--seed", 1]
    monkeypatch.chdir(tmp_path)
    run([*words, "--exclude-path", "/mood/v1/events", "--generation-database", "none"], timeout=200)
    answered = mood.request("GET", "/mood/metrics").body.decode()
    assert 'route="/mood/v1/demands/{id}",status="400"' in answered
    assert "Traceback" not in mood.log
