"""A model of an OpenFlow 1.3 switch: it holds meters and flow entries and lists them, but moves no packet.

It reads and writes messages with OS-Ken or by hand, never with the app's codec. Where the specification
leaves a choice it does as Open vSwitch does: a modify zeroes a meter's counters while its duration runs on,
a rate of 0 is refused, and an entry that names an unknown meter is refused.
"""

import struct
from dataclasses import dataclass, field, replace
from types import SimpleNamespace

from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser

from tests.support.relay import message
from tests.support.scenes import COOKIE

DATAPATH = SimpleNamespace(ofproto=ofp, ofproto_parser=parser)
PORTS = (1, 2, 3, 4)
_TABLES = 254
_PORT_KBIT = 10_000
_FRAME_BYTES = 1000
_ITEMS_PER_PART = 50  # few, so that most listings come in several parts
_ALL_BITS = 2**64 - 1


class Refusal(Exception):
    """Its arguments are an error's type and code."""


def parse(raw):
    """A flow mod or a meter mod, as OS-Ken reads it."""
    version, kind, length, xid = struct.unpack_from(ofp.OFP_HEADER_PACK_STR, raw)
    if kind == ofp.OFPT_FLOW_MOD:
        return parser.OFPFlowMod.parser(DATAPATH, version, kind, length, xid, raw)
    command, flags, meter_id = struct.unpack_from(ofp.OFP_METER_MOD_PACK_STR, raw, ofp.OFP_HEADER_SIZE)
    bands = []
    if length > ofp.OFP_METER_MOD_SIZE:
        bands.append(parser.OFPMeterBandHeader.parser(raw, ofp.OFP_METER_MOD_SIZE))
    return parser.OFPMeterMod(DATAPATH, command, flags, meter_id, bands)


def error_message(request, error_type, code):
    xid = int.from_bytes(request[4:8], "big")
    return message(ofp.OFPT_ERROR, xid, struct.pack("!HH", error_type, code) + request[:64])


@dataclass
class Meter:
    flags: int
    rate: int
    burst: int
    added_at: float = field(default=0.0, compare=False)
    offered_bytes: int = field(default=0, compare=False)
    dropped_bytes: int = field(default=0, compare=False)


@dataclass
class FlowEntry:
    table: int
    priority: int
    cookie: int
    match: dict
    meter_id: int  # 0 if it has none
    encoded: bytes  # the match and the instructions, as they were sent
    added_at: float = field(compare=False)


