"""Statistics that skip unknown values. numpy's own `nan*` are many times slower, and warn."""

import numpy as np
from numpy.lib.stride_tricks import as_strided

from nightflow.arrays import Floats, Ints

MEAN_TO_SIGMA = 1.25  # a normal variable's deviation over its mean absolute deviation
MEDIAN_TO_SIGMA = 1.48  # the same over its median absolute deviation


def count(values: Floats, axis: int = -1) -> Ints:
    known: Ints = np.add.reduce(values == values, axis)
    return known


def zeroed(values: Floats) -> Floats:
    return np.where(values == values, values, 0.0)


def mean(values: Floats, axis: int = -1, weights: Floats | None = None) -> Floats:
    known = values == values
    used = known if weights is None else known * weights
    terms = np.where(known, values if weights is None else values * weights, 0.0)
    result: Floats = np.add.reduce(terms, axis) / np.add.reduce(used, axis)
    return result


def median(values: Floats, axis: int = -1, at_least: int = 1) -> Floats:
    """NaN where fewer than `at_least` values are known. `axis` is one of the last two."""
    rows = _sorted(values.swapaxes(axis, -1))
    size, highest = rows.shape[-1], rows[..., -1]
    if size >= at_least and not np.count_nonzero(highest != highest):  # NaN sorts last
        return (rows[..., (size - 1) // 2] + rows[..., size // 2]) / 2
    ordered, first, known = _end_to_end(rows)
    middle = (ordered[first + np.maximum(known - 1, 0) // 2] + ordered[first + known // 2]) / 2
    return middle if at_least == 1 else np.where(known >= at_least, middle, np.nan)


def quantile(values: Floats, share: float, at_least: int) -> Floats:
    """Along the last axis: the known value that has `share` of the others below it."""
    ordered, first, known = _end_to_end(_sorted(values))
    rank = (np.maximum(known - 1, 0) * share).astype(np.int64)
    return np.where(known >= at_least, ordered[first + rank], np.nan)


def clip(values: Floats, centre: Floats | float, limit: Floats | float) -> Floats:
    """Winsorise: clip `values` to within `limit` of `centre`, so that outliers count little."""
    clipped: Floats = np.minimum(np.maximum(values, centre - limit), centre + limit)
    return clipped


def windows(values: Floats, length: int, step: int = 1) -> Floats:
    """A view of every `step`th run of `length` rows: (runs, length, ...)."""
    shape = ((len(values) - length) // step + 1, length, *values.shape[1:])
    strides = (values.strides[0] * step, *values.strides)
    if values.flags.c_contiguous and values.size:  # ten times as quick
        return np.ndarray(shape, values.dtype, values.data.toreadonly(), 0, strides)
    return as_strided(values, shape, strides, writeable=False)


def as_stored(values: Floats) -> Floats:
    """Rounded as a checkpoint holds them, so that a resumed run sees the same numbers."""
    return values.astype(np.float32).astype(np.float64)


def _sorted(values: Floats) -> Floats:
    rows = values.copy()
    rows.sort()
    return rows


def _end_to_end(rows: Floats) -> tuple[Floats, Ints, Ints]:
    """The rows end to end, where each begins, and how many known values it has."""
    first = np.arange(0, rows.size, rows.shape[-1]).reshape(rows.shape[:-1])
    return rows.ravel(), first, count(rows)
