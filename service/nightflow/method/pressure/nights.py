"""Measuring how the night's flow answered a step test, or a lasting change of head."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple, Self

import numpy as np

from nightflow.arrays import Bools, Floats, Ints
from nightflow.method import smoothing
from nightflow.method.day_loss import day_loss
from nightflow.method.findings.head import LEAST_CHANGE
from nightflow.method.pressure import notes
from nightflow.method.pressure.law import Interval, Response, scores, step_weights
from nightflow.method.settings import ZoneMethod
from nightflow.method.smoothing import WEEK
from nightflow.method.types import Day
from nightflow.method.use_reference import Z_90
from nightflow.series.types import ZoneHours
from nightflow_drivers.messages import Message

COMPARED_DAYS = 2 * WEEK  # on each side of a change
LEAST_NIGHTS = 3
USUAL_DAYS = 6 * WEEK  # before a step test: they give its usual night, and that night's scatter
_LEAST_USUAL_NIGHTS = WEEK
_SCATTER_DAYS = 26 * WEEK
_LEAST_COMPARISONS = 6 * WEEK
_NIGHT_USE_DOUBT = 0.3  # of a night use that is given
_USE_BETWEEN_STEPS = 0.15  # ± at 90%: how far night use moves during a test
_METER_DOUBT = 0.01  # of a flow: a meter's error differs along its range
_SAME_CALIBRATION = 0.8  # the correlation of the leak's errors at two dates
_WHOLE_HOUR = 0.9


class Step(NamedTuple):
    """A steady reading of a step test."""

    head_m: float  # at the transducer
    flow_m3h: float


@dataclass(frozen=True, eq=False)
class Level:
    """What some days were like. Heads are at the leaks."""

    first: date
    last: date
    days: int
    night_flow_m3h: float
    night_head_m: float
    day_head_m: float
    leak_m3h: Interval  # when the head is `leak_head_m`
    leak_head_m: float
    is_sized: bool  # by a calibration or a given night use

    def leak_draws_m3h(self, *, then: bool = False) -> Floats:
        """With `then`, of an earlier date, whose error is only partly today's."""
        shared = _SAME_CALIBRATION if then else 1
        own = shared * scores("leak") + (1 - shared**2) ** 0.5 * scores("leak_then")
        return np.maximum(self.leak_m3h.draws(own), 0)


@dataclass(frozen=True, eq=False)
class Nights:
    """A zone's days that have an estimate and a head, as columns."""

    day: Ints  # ordinals
    night_flow_m3h: Floats
    night_head_m: Floats
    day_head_m: Floats
    leak_m3h: Floats  # (days, 3): the estimate and its interval
    sized: Bools
    zone: ZoneMethod
    night_use_m3h: float | None  # given with the question, so it comes before any calibration

    @classmethod
    def of(
        cls,
        days: Sequence[Day],
        zone: ZoneMethod,
        night_use_m3h: float | None = None,
        mean_head_m: float | None = None,
    ) -> Self:
        """`mean_head_m` stands for the heads of a zone that measures none."""
        rows = []
        for day in days:
            heads_m = [day["night_head_m"] or mean_head_m, day["day_head_m"] or mean_head_m]
            loss, flow_m3h = day_loss(day), day["night_flow_m3h"]
            if loss and loss.interval_m3 and flow_m3h and all(m and m > 0 for m in heads_m):
                leak_m3h = [m3 / day["hours"] for m3 in (loss.loss_m3, *loss.interval_m3)]
                sized = loss.calibrated
                ordinal = date.fromisoformat(day["date"]).toordinal()
                rows.append([ordinal, flow_m3h, *heads_m, *leak_m3h, sized])
        table = np.array(rows, np.float64).reshape(-1, 8)
        if len(table):  # a night at another head than its week, as in a test, is no usual night
            week_m = smoothing.running_median(table[:, 2], WEEK)
            table = table[np.abs(table[:, 2] / week_m - 1) < LEAST_CHANGE]
        flow, night_m, day_m = table[:, 1:4].T
        ordinals, sized_days = table[:, 0].astype(np.int64), table[:, 7] > 0
        return cls(ordinals, flow, night_m, day_m, table[:, 4:7], sized_days, zone, night_use_m3h)

    def between(self, first: float, last: float) -> Bools:
        return (first <= self.day) & (self.day <= last)

    def level(self, rows: Bools) -> Level:
        """Medians of the leak, so that a burst's day does not count."""
        flow_m3h = float(self.night_flow_m3h[rows].mean())
        night_m, day_m = float(self.night_head_m[rows].mean()), float(self.day_head_m[rows].mean())
        leak_m3h = Interval(*np.median(self.leak_m3h[rows], axis=0).tolist())
        is_sized, leak_head_m = bool(self.sized[rows].all()), day_m
        if (use_m3h := self.given_use_m3h(is_sized)) is not None:
            leak_m3h = _leak_beside(float(np.median(self.night_flow_m3h[rows])), use_m3h)
            is_sized, leak_head_m = True, night_m
        first, last = map(date.fromordinal, self.day[rows][[0, -1]].tolist())
        heads_m = night_m, day_m
        return Level(
            first, last, int(rows.sum()), flow_m3h, *heads_m, leak_m3h, leak_head_m, is_sized
        )

    def given_use_m3h(self, is_sized: bool) -> float | None:
        if self.night_use_m3h is not None or is_sized or self.zone.night_use_m3h is None:
            return self.night_use_m3h
        return self.zone.night_use_m3h + self.zone.other_night_use_m3h


