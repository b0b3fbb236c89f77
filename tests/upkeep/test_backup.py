import json
import os
import subprocess
import threading
import tracemalloc
import zipfile
from contextlib import closing
from pathlib import Path

import numpy as np
import psycopg
import pytest

from nightflow.compute.stored import database_of
from nightflow.store import dump, spool, tokens
from nightflow.store.batch import Batch
from nightflow.store.migrate import migrations
from nightflow.upkeep import archive
from nightflow.upkeep.backup import back_up
from nightflow.upkeep.restore import restore
from nightflow_drivers import InputError, Reading
from tests.service.plant import START_S
from tests.support.basics import COMMAND, eventually, nightflow
from tests.support.databases import embedded_process, fresh_database
from tests.support.service import running
from tests.upkeep.rig import DAY_S, Site, contents, counts, opened

AWKWARD = 'Промывка\t"a"\\N\r\n\\.\n'


@pytest.fixture(scope="module")
def source(tmp_path_factory, postgres_server):
    """Three days in the database, a fourth in the spool, and their backup."""
    with fresh_database(postgres_server) as url:
        with opened(tmp_path_factory.mktemp("source"), url) as site:
            site.live(3)
            site.store([START_S + 1e-6, START_S + 1], [0.1 + 0.2, 5e-324], channel="spare")
            site.rows(
                "INSERT INTO records (zone_id, kind, key, body, author, changed_at) "
                "VALUES (1, 'note', 'a', jsonb_build_object('text', %s::text), %s, now())",
                AWKWARD,
                AWKWARD,
            )
            site.rows("SELECT nextval('alarm_ids') FROM generate_series(1, 5)")
        site.token = tokens.issue(site.config.tokens_path, "scada", "viewer", "2025-03-03")
        with closing(spool.Spool(site.config.data_dir / spool.FILE_NAME, 2**20)) as waiting:
            waiting.put(Batch.of_series("outlet", *(array[-24:] for array in counts(4))))
        (site.config.data_dir / "opcua").mkdir()
        (site.config.data_dir / "opcua/server.key").write_text("key")
        site.backup = site.folder / "backup.zip"
        back_up(site.config, site.backup, site.clock)
        yield site


def rewritten(original, path, change):
    with zipfile.ZipFile(original) as old, zipfile.ZipFile(path, "w") as new:
        entries = {name: old.read(name) for name in old.namelist()}
        manifest = json.loads(entries[archive.MANIFEST])
        change(manifest, entries)
        for name, data in (entries | {archive.MANIFEST: json.dumps(manifest)}).items():
            new.writestr(name, data)
    return path


def test_every_table_and_sequence_goes_there_and_back(source, tmp_path, any_url, postgres_server):
    there = Site(tmp_path / "there", any_url)
    restore(there.config, source.backup)
    assert contents(any_url) == contents(source.url)
    back_up(there.config, tmp_path / "again.zip", there.clock)
    with fresh_database(postgres_server) as url:
        restore(Site(tmp_path / "back", url).config, tmp_path / "again.zip")
        assert contents(url) == contents(source.url)
    assert spool.waiting_readings(tmp_path / "back/state" / spool.FILE_NAME) == 24
    assert (tmp_path / "back/state/opcua/server.key").read_text() == "key"


def test_a_backup_covers_the_whole_schema(source):
    with archive.open_checked(source.backup) as (_, manifest):
        assert {*manifest.tables, *manifest.sequences} == set(contents(source.url))
    assert source.backup.stat().st_mode & 0o777 == 0o600


def test_the_commands_replace_a_gateway_with_an_embedded_database(source, tmp_path):
    new = Site(tmp_path, None)
    done = nightflow("restore", source.backup, "--config", new.path)
    assert done.returncode == 0, done.stderr
    assert "readings: 75, hours: 72, days: 3, spooled readings: 24" in done.stdout
    assert embedded_process(new.config.data_dir) is None
    new.clock.advance(4 * DAY_S + 3600)
    with running(new.path, new.clock) as service:
        service.settle()
        assert service.http.get("/api/v1/zones").status_code == 401
        service.http.headers["Authorization"] = f"Bearer {source.token}"
        assert [day["supplied_m3"] for day in service.get("zones/north/days")["days"]] == [2640] * 4
        with pytest.raises(InputError, match="the service is running"):
            restore(new.config, source.backup)
        call = [*COMMAND, "backup", "-", "--config", new.path]
        (tmp_path / "piped.zip").write_bytes(subprocess.check_output(call))
        assert service.answers()
    with archive.open_checked(tmp_path / "piped.zip") as (_, manifest):
        assert manifest.tables["readings"].rows == 99


