import json
from dataclasses import replace
from datetime import date
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from nightflow.outputs.rows import channel_hour_rows, channel_hours_json
from nightflow.series.calendar import local_days, local_iso
from nightflow.series.settings import ChannelSeries
from nightflow.series.types import unknown_hours


@pytest.mark.parametrize(
    "name", ["UTC", "Europe/Rome", "America/Santiago", "Australia/Lord_Howe", "Africa/Casablanca"]
)
def test_each_hour_of_a_year_has_its_own_local_time(name):
    timezone = ZoneInfo(name)
    edges_s = local_days(timezone, date(2024, 1, 1), date(2024, 12, 31)).edges_s
    rows = channel_hour_rows(
        ChannelSeries(kind="flow", unit="L/s"), unknown_hours(edges_s), timezone
    )
    assert [row["start"] for row in rows] == [local_iso(t, timezone) for t in edges_s[:-1]]


@pytest.mark.parametrize("count", [0, 1, 48])
@pytest.mark.parametrize(("kind", "unit"), [("counter", "L"), ("pressure", "bar")])
def test_a_page_of_json_holds_the_same_rows(kind, unit, count):
    timezone, random = ZoneInfo("Europe/Rome"), np.random.default_rng(1)
    edges_s = local_days(timezone, date(2024, 10, 26), date(2024, 10, 28)).edges_s[: count + 1]
    values = [np.nan, np.inf, -np.inf, 0.0, -2.5, 1e-7, 1 / 3, 1e22]
    hours = replace(
        unknown_hours(edges_s),
        mean=random.choice(values, count),
        change=random.choice(values, count),
        coverage=random.random(count),
        flags=random.integers(16, size=count),
    )
    given = ChannelSeries(kind=kind, unit=unit), hours, timezone
    page = json.loads(channel_hours_json(*given, next='/a?b="c"'))
    assert page == {"hours": channel_hour_rows(*given), "next": '/a?b="c"'}
    assert len(page["hours"]) == count
