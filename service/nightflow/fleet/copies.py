"""Keeping operators' records the same on a gateway and at its centre.

Each end sends its changes in the order of its own revisions, and the later change of a record
stands. The gateway remembers how far both have got only while it runs, so after a restart or a
restore of either end they compare everything.
"""

import hashlib
import logging
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property

from nightflow.compute.catalog import Catalog
from nightflow.fleet.wire import Copy, Records
from nightflow.series.types import Exchange
from nightflow.store import bills, calibrations, records, set_aside, stations
from nightflow.store.binary import Connection
from nightflow.store.records import Exclusion, Record, RecordedExchange, Subject, SubjectType
from nightflow_drivers.messages import code_of, with_code

_PAGE_RECORDS, _PAGE_BYTES = 100, 12_000  # so that a poor link passes a page
# A body that its reader cannot take would stop the zone.
_READERS: dict[str, Callable[[Record], object]] = {
    "exclusion": Exclusion.of,
    "exchange": RecordedExchange.of,
    bills.KIND: bills.charge_of,
    calibrations.KIND: calibrations.Calibration.of,
    set_aside.KIND: set_aside.span_of,
}
_log = logging.getLogger(__name__)


class Copies:
    """One station's records. `prefix` starts the names of its zones and channels at this end."""

    def __init__(
        self, catalog: Catalog, zones: Iterable[str], channels: Iterable[str], prefix: str = ""
    ) -> None:
        config = self._config = catalog.config
        subjects = [records.zone(catalog.zone_ids[name], name, config) for name in zones] + [
            records.channel(catalog.channel_ids[n], n, config.channel_zones.get(n, ()), config)
            for n in channels
        ]
        self._subjects = {(it.type, it.name.removeprefix(prefix)): it for it in subjects}
        self._names = {(it.type, it.id): name for (_, name), it in self._subjects.items()}

    @cached_property
    def scope(self) -> str:
        """Changes when the zones or channels do, and with them the records that can be kept."""
        return hashlib.blake2b(repr(sorted(self._subjects)).encode(), digest_size=4).hexdigest()

    def _ids(self, wanted: SubjectType) -> list[int]:
        return [number for kind, number in self._names if kind == wanted]

    def page(self, connection: Connection, after: int, last: int) -> tuple[list[Copy], int]:
        """The first changes after a revision, and the revision reached: `last`, if all fit."""
        if after >= last:
            return [], last
        ids = self._ids("zone"), self._ids("channel")
        changes = records.changes(connection, *ids, after, _PAGE_RECORDS)
        page, size = [], 0
        for revision, subject, record in changes:
            copy = Copy.model_construct(
                of=subject[0],
                name=self._names[subject],
                kind=record.kind,
                key=record.key,
                body=record.body,
                author=record.author,
                time_s=record.time_s,
                affects_s=record.affects_s,
                said=str(record.said),
                said_code=code_of(record.said),
            )
            page.append(copy)
            size += len(copy.model_dump_json())
            if size > _PAGE_BYTES or len(page) == _PAGE_RECORDS:
                return page, revision
        return page, last

    def take(self, connection: Connection, copies: Sequence[Copy]) -> bool:
        """Merge the other end's changes. True if any changed what stands here."""
        changed = False
        for it in copies:
            said = with_code(it.said, it.said_code) if it.said_code else it.said
            record = Record(it.kind, it.key, it.body, it.author, it.time_s, it.affects_s, said)
            if (subject := self._subjects.get((it.of, it.name))) and _is_readable(subject, record):
                changed |= records.merge(connection, subject, record)
        return changed

    # Release 1.0.0 knows only a gateway's whole list of exclusions and exchanges.

    def listed(self, connection: Connection, origin: str) -> Records:
        exclusions = [
            (self._names["zone", number], *row[1:])
            for number, rows in records.exclusions(connection, self._ids("zone")).items()
            for row in rows
        ]
        exchanges = [
            (self._names["channel", number], it.time_s, it.old_final, it.new_start, author)
            for number, rows in records.exchanges(connection, self._ids("channel")).items()
            for _, it, author in rows
        ]
        return Records.model_construct(origin=origin, exclusions=exclusions, exchanges=exchanges)

    def knows_all(self, listed: Records) -> bool:
        return len(self._wanted(listed, 0)) == len(listed.exclusions) + len(listed.exchanges)

    def add_listed(
        self, connection: Connection, source: str, listed: Records, now_s: float
    ) -> None:
        # Of two for one period, the last stands.
        wanted = {(it.id, r.kind, r.key): (it, r) for it, r in self._wanted(listed, now_s)}
        for subject, record in wanted.values():
            records.put(connection, subject, record)
            stations.note_source(connection, subject, record, source)

    def remove_unlisted(
        self, connection: Connection, source: str, listed: Records, now_s: float
    ) -> None:
        """Remove what this gateway listed before, and has left out."""
        wanted = {(it.id, record.kind, record.key) for it, record in self._wanted(listed, now_s)}
        for of, number, kind, key in stations.from_source(connection, source):
            if (number, kind, key) not in wanted and (name := self._names.get((of, number))):
                author = source.partition(".")[0]
                records.remove(connection, self._subjects[of, name], kind, key, author, now_s)

    def _wanted(self, listed: Records, now_s: float) -> list[tuple[Subject, Record]]:
        config, wanted = self._config, []
        for name, *fields in listed.exclusions:
            if zone := self._subjects.get(("zone", name)):
                exclusion = Exclusion._make((0, *fields))
                wanted.append((zone, exclusion.record(config.zone_timezone(zone.name), now_s)))
        for name, time_s, old_final, new_start, author in listed.exchanges:
            if channel := self._subjects.get(("channel", name)):
                row = RecordedExchange(0, Exchange(time_s, old_final, new_start), author)
                wanted.append((channel, row.record(config.channel_timezone(channel.name), now_s)))
        return wanted


def _is_readable(subject: Subject, record: Record) -> bool:
    try:
        if record.body and record.kind in _READERS:
            _READERS[record.kind](record)
    except (KeyError, TypeError, ValueError):
        _log.warning("%s: passed over a damaged %s from the fleet", subject.name, record.kind)
        return False
    return True
