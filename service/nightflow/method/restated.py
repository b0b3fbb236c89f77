"""Each day's loss as known now, from a zone's stored days, events and bills.

It needs no hours, so the service restates years of history without replaying them. The lasting
leak comes from `hindsight`; this module adds the water of bursts, which no night shows.
"""

from collections.abc import Iterator, Sequence
from datetime import date
from zoneinfo import ZoneInfo

import numpy as np

from nightflow.arrays import Bools, Floats, Ints
from nightflow.method import messages, smoothing
from nightflow.method.bills import NO_COMMON_DAY, Bill
from nightflow.method.hindsight import Nights, fit_bills, lasting_leak
from nightflow.method.plain import known
from nightflow.method.settings import ZoneMethod
from nightflow.method.types import Day, Event
from nightflow.method.use_reference import Z_90
from nightflow.series.calendar import HOUR_S, day_start_s, local_date
from nightflow_drivers.messages import Message

_BURST_DAYS = 14  # a burst is followed for so long; what stays is a lasting leak
_BRIEF_DAYS = 4  # a week's median shows one that lasts longer, so its nights count from then
_BURST_GROWTH = 2  # a burst that doubles is raised again
_FILLED_DAYS = 7  # how far a day whose night was not quiet may be from one whose night was
_COLUMNS = (
    "hours",
    "day_flow_m3h",
    "night_flow_m3h",
    "k_leak",
    "best_leak_m3",
    "lowest_flow_m3h",
    "lowest_span_h",
)
TABLE_COLUMNS = 3 + len(_COLUMNS)
_LOUD_NIGHT = messages.ABOVE_LEAK.coded["code"]


def day_table(days: Sequence[Day]) -> Floats:
    """All that restating needs of each day, a row each. The first column is the date's ordinal."""
    rows = [
        (
            date.fromisoformat(day["date"]).toordinal(),
            day["reason_code"]["code"] == _LOUD_NIGHT,
            day["status"] in ("ok", "below_reference"),
            *map(day.get, _COLUMNS),
        )
        for day in days
    ]
    return np.array(rows, np.float64).reshape(-1, TABLE_COLUMNS)


class _History:
    """A zone's days as columns."""

    def __init__(self, days: Floats, events: Sequence[Event], timezone: ZoneInfo) -> None:
        day, loud_night, believed, *columns = days.T.copy()
        self.day, self.loud_night, self.believed = (
            day.astype(np.int64),
            loud_night > 0,
            believed > 0,
        )
        self.hours, self.flow_m3h, night_m3h, k_leak, best_m3, lowest_m3h, span_h = columns
        self.bursts = [
            (event, list(self._rows_from(event, timezone)))
            for event in events
            if event.kind == "burst"
        ]
        self.in_burst = np.zeros(len(days), np.bool_)
        for event, rows in self.bursts:
            earlier_m3h = (
                night_m3h[max(rows[0][0] - smoothing.WEEK, 0) : rows[0][0]] if rows else []
            )
            running_m3h = np.fmin.reduce(earlier_m3h, initial=np.inf) + event.size_m3h * 3 / 4
            for row, start_s in rows[:_BRIEF_DAYS]:
                if start_s >= event.raised_at_s and not night_m3h[row] > running_m3h:
                    break
                self.in_burst[row] = True
        self.estimated = np.isfinite(best_m3)
        used = self.estimated & ~self.in_burst
        self.used = used = used if used.any() else self.estimated
        own = self.flow_m3h, night_m3h, k_leak, lowest_m3h, span_h
        self.nights = Nights(self.day[used], *(column[used] for column in own))

    def _rows_from(self, event: Event, timezone: ZoneInfo) -> Iterator[tuple[int, float]]:
        """The rows of the days that a burst can reach, and when each starts."""
        first = local_date(event.started_at_s, timezone).toordinal()
        for row in range(*np.searchsorted(self.day, [first, first + _BURST_DAYS]).tolist()):
            yield row, day_start_s(date.fromordinal(int(self.day[row])), timezone)


