"""What a node says of an address that has no gateway of etcd's. tests/switch has the cases of a real etcd."""

import socketserver
import threading

import pytest

from ryu_mood_app.model.settings import Settings
from ryu_mood_app.store.etcd.errors import EtcdError
from ryu_mood_app.store.etcd.gateway import Gateway


def reply(status, body):
    return b"HTTP/1.0 %d -\r\nContent-Length: %d\r\n\r\n%b" % (status, len(body), body)


NOT_FOUND = reply(404, b"404 page not found\n")
# As etcd 3.3.15 answers on its client port.
ETCD_3_3 = {
    b"/version": reply(200, b'{"etcdserver":"3.3.15","etcdcluster":"3.3.0"}'),
    b"/health": reply(200, b'{"health":"true"}'),
}


@pytest.fixture
def serve(request):
    """Starts a server that sends the page for a path, or else `otherwise`. Returns its address."""

    def start(otherwise=NOT_FOUND, pages=None):
        class Handler(socketserver.StreamRequestHandler):
            def handle(self):
                path, length = self.rfile.readline().split()[1], 0
                while line := self.rfile.readline().strip():
                    if line.startswith(b"Content-Length:"):
                        length = int(line.split()[1])
                self.rfile.read(length)
                self.wfile.write((pages or {}).get(path, otherwise))

        server = socketserver.TCPServer(("127.0.0.1", 0), Handler)
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        request.addfinalizer(server.server_close)
        request.addfinalizer(server.shutdown)
        return f"127.0.0.1:{server.server_address[1]}"

    return start


@pytest.fixture
def gateway(tmp_path):
    return lambda *addresses: Gateway(Settings(tmp_path, store="etcd://" + ",".join(addresses)))


def complaint(gateway, within=30):
    with pytest.raises(EtcdError) as raised:
        gateway.txn(within=within)
    return str(raised.value)


def test_etcd_3_3_is_too_old_and_the_mend_is_given_once(serve, gateway):
    first, second = sorted(serve(pages=ETCD_3_3) for _ in range(2))
    assert complaint(gateway(first, second)) == (
        f"etcd cannot be used as it is set up ({first}: etcd 3.3.15 is too old; "
        f"{second}: etcd 3.3.15 is too old); upgrade etcd to 3.4 or later"
    )


@pytest.mark.parametrize("version", [b"3.10.0", b"4.0.0-alpha.0"])
def test_a_later_etcd_is_not_called_old(serve, gateway, version):
    pages = {b"/version": reply(200, b'{"etcdserver":"%b"}' % version)}
    assert "has its gRPC gateway off" in complaint(gateway(serve(pages=pages)))


@pytest.mark.parametrize(
    ("answer", "shown"),
    [
        (NOT_FOUND, "HTTP 404 '404 page not found'"),
        (reply(200, b"<html>\n" + b"x" * 9000), "HTTP 200 '<html>\\nxxx"),
        (reply(404, b'{"message": "Not Found"}'), "HTTP 404"),
        (reply(401, b'{"code": 401, "message": "who?"}'), "HTTP 401"),
        (reply(200, b'{"header": "News"}'), "HTTP 200"),
        (reply(200, b"[1]"), "HTTP 200 '[1]'"),
        (reply(200, b"\xff\x1b[2J"), "\\x1b[2J"),
        (b"SSH-2.0-OpenSSH_9.2\r\n", "'SSH-2.0-OpenSSH_9.2'"),
    ],
    ids=range(8),
)
def test_another_program_is_quoted(serve, gateway, answer, shown):
    said = complaint(gateway(serve(answer)))
    assert "this is not etcd" in said and shown in said and "--advertise-client-urls" in said
    assert "quorum" not in said and len(said) < 300


@pytest.mark.parametrize("answer", [reply(502, b"Bad Gateway"), reply(200, b""), b"HTT", b""], ids=range(4))
def test_what_a_restarting_member_may_cause_is_not_blamed_on_the_set_up(serve, gateway, answer):
    assert complaint(gateway(serve(answer)), within=0.2).startswith("etcd is unreachable or has no quorum")


def test_a_wrong_member_beside_a_good_one_is_logged_and_passed_over(serve, gateway, caplog):
    old, good = serve(pages=ETCD_3_3), serve(reply(200, b'{"header": {"revision": "4"}}'))
    assert gateway(old, good).txn().revision == 4
    assert caplog.messages == [
        f"etcd member {old} cannot be used: etcd 3.3.15 is too old; upgrade etcd to 3.4 or later"
    ]
