"""A subscriber's token on a running uplink posts a demand, and reads no address of its neighbours."""

from ryu_mood_app.api.routes import ROUTES
from tests.support.api import add_token
from tests.support.lab import wait_until
from tests.support.moodctl import EPOCH_S

NEIGHBOURS = b"10.77."
UPLOAD = "udp,nw_src=10.77.0.9,nw_dst=192.0.2.1,dl_src=02:00:00:00:00:09,dl_dst=02:00:00:00:00:02"


def test_a_subscriber_acts_for_itself_and_sees_no_neighbour(ovs, controller, tmp_path):
    tokens = tmp_path / "tokens.json"
    admin = add_token(tokens, "root", "--role", "admin")
    as_ann = {"Authorization": f"Bearer {add_token(tokens, 'ann', '--address', '192.0.2.9')}"}
    mood = controller({"epoch": EPOCH_S, "tokens_file": tokens}, token=admin)
    mood.put(
        "/uplinks/wan", {"ports": "1:4", "down": "9M", "up": "9M", "lan": ["10.0.0.0/24", "10.77.0.0/16"]}
    )
    mood.put("/subscribers/ann", {"addresses": "10.0.0.5", "up": "5M"})
    mood.put("/subscribers/pc-10.77.0.2", {"addresses": ["10.77.0.2", "10.78.0.2"]})
    ovs.add_bridge(controllers=[mood.target])
    call = {"id": "call", "rate": "1M", "match": {"ipv4_src": "10.0.0.5"}, "path": ["1:4"]}
    assert mood.request("POST", "/demands", call, as_ann).status == 201
    mood.wait_state("call")

    def host_is_a_user():
        ovs.inject("s1", 1, UPLOAD)
        return mood.request("GET", "/users/10.77.0.9").status == 200

    wait_until(host_is_a_user)
    assert mood.request("GET", "/subscribers/ann", headers=as_ann).json["up"]["requested_bps"] == 5e6
    paths = [f"/mood{path}" for path, methods in ROUTES.items() if "GET" in methods and "{" not in path]
    paths.remove("/mood/v1/events")  # it never ends
    telling = [path for path in paths if NEIGHBOURS in mood.request("GET", path).body]
    assert {"/mood/v1/uplinks", "/mood/v1/subscribers", "/mood/v1/users"} <= set(telling)
    assert not [path for path in paths if NEIGHBOURS in mood.request("GET", path, headers=as_ann).body]
