"""A received message, and the limits on its size."""

from typing import NamedTuple

MAX_PAYLOAD_BYTES = 1 << 20
"""A longer payload gives no reading."""

MAX_PACKET_BYTES = 4 * MAX_PAYLOAD_BYTES
"""Declared to an MQTT 5 broker, which discards longer packets without telling anyone.

It is above the payload limit so that a payload somewhat too long is rejected with a reason.
"""


class Message(NamedTuple):
    """A PUBLISH packet (MQTT 5.0, section 3.3), without its properties."""

    topic: str
    payload: bytes
    packet_id: int = 0  # 0 at QoS 0
    retained: bool = False  # an old message, sent because we subscribed
    duplicate: bool = False  # DUP: it may, or may not, have reached us before
