"""Series as rows, the same in JSON, CSV and XLSX. Unknown is None."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any, NotRequired
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray
from pydantic_core import to_json
from typing_extensions import TypedDict

from nightflow.arrays import Floats, Ints
from nightflow.series.calendar import DAY_S, local_iso
from nightflow.series.settings import ChannelSeries
from nightflow.series.types import Flag, Hours, ZoneHours
from nightflow.series.units import unit_factor

_WEEK_H = 168
_FLAG_NAMES = [[str(flag.name).lower() for flag in Flag(bits)] for bits in range(2 ** len(Flag))]


class ChannelHour(TypedDict):
    start: str
    volume_m3: NotRequired[float | None]  # of a meter
    mean: float | None  # in the channel's unit; m³/h for a counter or volumes
    coverage: float
    flags: list[str]


class ZoneHour(TypedDict):
    start: str
    flow_m3h: float | None
    volume_m3: float | None
    head_m: float | None
    coverage: float
    flags: list[str]


@dataclass(frozen=True)
class _Columns:
    starts_s: Floats
    timezone: ZoneInfo
    numbers: dict[str, Floats]
    flags: Ints

    def rows(self) -> list[Any]:
        dates, times = _stamps(self.starts_s, self.timezone)
        columns = {
            "start": (dates + times).tolist(),
            **{key: _numbers(values) for key, values in self.numbers.items()},
            "flags": [_FLAG_NAMES[bits] for bits in self.flags.tolist()],
        }
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]

    def page(self, rest: Mapping[str, object]) -> bytes:
        """JSON of `rows` under "hours", beside the rest. A dict for each hour takes far longer."""
        dates, times = _stamps(self.starts_s, self.timezone)
        pieces: list[object] = [',{"start":"', dates, times]
        for place, (key, values) in enumerate(self.numbers.items()):
            pieces += [("," if place else '",') + f'"{key}":', _written(values, _numbers_json)]
        pieces.append(_written(self.flags, _flags_json))
        table = np.empty((len(dates), len(pieces)), object)
        for place, piece in enumerate(pieces):
            table[:, place] = piece
        table[:1, 0] = '{"start":"'
        closing = f"],{to_json(rest).decode()[1:]}"
        return "".join(['{"hours":[', *table.ravel().tolist(), closing]).encode()


def channel_hour_rows(
    channel: ChannelSeries, hours: Hours, timezone: ZoneInfo
) -> list[ChannelHour]:
    return _of_channel(channel, hours, timezone).rows()


def channel_hours_json(
    channel: ChannelSeries, hours: Hours, timezone: ZoneInfo, **rest: object
) -> bytes:
    return _of_channel(channel, hours, timezone).page(rest)


def zone_hour_rows(hours: ZoneHours, until_s: float = np.inf) -> list[ZoneHour]:
    """The hours that have ended by `until_s`."""
    return _of_zone(hours, until_s).rows()


def zone_hours_json(hours: ZoneHours, until_s: float, **rest: object) -> bytes:
    return _of_zone(hours, until_s).page(rest)


def _of_channel(channel: ChannelSeries, hours: Hours, timezone: ZoneInfo) -> _Columns:
    counted = channel.kind in ("counter", "volume")
    means = hours.mean / (1 if counted else unit_factor(channel.kind, channel.unit))
    volume = {"volume_m3": hours.change} if counted or channel.kind == "flow" else {}
    numbers = {**volume, "mean": means, "coverage": hours.coverage.round(6)}
    return _Columns(hours.edges_s[:-1], timezone, numbers, hours.flags)


def _of_zone(hours: ZoneHours, until_s: float) -> _Columns:
    calendar = hours.calendar
    ended = slice(int(np.searchsorted(calendar.edges_s[1:], until_s, "right")))
    numbers = {
        "flow_m3h": hours.flow_m3h[ended],
        "volume_m3": hours.volume_m3[ended],
        "head_m": hours.head_m[ended],
        "coverage": hours.coverage[ended].round(6),
    }
    return _Columns(calendar.edges_s[ended], calendar.timezone, numbers, hours.flags[ended])


def _numbers(values: Floats) -> list[float | None]:
    cells = values.round(9).astype(object)
    cells[~np.isfinite(values)] = None
    numbers: list[float | None] = cells.tolist()
    return numbers


def _numbers_json(values: Floats) -> list[str]:
    return to_json(_numbers(values)).decode()[1:-1].split(",")


def _flags_json(flags: Ints) -> list[str]:
    return [f',"flags":{to_json(_FLAG_NAMES[bits]).decode()}}}' for bits in flags.tolist()]


def _written(values: NDArray[Any], write: Callable[[Any], list[str]]) -> NDArray[np.object_]:
    """Each value's text. One that repeats is written only once."""
    distinct, which = np.unique(values, return_inverse=True)
    texts: NDArray[np.object_] = np.array(write(distinct), object)[which]
    return texts


def _stamps(starts_s: Floats, timezone: ZoneInfo) -> tuple[NDArray[Any], NDArray[Any]]:
    """The dates of consecutive hours, and the rest of their ISO times."""
    if not len(starts_s):
        return np.empty(0, object), np.empty(0, object)
    offsets_s = _offsets_s(starts_s, timezone)
    days, seconds = np.divmod((starts_s + offsets_s).astype(np.int64), DAY_S)
    dates = _written(days, lambda each: each.astype("datetime64[D]").astype(str).tolist())
    keys = offsets_s * DAY_S + seconds
    _, firsts, which = np.unique(keys, return_index=True, return_inverse=True)
    times = [local_iso(time_s, timezone)[10:] for time_s in starts_s[firsts].tolist()]
    return dates, np.array(times, object)[which]


def _offsets_s(starts_s: Floats, timezone: ZoneInfo) -> Floats:
    """No time zone changes its offset and changes it back within a week."""

    def offset_s(time_s: float) -> float:
        return (datetime.fromtimestamp(time_s, timezone).utcoffset() or timedelta()).total_seconds()

    offsets_s = np.empty(len(starts_s))
    for first in range(0, len(starts_s), _WEEK_H):
        week_s = starts_s[first : first + _WEEK_H]
        is_steady = (usual_s := offset_s(week_s[0])) == offset_s(week_s[-1])
        offsets_s[first : first + _WEEK_H] = usual_s if is_steady else [*map(offset_s, week_s)]
    return offsets_s
