"""Demands between Mininet hosts, and checks on what their receivers count."""

import time
from datetime import datetime

import pytest

from ryu_mood_app.lab.shapes import Shape

SETTLE_S = 1.5  # a full bucket, 0.25 s of the share, empties in this time at 20% over the share
# Behind a meter TCP stalls, then spends the bucket at once. A window's edges cost up to 0.25 s of it.
TCP_WINDOW_S = 10


class OneSwitch(Shape):
    """A host for each argument, which is the `bw` of its port."""

    def build(self, *bws):
        switch = self.add_switch()
        for bw in bws:
            self.add_host(switch, bw)


def demand(id_, mbps, source, destination, port, *, protocol="udp", user=None, ipv6=False):
    """From host number `source` to a port of host number `destination`."""
    family, prefix = ("ipv6", "fd00::") if ipv6 else ("ipv4", "10.0.0.")
    match = {f"{family}_src": f"{prefix}{source}", f"{family}_dst": f"{prefix}{destination}"}
    return {
        "id": id_,
        "user": user or id_,
        "rate": f"{mbps}Mbps",
        "match": {**match, f"{protocol}_dst": port},
    }


def at_rate(demands, mbps):
    return [{**each, "rate": f"{mbps}Mbps"} for each in demands]


def enforce(mood, demands):
    mood.post("/demands", demands)
    return mood.wait_state(*(each["id"] for each in demands))


def settled(traffic, seconds):
    time.sleep(SETTLE_S)
    return traffic.measure(seconds)


def sleep_until(moment):
    time.sleep(max(0, moment - time.time()))


def assert_shares(measured_bps, expected_mbps, tolerance, setup, *, shortfall=None):
    """`shortfall` replaces `tolerance` below the share, for a sender that holds itself back."""
    shortfall = shortfall or tolerance
    errors = {id_: measured_bps[id_] / (mbps * 1e6) - 1 for id_, mbps in expected_mbps.items()}
    lines = [
        f"  {id_}: expected {expected_mbps[id_]:.3f}, measured {measured_bps[id_] / 1e6:.3f} ({error:+.1%})"
        for id_, error in errors.items()
    ]
    report = "\n".join([f"{setup}; Mbit/s, from {-shortfall:.1%} to {tolerance:+.1%}", *lines])
    print(report)
    assert all(-shortfall <= error <= tolerance for error in errors.values()), report


def assert_not_shared(unmetered_bps, expected_mbps, tolerance, setup):
    """With no meters the port is full, and `assert_shares` fails."""
    assert sum(unmetered_bps.values()) > 0.9e6 * sum(expected_mbps.values()), "too little traffic to tell"
    with pytest.raises(AssertionError):
        assert_shares(unmetered_bps, expected_mbps, tolerance, f"{setup} with no meters")


def records(mood, user, since=0.0):
    """A user's lines of the satisfaction log, with `time` as Unix time."""
    lines = [
        {**line, "time": datetime.fromisoformat(line["time"].replace("Z", "+00:00")).timestamp()}
        for line in mood.satisfaction()
        if line["user"] == user
    ]
    return [line for line in lines if line["time"] >= since]
