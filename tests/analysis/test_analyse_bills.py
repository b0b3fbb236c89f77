"""`analyse --bills`, as a command and from Python."""

import json
from datetime import datetime, timedelta

import pytest

import nightflow as package
from tests.method.zones import bills_of, weekly_use
from tests.support.basics import nightflow

USE = weekly_use(90, k=0.6, noise=0.02)
BILLS = bills_of(USE.sum(axis=1))
TIMES = [datetime(2024, 1, 1) + timedelta(hours=hour) for hour in range(USE.size)]


def test_the_command_calibrates_and_names_the_bills_that_it_leaves_out(tmp_path):
    rows = (
        f"{time},{flow:.2f},{flow:.2f}" for time, flow in zip(TIMES, USE.ravel() + 20, strict=True)
    )
    (tmp_path / "flows.csv").write_text("\n".join(["time,north,south", *rows]))
    bills = [f"north,{bill.first},{bill.last},{bill.volume_m3:.0f}" for bill in BILLS]
    bills[-1] += "0"
    (tmp_path / "bills.csv").write_text("\n".join(["zone,from,to,volume_m3", *bills]))
    files = str(tmp_path / "flows.csv"), "--bills", str(tmp_path / "bills.csv")
    done = nightflow("analyse", *files, "--timezone", "UTC", "--unit", "m3/h", "--json")
    north, south = (zone["days"] for zone in json.loads(done.stdout)["zones"])
    assert north[-1]["calibrated"] and not south[-1]["calibrated"]
    assert [north[0]["restated_leak_m3"], north[-1]["best_leak_m3"]] == pytest.approx(
        [480] * 2, 0.1
    )
    assert 'no bills for "south"' in done.stderr
    assert '"north": The bill from 2024-03-01 to 2024-03-30 is not used: it is 8' in done.stderr


@pytest.mark.parametrize("years", [0, -3])
def test_python_takes_a_table_of_bills(years):
    table = {
        "zone": ["north"] * len(BILLS),
        "from": [bill.first + timedelta(365 * years) for bill in BILLS],
        "to": [bill.last + timedelta(365 * years) for bill in BILLS],
        "volume_m3": [bill.volume_m3 for bill in BILLS],
    }
    flows = {"time": TIMES, "north": USE.ravel() + 20}
    result = package.analyse(flows, bills=table, timezone="UTC", unit="m3/h")
    day = result.zones["north"].days[10]
    if years:
        assert "No bill is used" in result.notes[-1] and not day.restated_calibrated
    else:
        assert day.restated_calibrated and day.restated_leak_m3 == pytest.approx(480, 0.1)
