"""Testing a day's further hours for a burst, of many zones at once, without their history.

All that the test needs of earlier days is known as the day starts. A run leaves it as an outlook.
"""

import numpy as np

from nightflow.arrays import Bools, Floats, Ints, State
from nightflow.method.daytypes import HOLIDAY
from nightflow.method.detection import bursts, forecast
from nightflow.method.detection.forecast import Forecast
from nightflow.method.detection.table import HOURS, Table

_MARGIN = 0.99  # for the rounding of what is stored


def take(table: Table, ahead: Forecast, limits: bursts.Limits) -> State:
    """For the table's last day, which must not be shifted."""
    yesterday = slice(-2 * HOURS, -HOURS)
    usual_m3h = ahead.usual_m3h[-1]
    rows = (
        ahead.surplus_m3h[yesterday],
        ahead.carried_m3h[yesterday],
        ahead.sigma_m3h[yesterday],
        ahead.volatility[yesterday],
        ahead.sigma_m3h[-HOURS:],
        usual_m3h,
        ahead.sunday_m3h[-1] if table.types[-1] == HOLIDAY else usual_m3h,
        *limits.quarters_m3h[yesterday].T,
    )
    return {
        "hours": np.array(rows, np.float32),
        "limits": np.array([limits.mean_m3h[-1], *limits.peak[:, -1]]),
    }


def may_be_bursts(
    outlooks: list[State], flow_m3h: Floats, quarters_m3h: Floats, pulse_m3: Floats, first: Ints
) -> Bools:
    """Whether `bursts.find` would look closer at any of each zone's hours from its `first` on.

    The arrays are (zones, 24, ...), and unknown where an hour has not ended.
    """
    stored = np.array([outlook["hours"] for outlook in outlooks], np.float64).swapaxes(0, 1)
    surplus, carried, sigma, volatility, own_sigma, usual_m3h, sunday_m3h = stored[:7]
    mean_m3h, *peak = np.array([outlook["limits"] for outlook in outlooks]).T

    # Each zone's yesterday and today are laid end to end, as the days of one zone.
    def joined(yesterday: Floats, today: Floats) -> Floats:
        return np.concatenate([yesterday, today], axis=1).reshape(-1, *today.shape[2:])

    def todays(from_second_day: Floats) -> Floats:
        days = from_second_day.reshape(*from_second_day.shape[:-1], -1, HOURS)
        return days[..., ::2, :]

    with np.errstate(invalid="ignore", divide="ignore"):
        expected_m3h = forecast.nearest_between(flow_m3h, usual_m3h, sunday_m3h)
        surplus = joined(surplus, flow_m3h - expected_m3h)
        means_m3h = mean_m3h.repeat(2)[1:]
        carried = joined(carried, todays(forecast.carried(surplus, means_m3h).ravel()))
        sigma = joined(sigma, own_sigma)
        misfit = forecast.misfit(np.abs(surplus - carried), sigma)
        volatility = joined(volatility, todays(forecast.volatility(misfit)))
        quarters_m3h = bursts.quarter_surplus(quarters_m3h, expected_m3h, usual_m3h)
        quarters_m3h = joined(stored[7:].transpose(1, 2, 0), quarters_m3h)
        excess_m3h, score = bursts.scores(surplus, carried, sigma, volatility, quarters_m3h)
        excess_m3h, score = (todays(it).reshape(len(it), -1) for it in (excess_m3h, score))
        strength = bursts.strengths(excess_m3h, score, np.array(peak), mean_m3h, pulse_m3)
    unwatched = bursts.unwatched(excess_m3h) & (flow_m3h == flow_m3h)
    strong = strength.max(0).reshape(-1, HOURS) > _MARGIN * bursts.WITH_HEAD
    found: Bools = ((unwatched | strong) & (np.arange(HOURS) >= first[:, None])).any(1)
    return found
