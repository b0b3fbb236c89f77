"""What a column's numbers mean, when no configuration says it."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime
from math import gcd
from typing import Literal
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from nightflow.arrays import Floats
from nightflow.series.calendar import DAY_S, HOUR_S
from nightflow.series.settings import Kind
from nightflow.series.units import Unit, parse_unit
from nightflow_drivers import InputError
from nightflow_drivers.files import Ambiguous, Column, headers
from nightflow_drivers.files.headers import key
from nightflow_drivers.files.options import advised, listed, quoted
from nightflow_drivers.messages import message

_NOT_WATER = re.compile(
    rf"%|°.|deg.|[km]?wh?|квт.*|hz|гц|rpm|m/s|м/с|ma|mg/l|мг/л|ntu|dbm?|m?v|{headers.OTHER_UNIT}",
    re.IGNORECASE,
)
_PLACE = re.compile(
    r"\b(high|low|upper|lower) \w+"
    r"|\w+ (zone|district|road|rd|street|lane|avenue|way|farm|crossing)\b"
)
_STATISTIC = re.compile(r"\b(min|max|std|stdev|sd|minimum|maximum|мин|макс)\b")
_MEAN = re.compile(r"\b(avg|mean|average|tot|total|sum|средн\w*|ср)\b")
_NIGHT = 1  # the hour at which the method's night of four hours begins


@dataclass(frozen=True)
class Assumptions:
    """What to assume about the columns. The first three stand in for a configuration."""

    unit: str | None = None
    kind: Literal["counter", "volume", "flow"] | None = None
    stamps: Literal["start", "end"] | None = None
    k_reference: float | None = None
    zones: tuple[str, ...] = ()  # only these
    on_change: bool = False
    pressure: tuple[str, ...] = ()  # "COLUMN" for every zone, or "ZONE=COLUMN"
    pressure_unit: str | None = None

    def __post_init__(self) -> None:
        if self.k_reference is not None and not 0 <= self.k_reference < 1:
            raise InputError(f"--k-reference: {self.k_reference:g} is not from 0 to below 1")
        if self.on_change and self.stamps == "end" and self.kind != "volume":
            cause = message("file.held_from_stamp", "a value logged on change holds from its time")
            raise Ambiguous(advised(cause, "--on-change does not go with --stamps end"), "stamps")
        if self.pressure_unit is not None:
            _checked_unit(self.pressure_unit, "--pressure-unit")
        if self.unit is not None:
            dimension = _checked_unit(self.unit, "--unit").dimension
            fits = ("flow",) if self.kind == "flow" else ("volume",) if self.kind else ()
            if dimension not in (fits or ("flow", "volume")):
                cause = message(
                    "file.unit_misfit", "{name} does not suit the values", name=quoted(self.unit)
                )
                advice = (
                    f"it is a unit of {dimension}, and a {self.kind or 'meter'} needs a --unit of "
                    f"{' or '.join(fits or ('flow', 'volume'))}"
                )
                raise Ambiguous(advised(cause, advice), "unit")


NO_ASSUMPTIONS = Assumptions()


def _checked_unit(text: str, option: str) -> Unit:
    try:
        return known_unit(text) or parse_unit(text)
    except ValueError as error:
        cause = message("file.not_a_unit", "{name} is not a unit", name=quoted(text))
        advice = f"{option}: {str(error).partition('; ')[2]}"
        raise Ambiguous(advised(cause, advice), option[2:].replace("-", "_")) from None


def scaled_unit(text: str | None) -> tuple[float, Unit] | None:
    """The multiplier and the unit of "L" or "10 L"; None for an unknown unit."""
    for factor, plain in ((1.0, text), headers.split_factor(text)) if text else ():
        with suppress(ValueError):
            if 1e-9 <= factor <= 1e9:
                return factor, parse_unit(plain)
    return None


def known_unit(text: str | None) -> Unit | None:
    if (found := scaled_unit(text)) is None:
        return None
    factor, unit = found
    return replace(
        unit, name=headers.multiplied(unit.name, factor) or "", factor=factor * unit.factor
    )


def chosen_zones(
    names: dict[str, tuple[str, ...]],
    wanted: tuple[str, ...],
    option: str = "--zone",
    what: str = "zone",
) -> list[str]:
    """The zones that `option` asks for, by any of their names."""
    chosen = []
    for one in wanted:
        found = [one] if one in names else [z for z in names if key(one) in map(key, names[z])]
        if not found:
            raise InputError(f"{option}: there is no {what} {quoted(one)}, only {listed(names)}")
        chosen += found
    return [zone for zone in names if zone in chosen or not wanted]


def kind_by_unit(column: Column) -> Kind | Literal["other"] | None:
    """What a column is if its unit is plainly no meter's."""
    if column.unit_in_doubt:
        return None
    if unit := known_unit(column.unit):
        kinds: dict[str, Kind] = {"pressure": "pressure", "length": "level"}
        if unit.dimension == "length" and headers.PRESSURE.search(key(column.name)):
            return "pressure"
        return kinds.get(unit.dimension)
    written = (column.unit or "").replace(" ", "").rstrip(".")
    return "other" if _NOT_WATER.fullmatch(written) else None


