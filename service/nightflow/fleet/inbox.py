"""Storing gateways' messages at a centre: each once, in order, and many to a commit."""

from collections.abc import Callable, Sequence

import numpy as np

from nightflow.compute.active import ActiveConfig
from nightflow.config.fleet import MAX_NAME, Centre, at_centre, station_of
from nightflow.fleet.wire import Message, Readings, Receipt, Records
from nightflow.store import readings, stations
from nightflow.store.batch import Batch
from nightflow.store.binary import Connection
from nightflow.store.database import Database
from nightflow.store.restamp import Correction
from nightflow.store.stations import Progress
from nightflow_drivers import Clock

_UNCONFIGURED_CHANNELS = 1000  # of one station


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
        self._waiting = []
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
            stations.save(connection, heard.values(), self._clock.now_s())
        if any(message.steps or message.records for _, message in messages):
            self._on_stored(sum(progress.readings for progress in heard.values()) - before)
        return receipts

    def _take(self, connection: Connection, progress: Progress, message: Message) -> Receipt:
        if message.number == progress.messages + 1:
            self._apply(connection, progress, message)
        return Receipt(
            answers=message.token,
            messages=progress.messages,
            last=progress.token,
            declined=progress.declined,
            records_kept=not message.records or self._knows_all(progress.name, message.records),
        )

    def _apply(self, connection: Connection, progress: Progress, message: Message) -> None:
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
                self._add(connection, progress, step)
        if message.records:
            self._mirror(connection, name, message.records)

    def _add(self, connection: Connection, progress: Progress, step: Readings) -> None:
        batch = self._kept(progress, step.batch)
        progress.readings += len(batch)
        if step.replace:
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

    def _knows_all(self, name: str, records: Records) -> bool:
        config = self._active.config
        return all(at_centre(name, row[0]) in config.zones for row in records.exclusions) and all(
            at_centre(name, row[0]) in config.channels for row in records.exchanges
        )

    def _mirror(self, connection: Connection, name: str, records: Records) -> None:
        catalog, now_s = self._active.catalog, self._clock.now_s()
        exclusions = [
            (number, *row[1:])
            for row in records.exclusions
            if (number := catalog.zone_ids.get(at_centre(name, row[0])))
        ]
        exchanges = [
            (number, *row[1:])
            for row in records.exchanges
            if (number := catalog.channel_ids.get(at_centre(name, row[0])))
        ]
        source = at_centre(name, records.origin)
        stations.mirror_exclusions(connection, source, exclusions, now_s)
        stations.mirror_exchanges(connection, source, exchanges, now_s)
