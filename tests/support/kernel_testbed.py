"""The network of tests/kernel, made of Mininet's own links.

h1 h2 h3 --- s1 --- h4   bw=10
             | |--- h5   bw=10, delay=20ms
             | |--- h6   not shaped
             | '--- h7   the lab's own delayed link
             r1 --- s2 --- far   bw=10, in 192.168.0.0/24
"""

from mininet.link import Link, TCLink
from mininet.topo import Topo

SHAPED, DELAYED, UNSHAPED, LAB_DELAYED = 4, 5, 6, 7  # each is a host's number, and its port on s1
ROUTER = 8  # r1's port on s1
FAR = "192.168.0.1"


class KernelTestbed(Topo):
    def build(self):
        near, far = self.addSwitch("s1"), self.addSwitch("s2")
        links = {
            SHAPED: {"cls": TCLink, "bw": 10},
            DELAYED: {"cls": TCLink, "bw": 10, "delay": "20ms"},
            LAB_DELAYED: {"delay": "20ms"},
        }
        for number in range(1, 8):
            host = self.addHost(f"h{number}", ip=f"10.0.0.{number}/24", defaultRoute="via 10.0.0.254")
            self.addLink(host, near, **links.get(number, {"cls": Link}))
        router = self.addHost("r1", ip="10.0.0.254/24")
        self.addLink(router, near, cls=Link)
        self.addLink(router, far, cls=Link, params1={"ip": "192.168.0.254/24"})
        self.addLink(
            self.addHost("far", ip=f"{FAR}/24", defaultRoute="via 192.168.0.254"), far, cls=TCLink, bw=10
        )


def restore_offloads(net):
    """The lab turns them off for the userspace datapath's sake."""
    for host in net.hosts:
        for interface in host.intfList():
            host.cmd(f"ethtool -K {interface} tx on")
            assert "tcp-segmentation-offload: on" in host.cmd(f"ethtool -k {interface}")
