"""What the flow says of a repair."""

import math
from statistics import NormalDist
from typing import NamedTuple

from nightflow.arrays import Floats
from nightflow.leaks.changes import Change
from nightflow.leaks.types import Estimate, Verdict
from nightflow.method.detection.table import HOURS, WEEK
from nightflow.method.use_reference import Z_90
from nightflow.rounding import five_digits

FINAL_DAYS = 6.5  # a week, less the hours that a rough time may cost
_PROOF_SIGMAS = 3.0
# A standard error above this share of the flow comes from a few large customers. Their steps have
# heavy tails, so the proof grows with it, up to twice.
_ERRATIC_SHARE = 0.03
_PROOF_ODDS = 20.0
_ALIKE = 2 / 3  # an earlier fall of this much of the present one could have passed for it
_USUAL_FALLS, _USUAL_DAYS = 0.5, 90  # the prior of a zone's own falls: two a year
_EARLY_SIGMAS = 4.0  # more, divided by the days measured: a verdict is asked for every day
_NO_CHANGE_SIGMAS = 2.0
_LEAST_DAYS, _LEAST_UNCHANGED_DAYS = 1.0, 3.0
_LEAST_OF_LEAK = 0.25  # demand drifts by less
_LEAST_OF_FLOW = 0.02  # for a leak of unknown size
_WHOLE_ODDS = 3.0  # before the flow is seen, that a repair stopped all of its leak


class Judged(NamedTuple):
    verdict: Verdict
    saved: Estimate | None = None
    remaining: Estimate | None = None


def judge(
    change: Change | None,
    size_m3h: float | None,
    size_sigma_m3h: float,
    own_falls_m3h: Floats,
    *,
    is_final: bool,
) -> Judged:
    """`size_m3h` is what leaked before the repair. With `is_final`, no more hours will come.

    `own_falls_m3h` are the zone's earlier falls from week to week, one a day.
    """
    if change is None or change.days < _LEAST_DAYS:
        return Judged("unclear" if is_final else "waiting")
    fall_m3h, sigma_m3h = -change.m3h, change.sigma_m3h
    is_final = is_final or change.days >= FINAL_DAYS
    least_m3h = _LEAST_OF_LEAK * size_m3h if size_m3h else _LEAST_OF_FLOW * change.mean_flow_m3h
    erratic = min(max(sigma_m3h / (_ERRATIC_SHARE * change.mean_flow_m3h or math.inf), 1), 2)
    sigmas = _PROOF_SIGMAS * erratic + _EARLY_SIGMAS * max(1 / change.days - 1 / FINAL_DAYS, 0)
    is_clear = fall_m3h >= max(sigmas * sigma_m3h, least_m3h)
    if is_clear and repair_odds(change, size_m3h, size_sigma_m3h, own_falls_m3h) >= _PROOF_ODDS:
        if not size_m3h:
            return Judged("saved", _estimate(fall_m3h, sigma_m3h))
        return Judged("saved", *_split(fall_m3h, sigma_m3h, size_m3h, size_sigma_m3h))
    fall = _estimate(fall_m3h, sigma_m3h)
    is_level = fall_m3h < max(_NO_CHANGE_SIGMAS * sigma_m3h, least_m3h / 4)
    if size_m3h:
        is_level &= fall.high_m3h < size_m3h * (0.75 if is_final else 0.5)
    if is_level and (is_final or (size_m3h and change.days >= _LEAST_UNCHANGED_DAYS)):
        return Judged(
            "unchanged", fall, _above_zero(size_m3h, size_sigma_m3h) if size_m3h else None
        )
    return Judged("unclear" if is_final else "waiting", fall)


def repair_odds(
    change: Change, size_m3h: float | None, size_sigma_m3h: float, own_falls_m3h: Floats
) -> float:
    """The Bayes factor that a fall is the repair's, and not one of those the zone has by itself.

    The zone's own come at any time, and in about any size. A repair's comes near its recorded
    time, and is mostly as large as its leak.
    """
    fall_m3h = -change.m3h
    # A step shows in a week's median for a week.
    falls = float((own_falls_m3h >= _ALIKE * fall_m3h).sum()) / WEEK
    hourly = (falls + _USUAL_FALLS) / ((len(own_falls_m3h) + _USUAL_DAYS) * HOURS)
    return size_odds(change, size_m3h, size_sigma_m3h) * change.timing / hourly


def size_odds(change: Change, size_m3h: float | None, size_sigma_m3h: float) -> float:
    """How much likelier a fall of this size is from a repair of this leak than from any cause."""
    if not size_m3h:
        return 1.0
    fall = NormalDist(size_m3h, math.hypot(change.sigma_m3h, size_sigma_m3h))
    return (_WHOLE_ODDS * fall.pdf(-change.m3h) * abs(change.m3h) + 1) / (_WHOLE_ODDS + 1)


def _split(
    fall_m3h: float, sigma_m3h: float, size_m3h: float, size_sigma_m3h: float
) -> tuple[Estimate, Estimate]:
    """What was saved and what remains, by Bayesian model averaging.

    If the repair stopped all of the leak, its rise and its fall measure the same flow and are
    pooled. If not, the fall stands alone, and was as likely to be any part of the rise.
    """
    left_m3h, left_sigma_m3h = size_m3h - fall_m3h, math.hypot(sigma_m3h, size_sigma_m3h)
    density = NormalDist(0, left_sigma_m3h).pdf(left_m3h)
    whole = _WHOLE_ODDS * density / (_WHOLE_ODDS * density + 1 / size_m3h)
    gain = (sigma_m3h / left_sigma_m3h) ** 2
    shift_m3h = gain * left_m3h
    variance = sigma_m3h**2 * (1 - whole * gain / 2) + whole * (1 - whole) * shift_m3h**2
    remains = left_m3h > max(_NO_CHANGE_SIGMAS * left_sigma_m3h, size_m3h / 10)
    remaining = _above_zero(left_m3h, left_sigma_m3h)
    return (
        _estimate(fall_m3h + whole * shift_m3h, math.sqrt(variance)),
        remaining if remains else remaining._replace(m3h=0.0, low_m3h=0.0),
    )


def _estimate(m3h: float, sigma_m3h: float) -> Estimate:
    return Estimate(*(five_digits(m3h + z * sigma_m3h) for z in (0, -Z_90, Z_90)))


def _above_zero(m3h: float, sigma_m3h: float) -> Estimate:
    return Estimate(*(max(value, 0.0) for value in _estimate(m3h, sigma_m3h)))
