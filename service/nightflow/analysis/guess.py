"""What a column's numbers mean, when no configuration says it."""

import re
from dataclasses import dataclass
from datetime import datetime
from typing import Literal
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from nightflow.arrays import Floats
from nightflow.series.settings import Kind
from nightflow.series.units import Unit, parse_unit
from nightflow_drivers import InputError
from nightflow_drivers.files import Column
from nightflow_drivers.files.headers import key
from nightflow_drivers.files.options import quoted

_NOT_WATER = re.compile(
    r"%|°.|deg.|[km]?wh?|квт.*|hz|гц|rpm|m/s|м/с|ma|mg/l|мг/л|ntu|dbm?|m?v", re.IGNORECASE
)
_SENSOR = re.compile(
    r"\b(temp(erature)?|battery|voltage|rssi|snr|humidity|turbidity|chlorine|ph|coverage"
    r"|температура|батарея|напряжение)$"
)
_NAMED: dict[Kind, re.Pattern[str]] = {
    "pressure": re.compile(r"\b(pressure|pressione|presión|pression|druck|давление|напор)\b"),
    "level": re.compile(r"\b(level|livello|nivel|niveau|füllstand|уровень)\b"),
}


@dataclass(frozen=True)
class Assumptions:
    """What to assume about the columns. The first three stand in for a configuration."""

    unit: str | None = None
    kind: Literal["counter", "volume", "flow"] | None = None
    stamps: Literal["start", "end"] | None = None
    k_reference: float | None = None
    zones: tuple[str, ...] = ()  # only these

    def __post_init__(self) -> None:
        if self.k_reference is not None and not 0 <= self.k_reference < 1:
            raise InputError(f"--k-reference: {self.k_reference:g} is not from 0 to below 1")
        if self.unit is not None:
            try:
                dimension = parse_unit(self.unit).dimension
            except ValueError as error:
                raise InputError(f"--unit: {error}") from None
            fits = ("flow",) if self.kind == "flow" else ("volume",) if self.kind else ()
            if dimension not in (fits or ("flow", "volume")):
                raise InputError(
                    f"--unit: {quoted(self.unit)} is a unit of {dimension}; a "
                    f"{self.kind or 'meter'} needs one of {' or '.join(fits or ('flow', 'volume'))}"
                )


NO_ASSUMPTIONS = Assumptions()


def known_unit(text: str | None) -> Unit | None:
    try:
        return parse_unit(text) if text else None
    except ValueError:
        return None


def other_kind(column: Column) -> Kind | Literal["other"] | None:
    """What a column is if it is plainly no meter's, by its unit or else by its name."""
    if unit := known_unit(column.unit):
        kinds: dict[str, Kind] = {"pressure": "pressure", "length": "level"}
        if unit.dimension == "length" and _NAMED["pressure"].search(key(column.name)):
            return "pressure"
        return kinds.get(unit.dimension)
    if (column.unit and _NOT_WATER.fullmatch(column.unit)) or _SENSOR.search(key(column.name)):
        return "other"
    words = re.sub(r"\b(high|low|upper|lower) \w+|\w+ (zone|district)\b", "", key(column.name))
    return next((kind for kind, names in _NAMED.items() if names.search(words)), None)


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
