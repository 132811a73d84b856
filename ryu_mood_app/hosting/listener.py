"""Takes over the framework's OpenFlow listener.

Ryu's own shares its port with a second controller without a word, serves only one switch over TLS, and
drops a switch that speaks another version before anyone has learned which switch it was.
"""

from __future__ import annotations

import contextlib
import logging
import socket
import ssl
import time
from typing import Any, Callable

import eventlet

from ryu_mood_app.hosting import framework
from ryu_mood_app.model.settings import StartupError
from ryu_mood_app.openflow.codec import messages
from ryu_mood_app.openflow.switch.channel import DEAD_AFTER_S, Channel

LOG = logging.getLogger(__name__)

_PORT, _OLD_PORT = 6653, 6633
_HELLO_WAIT_S = 1.0

HoldUnusable = Callable[[int, str], contextlib.AbstractContextManager[None]]


def listen(conf: Any, unusable_switch: HoldUnusable) -> str:
    """Bind now and serve once the framework starts. Returns the target for `ovs-vsctl set-controller`.

    `unusable_switch(dpid, reason)` is held open while a switch that cannot be programmed is connected.
    """
    controller = framework.module("controller.controller")
    tls = _tls_context(conf)
    host = conf.ofp_listen_host or "0.0.0.0"
    chosen = (
        (conf.ofp_ssl_listen_port if tls else None) or conf.ofp_tcp_listen_port or conf.ofp_ssl_listen_port
    )
    port = chosen or _PORT
    try:
        listeners = [_bind(host, port)]
    except (OSError, OverflowError) as error:
        raise StartupError(
            f"cannot listen for switches on {host}:{port}: {getattr(error, 'strerror', None) or error}; "
            "stop what uses it, or change --ofp-listen-host or --ofp-tcp-listen-port"
        ) from None
    if not chosen:
        with contextlib.suppress(OSError):
            listeners.append(_bind(host, _OLD_PORT))

    hand_over = controller.datapath_connection_factory

    def greet(sock: Any, address: Any, tls: ssl.SSLContext | None = None) -> None:
        try:
            sock.settimeout(DEAD_AFTER_S)
            if tls:
                sock = tls.wrap_socket(sock, server_side=True)
            _greet(Channel(sock, framework.error_name), address, hand_over, unusable_switch)
        except ssl.SSLError as error:
            LOG.warning("TLS with the switch at %s failed: %s", address[0], error.reason or error)
        except OSError as error:
            LOG.debug("the connection from %s ended: %s", address[0], error)
        finally:
            sock.close()

    def serve(_controller: Any, *_ports: int) -> None:
        while listeners:
            listener = listeners.pop()
            while True:
                try:
                    eventlet.spawn_n(greet, *listener.accept(), tls)
                except OSError as error:  # out of file descriptors, say
                    LOG.error("cannot accept a switch: %s", error)
                    time.sleep(1)

    controller.datapath_connection_factory = greet
    controller.OpenFlowController.server_loop = serve  # called once for each port
    return f"{'ssl' if tls else 'tcp'}:{f'[{host}]' if ':' in host else host}:{port}"


def _bind(host: str, port: int) -> Any:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    return eventlet.listen((host, port), family, backlog=1024, reuse_port=False)


def _tls_context(conf: Any) -> ssl.SSLContext | None:
    if not (conf.ctl_cert or conf.ctl_privkey or conf.ca_certs):
        return None
    if not (conf.ctl_cert and conf.ctl_privkey):
        raise StartupError("TLS for OpenFlow needs both --ctl-cert and --ctl-privkey")
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    files = f"{conf.ctl_cert} and {conf.ctl_privkey}"
    try:
        context.load_cert_chain(conf.ctl_cert, conf.ctl_privkey, password=b"")
        if conf.ca_certs:
            files = conf.ca_certs
            context.load_verify_locations(conf.ca_certs)
            context.verify_mode = ssl.CERT_REQUIRED
    except OSError as error:
        raise StartupError(f"cannot use {files} for OpenFlow over TLS: {error.strerror or error}") from None
    return context


def _greet(
    channel: Channel, address: Any, hand_over: Callable[[Channel, Any], None], unusable_switch: HoldUnusable
) -> None:
    hello = b""
    with eventlet.Timeout(_HELLO_WAIT_S, False):  # a switch may wait for the controller to speak first
        hello = channel.peek_message()
    versions = messages.hello_versions(hello) if hello and hello[1] == messages.HELLO else set()
    try:
        if versions and messages.VERSION not in versions:
            _humour(channel, max(versions), unusable_switch)
        else:
            hand_over(channel, address)
    finally:
        channel.hang_up()


def _humour(channel: Channel, version: int, unusable_switch: HoldUnusable) -> None:
    """Speak just enough of the switch's version to learn its dpid, and to notice when it leaves."""
    channel.sendall(
        messages.message(messages.HELLO, 0, version=version)
        + messages.message(messages.FEATURES_REQUEST, 1, version=version)
    )
    reason = f"speaks OpenFlow 1.{version - 1} but not 1.3: on Open vSwitch, set protocols=OpenFlow13"
    with contextlib.ExitStack() as known:
        asked = False
        while True:
            try:
                message = channel.recv(len(channel.peek_message()))
            except socket.timeout:
                if asked:
                    return
                asked = True
                channel.sendall(messages.message(messages.ECHO_REQUEST, 0, version=version))
                continue
            if not message:
                return
            eventlet.sleep(0)  # a peer that sends without a pause must not hold the other threads
            asked, (_, kind, _, xid) = False, messages.HEADER.unpack_from(message)
            if kind == messages.ECHO_REQUEST:
                channel.sendall(messages.message(messages.ECHO_REPLY, xid, message[8:], version))
            elif kind == messages.FEATURES_REPLY:
                known.close()
                known.enter_context(unusable_switch(int.from_bytes(message[8:16], "big"), reason))
