"""What the flow says of a repair."""

import math
from typing import NamedTuple

from nightflow.leaks.changes import Change
from nightflow.leaks.types import Estimate, Verdict
from nightflow.method.use_reference import Z_90
from nightflow.rounding import five_digits

FINAL_DAYS = 6.5  # a week, less the hours that a rough time may cost
_PROOF_SIGMAS = 3.0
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
    change: Change | None, size_m3h: float | None, size_sigma_m3h: float, *, is_final: bool
) -> Judged:
    """`size_m3h` is what leaked before the repair. With `is_final`, no more hours will come."""
    if change is None or change.days < _LEAST_DAYS:
        return Judged("unclear" if is_final else "waiting")
    fall_m3h, sigma_m3h = -change.m3h, change.sigma_m3h
    is_final = is_final or change.days >= FINAL_DAYS
    least_m3h = _LEAST_OF_LEAK * size_m3h if size_m3h else _LEAST_OF_FLOW * change.mean_flow_m3h
    sigmas = _PROOF_SIGMAS + _EARLY_SIGMAS * max(1 / change.days - 1 / FINAL_DAYS, 0)
    if fall_m3h >= max(sigmas * sigma_m3h, least_m3h):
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


def _split(
    fall_m3h: float, sigma_m3h: float, size_m3h: float, size_sigma_m3h: float
) -> tuple[Estimate, Estimate]:
    """What was saved and what remains, by Bayesian model averaging.

    If the repair stopped all of the leak, its rise and its fall measure the same flow and are
    pooled. If not, the fall stands alone, and was as likely to be any part of the rise.
    """
    left_m3h, left_sigma_m3h = size_m3h - fall_m3h, math.hypot(sigma_m3h, size_sigma_m3h)
    score = left_m3h / left_sigma_m3h
    density = math.exp(-(score**2) / 2) / (left_sigma_m3h * math.sqrt(2 * math.pi))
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
