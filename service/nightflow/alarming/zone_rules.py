"""Evaluates the rules on days, events and findings, for the zones whose results have changed."""

import hashlib
import logging
from collections.abc import Sequence
from datetime import timedelta
from functools import cache, partial

from nightflow.alarming.live_rules import LiveRules
from nightflow.alarming.manager import AlarmManager, Draft
from nightflow.alarms import days, events, instruments
from nightflow.alarms.days import LastNight, ZoneNow
from nightflow.alarms.record import Key
from nightflow.alarms.settings import ZoneAlarms
from nightflow.alarms.steps import Step
from nightflow.arrays import Floats
from nightflow.compute.catalog import Catalog
from nightflow.compute.stored import excluded_periods, load_zone_hours
from nightflow.leaks.types import Leak
from nightflow.method.types import Day, Event
from nightflow.series.calendar import DAY_S, local_date, local_days, local_iso
from nightflow.status.cache import SnapshotCache
from nightflow.status.snapshot import ZoneSnapshot
from nightflow.store import alarms, damage, journal, leaks, zones
from nightflow.store.batch import LATEST_S
from nightflow.store.binary import Connection
from nightflow_drivers import Clock
from nightflow_drivers.messages import message

_AT_ONCE = 500  # an operator's action waits for no more than this
_EVENTS = 5
_REPLAYED_DAYS = 14  # before a limit's `nights`: a change to any of them can change its alarm
_UNEVALUATED = message(
    "alarm.unevaluated", "Its alarms cannot be evaluated. The service's log has the cause."
)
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
                self._evaluate_apart(draft, connection, [snapshot for snapshot, _ in due.values()])
            self._evaluated |= due
        return len(due) == _AT_ONCE

    def _inputs(self, it: ZoneSnapshot) -> object:
        """All that the result depends on. Only an event is evaluated by the hour."""
        hourly = (it.rolling_end_s, it.rolling) if it.events else None
        is_past_day = (it.last_reading_s or 0) > (it.day_end_s or 0)
        is_faulty = any(
            (record := self._manager.open.get(Key(kind, it.zone))) and not record.fresh
            for kind in (instruments.FINDINGS if it.findings else ())
        )
        night = it.last_night if self._scope.settings[it.zone].provisional else None
        results = it.day, it.newest, it.trend_m3, it.events, it.findings, night, it.recovery
        return results, hourly, is_faulty and it.rolling_end_s, is_past_day, self._reports(it)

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

    def _evaluate_apart(
        self, draft: Draft, connection: Connection, snapshots: Sequence[ZoneSnapshot]
    ) -> None:
        """A zone whose queries fail costs no other. A rule that runs twice changes nothing more."""
        evaluate = partial(self._evaluate, draft, connection)
        for it, error in damage.isolate(connection, snapshots, evaluate):
            subject = f"zones.{it.zone}"
            _log.error("%s: %s", subject, error.diag.message_primary)
            self._live.problems.report(subject, _UNEVALUATED, topic="alarms", critical=True)

    def _evaluate(
        self, draft: Draft, connection: Connection, snapshots: Sequence[ZoneSnapshot]
    ) -> None:
        scope, ids, now_s = self._scope, self.catalog.zone_ids, self._clock.now_s()
        wanted = []
        for name in (snapshot.zone for snapshot in snapshots):
            settings = scope.settings[name]
            wanted.append((ids[name], _NEWEST, settings.no_estimate_days))
            record = draft.find(Key("leak_threshold", name))
            is_live = record and (record.active or now_s - record.turned_s < _REPLAYED_DAYS * DAY_S)
            count = settings.nights + (_REPLAYED_DAYS if is_live else 0)
            wanted += [(ids[name], figure, count) for figure in scope.leak_figures(name)]
        latest = alarms.latest_days(connection, wanted)
        numbers = [ids[snapshot.zone] for snapshot in snapshots]
        found = alarms.latest_events(connection, numbers, _EVENTS)
        history_s = alarms.history_until(connection, numbers, now_s)
        for snapshot, number in zip(snapshots, numbers, strict=True):
            name, problem = snapshot.zone, None
            zone = self._zone_now(connection, snapshot, now_s, history_s.get(number, 0))
            try:
                self._evaluate_findings(draft, connection, name, zone)
                self._evaluate_days(draft, snapshot, zone, latest)
                self._evaluate_events(draft, connection, snapshot, zone, found[number])
            except (ArithmeticError, LookupError, TypeError, ValueError):
                # One zone must not silence the rest.
                _log.exception("zones.%s: its alarms could not be evaluated", name)
                problem = _UNEVALUATED
            if problem or self._live.problems.of(f"zones.{name}"):
                self._live.problems.report(f"zones.{name}", problem, topic="alarms", critical=True)

    def _evaluate_findings(
        self, draft: Draft, connection: Connection, name: str, zone: ZoneNow
    ) -> None:
        for key in (Key(kind, name) for kind in instruments.FINDINGS):
            if (zone.findings or draft.is_active(key)) and self._scope.watches(key):
                draft.apply(key, instruments.instrument_alarm(draft.get(key), zone), zone.now_s)
        for it in zone.findings:
            is_news = it.kind in instruments.JOURNALLED and zone.is_fresh(it.raised_at_s)
            if is_news and not alarms.has_finding(connection, name, it.kind, it.started_at_s):
                data = {"kind": it.kind, "started_at": local_iso(it.started_at_s, zone.timezone)}
                step = Step("finding", "found", zone.now_s, name, it.evidence, data=data)
                journal.record(connection, self._scope.config, step)

    def _evaluate_days(
        self,
        draft: Draft,
        snapshot: ZoneSnapshot,
        zone: ZoneNow,
        latest: dict[tuple[int, str], list[Day]],
    ) -> None:
        name, last = snapshot.zone, snapshot.last_night
        scope, zone_id = self._scope, self.catalog.zone_ids[name]
        if scope.watches(key := Key("leak_threshold", name)):
            by_figure = {figure: latest[zone_id, figure] for figure in scope.leak_figures(name)}
            night = None
            if zone.settings.provisional and last and last["provisional"]:
                night = LastNight(last["day"], last["end_s"])
            given = days.leak_threshold(draft.get(key), zone, by_figure, night)
            draft.apply(key, given, zone.now_s)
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
            cache(partial(self._leaks, connection, snapshot)),
        )
        for key in (Key("burst", snapshot.zone), Key("leak_rise", snapshot.zone)):
            if (found or draft.is_active(key)) and self._scope.watches(key):
                draft.apply(key, events.event_alarm(draft.get(key), zone, evidence), zone.now_s)

    def _zone_now(
        self, connection: Connection, snapshot: ZoneSnapshot, now_s: float, history_until_s: float
    ) -> ZoneNow:
        return ZoneNow(
            settings=self._scope.settings[snapshot.zone],
            timezone=snapshot.timezone,
            archive=snapshot.archive,
            now_s=now_s,
            reporting=self._reports(snapshot),
            last_reading_s=snapshot.last_reading_s,
            history_until_s=history_until_s,
            findings=snapshot.findings,
            is_excluded=partial(self._is_excluded, connection, snapshot.zone),
        )

    def _is_excluded(self, connection: Connection, name: str, start_s: float, end_s: float) -> bool:
        periods = excluded_periods(connection, self.catalog, [name])[name]
        return any(period.start_s < end_s and start_s < period.end_s for period in periods)

    def _leaks(self, connection: Connection, snapshot: ZoneSnapshot, since_s: float) -> list[Leak]:
        zone_id = self.catalog.zone_ids[snapshot.zone]
        return [it for _, it in leaks.list_leaks(connection, [zone_id], (), (since_s, LATEST_S))]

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
