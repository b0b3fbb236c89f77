"""When work that waits for the clock comes due."""

from zoneinfo import ZoneInfo

from nightflow.series.calendar import HOUR_S, hour_start_s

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
