"""Dead channels, devices and links, the head, and the gateway's own storage."""

import psycopg
from psycopg.conninfo import conninfo_to_dict

from nightflow_drivers import Reading
from tests.alarms.rig import (
    DAY,
    HOUR,
    LEAKING,
    actions,
    after_days,
    brief,
    leak,
    listed,
    waiting,
)
from tests.service.plant import STATION
from tests.support.basics import eventually
from tests.support.modbus import Peer
from tests.support.receivers import Webhook
from tests.support.service import running, write_config


def bus(url, units):
    channels = "".join(
        f'[channels.m{index}]\nkind = "flow"\nunit = "m3/h"\n'
        f'modbus = {{ bus = "cabinet", unit_id = {unit}, table = "input", address = {index}, '
        f'type = "u16" }}\n[zones.z{index}]\ninflow = ["m{index}"]\n'
        for index, unit in enumerate(units)
    )
    return f'[buses.cabinet]\nurl = "{url}"\npoll_s = 10\ntimeout_s = 1\n{channels}'


def poll(service):
    """One whole poll. A timeout passes in real time, and the clock must not outrun it."""
    eventually(lambda: service.clock.holds("buses.cabinet"))
    service.clock.advance(10)
    eventually(lambda: service.clock.holds("buses.cabinet"))


def poll_until(service, expected):
    def reached():
        poll(service)
        return sorted(brief(service, active=True)) == expected

    eventually(reached)


def test_a_dead_device_is_one_alarm_and_a_dead_bus_is_one_alarm(tmp_path, postgres_url):
    with Peer() as peer:
        for unit in (1, 2):
            peer.set(0, [7] * 50, unit, "input")
        config = write_config(tmp_path, bus(peer.url, [1] * 25 + [2] * 25), postgres_url)
        with running(config) as service:
            eventually(lambda: len(service.health.last) == 50)
            peer.silent = {2}
            poll(service)
            assert len(service.health.faults) == 25
            poll_until(service, [("channel_fault", "buses.cabinet.units.2", "unacknowledged")])
            peer.unplug()
            poll_until(service, [("link_down", "buses.cabinet", "unacknowledged")])
            service.clock.advance(4 * DAY)
            assert brief(service, state="all") == [
                ("link_down", "buses.cabinet", "unacknowledged"),
                ("channel_fault", "buses.cabinet.units.2", "suppressed"),
            ]
            assert listed(service, zone="z3")[0]["figures"]["channels"] == 50
            peer.silent = set()
            peer.plug()
            poll_until(service, [])
            assert actions(service).count("raised") == 2


def test_a_channel_that_never_reports_has_its_grace_and_a_set_clock_is_no_silence(
    tmp_path, postgres_url
):
    with running(write_config(tmp_path, STATION, postgres_url)) as service:
        service.clock.advance(2.9 * HOUR)
        assert listed(service) == []
        service.clock.step(30 * DAY)
        assert listed(service) == []
        service.clock.advance(3.1 * HOUR)
        (alarm,) = listed(service)
        assert (alarm["kind"], alarm["zone"]) == ("channel_silent", "north")


def test_a_fault_that_lasts_is_an_alarm_until_a_reading_comes(tmp_path, postgres_url):
    with running(write_config(tmp_path, STATION, postgres_url)) as service:
        service.push("outlet", [service.clock.now_s()], [5])
        service.health.fault("outlet", "the sensor's loop is open")
        service.clock.advance(60)
        assert listed(service) == []
        service.clock.advance(4 * HOUR)
        (alarm,) = listed(service)
        assert (alarm["kind"], alarm["message"]) == (
            "channel_fault",
            "It cannot be read: the sensor's loop is open.",
        )
        service.push("outlet", [service.clock.now_s()], [5])
        assert listed(service, active=True) == []


