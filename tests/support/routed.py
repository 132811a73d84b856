"""Demands that are learned from their traffic, and the ports that they come to be charged at."""

from tests.support.lab import wait_until


def wish(id_, mbps, **match):
    return {"id": id_, "rate": f"{mbps}Mbps", "match": match}


def flow(id_, mbps, source, destination, port, protocol="udp"):
    family = "ipv6" if ":" in source else "ipv4"
    return wish(id_, mbps, **{f"{family}_src": source, f"{family}_dst": destination, f"{protocol}_dst": port})


def footprint(view):
    return {f"{int(hop['dpid'], 16)}:{hop['port']}" for hop in view["path"]}


def wait_footprint(mood, id_, ports, timeout=15):
    """Until the demand is enforced at exactly these ports. Returns its view."""
    seen = {}

    def there():
        seen.update(mood.get(f"/demands/{id_}"))
        return seen["state"] == "enforced" and footprint(seen) == set(ports)

    try:
        wait_until(there, timeout)
    finally:
        assert (seen["state"], footprint(seen)) == ("enforced", set(ports)), seen
    return seen


def clear(mood):
    for id_ in mood.demands():
        mood.delete(f"/demands/{id_}")
