"""Bursts: a threshold test on the forecast's standardised residuals, over short windows.

Each window's excess is the inverse-variance mean of its residuals, reduced where they are uneven.
Demand has heavy tails, so the threshold is a multiple of the 90th percentile of the zone's own
daily maximum scores. An excess that ordinary use explains is discounted.
"""

from dataclasses import dataclass

import numpy as np

from nightflow.arrays import Bools, Floats
from nightflow.method.detection import evidence, learning, robust, use
from nightflow.method.detection.causes import Causes
from nightflow.method.detection.forecast import ABSORBED_HOURS, Forecast
from nightflow.method.detection.pattern import Pattern
from nightflow.method.detection.table import HOURS, WEEK, Checkpoints, Table
from nightflow.method.types import Event
from nightflow.series.calendar import HOUR_S

LEAST_SHARE = 0.2  # of the mean flow: a smaller leak can wait for `leak_rise`
PEAKS = 1.6  # times the score that one day in ten reaches; sets the rate of false alarms


@dataclass(frozen=True)
class _Test:
    """A shorter window needs a larger excess: tanks and hydrants draw for an hour too."""

    hours: int
    quarters: int  # 0 to judge whole hours
    size: float  # times LEAST_SHARE
    score: float  # times PEAKS


_TESTS = (
    _Test(hours=3, quarters=0, size=1.0, score=1.0),
    _Test(hours=2, quarters=0, size=2.0, score=2.0),
    _Test(hours=1, quarters=0, size=5.0, score=4.0),
    _Test(hours=2, quarters=6, size=1.25, score=1.5),
    _Test(hours=1, quarters=3, size=2.5, score=2.5),
)
_SIZES, _SCORES = np.array([[test.size, test.score] for test in _TESTS]).T[..., None]
_PEAK_DAYS = 16 * WEEK
_DEFAULT_PEAK = 2.5  # until two weeks of peaks are known
_UNEVENNESS = 0.7  # a burst is steady, so scatter between its hours counts against it
_WEAKEST = 3  # times its weakest hour at most: two high hours do not make three
WITH_HEAD = 0.75  # of the usual threshold is enough when the head fell too
_LEAST_FALL_M = 0.5
_LEAST_PULSES = 2
_BATHS_M3H = 0.5  # three baths an hour, which any few dozen homes draw now and then
_EPISODE_HOURS = 2 * HOURS + 8  # a draw that is back the next night or the one after is the same
_SAME_DAY_HOURS = 12  # and so is one that is back while a crew still looks for it
_AROUND_NIGHT_H = 2
_ONSET_HOURS = 6
_QUARTER_MIDDLES_H = np.array([-0.375, -0.125, 0.125, 0.375])


@dataclass(frozen=True, eq=False)
class Limits:
    """The table's hours against their thresholds."""

    quarters_m3h: Floats  # (hours, 4): the surplus, from the day before the table
    excess_m3h: Floats  # (tests, hours): by the hour that the test ends on
    strength: Floats  # the same, as a ratio to the threshold
    peak: Floats  # (tests, days): the score that one day in ten reaches
    mean_m3h: Floats  # days


def measure(table: Table, pattern: Pattern, ahead: Forecast, past: Checkpoints) -> Limits:
    quarters_m3h = quarter_surplus(table.quarters_m3h, ahead.expected_m3h, ahead.usual_m3h)
    quarters_m3h = past.join("quarters_m3h", 1, quarters_m3h).reshape(-1, 4)
    excess_m3h, score = scores(
        ahead.surplus_m3h, ahead.carried_m3h, ahead.sigma_m3h, ahead.volatility, quarters_m3h
    )
    # Demand has heavy tails, each zone its own, so scores are set against the zone's daily peaks.
    peaks = np.fmax.reduce(score.reshape(len(_TESTS), -1, HOURS), axis=-1).T
    peaks = robust.windows(past.join("peaks", _PEAK_DAYS, peaks)[:-1], _PEAK_DAYS)
    peak = robust.quantile(peaks.transpose(2, 0, 1), 0.9, at_least=2 * WEEK)
    peak = np.where(peak == peak, np.maximum(peak, 1.0), _DEFAULT_PEAK)
    mean_m3h = pattern.each_day(pattern.mean_m3h, table.days)
    strength = strengths(excess_m3h, score, peak, mean_m3h, table.resolution_m3)
    return Limits(quarters_m3h, excess_m3h, strength, peak, mean_m3h)


