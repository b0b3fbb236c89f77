"""From a `Broker` to a connected paho client."""

import contextlib
import select
import socket
import ssl
import threading
import time
from collections.abc import Callable
from typing import Any, Generic, TypeVar

from paho.mqtt.client import Client, ConnectFlags, MQTTv5, MQTTv311
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from nightflow_drivers.messages import message
from nightflow_drivers.mqtt.message import MAX_PACKET_BYTES
from nightflow_drivers.mqtt.settings import Broker

RECEIVE_MAXIMUM = 2048
"""Unacknowledged messages that an MQTT 5 broker may send; enough to fill a commit."""

POLL_S = 0.2
"""How long a loop sleeps before it looks at its stop event again."""

_ANSWER_S = 10.0
_FIRST_RETRY_S = 0.25
_LAST_RETRY_S = 10.0
_STABLE_S = 30.0
# What brokers that know only 3.1.1 answer to a version 5 CONNECT, if they answer.
_VERSION_REFUSALS = (0x81, 0x82, 0x84, 0x85)

AnyClient = TypeVar("AnyClient", bound=Client)


class LinkError(Exception):
    """There is no connection. The message is for users and holds no secret."""


class VersionError(LinkError):
    """A failure that MQTT 3.1.1 may not have. With `protocol = "auto"`, that is tried next."""


class Connector(Generic[AnyClient]):
    """Makes a new client for each connection, so nothing of an old one can reach the next.

    With `kept`, the session is persistent: it outlives a connection. `prepare` sees each client
    before it connects: the place for a will and for callbacks other than `on_connect`.
    Waits are in real time, as the network's are.
    """

    def __init__(
        self,
        broker: Broker,
        client_id: str,
        client_type: type[AnyClient],
        *,
        kept: bool = False,
        prepare: Callable[[AnyClient], None] | None = None,
    ) -> None:
        self._broker = broker
        self._client_id = client_id
        self._client_type = client_type
        self._kept = kept and broker.session_expiry_s > 0
        self._prepare = prepare
        self._skip_version_5 = False
        self.session_present = False
        # Of the broker's last CONNACK: its code, and the limits that it stated.
        self.answer: ReasonCode | None = None
        self.limits: Properties | None = None

    def run(
        self,
        serve: Callable[[AnyClient], None],
        on_error: Callable[[str], None],
        stop: threading.Event,
    ) -> None:
        """Call `serve` with one connection after another until `stop` is set.

        `serve` runs the client's loop, and returns or raises LinkError when it is over.
        """
        delay_s = _FIRST_RETRY_S
        while not stop.is_set():
            began_s, client = time.monotonic(), None
            try:
                client = self.connect(stop)
                try:
                    serve(client)
                finally:
                    _close(client)
            except LinkError as error:
                if isinstance(error, VersionError) and client:
                    self._skip_version_5 = self._broker.protocol == "auto"
                if not stop.is_set():
                    on_error(error.args[0])
            if time.monotonic() - began_s > _STABLE_S:
                delay_s = _FIRST_RETRY_S
            stop.wait(delay_s)
            delay_s = min(delay_s * 1.5, _LAST_RETRY_S)

    def connect(self, stop: threading.Event) -> AnyClient:
        """A client that the broker has accepted, with no loop running; or LinkError."""
        protocol = "3.1.1" if self._skip_version_5 else self._broker.protocol
        self._skip_version_5 = False
        try:
            return self._connect(protocol != "3.1.1", stop)
        except VersionError:
            if protocol != "auto":
                raise
        return self._connect(False, stop)

    def _connect(self, version_5: bool, stop: threading.Event) -> AnyClient:
        address = self._broker.address
        answers: list[ReasonCode] = []

        def on_connect(
            _: Client, __: Any, flags: ConnectFlags, code: ReasonCode, limits: Properties | None
        ) -> None:
            self.session_present, self.answer, self.limits = flags.session_present, code, limits
            answers.append(code)

        client = self._configure(version_5)
        client.on_connect = on_connect
        self._open(client, version_5, stop)
        deadline_s = time.monotonic() + _ANSWER_S
        # A peer that is no broker makes paho's decoders raise whatever they meet.
        with contextlib.suppress(Exception):
            while not answers and not stop.is_set() and time.monotonic() < deadline_s:
                if client.loop_write() or (wait_readable(client, POLL_S) and client.loop_read()):
                    break
        if answers and not answers[0].is_failure:
            return client
        _close(client)
        if stop.is_set():
            raise LinkError("stopped")
        if not answers:
            hint = "the client certificate" if address.tls else "whether it wants mqtts://"
            raise VersionError(f"{address} did not answer as a broker; check the port and {hint}")
        kind = VersionError if answers[0].value in _VERSION_REFUSALS else LinkError
        raise kind(f"{address} refused the connection: {str(answers[0]).lower()}")

    def _configure(self, version_5: bool) -> AnyClient:
        address = self._broker.address
        client = self._client_type(
            CallbackAPIVersion.VERSION2,
            client_id=self._client_id,
            clean_session=None if version_5 else not self._kept,
            protocol=MQTTv5 if version_5 else MQTTv311,
            transport="websockets" if address.websocket_path else "tcp",
            reconnect_on_failure=False,
        )
        client.connect_timeout = _ANSWER_S
        if address.websocket_path:
            client.ws_set_options(address.websocket_path)
        if address.tls:
            client.tls_set_context(_tls_context(self._broker))
        client.username_pw_set(*self._broker.credentials)
        if self._prepare:
            self._prepare(client)
        return client

    def _open(self, client: AnyClient, version_5: bool, stop: threading.Event) -> None:
        """Open the socket on a daemon thread, because a name lookup cannot be interrupted."""
        address = self._broker.address
        options: dict[str, Any] = {}
        if version_5:
            properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
            properties.ReceiveMaximum = RECEIVE_MAXIMUM
            properties.MaximumPacketSize = MAX_PACKET_BYTES
            properties.SessionExpiryInterval = self._broker.session_expiry_s if self._kept else 0
            options = {"clean_start": not self._kept, "properties": properties}
        errors: list[Exception] = []

        def refuse_if_stopped(_: Client, __: Any, ___: Any) -> None:
            # A CONNECT sent late would take over the session of the driver that replaces this one.
            if stop.is_set():
                raise ConnectionAbortedError

        def open_socket() -> None:
            try:
                client.connect(address.host, address.port, self._broker.keepalive_s, **options)
                if isinstance(link := client.socket(), socket.socket):
                    link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            except (OSError, ValueError) as error:
                errors.append(error)
                _close(client)

        client.on_socket_open = refuse_if_stopped
        thread = threading.Thread(target=open_socket, name="mqtt-connect", daemon=True)
        thread.start()
        while thread.is_alive():
            thread.join(POLL_S)
            if stop.is_set():
                raise LinkError("stopped")
        if errors:
            cause = _describe(errors[0])
            raise LinkError(
                message("link.unreachable", "cannot reach {name}: {part}", name=address, part=cause)
            )


