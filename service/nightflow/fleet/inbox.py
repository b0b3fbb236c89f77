"""Storing gateways' messages at a centre: each once, in order, and many to a commit."""

import time
from collections.abc import Callable, Mapping, Sequence
from zoneinfo import ZoneInfo

import numpy as np

from nightflow.compute.active import ActiveConfig
from nightflow.config.fleet import MAX_NAME, Centre, at_centre, station_of
from nightflow.fleet.copies import Copies
from nightflow.fleet.holder import Claim, Holder, Sender
from nightflow.fleet.wire import NAME_TAKEN, Message, Receipt, Synced
from nightflow.series.calendar import DAY_S, local_iso
from nightflow.store import readings, records, stations
from nightflow.store.batch import Batch
from nightflow.store.binary import Connection
from nightflow.store.database import Database
from nightflow.store.restamp import Correction
from nightflow.store.stations import Progress
from nightflow_drivers import Clock
from nightflow_drivers.messages import message

_UNCONFIGURED_CHANNELS = 1000  # of one station
CONFLICTS = {
    "twin": message(
        "fleet.twin",
        'two gateways are sending as "{name}". The first one\'s readings stand; give the other '
        "its own forward.station",
    ),
    "overlap": message(
        "fleet.overlap",
        'a new gateway took the name "{name}", and sent other readings for times that the first '
        "had reported. The first one's readings stand. If it is no replacement, give it its own "
        "forward.station",
    ),
}
_CONFLICT_S = {"twin": 600.0, "overlap": DAY_S}  # how long its alarm outlasts it