class FakeSwitch:
    def __init__(self, clock, *, max_meters=1000):
        self.max_meters = max_meters
        self.room_for_meters = max_meters  # less, where other bridges have taken some
        self.room_for_entries = {}  # by table; any other has no limit
        self.meters = {}  # by id
        self.entries = {}  # by table, priority and match
        self.role = ofp.OFPCR_ROLE_EQUAL  # of the app's connection
        self.generation = 0
        self.after_each_mod = lambda: None
        self._clock = clock

    def holdings(self):
        """A copy of all that is on the switch, to compare with a later one."""
        meters = {id_: Meter(meter.flags, meter.rate, meter.burst) for id_, meter in self.meters.items()}
        return dict(self.entries), meters

    def meter_ids(self):
        """By source address, the meters that the app's entries use."""
        ids = {}
        for entry in self.entries.values():
            if entry.cookie == COOKIE and entry.meter_id and "ipv4_src" in entry.match:
                ids[entry.match["ipv4_src"]] = entry.meter_id
        return ids

    def metered(self):
        """By source address, the kbit/s that the switch allows."""
        return {source: self.meters[meter_id].rate for source, meter_id in self.meter_ids().items()}

    def count(self, source, *, offered_bytes, dropped_bytes=0):
        """Traffic from this address has met its meter."""
        meter = self.meters[self.meter_ids()[source]]
        meter.offered_bytes += offered_bytes
        meter.dropped_bytes += dropped_bytes

    def add_entry(self, table, priority, *, cookie, meter_id=0, **match):
        """As another app or an operator would. The entry drops its packets."""
        instructions = [parser.OFPInstructionMeter(meter_id)] if meter_id else []
        mod = parser.OFPFlowMod(
            DATAPATH,
            cookie=cookie,
            table_id=table,
            priority=priority,
            match=parser.OFPMatch(**match),
            instructions=instructions,
        )
        mod.serialize()
        self._modify_flow(bytes(mod.buf))

    def move_entry(self, entry, priority):
        self.delete_entries(lambda other: other is entry)
        self.entries[entry.table, priority, frozenset(entry.match.items())] = replace(
            entry, priority=priority
        )

    def delete_entries(self, is_chosen):
        self.entries = {key: entry for key, entry in self.entries.items() if not is_chosen(entry)}

    def delete_meter(self, meter_id):
        """An unknown id is no error."""
        self.meters.pop(meter_id, None)
        self.delete_entries(lambda entry: entry.meter_id == meter_id)

    def answer(self, raw):
        """Act on one message. Returns the replies, of which a mod that succeeds has none."""
        _, kind, _, xid = struct.unpack_from(ofp.OFP_HEADER_PACK_STR, raw)
        try:
            if kind == ofp.OFPT_BARRIER_REQUEST:
                return [message(ofp.OFPT_BARRIER_REPLY, xid)]
            if kind == ofp.OFPT_MULTIPART_REQUEST:
                return self._multipart_replies(xid, raw)
            if kind == ofp.OFPT_ROLE_REQUEST:
                return [message(ofp.OFPT_ROLE_REPLY, xid, self._change_role(raw))]
            self._obey(kind, raw)
            return []
        except Refusal as refusal:
            return [error_message(raw, *refusal.args)]

    def _change_role(self, raw):
        role, generation = struct.unpack_from(ofp.OFP_ROLE_REQUEST_PACK_STR, raw, ofp.OFP_HEADER_SIZE)
        if role != ofp.OFPCR_ROLE_EQUAL:
            if generation < self.generation:
                raise Refusal(ofp.OFPET_ROLE_REQUEST_FAILED, ofp.OFPRRFC_STALE)
            self.generation = generation
        self.role = role
        return struct.pack(ofp.OFP_ROLE_REQUEST_PACK_STR, role, self.generation)

    def _obey(self, kind, raw):
        if self.role == ofp.OFPCR_ROLE_SLAVE:
            raise Refusal(ofp.OFPET_BAD_REQUEST, ofp.OFPBRC_IS_SLAVE)
        if kind == ofp.OFPT_PACKET_OUT:
            return
        modify = {ofp.OFPT_FLOW_MOD: self._modify_flow, ofp.OFPT_METER_MOD: self._modify_meter}[kind]
        modify(raw)
        self.after_each_mod()

    def _modify_flow(self, raw):
        mod = parse(raw)
        key = (mod.table_id, mod.priority, frozenset(mod.match.items()))
        if mod.command == ofp.OFPFC_DELETE_STRICT:
            if key in self.entries and _has_cookie(self.entries[key], mod.cookie, mod.cookie_mask):
                del self.entries[key]
            return
        assert mod.command == ofp.OFPFC_ADD, "the model knows no other command"
        meter_id = _meter_of(mod)
        if meter_id and meter_id not in self.meters:
            raise Refusal(ofp.OFPET_METER_MOD_FAILED, ofp.OFPMMFC_INVALID_METER)
        if key not in self.entries and self._is_full(mod.table_id):
            raise Refusal(ofp.OFPET_FLOW_MOD_FAILED, ofp.OFPFMFC_TABLE_FULL)
        encoded = raw[ofp.OFP_FLOW_MOD_SIZE - ofp.OFP_MATCH_SIZE :]
        match = dict(mod.match.items())
        now = self._clock.monotonic()
        self.entries[key] = FlowEntry(mod.table_id, mod.priority, mod.cookie, match, meter_id, encoded, now)

    def table_size(self, table):
        return sum(entry.table == table for entry in self.entries.values())

    def _is_full(self, table):
        return table in self.room_for_entries and self.table_size(table) >= self.room_for_entries[table]

    def _modify_meter(self, raw):
        mod = parse(raw)
        if mod.command == ofp.OFPMC_DELETE:
            self.delete_meter(mod.meter_id)
            return
        code = self._fault_in(mod)
        if code is not None:
            raise Refusal(ofp.OFPET_METER_MOD_FAILED, code)
        old = self.meters.get(mod.meter_id)
        added_at = old.added_at if old else self._clock.monotonic()
        (band,) = mod.bands
        self.meters[mod.meter_id] = Meter(mod.flags, band.rate, band.burst_size, added_at)

    def _fault_in(self, mod):
        """The error code for a meter mod, or None."""
        if not 1 <= mod.meter_id <= self.max_meters:
            return ofp.OFPMMFC_INVALID_METER
        if not mod.bands[0].rate:
            return ofp.OFPMMFC_BAD_RATE
        exists = mod.meter_id in self.meters
        if mod.command == ofp.OFPMC_MODIFY:
            return None if exists else ofp.OFPMMFC_UNKNOWN_METER
        if exists:
            return ofp.OFPMMFC_METER_EXISTS
        if len(self.meters) >= self.room_for_meters:
            return ofp.OFPMMFC_OUT_OF_METERS
        return None

    def _multipart_replies(self, xid, raw):
        kind, _ = struct.unpack_from(ofp.OFP_MULTIPART_REQUEST_PACK_STR, raw, ofp.OFP_HEADER_SIZE)
        list_items = {
            ofp.OFPMP_DESC: self._description,
            ofp.OFPMP_FLOW: self._flow_stats,
            ofp.OFPMP_TABLE: self._table_stats,
            ofp.OFPMP_PORT_STATS: self._port_stats,
            ofp.OFPMP_METER: self._meter_stats,
            ofp.OFPMP_METER_CONFIG: self._meter_config,
            ofp.OFPMP_METER_FEATURES: self._meter_features,
            ofp.OFPMP_TABLE_FEATURES: self._table_features,
            ofp.OFPMP_PORT_DESC: self._port_descriptions,
        }[kind]
        items = list(list_items(raw[ofp.OFP_MULTIPART_REQUEST_SIZE :]))
        replies = []
        while items or not replies:
            part, items = items[:_ITEMS_PER_PART], items[_ITEMS_PER_PART:]
            flags = ofp.OFPMPF_REPLY_MORE if items else 0
            head = struct.pack(ofp.OFP_MULTIPART_REPLY_PACK_STR, kind, flags)
            replies.append(message(ofp.OFPT_MULTIPART_REPLY, xid, head + b"".join(part)))
        return replies

    def _description(self, _):
        yield struct.pack(ofp.OFP_DESC_PACK_STR, b"Tests", b"Model", b"1.0", b"", b"")

    def _flow_stats(self, request):
        table, _, _, cookie, mask = struct.unpack_from(ofp.OFP_FLOW_STATS_REQUEST_0_PACK_STR, request)
        for entry in self.entries.values():
            if table in (ofp.OFPTT_ALL, entry.table) and _has_cookie(entry, cookie, mask):
                length = ofp.OFP_FLOW_STATS_0_SIZE + len(entry.encoded)
                fields = (length, entry.table, *self._age(entry), entry.priority, entry.cookie)
                yield struct.pack("!HBxIIH10xQ16x", *fields) + entry.encoded

    def _table_stats(self, _):
        tables = [entry.table for entry in self.entries.values()]
        for table in range(_TABLES):
            yield struct.pack(ofp.OFP_TABLE_STATS_PACK_STR, table, tables.count(table), 0, 0)

    def _table_features(self, _):
        for table in range(_TABLES):
            yield struct.pack(ofp.OFP_TABLE_FEATURES_PACK_STR, 64, table, b"", _ALL_BITS, _ALL_BITS, 0, 10**6)

    def _port_descriptions(self, _):
        for port in PORTS:
            mac = bytes([2, 0, 0, 0, 0, port])
            yield struct.pack("!I4x6s42xI4x", port, mac, _PORT_KBIT)

    def _port_stats(self, _):
        for port in PORTS:
            yield struct.pack("!I100xI4x", port, int(self._clock.monotonic()))

    def _meter_features(self, _):
        flags = ofp.OFPMF_KBPS | ofp.OFPMF_PKTPS | ofp.OFPMF_BURST | ofp.OFPMF_STATS
        yield struct.pack(ofp.OFP_METER_FEATURES_PACK_STR, self.max_meters, 1 << ofp.OFPMBT_DROP, flags, 1, 0)

    def _meter_config(self, request):
        for meter_id, meter in self._meters_named_by(request).items():
            band = struct.pack(ofp.OFP_METER_BAND_DROP_PACK_STR, ofp.OFPMBT_DROP, 16, meter.rate, meter.burst)
            length = ofp.OFP_METER_CONFIG_SIZE + len(band)
            yield struct.pack(ofp.OFP_METER_CONFIG_PACK_STR, length, meter.flags, meter_id) + band

    def _meter_stats(self, request):
        used = [entry.meter_id for entry in self.entries.values()]
        for meter_id, meter in self._meters_named_by(request).items():
            band = struct.pack(ofp.OFP_METER_BAND_STATS_PACK_STR, *_frames_and_bytes(meter.dropped_bytes))
            length = ofp.OFP_METER_STATS_SIZE + len(band)
            counts = (used.count(meter_id), *_frames_and_bytes(meter.offered_bytes))
            yield (
                struct.pack(ofp.OFP_METER_STATS_PACK_STR, meter_id, length, *counts, *self._age(meter)) + band
            )

    def _meters_named_by(self, request):
        (named,) = struct.unpack(ofp.OFP_METER_MULTIPART_REQUEST_PACK_STR, request)
        return {id_: meter for id_, meter in sorted(self.meters.items()) if named in (ofp.OFPM_ALL, id_)}

    def _age(self, item):
        """In seconds and nanoseconds."""
        return divmod(round(1e9 * (self._clock.monotonic() - item.added_at)), 10**9)


def _has_cookie(entry, cookie, mask):
    return entry.cookie & mask == cookie & mask


def _meter_of(mod):
    for instruction in mod.instructions:
        if instruction.type == ofp.OFPIT_METER:
            return instruction.meter_id
    return 0


def _frames_and_bytes(size):
    return size // _FRAME_BYTES, size
