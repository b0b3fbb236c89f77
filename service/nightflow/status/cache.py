"""The snapshots, kept in memory so that no output waits for the database."""

import shutil
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import date, timedelta
from typing import NamedTuple

from psycopg.errors import LockNotAvailable

from nightflow.alarms.types import Alarm
from nightflow.compute.catalog import Catalog
from nightflow.compute.summary import Summary
from nightflow.config import Config
from nightflow.ingest.intake import Intake
from nightflow.method.priorities import Loss, loss_figures
from nightflow.method.types import Event
from nightflow.series.calendar import DAY_S, HOUR_S, day_start_s
from nightflow.status import live
from nightflow.status.health import AHEAD_S
from nightflow.status.snapshot import (
    ChannelSnapshot,
    Live,
    Quality,
    SystemSnapshot,
    ZoneSnapshot,
)
from nightflow.store import channels, readings, zones
from nightflow.store.binary import Connection
from nightflow.store.channels import ChannelState
from nightflow.store.database import Database
from nightflow.store.errors import Unavailable
from nightflow_drivers import Clock

# Yesterday's figure is due soon after midnight, but a slow meter may hold it up.
_DAY_STALE_S = DAY_S + 3 * HOUR_S
_ROLLING_STALE_S = 3 * HOUR_S
_RATES_AT_ONCE = 200
_RATE_REST_S, _LONGEST_RATE_REST_S = 1.0, 60.0  # for each meter, as counter repair is costly
_NO_SUMMARY = Summary(day=None, newest=None, rolling=None, until_s=0, trend=[], events=[])


class _Results(NamedTuple):
    """A summary, with what is worked out once for each revision."""

    revision: int
    summary: Summary = _NO_SUMMARY
    day_end_s: float | None = None
    loss: Loss | None = None
    trend_m3: tuple[float | None, ...] = ()
    events: tuple[Event, ...] = ()


