"""The demo's configuration and history."""

import json
from contextlib import suppress
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from nightflow.analysis import read_channels
from nightflow.config import Config
from nightflow.config.values import Address
from nightflow.ingest.importing import import_readings
from nightflow.series.calendar import HOUR_S, day_start_s, local_date
from nightflow.store.database import Database
from nightflow_drivers import Clock
from nightflow_drivers.simulator import BUILDING, STATION, Plant

TIMEZONE = ZoneInfo("Europe/Samara")
_DATA = Path(__file__).with_name("bwdf_inflow.csv.gz")
_CREDIT = "Measured; Alvisi et al. (2025), CC BY 4.0"
_DISTRICTS = {
    1: ("Hospital district", 162),
    2: ("Residential district in the countryside", 531),
    4: ("Suburban residential/commercial district", 2094),
    5: ("Residential/commercial district close to the city centre", 7955),
    7: ("Residential district close to the city centre", 3180),
    8: ("City centre district", 2901),
}
_HISTORY_DAYS, _LEAK_DAY, _SAMPLE_S = 49, 40, 300
_NEW_LEAK_M3H = 12.0


def first_day(data_dir: Path, now_s: float) -> date:
    """Where the simulated history starts. It is remembered, so that a restart continues it."""
    path = data_dir / "demo-start"
    with suppress(FileNotFoundError, ValueError):
        return date.fromisoformat(path.read_text())
    first = local_date(now_s, TIMEZONE) - timedelta(days=_HISTORY_DAYS)
    path.write_text(first.isoformat())
    return first


def make_plant(first: date) -> Plant:
    step_at_s = day_start_s(first + timedelta(days=_LEAK_DAY), TIMEZONE) + 14 * HOUR_S
    station = replace(STATION, step_at_s=step_at_s, step_m3h=_NEW_LEAK_M3H)
    return Plant(TIMEZONE, {"station": station, "building": BUILDING}, noise=0.02, weekends=True)


def configuration(listen: Address, bus_url: str, first: date) -> str:
    text = f"""\
# Written anew each time that `nightflow demo` starts.
timezone = "{TIMEZONE.key}"
data_dir = "."
currency = "EUR"

[http]
listen = {json.dumps(str(listen))}

[buses.simulator]
url = "{bus_url}"
poll_s = 2
"""
    for unit_id, (site, pulse_l) in enumerate(
        (("station", STATION.pulse_l), ("building", BUILDING.pulse_l)), start=1
    ):
        text += f"""
[channels.simulated-{site}-meter]
kind = "counter"
unit = "L"
scale = {pulse_l}
modbus = {{ bus = "simulator", unit_id = {unit_id}, table = "input", address = 0, type = "u32" }}

[channels.simulated-{site}-pressure]
kind = "pressure"
unit = "bar"
scale = 0.001
modbus = {{ bus = "simulator", unit_id = {unit_id}, table = "input", address = 2, type = "u16" }}
"""
    text += f"""
[zones.simulated-station]
label = "Simulated booster station"
inflow = ["simulated-station-meter"]
pressure = "simulated-station-pressure"
survey = {{ from = {first}, to = {first + timedelta(days=13)}, leak_m3h = {STATION.leak_m3h} }}
population = 5400
connections = 60
mains_km = 4.2
tariff_per_m3 = 0.6
alarms = {{ leak_percent = 28, nights = 2 }}

[zones.simulated-building]
label = "Simulated nine-storey building"
type = "building"
parent = "simulated-station"
inflow = ["simulated-building-meter"]
pressure = "simulated-building-pressure"
building_height_m = {BUILDING.height_m}
population = 210
flats = 72
tariff_per_m3 = 0.6
"""
    for number, (description, population) in _DISTRICTS.items():
        text += f"""
[channels."DMA {number}"]
kind = "flow"
unit = "L/s"

[zones."DMA {number}"]
label = "{description}. {_CREDIT}"
timezone = "Europe/Rome"
archive = true
inflow = ["DMA {number}"]
population = {population}
"""
    return text


def load_history(
    plant: Plant, first: date, clock: Clock, config: Config, database: Database
) -> None:
    """Store the districts, and the simulation up to now. What is there already is left alone."""
    readings = read_channels(_DATA, _DATA.name, config).readings
    times_s = np.arange(day_start_s(first, TIMEZONE), clock.now_s(), _SAMPLE_S)
    for site in plant.sites:
        readings[f"simulated-{site}-meter"] = times_s, plant.pulses(site, times_s)
        readings[f"simulated-{site}-pressure"] = times_s, plant.pressure_mbar(site, times_s)
    import_readings(config, database, readings)