def test_a_backup_is_of_one_moment(tmp_path, any_url, monkeypatch):
    with opened(tmp_path, any_url) as site:
        site.live(2)
        copy_out, times_s = dump.copy_out, iter(START_S + 0.5 + np.arange(100))

        def while_writing(*arguments):
            rows = copy_out(*arguments)
            site.store([next(times_s)], [0])
            return rows

        monkeypatch.setattr(dump, "copy_out", while_writing)
        manifest = back_up(site.config, tmp_path / "backup.zip", site.clock)
        assert manifest.tables["readings"].rows == 49 < len(site.reading_days())


def test_readings_that_move_from_the_spool_meanwhile_are_not_missed(tmp_path, postgres_url):
    site, acknowledged = Site(tmp_path, postgres_url), threading.Event()
    with running(site.path, site.clock) as service:
        for turn in range(1, 5):
            acknowledged.clear()
            reading = Reading("outlet", START_S - turn, 1.0)
            service.intake.put([reading], acknowledged.set)
            eventually(acknowledged.is_set)
            service.intake.hurry()
            manifest = back_up(site.config, tmp_path / "backup.zip", site.clock)
            assert manifest.tables["readings"].rows + manifest.spool_readings >= turn


def test_memory_does_not_grow_with_the_data(tmp_path, postgres_url, postgres_server, monkeypatch):
    monkeypatch.setattr(dump, "_COPY_BYTES", 2**17)
    with opened(tmp_path / "old", postgres_url) as site, fresh_database(postgres_server) as url:
        site.rows(
            "INSERT INTO forward_queue (batch) SELECT repeat('x', 5000)::bytea "
            "FROM generate_series(1, 3000)"  # 30 MB as text
        )
        new = Site(tmp_path / "new", url)
        tracemalloc.start()
        back_up(site.config, tmp_path / "backup.zip", site.clock)
        manifest, _ = restore(new.config, tmp_path / "backup.zip")
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert manifest.tables["forward_queue"].rows == 3000
    assert peak < 8 * 2**20


@pytest.mark.parametrize("started", [False, True])
def test_an_older_schema_is_restored_and_then_migrated(tmp_path, postgres_server, any_url, started):
    with fresh_database(postgres_server) as url:
        old = Site(tmp_path / "old", url)
        with closing(database_of(old.config)) as old.database:
            old.database.open(schema_up_to=1)
            old.rows("INSERT INTO channels (name) VALUES ('outlet')")
            old.rows("INSERT INTO readings VALUES (to_timestamp(%s), 5, 1)", START_S)
        assert back_up(old.config, tmp_path / "old.zip", old.clock).schema_version == 1
        assert "alarms" not in contents(url)  # a backup upgrades nothing
    if started:
        with opened(tmp_path / "new", any_url) as new:
            new.compute()
    restore(Site(tmp_path / "new", any_url).config, tmp_path / "old.zip")
    with psycopg.connect(any_url) as connection:
        versions = connection.execute("SELECT version FROM schema_migrations ORDER BY 1")
        assert [version for (version,) in versions] == list(migrations())
        found = connection.execute("SELECT channel, raw FROM channel_readings").fetchall()
    assert found == [("outlet", 5)]


def test_a_users_own_tables_are_left_alone(source, tmp_path, postgres_url):
    with opened(tmp_path, postgres_url) as site:
        site.rows("CREATE TABLE crews AS SELECT 'north' AS name")
        assert "crews" not in back_up(site.config, tmp_path / "own.zip", site.clock).tables
    restore(site.config, source.backup)
    assert contents(postgres_url)["crews"] == [("(north)",)]


def test_newer_tokens_and_waiting_readings_survive_a_restore(source, tmp_path, postgres_url):
    site = Site(tmp_path, postgres_url)
    tokens.issue(site.config.tokens_path, "newer", "admin", "2025-04-01")
    path = site.config.data_dir / spool.FILE_NAME
    with closing(spool.Spool(path, 2**20)) as waiting:
        waiting.put(Batch.of_series("outlet", [START_S + 9 * DAY_S], [1]))
    _, notes = restore(site.config, source.backup)
    assert [token.name for token in tokens.load(site.config.tokens_path)] == ["newer"]
    assert "was kept" in notes[0]
    assert spool.waiting_readings(path) == 25


@pytest.mark.skipif(os.geteuid() != 0, reason="needs root")
def test_what_root_restores_belongs_to_the_service(source, tmp_path, postgres_url):
    site = Site(tmp_path, postgres_url)
    site.config.data_dir.mkdir()
    os.chown(site.config.data_dir, 4321, 4321)
    restore(site.config, source.backup)
    assert {path.stat().st_uid for path in site.config.data_dir.rglob("*")} == {4321}


