"""Configuration of forwarding from gateways to a centre."""

import re
from typing import Annotated

from pydantic import AfterValidator, Field

from nightflow_drivers.settings import Settings

MAX_NAME = 200
_WORD = re.compile(r"[\w-]{1,64}")


def is_station(name: str) -> bool:
    return _WORD.fullmatch(name) is not None


def at_centre(station: str, name: str) -> str:
    """What a centre calls a gateway's channel or zone. No station has a dot in its name."""
    return f"{station}.{name}"


def station_of(name: str) -> str | None:
    station, dot, _ = name.partition(".")
    return station if dot and is_station(station) else None


def late_after_s(every_s: float) -> float:
    """How long a gateway may go unheard: two turns missed, and time to send again."""
    return 3 * every_s + 60


def _check_word(word: str) -> str:
    if not is_station(word):
        raise ValueError('should be 1 to 64 letters, digits, "-" and "_"')
    return word


def _check_topic(topic: str) -> str:
    if not all(level and level.isprintable() for level in topic.split("/")) or (
        set(topic) & set("+#$")
    ):
        raise ValueError('should be a topic with no "+", "#", "$" or empty level')
    return topic


_Word = Annotated[str, AfterValidator(_check_word)]


class _End(Settings):
    broker: str
    """A name in `[brokers]`. A centre's broker must offer shared subscriptions."""
    topic: Annotated[str, Field(max_length=200), AfterValidator(_check_topic)] = "nightflow-fleet"
    """The start of the topics; the same on the gateways and the centre."""

    def data_topic(self, station: str) -> str:
        return f"{self.topic}/{station}/data"

    def receipt_topic(self, station: str) -> str:
        return f"{self.topic}/{station}/receipt"


class Forward(_End):
    """`[forward]`, on a gateway."""

    station: _Word
    """This gateway's name, unique in the fleet: 1 to 64 letters, digits, `-` and `_`."""
    every_s: float = Field(30, ge=0.1, le=3600)
    """How often a message is sent, even an empty one. A backlog goes without a pause."""
    max_mb: float = Field(64, ge=0.01)
    """The size limit of the queue, checked at least every 5 minutes."""
    history_days: int | None = Field(None, ge=0, le=36500)
    """How much stored history is sent when forwarding begins. Unset: all of it."""


class Centre(_End):
    """`[centre]`."""

    gateways: tuple[str, ...] = ()
    """Gateways' configuration files to include; `*` matches any characters."""
    group: _Word = "nightflow"
    """The shared subscription. One centre, with one database, may serve a topic."""
    max_unconfigured_stations: int = Field(100, ge=0)
    """Stations accepted with no configured channel. The rest are refused, and keep their data."""
    max_unconfigured_readings: int = Field(1_000_000, ge=0)
    """Readings kept for each station's unconfigured channels (at most 1,000 channels)."""
