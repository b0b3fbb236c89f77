"""No reading is lost or invented when the database, the disk or the clock fails."""

import os
import signal
import subprocess
import threading
from contextlib import ExitStack, suppress

import psycopg
import pytest

from nightflow_drivers import Reading, Stamp
from tests.service.plant import START_S, STATION, hourly
from tests.support.basics import eventually, nightflow
from tests.support.clock import ManualClock, seconds
from tests.support.databases import embedded_process, over_link
from tests.support.service import Process, running, write_config

COUNTER = STATION.replace('"flow"', '"counter"').replace('"m3/h"', '"L"')
QUICK = "spool.flush_s = 0.05"


def poll(service, value, after_s=60):
    service.clock.advance(after_s)
    service.intake.put([Reading("outlet", service.clock.now_s(), value, Stamp.GATEWAY)])


def stored(service):
    found = service.get("channels/outlet/readings", limit=100_000)["readings"]
    return [(seconds(reading["time"]), reading["value"]) for reading in found]


def test_two_hours_without_the_database_and_a_restart_halfway(tmp_path, database_url):
    clock = ManualClock()
    with over_link(database_url) as (link, url):
        config = write_config(tmp_path, COUNTER, url, top=QUICK)
        with running(config, clock) as service:
            link.cut()
            for minute in range(1, 61):
                poll(service, minute)
            assert service.http.get("/readyz").status_code == 503
            assert service.http.get("/api/v1/zones/north/days").status_code == 503
        with running(config, clock, ready=False) as service:
            for minute in range(61, 120):
                poll(service, minute)
            service.push("outlet", [START_S + 7200], [120])
            eventually(lambda: service.get("channels")["channels"][0]["raw"] == 120)
            link.mend()
            service.settle()
            assert stored(service) == [(START_S + 60 * minute, minute) for minute in range(1, 121)]


def test_a_full_spool_keeps_the_newest_and_counts_the_rest(tmp_path, postgres_url):
    with over_link(postgres_url) as (link, url):
        link.cut()
        config = write_config(tmp_path, COUNTER, url, top="spool.max_mb = 0.1")
        with running(config, ManualClock("2025-03-04T00:00Z"), ready=False) as service:
            for first in range(0, 10_000, 500):
                values = range(first, first + 500)
                service.push("outlet", [START_S + value for value in values], values)
            link.mend()
            service.settle()
            dropped = service.get("status")["dropped_readings"]
            assert dropped > 0
            assert [value for _, value in stored(service)] == list(range(dropped, 10_000))


@pytest.fixture
def small_disk(tmp_path):
    disk = tmp_path / "state"
    disk.mkdir()
    call = ["mount", "-t", "tmpfs", "-o", "size=1m", "tmpfs", str(disk)]
    if os.geteuid() or subprocess.run(call, capture_output=True, check=False).returncode:
        pytest.skip("needs the right to mount a small disk")
    yield disk
    subprocess.run(["umount", "--lazy", str(disk)], check=True)


def test_it_starts_on_a_full_disk_and_acknowledges_only_what_is_safe(
    tmp_path, small_disk, postgres_url
):
    with suppress(OSError):
        (small_disk / "ballast").write_bytes(bytes(2**21))
    safe = threading.Event()
    with over_link(postgres_url) as (link, url):
        link.cut()
        with running(write_config(tmp_path, COUNTER, url, top=QUICK), ready=False) as service:
            poll(service, 1)
            service.intake.put([Reading("outlet", START_S + 90, 2)], safe.set)
            row = {"channel": "outlet", "time": "2025-03-03T00:00:00Z", "value": 0}
            assert service.http.post("/api/v1/readings", json=[row]).status_code == 503
            eventually(lambda: "spool" in service.health.links)
            assert not safe.is_set()
            link.mend()
            eventually(safe.is_set)
            service.settle()
            assert stored(service) == [(START_S + 60, 1), (START_S + 90, 2)]
            assert service.get("status")["disk_percent"] > 99


