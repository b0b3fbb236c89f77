"""The plant as a function of time.

Nothing is integrated step by step: any moment's meter readings follow from the date, so
history, live values and the values after a restart all lie on one curve.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from functools import lru_cache
from random import Random
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]

_METERS_FITTED = date(2015, 1, 1)
_SLOT_S = 900  # flow and head are steady in a slot; every zone's hours start on one
_MBAR_PER_M = 98.0665
# An invented residential day, at the middle of each hour. Only its shape matters.
_HOURS = np.arange(24) + 0.5
_USE = np.array([22, 13, 10, 10, 14, 26, 48, 66, 64, 56, 50, 47,
                 46, 44, 42, 43, 47, 54, 62, 68, 67, 60, 47, 33], dtype=float)  # fmt: skip
_WEEKEND_DELAY_H = 1.5
_WEEKEND_NIGHT = 1.15


@dataclass(frozen=True)
class Site:
    """A meter and a pressure transducer, and what lies behind them."""

    daily_m3: float
    """Use, without the leak."""
    k_night: float
    """The night coefficient of that use."""
    leak_m3h: float
    """The leak, as a day's mean."""
    head_m: float
    """Mean head at the transducer."""
    head_swing_m: float = 0.0
    """How far the head rises above its mean at 03:00; 0 is constant pressure."""
    height_m: float = 0.0
    """A building's height: its leak feels the head less half of this."""
    pulse_l: float = 1.0
    step_at_s: float | None = None
    """When the leak grows by `step_m3h`."""
    step_m3h: float = 0.0
    repaired_at_s: float | None = None
    """When it falls back by as much."""

    def __post_init__(self) -> None:
        if self.head_m - abs(self.head_swing_m) <= self.height_m / 2:
            raise ValueError("the head must stay above half the building's height")


STATION = Site(1200, k_night=0.31, leak_m3h=12, head_m=52, head_swing_m=5, pulse_l=10)
BUILDING = Site(45, k_night=0.24, leak_m3h=0.3, head_m=42, head_swing_m=3, height_m=27)


class _Day(NamedTuple):
    edges_s: Floats
    used_m3: Floats  # at each edge, since the meters were fitted
    leak_hours: Floats  # the same for a leak whose mean is 1 m³/h
    head_m: Floats  # in each slot


class Plant:
    """Named sites; by default a booster station and one of the buildings that it feeds.

    As in the method, the station's leak is the street network's: its buildings' own leaks
    are part of its use. `noise` is the relative spread, from day to day, of the volume used
    and of its night coefficient. With `weekends`, people get up later and use more at night.
    """

    def __init__(
        self,
        timezone: ZoneInfo,
        sites: Mapping[str, Site] | None = None,
        *,
        seed: int = 0,
        noise: float = 0.0,
        weekends: bool = False,
    ) -> None:
        if not 0 <= noise <= 0.2:
            raise ValueError("noise must be from 0 to 0.2")
        self.timezone = timezone
        self.sites = dict(sites or {"station": STATION, "building": BUILDING})
        self._seed, self._noise, self._weekends = seed, noise, weekends
        self._day = lru_cache(maxsize=32)(self._model_day)

    def pulses(self, site: str, time_s: ArrayLike) -> Floats:
        """The meter's 32-bit count."""
        volume_m3 = self._curve(site, time_s, "used_m3") + self._leaked_m3(site, time_s)
        return np.floor(volume_m3 * 1000 / self.sites[site].pulse_l) % 2**32

    def pressure_mbar(self, site: str, time_s: ArrayLike) -> Floats:
        """The transducer's value, in whole millibars."""
        return np.round(self._curve(site, time_s, "head_m") * _MBAR_PER_M)

    def true_leak_m3(self, site: str, day: date) -> float:
        """What leaks on a local day."""
        first, last = self._leaked_m3(site, self._day(site, day).edges_s[[0, -1]])
        return float(last - first)

    def _leaked_m3(self, name: str, time_s: ArrayLike) -> Floats:
        site = self.sites[name]
        hours = self._curve(name, time_s, "leak_hours")
        if site.step_at_s is None:
            return site.leak_m3h * hours
        start_h = self._curve(name, site.step_at_s, "leak_hours")
        end_h = self._curve(name, site.repaired_at_s, "leak_hours") if site.repaired_at_s else None
        since_step: Floats = np.clip(hours, start_h, end_h) - start_h
        return site.leak_m3h * hours + site.step_m3h * since_step

    def _curve(self, site: str, time_s: ArrayLike, field: str) -> Floats:
        times_s = np.asarray(time_s, dtype=float)
        order = np.argsort(times_s, axis=None)
        sorted_s = times_s.ravel()[order]
        result = np.empty(times_s.size)
        start = 0
        while start < times_s.size:
            day = self._day(
                site, datetime.fromtimestamp(sorted_s[start] // 1, self.timezone).date()
            )
            end = max(int(np.searchsorted(sorted_s, day.edges_s[-1])), start + 1)
            part_s = sorted_s[start:end]
            if field == "head_m":
                values = day.head_m[np.searchsorted(day.edges_s[1:-1], part_s, side="right")]
            else:
                values = np.interp(part_s, day.edges_s, getattr(day, field))
            result[order[start:end]] = values
            start = end
        return result.reshape(times_s.shape)

    def _midnight_s(self, day: date) -> float:
        return datetime.combine(day, time(), self.timezone).timestamp()

    def _jitter(self, *key: object) -> float:
        """A repeatable draw whose standard deviation is `noise`."""
        return self._noise * 3**0.5 * (2 * Random(repr((self._seed, *key))).random() - 1)

    def _model_day(self, name: str, day: date) -> _Day:
        site = self.sites[name]
        edges_s = np.arange(
            self._midnight_s(day), self._midnight_s(day + timedelta(1)) + 1, _SLOT_S
        )
        middles = [datetime.fromtimestamp(at + _SLOT_S / 2, self.timezone) for at in edges_s[:-1]]
        hour = np.array([moment.hour + moment.minute / 60 for moment in middles])
        night = (hour >= 1) & (hour < 5)
        number = (day - _METERS_FITTED).days

        weekend = self._weekends and day.weekday() >= 5
        k_night = site.k_night * (1 + self._jitter(name, number, "night"))
        night_share = k_night * (_WEEKEND_NIGHT if weekend else 1) * night.mean()
        use = np.interp(hour - _WEEKEND_DELAY_H * weekend, _HOURS, _USE, period=24)
        use[night] *= night_share / use[night].sum()
        use[~night] *= (1 - night_share) / use[~night].sum()
        # The noise is on the total at each midnight, so no earlier day has to be summed.
        first_m3, last_m3 = (
            site.daily_m3 * (n + self._jitter(name, n) / 2**0.5) for n in (number, number + 1)
        )

        head_m = site.head_m + site.head_swing_m * np.cos((hour - 3) * np.pi / 12)
        leak = np.sqrt(head_m - site.height_m / 2)
        first_h, last_h = (edges_s[[0, -1]] - self._midnight_s(_METERS_FITTED)) / 3600
        return _Day(
            edges_s, _spread(use, first_m3, last_m3), _spread(leak, first_h, last_h), head_m
        )


def _spread(rates: Floats, first: float, last: float) -> Floats:
    """A running total that goes from `first` to `last` in proportion to `rates`."""
    total = np.concatenate([[0.0], np.cumsum(rates)])
    result: Floats = first + (last - first) * total / total[-1]
    return result