def test_a_damaged_file_is_refused_before_anything_is_made(source, tmp_path):
    site, data, path = Site(tmp_path, None), source.backup.read_bytes(), tmp_path / "bad.zip"
    with zipfile.ZipFile(source.backup) as whole:
        inside = whole.getinfo("tables/readings.tsv").header_offset + 200
    flipped = data[:inside] + bytes([data[inside] ^ 1]) + data[inside + 1 :]
    cuts = [data[:size] for size in (*range(0, len(data), 997), len(data) - 1)]
    for bad in (flipped, *cuts, b"time,value\n", data.replace(b"\n", b"\r\n")):
        path.write_bytes(bad)
        with pytest.raises(InputError, match=r"bad\.zip: is damaged, cut short"):
            restore(site.config, path)
    for change, cause in (
        (lambda manifest, _: manifest.update(format=2, tables=0), "newer nightflow"),
        (lambda manifest, _: manifest.update(schema_version=9999), "newer nightflow"),
        (lambda _, entries: entries.pop("tables/hours.tsv"), "is damaged"),
    ):
        with pytest.raises(InputError, match=cause):
            restore(site.config, rewritten(source.backup, path, change))
    with pytest.raises(InputError, match="cannot be read"):
        restore(site.config, tmp_path / "absent.zip")
    assert not site.config.data_dir.exists()


def test_a_failure_half_way_changes_nothing(source, tmp_path, any_url):
    with opened(tmp_path, any_url) as site:
        site.compute()
    before = contents(any_url)
    for text, cause in ((b"nonsense\n", "the database refused it"), (b"", "should have 3 rows")):
        change = {"tables/days.tsv": text}
        bad = rewritten(source.backup, tmp_path / "bad.zip", lambda _, e, c=change: e.update(c))
        with pytest.raises(InputError, match=cause):
            restore(site.config, bad)
        assert contents(any_url) == before
    assert not site.config.tokens_path.exists()


def test_a_database_in_use_or_with_data_is_refused(source, tmp_path, postgres_url):
    with opened(tmp_path / "worker", postgres_url) as worker:
        assert worker.database.answers()  # its pool connects in the background
        site = Site(tmp_path, postgres_url)
        with pytest.raises(InputError, match="another nightflow is connected"):
            restore(site.config, source.backup)
        worker.store([START_S], [1])
    before = contents(postgres_url)
    with pytest.raises(InputError, match="already holds data"):
        restore(site.config, source.backup)
    assert contents(postgres_url) == before
    assert not site.config.tokens_path.exists()


def test_a_backup_replaces_only_a_backup_and_only_when_whole(source, tmp_path, monkeypatch):
    with pytest.raises(InputError, match="is not a backup"):
        back_up(source.config, source.path, source.clock)
    with pytest.raises(InputError, match="nothing to back up"):
        back_up(Site(tmp_path / "new", None).config, tmp_path / "none.zip", source.clock)
    path = tmp_path / "backups" / "old.zip"
    path.parent.mkdir()
    path.write_bytes(source.backup.read_bytes())

    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(dump, "sequences", full)
    with pytest.raises(InputError, match=r"old\.zip: cannot be written: No space"):
        back_up(source.config, path, source.clock)
    assert list(path.parent.iterdir()) == [path]
    assert path.read_bytes() == source.backup.read_bytes()


def test_root_acting_as_the_service_knows_its_own_connections(postgres_url):
    with psycopg.connect(postgres_url, autocommit=True) as admin:
        admin.execute("CREATE ROLE service; CREATE ROLE acting LOGIN IN ROLE service")
        admin.execute("ALTER ROLE acting SET role = service")
        options = {"user": "acting", "application_name": "nightflow", "autocommit": True}
        with (
            psycopg.connect(postgres_url, **options) as one,
            psycopg.connect(postgres_url, **options),
        ):
            assert dump.other_clients(one, older_than_s=3600) == 0
            assert dump.other_clients(one, older_than_s=0) == 1
        admin.execute("DROP ROLE acting, service")


def test_a_disk_that_fills_in_the_middle_of_a_table_is_a_plain_error(tmp_path, postgres_url):
    with opened(tmp_path, postgres_url) as site, Path("/dev/full").open("wb") as full:
        site.store(START_S + np.arange(30_000), np.random.default_rng(0).random(30_000))
        call = [*COMMAND, "backup", "-", "--config", site.path]
        done = subprocess.run(call, stdout=full, stderr=subprocess.PIPE, text=True)
    assert done.stderr == "standard output: cannot be written: No space left on device\n"
    assert done.returncode == 2
