"""What a driver is, and where it puts what it reads."""

import threading
from collections.abc import Callable, Sequence
from enum import IntEnum
from typing import NamedTuple, Protocol


class Stamp(IntEnum):
    """Whose clock gave a reading its time. These numbers are stored."""

    DEVICE = 0
    GATEWAY = 1  # polled, or a message that carries no time
    REPLACED = 2  # the gateway's, because the device's own was not credible
    CORRECTED = 3  # the device's, less the steady offset of its clock


class Reading(NamedTuple):
    """One raw value, before the channel's `scale`, at seconds since 1970 UTC.

    NaN says that the channel has no good value from that time on.
    """

    channel: str
    time_s: float
    value: float
    stamp: int = Stamp.DEVICE


class Sink(Protocol):
    """The receiving end. Every method is thread-safe and none waits for the database."""

    def put(
        self, readings: Sequence[Reading], on_durable: Callable[[], None] | None = None
    ) -> None:
        """Take readings; one that repeats a channel and time changes nothing.

        `on_durable` is called from another thread, in the order of the `put` calls, once
        these readings (there may be none) are on disk. Asking for it hastens the sync,
        and calls that arrive during one sync share the next. Blocks briefly if the disk
        falls far behind.
        """

    def fault(self, channel: str, reason: str) -> None:
        """A value was expected and is missing or bad. The next good reading clears this.

        If the channel reports by exception, its last value holds no longer.
        """

    def clock_error(self, channel: str, reason: str | None) -> None:
        """The clock that stamps a channel's readings is wrong, or (None) right."""

    def link(self, source: str, error: str | None) -> None:
        """A link, such as `buses.cabinet` or `brokers.local`, is down, or up (None).

        Going down ends the holds of its channels that report by exception.
        """


class Driver(Protocol):
    """A source of readings, run on a thread of its own."""

    def run(self, sink: Sink, stop: threading.Event) -> None:
        """Read until `stop` is set, riding out faults, and release the device on return."""
