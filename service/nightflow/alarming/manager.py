"""A process's copy of the alarms, and the one way in which they change."""

import logging
import threading
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from itertools import count
from typing import NamedTuple
from uuid import NAMESPACE_OID, uuid5

from nightflow.alarming.scope import Scope
from nightflow.alarms import machine, notices
from nightflow.alarms.record import Command, Entry, Input, Key, Record, blank
from nightflow.alarms.types import Alarm, Notice
from nightflow.compute.active import ActiveConfig
from nightflow.compute.catalog import Catalog
from nightflow.config.notify import LINK_PREFIX
from nightflow.store import alarms, outbox
from nightflow.store.binary import Connection
from nightflow.store.database import Database
from nightflow.store.locks import installation_id
from nightflow.store.outbox import OutboxItem
from nightflow_drivers import Clock

_MAX_UNSAVED = 5000
_log = logging.getLogger(__name__)


class _Step(NamedTuple):
    key: Key
    given: Input
    now_s: float
    alarm_id: int


class Draft:
    """Changes to the alarms, with their journal and notices, that are not yet in force."""

    def __init__(
        self, records: Mapping[Key, Record], scope: Scope, process: str, new_id: Callable[[], int]
    ) -> None:
        self._records, self._scope, self._process, self._new_id = records, scope, process, new_id
        self.changed: dict[Key, Record] = {}
        self.written: dict[int, Record] = {}  # an occurrence may end, and the next begin
        self.entries: list[Entry] = []
        self.items: list[OutboxItem] = []
        self.steps: list[_Step] = []

    def find(self, key: Key) -> Record | None:
        return self.changed.get(key) or self._records.get(key)

    def get(self, key: Key) -> Record:
        return self.find(key) or blank(key)

    def is_active(self, key: Key) -> bool:
        return (record := self.find(key)) is not None and record.active

    def apply(self, key: Key, given: Input | None, now_s: float, alarm_id: int = 0) -> None:
        if given is None:
            return
        before = self.get(key)
        record, entries = machine.step(before, given, now_s)
        told, repeat_s = record.told, self._scope.config.alarms.repeat_s
        record, event = notices.due(record, now_s, repeat_s)
        if record is before:
            return
        if not record.id or self._scope.watches(key):
            zone, zones = self._scope.zones(key)
            number = record.id or alarm_id or self._new_id()
            record = replace(record, id=number, zone=zone, zones=zones)
        self.changed[key] = self.written[record.id] = record
        for entry in entries:
            placed = replace(entry.alarm, id=record.id, zone=record.zone, zones=record.zones)
            self.entries.append(entry._replace(alarm=placed))
        if event:
            name = f"{self._process}/{record.id}/{event}/{record.raises}/{now_s!r}"
            notice = Notice(str(uuid5(NAMESPACE_OID, name)), event, now_s, record.public)
            severity = told if told == "critical" else record.severity
            self.items += [
                OutboxItem(name, notice)
                for name, target in self._scope.config.notify.items()
                if target.wants(record, severity)
                and (target.cleared or event != "cleared")
                and key != Key("link_down", LINK_PREFIX + name)
            ]
        if entries or event:
            self.steps.append(_Step(key, given, now_s, record.id))


