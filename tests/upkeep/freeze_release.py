"""Freezes what this release leaves on disk, for every later release to open.

Run `python -m tests.upkeep.freeze_release` just before a release, and commit the new folder.
The folder of a release that has gone out is never made again.
"""

import gzip
import hashlib
import json
import shutil
import subprocess
import tempfile
from contextlib import closing
from importlib.metadata import version
from pathlib import Path

from nightflow.compute.retention import tidy
from nightflow.config import load_config
from nightflow.store import embedded, spool, tokens
from nightflow.store.batch import Batch
from nightflow.store.migrate import migrations
from nightflow.upkeep.backup import back_up
from tests.support.basics import eventually
from tests.support.clock import ManualClock
from tests.support.service import running
from tests.upkeep.rig import DAY_S, counts

RELEASES = Path(__file__).parent / "releases"
DAYS = 16
# Figures that their definition fixes; a later release may improve the others.
DAY_KEYS = ("date", "status", "supplied_m3", "k_night", "formula", "leak_m3", "leak_percent")
STATION = """\
timezone = "UTC"
data_dir = "state"
database.keep_readings_days = 7
http.listen = "127.0.0.1:0"

[channels.outlet]
kind = "counter"
unit = "L"

[zones.north]
inflow = ["outlet"]
alarms = { leak_percent = 5, nights = 1 }
"""


def digests():
    return {
        path.name: hashlib.sha256(path.read_bytes().replace(b"\r\n", b"\n")).hexdigest()
        for path in migrations().values()
    }


def leak_alarms(service):
    found = service.get("alarms")["alarms"]
    keys = ("id", "zone", "active", "acknowledged")
    return [{key: a[key] for key in keys} for a in found if a["kind"] == "leak_threshold"]


def observe(service, last):
    days = service.get("zones/north/days", to=last)["days"]
    hours = service.get("channels/outlet/hours", from_="2025-03-03", to="2025-03-04")["hours"]
    return {
        "days": [{key: day[key] for key in DAY_KEYS} for day in days],
        "first_hours": [[hour["start"], hour["volume_m3"]] for hour in hours[:24]],
        "alarms": leak_alarms(service),
    }


def live(path, token):
    """Some weeks of a station: final hours, an exclusion and an acknowledged alarm."""
    clock = ManualClock()
    clock.advance(DAYS * DAY_S + 600)
    with running(path, clock) as service:
        service.http.headers["Authorization"] = f"Bearer {token}"
        service.push("outlet", *counts(DAYS))
        period = {
            "from": "2025-03-05T00:00:00Z",
            "to": "2025-03-06T00:00:00Z",
            "reason": "промывка",
        }
        service.http.post("/api/v1/zones/north/exclusions", json=period).raise_for_status()
        service.settle()
        (alarm,) = eventually(lambda: clock.advance(1) or leak_alarms(service))
        service.http.post(f"/api/v1/alarms/{alarm['id']}/acknowledge").raise_for_status()
        eventually(lambda: leak_alarms(service)[0]["acknowledged"])
        eventually(lambda: tidy(service.database, service.config, clock))
        return observe(service, "2025-03-18")


def dump_sql(data_dir):
    """By PostgreSQL's own program, so that it owes nothing to the code under test."""
    server = embedded.EmbeddedServer(data_dir)
    server.start()
    try:
        flags = ["--no-owner", "--no-privileges", "--inserts", "--rows-per-insert=500"]
        pg_dump = embedded.find_programs() / "pg_dump"
        text = subprocess.check_output([pg_dump, *flags, server.conninfo])
    finally:
        server.stop()
    lines = text.splitlines(keepends=True)
    return b"".join(line for line in lines if not line.startswith((b"\\restr", b"\\unrestr")))


def freeze(target):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "station.toml")
        path.write_text(STATION)
        config = load_config(path)
        token = tokens.issue(config.tokens_path, "test", "admin", "2025-03-03T00:00:00+00:00")
        observed = live(path, token)
        with closing(spool.Spool(config.data_dir / spool.FILE_NAME, 2**20)) as waiting:
            waiting.put(Batch.of_series("outlet", *(array[-24:] for array in counts(DAYS + 1))))
        shutil.rmtree(target, ignore_errors=True)
        (target / "state").mkdir(parents=True)
        shutil.copy(path, target)
        for name in (spool.FILE_NAME, "tokens.json"):
            shutil.copy(config.data_dir / name, target / "state")
        back_up(config, target / "backup.zip", ManualClock("2025-03-20T00:10:00+00:00"))
        (target / "database.sql.gz").write_bytes(gzip.compress(dump_sql(config.data_dir), mtime=0))
    facts = {
        "postgresql": embedded.MAJOR_VERSION,
        "migrations": digests(),
        "token": token,
        "now": "2025-03-20T00:10:00+00:00",
        "last_stored_day": "2025-03-18",
        "spooled_day": {"date": "2025-03-19", "supplied_m3": 2640},
        "observed": observed,
    }
    (target / "release.json").write_text(json.dumps(facts, indent=1) + "\n")


if __name__ == "__main__":
    freeze(target := RELEASES / version("nightflow"))
    print(f"Wrote {target}")