def test_a_centre_without_its_broker_does_not_blame_its_gateways(tmp_path, postgres_url):
    config, clock = write_config(tmp_path, "", postgres_url), after_days(0)
    with running(config, clock) as service:
        for link in ("stations.east", "stations.west", "centre"):
            service.health.link(link, "not heard")
        clock.advance(HOUR)
        assert brief(service) == [("link_down", "centre", "unacknowledged")]
        service.health.link("centre", None)
        clock.advance(60)
        assert listed(service, active=True) == []
        service.health.link("stations.east", None)
        clock.advance(600)
        assert brief(service, active=True) == [("link_down", "stations.west", "unacknowledged")]
    with running(config, clock) as service:
        assert len(listed(service, active=True)) == 1
        clock.advance(60)  # nothing has reported the failure again
        assert listed(service, active=True) == []


def test_low_pressure(tmp_path, postgres_url):
    body = f"""{STATION}pressure = "p"
alarms = {{ head_low_m = 25, head_delay_s = 0, off = ["channel_silent"] }}
[channels.p]
kind = "pressure"
unit = "bar"
"""
    with running(write_config(tmp_path, body, postgres_url)) as service:
        service.push("p", [service.clock.now_s()], [2.0])
        (alarm,) = listed(service)
        assert alarm["message"] == "The head is 20.4 m; the lower limit is 25 m."
        service.clock.advance(DAY)
        assert brief(service) == [("pressure_low", "north", "unacknowledged")]
        service.push("p", [service.clock.now_s()], [3.0])
        assert listed(service, active=True) == []


def test_a_damaged_spool_is_alarmed_once(tmp_path, postgres_url):
    config, clock = write_config(tmp_path, "", postgres_url), after_days(0)
    (tmp_path / "state").mkdir()
    (tmp_path / "state" / "spool.sqlite").write_bytes(b"cut short" * 500)
    with running(config, clock) as service:
        assert brief(service) == [("readings_dropped", "spool", "unacknowledged")]
        clock.advance(HOUR)
        assert listed(service, active=True) == []
    with running(config, clock) as service:
        assert listed(service, active=True) == []


def test_with_the_database_down_alarms_are_shown_sent_and_written_up_later(
    tmp_path, postgres_url, postgres_server
):
    name = conninfo_to_dict(postgres_url)["dbname"]
    with Webhook() as hook, psycopg.connect(postgres_server, autocommit=True) as admin:
        body = LEAKING + hook.table(extra="cleared = false") + "[spool]\nmax_mb = 0.1"
        with running(write_config(tmp_path, body, postgres_url), after_days(3)) as service:
            leak(service)
            eventually(lambda: "delivered" in actions(service))
            admin.execute(f"ALTER DATABASE {name} ALLOW_CONNECTIONS false")
            admin.execute(
                "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = %s", [name]
            )
            intake, now_s = service.intake, service.clock.now_s()
            eventually(lambda: intake.health.links["database"].error)
            for first in range(0, 20_000, 1000):
                times_s = (now_s - (first + step) / 7919 for step in range(1000))
                intake.store_now([Reading("outlet", time_s, time_s % 97) for time_s in times_s])
            service.clock.advance(20)
            eventually(lambda: len(hook.notices) == 4)
            page = service.get("alarms")
            ids = {alarm["kind"]: alarm["id"] for alarm in page["alarms"]}
            assert page["quality"] == "stale"
            assert set(ids) == {"leak_threshold", "link_down", "spool_filling", "readings_dropped"}
            assert ids == {notice["data"]["kind"]: notice["data"]["id"] for notice in hook.notices}

            admin.execute(f"ALTER DATABASE {name} ALLOW_CONNECTIONS true")
            after = {alarm["kind"]: alarm for alarm in listed(service)}
            assert {kind: alarm["id"] for kind, alarm in after.items()} == ids
            assert after["readings_dropped"]["figures"]["value"] == intake.spool.dropped > 0
            assert actions(service, kind="spool_filling") == ["raised", "cleared"]
            assert (waiting(service), len(hook.calls)) == (0, 4)
