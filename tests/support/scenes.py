"""Demands, hosts and questions that the controller's tests on dummy ports share."""

import re

from ryu_mood_app.openflow.entries.pipeline import FIRST_DEMAND, LEARN
from tests.support.lab import wait_until

FAST = {"epoch": 0.2, "capacities": "1:4=10Mbps"}
COOKIE = 0x6D6F6F6400000000
PAPER_KBIT = {"10.0.0.1": 1500, "10.0.0.2": 7500, "10.0.0.3": 1000}


def pinned(host, rate, path=((1, 4),), **fields):
    """UDP from 10.0.0.`host`, with the id d`host`."""
    match = {"ipv4_src": f"10.0.0.{host}", "ip_proto": 17}
    hops = [{"dpid": dpid, "port": port} for dpid, port in path]
    return {"id": f"d{host}", "rate": rate, "match": match, "path": hops, **fields}


def between(source, target, rate, **fields):
    match = {"ipv4_src": f"10.0.0.{source}", "ipv4_dst": f"10.0.0.{target}"}
    return {"id": f"d{source}-{target}", "rate": rate, "match": match, **fields}


PAPER = [pinned(1, "3M"), pinned(2, "13M"), pinned(3, "2M")]


def mac(host):
    return f"00:00:00:00:00:{host:02x}"


def udp(source, target, port=5201):
    addresses = f"eth_src={mac(source)},eth_dst={mac(target)},nw_src=10.0.0.{source},nw_dst=10.0.0.{target}"
    return f"udp,{addresses},udp_src=999,udp_dst={port}"


def arp(host):
    return (
        f"arp,eth_src={mac(host)},eth_dst=ff:ff:ff:ff:ff:ff,arp_op=1,arp_spa=10.0.0.{host},arp_tpa=10.0.0.250"
    )


def places(mood):
    """Where the controller has each host, as {MAC: "dpid:port"}."""
    hosts = mood.get("/topology")["hosts"]
    return {host["mac"]: f"{int(host['at']['dpid'], 16)}:{host['at']['port']}" for host in hosts}


def announce(ovs, mood, hosts):
    """Let each of {host: (dpid, port)} speak until the controller has placed it. Bridges are s`dpid`."""

    def placed():
        known = places(mood)
        missing = {host: at for host, at in hosts.items() if known.get(mac(host)) != f"{at[0]}:{at[1]}"}
        for host, (dpid, port) in missing.items():
            ovs.inject(f"s{dpid}", port, arp(host))
        return not missing

    wait_until(placed, what="the hosts to be learned")
    mood.wait_epochs()


def metered(ovs, bridge="s1"):
    """The kbit/s that the switch really allows each demand, by source address. 0 where it drops all."""
    flows, meters = ovs.flows(bridge), ovs.meters(bridge)
    return {
        source[1]: meters[flow.meter].rate if flow.meter in meters else 0
        for flow in flows
        if flow.cookie == COOKIE and (flow.meter or _drops(flow)) and flow.priority >= FIRST_DEMAND
        if (source := re.search(r"nw_src=([\d./]+)", flow.match))
    }


def _drops(flow):
    return flow.actions.endswith(f"goto_table:{LEARN}") or "goto_table" not in flow.actions


def wait_metered(ovs, expected, bridge="s1", timeout=15):
    try:
        wait_until(lambda: metered(ovs, bridge) == expected, timeout)
    finally:
        assert metered(ovs, bridge) == expected


def record_writes(ovs):
    """Returns a function that lists every flow mod and meter mod that the switches are sent from now on."""
    ovs.appctl("vlog/set", "vconn:console:dbg")
    ovs.appctl("vlog/disable-rate-limit", "vconn")
    return lambda: re.findall(r"received: OFPT_(?:FLOW|METER)_MOD.*", ovs.vswitchd.log)


def fate(ovs, bridge, port, flow):
    """The ports by which a packet would leave, and the meters it would meet before it does."""
    trace = ovs.trace(bridge, f"in_port={port},{flow}").partition("Final flow")[0]
    before_learning = re.split(rf"^ {LEARN}\. ", trace, flags=re.M)[0]
    outputs = re.findall(r"output:(\d+)\n(?!\s*>> skipping)", before_learning)
    return [int(n) for n in outputs], [int(n) for n in re.findall(r"meter:(\d+)", before_learning)]


def one_switch(ovs, controller, demands=PAPER, via=None, **options):
    """A controller whose demands are enforced on s1. With `via`, also the relay that it made."""
    mood = controller({**FAST, **options})
    relay = via(mood) if via else None
    ovs.add_bridge(controllers=[(relay or mood).target])
    if demands:
        mood.post("/demands", demands)
        mood.wait_state()
    return (mood, relay) if via else mood
