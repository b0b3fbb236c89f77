"""Several files give what one file of all their rows gives."""

import json
from datetime import datetime, timedelta

import pytest

import nightflow
from tests.files.saving import iso, text
from tests.files.test_statements import USE
from tests.support.basics import nightflow as command
from tests.support.service import write_config

TIMES = [datetime(2025, 3, 1) + timedelta(hours=hour) for hour in range(24 * 20)]


def write(path, first_day, end_day, header="q (m3/h)", stamp=iso, factor=1):
    times = TIMES[24 * first_day : 24 * end_day]
    rows = [[stamp(time), (USE[time.hour] + time.day) * factor] for time in times]
    path.write_text(text([["time", header], *rows]))
    return path


def supplied(data, **keywords):
    (zone,) = nightflow.analyse(data, timezone="UTC", **keywords).zones.values()
    return {day.date: day.supplied_m3 for day in zone.days}


@pytest.fixture
def whole(tmp_path):
    return pytest.approx(supplied(write(tmp_path / "whole.csv", 0, 20)))


def test_any_order_overlap_unit_and_order_of_dates(tmp_path, whole):
    def slashed(time):
        return f"{time:%m/%d/%Y %H:%M}"

    files = [
        write(tmp_path / "c.csv", 11, 20, "Q [L/s]", slashed, 1 / 3.6),
        write(tmp_path / "a.csv", 0, 8),
        write(tmp_path / "empty.csv", 0, 0),
        write(tmp_path / "b.csv", 6, 12, stamp=slashed),
    ]
    assert supplied(files) == whole
    assert supplied(tmp_path.glob("[abc].csv")) == whole
    settings = tmp_path / "station.toml"
    settings.write_text(
        'timezone = "UTC"\n[channels.q]\nkind = "flow"\nunit = "m3/h"\n[zones.z]\ninflow = ["q"]'
    )
    assert supplied(files, config=settings) == whole


def test_a_downloads_unfinished_last_row_yields_to_the_next(tmp_path, whole):
    first, second = write(tmp_path / "a.csv", 0, 8), write(tmp_path / "b.csv", 7, 20)
    first.write_text(first.read_text() + "2025-03-09 00:00,0.5\n")
    assert supplied([second, first]) == whole


def test_files_that_disagree_are_named(tmp_path):
    first, second = write(tmp_path / "a.csv", 0, 8), write(tmp_path / "b.csv", 7, 20)
    second.write_text(second.read_text().replace("03-08 10:00,20", "03-08 10:00,21"))
    with pytest.raises(
        nightflow.InputError, match=r"b.csv: .* is 21 at 2025-03-08T10.*a.csv says 20"
    ):
        supplied([first, second])
    assert len(supplied([first, second], skip_bad_rows=True)) == 20


def test_two_meters_under_one_header_are_not_mixed(tmp_path):
    other = write(tmp_path / "b.csv", 0, 8, stamp=lambda t: f"{t:%F %H}:30", factor=3)
    with pytest.raises(nightflow.InputError, match="if these are two meters"):
        supplied([write(tmp_path / "a.csv", 0, 8), other])
    named = write(tmp_path / "c.csv", 0, 8, "r (m3/h)")
    assert len(nightflow.analyse([other, named], timezone="UTC").zones) == 2


def test_the_commands_take_many_files_and_import_stores_all_or_none(tmp_path, postgres_url):
    files = [write(tmp_path / "b.csv", 2, 4), write(tmp_path / "a.csv", 0, 3)]
    body = '[channels.q]\nkind = "flow"\nunit = "m3/h"\n[zones.z]\ninflow = ["q"]'
    settings = write_config(tmp_path, body, postgres_url)
    (zone,) = json.loads(command("analyse", *files, "-c", settings, "--json").stdout)["zones"]
    assert len(zone["days"]) == 4
    done = command("import", *files, tmp_path / "absent.csv", "-c", settings)
    assert (done.returncode, "absent.csv" in done.stderr) == (2, True)
    assert "96 new readings, 0 already" in command("import", *files, "-c", settings).stdout
