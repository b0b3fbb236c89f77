"""Smoothers of daily values that look both ways and keep a step sharp."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from nightflow.arrays import Floats, Ints
from nightflow.method.weekdays import WEEKS

WEEK = 7
_MAD_TO_SIGMA = 1.4826


def windows(values: Floats, width: int) -> Floats:
    """(n, width): each value's neighbours. The median of an end's three stands for those beyond."""
    half, ends = width // 2, (np.median(values[:3]), np.median(values[-3:]))
    padded = np.concatenate([np.full(half, ends[0]), values, np.full(half, ends[1])])
    return sliding_window_view(padded, width)


def running_median(values: Floats, width: int) -> Floats:
    return np.sort(windows(values, width), axis=1)[:, width // 2]


def running_mean(values: Floats, width: int) -> Floats:
    """Near an end, that of the nearest whole window."""
    width = min(width, len(values))
    means = np.convolve(values, np.full(width, 1 / width), "valid")
    return means[np.clip(np.arange(len(values)) - width // 2, 0, len(means) - 1)]


def weekday_effects(day: Ints, values: Floats, at: Ints) -> Floats:
    """On the days `at`: how far that weekday lies from its week, as a median over a season.

    The seven effects sum to zero, so that taking them out leaves a week's total as it is.
    """
    residuals, effects = values - running_mean(values, WEEK), np.zeros((WEEK, len(at)))
    for weekday in range(WEEK):
        own = day % WEEK == weekday
        if width := min(WEEKS, int(own.sum())):
            ranked = np.sort(sliding_window_view(residuals[own], width), axis=1)
            medians = (ranked[:, width // 2] + ranked[:, (width - 1) // 2]) / 2
            first = np.searchsorted(day[own], at) - width // 2
            effects[weekday] = medians[np.clip(first, 0, len(medians) - 1)]
    centred: Floats = effects[at % WEEK, np.arange(len(at))] - effects.mean(axis=0)
    return centred


def scatter(values: Floats) -> Floats:
    """The standard deviation of the noise about each day, from a month's successive differences."""
    steps = np.abs(np.diff(values, append=values[max(len(values) - 2, 0)]))
    return running_mean(running_median(steps, WEEK), 4 * WEEK) * _MAD_TO_SIGMA / 2**0.5


def opening(values: Floats, width: int) -> Floats:
    """The values without any peak that is narrower than `width`: a morphological opening."""
    lowest = sliding_window_view(values, width := min(width, len(values))).min(axis=1)
    opened: Floats = sliding_window_view(np.pad(lowest, width - 1, "edge"), width).max(axis=1)
    return opened


def alike(values: Floats, within: Floats) -> Floats:
    """(n, 15): the values from a week before each to a week after; NaN unless they lie close."""
    near = windows(values, 2 * WEEK + 1)
    return np.where(np.abs(near - values[:, None]) <= within[:, None], near, np.nan)
