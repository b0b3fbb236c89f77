"""Freezes what this release stores, sends and offers, for every later release to honour.

Run `python -m tests.upkeep.freeze_release` just before a release, and commit the new files.
Those of a release that has gone out are never made again.
"""

import gzip
import hashlib
import json
import shutil
import subprocess
import sys
import tempfile
import tomllib
from base64 import b64encode
from contextlib import ExitStack, closing
from importlib.metadata import version
from pathlib import Path

from nightflow.compute.retention import tidy
from nightflow.config import load_config
from nightflow.fleet import wire
from nightflow.store import embedded, spool, tokens
from nightflow.store.batch import Batch
from nightflow.store.migrate import migrations
from nightflow.upkeep.backup import back_up
from tests.support.basics import ROOT, eventually
from tests.support.clock import ManualClock
from tests.support.databases import embedded_server, fresh_database
from tests.support.service import running
from tests.surface.surface import surface
from tests.upkeep import sample_station as sample
from tests.upkeep.rig import counts

RELEASES = Path(__file__).parent / "releases"
RELEASE = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["version"]
QUEUES = {"due_channels", "due_zones", "forward_spans"}  # empty in a service at rest
DATA_FILES = ("spool.sqlite", "tokens.json", "installation-id", "drivers/*")


def digests():
    return {
        path.name: hashlib.sha256(path.read_bytes().replace(b"\r\n", b"\n")).hexdigest()
        for path in migrations().values()
    }


def rows(service, query):
    with service.database.connect() as connection:
        return connection.execute(query).fetchall()


def empty_tables(service):
    names = rows(service, "SELECT tablename FROM pg_tables WHERE schemaname = 'public'")
    return {name for (name,) in names if not rows(service, f"SELECT FROM {name} LIMIT 1")}


def is_sent(gateway):
    waiting = rows(gateway, "SELECT queued_readings + waiting_spans FROM forward_status")
    return waiting == [(0,)]


def holdings(service, station=""):
    """What a gateway and its centre must both have."""
    own = f"substr(name, {len(station) + 1})"
    readings = f"SELECT {own}, count(*) FROM readings JOIN channels ON id = channel_id GROUP BY 1"
    records = "SELECT kind, count(*) FROM records WHERE body IS NOT NULL GROUP BY 1"
    return {"readings": dict(rows(service, readings)), "records": dict(rows(service, records))}


def conversation(heard):
    """The gateway's messages that the centre stored, in order, and each one's receipt."""
    receipts = [m.payload.decode() for m in heard if m.topic.endswith("/receipt")]
    taken = {r["last"]: text for text in receipts if (r := json.loads(text)).get("last")}
    sent = {wire.token_of(m.payload): m.payload for m in heard if m.topic.endswith("/data")}
    return [{"message": b64encode(sent[t]).decode(), "receipt": text} for t, text in taken.items()]


def live(path, token, others):
    """Runs the station beside its centre, and then for a moment without."""
    centre_path = others.centre(path.parent)
    with ExitStack() as fleet:
        heard = fleet.enter_context(others.broker.listen("nightflow-fleet/#"))
        centre = fleet.enter_context(running(centre_path, ManualClock(sample.NOW)))
        with sample.lived_in(path, token, others) as service:
            eventually(lambda: is_sent(service) and holdings(centre, "west.") == holdings(service))
            empty, received = empty_tables(centre), holdings(centre, "west.")
            fleet.close()
            service.push("inlet", [service.clock.now_s()], [43.0])
            service.settle()
            eventually(lambda: tidy(service.database, service.config, service.clock))
            empty &= empty_tables(service)
            assert empty <= QUEUES, f"give the sample station rows in {empty - QUEUES}"
            kept = {route: sample.listed(service, route, k) for route, k in sample.KEPT.items()}
            assert all(kept.values()), kept
            facts = {"observed": sample.observe(service, "2025-03-18"), "kept": kept}
    return facts, {"received": received, "conversation": conversation(heard)}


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
    kept = b"".join(line for line in lines if not line.startswith((b"\\restr", b"\\unrestr")))
    return gzip.compress(kept, mtime=0)


def freeze(folder, target):
    path = folder / "station.toml"
    path.write_text(sample.STATION)
    config = load_config(path)
    token = tokens.issue(config.tokens_path, "test", "admin", "2025-03-03T00:00:00+00:00")
    with sample.peers(folder) as others:
        others.add_to(path)
        observed, fleet = live(path, token, others)
    with closing(spool.Spool(config.data_dir / spool.FILE_NAME, 2**20)) as waiting:
        waiting.put(Batch.of_series("outlet", *(array[-24:] for array in counts(sample.DAYS + 1))))
    shutil.rmtree(target, ignore_errors=True)
    (target / "state/drivers").mkdir(parents=True)
    (target / path.name).write_text(sample.STATION)
    for file in (file for pattern in DATA_FILES for file in config.data_dir.glob(pattern)):
        shutil.copy(file, target / file.relative_to(folder))
    back_up(config, target / "backup.zip", ManualClock(sample.NOW))
    (target / "database.sql.gz").write_bytes(dump_sql(config.data_dir))
    (target / "centre.sql.gz").write_bytes(dump_sql(folder / "centre/state"))
    facts = {
        "postgresql": embedded.MAJOR_VERSION,
        "migrations": digests(),
        "token": token,
        "now": sample.NOW,
        "last_stored_day": "2025-03-18",
        "spooled_day": {"date": "2025-03-19", "supplied_m3": 2640},
        **observed,
    }
    for name, content in (("release.json", facts), ("fleet.json", fleet)):
        (target / name).write_text(json.dumps(content, indent=1) + "\n")


def main():
    if version("nightflow") != RELEASE:
        sys.exit(f"Release {version('nightflow')} is installed, not {RELEASE}: run make .venv/.dev")
    listing = ROOT / f"tests/surface/releases/{RELEASE}.txt"
    with tempfile.TemporaryDirectory() as folder:
        freeze(Path(folder), RELEASES / RELEASE)
        with embedded_server() as server, fresh_database(server) as url:
            lines = surface(Path(folder, "surface"), url)
    listing.write_text("".join(f"{line}\n" for line in lines), encoding="utf-8")
    print(f"Wrote {RELEASES / RELEASE} and {listing}")


if __name__ == "__main__":
    main()