class Inbox:
    def __init__(
        self,
        active: ActiveConfig,
        database: Database,
        clock: Clock,
        on_stored: Callable[[int], None],
        settings: Centre,
    ) -> None:
        self._active, self._database, self._clock = active, database, clock
        self._on_stored, self._settings = on_stored, settings
        self._configured = {name for c in active.config.channels if (name := station_of(c))}
        self._names: dict[str | None, tuple[list[str], list[str]]] = {}  # zones and channels
        for side, names in enumerate((list(active.config.zones), list(active.config.channels))):
            for each in names:
                self._names.setdefault(station_of(each), ([], []))[side].append(each)
        self._copies: dict[str, Copies] = {}
        self._last_revision: int | None = None  # of the records, read once in a transaction
        self._admitted: set[str] = set()
        self._waiting: list[Batch] = []

    def admits(self, name: str) -> bool:
        if name not in self._admitted:
            with self._database.connect() as connection:
                if name not in self._configured:
                    others = stations.names(connection) - self._configured
                    limit = self._settings.max_unconfigured_stations
                    if name not in others and len(others) >= limit:
                        return False
                stations.add(connection, name)
            self._admitted.add(name)
        return True

    def store(self, messages: Sequence[tuple[str, Message]]) -> list[tuple[str, Receipt]]:
        """Commit the messages of admitted stations, all or none.

        One whose station another worker holds gets no receipt, and so comes again.
        """
        self._waiting, self._last_revision = [], None
        names = {name for name, _ in messages}
        with self._database.transaction() as connection:
            heard = stations.lock(connection, names)
            self._admitted -= names - heard.keys()  # or its row has been deleted
            before = sum(progress.readings for progress in heard.values())
            receipts = [
                (name, self._take(connection, heard[name], message))
                for name, message in messages
                if name in heard
            ]
            self._flush(connection)
            stations.save(connection, heard.values())
        if any(message.steps or message.has_records for _, message in messages):
            self._on_stored(sum(progress.readings for progress in heard.values()) - before)
        return receipts

    def _take(self, connection: Connection, progress: Progress, message: Message) -> Receipt:
        name, sender, holder = progress.name, _sender(message), Holder(**progress.holder)
        if message.number < progress.messages and not holder.sender.origin:
            holder.went_back = sender.origin or holder.went_back
        claim = holder.claim(sender, time.time(), progress.every_s or 0)
        if claim == "refused":
            holder.refused = sender
            progress.holder = holder.model_dump(exclude_defaults=True)
            return Receipt(answers=message.token, error=NAME_TAKEN.format(name=name), taken=True)
        if claim == "replaces" and sender.origin == holder.evicted:
            progress.messages, holder.evicted = 0, ""  # so that it sends its history again
        if message.number == progress.messages + 1:
            went_back = holder.went_back == sender.origin
            self._hand_over(connection, progress, holder, sender, claim)
            self._apply(connection, progress, message, holder.kept_until_s)
            if message.has_records:
                self._take_records(connection, name, message, went_back)
                self._last_revision = None
        elif message.number < progress.messages and sender.origin == holder.sender.origin:
            holder.went_back = sender.origin or holder.went_back
        progress.holder = holder.model_dump(exclude_defaults=True)
        progress.heard_at = local_iso(self._clock.now_s(), ZoneInfo("UTC"))
        sync = message.sync if progress.token == message.token else None
        return Receipt(
            answers=message.token,
            messages=progress.messages,
            last=progress.token,
            declined=progress.declined,
            records_kept=not message.records or self._copies_of(name).knows_all(message.records),
            synced=sync and self._synced(connection, name, sync.after),
        )

    def _hand_over(
        self,
        connection: Connection,
        progress: Progress,
        holder: Holder,
        sender: Sender,
        claim: Claim,
    ) -> None:
        prefix, now_s = at_centre(progress.name, ""), self._clock.now_s()
        if claim == "replaces":
            self._flush(connection)
            # A reading from a clock that was ahead must not shut the replacement out.
            last_s = stations.last_readings_s(connection, prefix)
            holder.kept_until_s = {name: min(time_s, now_s) for name, time_s in last_s.items()}
        elif claim == "returns" and sender.origin != holder.sender.origin:
            self._flush(connection)
            stations.remove_readings(connection, prefix, holder.kept_until_s)
        if holder.hand_over(sender, claim, time.time()):
            self._note_conflict(progress, "twin")

    def _note_conflict(self, progress: Progress, conflict: str) -> None:
        until_s = self._clock.now_s() + _CONFLICT_S[conflict]
        progress.conflict, progress.conflict_until_s = conflict, until_s

    def _apply(
        self,
        connection: Connection,
        progress: Progress,
        message: Message,
        kept_until_s: Mapping[str, float],
    ) -> None:
        name, configured = progress.name, self._active.config.channels
        progress.messages, progress.token = message.number, message.token
        progress.every_s, progress.declined = message.every_s, []
        progress.unconfigured = {
            channel: count
            for channel, count in progress.unconfigured.items()
            if at_centre(name, channel) not in configured
        }
        for step in message.steps:
            if isinstance(step, Correction):
                self._flush(connection)
                ours = step._replace(era=-step.era, next_era=-step.next_era)
                stations.correct(connection, at_centre(name, ""), ours, self._clock.now_s())
            else:
                batch = self._kept(progress, step.batch)
                if kept_until_s:
                    batch = self._after_former(connection, progress, batch, kept_until_s)
                self._add(connection, progress, batch, step.replace)

    def _after_former(
        self, connection: Connection, progress: Progress, batch: Batch, until_s: Mapping[str, float]
    ) -> Batch:
        """Without what falls in the time of a gateway that had the name before."""
        limits_s = np.array([until_s.get(name, 0.0) for name in batch.names])
        is_later = batch.rows["time_s"] > limits_s[batch.rows["channel"]]
        earlier = batch.rows[~is_later]
        for index in np.unique(earlier["channel"]):
            own = earlier[earlier["channel"] == index]
            (number,) = self._database.channel_ids([batch.names[index]])
            if not stations.has_readings(connection, number, own["time_s"], own["value"]):
                self._note_conflict(progress, "overlap")
        return Batch(batch.names, batch.rows[is_later])

    def _add(self, connection: Connection, progress: Progress, batch: Batch, replace: bool) -> None:
        progress.readings += len(batch)
        if replace:
            self._flush(connection)
            for index, number in enumerate(self._database.channel_ids(batch.names)):
                times_s = batch.rows["time_s"][batch.rows["channel"] == index]
                readings.delete(connection, number, times_s)
        if len(batch):
            self._waiting.append(batch)

    def _kept(self, progress: Progress, batch: Batch) -> Batch:
        """The readings that there is room for, under the centre's names."""
        configured, counts = self._active.config.channels, progress.unconfigured
        names = [at_centre(progress.name, name) for name in batch.names]
        keep = np.array([name in configured for name in names])
        if not keep.all():
            has_room = sum(counts.values()) < self._settings.max_unconfigured_readings
            sizes = np.bincount(batch.rows["channel"], minlength=len(names))
            for index in np.flatnonzero(~keep):
                name = batch.names[index]
                fits = name in counts or len(counts) < _UNCONFIGURED_CHANNELS
                if has_room and fits and len(names[index]) <= MAX_NAME:
                    counts[name], keep[index] = counts.get(name, 0) + int(sizes[index]), True
                elif name not in progress.declined:
                    progress.declined.append(name)
        rows = batch.rows[keep[batch.rows["channel"]]]
        rows["channel"] = (np.cumsum(keep) - 1)[rows["channel"]]
        rows["era"] *= -1  # out of reach of a step in the centre's own clock
        return Batch([name for name, kept in zip(names, keep, strict=True) if kept], rows)

    def _flush(self, connection: Connection) -> None:
        if self._waiting:
            batch, self._waiting = Batch.join(self._waiting), []
            # A new name's id is committed apart, so it outlasts a failure here.
            readings.write(connection, batch, self._database.channel_ids(batch.names))

    def _copies_of(self, station: str) -> Copies:
        if station not in self._copies:
            zones, channels = self._names.get(station, ([], []))
            prefix = at_centre(station, "")
            self._copies[station] = Copies(self._active.catalog, zones, channels, prefix)
        return self._copies[station]

    def _take_records(
        self, connection: Connection, name: str, message: Message, went_back: bool
    ) -> None:
        copies, now_s = self._copies_of(name), self._clock.now_s()
        if listed := message.records:
            source = at_centre(name, listed.origin)
            # What a restored gateway leaves out was not removed: it is newer than the backup.
            if not went_back:
                copies.remove_unlisted(connection, source, listed, now_s)
            stations.forget_source(connection, source)
            if not message.sync:
                copies.add_listed(connection, source, listed, now_s)
        if message.sync:
            copies.take(connection, message.sync.copies)

    def _synced(self, connection: Connection, name: str, after: int) -> Synced:
        if self._last_revision is None:
            self._last_revision = records.last_revision(connection)
        copies, last = self._copies_of(name), self._last_revision
        page, revision = copies.page(connection, after, last)
        return Synced.model_construct(
            scope=copies.scope, revision=revision, copies=page, more=revision < last
        )


def _sender(message: Message) -> Sender:
    if message.sync:
        return Sender(message.sync.origin, message.sync.run)
    return Sender(message.records.origin if message.records else "")
