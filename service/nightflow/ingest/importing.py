"""Storing whole series, all or nothing."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from nightflow.arrays import Bools, Floats
from nightflow.config import Config
from nightflow.ingest import storing
from nightflow.series.calendar import DAY_S, HOUR_S, local_iso
from nightflow.store import alarms, readings
from nightflow.store.batch import EARLIEST_S, Batch
from nightflow.store.binary import Connection, to_stamps
from nightflow.store.database import Database
from nightflow_drivers import InputError

_CHUNK_READINGS = 100_000
_DAILY_FEED_S = 2 * DAY_S  # a file that spans no more is a daily feed


@dataclass
class Imported:
    new: int = 0
    repeated: int = 0
    differing: int = 0  # stored before with another value


def check_times(
    config: Config, series: Mapping[str, tuple[Floats, Floats]], name: str, latest_s: float
) -> None:
    for channel, (times_s, _) in series.items():
        wrong_s = times_s[(times_s < EARLIEST_S) | (times_s > latest_s)]
        if len(wrong_s):
            stamp = local_iso(wrong_s[0], config.channel_timezone(channel))
            when = "before 1990" if wrong_s[0] < EARLIEST_S else "in the future"
            raise InputError(
                f'{name}: "{channel}" has a reading at {stamp}, {when}; check the dates, '
                "--date-order and this machine's clock"
            )


def import_readings(
    config: Config,
    database: Database,
    series: Mapping[str, tuple[Floats, Floats]],
    *,
    replace: bool = False,
    live: bool = False,
    on_progress: Callable[[int], None] = lambda count: None,
) -> Imported:
    """Store each channel's times and raw values, which are in order and do not repeat.

    A value already stored at the same time stands, unless `replace`. A stored NaN, which only
    says that there was no value, yields to any value. A long series is history, which sends no
    notice, unless it is `live`.
    """
    done, ids = Imported(), dict(zip(series, database.channel_ids(series), strict=True))
    waiting: list[Batch] = []
    history_s = {} if live else _history_until_s(config, series)
    zone_ids = database.zone_ids(history_s)
    with database.transaction() as connection:

        def flush() -> None:
            batch = Batch.join(waiting)
            storing.write(config, connection, batch, [ids[name] for name in batch.names])
            waiting.clear()

        size = 0
        for name in sorted(series, key=ids.__getitem__):
            for first in range(0, len(series[name][0]), _CHUNK_READINGS):
                times_s, values = (array[first : first + _CHUNK_READINGS] for array in series[name])
                known, differs, fills = _compare(connection, ids[name], times_s, values)
                if fills.any():
                    readings.delete(connection, ids[name], times_s[fills])
                    known &= ~fills
                done.new += int((~known).sum())
                done.repeated += int((known & ~differs).sum())
                done.differing += int(differs.sum())
                if replace and differs.any():
                    readings.delete(connection, ids[name], times_s[differs])
                    known &= ~differs
                waiting.append(Batch.of_series(name, times_s[~known], values[~known]))
                if (size := size + len(times_s)) >= _CHUNK_READINGS:
                    flush()
                    size = 0
                on_progress(len(times_s))
        if waiting:
            flush()
        if history_s and (done.new or (replace and done.differing)):
            alarms.note_history(connection, dict(zip(zone_ids, history_s.values(), strict=True)))
    return done


def _history_until_s(
    config: Config, series: Mapping[str, tuple[Floats, Floats]]
) -> dict[str, float]:
    """The zones for which this is history, which sends no notice, and where it ends."""
    untils_s: dict[str, float] = {}
    for name, (times_s, _) in series.items():
        if len(times_s) and times_s[-1] - times_s[0] > _DAILY_FEED_S:
            for zone in config.channel_zones[name]:
                untils_s[zone] = max(untils_s.get(zone, 0), times_s[-1] + HOUR_S)
    return untils_s


def _compare(
    connection: Connection, channel_id: int, times_s: Floats, values: Floats
) -> tuple[Bools, Bools, Bools]:
    """Which readings are stored already; which of those with another value; and which as NaN."""
    span = (channel_id, times_s[0], times_s[-1] + 1e-3)
    ((old_s, old_values),) = readings.series(connection, [span])
    known, differs, fills = np.zeros((3, len(times_s)), bool)
    if len(old_s):
        _, here, there = np.intersect1d(to_stamps(times_s), to_stamps(old_s), return_indices=True)
        known[here] = True
        new, old = values[here], old_values[there]
        fills[here] = np.isnan(old) & ~np.isnan(new)
        differs[here] = ~np.isnan(old) & ~np.isclose(new, old, rtol=1e-12, atol=0)
    return known, differs, fills
