"""Evaluates the rules on days and events, for the zones whose results have changed."""

import hashlib
import logging
from datetime import timedelta
from functools import partial

from nightflow.alarming.live_rules import LiveRules
from nightflow.alarming.manager import AlarmManager, Draft
from nightflow.alarms import days, events
from nightflow.alarms.days import ZoneNow
from nightflow.alarms.record import Key
from nightflow.alarms.settings import ZoneAlarms
from nightflow.arrays import Floats
from nightflow.compute.catalog import Catalog
from nightflow.compute.stored import load_zone_hours
from nightflow.method.types import Day, Event
from nightflow.series.calendar import local_date, local_days
from nightflow.status.cache import SnapshotCache
from nightflow.status.snapshot import ZoneSnapshot
from nightflow.store import alarms, zones
from nightflow.store.binary import Connection
from nightflow_drivers import Clock

_AT_ONCE = 500  # an operator's action waits for no more than this
_EVENTS = 5
_NEWEST = "date"
_log = logging.getLogger(__name__)


class ZoneRules:
    """Their inputs are read under the alarms' lock, so two processes cannot disagree."""

    def __init__(
        self,
        manager: AlarmManager,
        live: LiveRules,
        snapshots: SnapshotCache,
        catalog: Catalog,
        clock: Clock,
    ) -> None:
        self._manager, self._live, self._scope = manager, live, manager.scope
        self._snapshots, self.catalog, self._clock = snapshots, catalog, clock
        self._evaluated: dict[str, tuple[ZoneSnapshot, object]] = {}
        with manager.changing() as (_, connection):
            digests = {number: self._digest(name) for name, number in catalog.zone_ids.items()}
            alarms.note_settings(connection, digests, clock.now_s())

    def evaluate_some(self) -> bool:
        """True if there may be more to do."""
        due: dict[str, tuple[ZoneSnapshot, object]] = {}
        for name, snapshot in self._snapshots.zones.items():
            evaluated = self._evaluated.get(name)
            if evaluated and evaluated[0] is snapshot:
                continue
            inputs = snapshot, self._inputs(snapshot)
            if evaluated and evaluated[1] == inputs[1]:
                self._evaluated[name] = inputs
            else:
                due[name] = inputs
                if len(due) == _AT_ONCE:
                    break
        if due:
            with self._manager.changing() as (draft, connection):
                self._evaluate(draft, connection, [snapshot for snapshot, _ in due.values()])
            self._evaluated |= due
        return len(due) == _AT_ONCE

    def _inputs(self, it: ZoneSnapshot) -> object:
        """All that the result depends on. Only an event is evaluated by the hour."""
        hourly = (it.rolling_end_s, it.rolling) if it.events else None
        is_past_day = (it.last_reading_s or 0) > (it.day_end_s or 0)
        return it.day, it.newest, it.trend_m3, it.events, hourly, is_past_day, self._reports(it)

    def _reports(self, snapshot: ZoneSnapshot) -> bool:
        zone, channels = self._scope.config.zones[snapshot.zone], self._snapshots.channels
        return all(channels[name].quality == "good" for name in (*zone.inflow, *zone.outflow))

    def _digest(self, name: str) -> str:
        catalog = self.catalog
        parts = [
            catalog.zone_fingerprints[catalog.zone_ids[name]],
            self._scope.settings[name].model_dump_json(
                include=set(ZoneAlarms.model_fields), exclude_defaults=True
            ),
            *(
                catalog.channel_fingerprints[catalog.channel_ids[channel]]
                for channel in catalog.config.zones[name].channels
            ),
        ]
        return hashlib.blake2b(repr(parts).encode(), digest_size=12).hexdigest()

    def _evaluate(
        self, draft: Draft, connection: Connection, snapshots: list[ZoneSnapshot]
    ) -> None:
        scope, ids, now_s = self._scope, self.catalog.zone_ids, self._clock.now_s()
        wanted = []
        for name in (snapshot.zone for snapshot in snapshots):
            settings = scope.settings[name]
            wanted.append((ids[name], _NEWEST, settings.no_estimate_days))
            wanted += [(ids[name], figure, settings.nights) for figure in scope.leak_figures(name)]
        latest = alarms.latest_days(connection, wanted)
        numbers = [ids[snapshot.zone] for snapshot in snapshots]
        found = alarms.latest_events(connection, numbers, _EVENTS)
        history_s = alarms.history_until(connection, numbers, now_s)
        for snapshot, number in zip(snapshots, numbers, strict=True):
            name, zone = snapshot.zone, self._zone_now(snapshot, now_s, history_s.get(number, 0))
            try:
                self._evaluate_days(draft, name, zone, latest)
                self._evaluate_events(draft, connection, snapshot, zone, found[number])
            except (ArithmeticError, LookupError, TypeError, ValueError):
                # One zone must not silence the rest.
                _log.exception("zones.%s: its alarms could not be evaluated", name)

    def _evaluate_days(
        self, draft: Draft, name: str, zone: ZoneNow, latest: dict[tuple[int, str], list[Day]]
    ) -> None:
        scope, zone_id = self._scope, self.catalog.zone_ids[name]
        if scope.watches(key := Key("leak_threshold", name)):
            by_figure = {figure: latest[zone_id, figure] for figure in scope.leak_figures(name)}
            draft.apply(key, days.leak_threshold(draft.get(key), zone, by_figure), zone.now_s)
        if scope.watches(key := Key("no_estimate", name)):
            own = scope.config.zones[name]
            meters = (channel for channel in own.channels if channel != own.pressure)
            watched_s = max(self._live.watched_s(draft, meter) for meter in meters)
            given = days.no_estimate(draft.get(key), zone, latest[zone_id, _NEWEST], watched_s)
            draft.apply(key, given, zone.now_s)

    def _evaluate_events(
        self,
        draft: Draft,
        connection: Connection,
        snapshot: ZoneSnapshot,
        zone: ZoneNow,
        found: list[Event],
    ) -> None:
        evidence = events.Evidence(
            found,
            snapshot.day,
            partial(self._days, connection, snapshot),
            partial(self._hours, connection, snapshot),
        )
        for key in (Key("burst", snapshot.zone), Key("leak_rise", snapshot.zone)):
            if (found or draft.is_active(key)) and self._scope.watches(key):
                draft.apply(key, events.event_alarm(draft.get(key), zone, evidence), zone.now_s)

    def _zone_now(self, snapshot: ZoneSnapshot, now_s: float, history_until_s: float) -> ZoneNow:
        return ZoneNow(
            settings=self._scope.settings[snapshot.zone],
            timezone=snapshot.timezone,
            archive=snapshot.archive,
            now_s=now_s,
            reporting=self._reports(snapshot),
            last_reading_s=snapshot.last_reading_s,
            history_until_s=history_until_s,
        )

    def _days(
        self, connection: Connection, snapshot: ZoneSnapshot, start_s: float, end_s: float
    ) -> list[Day]:
        first, after = (local_date(time_s, snapshot.timezone) for time_s in (start_s, end_s))
        zone_id = self.catalog.zone_ids[snapshot.zone]
        return zones.days(connection, zone_id, first, after - timedelta(days=1), 100)

    def _hours(
        self, connection: Connection, snapshot: ZoneSnapshot, start_s: float, end_s: float
    ) -> tuple[Floats, Floats]:
        first, last = (local_date(time_s, snapshot.timezone) for time_s in (start_s, end_s))
        calendar = local_days(snapshot.timezone, first, last)
        hours = next(load_zone_hours(connection, self.catalog, [(snapshot.zone, calendar)]))
        starts_s, ends_s = calendar.edges_s[:-1].astype(float), calendar.edges_s[1:]
        within = (starts_s >= start_s) & (ends_s <= end_s)
        return starts_s[within], hours.flow_m3h[within]
