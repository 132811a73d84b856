"""TLS for the REST API and for OpenFlow, on the real controller."""

import http.client
import socket
import ssl
from contextlib import closing

import pytest

from ryu_mood_app.lab.process import run
from tests.support.api import add_token, demand, moodctl_token
from tests.support.certificates import make_certificate
from tests.support.lab import free_port, wait_until


@pytest.fixture(scope="module")
def pki(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pki")
    for name, issuer in [("ca", None), ("stranger", None), ("controller", "ca"), ("switch", "ca")]:
        make_certificate(folder, name, issuer=issuer)
    run(
        [
            "openssl",
            "pkey",
            "-in",
            folder / "controller.key",
            "-aes128",
            "-passout",
            "pass:word",
            "-out",
            folder / "locked.key",
        ]
    )
    return folder


def test_rest_over_tls_with_tokens(controller, pki, tmp_path):
    tokens = tmp_path / "tokens.json"
    options = {"tls_cert": pki / "controller.pem", "tls_key": pki / "controller.key", "tokens_file": tokens}
    mood = controller(
        {**options, "client_timeout": 1, "epoch": 0.2},
        token=add_token(tokens, "root", "--role", "admin"),
        tls=ssl.create_default_context(cafile=pki / "ca.pem"),
    )
    assert mood.url in mood.log
    address = ("127.0.0.1", mood.api_port)
    with socket.create_connection(address, timeout=20) as stalled:
        assert len(mood.post("/demands", [demand(number) for number in range(2000)])["demands"]) == 2000
        assert stalled.recv(1) == b""
    with mood.tls.wrap_socket(
        socket.create_connection(address, timeout=20), server_hostname=address[0]
    ) as slow:
        slow.sendall(f"PUT /mood/v1/rule HTTP/1.1\r\nAuthorization: Bearer {mood.token}\r\n".encode())
        slow.sendall(b"Content-Length: 9\r\n\r\n")
        assert slow.recv(4096).startswith(b"HTTP/1.1 408")
    with closing(http.client.HTTPConnection(*address, timeout=20)) as plain, pytest.raises(ConnectionError):
        plain.request("GET", "/mood/healthz")
        plain.getresponse()

    mood.token = add_token(tokens, "bob", "--address", "10.0.0.2")
    assert mood.get("/whoami")["user"] == "bob"
    with closing(http.client.HTTPSConnection(*address, timeout=20, context=mood.tls)) as connection:
        connection.request("GET", "/mood/v1/events", headers={"Authorization": f"Bearer {mood.token}"})
        events = connection.getresponse()
        assert events.readline() == b"event: epoch\n"
        moodctl_token(tokens, "remove", "bob")
        assert not all(events.readline() for _ in range(200))
    assert mood.request("GET", "/whoami").status == 401
    assert "Traceback" not in mood.log


@pytest.mark.parametrize(
    ("key", "cause"),
    [
        ("absent.key", "absent.key: No such file"),
        ("switch.key", "its private key"),
        ("locked.key", "passphrase"),
    ],
)
def test_bad_tls_files_end_the_start_with_one_line(controller, pki, key, cause):
    mood = controller({"tls_cert": pki / "controller.pem", "tls_key": pki / key}, wait=False)
    assert mood.wait() != 0
    assert cause in mood.log.splitlines()[-1]
    assert "Traceback" not in mood.log


def test_openflow_over_tls_admits_only_signed_switches(controller, ovs, pki):
    port = free_port()
    args = ["--ctl-privkey", pki / "controller.key", "--ctl-cert", pki / "controller.pem"]
    args += ["--ca-certs", pki / "ca.pem", "--ofp-ssl-listen-port", port]
    mood = controller({"epoch": 0.2}, args=args)

    def present(name):
        ovs.vsctl("set-ssl", pki / f"{name}.key", pki / f"{name}.pem", pki / "ca.pem")

    def metered(bridge):
        return any(meter.rate == 3000 for meter in ovs.meters(bridge).values())

    present("switch")
    with socket.create_connection(("127.0.0.1", port), timeout=20):  # a stalled handshake holds up no other
        for dpid in (1, 2):
            ovs.add_bridge(f"s{dpid}", dpid, controllers=[f"ssl:127.0.0.1:{port}"])
        mood.wait_switches(2)
    mood.post("/demands", [demand(dpid, rate="3M", path=[f"{dpid}:4"]) for dpid in (1, 2)])
    mood.wait_state()
    assert metered("s1") and metered("s2")

    present("stranger")
    ovs.restart()
    mood.wait_switches(0)
    wait_until(lambda: "alert unknown ca" in ovs.vswitchd.log, what="the controller's refusal")
    assert not metered("s1")

    present("switch")
    ovs.restart()
    wait_until(lambda: metered("s1") and metered("s2"), what="the meters after a reconnect")
    assert "Traceback" not in mood.log
