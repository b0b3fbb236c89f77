"""The water that a search could recover: a zone's leak above its target or its own best level.

It is a difference between two of the zone's nights, so it needs no calibration.
"""

import zlib
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nightflow.arrays import Floats
from nightflow.leaks.flow import K_LEAK, MEAN, NIGHT, Flow
from nightflow.leaks.types import Leak, Recovery
from nightflow.method.detection import robust
from nightflow.method.detection.growth import MOST_K
from nightflow.method.detection.table import HOURS, WEEK
from nightflow.rounding import five_digits
from nightflow.series.calendar import DAY_S, HOUR_S

_HELD_DAYS = 3 * WEEK  # a holiday is shorter
_REMEMBERED_DAYS = 3 * 365
_PRESENT_DAYS = 3  # their median withstands one odd night
_STALE_DAYS = 2 * WEEK
_NEW_S = 2 * WEEK * DAY_S  # for this long a leak's measured size says more than the level
_BEGAN_SHARE = 0.25  # of the present excess


def recovery(flow: Flow, leaks: Sequence[Leak]) -> Recovery:
    with np.errstate(invalid="ignore", divide="ignore"):
        return _recovery(flow, leaks)


def recoverable_then_m3(flow: Flow, leaks: Sequence[Leak]) -> float | None:
    """A day, as it stood at the end of a flow that is cut short. `leaks` may know more."""
    then = [
        replace(
            leak,
            ended_s=leak.ended_s if leak.ended_s and leak.ended_s <= flow.until_s else None,
            sizes_m3h=tuple(size for size in leak.sizes_m3h if size[0] <= flow.until_s),
        )
        for leak in leaks
        if leak.started_s < flow.until_s
    ]
    return recovery(flow, then).recoverable_m3


def search_pays_in_days(
    found: Recovery, search_cost: float | None, tariff_per_m3: float | None
) -> float | None:
    """Until the excess lost since the last repair has cost as much as a search; 0 if it has.

    After Lambert and Lalonde's economic intervention. None if it never will at the present rate.
    """
    if not (search_cost and tariff_per_m3 and found.recoverable_m3):
        return None
    left_m3 = search_cost / tariff_per_m3 - (found.unsearched_m3 or 0)
    return round(max(left_m3, 0) / found.recoverable_m3, 1)


def _recovery(flow: Flow, leaks: Sequence[Leak]) -> Recovery:
    target_m3h, running = flow.zone.target_night_flow_m3h, [leak for leak in leaks if leak.runs]
    dismissed = [leak for leak in leaks if leak.state == "dismissed"]
    dismissed_m3h = sum(leak.flow_m3h(flow.until_s) for leak in dismissed)
    states = [(x.id, x.state, x.runs, len(x.steps), [r.verdict for r in x.repairs]) for x in leaks]
    unknown = Recovery(
        target_m3h=target_m3h,
        dismissed_m3h=dismissed_m3h,
        open_leaks=len(running),
        leak_started_s=min((leak.started_s for leak in running if leak.size_m3h), default=None),
        states=zlib.crc32(repr(states).encode()),
    )
    first = max(len(flow.days) - _REMEMBERED_DAYS, 0)
    days = flow.days[first:].copy()
    known = np.flatnonzero(np.isfinite(days[:, NIGHT]))
    if not len(known) or known[-1] < len(days) - _STALE_DAYS:
        return unknown
    nights_s = flow.start_s(first) + DAY_S * np.arange(len(days), dtype=np.float64)
    nights_s += HOUR_S * sum(flow.zone.night_h) / 2
    k_leak = float(np.fmax(robust.median(days[-WEEK:, K_LEAK]), 0)) or 1.0
    flows_m3h = days[:, : MEAN + 1]
    flows_m3h -= _added_m3h(dismissed, nights_s)[:, None] * [k_leak, 1]

    # What has started or stopped since the last nights is known from the leaks themselves.
    recent, measured = known[-_PRESENT_DAYS:], [leak for leak in leaks if leak.state != "dismissed"]
    added_m3h = _added_m3h(measured, np.append(nights_s[recent], flow.until_s))
    since_m3h = (added_m3h[-1] - added_m3h[:-1])[:, None] * [k_leak, 1]
    present_m3h = robust.median(flows_m3h[recent] + since_m3h, axis=0)
    new = [leak for leak in running if leak.origin != "operator"]
    new_m3h = sum(leak.size_m3h or 0 for leak in new if flow.until_s - leak.raised_s < _NEW_S)

    best_m3h = _best_level(flows_m3h) if target_m3h is None else np.array([target_m3h, np.nan])
    if np.isnan(best_m3h[NIGHT]):
        return unknown
    excess_m3h = float(_excess_m3h(present_m3h, best_m3h, k_leak))
    noise_m3h = float(np.median(np.abs(np.diff(flows_m3h[known, NIGHT], prepend=0))))
    if target_m3h is None:
        # The best of many weeks lies under the present one by chance alone.
        excess_m3h = max(excess_m3h * (excess_m3h > noise_m3h), new_m3h)
    daily_m3h = _excess_m3h(flows_m3h, best_m3h, k_leak)
    began = _began(daily_m3h, min(_BEGAN_SHARE * excess_m3h, 3 * noise_m3h))
    # A day that was not measured lost as much as those around it.
    daily_m3 = HOURS * np.interp(np.arange(len(days)), known, daily_m3h[known])
    repaired_s = max((r.step.time_s for leak in leaks for r in leak.repairs), default=0.0)
    since_s = flow.start_s(first + began) if excess_m3h > 0 else None
    if since_s:
        since_s = next(
            (x.started_s for x in running if abs(x.started_s - since_s) < DAY_S), since_s
        )
    level_m3h = best_m3h[NIGHT] + (dismissed_m3h * k_leak if target_m3h is None else 0)
    return replace(
        unknown,
        recoverable_m3=five_digits(HOURS * excess_m3h),
        target_m3h=five_digits(level_m3h),
        night_m3h=five_digits(present_m3h[NIGHT] + dismissed_m3h * k_leak),
        since_s=since_s and min(since_s, flow.until_s),
        lost_m3=five_digits(daily_m3[began:].sum()) if since_s else 0.0,
        unsearched_m3=five_digits(daily_m3[began:][nights_s[began:] > repaired_s].sum()),
    )


