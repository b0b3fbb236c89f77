"""Readings that an operator set aside. They stay stored, and count as having no value."""

from collections.abc import Sequence
from zoneinfo import ZoneInfo

import numpy as np

from nightflow.arrays import Floats
from nightflow.series.calendar import local_iso
from nightflow.store import readings, records
from nightflow.store.binary import Connection
from nightflow.store.records import Record, Subject
from nightflow_drivers import InputError
from nightflow_drivers.messages import joined, message

KIND = "set_aside"
_MOST_S = 2.5e11  # in the year 9892
_SLACK_S = 1e-3  # times are shown, and so typed, less finely than they are stored
_SAID = message("record.set_aside", "The readings from {start} to {end} are set aside.")
_NONE = message("record.no_readings", "{name} has no stored reading from {start} to {end}")
NO_PERIOD = message("record.no_period", "{name} has nothing set aside under the number {id}")


def periods(connection: Connection, ids: Sequence[int]) -> dict[int, list[Record]]:
    """Each channel's. A body has `from_s` and `to_s`, both included, and `reason`."""
    return records.of_channels(connection, ids, KIND)


def span_of(record: Record) -> tuple[float, float]:
    """From (included) and until. Raises if the body, which may come from the fleet, is damaged."""
    from_s, to_s, reason = (record.body[key] for key in ("from_s", "to_s", "reason"))
    if not (-_MOST_S < from_s <= to_s < _MOST_S and isinstance(reason, str)):
        raise ValueError("is no period")
    return _span_s(from_s, to_s)


def applied(found: Sequence[Record], times_s: Floats, values: Floats) -> Floats:
    """The values, with NaN for those that are set aside."""
    for record in found:
        start_s, end_s = span_of(record)
        values = np.where((times_s >= start_s) & (times_s < end_s), np.nan, values)
    return values


def add(
    connection: Connection,
    channel: Subject,
    period_s: tuple[float, float],
    timezone: ZoneInfo,
    reason: str,
    author: str,
    now_s: float,
) -> Record:
    """Set aside the readings from the first time to the second. A repeat changes nothing."""
    if period_s[0] > period_s[1]:
        raise InputError(message("api.from_not_before_to", '"from" should be before "to"'))
    start, end = (local_iso(time_s, timezone) for time_s in period_s)
    span_s = _span_s(*period_s)
    if not readings.measure(connection, [(channel.id, *span_s)], 1)[0][0]:
        raise InputError(_NONE.format(name=channel.name, start=start, end=end))
    key, said = (
        "{:.3f} {:.3f}".format(*period_s),
        joined(_SAID.format(start=start, end=end), reason),
    )
    body = {"from_s": period_s[0], "to_s": period_s[1], "reason": reason}
    records.put(connection, channel, Record(KIND, key, body, author, now_s, span_s, said))
    return next(each for each in periods(connection, [channel.id])[channel.id] if each.key == key)


def remove(
    connection: Connection, channel: Subject, number: int, author: str, now_s: float
) -> bool:
    """Use the readings again. False if the channel has no such period."""
    found = [each for each in periods(connection, [channel.id])[channel.id] if each.id == number]
    return bool(found) and records.remove(connection, channel, KIND, found[0].key, author, now_s)


def _span_s(from_s: float, to_s: float) -> tuple[float, float]:
    """A time in whole seconds takes in all of that second."""
    return from_s - _SLACK_S, to_s + (1 - _SLACK_S if to_s % 1 == 0 else _SLACK_S)
