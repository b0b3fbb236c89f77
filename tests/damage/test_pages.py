"""Bytes of the embedded database's files are overwritten, as a worn card does."""

import shutil

import numpy as np
import pytest

from nightflow.alarming.zone_rules import ZoneRules
from nightflow.config import load_config
from nightflow.store import zones
from nightflow.upkeep.backup import back_up
from nightflow.upkeep.doctor import examine
from nightflow.upkeep.restore import restore
from tests.alarms.rig import after_days
from tests.service.plant import STATION, hourly
from tests.support.basics import eventually
from tests.support.service import running, write_config

TWO = STATION + STATION.replace("outlet", "inlet").replace("north", "south")


def faults(service):
    alarms = service.get("alarms", kind="service_fault", active=True)["alarms"]
    return {alarm["subject"] for alarm in alarms}


def supplied(service, zone):
    days = service.get(f"zones/{zone}/days", from_="2025-03-03")["days"]
    return [round(day["supplied_m3"] or 0) for day in days]


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    """A stopped station with 20 days of two zones, and the file of its readings."""
    folder = tmp_path_factory.mktemp("sound")
    with running(write_config(folder, TWO), after_days(20)) as service:
        service.push("outlet", *hourly(20))
        service.push("inlet", *hourly(20))
        service.settle()
        with service.database.connect() as connection:
            (file,) = connection.execute("SELECT pg_relation_filepath('readings')").fetchone()
    return folder, file


def overwritten(sound, folder, page):
    shutil.copytree(sound[0] / "state", folder / "state")
    with (folder / "state/postgres/data" / sound[1]).open("r+b") as file:
        file.seek(8192 * page + 4096, 2 * (page < 0))
        file.write(np.random.default_rng(0).bytes(512))


def test_overwritten_readings_cost_only_themselves(sound, tmp_path, postgres_url):
    overwritten(sound, tmp_path, page=1)
    path = write_config(tmp_path, TWO.replace('"m3/h"', '"m3/h"\nhold_s = 3700'))  # all is reread
    with running(path, after_days(22)) as service:
        for channel in ("outlet", "inlet"):
            service.push(channel, *(each[480:] for each in hourly(22)))
        service.settle()
        assert supplied(service, "south") == supplied(service, "north") == [2640] * 22
        eventually(lambda: faults(service) == {"channels.outlet", "database"})
        assert service.http.get("/readyz").status_code == 503
        failed = {c.check for c in examine(service.config, service.clock) if c.status == "failed"}
        assert failed >= {"channels.outlet", "database"}
        (tmp_path / "b.zip").touch()
        saved = back_up(service.config, tmp_path / "b.zip", service.clock)
    assert saved.tables["readings"].rows == 2 * 22 * 24 - 157  # one page
    assert saved.left_out == ["readings: pages of 8 kB that cannot be read: 1"]
    assert (tmp_path / "b.before-damage.zip").exists()

    path = write_config(
        tmp_path / "new", TWO.replace('"m3/h"', '"m3/h"\nhold_s = 3700'), postgres_url
    )
    restore(load_config(path), tmp_path / "b.zip")
    with running(path, after_days(22.1)) as service:
        service.settle()
        eventually(lambda: not faults(service) and service.answers())
        assert supplied(service, "north") == [2640] * 22


@pytest.mark.parametrize("part", ["days", "alarms"])
def test_one_zone_s_database_error_stops_no_other(tmp_path, postgres_url, monkeypatch, part):
    def fail(connection):
        connection.execute("DO $$ BEGIN RAISE data_corrupted; END $$")

    def save(connection, updates, now_s):
        if any(update.zone_id == 1 for update in updates):
            fail(connection)
        real_save(connection, updates, now_s)

    def findings(self, draft, connection, name, zone):
        if name == "north":
            fail(connection)

    real_save = zones.save
    patches = {"days": (zones, "save", save), "alarms": (ZoneRules, "_evaluate_findings", findings)}
    monkeypatch.setattr(*patches[part])
    body = TWO + "[alarms]\nleak_percent = 5\n"
    with running(write_config(tmp_path, body, postgres_url), after_days(3)) as service:
        service.push("outlet", *hourly(3))
        service.push("inlet", *hourly(3))
        eventually(lambda: service.get("alarms", kind="leak_threshold", zone="south")["alarms"])
        eventually(lambda: faults(service) == {"zones.north"})
        checks = examine(service.config, service.clock)
        assert ("failed", "zones.north") in [check[:2] for check in checks]


def test_damage_where_new_readings_go_is_mended(sound, tmp_path):
    overwritten(sound, tmp_path, page=-1)
    with running(write_config(tmp_path, TWO), after_days(22)) as service:
        for channel in ("outlet", "inlet"):
            service.push(channel, *(each[480:] for each in hourly(22)))
        service.settle()
        assert supplied(service, "south") == supplied(service, "north") == [2640] * 22
        eventually(lambda: "store" in faults(service))