def find(
    table: Table,
    pattern: Pattern,
    ahead: Forecast,
    limits: Limits,
    causes: Causes,
    past: Checkpoints,
) -> list[Event]:
    quarters_m3h, excess_m3h, strength = limits.quarters_m3h, limits.excess_m3h, limits.strength
    head_m = past.join("head_m", WEEK + 1, table.head_m).ravel()
    gross = learning.gross_bursts(table, pattern, unwatched(excess_m3h), 2 * _BATHS_M3H)
    last_hour, last_m3h = int(past.recall("burst_hour")), past.recall("burst_m3h")
    night_hour = past.recall("night_burst_hour")
    first_hour, events = table.first_day * HOURS, []
    for cell in sorted({*np.flatnonzero(strength.max(0) > WITH_HEAD).tolist(), *gross}):
        row, now, age_h = cell // HOURS, cell + HOURS, first_hour + cell - last_hour
        best = int(strength[:, cell].argmax())
        size_m3h = gross.get(cell, excess_m3h[best, cell])
        if age_h < ABSORBED_HOURS and _is_same_burst(ahead, cell, age_h, last_m3h, size_m3h):
            continue
        heads_m = head_m[cell + (WEEK + 1) * HOURS :: -HOURS][: WEEK + 1]
        explained_m3h, fall_m = causes.head_m3h(heads_m, row), 0.0
        if cell in gross:
            hours = learning.GROSS_HOURS
            quarters, passes = 4 * hours, explained_m3h < size_m3h / 2
        else:
            tested = _TESTS[best].hours
            hours = _hours_so_far(ahead, now, tested, size_m3h)
            fall_m = _fall_m(head_m, cell + (WEEK + 1) * HOURS, hours)
            explained_m3h += use.explained_m3h(table, pattern, ahead, cell, tested, size_m3h)
            evidence_ratio = strength[best, cell] * (1 - explained_m3h / size_m3h)
            passes = evidence_ratio > (WITH_HEAD if fall_m else 1)
            if passes:
                quarters, size_m3h = _extent(ahead, quarters_m3h, now, hours, size_m3h)
        if not passes or not (size_m3h := causes.sudden_m3h(cell, hours, size_m3h)):
            continue
        again = age_h <= _SAME_DAY_HOURS
        if _is_near_night(table, cell):
            again |= first_hour + cell - night_hour < _EPISODE_HOURS
            past.keep("night_burst_hour", night_hour := first_hour + cell, row)
        if again and size_m3h < 2 * last_m3h:
            continue
        end_s = float(table.hour_end_s.flat[cell])
        hour, quarter = divmod(4 * (first_hour + cell + 1) - quarters, 4)
        start_s = table.time_s(hour) + quarter * HOUR_S / 4
        template = evidence.BURST_WITH_HEAD if fall_m else evidence.BURST
        words = template.format(minutes=round((end_s - start_s) / 60), head_m=fall_m)
        events.append(Event("burst", end_s, start_s, size_m3h, words))
        last_hour, last_m3h = first_hour + cell, size_m3h
        past.keep("burst_hour", last_hour, row)
        past.keep("burst_m3h", last_m3h, row)
    return events


def _is_near_night(table: Table, cell: int) -> bool:
    around = np.arange(cell - _AROUND_NIGHT_H, cell + _AROUND_NIGHT_H + 1)
    return bool(table.night[around % HOURS].any())


def quarter_surplus(quarters_m3h: Floats, expected_m3h: Floats, usual_m3h: Floats) -> Floats:
    """Against the hour's forecast, raised on the side of a busier neighbour."""
    if not np.isfinite(quarters_m3h).any():
        return quarters_m3h
    slope = np.zeros(expected_m3h.shape)
    slope[:, 1:-1] = robust.zeroed(usual_m3h[:, 2:] - usual_m3h[:, :-2]) / 2
    lift_m3h = np.maximum(slope[..., None] * _QUARTER_MIDDLES_H, 0)
    surplus_m3h: Floats = quarters_m3h - expected_m3h[..., None] - lift_m3h
    return surplus_m3h


def unwatched(excess_m3h: Floats) -> Bools:
    """(days, 24): the hours on which not even the test of two can end."""
    unknown: Bools = np.isnan(excess_m3h[1]).reshape(-1, HOURS)
    return unknown


def strengths(
    excess_m3h: Floats, score: Floats, peak: Floats, mean_m3h: Floats, pulse_m3: Floats
) -> Floats:
    least_m3h = np.maximum(LEAST_SHARE * mean_m3h[:, None], _BATHS_M3H)
    least_m3h = np.fmax(least_m3h, _LEAST_PULSES * pulse_m3)
    strength = np.minimum(
        score / (PEAKS * _SCORES * peak).repeat(HOURS, axis=1),
        excess_m3h / (_SIZES * least_m3h.ravel()),
    )
    return robust.zeroed(strength).round(9)


