"""Traffic over the uplink of the lab's office, and checks on it in both directions."""

from tests.support.lab_traffic import assert_shares
from tests.support.routed import flow

H1, H2, H3, H1_V6 = "10.0.0.1", "10.0.0.2", "10.0.0.3", "fd00::1"
LAN = ["10.0.0.0/24", "fd00::/64"]


def internet_for(address):
    return "2001:db8::1" if ":" in address else "198.51.100.1"


def download(id_, address, port, mbps=1, protocol="udp"):
    return flow(id_, mbps, internet_for(address), address, port, protocol)


def upload(id_, address, port, mbps=1, protocol="udp"):
    return flow(id_, mbps, address, internet_for(address), port, protocol)


def both_ways(addresses, down_mbps, up_mbps, first_port=5201):
    """UDP to and from each address. `addresses` gives them by name; the ids are `NAME-down` and `NAME-up`."""
    flows = []
    for port, (name, address) in enumerate(addresses.items(), first_port):
        flows.append(download(f"{name}-down", address, port, down_mbps))
        flows.append(upload(f"{name}-up", address, port, up_mbps))
    return flows


def assert_both_ways(measured_bps, expected_mbps, setup, tolerance=0.05):
    """`expected_mbps` has (down, up) for each name. The key `a+b` stands for the sum of two names' flows."""
    sums, expected = {}, {}
    for names, shares in expected_mbps.items():
        for direction, share in zip(("down", "up"), shares):
            label = f"{names} {direction}"
            sums[label] = sum(measured_bps[f"{name}-{direction}"] for name in names.split("+"))
            expected[label] = share
    assert_shares(sums, expected, tolerance, setup)


def on(host, *commands):
    """Run shell commands on a Mininet host. Each must succeed."""
    output, errors, status = host.pexec(["sh", "-ec", "; ".join(commands)])
    assert status == 0, output + errors
