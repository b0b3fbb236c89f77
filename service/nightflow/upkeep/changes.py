"""What a changed configuration does to the stored history, and changing that on purpose."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import closing
from typing import Any

import psycopg

from nightflow.compute.catalog import Catalog
from nightflow.compute.stored import check_zone, database_of, open_database
from nightflow.config import Config
from nightflow.config.toml import did_you_mean
from nightflow.series.calendar import local_date
from nightflow.store import channels, layouts, queue, spool, zones
from nightflow.store.binary import Connection
from nightflow.store.errors import Unavailable
from nightflow.store.layouts import Layout
from nightflow.store.locks import claim_data_dir, service_runs
from nightflow.store.migrate import migrations, schema_version
from nightflow.upkeep.opening import is_unmade
from nightflow_drivers import InputError

_MOST_NAMES = 10


def foresee(config: Config) -> list[str]:
    """Lines about what a start or a reload would recompute or lose. It changes nothing."""
    found: dict[str, list[str]] = defaultdict(list)
    try:
        if is_unmade(config):
            return []
        with closing(database_of(config)) as database, database.peek() as connection:
            if not connection.execute("SELECT to_regclass('schema_migrations')").fetchall()[0][0]:
                return []
            if schema_version(connection) < max(migrations()):
                return ["note: the next start upgrades the database, and may recompute its history"]
            for subject, effect in _effects(config, connection):
                found[effect].append(subject)
    except (Unavailable, InputError, psycopg.Error):
        return ["note: the database cannot be read, so what a change would recompute is not known"]
    return [effect.replace("{}", _listed(subjects), 1) for effect, subjects in found.items()]


def _listed(names: list[str]) -> str:
    more = f" and {len(names) - _MOST_NAMES} more" if len(names) > _MOST_NAMES else ""
    return ", ".join(names[:_MOST_NAMES]) + more


def _effects(config: Config, connection: Connection) -> Iterator[tuple[str, str]]:
    """Subjects, each with a line in which `{}` stands for it."""
    with_hours = (
        "SELECT name, id FROM channels WHERE EXISTS (SELECT FROM hours WHERE channel_id = id)"
    )
    channel_ids: dict[str, int] = dict(connection.execute(with_hours).fetchall())
    with_days = "SELECT name, id FROM zones WHERE EXISTS (SELECT FROM days WHERE zone_id = id)"
    zone_ids: dict[str, int] = dict(connection.execute(with_days).fetchall())
    catalog = Catalog(config, _ids(config.channels, channel_ids), _ids(config.zones, zone_ids))
    rows, changed = channels.load(connection, list(channel_ids.values())), set()
    is_any_new = not config.channels.keys() <= channel_ids.keys()
    for name, number in sorted(channel_ids.items()):
        subject, row = f"channels.{name}", rows[number]
        if name not in config.channels:
            if is_any_new and row.fingerprint:
                cure = "to give it a new name with its history, see nightflow rename"
                yield subject, f"warning: {{}}: stored, but not in this file; {cure}"
        elif row.fingerprint not in (None, catalog.channel_fingerprints[number]):
            changed.add(name)
            if row.frozen_before_s:
                day = local_date(row.frozen_before_s, config.channel_timezone(name))
                final = f"those before {day} keep the old settings, as their readings are gone"
                yield subject, f"warning: {{}}: later hours will be recomputed; {final}"
            else:
                yield subject, "note: {}: all hours will be recomputed"
    stored = layouts.load(connection, list(zone_ids.values()), least=1)
    fingerprints = zones.fingerprints(connection)
    for name, number in sorted(zone_ids.items()):
        subject = f"zones.{name}"
        if (zone := config.zones.get(name)) is None:
            yield subject, "warning: {}: not in this file; the days stay stored, but are not shown"
            continue
        is_changed = fingerprints[number] not in (None, catalog.zone_fingerprints[number])
        if is_changed or changed & set(zone.channels):
            yield subject, "note: {}: all days will be recomputed"
        new = Layout.of(zone, catalog.channel_ids)
        old = stored.get(number, [new])[-1]
        if old.meters != new.meters:
            kept = "past days keep the old ones, except where an added meter has readings"
            yield subject, f"warning: {{}}: the meters change; {kept}"
        if min(new.meters) < 0:
            cause = "a meter has no readings yet, and new days have no estimate until it does"
            yield subject, f"warning: {{}}: {cause}"
        if old.pressure and not new.pressure:
            yield subject, "warning: {}: past days will lose their correction for pressure"


def _ids(configured: dict[str, Any], stored: dict[str, int]) -> dict[str, int]:
    """A name with nothing stored gets a negative id."""
    return {name: stored.get(name, -place) for place, name in enumerate(configured, start=1)}


def rename(config: Config, old: str, new: str) -> None:
    """Give a stored channel the name that it has in the configuration."""
    if new not in config.channels or old in config.channels:
        raise InputError(f'first rename "{old}" to "{new}" in the configuration')
    if service_runs(config.data_dir):
        raise InputError(f"{config.data_dir}: the service is running; stop it first")
    with closing(claim_data_dir(config.data_dir)), open_database(config) as database:
        if spool.waiting_readings(config.data_dir / spool.FILE_NAME):
            raise InputError("readings wait in the spool; first let the service store them")
        with database.transaction() as connection:
            ids = dict(connection.execute("SELECT name, id FROM channels").fetchall())
            if old not in ids:
                raise InputError(f'no channel "{old}" is stored{did_you_mean(old, list(ids))}')
            if new in ids:
                _merge(connection, new, ids[new], ids[old])
            connection.execute("UPDATE channels SET name = %s WHERE id = %s", [new, ids[old]])
        Catalog.of(config, database).mark_changed(database)


def _merge(connection: Connection, name: str, source: int, target: int) -> None:
    """Take over what the service has stored under the new name meanwhile."""
    ids = {"source": source, "target": target}
    if connection.execute(
        """SELECT FROM channels WHERE id = %(source)s AND (frozen_before IS NOT NULL
           OR EXISTS (SELECT FROM records WHERE channel_id = id)
           OR (SELECT min(time) FROM readings WHERE channel_id = %(source)s)
               < (SELECT max(time) FROM readings WHERE channel_id = %(target)s))""",
        ids,
    ).rowcount:
        raise InputError(f"channels.{name}: has a history of its own; nothing was changed")
    for statement in (
        "INSERT INTO due_channels SELECT %(target)s, min(time), max(time) + '1 s' FROM readings "
        "WHERE channel_id = %(source)s HAVING count(*) > 0 ON CONFLICT DO NOTHING",
        "INSERT INTO readings SELECT time, value, %(target)s, stamp, era FROM readings "
        "WHERE channel_id = %(source)s ON CONFLICT DO NOTHING",
        "UPDATE forward_spans SET channel_id = %(target)s WHERE channel_id = %(source)s",
        "DELETE FROM channel_states WHERE channel_id IN (%(source)s, %(target)s)",
        *(
            f"DELETE FROM {table} WHERE channel_id = %(source)s"
            for table in ("readings", "hours", "repairs", "due_channels")
        ),
        "DELETE FROM channels WHERE id = %(source)s",
    ):
        connection.execute(statement, ids)


def recompute(config: Config, name: str) -> None:
    """Have all of a zone's days computed from the meters that it has now."""
    check_zone(config, name)
    with open_database(config) as database:
        catalog = Catalog.of(config, database)
        catalog.mark_changed(database)
        with database.transaction() as connection:
            layouts.forget(connection, catalog.zone_ids[name])
            queue.mark_zones(connection, [catalog.zone_ids[name]], [0.0])
