"""Smoothers of daily values that look both ways and keep a step sharp."""

from statistics import median

import numpy as np

from nightflow.arrays import Floats, Ints
from nightflow.method.detection import robust
from nightflow.method.weekdays import WEEKS

WEEK = 7
_MAD_TO_SIGMA = 1.4826


def windows(values: Floats, width: int) -> Floats:
    """(n, width): each value's neighbours. The median of an end's three stands for those beyond."""
    half = width // 2
    padded = np.empty(len(values) + 2 * half)
    padded[:half], padded[half : half + len(values)] = _middle(values[:3]), values
    padded[half + len(values) :] = _middle(values[-3:])
    return robust.windows(padded, width)


def _middle(few: Floats) -> float:
    listed: list[float] = few.tolist()
    return median(listed) if all(value == value for value in listed) else np.nan


def running_median(values: Floats, width: int) -> Floats:
    ranked = windows(values, width).copy()
    ranked.sort()
    return ranked[:, width // 2]


def running_mean(values: Floats, width: int) -> Floats:
    """Near an end, that of the nearest whole window."""
    width = min(width, len(values))
    means = np.convolve(values, np.full(width, 1 / width), "valid")
    return means.take(np.arange(-(width // 2), len(values) - width // 2), mode="clip")


def weekday_effects(day: Ints, values: Floats, at: Ints) -> Floats:
    """On the days `at`: how far that weekday lies from its week, as a median over a season.

    The seven effects sum to zero, so that taking them out leaves a week's total as it is.
    """
    # One row a weekday, of its residuals in order, and unknown beyond them.
    weekday = day % WEEK
    order, counts = weekday.argsort(kind="stable"), np.bincount(weekday, minlength=WEEK)
    firsts = counts.cumsum() - counts
    rows = np.full((WEEK, max(counts.max(), WEEKS)), np.nan)
    residuals = values - running_mean(values, WEEK)
    rows[weekday[order], np.arange(len(day)) - firsts[weekday[order]]] = residuals[order]
    medians = robust.median(robust.windows(rows.T, WEEKS), axis=1).T

    weekdays, span = np.arange(WEEK)[:, None], max(day.max(), at.max(initial=0)) + 1
    earlier = (weekday * span + day)[order].searchsorted(weekdays * span + at) - firsts[:, None]
    last = np.maximum(counts - WEEKS, 0)[:, None]
    effects = medians[weekdays, np.minimum(np.maximum(earlier - WEEKS // 2, 0), last)]
    effects[counts == 0] = 0
    centred: Floats = effects[at % WEEK, np.arange(len(at))] - np.add.reduce(effects) / WEEK
    return centred


def scatter(values: Floats) -> Floats:
    """The standard deviation of the noise about each day, from a month's successive differences."""
    steps = np.abs(np.concatenate([values[1:], values[-2:][:1]]) - values)
    return running_mean(running_median(steps, WEEK), 4 * WEEK) * _MAD_TO_SIGMA / 2**0.5


def opening(values: Floats, width: int) -> Floats:
    """The values without any peak that is narrower than `width`: a morphological opening."""
    lowest = robust.windows(values, width := min(width, len(values))).min(axis=1)
    opened: Floats = robust.windows(np.pad(lowest, width - 1, "edge"), width).max(axis=1)
    return opened


def alike(values: Floats, within: Floats) -> Floats:
    """(n, 15): the values from a week before each to a week after; NaN unless they lie close."""
    near = windows(values, 2 * WEEK + 1)
    return np.where(np.abs(near - values[:, None]) <= within[:, None], near, np.nan)