def _leak_beside(flow_m3h: float, use_m3h: float) -> Interval:
    doubt_m3h = float(np.hypot(_NIGHT_USE_DOUBT * use_m3h, _METER_DOUBT * flow_m3h))
    return Interval(*(max(flow_m3h - use_m3h + side * doubt_m3h, 0) for side in (0, -1, 1)))


def _widened(scatter: float, count: float) -> float:
    """A scatter from few values may be too small: about Student's t over the normal, at 90%."""
    return scatter * (1 + 1.2 / max(count - 1, 1))


def lasting_change(
    nights: Nights, before: Bools, after: Bools, breaks: Sequence[int]
) -> Response | Message:
    """The nights after a change against those before, with the weekdays' effects taken out.

    Night use drifts, so more nights do not average its error away. The error is what the same
    comparison gives at other dates, with none of the `breaks` inside it.
    """
    old, new = nights.level(before), nights.level(after)
    if abs(new.night_head_m / old.night_head_m - 1) < LEAST_CHANGE:
        return notes.SMALL_STEP
    past = nights.between(old.last.toordinal() - _SCATTER_DAYS, old.last.toordinal())
    effects = smoothing.weekday_effects(nights.day[past], nights.night_flow_m3h[past], nights.day)
    flow_m3h = nights.night_flow_m3h - effects * (past.sum() >= 3 * WEEK)
    both = [flow_m3h[before], flow_m3h[after]]
    count = old.days + new.days
    nightly_m3h = (sum(own.var() * len(own) for own in both) / (count - 2)) ** 0.5
    nightly_m3h = _widened(nightly_m3h, count - 1)

    others, start, end = [], old.first.toordinal(), new.last.toordinal()
    for shift in range(-_SCATTER_DAYS, _SCATTER_DAYS):
        if not any(start + shift <= day <= end + shift for day in breaks):
            sides = [
                flow_m3h[nights.between(it.first.toordinal() + shift, it.last.toordinal() + shift)]
                for it in (old, new)
            ]
            if all(2 * len(side) > len(own) for side, own in zip(sides, both, strict=True)):
                others.append(sides[1].mean() - sides[0].mean())
    drift_m3h = nightly_m3h
    if len(others) >= _LEAST_COMPARISONS:
        independent = 1 + 2 * len(others) / (end - start)
        drift_m3h = _widened(float(np.sqrt(np.mean(np.square(others)))), independent)
    error_m3h = max(drift_m3h, nightly_m3h * (1 / old.days + 1 / new.days) ** 0.5)
    change_m3h = float(both[1].mean() - both[0].mean())
    return Response(
        np.array([old.night_head_m]),
        np.array([new.night_head_m]),
        change_m3h,
        float(np.hypot(error_m3h, _METER_DOUBT * change_m3h)),
        old.night_flow_m3h,
        old.leak_draws_m3h(then=True),
        old.leak_head_m,
    )


