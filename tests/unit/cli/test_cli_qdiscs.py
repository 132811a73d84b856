"""The rate of an interface, from what tc prints."""

import pytest

from ryu_mood_app.cli.local.qdiscs import shaper
from ryu_mood_app.cli.local.tools import CannotLook

HTB = "qdisc htb 5: root refcnt 3 r2q 10 default 0x1 direct_packets_stat 0 direct_qlen 1000\n"
HTB_CLASS = "class htb 5:1 root prio 0 rate 4321Kbit ceil 4321Kbit burst 15Kb cburst 1599b \n"
TBF = "qdisc tbf 5: root refcnt 3 rate 4Mbit burst 15000b lat 5ms \nclass tbf 5:1 parent 5: \n"
HFSC = """qdisc hfsc 5: root refcnt 2 default 1
class hfsc 5: root
class hfsc 5:1 parent 5: sc m1 0bit d 0us m2 2Mbit ul m1 0bit d 0us m2 4500Kbit
"""
BORROWERS = """class htb 5:9 root rate 10Mbit ceil 10Mbit burst 1600b cburst 1600b
class htb 5:1 parent 5:9 prio 0 rate 1Mbit ceil 3Mbit burst 1600b cburst 1600b
class htb 5:2 parent 5:9 prio 0 rate 1Mbit ceil {} burst 1600b cburst 1600b
"""
NETEM = "qdisc netem 10: parent 5:1 limit 1000 delay 5ms"


@pytest.mark.parametrize(
    ("printed", "expected"),
    [
        (HTB + HTB_CLASS, (4_321_000, "htb")),
        (HTB + NETEM + "\n" + HTB_CLASS, (4_321_000, "htb")),
        (HTB + NETEM + " rate 2Mbit\n" + HTB_CLASS, (2_000_000, "netem")),
        (HTB + BORROWERS.format("10Mbit"), (10_000_000, "htb")),
        (HTB + BORROWERS.format("2Mbit"), (5_000_000, "htb")),
        (TBF, (4_000_000, "tbf")),
        (TBF + NETEM + " rate 1Gbit\nqdisc ingress ffff: parent ffff:fff1 ------\n", (4_000_000, "tbf")),
        (HFSC, (4_500_000, "hfsc")),
        ("qdisc netem 8001: root refcnt 2 limit 1000 rate 2500Kbit\n", (2_500_000, "netem")),
        ("qdisc cake 8002: root refcnt 2 bandwidth 1Gbit diffserv3 rtt 100ms raw\n", (10**9, "cake")),
        ("qdisc cake 8002: root refcnt 2 bandwidth unlimited diffserv3 rtt 100ms raw\n", None),
        ("qdisc netem 10: root refcnt 2 limit 1000 delay 5ms\n", None),
        ("qdisc fq 1: root refcnt 2 limit 10000p maxrate 1Mbit low_rate_threshold 550Kbit\n", None),
        ("qdisc noqueue 0: root refcnt 2 \n", None),
        ("", None),
    ],
)
def test_the_tightest_rate_on_all_traffic_is_found(printed, expected):
    assert shaper(printed) == expected


@pytest.mark.parametrize(
    "printed",
    [
        HTB.replace("0x1", "0") + HTB_CLASS,
        HTB + HTB_CLASS + HTB_CLASS.replace("5:1", "5:2"),
        "qdisc prio 1: root refcnt 2 bands 3\nqdisc tbf 2: parent 1:3 rate 4Mbit burst 15000b lat 5ms\n",
    ],
)
def test_shaping_of_only_some_traffic_gives_no_capacity(printed):
    with pytest.raises(CannotLook, match="no one rate"):
        shaper(printed)
