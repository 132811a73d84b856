"""What is inside OpenFlow 1.3's messages: where their fields lie, and the numbers in the fields.

Each section names its structure in the specification. A name that ends in `_AT` is an offset in bytes, and a
slice covers a whole field. Both count from the start of the structure, a message's header included.
"""

from __future__ import annotations

import struct
from collections.abc import Iterator
from typing import Any

ALIGNMENT = 8  # matches, instructions, actions and properties are padded to a multiple of this
ALL_TABLES = 0xFF
WHOLE_COOKIE = 2**64 - 1  # a cookie mask
NO_COUNTER = 2**64 - 1  # what a switch reports for a counter that it does not keep


def padded(length: int) -> int:
    """The length, rounded up to the alignment."""
    return length + -length % ALIGNMENT


def whole_rows(row: struct.Struct, data: bytes) -> Iterator[tuple[Any, ...]]:
    """Unpacks a run of structures of one size. A last one that is cut short is left out."""
    left_over = len(data) % row.size
    return row.iter_unpack(data[: len(data) - left_over])


# ofp_header
VERSION_AT = 0
TYPE_AT = 1
LENGTH_AT = 2

# ofp_multipart_request and ofp_multipart_reply
MULTIPART_HEAD = struct.Struct("!HH4x")  # type and flags, after the header
MULTIPART_TYPE_AT = 8
MULTIPART_FLAGS_AT = 10
MULTIPART_BODY_AT = 16
REPLY_MORE = 1  # a flag: another part follows

# ofp_match. Its length counts the type, the length and the fields, but not the padding.
MATCH_TYPE_OXM = 1
MATCH_LENGTH_AT = 2
MATCH_FIELDS_AT = 4

# A field of a match: an OXM header, the value, and then any mask.
OXM_HEADER = struct.Struct("!HBB")  # class, field and has-mask bit, length of the value and the mask
OXM_FIELD_AT = 2  # the field's number, shifted left over the has-mask bit
OXM_LENGTH_AT = 3
OXM_VALUE_AT = 4
OXM_BASIC_CLASS = 0x8000
OXM_HAS_MASK = 1

# An instruction, an action and a table's property all start with their type and their whole length.
ELEMENT_HEADER = struct.Struct("!HH")
ELEMENT_LENGTH_AT = 2
ELEMENT_BODY_AT = 4
EXPERIMENTER_TYPE = 0xFFFF  # of an instruction or an action

# ofp_instruction_type
GOTO_TABLE = 1
WRITE_METADATA = 2
WRITE_ACTIONS = 3
APPLY_ACTIONS = 4
METER = 6
ACTIONS_AT = 8  # in ofp_instruction_actions

# ofp_action_type
OUTPUT = 0
POP_VLAN = 18
GROUP = 22
SET_FIELD = 25

# ofp_flow_mod
FLOW_MOD_COOKIE_AT = 8  # the cookie's mask follows it
FLOW_MOD_TABLE_AT = 24
FLOW_MOD_COMMAND_AT = 25
FLOW_MOD_BUFFER_ID = slice(32, 36)
FLOW_MOD_OUT_PORT = slice(36, 40)
FLOW_MOD_OUT_GROUP = slice(40, 44)
FLOW_MATCH_AT = 48  # the same in ofp_flow_stats
ANY_ID = b"\xff" * 4  # no buffer, any port, any group or all meters

# ofp_flow_mod_command
FLOW_ADD = 0
FLOW_DELETE = 3
FLOW_DELETE_STRICT = 4

# ofp_flow_stats, which starts with its length
FLOW_STATS_TABLE = slice(2, 3)
FLOW_STATS_PRIORITY = slice(12, 14)
FLOW_STATS_COOKIE = slice(24, 32)
FLOW_STATS_COUNTS_AT = 32  # packets, and then bytes
FLOW_STATS_LEAST_SIZE = 56  # with an empty match and no instructions

# ofp_group_desc and ofp_bucket, which both start with their length
GROUP_DESC_ID = slice(4, 8)
GROUP_DESC_BUCKETS_AT = 8
BUCKET_ACTIONS_AT = 16

# ofp_table_stats
TABLE_STATS_ROW = struct.Struct("!B3xI16x")  # table, number of entries
TABLE_STATS_TABLE_AT = 0

# ofp_table_features, which starts with its length
TABLE_FEATURES_TABLE_AT = 2
TABLE_FEATURES_METADATA_AT = 40  # the bits that it can match, and then the bits that it can write
TABLE_FEATURES_PROPERTIES_AT = 64

LEAST_ROW_SIZE = 8  # of any structure that a multipart reply lists

# A flow entry's *key* is the app's own structure: its table, its priority and its padded ofp_match.
KEY_TABLE_AT = 0
KEY_PRIORITY = slice(1, 3)
KEY_MATCH_AT = 3
