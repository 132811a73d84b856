"""Makes real Open vSwitch, behind a relay, look like other switches.

Each imitation changes the messages that pass in either direction. `imitate` stacks any number of them.
"""

import struct

from tests.support import relay as of

MULTIPART_REQUEST = 18
FLOW_STATS, METER_STATS, METER_CONFIG, METER_FEATURES, TABLE_FEATURES = 1, 9, 10, 11, 12
KBPS, PKTPS, BURST, STATS = 1, 2, 4, 8
METADATA, GOTO, WRITE_METADATA, APPLY = 2, 1, 2, 4
OUTPUT_TO_IN_PORT = struct.pack("!HHI", 0, 16, 0xFFFFFFF8)


def imitate(relay, *imitations):
    def through(direction):
        def change(raw):
            for imitation in imitations:
                raw = raw and getattr(imitation, direction)(raw)
            return raw

        return change

    for imitation in imitations:
        imitation.relay = relay
    relay.to_switch, relay.to_controller = through("to_switch"), through("to_controller")


def is_reply(raw, kind):
    return raw[1] == of.MULTIPART_REPLY and raw[8:10] == struct.pack("!H", kind)


def sets_meter(raw):
    return raw[1] == of.METER_MOD and raw[9] != of.DELETE


def number(raw, at, size):
    return int.from_bytes(raw[at : at + size], "big")


def patched(raw, at, size, value):
    return raw[:at] + value.to_bytes(size, "big") + raw[at + size :]


def items(data, length_at):
    while data:
        length = number(data, length_at, 2)
        yield data[:length]
        data = data[length:]


def with_items(raw, change, length_at=0):
    """The multipart reply with `change` applied to each of its entries."""
    body = b"".join(map(change, items(raw[16:], length_at)))
    return patched(raw[:16], 2, 2, 16 + len(body)) + body


class Imitation:
    def to_switch(self, raw):
        return raw

    def to_controller(self, raw):
        return raw


class LacksMeterFlag(Imitation):
    def __init__(self, flag):
        self.flag = flag

    def to_switch(self, raw):
        bad_flags = sets_meter(raw) and number(raw, 10, 2) & self.flag
        return self.relay.refuse(raw, 12, 5) if bad_flags else raw

    def to_controller(self, raw):
        return patched(raw, 24, 4, number(raw, 24, 4) & ~self.flag) if is_reply(raw, METER_FEATURES) else raw


class RoundsMeters(Imitation):
    """To the nearest multiple of `step`, in rate and in burst."""

    def __init__(self, step):
        self.step = step

    def to_switch(self, raw):
        for at in (20, 24) if sets_meter(raw) else ():
            raw = patched(raw, at, 4, max(round(number(raw, at, 4) / self.step), 1) * self.step)
        return raw


class PassesOneBucketASecond(Imitation):
    """As a switch does that refills once a second. With `most_kbit`, no bucket is deeper than that."""

    def __init__(self, most_kbit=2**32):
        self.most_kbit, self.rates = most_kbit, {}

    def to_switch(self, raw):
        if not sets_meter(raw) or number(raw, 10, 2) & PKTPS:
            return raw
        rate = self.rates[raw[12:16]] = number(raw, 20, 4)
        return patched(raw, 20, 4, min(rate, number(raw, 24, 4), self.most_kbit))

    def to_controller(self, raw):
        def as_written(meter):
            return patched(meter, 12, 4, self.rates[meter[4:8]]) if meter[4:8] in self.rates else meter

        return with_items(raw, as_written) if is_reply(raw, METER_CONFIG) else raw


class KeepsBytesIn(Imitation):
    """A modify zeroes the drops, but not the bytes that came in."""

    def __init__(self):
        self.kept, self.last = {}, {}

    def to_switch(self, raw):
        if raw[1] == of.METER_MOD:
            self.kept[raw[12:16]] = self.last.get(raw[12:16], 0) if raw[9] == of.MODIFY else 0
        return raw

    def to_controller(self, raw):
        def with_kept(meter):
            total = self.last[meter[:4]] = number(meter, 24, 8) + self.kept.get(meter[:4], 0)
            return patched(meter, 24, 8, total)

        return with_items(raw, with_kept, 4) if is_reply(raw, METER_STATS) else raw


class LacksByteCounters(Imitation):
    def to_controller(self, raw):
        def all_ones(meter):
            return patched(patched(meter, 24, 8, 2**64 - 1), 48, 8, 2**64 - 1)

        return with_items(raw, all_ones, 4) if is_reply(raw, METER_STATS) else raw


class IgnoresCookieFilter(Imitation):
    def to_switch(self, raw):
        lists_flows = raw[1] == MULTIPART_REQUEST and number(raw, 8, 2) == FLOW_STATS
        return patched(raw, 40, 8, 0) if lists_flows else raw


class UnsplitFlowReplies(Imitation):
    """One message however long, with a length field that wraps."""

    def __init__(self):
        self.body, self.longest = b"", 0

    def to_controller(self, raw):
        if not is_reply(raw, FLOW_STATS):
            return raw
        self.body += raw[16:]
        if number(raw, 10, 2):  # more to come
            return b""
        whole, self.body = raw[:16] + self.body, b""
        self.longest = max(self.longest, len(whole))
        return patched(whole, 2, 2, len(whole) % 2**16)


class SmallPipeline(Imitation):
    """Few tables, little metadata or no output to IN_PORT. Unless it `tells`, only its refusals show that."""

    def __init__(self, *, tables=254, metadata_bits=64, in_port=True, tells=True):
        self.tables, self.metadata, self.in_port, self.tells = tables, 2**metadata_bits - 1, in_port, tells

    def to_switch(self, raw):
        if raw[1] == MULTIPART_REQUEST and number(raw, 8, 2) == TABLE_FEATURES and not self.tells:
            return self.relay.refuse(raw, 1, 2)
        error = self._error(raw) if raw[1] == of.FLOW_MOD else None
        return self.relay.refuse(raw, *error) if error else raw

    def _error(self, raw):
        if self.tables <= raw[24] < 0xFF:
            return 5, 2
        match_length = number(raw, 50, 2)
        fields = raw[52 : 48 + match_length]
        while fields:
            mask = number(fields, 12, 8) if fields[2] & 1 else 2**64 - 1
            if fields[2] >> 1 == METADATA and mask & ~self.metadata:
                return 4, 8 if self.metadata else 6
            fields = fields[4 + fields[3] :]
        for instruction in items(raw[48 + (match_length + 7 & ~7) :], 2):
            if instruction[1] == GOTO and instruction[4] >= self.tables:
                return 3, 2
            if instruction[1] == WRITE_METADATA and number(instruction, 16, 8) & ~self.metadata:
                return 3, 4
            if instruction[1] == APPLY and OUTPUT_TO_IN_PORT in instruction and not self.in_port:
                return 2, 4
        return None

    def to_controller(self, raw):
        def smaller(table):
            masked = patched(patched(table, 40, 8, self.metadata), 48, 8, self.metadata)
            return masked if table[2] < self.tables else b""

        return with_items(raw, smaller) if is_reply(raw, TABLE_FEATURES) else raw