@pytest.mark.parametrize("error_s", [-3 * 3600, 3 * 3600, 600 - START_S])
@pytest.mark.parametrize("restart", [False, True])
def test_readings_stamped_before_the_clock_was_set_get_their_true_times(
    tmp_path, database_url, error_s, restart
):
    clock = ManualClock()
    clock.step(error_s)
    clock.is_synchronised = False
    config = write_config(tmp_path, COUNTER, database_url, top=QUICK)
    with ExitStack() as stack:
        service = stack.enter_context(running(config, clock, ready=False))
        for minute in range(1, 91):
            poll(service, 100 * minute)
        if abs(error_s) < 86400:
            service.settle()
        poll(service, 9100)
        if restart:
            stack.close()
        clock.step(-error_s)
        clock.is_synchronised = True
        if restart:
            service = stack.enter_context(running(config, clock))
        for minute in range(92, 183):
            poll(service, 100 * minute)
        expected = [(START_S + 60 * minute, 100 * minute) for minute in range(1, 183)]
        eventually(lambda: service.settle() or stored(service) == expected)
        service.settle()
        hours = service.get("channels/outlet/hours")["hours"]
        assert [hour["start"][:13] for hour in hours] == [f"2025-03-03T0{h}" for h in range(3)]
        assert [hour["mean"] for hour in hours] == pytest.approx([6, 6, 6])
        assert service.get("zones/north/days")["days"] == []


def test_a_trusted_clock_that_steps_moves_nothing(tmp_path, postgres_url):
    with running(write_config(tmp_path, COUNTER, postgres_url, top=QUICK)) as service:
        poll(service, 1)
        service.clock.step(3600)
        poll(service, 2)
        eventually(lambda: len(stored(service)) == 2)
        assert stored(service) == [(START_S + 60, 1), (START_S + 3720, 2)]


def test_after_kill_9_it_takes_over_or_restarts_its_database(tmp_path):
    state = tmp_path / "state"
    with Process(tmp_path, STATION + "archive = true") as service:
        service.start().push("outlet", *hourly(2))
        second = nightflow("run", "--config", service.config)
        assert (second.returncode, "already running" in second.stderr) == (2, True)

        server = embedded_process(state)
        service.stop(signal.SIGKILL)
        service.start()
        assert embedded_process(state) == server

        server.kill()
        eventually(lambda: embedded_process(state) not in (None, server) and service.answers())
        assert len(service.get("zones/north/days")["days"]) == 2
        assert service.get("channels")["channels"][0]["raw"] == 123.8
        assert service.stop() == 0
    assert embedded_process(state) is None
    assert "Traceback" not in service.log


def test_a_reload_takes_a_good_file_and_keeps_the_old_one_over_a_bad(tmp_path, postgres_url):
    with Process(tmp_path, STATION + "archive = true\n", postgres_url) as service:
        service.start().push("outlet", *hourly(2))
        eventually(lambda: service.get("zones/north/days")["days"])
        good = service.config.read_text()
        for text, word in (
            (good + "k_referense = 0.2", "did you mean"),
            (good.replace(str(service.port), "1"), "needs a restart"),
        ):
            service.config.write_text(text)
            service.process.send_signal(signal.SIGHUP)
            eventually(lambda word=word: word in service.log)
        assert service.get("zones/north/days")["days"][0]["k_reference"] == 0.31
        service.config.write_text(good + 'k_reference = 0.2\n[zones.south]\ninflow = ["outlet"]')
        service.process.send_signal(signal.SIGHUP)
        eventually(lambda: [z["k_reference"] for z in service.get("zones")["zones"]] == [0.2, 0.31])


def test_a_database_that_connects_and_cannot_write_is_one_outage(tmp_path, postgres_url):
    refusal = """
        CREATE SEQUENCE tries;
        CREATE FUNCTION refuse() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
            PERFORM nextval('tries'); RAISE disk_full USING MESSAGE = 'No space left'; END $$;
        CREATE TRIGGER full_disk BEFORE INSERT ON readings EXECUTE FUNCTION refuse()"""
    with (
        running(write_config(tmp_path, COUNTER, postgres_url, top=QUICK)) as service,
        psycopg.connect(postgres_url, autocommit=True) as connection,
    ):

        def tries():
            return connection.execute("SELECT last_value FROM tries").fetchone()[0]

        def stays_down():
            links, wanted = service.health.links, tries() + 3
            before = links["database"]
            service.clock.advance(1)
            eventually(lambda: tries() >= wanted)
            return before.error == "No space left" and links["database"] == before

        connection.execute(refusal)
        poll(service, 1)
        eventually(stays_down)  # the first failure may have been a passing one
        assert stays_down()
        connection.execute("DROP TRIGGER full_disk ON readings")
        eventually(lambda: not service.health.links["database"].error)
        assert stored(service) == [(START_S + 60, 1)]
