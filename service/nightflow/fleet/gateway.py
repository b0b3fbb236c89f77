"""A gateway's link to the centre. Only the centre's receipt shows that a message is safe.

A broker also acknowledges a message that nobody subscribes to, and one that it then hands to a
worker that has died.
"""

import random
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.reasoncodes import ReasonCode
from pydantic import ValidationError

from nightflow.config import Config
from nightflow.config.fleet import Forward
from nightflow.fleet import wire
from nightflow.fleet.outbox import Outbox, Outgoing
from nightflow.status.health import Health
from nightflow.store import locks
from nightflow.store.errors import Unavailable
from nightflow_drivers.mqtt.client import POLL_S, Connector, LinkError

LINK = "forward"
_LEAST_READINGS, _MOST_READINGS = 1000, 20_000  # in a message
_FIRST_WAIT_S, _LAST_WAIT_S = 5.0, 60.0  # for a receipt
_BOUND_S = 300.0
_DUPLICATE_MESSAGES = 20  # for which the warning of a second gateway with our name stands
_NO_SUBSCRIBERS = 0x10


class Forwarder:
    """Waits are in real time, as the network's are."""

    def __init__(
        self, config: Config, settings: Forward, health: Health, open_outbox: Callable[[], Outbox]
    ) -> None:
        self._config, self._settings, self._open_outbox = config, settings, open_outbox
        self._report = partial(health.link, LINK)
        self._outbox: Outbox | None = None
        self._max_readings = _MOST_READINGS
        self._duplicate_messages = 0

    def run(self, stop: threading.Event) -> None:
        config, settings = self._config, self._settings
        outbox = self._outbox = self._open_outbox()
        broker = config.brokers[settings.broker]
        client_id = locks.client_id(config.data_dir, f"forward/{settings.station}")
        if broker.client_id:  # the channels that read this broker use it as it is
            client_id = f"{broker.client_id}-forward"
        Connector(broker, client_id, Client).run(
            lambda client: self._serve(_Connection(client, settings, stop), outbox),
            self._report,
            stop,
        )

    def keep_bounded(self, stop: threading.Event) -> None:
        while not stop.wait(min(10 * self._settings.every_s, _BOUND_S)):
            with suppress(Unavailable):
                if self._outbox:
                    self._outbox.bound()

    def _serve(self, connection: "_Connection", outbox: Outbox) -> None:
        connection.subscribe()
        in_step = False
        while True:
            began_s, outgoing = time.monotonic(), outbox.next_message(self._max_readings)
            receipt = self._deliver(connection, outgoing)
            more = outbox.confirm(outgoing, receipt)
            if stored := receipt.last == outgoing.message.token:
                self._max_readings = min(2 * self._max_readings, _MOST_READINGS)
                self._duplicate_messages = max(self._duplicate_messages - 1, 0)
                self._report(self._problem(outbox))
            elif in_step and receipt.messages >= outgoing.message.number:
                self._duplicate_messages = _DUPLICATE_MESSAGES
                self._report(self._problem(outbox))
            in_step = stored
            if not more:
                connection.wait(began_s + self._settings.every_s - time.monotonic())

    def _deliver(self, connection: "_Connection", outgoing: Outgoing) -> wire.Receipt:
        """Send it, again and again, until the centre answers."""
        payload, token = wire.encode(outgoing.message), outgoing.message.token
        wait_s = min(_FIRST_WAIT_S, 10 * self._settings.every_s)
        while True:
            try:
                code = connection.publish(payload, token)
            except LinkError:
                # A poor link, or a broker's size limit, may pass a smaller one.
                self._max_readings = max(
                    min(self._max_readings, outgoing.message.readings) // 4, _LEAST_READINGS
                )
                raise
            # Spread out, so that a fleet does not come back in one wave.
            pause_s = wait_s * random.uniform(1, 1.25)
            if code.is_failure:
                topic = self._settings.data_topic(self._settings.station)
                self._report(f"the broker refused a message to {topic}: {str(code).lower()}")
                connection.wait(pause_s)
            elif (receipt := connection.receipt(pause_s)) is None:
                is_absent = code.value == _NO_SUBSCRIBERS
                self._report(f"the centre {'is not listening' if is_absent else 'does not answer'}")
            elif receipt.error:
                rejected = f"the centre rejected a message: {receipt.error}"
                self._report(receipt.error if receipt.taken else rejected)
                connection.wait(pause_s)
            else:
                return receipt
            wait_s = min(2 * wait_s, _LAST_WAIT_S, 30 * self._settings.every_s)

    def _problem(self, outbox: Outbox) -> str | None:
        if self._duplicate_messages:
            return wire.NAME_TAKEN.format(name=self._settings.station)
        if names := outbox.declined():
            return f"the centre does not configure, and has no room for, {', '.join(names)}"
        return None


class _Connection:
    """Each call keeps the connection alive, and raises `LinkError` once it is over."""

    def __init__(self, client: Client, settings: Forward, stop: threading.Event) -> None:
        self._client, self._settings, self._stop = client, settings, stop
        self._codes: dict[int | None, ReasonCode] = {}
        self._token = ""
        self._receipt: wire.Receipt | None = None
        client.on_subscribe = lambda _, __, mid, codes, ___: self._codes.update({mid: codes[0]})
        client.on_publish = lambda _, __, mid, code, ___: self._codes.update({mid: code})
        client.on_message = self._on_message

    def subscribe(self) -> None:
        topic = self._settings.receipt_topic(self._settings.station)
        if (code := self._answer(self._client.subscribe(topic)[1])).is_failure:
            raise LinkError(f"the broker refused to send {topic}: {str(code).lower()}")

    def publish(self, payload: bytes, token: str) -> ReasonCode:
        """Returns once the broker has it all, however slow the link."""
        if token != self._token or (self._receipt and self._receipt.error):
            self._token, self._receipt = token, None
        topic = self._settings.data_topic(self._settings.station)
        return self._answer(self._client.publish(topic, payload, qos=1).mid)

    def receipt(self, within_s: float) -> wire.Receipt | None:
        deadline_s = time.monotonic() + within_s
        while self._receipt is None and time.monotonic() < deadline_s:
            self._poll()
        return self._receipt

    def wait(self, seconds: float) -> None:
        deadline_s = time.monotonic() + seconds
        while (left_s := deadline_s - time.monotonic()) > 0:
            self._poll(min(left_s, POLL_S))

    def _answer(self, mid: int | None) -> ReasonCode:
        deadline_s = time.monotonic() + 10 * _LAST_WAIT_S
        while mid not in self._codes:
            self._poll()
            if time.monotonic() > deadline_s:
                raise LinkError("the broker stopped answering")
        return self._codes.pop(mid)

    def _poll(self, timeout_s: float = POLL_S) -> None:
        if self._stop.is_set():
            self._client.disconnect()
            raise LinkError("stopped")
        try:
            failed = self._client.loop(timeout_s)
        except Exception as error:  # paho's decoders raise whatever they meet
            raise LinkError("the broker sent a malformed packet") from error
        if failed:
            raise LinkError("the connection to the broker was lost")

    def _on_message(self, _: Client, __: Any, message: MQTTMessage) -> None:
        with suppress(ValidationError):
            receipt = wire.Receipt.model_validate_json(message.payload)
            if receipt.answers == self._token:
                self._receipt = receipt