def stored_test(hours: ZoneHours, zone: ZoneMethod, usual: Level) -> Response | Message:
    """The last night of `hours` against the same hours of the nights before it.

    Its hours count even if they are excluded, as those of a test should be.
    """
    calendar = hours.calendar
    last = calendar.day == calendar.days - 1
    whole = last & (hours.coverage >= _WHOLE_HOUR)
    flow, head = np.full((2, calendar.days, 24), np.nan)
    cells = calendar.day, calendar.clock_hour
    flow[cells] = np.where(
        whole, hours.volume_m3 * 3600 / np.diff(calendar.edges_s), hours.flow_m3h
    )
    head[cells] = hours.head_m - zone.head_offset_m
    flow, head = flow[:, slice(*zone.night_h)], head[:, slice(*zone.night_h)]
    known = np.isfinite(flow) & (head > 0)
    if not known[-1].any():
        return notes.TEST_NOT_MEASURED
    earlier = np.flatnonzero(known[:-1, known[-1]].all(axis=1))
    if len(earlier) < _LEAST_USUAL_NIGHTS:
        return notes.FEW_USUAL_NIGHTS.format(n=_LEAST_USUAL_NIGHTS)
    flow, head = flow[:, known[-1]], head[:, known[-1]]
    usual_m = np.median(head[earlier[-WEEK:]], axis=0)
    stepped = np.abs(head[-1] / usual_m - 1) >= LEAST_CHANGE
    if not stepped.any():
        return notes.SMALL_STEP
    # Earlier tests, and nights before a change of head, are no usual nights.
    earlier = earlier[(np.abs(head[earlier] / usual_m - 1) < LEAST_CHANGE).all(axis=1)]
    if len(earlier) < _LEAST_USUAL_NIGHTS:
        return notes.FEW_USUAL_NIGHTS.format(n=_LEAST_USUAL_NIGHTS)
    rows = np.append(earlier, calendar.days - 1)
    usual_m, stepped_m = head[earlier[-WEEK:]].mean(axis=0)[stepped], head[-1, stepped]
    weighted_m3h = flow[rows][:, stepped] @ step_weights(usual_m, stepped_m)
    if len(earlier) >= 3 * WEEK:
        weighted_m3h -= smoothing.weekday_effects(earlier, weighted_m3h[:-1], rows)
    *misses_m3h, change_m3h = (
        weighted_m3h[row] - np.median(weighted_m3h[max(row - WEEK, 0) : row])
        for row in range(LEAST_NIGHTS, len(rows))
    )
    # Each weekday's effect was fitted to these same nights, which hides a part of their scatter.
    free = len(misses_m3h) - WEEK * (len(earlier) >= 3 * WEEK)
    error_m3h = _widened(float(np.sqrt(np.square(misses_m3h).sum() / free)), free)
    return Response(
        usual_m,
        stepped_m,
        float(change_m3h),
        float(np.hypot(error_m3h, _METER_DOUBT * change_m3h)),
        usual.night_flow_m3h,
        usual.leak_draws_m3h(then=True),
        usual.leak_head_m,
    )


def typed_test(
    steps: Sequence[Step], zone: ZoneMethod, use_m3h: float | None, usual: Level | None
) -> Response | Message:
    """Steps against the first. Night use is `use_m3h`, or else what the usual nights leave."""
    heads_m, flows_m3h = np.array(steps, np.float64).T
    heads_m = heads_m - zone.head_offset_m
    if heads_m.min() <= 0:
        return notes.NO_HEAD_AT_LEAKS.format(offset_m=zone.head_offset_m)
    usual_m, stepped_m = np.full(len(steps) - 1, heads_m[0]), heads_m[1:]
    if np.abs(stepped_m / usual_m - 1).max() < LEAST_CHANGE:
        return notes.SMALL_STEP
    if use_m3h is not None:
        leak_m3h = _leak_beside(flows_m3h[0], use_m3h).draws(scores("leak"))
    elif usual:
        # The leak's own night coefficient, at the typical exponent of 1.
        night_m3h = usual.leak_draws_m3h(then=True) * usual.night_head_m / usual.leak_head_m
        leak_m3h = flows_m3h[0] - np.maximum(usual.night_flow_m3h - night_m3h, 0)
    else:
        return notes.NO_SIZE
    leak_m3h = np.maximum(leak_m3h, 0)
    weights = step_weights(usual_m, stepped_m)
    used_m3h = flows_m3h[0] - float(np.median(leak_m3h))
    reading_m3h = np.hypot(_USE_BETWEEN_STEPS * used_m3h / 2**0.5, _METER_DOUBT * flows_m3h[0])
    return Response(
        usual_m,
        stepped_m,
        float(weights @ (flows_m3h[1:] - flows_m3h[0])),
        float(reading_m3h / Z_90 * np.sqrt(weights @ weights + weights.sum() ** 2)),
        float(flows_m3h[0]),
        leak_m3h,
        float(heads_m[0]),
    )