def restate(
    days: Floats,
    events: Sequence[Event],
    zone: ZoneMethod,
    timezone: ZoneInfo,
    bills: Sequence[Bill] = (),
    dismissed_m3: Floats | None = None,
) -> Floats:
    """(days, 4): each day's m³ lost, the ends of its 90% interval, and 1 if it is calibrated.

    `days` is the `day_table` of its whole history. A day without a believable flow is NaN.
    `dismissed_m3` holds each day's water that passed for a leak and was found to be none.
    """
    result = np.tile([np.nan, np.nan, np.nan, 0], (len(days), 1))
    history = _History(days, events, timezone)
    if not history.used.any():
        return result
    nights = history.nights
    lasting_m3h, calibrated = lasting_leak(nights, zone, bills)
    nearest = _nearest(nights.day, history.day)
    near = np.abs(nights.day[nearest] - history.day) <= _FILLED_DAYS
    shown = history.estimated | (
        near & (history.loud_night | (history.believed & history.in_burst))
    )

    lost_m3 = lasting_m3h[nearest] * history.hours[:, None]
    if history.bursts:
        _add_bursts(lost_m3, history, lasting_m3h, nearest, shown)
    lost_m3 = np.minimum(lost_m3, (history.flow_m3h * history.hours)[:, None])
    if dismissed_m3 is not None:
        lost_m3 -= (_still_counted(dismissed_m3, lost_m3[:, 0]) if bills else dismissed_m3)[:, None]
    result[shown, :3], result[shown, 3] = np.maximum(lost_m3[shown], 0), calibrated
    return result


def write_restated(days: Sequence[Day], restated: Floats) -> None:
    """Put the rows of `restate` into their days' records."""
    for day, leak, low, high, calibrated in zip(days, *map(known, restated.T), strict=True):
        day["restated_leak_m3"], day["restated_calibrated"] = leak, bool(calibrated)
        day["restated_low_m3"], day["restated_high_m3"] = low, high


def unused_bills(
    days: Sequence[Day],
    events: Sequence[Event],
    zone: ZoneMethod,
    timezone: ZoneInfo,
    bills: Sequence[Bill],
) -> list[Message]:
    """Why `restate` leaves out each bill that it does. Those outside the days are passed over."""
    history = _History(day_table(days), events, timezone)
    fits, refusals = (
        fit_bills(history.nights, zone, bills) if bills and history.used.any() else ([], [])
    )
    return refusals if fits or refusals or not bills else [NO_COMMON_DAY]


def _nearest(known_day: Ints, day: Ints) -> Ints:
    return np.rint(np.interp(day, known_day, np.arange(len(known_day)))).astype(np.int64)


def _still_counted(dismissed_m3: Floats, lost_m3: Floats) -> Floats:
    """Bills may have taken a new use off already, so only the rise since it began is dismissed."""
    rows = np.arange(len(lost_m3))
    last_clear = np.maximum.accumulate(np.where(dismissed_m3 > 0, 0, rows))
    before_m3 = lost_m3[np.maximum(last_clear - smoothing.WEEK // 2, 0)]
    return np.clip(lost_m3 - np.where(last_clear > 0, before_m3, 0), 0, dismissed_m3)


def _add_bursts(
    lost_m3: Floats, history: _History, lasting_m3h: Floats, nearest: Ints, shown: Bools
) -> None:
    """A burst's day lost its supply less the usual use, within what the burst's size allows."""
    nights = history.nights
    use_m3h = nights.flow_m3h - lasting_m3h[:, 0]
    effects_m3h = smoothing.weekday_effects(nights.day, use_m3h, history.day)
    use_m3h = use_m3h - effects_m3h[history.used]
    usual_m3h = smoothing.running_median(use_m3h, 2 * smoothing.WEEK + 1)[nearest] + effects_m3h
    margin_m3 = Z_90 * smoothing.scatter(use_m3h)[nearest] * history.hours
    balance_m3 = (history.flow_m3h - usual_m3h) * history.hours

    least_m3, most_m3 = np.zeros((2, len(history.day)))
    before: dict[int, Floats] = {}  # by row: the lasting leak from before its first burst
    for event, rows in history.bursts:
        for row, start_s in rows:
            earlier = max(int(np.searchsorted(nights.day, history.day[rows[0][0]])) - 1, 0)
            base_m3 = lasting_m3h[earlier] * history.hours[row]
            from_s, end_s = max(start_s, event.started_at_s), start_s + history.hours[row] * HOUR_S
            seen_h = max(min(event.raised_at_s, end_s) - from_s, 0) / HOUR_S
            if not history.in_burst[row] and not balance_m3[row] > base_m3[0] + margin_m3[row]:
                break
            before.setdefault(row, base_m3)
            least_m3[row] += event.size_m3h * seen_h
            most_m3[row] += event.size_m3h * _BURST_GROWTH * (end_s - from_s) / HOUR_S
    for row, base_m3 in before.items():
        if shown[row]:
            burst_m3 = balance_m3[row] - base_m3[0] + margin_m3[row] * np.array([0, -1, 1])
            with_burst_m3 = base_m3 + np.clip(burst_m3, least_m3[row], most_m3[row])
            if history.in_burst[row] or abs(with_burst_m3[0] - lost_m3[row, 0]) > margin_m3[row]:
                lost_m3[row] = with_burst_m3
