"""A real etcd that wants TLS, a client certificate and a login."""

import socketserver
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest

from ryu_mood_app.lab.process import run
from ryu_mood_app.model.settings import Settings, StartupError
from ryu_mood_app.store.etcd.errors import EtcdError
from ryu_mood_app.store.etcd.gateway import Gateway
from tests.support.etcd import Stores, count_up, demand, running_etcd, write
from tests.support.lab import free_port, require, wait_until

PASSWORD = "pässword 1"


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    require("openssl")
    folder = tmp_path_factory.mktemp("etcd-tls")

    def make(name, subject, *more):
        key = [
            "-newkey",
            "ec",
            "-pkeyopt",
            "ec_paramgen_curve:P-256",
            "-nodes",
            "-keyout",
            folder / f"{name}.key",
        ]
        run(["openssl", "req", "-x509", *key, "-subj", subject, "-out", folder / f"{name}.pem", *more])

    make("ca", "/CN=ca", "-addext", "keyUsage=critical,keyCertSign")
    make("other", "/CN=other")
    signed = ["-CA", folder / "ca.pem", "-CAkey", folder / "ca.key", "-addext", "basicConstraints=CA:FALSE"]
    make("server", "/O=etcd", *signed, "-addext", "subjectAltName=IP:127.0.0.1")
    make("client", "/O=mood", *signed)
    make("named", "/CN=mood", *signed)
    (folder / "password").write_text(PASSWORD + "\r\n", encoding="utf-16")
    (folder / "wrong").write_text("wrong")
    return folder


@pytest.fixture(scope="module")
def etcd(files):
    server = [f"--cert-file={files}/server.pem", f"--key-file={files}/server.key", "--bcrypt-cost=4"]
    server += [f"--trusted-ca-file={files}/ca.pem", "--client-cert-auth"]
    client = [f"--cacert={files}/ca.pem", f"--cert={files}/client.pem", f"--key={files}/client.key"]
    with running_etcd(1, tls=True, args=server, client_args=client) as etcd:
        etcd.ctl("role", "add", "mood")
        etcd.ctl("role", "grant-permission", "mood", "--prefix", "readwrite", "/mood/")
        for user in ("root", "mood"):
            etcd.ctl("user", "add", f"{user}:{PASSWORD}")
            etcd.ctl("user", "grant-role", user, user)
        etcd.ctl("auth", "enable")
        etcd.client_args.append(f"--user=root:{PASSWORD}")
        yield etcd


@pytest.fixture
def stores(request, tmp_path, etcd, files):
    tls = {"etcd_ca": files / "ca.pem", "etcd_cert": files / "client.pem", "etcd_key": files / "client.key"}
    login = {"etcd_user": "mood", "etcd_password_file": files / "password"}
    return Stores(request, tmp_path, store=etcd.url, **tls, **login)


def test_a_node_works_with_rights_to_its_prefix_and_logs_in_again(stores, etcd, monkeypatch):
    monkeypatch.setenv("https_proxy", f"http://127.0.0.1:{free_port()}")
    monkeypatch.setenv("no_proxy", "")
    a, b = stores("a"), stores("b")
    write(a, put=[demand(1)])
    etcd.members[0].kill()  # it forgets its tokens
    etcd.heal()
    write(a, put=[demand(2)])
    write(b, put=[demand(3)])
    assert set(b.state.demands) == {"d1", "d2", "d3"}


@contextmanager
def undisturbed(nodes, caplog):
    """Every node writes all the while. None may be refused, log a fault, or lose or gain a switch."""
    stop, written = threading.Event(), dict.fromkeys(nodes, 0)

    def keep_writing(node):
        while not stop.wait(0.01):
            node.write(count_up)
            written[node] += 1

    def each_writes_again():
        goals = {node: count + 3 for node, count in written.items()}
        wait_until(lambda: all(written[n] >= goals[n] for n in nodes) or any(w.done() for w in writers))

    for node in nodes:
        node.set_connected([1])
    wait_until(lambda: any(node.generation(1) for node in nodes))
    generations = [node.generation(1) for node in nodes]
    before = int(nodes[0].state.settings.get("count", 0))
    with ThreadPoolExecutor() as pool:
        writers = [pool.submit(keep_writing, node) for node in nodes]
        try:
            yield each_writes_again
        finally:
            stop.set()
    assert [writer.exception() for writer in writers] == [None] * len(nodes)
    wait_until(lambda: int(nodes[0].state.settings["count"]) == before + sum(written.values()))
    assert [node.generation(1) for node in nodes] == generations
    assert [node.problems() for node in nodes] == [[]] * len(nodes)
    assert caplog.messages == []


def test_authentication_goes_on_and_off_under_running_nodes(stores, etcd, caplog, request):
    request.addfinalizer(lambda: etcd.ctl("auth", "enable"))
    logged_in = stores("a", etcd_lease=60)
    etcd.ctl("auth", "disable")
    started_without = stores("b", etcd_lease=60)
    with undisturbed([logged_in, started_without], caplog) as each_writes_again:
        for changes in (["enable"], ["disable"], ["enable"], ["disable", "enable"]):
            for change in changes:
                etcd.ctl("auth", change)
            each_writes_again()


def test_a_new_password_is_read_from_the_file(stores, etcd, caplog, tmp_path):
    (tmp_path / "password").write_text("old")
    etcd.ctl("user", "add", "changing:old")
    etcd.ctl("user", "grant-role", "changing", "mood")
    root = Gateway(Settings(tmp_path, **{**stores.options, "etcd_user": "root"}))
    node = stores(etcd_user="changing", etcd_password_file=tmp_path / "password", etcd_lease=60)
    with undisturbed([node], caplog) as each_writes_again:
        (tmp_path / "password").write_text("new")
        root.call("auth/user/changepw", {"name": "changing", "password": "new"})
        root.close()
        each_writes_again()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"etcd_password_file": "wrong"}, "authentication failed"),
        ({"etcd_user": "", "etcd_password_file": None}, "wants a login"),
        ({"etcd_ca": "other.pem"}, "TLS failed: certificate verify failed"),
        ({"etcd_cert": None, "etcd_key": None}, "TLS failed: .*certificate|wants a client certificate"),
        ({"etcd_cert": "named.pem", "etcd_key": "named.key"}, "must have no common name"),
    ],
)
def test_what_etcd_will_not_take_is_named(stores, files, options, cause):
    with pytest.raises(StartupError, match=cause):
        stores(**{name: value and files / value for name, value in options.items()})


def test_tls_on_one_side_only_is_named(stores):
    with pytest.raises(StartupError, match=r"it uses TLS\); set etcd_ca"):
        stores(etcd_ca=None, etcd_cert=None, etcd_key=None)
    with running_etcd(1) as plain, pytest.raises(StartupError, match=r"does not use TLS\); remove etcd_ca"):
        stores(store=plain.url)


def test_a_member_that_only_hangs_up_on_tls_is_explained_too(files):
    with socketserver.TCPServer(("127.0.0.1", 0), socketserver.BaseRequestHandler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        store = f"etcd://127.0.0.1:{server.server_address[1]}"
        try:
            with pytest.raises(EtcdError, match="wants a client certificate"):
                Gateway(Settings(files, store=store, etcd_ca=files / "ca.pem")).txn(within=1)
        finally:
            server.shutdown()


def test_a_prefix_without_rights_is_named(stores):
    with pytest.raises(StartupError, match="permission denied"):
        stores(etcd_prefix="/other/")
