"""Built-in forwarding keeps back the frames that no bridge passes on. Open vSwitch's NORMAL is the model."""

from tests.support.lab import wait_until
from tests.support.scenes import FAST, announce, mac

# Each end of every reserved block, and the addresses next to them.
ADDRESSES = [
    *(f"01:80:c2:00:00:{last:02x}" for last in (0, 1, 2, 3, 0x0E, 0x0F, 0x10, 0x21)),
    *(f"01:00:0c:cc:cc:{last:02x}" for last in (0xBF, 0xC0, 0xC7, 0xC8, 0xCB, 0xCC, 0xCD, 0xCE)),
    *(f"00:e0:2b:00:00:{last:02x}" for last in range(8)),
    *("01:00:0c:00:00:00", "01:00:0c:00:00:01", "01:00:0c:cd:cd:cd", "01:00:0c:cd:cd:ce"),
    "01:00:5e:00:00:01",
    "ff:ff:ff:ff:ff:ff",
]
BROADCAST = ADDRESSES[-1]
TEST_TYPE = bytes.fromhex("88b5")


def frame_to(address):
    return bytes.fromhex((address + mac(1)).replace(":", "")) + TEST_TYPE + bytes(46)


def passed(ovs, bridge, port):
    """The addresses to which a port has sent test frames, once the last of them is through."""

    def sent():
        addresses = {frame[:6].hex(":") for frame in ovs.sent(bridge, port) if frame[12:14] == TEST_TYPE}
        return BROADCAST in addresses and addresses

    return wait_until(sent)


def test_the_same_frames_are_dropped_as_by_normal_and_links_are_still_found(ovs, controller):
    mood = controller(FAST)
    for dpid in (1, 2):
        ovs.add_bridge(f"s{dpid}", dpid, controllers=[mood.target])
    ovs.link("s1", 4, "s2", 4)
    ovs.add_bridge("model", 3)
    ovs.ofctl("add-flow", "model", "actions=NORMAL")
    wait_until(lambda: len(mood.get("/topology")["links"]) == 1)
    announce(ovs, mood, {1: (1, 1), 2: (1, 2), 3: (2, 1)})

    for bridge in ("model", "s1"):
        for address in ADDRESSES:
            ovs.inject(bridge, 1, frame_to(address))
    expected = passed(ovs, "model", 2)
    assert "01:80:c2:00:00:02" not in expected
    assert passed(ovs, "s1", 2) == expected
    assert passed(ovs, "s2", 1) == expected
