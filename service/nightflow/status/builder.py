"""Building the snapshots of channels and zones from stored results and present health."""

import math
import threading
from collections.abc import Mapping, Sequence
from datetime import date, timedelta
from typing import NamedTuple

from nightflow.alarms.types import Alarm
from nightflow.compute.catalog import Catalog
from nightflow.compute.rates import CounterRates
from nightflow.compute.stored import channel_states
from nightflow.compute.summary import Summary
from nightflow.config import Config
from nightflow.leaks.types import Recovery
from nightflow.method.priorities import Loss, loss_figures
from nightflow.method.types import Event, Finding
from nightflow.series.calendar import DAY_S, HOUR_S, day_start_s
from nightflow.status import live
from nightflow.status.health import Health
from nightflow.status.snapshot import (
    ChannelSnapshot,
    Live,
    Quality,
    ZoneSnapshot,
)
from nightflow.store import leaks, zones
from nightflow.store.binary import Connection
from nightflow.store.channels import ChannelState
from nightflow.store.damage import isolate
from nightflow.store.database import Database
from nightflow_drivers import Clock
from nightflow_drivers.messages import message

# Yesterday's figure is due soon after midnight, but a slow meter may hold it up.
_DAY_STALE_S = DAY_S + 3 * HOUR_S
_ROLLING_STALE_S = 3 * HOUR_S
_NIGHT_STALE_S = DAY_S + 2 * HOUR_S  # a day may have 25 hours
_UNREADABLE = message("alarm.results_unreadable", "Its stored results cannot be read.")
_NO_SUMMARY = Summary(day=None, newest=None, rolling=None, until_s=0, trend=[], events=[])


class _Results(NamedTuple):
    """A summary, with what is worked out once for each revision."""

    revision: int
    summary: Summary = _NO_SUMMARY
    day_end_s: float | None = None
    loss: Loss | None = None
    trend_m3: tuple[float | None, ...] = ()
    events: tuple[Event, ...] = ()
    findings: tuple[Finding, ...] = ()
    recovery: Recovery = Recovery()