def _added_m3h(leaks: Sequence[Leak], times_s: Floats) -> Floats:
    total_m3h = np.zeros(len(times_s))
    for leak in leaks:
        if leak.sizes_m3h and (leak.ended_s is None or leak.ended_s > times_s[0]):
            since_s, sizes_m3h = np.array([(0, 0), *leak.sizes_m3h]).T
            total_m3h += sizes_m3h[np.searchsorted(since_s, times_s, "right") - 1]
    return total_m3h


def _best_level(flows_m3h: Floats) -> Floats:
    """The night and mean flow of the three weeks with the lowest nights; at first, of one week."""
    length = _HELD_DAYS if robust.count(flows_m3h[:, NIGHT]) >= 2 * _HELD_DAYS else WEEK
    if len(flows_m3h) < length:
        return np.full(2, np.nan)
    held_m3h = robust.median(robust.windows(flows_m3h, length), axis=1, at_least=length * 2 // 3)
    best_m3h: Floats = held_m3h[np.nan_to_num(held_m3h[:, NIGHT], nan=np.inf).argmin()]
    return best_m3h


def _excess_m3h(flows_m3h: Floats, best_m3h: Floats, k_leak: float) -> Floats:
    """The mean leak above the best level: by the night flow, or by formula 9 if that gives less.

    With the best level's K as its reference, the formula leaves out use that grew in proportion.
    """
    night_m3h, mean_m3h = flows_m3h[..., NIGHT], flows_m3h[..., MEAN]
    rise_m3h = night_m3h - best_m3h[NIGHT]
    k_night = np.clip(best_m3h[NIGHT] / best_m3h[MEAN], 0, MOST_K * k_leak)
    by_k_m3h = (rise_m3h - k_night * (mean_m3h - best_m3h[MEAN])) / (k_leak - k_night)
    excess_m3h: Floats = np.maximum(np.fmin(rise_m3h / k_leak, by_k_m3h), 0)
    return excess_m3h


def _began(daily_m3h: Floats, level_m3h: float) -> int:
    """The first day of the present excess: after the last week that lay within this level."""
    padded = np.pad(daily_m3h, WEEK // 2, constant_values=np.nan)
    weekly_m3h = robust.median(robust.windows(padded, WEEK))
    low = np.flatnonzero(np.maximum(weekly_m3h, daily_m3h) <= level_m3h + 1e-9)
    return int(low[-1]) + 1 if len(low) else int(np.isfinite(daily_m3h).argmax())