def other_kind(column: Column) -> Kind | Literal["other"] | None:
    """What a column is if it is no meter's, by its unit or else by its name."""
    if (kind := kind_by_unit(column)) or known_unit(column.unit):
        return kind
    if headers.SENSOR.search(key(column.name)):
        return "other"
    words = _PLACE.sub("", key(column.name))
    if headers.PRESSURE.search(words):
        return "pressure"
    return "level" if headers.LEVEL.search(words) else None


def is_statistic(column: Column, columns: list[Column]) -> bool:
    """Whether it is the likes of "Flow_Max", beside "Flow" or "Flow_Avg"."""
    stem, count = _STATISTIC.subn("", key(column.name))
    return bool(count) and any(_MEAN.sub("", key(c.name)).split() == stem.split() for c in columns)


def interval_ends_s(column: Column) -> Floats | None:
    """Where each row's interval ends, if the file shows that its times mark that.

    So does a time in the last minute of its interval: 00:59 closes the hour from 00:00.
    """
    times_s = column.times_s
    step_s = round(float(np.median(np.diff(times_s))) / 60) * 60 if len(times_s) > 2 else 0
    if step_s >= 300 and DAY_S % step_s == 0:
        # Every time zone is a whole number of quarters from UTC.
        lags_s = -times_s % gcd(step_s, 900 if step_s < 1800 else 1800)
        if ((lags_s > 0) & (lags_s <= 60)).mean() > 0.9:
            return np.where(lags_s <= 60, times_s + lags_s, times_s)
    return times_s if column.at_ends else None


def quietest_hour(times_s: Floats, values: Floats, kind: Kind) -> int | None:
    """The hour of UTC at which the quietest four begin, if they are plainly not the night's."""
    if kind == "counter":
        times_s, values = times_s[:-1], np.diff(values) / np.diff(times_s)
    hours = (times_s % DAY_S // HOUR_S).astype(int)
    if len(np.unique(hours)) < 24:
        return None
    profile = np.array([np.median(values[hours == hour]) for hour in range(24)])
    nights = np.convolve(np.tile(profile, 2), np.ones(4) / 4, "valid")[:24]
    best = int(nights.argmin())
    is_apart = min((best - _NIGHT) % 24, (_NIGHT - best) % 24) >= 3
    return best if is_apart and nights[_NIGHT] - nights[best] > 0.1 * abs(profile.mean()) else None


def meter_kind(unit: Unit, values: Floats) -> Kind | None:
    """None for a volume whose numbers do not make plain whether they add up."""
    if unit.dimension == "flow":
        return "flow"
    steps = np.diff(values)
    rises, falls = int((steps > 0).sum()), int((steps < 0).sum())
    if rises + falls < 12:
        return None
    # Use goes down about as often as up. A counter falls only by a fault.
    if falls <= 0.1 * rises:
        return "counter"
    if falls >= 0.4 * rises and _is_stationary(values):
        return "volume"
    return None


def _is_stationary(values: Floats) -> bool:
    """Whether the values have no upward trend, which a counter with jitter would have."""
    if len(values) < 96:
        return True
    means = [np.median(part) for part in np.array_split(values, 8)]
    return (
        not (np.diff(means) > 0).all() or means[-1] - means[0] < 2 * np.abs(np.diff(values)).max()
    )


def zone_of_offsets(offsets_s: tuple[tuple[float, float], ...]) -> ZoneInfo | None:
    """A time zone whose clock showed these offsets from UTC at these moments."""
    hours = {offset_s / 3600 for _, offset_s in offsets_s}
    if len(hours) == 1 and (hour := hours.pop()) % 1 == 0 and -12 <= hour <= 14:
        return ZoneInfo(f"Etc/GMT{-int(hour):+d}" if hour else "UTC")
    for name in sorted(available_timezones()) if offsets_s else ():
        timezone = ZoneInfo(name)
        if "/" in name and all(
            (offset := datetime.fromtimestamp(time_s, timezone).utcoffset()) is not None
            and offset.total_seconds() == offset_s
            for time_s, offset_s in offsets_s
        ):
            return timezone
    return None
