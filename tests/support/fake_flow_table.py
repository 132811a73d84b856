"""A switch's flow tables and meters, written from the OpenFlow 1.3 specification and nothing in the product.

It takes flow mods and meter mods as bytes, and says what becomes of a packet. A packet is a dict of numbers
by field. No meter drops anything here: a packet only notes the rate of each one that it passes.
"""

import struct
from typing import NamedTuple

IN_PORT, CONTROLLER = 0xFFFFFFF8, 0xFFFFFFFD
VLAN_PRESENT = 0x1000

_FLOW_MOD, _METER_MOD = 14, 29
_FLOW_ADD, _FLOW_DELETE_STRICT = 0, 4
_METER_ADD, _METER_MODIFY = 0, 1
_GOTO_TABLE, _WRITE_METADATA, _APPLY_ACTIONS, _METER = 1, 2, 4, 6
_OUTPUT, _SET_FIELD = 0, 25
_DROP_BAND = 1
_BASIC_CLASS = 0x8000

_HEADER = struct.Struct("!xBH4x")  # type, length
_FLOW_MOD_HEAD = struct.Struct("!24xBB4xH16x2xH")  # table, command, priority, the length of the match
_MATCH_HEAD_SIZE = 4
_METER_WITH_ONE_BAND = struct.Struct("!8xH2xIH2xI8x")  # command, id, the band's type, its rate
_TYPE_AND_LENGTH = struct.Struct("!HH")
_FIELD_HEAD = struct.Struct("!HBB")  # class, number and the bit that says it has a mask, length

_IPV4, _ARP, _IPV6 = 0x0800, 0x0806, 0x86DD
# By number: a field's name, and the earlier field that must have one of some values for it to be allowed.
_FIELDS = {
    0: ("in_port", None, ()),
    2: ("metadata", None, ()),
    3: ("eth_dst", None, ()),
    4: ("eth_src", None, ()),
    5: ("eth_type", None, ()),
    6: ("vlan_vid", None, ()),
    7: ("vlan_pcp", "vlan_vid", range(VLAN_PRESENT, 2 * VLAN_PRESENT)),
    8: ("ip_dscp", "eth_type", (_IPV4, _IPV6)),
    10: ("ip_proto", "eth_type", (_IPV4, _IPV6)),
    11: ("ipv4_src", "eth_type", (_IPV4,)),
    12: ("ipv4_dst", "eth_type", (_IPV4,)),
    13: ("tcp_src", "ip_proto", (6,)),
    14: ("tcp_dst", "ip_proto", (6,)),
    15: ("udp_src", "ip_proto", (17,)),
    16: ("udp_dst", "ip_proto", (17,)),
    22: ("arp_spa", "eth_type", (_ARP,)),
    26: ("ipv6_src", "eth_type", (_IPV6,)),
    27: ("ipv6_dst", "eth_type", (_IPV6,)),
    29: ("icmpv6_type", "ip_proto", (58,)),
}


class Field(NamedTuple):
    name: str
    value: int
    mask: int = -1  # every bit


class Instructions(NamedTuple):
    """In the order in which a switch carries them out."""

    meter_id: int = 0
    actions: tuple = ()  # each a port to output to, or a Field to set
    metadata: Field = Field("metadata", 0, 0)
    next_table: int = 0


class Output(NamedTuple):
    port: int
    packet: dict
    meter_rates: list  # of the meters that the packet has passed on this switch


