"""What was given by a port's name stays with that name. tests/switch has the leader that does the moving."""

import pytest

from ryu_mood_app.model.name_moves import Mover
from ryu_mood_app.model.port_names import PortNames, stand_in
from ryu_mood_app.model.units import parse_port
from ryu_mood_app.store import encoding
from tests.support.api import Api, database_version, demand

LONG = "customer-uplink"  # 15 characters


class Network(Api):
    def shows(self, names, connected=None):
        """The switches now report these names, and the leader has looked. Returns its `Mover`."""
        self.readings.port_names = names
        connected = connected or {parse_port(port).dpid for port in names}
        mover = Mover(PortNames(lambda: names), connected)
        self.store.write(mover.change)
        assert encoding.is_empty(Mover(PortNames(lambda: names), connected).change(self.store.state))
        return mover

    def limit(self, port, mbps):
        """A capacity, twice as much to receive, and a demand through the port."""
        reply = self("PUT", f"/ports/{port}", {"capacity": f"{mbps}M", "capacity_in": f"{2 * mbps}M"})
        assert reply.status == 200, reply.body
        assert self("POST", "/demands", demand(mbps, path=[port])).status == 201

    def limits(self):
        """By port, the number that was passed to `limit`. All three of its parts must be together."""
        state = self.store.state
        assert state.capacities_in == {port: 2 * bps for port, bps in state.capacities.items()}
        paths = {demand.path: int(demand.id[1:]) * 10**6 for demand in state.demands.values()}
        assert paths == {(port,): bps for port, bps in state.capacities.items()}
        return {str(port): bps // 10**6 for port, bps in state.capacities.items()}


@pytest.fixture
def net(tmp_path):
    with Network(tmp_path / "first") as net:
        net.shows({"1:1": "lan", "1:2": "wan", "1:3": "dmz"})
        yield net


def test_a_name_follows_a_new_number_and_a_new_dpid_but_a_number_stays(net):
    net.limit("wan", 5)
    net.limit("1:3", 7)
    assert 'the capacity of "wan": moved from port 1:2 to 1:8' in net.shows({"1:8": "wan", "1:9": "dmz"}).news
    assert net.limits() == {"1:8": 5, "1:3": 7}
    net.shows({"1:8": "wan", "4:8": "wan"}, connected={4})  # the old dpid is not yet marked as down
    net.shows({"4:8": "wan"})
    assert net.limits() == {"4:8": 5, "1:3": 7}


def test_two_names_swap_their_numbers(net):
    net.limit("lan", 1)
    net.limit("wan", 2)
    net.shows({"1:1": "wan", "1:2": "lan"})
    assert net.limits() == {"1:2": 1, "1:1": 2}


def test_a_port_that_takes_the_number_inherits_nothing(net):
    net.limit("wan", 5)
    net.shows({"1:1": "lan"})
    assert net.limits() == {"1:2": 5}
    net.shows({"1:2": "guest"})
    assert net.limits() == {str(stand_in("wan")): 5}
    (view,) = net("GET", "/ports").json["ports"]
    assert view["name"] == "wan" and 'stands in for "wan"' in view["warnings"][0]
    net.shows({"1:2": "guest", "1:6": "wan"})
    assert net.limits() == {"1:6": 5}


def test_a_capacity_is_changed_and_unset_while_its_port_is_away(net):
    net("PUT", "/ports/wan", {"capacity": "1M"})
    net.shows({"1:2": "guest"})
    assert net("PUT", "/ports/wan", {"capacity": "2M"}).json["capacity_bps"] == 2e6
    assert net("DELETE", "/ports/wan").status == 204
    net("DELETE", "/ports/wan").refused(404, "no switch reports", field="name")
    net.shows({"1:6": "wan"})
    assert not net.store.state.capacities


@pytest.mark.parametrize(
    ("method", "port", "left"), [("DELETE", "1:7", 5e6), ("PUT", "wan", 3e6), ("DELETE", "1:wan", None)]
)
def test_a_capacity_by_number_holds_at_the_target_and_the_named_one_waits(net, method, port, left):
    net("PUT", "/ports/wan", {"capacity": "5M"})
    net("PUT", "/ports/1:7", {"capacity": "9M"})
    (obstacle,) = net.shows({"1:7": "wan"}).obstacles
    assert '"wan" is port 1:7, which has a capacity of its own' in obstacle
    assert net.store.state.capacities == {(1, 7): 9e6, stand_in("wan"): 5e6}
    net(method, f"/ports/{port}", {"capacity": "3M"})
    net.shows({"1:7": "wan"})
    assert net.store.state.capacities == ({(1, 7): left} if left else {})


def test_writing_it_again_by_number_ends_the_following(net):
    net.limit("wan", 5)
    net.limit("1:2", 5)
    net.shows({"1:8": "wan"})
    assert net.limits() == {"1:2": 5}
    assert not net.store.state.ids_by_named_hop


def test_a_renewal_keeps_the_names_and_a_numbered_hop_stays(net):
    net("POST", "/demands", demand(path=["2:5", {"dpid": 1, "port": "wan"}], ttl=600))
    net("POST", "/demands/d1/renew")
    net.shows({"1:8": "wan", "2:5": "other"})
    assert net.stored["d1"].path == ((2, 5), (1, 8))


def test_a_name_with_a_dpid_stays_on_its_switch(net):
    net.shows({"1:2": "wan", "2:2": "wan"})
    net.limit("1:wan", 5)
    net.shows({"2:2": "wan"})
    assert net.limits() == {"1:2": 5}
    net.shows({"1:4": "wan", "2:2": "wan"})
    assert net.limits() == {"1:4": 5}


def test_a_name_that_a_later_switch_has_too_does_not_move_there_in_an_outage(net):
    net.limit("wan", 5)
    net.shows({"1:2": "wan", "2:2": "wan"})
    net.shows({"2:2": "wan"})
    assert net.limits() == {"1:2": 5}
    net.shows({"1:4": "wan", "2:2": "wan"})
    assert net.limits() == {"1:4": 5}


def test_a_name_at_two_other_ports_moves_to_neither(net):
    net.limit("wan", 5)
    net.shows({"2:1": "wan", "3:1": "wan"})
    assert net.limits() == {"1:2": 5}


def test_a_long_name_is_found_by_its_start_until_another_is_cut_to_the_same(net):
    net.shows({"1:1": LONG})
    net.limit(f"{LONG}-a", 5)
    net.shows({"1:2": LONG})
    assert net.limits() == {"1:2": 5}
    net.shows({"1:2": LONG, "1:3": LONG})
    net("PUT", f"/ports/{LONG}-b", {"capacity": "1M"}).refused(400, "2 ports are named", field="name")
    net.shows({"1:3": LONG})
    assert net.limits() == {"1:2": 5}


@pytest.mark.parametrize("connected", [True, False])
def test_an_import_ends_on_the_ports_that_have_the_names(net, tmp_path, connected):
    net.limit("wan", 5)
    net.limit("1:lan", 6)
    net.limit("1:3", 7)
    export = net("GET", "/state").json
    names = {"1:2": "lan", "1:1": "wan", "1:4": "dmz"}
    with Network(tmp_path / "second") as other:
        other.shows(names if connected else {})
        assert other("PUT", "/state", export).json.get("waiting") == (None if connected else 2)
        assert other("GET", "/state").json["demands"] == export["demands"]
        if not connected:
            other.shows(names)
        assert other.limits() == {"1:1": 5, "1:2": 6, "1:3": 7}


def test_an_export_with_a_waiting_capacity_imports_whole(net):
    net("PUT", "/ports/wan", {"capacity": "5M"})
    net("PUT", "/ports/1:7", {"capacity": "9M"})
    net.shows({"1:7": "wan"})
    export = net("GET", "/state").json
    assert net("PUT", "/state?replace=true", export).json["waiting"] == 1
    assert net("GET", "/state").json == export


def test_names_leave_the_way_back_open_and_outlast_a_restart(tmp_path):
    with Network(tmp_path) as net:
        net.shows({"1:2": "wan", "2:1": "eth0:a"})
        net("PUT", "/ports/wan", {"capacity": "5M"})
        net("POST", "/demands", demand(path=[{"dpid": 2, "port": "eth0:a"}, "1:wan"]))
        export = net("GET", "/state").json
    assert database_version(tmp_path) == export["version"] == 1
    assert export["capacities"] == [{"port": "wan", "capacity_bps": 5_000_000}]
    (saved,) = export["demands"]
    assert saved.keys() == {"id", "user", "rate_bps", "match", "path"}
    assert saved["path"] == ["0000000000000002:1", "0000000000000001:wan"]
    with Network(tmp_path) as net:
        net.shows({"1:8": "wan", "2:9": "eth0:a"})
        assert net.store.state.capacities == {(1, 8): 5e6}
        assert net.stored["d1"].path == ((2, 9), (1, 8))