class SnapshotBuilder:
    """A zone's snapshot stays the same object until something in it changes."""

    def __init__(self, config: Config, health: Health, rates: CounterRates) -> None:
        self._health, self._lock = health, threading.Lock()
        self.problems = health.problems
        self.loaded = False  # whether the database has been read since the start
        self._results: dict[str, _Results] = {}
        self._states: Mapping[str, ChannelState] = {}
        self.channels: dict[str, ChannelSnapshot] = {}
        self.zones: dict[str, ZoneSnapshot] = {}
        self._built_s = self._fresh_until_s = 0.0
        self.adopt(config, rates)

    def adopt(self, config: Config, rates: CounterRates) -> None:
        """Change configuration. The old results stand until the next `load`."""
        with self._lock:
            self.config, self._rates = config, rates
            self._built_from: tuple[object, ...] = ()
            self._results = {n: r._replace(revision=-1) for n, r in self._results.items()}

    def load(
        self, connection: Connection, catalog: Catalog, states: Mapping[str, ChannelState]
    ) -> None:
        """Take the channels' stored states, and read the results that have changed."""
        self._states = states
        names = catalog.zone_names
        changed = [
            zone_id
            for zone_id, revision in zones.revisions(connection).items()
            if zone_id in names
            and revision != self._results.get(names[zone_id], _NO_RESULTS).revision
        ]

        def read(ids: Sequence[int]) -> None:
            summaries = zones.summaries(connection, ids)
            recoveries = leaks.recoveries(connection, ids)  # after the revisions, so never older
            for zone_id, revision, summary in summaries:
                name = names[zone_id]
                recovery = recoveries.get(zone_id, Recovery())
                self._results[name] = _results(catalog.config, name, revision, summary, recovery)

        for first in range(0, len(changed), 1000):
            ids = changed[first:][:1000]
            failed = {zone_id for zone_id, _ in isolate(connection, ids, read)}
            for zone_id in ids:
                subject = f"zones.{names[zone_id]}"
                if zone_id in failed or self.problems.of(subject):
                    reason = _UNREADABLE if zone_id in failed else None
                    self.problems.report(subject, reason, topic="results", critical=True)
        self.loaded = True

    def build(self, standing: Sequence[Alarm], now_s: float) -> None:
        """Replace `channels` and `zones`, from memory alone."""
        config = self.config
        self.channels = {
            name: live.channel_snapshot(config, name, self._state(name, now_s), now_s)
            for name in config.channels
        }
        inputs = self.channels, dict(self._results), dict(self._rates.by_channel), tuple(standing)
        if inputs == self._built_from and self._built_s <= now_s < self._fresh_until_s:
            return  # as in most seconds between two polls
        self._built_from, self._built_s, self._fresh_until_s = (), now_s, math.inf
        alarms = _alarms_by_zone(standing)
        fresh = {}
        for name in config.zones:
            snapshot = self._zone(name, tuple(alarms.get(name, ())), now_s)
            fresh[name] = (
                before if (before := self.zones.get(name)) == snapshot and before else snapshot
            )
        self.zones, self._built_from = fresh, inputs

    def _quality(self, time_s: float | None, now_s: float, stale_after_s: float) -> Quality:
        """All of a zone's ageing goes through here, so that `build` knows when it is next due."""
        if time_s is None:
            return "unknown"
        if now_s - time_s > stale_after_s:
            return "stale"
        self._fresh_until_s = min(self._fresh_until_s, time_s + stale_after_s)
        return "good"

    def _state(self, name: str, now_s: float) -> ChannelState:
        return self._health.state(name, self._states.get(name, _NO_STATE), now_s)

    def _flow(self, name: str, now_s: float) -> Live:
        channel = self.config.channels[name]
        if channel.kind == "flow":
            return live.converted(channel, self.channels[name])
        rate = self._rates.by_channel.get(name)
        if rate is None or rate.flow_m3h is None:
            return Live()
        limit_s = self.config.silent_after_s(name) + self._rates.interval_s
        is_read = self.channels[name].quality == "good"
        quality = self._quality(rate.time_s, now_s, limit_s) if is_read else "stale"
        return Live(rate.flow_m3h, rate.time_s, quality)

    def _zone(self, name: str, alarms: tuple[Alarm, ...], now_s: float) -> ZoneSnapshot:
        config, results = self.config, self._results.get(name, _NO_RESULTS)
        zone, summary = config.zones[name], results.summary
        meters = [self.channels[channel] for channel in (*zone.inflow, *zone.outflow)]
        times_s = [meter.time_s for meter in meters if meter.time_s is not None]
        silent = any(meter.quality != "good" for meter in meters)
        day_quality = self._quality(results.day_end_s, now_s, _DAY_STALE_S)
        rolling = summary["rolling"]
        has_rolling = rolling is not None and rolling["status"] != "insufficient_data"
        rolling_end_s = summary["until_s"] if rolling else None
        night = summary.get("last_night")
        has_night = night is not None and night["day"]["night_flow_m3h"] is not None
        night_end_s = night["end_s"] if night and has_night else None
        flow = live.net_flow(
            [self._flow(channel, now_s) for channel in zone.inflow],
            [self._flow(channel, now_s) for channel in zone.outflow],
        )
        lasting = {finding.kind for finding in results.findings if finding.ended_at_s is None}
        head = live.head(config, self.channels, name)
        return ZoneSnapshot(
            zone=name,
            timezone=config.zone_timezone(name),
            archive=zone.archive,
            quality="stale" if silent and day_quality == "good" else day_quality,
            day=summary["day"],
            day_end_s=results.day_end_s,
            day_quality=day_quality,
            loss=results.loss,
            newest=summary["newest"],
            rolling=rolling,
            rolling_end_s=rolling_end_s,
            rolling_quality=self._quality(
                rolling_end_s if has_rolling else None, now_s, _ROLLING_STALE_S
            ),
            flow_m3h=live.doubted(flow) if "meter_frozen" in lasting else flow,
            head_m=live.doubted(head) if "pressure_fault" in lasting else head,
            last_reading_s=min(times_s) if len(times_s) == len(meters) else None,
            trend_m3=results.trend_m3,
            events=results.events,
            alarms=alarms,
            findings=results.findings,
            last_night=night,
            recovery=results.recovery,
            last_night_quality=self._quality(night_end_s, now_s, _NIGHT_STALE_S),
        )


def stored_zones(database: Database, catalog: Catalog, clock: Clock) -> dict[str, ZoneSnapshot]:
    """The zones as a service would show them, less their alarms."""
    builder = SnapshotBuilder(catalog.config, Health(clock), rates := CounterRates())
    with database.connect() as connection:
        states = channel_states(connection, catalog)
        rates.update(connection, catalog, states, clock.now_s(), limit=None)
        builder.load(connection, catalog, states)
    builder.build((), clock.now_s())
    return builder.zones


_NO_RESULTS = _Results(-1)
_NO_STATE = ChannelState()


def _results(
    config: Config, name: str, revision: int, summary: Summary | None, recovery: Recovery
) -> _Results:
    if summary is None:
        return _Results(revision, recovery=recovery)
    day_end_s, loss = None, None
    if day := summary["day"]:
        next_day = date.fromisoformat(day["date"]) + timedelta(days=1)
        day_end_s = day_start_s(next_day, config.zone_timezone(name))
        loss = loss_figures(day, config.zones[name], restated=recovery.dismissed_m3h > 0)
    trend_m3 = tuple(point[1] for point in summary["trend"])
    events = tuple(Event(**event) for event in summary["events"])
    findings = tuple(Finding(**finding) for finding in summary.get("findings", ()))
    rest = summary | {"trend": [], "events": [], "findings": [], "nights": {}}
    return _Results(revision, rest, day_end_s, loss, trend_m3, events, findings, recovery)


def _alarms_by_zone(alarms: Sequence[Alarm]) -> dict[str, list[Alarm]]:
    by_zone: dict[str, list[Alarm]] = {}
    for alarm in alarms:
        for name in alarm.zones:
            by_zone.setdefault(name, []).append(alarm)
    return by_zone