def scores(
    surplus_m3h: Floats,
    carried_m3h: Floats,
    sigma_m3h: Floats,
    volatility: Floats,
    quarters_m3h: Floats,
) -> tuple[Floats, Floats]:
    """(tests, hours after the first 24): the excess over what was expected before the test's
    first hour, in m³/h and in sigmas."""
    end, fine = len(surplus_m3h), np.isfinite(quarters_m3h).any()
    excesses_m3h, found = np.full((2, len(_TESTS), end - HOURS), np.nan)
    hours = [slice(HOURS - back, end - back) for back in range(_TESTS[0].hours)]
    precisions = np.array([sigma_m3h[hour] for hour in hours]) ** -2
    surpluses_m3h, totals = np.array([surplus_m3h[hour] for hour in hours]), precisions.cumsum(0)
    for index, test in enumerate(_TESTS):
        first, total = hours[test.hours - 1], totals[test.hours - 1]
        if not test.quarters:
            each_m3h = surpluses_m3h[: test.hours] - carried_m3h[first]
            precision = precisions[: test.hours]
            excess_m3h = (each_m3h * precision).sum(0) / total
            uneven_m3h = np.sqrt(((each_m3h - excess_m3h) ** 2 * precision).sum(0) / total)
            most_m3h = _WEAKEST * each_m3h.min(0)
            lower_m3h = np.minimum(excess_m3h - _UNEVENNESS * uneven_m3h, most_m3h)
            excess_m3h = np.minimum(excess_m3h, most_m3h)
        elif fine:
            latest = [quarters_m3h[hours[back // 4], 3 - back % 4] for back in range(test.quarters)]
            excess_m3h = lower_m3h = np.minimum.reduce(latest) - carried_m3h[first]
        else:
            continue
        excesses_m3h[index] = excess_m3h
        found[index] = lower_m3h * np.sqrt(total / test.hours) / volatility[first]
    return excesses_m3h, found


def _is_same_burst(
    ahead: Forecast, cell: int, age_h: int, last_m3h: float, size_m3h: float
) -> bool:
    """Whether this is still the last burst: it never let up, and has not since doubled."""
    if age_h <= _ONSET_HOURS:
        return True
    now = cell + WEEK * HOURS
    since_m3h = ahead.history_m3h[now - age_h : now + 1]
    typical_m3h = robust.median(robust.windows(since_m3h, _ONSET_HOURS))
    let_up = (typical_m3h < last_m3h / 4).any()
    return not let_up and not size_m3h > 2 * np.fmax.reduce(typical_m3h[:-2], initial=last_m3h)


def _hours_so_far(ahead: Forecast, now: int, hours: int, size_m3h: float) -> int:
    """A burst can be older than the hours that proved it."""
    while (
        hours < _ONSET_HOURS
        and ahead.surplus_m3h[now - hours] > ahead.surplus_m3h[now] - size_m3h / 2
    ):
        hours += 1
    return hours


def _fall_m(head_m: Floats, now: int, hours: int) -> float:
    """How much further the head fell than over these hours in the last week; 0 unless clearly."""
    if np.isnan(head_m[now]):
        return 0.0
    ends = now - HOURS * np.arange(WEEK + 1)
    falls_m = head_m[ends - hours - 1] - head_m[ends]
    usual_m = robust.median(falls_m[1:], at_least=3)
    sigma_m = robust.MEAN_TO_SIGMA * robust.mean(np.abs(falls_m[1:] - usual_m))
    fall_m = float(falls_m[0] - usual_m)
    return fall_m if fall_m > np.maximum(3 * sigma_m, _LEAST_FALL_M) else 0.0


def _extent(
    ahead: Forecast, quarters_m3h: Floats, now: int, hours: int, size_m3h: float
) -> tuple[int, float]:
    """The quarter hours it has run, and its size without the first, which may be only a part."""
    carried_m3h = ahead.carried_m3h[now - hours + 1]
    each_m3h, per_value = quarters_m3h[now - hours : now + 1].ravel() - carried_m3h, 1
    if np.isnan(each_m3h).any():
        each_m3h, per_value = ahead.surplus_m3h[now - hours : now + 1] - carried_m3h, 4
    gain = robust.zeroed(robust.clip(each_m3h / size_m3h, 0.5, 0.5) - 0.4)
    run = int(np.cumsum(gain[::-1]).round(9).argmax()) + 1
    whole_m3h = float(robust.median(each_m3h[-max(run - 1, 1) :]))
    return run * per_value, whole_m3h if whole_m3h > size_m3h / 2 else float(size_m3h)
