"""Files of the database are cut or overwritten, and the service's look at them mends them."""

import os
import shutil
import zipfile
from contextlib import contextmanager

import pytest

from nightflow.compute.stored import open_database
from nightflow.status import troubles
from nightflow.store import dump, examining, flavours, mending, readings
from nightflow.upkeep.backup import back_up
from tests.service.plant import START_S
from tests.upkeep.rig import DAY_S, Site, counts

DAYS = 12


@pytest.fixture(scope="module")
def station(tmp_path_factory):
    """A stopped one, and the bytes of its files."""
    site = Site(tmp_path_factory.mktemp("mending"), None)
    site.configure(keep_days=0)
    with open_database(site.config) as site.database:
        site.live(DAYS, every_s=600)
        paths = dict(site.rows("SELECT relname, pg_relation_filepath(oid) FROM pg_class"))
    return site, paths


@contextmanager
def damaged(station, tmp_path, **changes):
    """A copy of the station. Each change is a size to cut a relation to, or a place to spoil."""
    (sound, paths), site = station, Site(tmp_path, None)
    site.configure(keep_days=0)
    site.clock = sound.clock
    shutil.copytree(sound.config.data_dir, site.config.data_dir)
    for name, (how, place) in changes.items():
        with (site.config.data_dir / "postgres/data" / paths[name]).open("r+b") as file:
            file.truncate(place) if how == "cut" else os.pwrite(file.fileno(), b"?" * 512, place)
    with open_database(site.config) as site.database:
        yield site


def mend(site):
    with site.database.connect() as connection:
        tables = list(dump.tables(connection))
        found = mending.chosen(list(examining.harms(connection, tables)), drop_readings=False)
        lost = mending.mend(connection, found, site.config.data_dir)
        assert not list(examining.harms(connection, tables))
    site.compute()
    return lost


def test_damaged_indexes_results_and_queues_cost_nothing(station, tmp_path):
    changes = {
        "readings_pkey": ("cut", 4096),
        "hours": ("spoil", 9000),
        "hours_pkey": ("spoil", 0),
        "days": ("cut", 0),
        "due_channels": ("spoil", 7000),
    }
    with damaged(station, tmp_path, **changes) as site:
        assert mend(site) == {"days": 0, "due_channels": 1, "hours": 1}
        assert len(site.reading_days()) == 144 * DAYS + 1
        assert [round(m3) for m3 in site.supplied_m3()] == [2640] * DAYS
        assert "days, due_channels, hours, readings" in troubles.mended_tables(site.config)


def test_half_a_page_at_a_table_s_end_goes(station, tmp_path):
    with damaged(station, tmp_path, hours=("cut", 8192 + 4096)) as site:
        assert site.rows("SELECT pg_relation_size('hours')") == [(8192,)]
        assert mend(site) == {"hours": 0}
        assert [round(m3) for m3 in site.supplied_m3()] == [2640] * DAYS


def test_a_cut_table_gives_no_other_channel_s_readings_and_keeps_its_hours(station, tmp_path):
    with damaged(station, tmp_path, readings=("cut", 8 * 8192)) as site:
        times_s, values = counts(DAYS, every_s=600)
        site.store(times_s, -1 - values, "spare")  # these come to lie where the lost ones did
        span = (site.database.channel_ids(["outlet"])[0], START_S, START_S + 20 * DAY_S)
        with site.database.connect() as connection:
            ((_, found),) = list(readings.series(connection, [span]))
            assert set(readings.page(connection, span, 5000)["value"]) == set(found) < set(values)
        saved = back_up(site.config, tmp_path / "b.zip", site.clock)
        assert saved.left_out == ["readings: rows that were lost from its file"]
        assert mend(site) == {"readings": 0}
        assert [round(m3) for m3 in site.supplied_m3()] == [2640] * DAYS


def test_a_backup_goes_round_damage_where_only_queries_reach_the_rows(
    station, tmp_path, monkeypatch
):
    """As among compressed readings. Debian's TimescaleDB cannot compress, so this stands in."""
    chunks = [(START_S, START_S + 7 * DAY_S), (START_S + 7 * DAY_S, START_S + 14 * DAY_S)]
    with damaged(station, tmp_path, readings=("spoil", 2 * 8192 + 4096)) as site:
        monkeypatch.setattr(flavours, "compresses", lambda _: True)
        monkeypatch.setattr(flavours, "chunks", lambda *_: chunks)
        saved = back_up(site.config, tmp_path / "b.zip", site.clock)
    assert saved.left_out == ["readings: days of a channel that cannot be read: 2"]
    rows = zipfile.ZipFile(tmp_path / "b.zip").read("tables/readings.tsv").splitlines()
    assert len(set(rows)) == len(rows) == 144 * (DAYS - 2) + 1
