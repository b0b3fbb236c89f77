"""A known leak, from the meter over the wire to the API, by each of the four formulas."""

import json
from dataclasses import replace
from datetime import date
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from nightflow_drivers.simulator import BUILDING, STATION, Plant, PlantServer
from tests.support.basics import eventually, nightflow
from tests.support.clock import ManualClock
from tests.support.mosquitto import Mosquitto
from tests.support.service import running, write_config

SITES = {
    "f9": STATION,
    "f10": replace(STATION, head_swing_m=0),
    "f11": BUILDING,
    "f12": replace(BUILDING, head_swing_m=0),
}
PLANT = Plant(ZoneInfo("Europe/Samara"), SITES)
MIDNIGHT = "2025-03-03T00:00:00+04:00"


def tables(meter, pressure):
    """`meter` and `pressure` give a channel's source from the site's name and number."""
    text = ""
    for number, (name, site) in enumerate(SITES.items(), start=1):
        text += f"""
            [channels.{name}-meter]
            kind = "counter"
            unit = "L"
            scale = {site.pulse_l}
            {meter(name, number)}
            [channels.{name}-head]
            kind = "pressure"
            unit = "bar"
            scale = 0.001
            {pressure(name, number)}
            [zones.{name}]
            inflow = ["{name}-meter"]
            """
        text += f'pressure = "{name}-head"\n' * bool(site.head_swing_m)
        text += f'type = "building"\nbuilding_height_m = {site.height_m}\n' * bool(site.height_m)
    return text


def check_days(service):
    service.settle()
    days = {name: service.get(f"zones/{name}/days")["days"][0] for name in SITES}
    for name, day in days.items():
        assert (f"f{day['formula']}", day["status"]) == (name, "ok")
        assert day["leak_m3"] == pytest.approx(PLANT.true_leak_m3(name, date(2025, 3, 3)), rel=0.01)
    return days


def test_over_modbus(tmp_path, database_url):
    clock = ManualClock(MIDNIGHT)

    def source(address, kind):
        keys = f'address = {address}, type = "{kind}"'
        return lambda _, unit: f'modbus = {{ bus = "plant", unit_id = {unit}, {keys} }}'

    with PlantServer(PLANT, clock) as server:
        body = f'[buses.plant]\nurl = "{server.url}"\npoll_s = 300\ntimeout_s = 20\n'
        body += tables(source(0, "u32"), source(2, "u16"))
        with running(write_config(tmp_path, body, database_url, "Europe/Samara"), clock) as service:
            last = service.health.last

            def polled():
                return [r.time_s for r in list(last.values())] == [clock.now_s()] * 8

            for _ in range(24 * 12 + 1):
                eventually(polled, pause_s=0.002)
                clock.advance(300)
            eventually(lambda: service.settle() or service.health.stored_readings >= 8 * 290)
            check_days(service)


def test_over_mqtt_and_analyse_agrees(tmp_path, database_url):
    clock = ManualClock(MIDNIGHT)
    times_s = clock.now_s() + 300 * np.arange(24 * 12 + 1)
    clock.advance(24.5 * 3600)
    stamps = [f"{stamp}Z" for stamp in np.datetime_as_string(times_s.astype("datetime64[s]"))]
    series = {
        name: (PLANT.pulses(name, times_s), PLANT.pressure_mbar(name, times_s)) for name in SITES
    }

    def source(key):
        keys = f'value = "{key}", time = "ts"'
        return lambda name, _: f'mqtt = {{ broker = "local", topic = "plant/{name}", {keys} }}'

    with Mosquitto(tmp_path) as broker:
        body = f'[brokers.local]\nurl = "{broker.url}"\n' + tables(source("n"), source("p"))
        config = write_config(tmp_path, body, database_url, "Europe/Samara")
        with running(config, clock) as service:
            links = service.health.links
            eventually(lambda: "brokers.local" in links and not links["brokers.local"].error)
            for name, (counts, heads) in series.items():
                rows = zip(stamps, counts.tolist(), heads.tolist(), strict=True)
                payloads = (json.dumps({"ts": t, "n": n, "p": p}) for t, n, p in rows)
                broker.publish(f"plant/{name}", *payloads)
            eventually(
                lambda: service.settle() or service.health.stored_readings >= 8 * len(stamps)
            )
            days = check_days(service)

    header = ["time", *(f"{name}-{what}" for name in SITES for what in ("meter", "head"))]
    columns = [stamps, *(column.astype(int) for pair in series.values() for column in pair)]
    lines = [header, *zip(*columns, strict=True)]
    file = tmp_path / "day.csv"
    file.write_text("".join(",".join(map(str, line)) + "\n" for line in lines))
    analysed = json.loads(nightflow("analyse", file, "--config", config, "--json").stdout)["zones"]
    assert {zone["zone"]: zone["days"][0] for zone in analysed} == days