class FakeFlowTable:
    def __init__(self):
        self.tables = {}  # by id: Instructions, by priority and match
        self.meter_rates = {}  # by id

    def receive(self, data):
        """Carry out a run of messages from the controller."""
        while data:
            kind, length = _HEADER.unpack_from(data)
            carry_out = {_FLOW_MOD: self._flow_mod, _METER_MOD: self._meter_mod}[kind]
            carry_out(data[:length])
            data = data[length:]

    def add(self, table, priority, match, instructions):
        assert not instructions.meter_id or instructions.meter_id in self.meter_rates, "an unknown meter"
        assert not instructions.next_table or instructions.next_table > table, "a goto must lead onward"
        self.tables.setdefault(table, {})[priority, frozenset(match)] = instructions

    def outputs(self, in_port, packet):
        """Every copy of the packet that leaves the switch, for a port or for the controller."""
        packet = {**packet, "in_port": in_port, "metadata": 0}
        outputs = []
        meter_rates = []
        instructions = self._look_up(0, packet)
        while instructions is not None:
            if instructions.meter_id:
                meter_rates = [*meter_rates, self.meter_rates[instructions.meter_id]]
            for action in instructions.actions:
                if isinstance(action, Field):
                    packet[action.name] = action.value
                elif action == IN_PORT:
                    outputs.append(Output(in_port, dict(packet), meter_rates))
                elif action != in_port:  # only IN_PORT sends a packet back the way that it came
                    outputs.append(Output(action, dict(packet), meter_rates))
            _, value, mask = instructions.metadata
            packet["metadata"] = (packet["metadata"] & ~mask) | (value & mask)
            if not instructions.next_table:
                break
            instructions = self._look_up(instructions.next_table, packet)
        return outputs

    def _look_up(self, table, packet):
        """The instructions of the entry that takes the packet. With none, the packet is dropped."""
        by_priority = {}
        for (priority, match), instructions in self.tables.get(table, {}).items():
            if all(_matches(field, packet) for field in match):
                by_priority.setdefault(priority, set()).add(instructions)
        if not by_priority:
            return None
        best = by_priority[max(by_priority)]
        assert len(best) == 1, f"in table {table}, a switch may choose any of {best}"
        return best.pop()

    def _flow_mod(self, message):
        table, command, priority, match_length = _FLOW_MOD_HEAD.unpack_from(message)
        body = message[_FLOW_MOD_HEAD.size :]
        fields_length = match_length - _MATCH_HEAD_SIZE
        padding = -match_length % 8
        match = _match(body[:fields_length])
        if command == _FLOW_ADD:
            self.add(table, priority, match, _instructions(body[fields_length + padding :]))
        else:
            assert command == _FLOW_DELETE_STRICT
            del self.tables[table][priority, frozenset(match)]

    def _meter_mod(self, message):
        command, meter_id, band, rate = _METER_WITH_ONE_BAND.unpack(message)
        assert command == (_METER_MODIFY if meter_id in self.meter_rates else _METER_ADD)
        assert band == _DROP_BAND
        assert rate > 0, "no meter takes a rate of 0"
        self.meter_rates[meter_id] = rate


def _matches(field, packet):
    return field.name in packet and packet[field.name] & field.mask == field.value


def _field(data):
    """The field at the start of `data`, its number, and what follows it."""
    field_class, number_and_bit, length = _FIELD_HEAD.unpack_from(data)
    assert field_class == _BASIC_CLASS
    number, has_mask = divmod(number_and_bit, 2)
    name, _, _ = _FIELDS[number]
    end = _FIELD_HEAD.size + length
    payload = int.from_bytes(data[_FIELD_HEAD.size : end], "big")
    if not has_mask:
        return Field(name, payload), number, data[end:]
    value, mask = divmod(payload, 256 ** (length // 2))
    assert value & mask == value, f"{name} has a bit set outside its mask"
    return Field(name, value, mask), number, data[end:]


def _match(data):
    fields = {}
    while data:
        field, number, data = _field(data)
        _, prerequisite, allowed = _FIELDS[number]
        assert field.name not in fields, f"{field.name} is matched twice"
        assert not prerequisite or fields[prerequisite].value in allowed, (
            f"{field.name} lacks its prerequisite"
        )
        fields[field.name] = field
    return fields.values()


def _items(data):
    """The type and the body of each in a run of instructions, or of actions."""
    while data:
        kind, length = _TYPE_AND_LENGTH.unpack_from(data)
        assert length >= 8 and length % 8 == 0
        yield kind, data[_TYPE_AND_LENGTH.size : length]
        data = data[length:]


def _instructions(data):
    found = {}
    for kind, body in _items(data):
        if kind == _METER:
            (found["meter_id"],) = struct.unpack("!I", body)
        elif kind == _APPLY_ACTIONS:
            (actions,) = struct.unpack(f"!4x{len(body) - 4}s", body)
            found["actions"] = tuple(_action(*item) for item in _items(actions))
        elif kind == _WRITE_METADATA:
            found["metadata"] = Field("metadata", *struct.unpack("!4xQQ", body))
        else:
            assert kind == _GOTO_TABLE
            (found["next_table"],) = struct.unpack("!B3x", body)
    return Instructions(**found)


def _action(kind, body):
    if kind == _OUTPUT:
        (port,) = struct.unpack("!I8x", body)
        return port
    assert kind == _SET_FIELD
    field, _, _ = _field(body)
    return field
