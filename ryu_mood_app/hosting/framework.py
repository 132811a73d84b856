"""Picks Ryu or OS-Ken: whichever is running, else Ryu where it is installed."""

from __future__ import annotations

import importlib
import importlib.util
import sys
from importlib.metadata import version
from typing import Any


def _pick() -> str:
    for name in ("ryu", "os_ken"):
        if f"{name}.base.app_manager" in sys.modules:
            return name
    return "ryu" if importlib.util.find_spec("ryu") else "os_ken"


NAME = _pick()


def module(name: str) -> Any:
    """A module of the framework by its name inside it, such as `lib.hub`."""
    return importlib.import_module(f"{NAME}.{name}")


def title() -> str:
    return f"Ryu {version('ryu')}" if NAME == "ryu" else f"OS-Ken {version('os-ken')}"


def error_name(kind: int, code: int) -> str:
    """The name of an OpenFlow 1.3 error, such as OFPFMFC_TABLE_FULL."""
    name = str(module("ofproto.ofproto_v1_3").ofp_error_code_to_str(kind, code)).partition("(")[0]
    return name if name.startswith("OFP") else f"error {kind}, code {code}"


def app_base() -> Any:
    return getattr(module("base.app_manager"), "RyuApp" if NAME == "ryu" else "OSKenApp")
