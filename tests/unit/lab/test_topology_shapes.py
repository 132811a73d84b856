import pytest

from ryu_mood_app.lab.shapes import Campus, Dumbbell, FatTree, ParkingLot, Ring, Single, TopoHub, topos


@pytest.mark.parametrize(
    ("topo", "switches", "hosts", "trunks"),
    [
        (Single(), 1, 4, 0),
        (Dumbbell(), 2, 6, 1),
        (ParkingLot(hops=3), 4, 4, 3),
        (Ring(6), 6, 6, 6),
        (FatTree(), 20, 16, 32),
        (FatTree(6), 45, 54, 108),
        (TopoHub("abilene"), 12, 12, 15),
        (TopoHub("topozoo/abilene"), 11, 11, 14),
        (TopoHub("GEANT2012"), 37, 37, 58),
    ],
)
def test_sizes(topo, switches, hosts, trunks):
    assert (len(topo.switches()), len(topo.hosts()), len(topo.links())) == (switches, hosts, hosts + trunks)


def test_every_switch_of_a_fat_tree_has_k_ports():
    topo = FatTree(4)
    assert {len(topo.ports[switch]) for switch in topo.switches()} == {4}


@pytest.mark.parametrize(
    "topo",
    [*(shape() for shape in topos.values()), Single(1), Dumbbell(1), ParkingLot(1), Ring(3), FatTree(2)],
)
def test_the_example_joins_hosts_that_exist(topo):
    addresses = {topo.nodeInfo(host)["ip"].partition("/")[0] for host in topo.hosts()}
    pairs = [{demand["match"]["ipv4_src"], demand["match"]["ipv4_dst"]} for demand in topo.example()]
    assert [len(pair & addresses) for pair in pairs] == [2, 2, 2]


@pytest.mark.parametrize(
    ("shape", "arguments", "message"),
    [
        (Ring, {"switches": 2}, "switches must be a whole number of at least 3"),
        (Ring, {"switches": "many"}, "not 'many'"),
        (FatTree, {"k": 5}, "k must be even"),
        (Single, {"bw": 2000}, "up to 1000"),
        (Dumbbell, {"bw": "10M"}, "number of Mbit/s"),
        (Dumbbell, {"delay": "soon"}, "such as 20ms, not 'soon'"),
        (Campus, {"subnets": 20, "hosts": 20}, "at most 253 hosts"),
        (TopoHub, {"name": "../sndlib/abilene"}, "no network named"),
    ],
)
def test_bad_parameters_are_named(shape, arguments, message):
    with pytest.raises(ValueError, match=message):
        shape(**arguments)
