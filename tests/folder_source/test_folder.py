"""A watched folder, under the running service."""

import gzip
from datetime import UTC, datetime

import pytest

from nightflow.config import load_config
from nightflow.ingest.dropped import read_dropped
from nightflow.runtime.service import check
from nightflow.store import alarms
from nightflow_drivers import InputError
from tests.support.basics import eventually
from tests.support.clock import ManualClock
from tests.support.service import running, write_config

LINK = "folders.loggers"
STATION = """
[folders.loggers]
path = "{path}"
{keys}
[channels.outlet]
kind = "flow"
unit = "m3/h"
[zones.north]
inflow = ["outlet"]
"""


def station(folder, postgres_url=None, path="incoming", keys=""):
    return write_config(folder, STATION.format(path=path, keys=keys), postgres_url)


def log(hours, value=12.25):
    """Hourly rows up to the clock's start."""
    now_s = ManualClock().now_s()
    times = (datetime.fromtimestamp(now_s - 3600 * n, UTC) for n in reversed(range(hours)))
    return "time,outlet\r\n" + "".join(f"{time.isoformat()},{value}\r\n" for time in times)


def scans(gateway, *steps_s):
    for step_s in (0, *steps_s):
        gateway.clock.advance(step_s)
        eventually(lambda: gateway.clock.holds(LINK), 200)


def stored(gateway):
    rows = gateway.get("channels/outlet/readings", from_="2025-01-01T00:00:00Z")["readings"]
    return [row["value"] for row in rows]


def fault(gateway):
    return "".join(problem.reason for problem in gateway.health.problems.of(LINK))


def test_a_half_written_file_waits_is_live_and_a_repeat_changes_nothing(tmp_path, postgres_url):
    folder, text = tmp_path / "incoming", log(100)
    path = station(tmp_path, postgres_url, keys="delete_after_days = 1")
    with running(path) as gateway:
        scans(gateway)
        (folder / "b.csv.part").write_text("not yet")
        (folder / "a.csv").write_text(text[:-4])
        scans(gateway, 3)
        assert stored(gateway) == []
        scans(gateway, 6)
        assert stored(gateway) == [12.25] * 99
        (folder / "a.csv").write_text(text)
        (folder / "again.csv").write_text(log(3, 7))
        scans(gateway, 3, 6)
        assert stored(gateway) == [12.25] * 100
        gateway.settle()
        assert gateway.get("channels")["channels"][0]["quality"] == "good"
        with gateway.database.connect() as connection:
            ids = gateway.database.zone_ids(["north"])
            assert not any(alarms.history_until(connection, ids, gateway.clock.now_s()).values())
        assert not fault(gateway)
    with running(path, gateway.clock) as gateway:
        scans(gateway, 3, 86400)
        assert [each.name for each in folder.iterdir()] == ["b.csv.part"]


def test_bad_and_huge_files_are_set_aside_with_a_reason_and_an_alarm(
    tmp_path, postgres_url, monkeypatch
):
    monkeypatch.setenv("NIGHTFLOW_MEMORY_MB", "512")
    folder, path = tmp_path / "incoming", station(tmp_path, postgres_url)
    folder.mkdir()
    (folder / "bad.csv").write_text(log(5).replace("outlet", "other"))
    rows = gzip.compress(b"2025-03-01T00:00:00Z,1\n" * 200_000)
    (folder / "huge.csv.gz").write_bytes(gzip.compress(b"time,outlet\n") + rows * 20)
    with running(path) as gateway:
        scans(gateway, 61)
        assert "imported: 2." in fault(gateway)
        reasons = [note.read_text() for note in sorted(folder.glob("rejected/*.reason.txt"))]
        assert reasons[0].startswith("bad.csv: no column matches a channel")
        assert reasons[1].startswith("huge.csv.gz: reading this takes too much memory")
        assert stored(gateway) == []
    with running(path, gateway.clock) as gateway:

        def is_raised():
            scans(gateway, 5)
            return any(each["kind"] == "service_fault" for each in gateway.get("alarms")["alarms"])

        eventually(is_raised)
        for name in ("bad.csv", "huge.csv.gz"):
            (folder / "rejected" / name).unlink()
        scans(gateway, 3)
        assert not fault(gateway)
        folder.rename(tmp_path / "gone")
        scans(gateway, 3)
        assert "cannot list" in gateway.health.links[LINK].error


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "gzip"])
def test_no_cut_of_a_file_gives_a_wrong_value_or_a_refusal(tmp_path, encoding):
    config, file, text = load_config(station(tmp_path)), tmp_path / "a.csv", log(3)
    data = gzip.compress(text.encode()) if encoding == "gzip" else text.encode(encoding)
    for size in range(len(data) + 1):
        file.write_bytes(data[:size])
        read = read_dropped(file, config, LINK, 2e9, False)
        values = list(read.readings["outlet"][1]) if read.readings else []
        assert set(values) <= {12.25}
    assert (len(values), read.is_whole) == (3, True)


def test_a_last_line_without_an_end_is_taken_in_the_end(tmp_path):
    (file := tmp_path / "a.csv").write_text(log(3).strip())
    read = read_dropped(file, load_config(station(tmp_path)), LINK, 2e9, True)
    assert list(read.readings["outlet"][1]) == [12.25] * 3


@pytest.mark.parametrize("path", [".", "state", "station.toml"])
def test_the_services_own_files_cannot_be_watched(tmp_path, path):
    with pytest.raises(InputError, match=f"{LINK}: path: "):
        check(load_config(station(tmp_path, path=path)))