class SnapshotCache:
    """`zones`, `channels`, `alarms` and `system` are replaced whole, never altered.

    A zone's snapshot stays the same object until something in it changes.
    """

    def __init__(self, config: Config, database: Database, intake: Intake, clock: Clock) -> None:
        self._database, self._intake, self._clock = database, intake, clock
        self._started_s = clock.monotonic_s()
        self._turn = threading.Lock()
        self._listeners: list[Callable[[], None]] = []
        self._config = config
        self._results: dict[str, _Results] = {}
        self._states: dict[str, ChannelState] = {}
        self._rates: dict[str, tuple[float, Live]] = {}
        self.loaded = False  # whether the database has been read since the start
        self.zones: dict[str, ZoneSnapshot] = {}
        self.channels: dict[str, ChannelSnapshot] = {}
        self.alarms: tuple[Alarm, ...] = ()
        self.system = self._system()
        self._publish()

    def subscribe(self, listener: Callable[[], None]) -> Callable[[], None]:
        """Call `listener`, which must not block, after each refresh. Gives the way to stop."""
        self._listeners.append(listener)
        return lambda: self._listeners.remove(listener)

    def set_alarms(self, alarms: Sequence[Alarm]) -> None:
        """Show these: all the alarms that are not in their normal state."""
        with self._turn:
            if tuple(alarms) == self.alarms:
                return
            self.alarms = tuple(alarms)
            self._publish()
        self._notify()

    def refresh(self, config: Config, catalog: Catalog | None) -> None:
        """Read what changed. With the database down, what is known goes on ageing."""
        if config is not self._config:
            with self._turn:
                self._config, self._rates = config, {}
                self._results = {n: r._replace(revision=-1) for n, r in self._results.items()}
        if catalog and catalog.config is config:
            with suppress(Unavailable), self._database.connect() as connection:
                self._save_faults(connection, catalog)
                self._read_states(connection, catalog)
                self._read_results(connection, catalog)
                self._read_rates(connection, catalog)
                self.loaded = True
        with self._turn:
            self.system = self._system()
            self._publish()
        self._notify()

    def _notify(self) -> None:
        for listener in list(self._listeners):
            listener()

    def _save_faults(self, connection: Connection, catalog: Catalog) -> None:
        unsaved, ids = self._intake.health.take_unsaved(), catalog.channel_ids
        try:
            if faults := {ids[name]: state for name, state in unsaved.items() if name in ids}:
                # A long import holds these rows, and the snapshots must not wait for it.
                with connection.transaction():
                    connection.execute("SET LOCAL lock_timeout = '100ms'")
                    channels.save_faults(connection, faults)
            unsaved = {}
        except LockNotAvailable:
            pass
        finally:
            self._intake.health.put_back(unsaved)

    def _read_states(self, connection: Connection, catalog: Catalog) -> None:
        names = catalog.channel_names
        stored = channels.states(connection)
        self._states = {names[i]: state for i, state in stored.items() if i in names}

    def _read_results(self, connection: Connection, catalog: Catalog) -> None:
        names = catalog.zone_names
        changed = [
            zone_id
            for zone_id, revision in zones.revisions(connection).items()
            if zone_id in names
            and revision != self._results.get(names[zone_id], _NO_RESULTS).revision
        ]
        for first in range(0, len(changed), 1000):
            for zone_id, revision, summary in zones.summaries(connection, changed[first:][:1000]):
                name = names[zone_id]
                self._results[name] = _results(catalog.config, name, revision, summary)

    @property
    def _rate_rest_s(self) -> float:
        return min(_RATE_REST_S * len(self._rates), _LONGEST_RATE_REST_S)

    def _read_rates(self, connection: Connection, catalog: Catalog) -> None:
        """Counters' present flows, those that have waited longest first."""
        config, now_s, rest_s = catalog.config, self._clock.now_s(), self._rate_rest_s
        due = sorted(
            (known_s, name, state.last_s)
            for name, state in self._states.items()
            if state.last_s is not None
            and state.last_s != (known_s := self._rates.get(name, (0.0, None))[0])
            and not 0 <= now_s - known_s < rest_s
            and config.channels[name].kind in ("counter", "volume")
            and config.channel_zones[name]
        )[:_RATES_AT_ONCE]
        if due:
            ids = catalog.channel_ids
            spans = [(ids[n], last_s - live.RATE_LOOK_BACK_S, last_s + 1) for _, n, last_s in due]
            found = readings.newest(connection, spans, live.RATE_READINGS)
            for (_, name, last_s), series in zip(due, found, strict=True):
                self._rates[name] = (last_s, live.recent_rate(config.series(name), *series))

    def _system(self) -> SystemSnapshot:
        intake, now_s = self._intake, self._clock.now_s()
        disk = shutil.disk_usage(self._config.data_dir)
        runs_s = (results.summary["until_s"] for results in list(self._results.values()))
        return SystemSnapshot(
            started_s=now_s - (self._clock.monotonic_s() - self._started_s),
            database_error=self._database.error,
            links=dict(intake.health.links),
            stored_readings=intake.stored,
            spool_readings=intake.spool.readings,
            spool_percent=100 * intake.spool.size_bytes / intake.spool.max_bytes,
            dropped_readings=intake.spool.dropped,
            damaged_spools=intake.spool.damaged,
            disk_percent=100 * disk.used / max(disk.used + disk.free, 1),
            disk_free_mb=disk.free / 2**20,
            last_run_s=max(runs_s, default=0) or None,
        )

    def _publish(self) -> None:
        config, now_s = self._config, self._clock.now_s()
        self.channels = {
            name: live.channel_snapshot(config, name, self._state(name, now_s), now_s)
            for name in config.channels
        }
        alarms = _alarms_by_zone(self.alarms)
        fresh = {}
        for name in config.zones:
            snapshot = self._zone(name, tuple(alarms.get(name, ())), now_s)
            fresh[name] = (
                before if (before := self.zones.get(name)) == snapshot and before else snapshot
            )
        self.zones = fresh

    def _state(self, name: str, now_s: float) -> ChannelState:
        """What the database knows of a channel, and what this process has seen since."""
        state, health = self._states.get(name, _NO_STATE), self._intake.health
        last, stored_s = health.last.get(name), state.last_s or 0
        if last and (last.time_s > stored_s + 1e-3 or stored_s > now_s + AHEAD_S):
            state = ChannelState(last.time_s, last.value, None, None, state.errors)
        if fault := health.faults.get(name):
            state = ChannelState(state.last_s, state.last_value, *fault, state.errors)
        return state

    def _flow(self, name: str, now_s: float) -> Live:
        channel = self._config.channels[name]
        if channel.kind == "flow":
            return live.converted(channel, self.channels[name])
        rate = self._rates.get(name, (0.0, Live()))[1]
        limit_s = self._config.silent_after_s(name) + self._rate_rest_s
        if rate.time_s and (self.channels[name].quality != "good" or now_s - rate.time_s > limit_s):
            return rate._replace(quality="stale")
        return rate

    def _zone(self, name: str, alarms: tuple[Alarm, ...], now_s: float) -> ZoneSnapshot:
        config, results = self._config, self._results.get(name, _NO_RESULTS)
        zone, summary = config.zones[name], results.summary
        meters = [self.channels[channel] for channel in (*zone.inflow, *zone.outflow)]
        times_s = [meter.time_s for meter in meters if meter.time_s is not None]
        silent = any(meter.quality != "good" for meter in meters)
        day_quality = _quality(results.day_end_s, now_s, _DAY_STALE_S)
        rolling = summary["rolling"]
        has_rolling = rolling is not None and rolling["status"] != "insufficient_data"
        rolling_end_s = summary["until_s"] if rolling else None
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
            rolling_quality=_quality(
                rolling_end_s if has_rolling else None, now_s, _ROLLING_STALE_S
            ),
            flow_m3h=live.net_flow(
                [self._flow(channel, now_s) for channel in zone.inflow],
                [self._flow(channel, now_s) for channel in zone.outflow],
            ),
            head_m=live.converted(config.channels[zone.pressure], self.channels[zone.pressure])
            if zone.pressure
            else Live(),
            last_reading_s=min(times_s) if len(times_s) == len(meters) else None,
            trend_m3=results.trend_m3,
            events=results.events,
            alarms=alarms,
        )


_NO_RESULTS = _Results(-1)
_NO_STATE = ChannelState()


def _quality(time_s: float | None, now_s: float, stale_after_s: float) -> Quality:
    if time_s is None:
        return "unknown"
    return "good" if now_s - time_s <= stale_after_s else "stale"


def _results(config: Config, name: str, revision: int, summary: Summary | None) -> _Results:
    if summary is None:
        return _Results(revision)
    day_end_s, loss = None, None
    if day := summary["day"]:
        morrow = date.fromisoformat(day["date"]) + timedelta(days=1)
        day_end_s = day_start_s(morrow, config.zone_timezone(name))
        loss = loss_figures(day, config.zones[name])
    trend_m3 = tuple(point[1] for point in summary["trend"])
    events = tuple(Event(**event) for event in summary["events"])
    return _Results(
        revision, summary | {"trend": [], "events": []}, day_end_s, loss, trend_m3, events
    )


def _alarms_by_zone(alarms: Sequence[Alarm]) -> dict[str, list[Alarm]]:
    by_zone: dict[str, list[Alarm]] = {}
    for alarm in alarms:
        for name in alarm.zones:
            by_zone.setdefault(name, []).append(alarm)
    return by_zone
