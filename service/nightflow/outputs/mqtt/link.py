"""A client that publishes within the limits that its broker has stated (MQTT 5, CONNACK)."""

import math
from collections import deque
from typing import Any

from paho.mqtt.client import Client
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from nightflow_drivers.mqtt.client import LinkError

_HEADER_BYTES = 10  # the most that a PUBLISH without properties holds beside topic and payload


class TooLarge(LinkError):
    """The broker would hang up on this message."""


class Link(Client):
    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.sent_connect = False
        self.refusal: ReasonCode | None = None
        self.limits: Properties | None = None
        self.max_qos, self.may_retain = 1, True  # the will is set before any limit is stated
        self._unsent: deque[tuple[str, bytes, int, bool]] = deque()
        self._unconfirmed = 0

    @property
    def unacknowledged(self) -> int:
        return self._unconfirmed + len(self._unsent)

    def connect(self, *arguments: Any, **options: Any) -> Any:
        result = super().connect(*arguments, **options)
        self.sent_connect = True
        return result

    def set_will(self, topic: str, payload: bytes, *, retain: bool = False) -> None:
        self.will_set(topic, payload, self.max_qos, retain and self.may_retain)

    def send(self, topic: str, payload: bytes, qos: int = 0, *, retain: bool = False) -> None:
        size = _HEADER_BYTES + len(topic.encode()) + len(payload)
        if size > (most := getattr(self.limits, "MaximumPacketSize", math.inf)):
            raise TooLarge(f"{topic} needs packets of {size} bytes, and the broker allows {most}")
        qos = min(qos, getattr(self.limits, "MaximumQoS", qos))
        retain = retain and bool(getattr(self.limits, "RetainAvailable", True))
        self._unsent.append((topic, payload, qos, retain))
        self.send_waiting()

    def send_waiting(self) -> None:
        """paho ignores Receive Maximum, and its own limit cannot change once it has connected."""
        while self._unsent and self._unconfirmed < getattr(self.limits, "ReceiveMaximum", math.inf):
            self._unconfirmed += 1
            self.publish(*self._unsent.popleft())

    def published(self, _: Client, __: Any, ___: int, code: ReasonCode, ____: Any) -> None:
        self._unconfirmed -= 1
        if code.is_failure:
            self.refusal = code
