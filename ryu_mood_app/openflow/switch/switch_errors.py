"""The errors with which a switch refuses a message, and those of them that the app acts on."""

from __future__ import annotations

from typing import NamedTuple


class ErrorKind(NamedTuple):
    """As section 7.4.4 of OpenFlow 1.3 numbers it."""

    type: int
    code: int


class SwitchError(NamedTuple):
    """Code decides by the kind. The name is for people."""

    kind: ErrorKind
    name: str  # such as OFPFMFC_TABLE_FULL


BAD_REQUEST = 1
BAD_ACTION = 2
BAD_INSTRUCTION = 3
FLOW_MOD_FAILED = 5
METER_MOD_FAILED = 12

BAD_TABLE_IN_REQUEST = ErrorKind(BAD_REQUEST, 9)
IS_SLAVE = ErrorKind(BAD_REQUEST, 10)
BAD_TABLE_IN_INSTRUCTION = ErrorKind(BAD_INSTRUCTION, 2)
UNSUPPORTED_METADATA = ErrorKind(BAD_INSTRUCTION, 3)
UNSUPPORTED_METADATA_MASK = ErrorKind(BAD_INSTRUCTION, 4)
BAD_TABLE_IN_FLOW_MOD = ErrorKind(FLOW_MOD_FAILED, 2)
METER_EXISTS = ErrorKind(METER_MOD_FAILED, 1)
UNKNOWN_METER = ErrorKind(METER_MOD_FAILED, 3)
