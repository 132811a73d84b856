"""An uplink's entries, on the switch that has its ports. They are the same under any forwarding.

They share the table of the demands, below every demand. A packet meets the first of these that fits it:

    any port      for a group                 passes
    a gateway's   from `lan`                  passes
    a gateway's   for a player's address      its meter, down
    a gateway's   any other                   passes, and is counted as from outside `lan`
    any other     within `lan`                passes
    any other     for `lan`                   passes, and is counted as a stray download
    any other     from a player's address     its meter, up
    any other     any other                   passes, and is counted as from outside `lan`

What passes goes on as a packet with no demand does, since no port is charged for it.
"""

from __future__ import annotations

from itertools import product

from ryu_mood_app.control.switch_report import OTHER_PORTS, STRAY_DOWNLOADS
from ryu_mood_app.model.prefixes import (
    Prefix,
    destination_of,
    is_within,
    parts_within,
    source_of,
    with_destination,
    with_source,
)
from ryu_mood_app.model.settings import Settings
from ryu_mood_app.model.values import ETH_IPV4, ETH_IPV6, Match
from ryu_mood_app.network.uplink_players import UplinkPlayer
from ryu_mood_app.network.uplink_sites import Gateways
from ryu_mood_app.openflow.codec import oxm
from ryu_mood_app.openflow.entries import pipeline
from ryu_mood_app.openflow.entries.pipeline import Entries, Entry, demands_table
from ryu_mood_app.openflow.entries.placement import Placement, Tap

# Priorities, from the lowest. All are below those of acknowledgements, which start at the rank of a match.
_OUTSIDE_UP = 2
_FIRST_UP = 3
_FOR_LAN = 7
_WITHIN_LAN = 8
_OUTSIDE_DOWN = 9
_FIRST_DOWN = 10
_FROM_LAN = 14
_FOR_GROUP = 15
# The players of one direction, from the lowest. Behind a router, one MAC address stands for many hosts.
_NEW_HOSTS, _HOST, _BY_MAC, _BY_PREFIX = range(4)

NEW_HOSTS_TAP = Tap(from_edge=True, port=0)
_FAMILIES = (ETH_IPV4, ETH_IPV6)
# Telling stray downloads from local traffic takes an entry for each pair of prefixes, so it has a limit.
_MOST_PREFIXES_PAIRED = 32
_GROUP_BIT = b"\1" + bytes(5)
# Of these entries, only those that count have such fields, or those for a MAC address. So few are listed.
OUTSIDE_FIELDS = [oxm.fields(Match(eth_type=family), unicast=True) for family in _FAMILIES]


def lowest_priority(player: UplinkPlayer) -> int:
    return _FIRST_DOWN if player.direction == "down" else _FIRST_UP


def shared_entries(settings: Settings, gateways: Gateways) -> Entries:
    """The entries that belong to no player."""
    if not gateways.ports:
        return
    table = demands_table(settings)
    passes = Entry(_onward(settings))
    for family in _FAMILIES:
        for_group = oxm.field(oxm.ETH_DST, _GROUP_BIT, _GROUP_BIT) + oxm.short(oxm.ETH_TYPE, family)
        yield oxm.key(table, _FOR_GROUP, for_group), passes
    for prefix in gateways.lan:
        yield _for_lan_key(table, prefix), passes
        from_lan = oxm.fields(with_source(Match(), prefix))
        for number in gateways.ports:
            yield oxm.key(table, _FROM_LAN, oxm.in_port(number) + from_lan), passes
    for source, destination in product(_paired(gateways), repeat=2):
        if source.eth_type == destination.eth_type:
            within_lan = with_destination(with_source(Match(), source), destination)
            yield oxm.key(table, _WITHIN_LAN, oxm.fields(within_lan)), passes
    for key in _outside_keys(table, gateways):
        yield key, passes


def counted_keys(settings: Settings, gateways: Gateways) -> dict[bytes, int]:
    """The entries that count traffic from outside `lan`, each with its place in a report's `outside_bps`."""
    table = demands_table(settings)
    strays = {_for_lan_key(table, prefix): STRAY_DOWNLOADS for prefix in _paired(gateways)}
    return {**_outside_keys(table, gateways), **strays}


def _outside_keys(table: int, gateways: Gateways) -> dict[bytes, int]:
    keys = {}
    for fields in OUTSIDE_FIELDS:
        keys[oxm.key(table, _OUTSIDE_UP, fields)] = OTHER_PORTS
        for number in gateways.ports:
            keys[oxm.key(table, _OUTSIDE_DOWN, oxm.in_port(number) + fields)] = number
    return keys


def _for_lan_key(table: int, prefix: Prefix) -> bytes:
    return oxm.key(table, _FOR_LAN, oxm.fields(with_destination(Match(), prefix), unicast=True))


def _paired(gateways: Gateways) -> tuple[Prefix, ...]:
    return gateways.lan if len(gateways.lan) <= _MOST_PREFIXES_PAIRED else ()


def player_entries(settings: Settings, player: UplinkPlayer, placement: Placement) -> Entries:
    if placement.dpid not in placement.route.ingress:
        return
    if placement.dropped:
        entry = Entry(b"", None, player.id)
    elif player.each and placement.is_open(NEW_HOSTS_TAP):
        entry = Entry(_sampled(settings), player.id, player.id)
    else:
        entry = Entry(_onward(settings), player.id, player.id)

    table = demands_table(settings)
    arrivals = [oxm.in_port(port.port) for port in placement.route.gateway_ports] or [b""]
    for level, matches in ((_level_of(player), player.by_prefix()), (_BY_MAC, player.by_mac())):
        for fields in map(oxm.fields, matches):
            for arriving in arrivals:
                yield oxm.key(table, lowest_priority(player) + level, arriving + fields), entry


def off_the_lines(match: Match, in_port: int, gateways: Gateways) -> list[Match]:
    """Narrows an IP match, for packets that come in by one port, until it takes none of an uplink's.

    Entries that let a demand's acknowledgements past a port's meter must not let them past a player's.
    """
    source = source_of(match)
    destination = destination_of(match)
    is_down = in_port in gateways.ports
    near, far = (destination, source) if is_down else (source, destination)
    lan = [prefix for prefix in gateways.lan if prefix.eth_type == match.eth_type]
    if not parts_within(near, lan) or is_within(far, lan):
        return [match]
    narrow = with_source if is_down else with_destination
    return [narrow(match, part) for part in parts_within(far, lan)]


def _level_of(player: UplinkPlayer) -> int:
    if player.each:
        return _NEW_HOSTS
    return _BY_PREFIX if player.parent is None else _HOST


def _onward(settings: Settings) -> bytes:
    if settings.forwarding.is_builtin:
        return oxm.goto(pipeline.UNDECLARED)
    return oxm.goto(settings.table + 1)


def _sampled(settings: Settings) -> bytes:
    if settings.forwarding.is_builtin:
        return pipeline.mark(pipeline.SAMPLE | pipeline.NEWCOMER, pipeline.UNDECLARED)
    return oxm.apply(pipeline.COPY) + _onward(settings)
