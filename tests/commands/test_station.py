"""Setting up a station and feeding it from files."""

import json
import os
import re
from csv import DictReader

import numpy as np
import pytest

from nightflow.compute.stored import open_database
from nightflow.config import load_config
from nightflow.ingest.importing import import_readings
from tests.service.plant import STATION, hourly
from tests.support.basics import eventually, nightflow
from tests.support.service import Process, write_config


def flow_file(path, days=2, leak_m3h=10.0, extra=""):
    times_s, flows = hourly(days, leak_m3h)
    stamps = np.datetime_as_string(times_s.astype("datetime64[s]"))
    rows = "".join(f"{t},{q}\n" for t, q in zip(stamps, flows, strict=True))
    path.write_text(f"time,outlet\n{rows}{extra}")
    return path


def test_every_command_is_listed_and_explains_itself():
    listed = re.findall(r"^  ([a-z][a-z-]+)  ", nightflow("--help").stdout, re.MULTILINE)
    assert {"demo", "run", "check", "init", "import", "export", "analyse", "doctor"} <= set(listed)


def test_init_writes_a_file_that_passes_check_and_never_overwrites(tmp_path):
    assert nightflow("init", cwd=tmp_path, env=os.environ | {"TZ": "Asia/Kolkata"}).returncode == 0
    config = tmp_path / "nightflow.toml"
    assert load_config(config).timezone.key == "Asia/Kolkata"
    assert "OK" in nightflow("check", "--config", config).stdout
    config.write_text("timezone = 4")
    assert nightflow("init", config).returncode == 2
    done = nightflow("check", "--config", config)
    assert (done.returncode, done.stderr.startswith(f"{config}: timezone: ")) == (2, True)


def test_import_beside_a_running_service(tmp_path):
    file = tmp_path / "flow.csv"
    with Process(tmp_path, STATION + "archive = true") as service:
        service.start()

        def run(*flags):
            return nightflow("import", file, "--config", service.config, *flags)

        def leaks():
            return [day["leak_m3"] for day in service.get("zones/north/days")["days"]]

        flow_file(file, extra="2025-03-05T00:00:00,broken\n")
        failed = run()
        assert (failed.returncode, "line 50" in failed.stderr) == (2, True)
        assert service.get("channels/outlet/readings")["readings"] == []

        flow_file(file)
        assert run().stdout.startswith("48 new readings, 0 already")
        eventually(lambda: leaks() == pytest.approx([240, 240]))
        assert run().stdout.startswith("0 new readings, 48 already")

        flow_file(file, leak_m3h=5)
        assert "48 stored values differ from the file's: kept" in run().stdout
        assert leaks() == pytest.approx([240, 240])
        assert run("--replace").returncode == 0
        eventually(lambda: leaks() == pytest.approx([120, 120]))

        status = json.loads(nightflow("status", "--config", service.config, "--json").stdout)
        (channel,) = status["channels"]
        assert (status["running"], channel["value"], channel["quality"]) == (True, 118.8, "stale")


def test_an_import_that_breaks_off_stores_nothing(tmp_path, database_url):
    path = write_config(tmp_path, STATION, database_url)
    config, times_s = load_config(path), 1.7e9 + np.arange(150_000.0)

    def interrupt(count):
        if count < 100_000:
            raise KeyboardInterrupt

    with open_database(config) as database, pytest.raises(KeyboardInterrupt):
        import_readings(config, database, {"outlet": (times_s, times_s)}, on_progress=interrupt)
    assert re.search(r"outlet +- +never", nightflow("status", "--config", path).stdout)


def test_a_file_dated_in_the_future_is_refused(tmp_path):
    file = flow_file(tmp_path / "flow.csv", extra="2095-03-05T00:00:00,1\n")
    done = nightflow("import", file, "--config", write_config(tmp_path, STATION))
    assert (done.returncode, "2095" in done.stderr) == (2, True)


def test_an_import_says_that_retention_will_make_it_final(tmp_path, postgres_url):
    top = "database.keep_readings_days = 7"
    config = write_config(tmp_path, STATION + "archive = true", postgres_url, top=top)
    done = nightflow("import", flow_file(tmp_path / "flow.csv"), "--config", config)
    assert (done.returncode, "48 readings are older than" in done.stderr) == (0, True)


def test_revoking_the_last_token_says_that_the_api_is_open_again(tmp_path):
    env = os.environ | {"NIGHTFLOW_CONFIG": str(write_config(tmp_path, STATION))}
    for name in "ab":
        nightflow("token", "issue", name, env=env)
    assert nightflow("token", "revoke", "a", env=env).stderr == ""
    assert "the API is open" in nightflow("token", "revoke", "b", env=env).stderr


def test_a_command_never_gives_results_of_other_settings(tmp_path, postgres_url):
    def leaks():
        done = nightflow("export", "-c", service.config, "--format", "csv")
        return done.stderr or [
            float(row["leak_m3"]) for row in DictReader(done.stdout.splitlines())
        ]

    with Process(tmp_path, STATION, postgres_url) as service:
        nightflow("import", flow_file(tmp_path / "flow.csv"), "-c", service.config)
        text = service.config.read_text()
        service.config.write_text(text.replace("[zones", "scale = 10\n[zones"))
        assert leaks() == pytest.approx([2400, 2400])
        service.start()
        service.config.write_text(text)
        assert leaks().startswith("channels.outlet: its results are from other settings; reload")


def test_calibrate_takes_a_zones_name_without_its_unit(tmp_path):
    file = flow_file(tmp_path / "flow.csv", days=20)
    file.write_text(file.read_text().replace("outlet", "North (m3/h)"))
    done = nightflow("calibrate", file, "--timezone", "UTC", "--zone", "north", "--json")
    assert json.loads(done.stdout)["calibrations"][0]["zone"] == "North (m3/h)"
