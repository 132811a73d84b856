"""Lets unedited apps run in the same ryu-manager under `forwarding = external` or `normal`.

Puts a `Translator` between each of the framework's datapaths and the apps that use it. Our own messages
do not pass through a datapath, so they are not touched.
"""

from __future__ import annotations

import inspect
import logging
import struct
import threading
from typing import Any

from ryu_mood_app.hosting import framework
from ryu_mood_app.model.settings import Settings
from ryu_mood_app.openflow.codec import messages, table_ids
from ryu_mood_app.openflow.renumbering import Renumbering
from ryu_mood_app.openflow.switch.reconciler import meter_range
from ryu_mood_app.openflow.translator import Translator

LOG = logging.getLogger(__name__)

_TABLE_COUNT_AT = 20  # in a features reply
_MALFORMED = (struct.error, IndexError, ValueError)


def make_room(settings: Settings) -> None:
    """Call before the first switch connects. Does nothing under built-in forwarding."""
    if settings.forwarding.is_builtin:
        return
    datapath_class = framework.module("controller.controller").Datapath
    parser = framework.module("ofproto.ofproto_parser")
    send, parse = datapath_class.send, parser.msg
    app_class = framework.app_base()
    tables_by_dpid: dict[bytes, Renumbering] = {}

    def attach(datapath: Any, features: bytes) -> bytes:
        fresh = Renumbering(settings.table, settings.shift_tables, with_normal=settings.forwarding.is_normal)
        tables = tables_by_dpid.setdefault(features[8:16], fresh)
        count = features[_TABLE_COUNT_AT]
        if not hasattr(datapath, "_mood_translator"):
            datapath._mood_order = threading.Lock()  # `send` may wait, and another thread overtake it
            datapath._mood_translator = Translator(tables, count, lambda most: meter_range(most, settings))
            send(datapath, datapath._mood_translator.open())
        return table_ids.with_byte(features, _TABLE_COUNT_AT, max(count - tables.active, 0))

    def translating_send(datapath: Any, data: bytes, *args: Any, **keywords: Any) -> Any:
        translator = getattr(datapath, "_mood_translator", None)
        if translator is None:
            return send(datapath, data, *args, **keywords)
        app = _calling_app(app_class)
        with datapath._mood_order:
            try:
                data = b"".join(out for one in _split(bytes(data)) for out in translator.outbound(one, app))
            except _MALFORMED:
                LOG.debug("an app sent a malformed message, which is left for the switch to refuse")
            return send(datapath, data, *args, **keywords)

    def translating_parse(datapath: Any, version: int, kind: int, length: int, xid: int, data: Any) -> Any:
        if version != messages.VERSION or not isinstance(datapath, datapath_class):
            return parse(datapath, version, kind, length, xid, data)
        message: bytes | None = bytes(data)
        try:
            if kind == messages.FEATURES_REPLY:
                message = attach(datapath, bytes(data))
            elif translator := getattr(datapath, "_mood_translator", None):
                message = receive(datapath, translator, bytes(data))
        except _MALFORMED:
            LOG.debug("a switch sent a malformed message, which is left for the framework to refuse")
        return message and parse(datapath, version, kind, len(message), xid, bytearray(message))

    def receive(datapath: Any, translator: Translator, data: bytes) -> bytes | None:
        if not translator.holding:  # or a full send queue would stop us from reading
            return translator.inbound(data)[0]
        with datapath._mood_order:
            message, released = translator.inbound(data)
            if released:
                send(datapath, b"".join(released))
        return message

    datapath_class.send, parser.msg = translating_send, translating_parse


def _split(data: bytes) -> list[bytes]:
    """An app may hand `Datapath.send` several messages at once."""
    found, at = [], 0
    while at < len(data):
        length = max(table_ids.short(data, at + 2), messages.HEADER.size)
        found.append(data[at : at + length])
        at += length
    return found


def _calling_app(app_class: type) -> str | None:
    """The app whose handler or thread is running. None in a REST call."""
    frame = inspect.currentframe()
    while frame:
        if frame.f_code.co_varnames[:1] == ("self",) and isinstance(
            app := frame.f_locals.get("self"), app_class
        ):
            return type(app).__qualname__
        frame = frame.f_back
    return None
