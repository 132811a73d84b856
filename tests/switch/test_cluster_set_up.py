"""A real etcd whose gateway is off, and its ports that are not for clients."""

import json
from contextlib import closing, suppress
from http.client import HTTPConnection
from types import SimpleNamespace

import pytest

from ryu_mood_app.model.settings import StartupError
from tests.support.etcd import Stores, require_etcd
from tests.support.lab import Process, free_port, wait_until
from tests.support.moodctl import moodctl_json

GATEWAY_OFF, MEND = "has its gRPC gateway off", "set `enable-grpc-gateway: true` in etcd's --config-file"


@pytest.fixture(scope="module")
def member(tmp_path_factory):
    """One that is started with --config-file. `restart(gateway)` writes that file anew."""
    require_etcd()
    folder = tmp_path_factory.mktemp("etcd")
    addresses = {kind: f"127.0.0.1:{free_port()}" for kind in ("client", "peer", "metrics")}
    options = {f"listen-{kind}-urls": f"http://{address}" for kind, address in addresses.items()}
    options["advertise-client-urls"] = options["listen-client-urls"]
    options["initial-advertise-peer-urls"] = options["listen-peer-urls"]
    options["initial-cluster"] = f"default={options['listen-peer-urls']}"
    options.update({"heartbeat-interval": 20, "election-timeout": 200})
    command = ["etcd", "--config-file", "etcd.yml"]
    process = Process(command, folder / "etcd.log", {"ETCD_UNSUPPORTED_ARCH": "arm64"})

    def serves():
        process.require_running()
        with closing(HTTPConnection(addresses["client"], timeout=5)) as connection, suppress(OSError):
            connection.request("GET", "/health")
            return connection.getresponse().status == 200

    def restart(*, gateway):
        process.kill()
        (folder / "etcd.yml").write_text(json.dumps({**options, "enable-grpc-gateway": gateway}))
        process.spawn()
        wait_until(serves, 30, "etcd")

    restart(gateway=False)
    yield SimpleNamespace(addresses=addresses, process=process, restart=restart)
    process.kill()


@pytest.mark.parametrize(
    ("port", "cause", "mend"),
    [
        ("client", GATEWAY_OFF, MEND),
        ("peer", "this is etcd's peer port", "--advertise-client-urls"),
        ("metrics", "this is etcd's metrics port", "--advertise-client-urls"),
    ],
)
def test_a_node_that_starts_names_the_cause_and_the_mend(request, tmp_path, member, port, cause, mend):
    with pytest.raises(StartupError, match=f"{member.addresses[port]}: .*{cause}.*{mend}") as raised:
        Stores(request, tmp_path, store=f"etcd://{member.addresses[port]}")()
    assert "quorum" not in str(raised.value)


def test_a_running_node_says_so_in_its_log_its_api_and_moodctl(member, controller, tmp_path):
    member.restart(gateway=True)
    mood = controller({"store": f"etcd://{member.addresses['client']}"})
    member.process.kill()
    wait_until(lambda: "etcd is unreachable" in mood.log)

    member.restart(gateway=False)
    wait_until(lambda: MEND in mood.log)
    assert MEND in mood.request("GET", "/mood/healthz").body.decode()
    refusal = mood.request("PUT", "/ports/1/1", {"capacity": "1Mbps"})
    assert refusal.status == 503 and MEND in refusal.json["detail"]
    doctor = moodctl_json("doctor", url=mood.url, status=None, env={"OVS_RUNDIR": str(tmp_path)})
    (finding,) = [finding for finding in doctor["findings"] if GATEWAY_OFF in finding["detail"]]
    assert finding["mend"].startswith(MEND)

    member.restart(gateway=True)
    wait_until(lambda: mood.request("GET", "/mood/healthz").status == 200)
