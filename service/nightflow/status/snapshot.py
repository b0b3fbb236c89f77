"""The read model: what every output shows. Each value carries its quality and its time."""

from dataclasses import dataclass
from typing import Literal, NamedTuple
from zoneinfo import ZoneInfo

from nightflow.alarms.types import Alarm
from nightflow.compute.last_night import Night
from nightflow.leaks.types import Recovery
from nightflow.method.priorities import Loss
from nightflow.method.types import Day, Event, Finding

Quality = Literal["good", "stale", "unknown"]


class Live(NamedTuple):
    """A present value. A stale one keeps the time at which it was true."""

    value: float | None = None
    time_s: float | None = None
    quality: Quality = "unknown"


@dataclass(frozen=True)
class ZoneSnapshot:
    zone: str
    timezone: ZoneInfo
    archive: bool
    # Of the whole: stale once a meter is silent or the day is not yesterday.
    quality: Quality
    # The latest complete day that had enough data, and the end of that day.
    day: Day | None
    day_end_s: float | None
    day_quality: Quality
    loss: Loss | None
    # The date, status and reason of the very latest day, which may have no estimate.
    newest: tuple[str, str, str] | None
    # The plain formula over the 24 hours that end at `rolling_end_s`.
    rolling: Day | None
    rolling_end_s: float | None
    rolling_quality: Quality
    flow_m3h: Live  # inflow less outflow
    head_m: Live
    # The oldest among its meters' last readings.
    last_reading_s: float | None
    trend_m3: tuple[float | None, ...]  # the daily loss, up to the newest day
    events: tuple[Event, ...]  # the last few, oldest first
    alarms: tuple[Alarm, ...]  # its own, and those of its channels and links
    findings: tuple[Finding, ...] = ()  # those that last, or ended within a week; oldest first
    last_night: Night | None = None
    last_night_quality: Quality = "unknown"  # unknown without a night flow; stale after a day
    recovery: Recovery = Recovery()  # noqa: RUF009 - it is frozen


class ChannelSnapshot(NamedTuple):
    channel: str
    link: str | None
    raw: float | None
    value: float | None  # in the channel's unit
    time_s: float | None
    quality: Quality
    error: str | None
    error_since_s: float | None
    errors: int


@dataclass(frozen=True)
class SystemSnapshot:
    started_s: float
    database_error: str | None
    links: dict[str, tuple[str | None, float]]  # each one's error, and since when it is so
    stored_readings: int  # since the start
    spool_readings: int
    spool_percent: float
    dropped_readings: int  # ever
    damaged_spools: int  # ever
    disk_percent: float
    disk_free_mb: float
    last_run_s: float | None
