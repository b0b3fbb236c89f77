import os
import subprocess
import sys
from datetime import date
from importlib.resources import files
from zoneinfo import ZoneInfo

import pytest

from nightflow.method.daytypes import HOLIDAY, day_types
from nightflow.series.calendar import local_days
from nightflow_drivers.timezones import country_of


@pytest.mark.parametrize(
    ("name", "country"),
    [
        ("Asia/Kolkata", "IN"),
        ("Asia/Calcutta", "IN"),
        ("Europe/Kiev", "UA"),
        ("America/Buenos_Aires", "AR"),
        ("US/Eastern", "US"),
        ("Iceland", "IS"),  # IANA links it to Abidjan
        *((name, None) for name in ("UTC", "GMT", "CET", "EST", "EST5EDT", "Etc/GMT-3")),
    ],
)
def test_the_country_of_a_time_zone(name, country):
    assert country_of(name) == country


def test_an_old_name_has_its_countrys_holidays():
    republic_day = local_days(ZoneInfo("Asia/Calcutta"), date(2026, 1, 26), date(2026, 1, 26))
    assert day_types(republic_day).tolist() == [HOLIDAY]


@pytest.mark.parametrize(("version", "offset"), [("2023c", "5"), (None, "5"), ("2999a", "6")])
def test_the_newer_rules_win(tmp_path, version, offset):
    """Almaty left UTC+6 in 2024. This system's data does not know."""
    (tmp_path / "Asia").mkdir()
    (tmp_path / "Asia/Almaty").write_bytes((files("tzdata") / "zoneinfo/Etc/GMT-6").read_bytes())
    if version:
        (tmp_path / "tzdata.zi").write_text(f"# version {version}\n")
    code = (
        "import datetime, nightflow_drivers, zoneinfo\n"
        "print(zoneinfo.ZoneInfo('Asia/Almaty').utcoffset(datetime.datetime(2025, 1, 1)))"
    )
    env = {**os.environ, "PYTHONTZPATH": str(tmp_path)}
    printed = subprocess.check_output([sys.executable, "-c", code], env=env, text=True)
    assert printed == f"{offset}:00:00\n"