class AlarmManager:
    """It outlives a reload. With the database down it works in memory, and saves that later."""

    def __init__(
        self, active: ActiveConfig, database: Database, clock: Clock, on_change: Callable[[], None]
    ) -> None:
        """`on_change` is called, under `lock`, whenever `standing` has been replaced."""
        self._active, self.database, self._clock = active, database, clock
        self._on_change = on_change
        self._scope = Scope(active.config)
        self._records: dict[Key, Record] = {}
        self._revision = 0
        self._read_under: Catalog | None = None
        self._unsaved: list[_Step] = []
        self._sent: set[tuple[str, str]] = set()
        self._last_offline_id = 0
        self.process = installation_id(active.config.data_dir)
        self.lock = threading.RLock()
        self.open: dict[Key, Record] = {}  # those that are not normal; replaced whole
        self.standing: tuple[Alarm, ...] = ()  # the same for outputs, the most urgent first
        self.waiting: list[Key] = []
        self.loaded = False
        self.evaluations = 0  # how often every rule has run
        self.posted = 0  # the number of notices queued so far
        self.unsent: deque[OutboxItem] = deque(maxlen=_MAX_UNSAVED)  # while there is no outbox

    @property
    def scope(self) -> Scope:
        if (scope := self._scope).config is not self._active.config:
            scope = self._scope = Scope(self._active.config)
        return scope

    def read(self) -> None:
        """Learn what other processes did, and save what was done during an outage."""
        with self.lock:
            if self._unsaved:
                with self.changing():
                    return
            with self.database.connect() as connection:
                self._read(connection)

    def dry_run(self) -> Draft:
        """A draft that is never saved: it tells whether a transaction is needed."""
        return Draft(self._records, self.scope, self.process, count(1).__next__)

    @contextmanager
    def changing(self) -> Iterator[tuple[Draft, Connection]]:
        """States, journal and outbox in one transaction, and one process at a time."""
        with self.lock:
            with self.database.transaction() as connection:
                alarms.lock(connection)
                records = self._read(connection)
                draft = Draft(records, self.scope, self.process, lambda: alarms.new_id(connection))
                for step in self._unsaved:
                    draft.apply(*step)
                replayed = len(draft.entries)
                yield draft, connection
                self._write(connection, draft)
            self._unsaved, self._records = [], records
            self.unsent.clear()
            self._sent.clear()
            self._put_in_force(draft, replayed)

    @contextmanager
    def changing_in_memory(self) -> Iterator[Draft]:
        with self.lock:
            draft = Draft(self._records, self.scope, self.process, self._offline_id)
            yield draft
            if draft.changed:
                self._read_under = None
                self._unsaved += draft.steps[: _MAX_UNSAVED - len(self._unsaved)]
                self.unsent += draft.items
                self._put_in_force(draft)

    def sent_from_memory(self, item: OutboxItem) -> None:
        with self.lock:
            if item in self.unsent:
                self.unsent.remove(item)
                self._sent.add((item.target, item.notice.id))

    def act(self, alarm_id: int, command: Command) -> Alarm | None:
        """None if there is no such alarm. Raises `Refused`."""
        now_s = self._clock.now_s()
        with self.changing() as (draft, connection):
            record = draft.written.get(alarm_id) or alarms.find(connection, alarm_id)
            if record is None:
                return None
            if draft.get(record.key).id == alarm_id and self.scope.watches(record.key):
                draft.apply(record.key, command, now_s)
                return draft.get(record.key)
            if command.action not in ("acknowledged", "commented"):
                raise machine.Refused("this alarm is over, and can only be commented on")
            draft.entries += machine.step(record, replace(command, action="commented"), now_s)[1]
            return record

    def _offline_id(self) -> int:
        """Microseconds since 1970: far above the database's ids, and exact in JavaScript."""
        self._last_offline_id = max(int(self._clock.now_s() * 1e6), self._last_offline_id + 1)
        return self._last_offline_id

    def _read(self, connection: Connection) -> dict[Key, Record]:
        """What is stored. After a reconnection it may be another database: all is read again."""
        catalog = self._active.catalog
        whole = catalog is not self._read_under
        rows = alarms.changed_since(connection, 0 if whole else self._revision)
        found = {record.key: record for _, record in rows}
        if self._unsaved:
            return found  # shown once the outage is saved
        if whole:
            self._records, self._revision, self._read_under = {}, 0, catalog
        self._revision = rows[-1][0] if rows else self._revision
        found = {key: record for key, record in found.items() if record != self._records.get(key)}
        if found or whole:
            self._records |= found
            self._publish()
            self.loaded = True
        return self._records

    def _write(self, connection: Connection, draft: Draft) -> None:
        if draft.written:
            alarms.save(connection, list(draft.written.values()))
        if draft.entries:
            alarms.journal(connection, draft.entries)
            if attended := [r.id for r in draft.written.values() if r.state != "unacknowledged"]:
                outbox.cancel_reminders(connection, attended)
        if items := [x for x in draft.items if (x.target, x.notice.id) not in self._sent]:
            outbox.add(connection, items)

    def _put_in_force(self, draft: Draft, logged: int = 0) -> None:
        if draft.changed or logged:
            self._records |= draft.changed
            self._publish()
        self.posted += len(draft.items)
        for entry in draft.entries[logged:]:
            alarm = entry.alarm
            _log.info("alarm %d, %s of %s: %s", alarm.id, alarm.kind, alarm.subject, entry.action)

    def _publish(self) -> None:
        standing = sorted((r for r in self._records.values() if r.state != "normal"), key=urgency)
        self.open = {record.key: record for record in standing}
        self.waiting = [record.key for record in standing if record.waits]
        if (public := tuple(record.public for record in standing)) != self.standing:
            self.standing = public
            self._on_change()


def urgency(alarm: Alarm) -> tuple[bool, bool, bool, float, int]:
    """What needs a person most comes first."""
    is_minor = alarm.severity != "critical"
    return not alarm.active, alarm.acknowledged, is_minor, -alarm.raised_at_s, -alarm.id
