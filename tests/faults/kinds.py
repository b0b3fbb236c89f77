"""The faults. Each strikes a `Life`, and may return what undoes it."""

import shutil
import signal
import sqlite3
import time
from contextlib import closing
from pathlib import Path

import psycopg

from tests.faults import files
from tests.faults.station import CARD_BYTES
from tests.support.basics import eventually

# What the service writes every day. Damage to its list of channels or to PostgreSQL's own
# catalogues and log needs an earlier backup.
TABLES = ("readings", "readings", "readings", "hours", "days", "due_channels", "channel_states")
_FILES = """
    SELECT name, pg_relation_filepath(indrelid), pg_relation_filepath(indexrelid)
    FROM unnest(%s::text[]) AS name, pg_index WHERE indisprimary AND indrelid IN (
        SELECT inhrelid FROM pg_inherits WHERE inhparent = name::regclass UNION
        SELECT name::regclass WHERE name::regclass NOT IN (SELECT inhparent FROM pg_inherits))
    ORDER BY indrelid"""
_LOG_TAIL = 2 * (4096 + 24)  # damage to the last write looks like a power cut during it


def _await_database(life):
    def runs():
        if not (server := life.station.server.process()):
            life.station.resize_card(CARD_BYTES)  # it cannot start on a full one
        return server

    life.wait(runs)


def kill(life):
    life.station.start()
    life.station.stop(signal.SIGKILL)


def stop(life):
    life.station.start()
    life.station.stop(signal.SIGTERM)


def database_stop(life):
    _await_database(life)
    life.station.stop_server(signal.SIGINT)


def database_crash(life):
    _await_database(life)
    life.station.stop_server(signal.SIGKILL)


def kill_both(life):
    _await_database(life)
    kill(life)
    life.station.stop_server(signal.SIGKILL)


def broker_restart(life):
    life.station.broker.restart()


def cut_link(life):
    life.station.link.mend()
    time.sleep(0.3)
    life.station.link.cut()
    return life.station.link.mend


def full_disk(life):
    station = life.station
    eventually(lambda: station.resize_card(shutil.disk_usage(station.card).used), 300)
    time.sleep(life.chance.uniform(0.2, 1))
    return lambda: station.resize_card(CARD_BYTES)


def emptied_file(life):
    """The files that the service can do without."""
    station = life.station
    station.halt()
    paths = [*station.state.glob("postgres/data/PG_VERSION"), *station.state.glob("drivers/**/*")]
    for path in filter(Path.is_file, paths):
        path.write_bytes(b"")


def _changed(life, old, new, more=""):
    station = life.station
    assert old in station.right_config
    station.start()
    station.configure(station.right_config.replace(old, new) + more)
    return lambda: station.configure(station.right_config)


def added_meter(life):
    channel = '[channels.new]\nkind = "counter"\nunit = "L"\n'
    return _changed(life, '"pushed"]', '"pushed", "new"]', channel)


def removed_meter(life):
    return _changed(life, '"wired", "pushed"]', '"wired"]')


def wrong_unit(life):
    return _changed(life, 'unit = "L"', 'unit = "m3"')


def moved_time_zone(life):
    return _changed(life, '"UTC"', life.chance.choice(('"Asia/Kolkata"', '"Europe/Minsk"')))


def broken_configuration(life):
    _changed(life, "[zones.north]", "[zones.north")()


def _damage_spool(life, damage):
    """A lock on the table first lets readings gather there."""
    station, path = life.station, life.station.state / "spool.sqlite"
    life.await_spool_alarm()
    life.wait(lambda: life.is_subscribed() and not life.missing(["spare"]))
    with psycopg.connect(station.server.conninfo) as connection:
        connection.execute("LOCK TABLE readings")
        sent = life.send_spare()
        eventually(lambda: sent <= files.in_spool(path), 300, 0.2)
        kill(life)
    life.spool_at_risk = files.in_spool(path)
    if life.chance.random() < 0.5:
        with closing(sqlite3.connect(path)) as file:  # as a clean stop leaves it
            file.execute("PRAGMA wal_checkpoint")
    life.say(f"{damage(path)}; {len(life.spool_at_risk)} readings wait")


def spool_sector(life):
    def damage(path):
        log = Path(f"{path}-wal")
        if log.exists() and (end := _end_of_log(log)) > _LOG_TAIL:
            return files.spoil(log, life.chance, end - _LOG_TAIL)
        return files.spoil(path, life.chance)

    _damage_spool(life, damage)


def _end_of_log(path):
    """What follows is left from its last use, and has another salt."""
    data, end = path.read_bytes(), 32
    while data[end + 8 : end + 16] == data[16:24] and end + 4120 <= len(data):
        end += 4120
    return end


def spool_cut(life):
    _damage_spool(life, lambda path: files.cut(path, life.chance))


def _damage_database(life, damage, *, index):
    station, table = life.station, life.chance.choice(TABLES)
    if station.service or not life.files:  # which may have written a table anew
        life.files = life.wait(lambda: station.query(_FILES, list(set(TABLES))))
    file = life.chance.choice([row[1 + index] for row in life.files if row[0] == table])
    if life.chance.random() < 0.5:
        station.stop(signal.SIGKILL)
    with station.frozen():
        station.stop_server(life.chance.choice((signal.SIGINT, signal.SIGINT, signal.SIGKILL)))
        path = station.server.data / file
        if not path.exists():
            return life.say(f"{table} has just been written anew")
        before = path.read_bytes()
        life.say(f"{'index of ' * index}{table}: {damage(path, life.chance)}")
        life.may_lack_hours |= table in ("hours", "due_channels")
        if table == "readings" and not index:
            lost = files.on_changed_pages(before, path.read_bytes())
            life.pages_at_risk |= {(life.names.get(number), time_s) for number, time_s in lost}
    return None


def table_sector(life):
    _damage_database(life, files.spoil, index=False)


def index_sector(life):
    _damage_database(life, files.spoil, index=True)


def table_cut(life):
    _damage_database(life, files.cut, index=False)


def index_cut(life):
    _damage_database(life, files.cut, index=True)


OUTAGES = (kill, stop, database_stop, database_crash, kill_both, broker_restart, cut_link)
CHANGES = (added_meter, removed_meter, wrong_unit, moved_time_zone, broken_configuration)
PASSING = (*OUTAGES, *CHANGES, full_disk, emptied_file, spool_sector, spool_cut)
QUICK = (database_stop, database_crash, broker_restart, cut_link, full_disk) * 2 + CHANGES
LASTING = (table_sector, index_sector, table_cut, index_cut)
