"""The demo's configuration and history."""

import json
from contextlib import suppress
from dataclasses import replace
from datetime import date, timedelta
from itertools import pairwise
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from nightflow.analysis import read_channels
from nightflow.analysis.bills import read_bills
from nightflow.compute.catalog import Catalog
from nightflow.compute.leak_steps import record_steps
from nightflow.config import Config
from nightflow.config.values import Address
from nightflow.ingest.bills import import_bills
from nightflow.ingest.importing import import_readings
from nightflow.leaks.types import Step
from nightflow.series.calendar import HOUR_S, day_start_s, local_date
from nightflow.store.database import Database
from nightflow_drivers import Clock
from nightflow_drivers.simulator import BUILDING, STATION, Plant, Site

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
# Its night use is far from the default reference, so only its bills give the leak's size.
_SUBURB = Site(600, k_night=0.2, leak_m3h=4, head_m=45, head_swing_m=3, pulse_l=10, step_m3h=5)
_SUBURB_EARLIER = timedelta(days=90)
_SUBURB_LEAK_DAY, _SUBURB_REPAIR_DAY = 21, 33
_BILLED_SHARE = 0.977  # of use: meters miss a little, and a little is never billed
_AUTHOR = "demo"


def first_day(data_dir: Path, now_s: float) -> date:
    """Where the simulated history starts. It is remembered, so that a restart continues it."""
    path = data_dir / "demo-start"
    with suppress(FileNotFoundError, ValueError):
        return date.fromisoformat(path.read_text())
    first = local_date(now_s, TIMEZONE) - timedelta(days=_HISTORY_DAYS)
    path.write_text(first.isoformat())
    return first


def make_plant(first: date) -> Plant:
    sites = {
        "station": replace(STATION, step_at_s=_at_s(first, _LEAK_DAY), step_m3h=_NEW_LEAK_M3H),
        "building": BUILDING,
        "suburb": replace(
            _SUBURB,
            step_at_s=_at_s(first, _SUBURB_LEAK_DAY),
            repaired_at_s=_at_s(first, _SUBURB_REPAIR_DAY),
        ),
    }
    return Plant(TIMEZONE, sites, noise=0.02, weekends=True)


def _at_s(first: date, day: int) -> float:
    return day_start_s(first + timedelta(days=day), TIMEZONE) + 14 * HOUR_S


def configuration(listen: Address, bus_url: str, first: date) -> str:
    text = f"""\
# Written anew each time that `nightflow demo` starts.
timezone = "{TIMEZONE.key}"
data_dir = "."
currency = "EUR"

[utility]
label = "Demo (simulated zones)"
target_loss_percent = 15

[http]
listen = {json.dumps(str(listen))}

[buses.simulator]
url = "{bus_url}"
poll_s = 2
"""
    for unit_id, (site, model) in enumerate(make_plant(first).sites.items(), start=1):
        text += f"""
[channels.simulated-{site}-meter]
kind = "counter"
unit = "L"
scale = {model.pulse_l}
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
search_cost = 2500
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

[zones.simulated-suburb]
label = "Simulated suburb, calibrated from simulated bills"
inflow = ["simulated-suburb-meter"]
pressure = "simulated-suburb-pressure"
population = 3600
connections = 950
mains_km = 14
tariff_per_m3 = 0.6
search_cost = 1500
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
    for site in plant.sites:
        start = first - _SUBURB_EARLIER if site == "suburb" else first
        times_s = np.arange(day_start_s(start, TIMEZONE), clock.now_s(), _SAMPLE_S)
        readings[f"simulated-{site}-meter"] = times_s, plant.pulses(site, times_s)
        readings[f"simulated-{site}-pressure"] = times_s, plant.pressure_mbar(site, times_s)
    catalog, now_s = Catalog.of(config, database), clock.now_s()
    table = _bills_csv(plant, first - _SUBURB_EARLIER, local_date(now_s, TIMEZONE))
    bills = read_bills(table.encode(), "simulated-bills.csv", list(config.zones))
    time_s = _at_s(first, _SUBURB_REPAIR_DAY)
    said = "Simulated: a clamp on a split main"
    repair = Step("repair", "", time_s, time_s, comment=said, author=_AUTHOR, made_s=time_s)
    import_readings(config, database, readings)
    with database.transaction() as connection:
        import_bills(connection, catalog, bills, _AUTHOR, now_s)
        record_steps(connection, catalog, [("simulated-suburb", repair)])


def _bills_csv(plant: Plant, start: date, today: date) -> str:
    """The suburb's use in each whole month between two days."""
    days = [start + timedelta(days=n) for n in range((today - start).days)]
    lines = ["zone,from,to,volume_m3"]
    for first, end in pairwise(day for day in days if day.day == 1):
        counts = plant.pulses("suburb", [day_start_s(day, TIMEZONE) for day in (first, end)])
        supplied_m3 = (counts[1] - counts[0]) % 2**32 * _SUBURB.pulse_l / 1000
        leaked_m3 = sum(plant.true_leak_m3("suburb", day) for day in days if first <= day < end)
        billed_m3 = _BILLED_SHARE * (supplied_m3 - leaked_m3)
        lines.append(f"simulated-suburb,{first},{end - timedelta(days=1)},{billed_m3:.0f}")
    return "\n".join(lines)
