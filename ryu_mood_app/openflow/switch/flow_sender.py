"""Writes and deletes flow entries, and records which of them the switch refused."""

from __future__ import annotations

from ryu_mood_app.model.turn_taking import take_turn
from ryu_mood_app.openflow.codec import flow_listing, messages, oxm
from ryu_mood_app.openflow.codec.table_ids import ALL_TABLES
from ryu_mood_app.openflow.entries.flows import FlowTable
from ryu_mood_app.openflow.switch.batches import Batches
from ryu_mood_app.openflow.switch.channel import FIRST_XID
from ryu_mood_app.openflow.switch.switch_errors import SwitchError

_FLOWS_PER_BATCH = 1000


class FlowSender:
    """Brings entries on the switch in line with a flow table, in the order of the keys it is given."""

    def __init__(self, flows: FlowTable, batches: Batches) -> None:
        self.errors: dict[bytes, SwitchError] = {}  # by key, where the last mod was refused
        self._flows = flows
        self._batches = batches

    def send(self, keys: list[bytes]) -> None:
        """Write the entries that the table wants, and delete the others."""
        for start in range(0, len(keys), _FLOWS_PER_BATCH):
            self._send_batch(keys[start : start + _FLOWS_PER_BATCH])

    def _send_batch(self, keys: list[bytes]) -> None:
        instructions = {key: self._instructions_for(key) for key in keys}
        deletes = [key for key in keys if instructions[key] is None]
        unsafe = self._unsafe_to_delete_quickly(deletes)
        mods = []
        for xid, key in enumerate(keys, FIRST_XID):
            mods.append(messages.flow_mod(xid, key, instructions[key], quick=key not in unsafe))
        replies = self._batches.send(b"".join(mods), len(mods))
        self._note_errors(keys, replies.errors)

    def _instructions_for(self, key: bytes) -> bytes | None:
        """None deletes the entry. One that lacks its meter counts as refused, so that it is sent again."""
        entry = self._flows.wanted.get(key)
        if entry is None:
            return None
        instructions = self._flows.instructions(entry)
        is_unmetered = instructions is None or instructions == entry.instructions
        if entry.meter is not None and is_unmetered:
            self._flows.refused[key] = "its meter is missing"
        return instructions

    def _note_errors(self, keys: list[bytes], errors: dict[int, SwitchError]) -> None:
        if self.errors:
            for key in keys:
                self.errors.pop(key, None)
        for position, error in errors.items():
            key = keys[position]
            self.errors[key] = error
            self._flows.refused[key] = error.name

    def _unsafe_to_delete_quickly(self, keys: list[bytes]) -> set[bytes]:
        """A quick deletion also covers NEIGHBOUR_COOKIE, under which another app may hold the same key."""
        if not keys:
            return set()
        request = flow_listing.entries_request(FIRST_XID, table=ALL_TABLES, cookie=messages.NEIGHBOUR_COOKIE)
        replies = self._batches.channel.exchange(request, 1)
        if replies.errors:
            return set(keys)
        foreign_keys = set()
        for part in replies.parts_of():
            take_turn()
            for key, _ in messages.flow_entries(part, messages.NEIGHBOUR_COOKIE):
                foreign_keys.add(oxm.canonical_key(key))
        if not foreign_keys:
            return set()
        return {key for key in keys if oxm.canonical_key(key) in foreign_keys}
