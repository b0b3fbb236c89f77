"""Which hours have ended, and when work that waits for the clock comes due."""

from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from nightflow.arrays import Floats
from nightflow.series.calendar import HOUR_S, hour_start_s, local_date, local_days
from nightflow.store.batch import EARLIEST_S

_CLOSE_AFTER_S = 60  # time for the hour's last readings to be stored
_RUN_AFTER_S = 90  # and for its hours to close
_SLOW_METER_S = 13 * 60


def next_close_s(now_s: float, timezone: ZoneInfo) -> float:
    """When to look again at readings that reach into the open hour."""
    start_s = hour_start_s(now_s, timezone)
    # The first reading of a UTC hour is looked at unasked. Where local hours start at other
    # moments, a slow counter's closing reading needs a look of its own.
    if start_s % HOUR_S and now_s < start_s + _SLOW_METER_S:
        return start_s + _SLOW_METER_S
    return start_s + HOUR_S + _CLOSE_AFTER_S


def next_run_s(now_s: float, timezone: ZoneInfo) -> float:
    """When a zone is next computed even if no data comes."""
    return hour_start_s(now_s, timezone) + HOUR_S + _RUN_AFTER_S


@lru_cache(maxsize=64)
def closed_edges_s(start_s: float, end_s: float, timezone: ZoneInfo, now_s: float) -> Floats:
    """The edges of the ended hours that touch a span; one edge if there are none."""
    end_s = min(end_s, hour_start_s(now_s, timezone))
    start_s = min(max(start_s, EARLIEST_S), end_s)
    calendar = local_days(timezone, local_date(start_s, timezone), local_date(end_s, timezone))
    first = np.searchsorted(calendar.edges_s, start_s, "right") - 1
    return calendar.edges_s[first : np.searchsorted(calendar.edges_s, end_s) + 1]
