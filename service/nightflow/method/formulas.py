"""The night coefficient, and the leak that it implies: Chernosvitov's formulas 9 to 12.

Every function takes numbers or arrays, which broadcast. NaN means that there is no answer.
"""

import numpy as np
from numpy.typing import ArrayLike

from nightflow.arrays import Floats

K_HOUSE = 0.31
"""The mean night coefficient of three houses in Samara, their own leaks included."""

K_MIN = 0.24
"""The night coefficient of a house with no leaks."""

ROUNDING = 1e-9  # a steady flow has K = 1 only to the last bits


def floats(values: ArrayLike) -> Floats:
    return np.asarray(values, dtype=np.float64)


def ratio(above: ArrayLike, below: ArrayLike) -> Floats:
    """`above / below`, and NaN where `below` is not positive."""
    below = floats(below)
    return floats(above) / np.where(below > 0, below, np.nan)


def night_coefficient(
    flow_m3h: ArrayLike, clock_hour: ArrayLike | None = None, night_h: tuple[int, int] = (1, 5)
) -> Floats:
    """K: the mean hourly flow of the night over that of the whole day.

    The last axis of `flow_m3h` holds one local day; K is the same in any unit. `clock_hour`
    is each hour's start on the local clock, by default 0 to 23: give it for a day of 23 or
    25 hours. The night of 01:00 to 05:00 is the paper's. NaN if an hour is NaN or the day
    has no flow.
    """
    flow = floats(flow_m3h)
    hour = np.arange(24) if clock_hour is None else np.asarray(clock_hour)
    if hour.ndim != 1 or flow.shape[-1:] != hour.shape:
        raise ValueError(f"expected a flow for each of {hour.size} clock hours, got {flow.shape}")
    at_night = (night_h[0] <= hour) & (hour < night_h[1])
    return ratio(ratio(flow[..., at_night].sum(axis=-1), at_night.sum()), flow.mean(axis=-1))


def leak_coefficient(
    night_head_m: ArrayLike, day_head_m: ArrayLike, exponent: Floats | float = 0.5
) -> Floats:
    """s = (H_night / H_day) ^ exponent: the night coefficient of a leak.

    The heads are the means of the night and of the whole day, where the leaks are. The
    exponent is 0.5 for a rigid hole, about 1 in mixed networks and up to 1.5 in plastic.
    NaN where a head is not positive.
    """
    night = floats(night_head_m)
    return ratio(np.where(night > 0, night, np.nan), day_head_m) ** exponent


def leak_share(k_night: ArrayLike, k_reference: ArrayLike, k_leak: ArrayLike = 1.0) -> Floats:
    """Share of the day's supply that leaks: (K - K_reference) / (s - K_reference).

    The supply mixes use, with night coefficient `k_reference`, and leakage, with night
    coefficient `k_leak` (1 at constant pressure). 0 where K is under the reference. NaN where
    `k_leak` does not exceed `k_reference`, for the two cannot then be told apart, and where
    K exceeds `k_leak`, which no mix of the two gives.
    """
    k, reference, s = floats(k_night), floats(k_reference), floats(k_leak)
    share = np.clip(ratio(k - reference, s - reference), 0, 1)
    return np.where(k > s + ROUNDING, np.nan, share)[()]


def formula_9(
    supplied_m3: ArrayLike,
    k_night: ArrayLike,
    night_head_m: ArrayLike,
    day_head_m: ArrayLike,
    k_house: ArrayLike = K_HOUSE,
    exponent: float = 0.5,
) -> Floats:
    """A station at varying pressure: Q · (K - K_house) / (s - K_house), in the unit of Q.

    K_house includes the houses' own leaks, so this is the street network's leak. See
    `leak_coefficient` for the heads, and `leak_share` for the limits.
    """
    k_leak = leak_coefficient(night_head_m, day_head_m, exponent)
    return floats(supplied_m3) * leak_share(k_night, k_house, k_leak)


def formula_10(supplied_m3: ArrayLike, k_night: ArrayLike, k_house: ArrayLike = K_HOUSE) -> Floats:
    """A station at constant pressure: Q · (K - K_house) / (1 - K_house), in the unit of Q."""
    return floats(supplied_m3) * leak_share(k_night, k_house)


def formula_11(
    supplied_m3: ArrayLike,
    k_night: ArrayLike,
    night_head_m: ArrayLike,
    day_head_m: ArrayLike,
    building_height_m: ArrayLike,
    k_min: ArrayLike = K_MIN,
    exponent: float = 0.5,
) -> Floats:
    """A building at varying pressure: Q · (K - K_min) / (s - K_min), in the unit of Q.

    The heads are the inlet's. s comes from the effective heads: the inlet's less half the
    building's height.
    """
    middle_m = floats(building_height_m) / 2
    night_m, day_m = floats(night_head_m) - middle_m, floats(day_head_m) - middle_m
    return formula_9(supplied_m3, k_night, night_m, day_m, k_min, exponent)


def formula_12(supplied_m3: ArrayLike, k_night: ArrayLike, k_min: ArrayLike = K_MIN) -> Floats:
    """A building at constant pressure: Q · (K - K_min) / (1 - K_min), in the unit of Q."""
    return formula_10(supplied_m3, k_night, k_min)