def wait_readable(client: Client, timeout_s: float, *, read: bool = True) -> bool:
    """Wait until the client can `read` or write. True if it can read.

    For use with `loop_read` and `loop_write`. Unlike `Client.loop`, it can pause reading.
    """
    if (link := client.socket()) is None:
        return False
    if read and hasattr(link, "pending") and link.pending():  # TLS has bytes that poll misses
        return True
    poll = select.poll()
    if events := select.POLLIN * read | select.POLLOUT * client.want_write():
        poll.register(link, events)
    ready = poll.poll(timeout_s * 1000)
    return read and any(flags != select.POLLOUT for _, flags in ready)


def _tls_context(broker: Broker) -> ssl.SSLContext:
    """Read at each connection, so that renewed certificates need no restart."""
    file = broker.ca_file
    try:
        context = ssl.create_default_context(cafile=file)
        context.check_hostname = broker.verify_hostname
        if file := broker.cert_file:
            # With no password at all, OpenSSL would ask for one on the terminal.
            password = broker.key_password.get_secret_value() if broker.key_password else ""
            context.load_cert_chain(file, broker.key_file, password)
    except OSError as error:
        raise LinkError(
            f"cannot use {file} ({_describe(error)}); certificates and keys are PEM files"
        ) from None
    return context


def _describe(error: Exception) -> str:
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"its certificate is not trusted ({error.verify_message})"
    if isinstance(error, ssl.SSLError):
        return f"TLS failed, {(error.reason or 'no reason given').replace('_', ' ').lower()}"
    return str(getattr(error, "strerror", None) or error)


def _close(client: Client) -> None:
    if link := client.socket():
        link.close()
