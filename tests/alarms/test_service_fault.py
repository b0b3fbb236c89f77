"""The service's own faults are alarms."""

import pytest

from nightflow.alarming import overdue
from nightflow.compute import worker
from nightflow.outputs import tags
from nightflow.runtime import supervisor
from tests.alarms.rig import after_days, await_evaluation, brief, listed
from tests.service.plant import STATION, hourly
from tests.support.basics import eventually
from tests.support.receivers import Webhook
from tests.support.service import running, write_config


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(supervisor, "_FIRST_PAUSE_S", 0.01)
    monkeypatch.setattr(supervisor, "_MENDED_S", 0.5)


def faults(service):
    return service.get("alarms", kind="service_fault", active=True)["alarms"]


@pytest.mark.parametrize(("table", "part"), [("hours", "worker"), ("alarms", "alarms")])
def test_a_part_that_keeps_failing(tmp_path, postgres_url, impatient, table, part):
    def rename(old, new):
        with service.database.transaction() as connection:
            connection.execute(f"ALTER TABLE {old} RENAME TO {new}")

    with Webhook() as hook:
        config = write_config(tmp_path, STATION + hook.table(), postgres_url)
        with running(config, after_days(1)) as service:
            await_evaluation(service)
            rename(table, "gone")
            service.push("outlet", *hourly(1))
            notice = eventually(lambda: hook.notices)[0]
            assert notice["title"] == f"Critical: {part}: the service needs attention"
            assert "UndefinedTable" in notice["text"]
            assert tags.service_alarms(service.snapshots.alarms) == 1 << 15
            assert 'kind="service_fault"' in service.http.get("/metrics").text
            rename("gone", table)
            eventually(lambda: not faults(service) and hook.notices[-1]["type"] == "alarm.cleared")


def test_work_that_stays_undone(tmp_path, postgres_url, monkeypatch):
    with running(write_config(tmp_path, STATION, postgres_url), after_days(1)) as service:
        with monkeypatch.context() as patch:
            patch.setattr(worker, "run_zones", lambda *_: False)
            service.push("outlet", *hourly(1))
            eventually(lambda: service.get("zones/north/hours", from_="2025-03-03")["hours"])
            minutes = 0
            while not faults(service) and minutes < 60:
                service.clock.advance(overdue.LOOK_EVERY_S)
                await_evaluation(service)
                minutes += 5
            assert 30 < minutes < 60
            assert "work on north has waited for over 30 minutes" in faults(service)[0]["message"]
        service.settle()
        service.clock.advance(10)
        eventually(lambda: not faults(service))


def test_a_reported_problem_concerns_its_zone_and_outlasts_a_restart(tmp_path, postgres_url):
    config, clock = write_config(tmp_path, STATION, postgres_url), after_days(1)
    standing = [("service_fault", "channels.outlet", "unacknowledged")]
    with running(config, clock) as service:
        service.health.problem("channels.outlet", "Its clock is wrong.", topic="clock")
        assert listed(service, zone="north")[0]["severity"] == "warning"
        service.health.problem("channels.outlet", "It is damaged.", topic="damage", critical=True)
        (alarm,) = listed(service, severity="critical")
        assert alarm["message"] == "Its clock is wrong. It is damaged."
        service.health.problem("channels.outlet", None, topic="clock")
        assert brief(service) == standing
    with running(config, clock) as service:
        assert brief(service) == standing
        service.health.problem("channels.outlet", None, topic="damage")
        assert brief(service, active=True) == []
