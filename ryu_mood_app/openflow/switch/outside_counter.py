"""Counts one switch's traffic from outside `lan` that meets no meter. control/uplink_check.py uses it."""

from __future__ import annotations

from collections import Counter

from ryu_mood_app.control.plan import Plan
from ryu_mood_app.openflow.entries.uplink_entries import OUTSIDE_FIELDS, counted_keys
from ryu_mood_app.openflow.switch.entry_rates import EntryRates

# The reply also lists entries that name a MAC address, and there may be thousands.
_REPLY_BYTES_PER_EPOCH = 50_000


class OutsideCounter:
    """Lives as long as a reconciler, and is called on the same thread."""

    def __init__(self, dpid: int, rates: EntryRates) -> None:
        self.outside_bps: dict[int, int] = {}  # as in a `SwitchReport`
        self._dpid = dpid
        self._rates = rates
        self._epochs_to_skip = 0

    def measure(self, plan: Plan) -> None:
        """Call at the end of an epoch."""
        gateways = plan.snapshot.sites.gateways(self._dpid)
        if not gateways.ports:
            self.outside_bps = {}
            self._rates.keep_only(())
            return
        if self._epochs_to_skip:
            self._epochs_to_skip -= 1
            return
        port_of_key = counted_keys(plan.snapshot.settings, gateways)
        self._rates.keep_only(port_of_key)
        by_port: Counter[int] = Counter()
        for key, bps in self._rates.read(OUTSIDE_FIELDS, port_of_key).items():
            by_port[port_of_key[key]] += round(bps)
        self.outside_bps = {number: bps for number, bps in by_port.items() if bps}
        self._epochs_to_skip = self._rates.reply_bytes // _REPLY_BYTES_PER_EPOCH
