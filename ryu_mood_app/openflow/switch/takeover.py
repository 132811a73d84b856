"""What is read of a switch before its first push: when it connects or reconnects, or comes to this node."""

from __future__ import annotations

import logging

from ryu_mood_app.model.values import short_dpid
from ryu_mood_app.network.records import SwitchRecord
from ryu_mood_app.openflow.codec import messages, oxm, statistics
from ryu_mood_app.openflow.entries.external import opening_entries
from ryu_mood_app.openflow.switch.channel import FIRST_XID, Channel, Disconnected, Replies
from ryu_mood_app.openflow.switch.connection_state import ConnectionState
from ryu_mood_app.openflow.switch.discovery_agent import DiscoveryAgent
from ryu_mood_app.openflow.switch.features import read_features
from ryu_mood_app.openflow.switch.foreign_reader import own_tables
from ryu_mood_app.openflow.switch.inspector import Inspector
from ryu_mood_app.openflow.switch.ownership import NotOwner
from ryu_mood_app.openflow.switch.reconciler import Reconciler

LOG = logging.getLogger(__name__)


def take_over(state: ConnectionState) -> tuple[Reconciler, Inspector, DiscoveryAgent]:
    """Read the switch's features and ports, and wait for a plan that knows them. Nothing is written."""
    dpid, channel, node = state.dpid, state.channel, state.node
    features = read_features(channel)
    kept_entries = _has_kept_entries(channel, own_tables(node.settings).start)
    if not kept_entries:
        node.on_empty_switch(dpid)
    discovery = DiscoveryAgent(
        dpid, node.store, node.topology_cache, node.settings, kept_entries=kept_entries, clock=node.clock
    )
    state.discovery = discovery  # from here on, news of a port reaches it
    bridge_name = _read_ports(state, discovery)
    inspector = Inspector(dpid, channel, node.settings, bridge=bridge_name, clock=node.clock)
    state.inspector = inspector

    record = _await_plan(state, discovery)
    LOG.info(
        "switch %s connected, with %d ports and %d meters",
        short_dpid(dpid),
        len(record.ports),
        features.max_meters,
    )
    inspector.inspect_before_writing()
    reconciler = Reconciler(
        dpid, channel, node.settings, features=features, may_write=state.ownership.may_write, clock=node.clock
    )
    return reconciler, inspector, discovery


def _has_kept_entries(channel: Channel, first_table: int) -> bool:
    """Whether the switch holds entries of the app's from an earlier connection."""
    request = messages.request(messages.FLOW_STATS, FIRST_XID, table=first_table)
    replies = _list(channel, "entries", request)
    # The handshake of this very connection may have written the opening entries.
    opening_keys = {oxm.canonical_key(key) for key, _ in opening_entries(first_table)}
    for part in replies.parts_of():
        for key, _ in messages.flow_entries(part):
            if oxm.canonical_key(key) not in opening_keys:
                return True
    return False


def _read_ports(state: ConnectionState, discovery: DiscoveryAgent) -> str:
    """Tell discovery of the switch's ports. Returns the name of the bridge."""
    state.port_news.clear()
    descriptions = _list(state.channel, "ports", messages.request(messages.PORT_DESC, FIRST_XID)).joined()
    discovery.prober.set_ports(statistics.ports(descriptions))
    # News of a port may have been read before this thread got to the reply, which is older.
    for number, port_state in state.port_news.items():
        discovery.prober.set_port(number, port_state)
    return statistics.bridge_name(descriptions)


def _list(channel: Channel, what: str, request: bytes) -> Replies:
    """Send one multipart request that every switch must answer."""
    replies = channel.exchange(request, 1)
    if replies.errors:
        raise Disconnected(f"it refused to list its {what}: {replies.errors[0].name}")
    return replies


def _await_plan(state: ConnectionState, discovery: DiscoveryAgent) -> SwitchRecord:
    """Publish the ports, and wait for a plan that knows them. An older one would empty the switch."""
    while True:
        state.wake.clear()
        if not state.ownership.may_write():
            raise NotOwner
        record = discovery.publish()
        rollout = state.node.rollout
        if rollout is not None:
            planned_records = rollout.plan.snapshot.topology.fabric.records
            if planned_records.get(state.dpid) == record:
                return record
        state.wait_for_work()
