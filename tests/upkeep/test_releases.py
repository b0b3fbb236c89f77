"""What each release left on disk opens under this one. See freeze_release.py."""

import gzip
import json
import shutil
from base64 import b64decode

import psycopg
import pytest

from nightflow.config import load_config
from nightflow.fleet import wire
from nightflow.store import embedded
from nightflow.upkeep.restore import restore
from tests.fleet.rig import is_up
from tests.fleet.test_centre import send
from tests.support.basics import eventually
from tests.support.clock import ManualClock
from tests.support.databases import fresh_database
from tests.support.service import running
from tests.upkeep import sample_station as sample
from tests.upkeep.freeze_release import RELEASE, RELEASES, digests, holdings, is_sent


@pytest.fixture(params=sorted(path.name for path in RELEASES.iterdir()))
def release(request, tmp_path):
    folder = shutil.copytree(RELEASES / request.param, tmp_path / "release")
    return folder, json.loads((folder / "release.json").read_text())


def use(folder, url):
    path = folder / "station.toml"
    path.write_text(f"database.url = {json.dumps(url)}\n{path.read_text()}")
    return load_config(path)


def load_sql(folder, conninfo, name="database"):
    with psycopg.connect(conninfo) as connection:
        connection.execute(gzip.decompress((folder / f"{name}.sql.gz").read_bytes()))


def check_whole(folder, facts):
    with running(folder / "station.toml", ManualClock(facts["now"])) as service:
        service.settle()
        assert service.http.get("/api/v1/zones").status_code == 401
        service.http.headers["Authorization"] = f"Bearer {facts['token']}"
        found, expected = sample.observe(service, facts["last_stored_day"]), facts["observed"]
        assert found["days"] == [pytest.approx(day) for day in expected["days"]]
        assert found["first_hours"] == expected["first_hours"]
        assert found["alarms"] == expected["alarms"]
        last = service.get("zones/north/days")["days"][-1]
        assert {key: last[key] for key in facts["spooled_day"]} == facts["spooled_day"]
        for route, rows in facts.get("kept", {}).items():
            found = sample.listed(service, route, rows[0])
            assert [row for row in rows if row not in found] == [], route


def test_this_release_is_frozen():
    assert (RELEASES / RELEASE).is_dir(), "run python -m tests.upkeep.freeze_release"


def test_released_migrations_never_change(release):
    released, present = release[1]["migrations"], digests()
    # Backups know a schema by its highest number, so none may be slipped in below it.
    assert {name: present[name] for name in sorted(present)[: len(released)]} == released


def test_its_data_folder_opens(release):
    folder, facts = release
    assert facts["postgresql"] == embedded.MAJOR_VERSION, "its data folder would not open"
    server = embedded.EmbeddedServer(folder / "state")
    server.start()
    try:
        load_sql(folder, server.conninfo)
    finally:
        server.stop()
    assert (folder / "state/postgres/data/PG_VERSION").exists(), "the database has moved"
    check_whole(folder, facts)


def test_its_database_opens_on_timescaledb(release, timescale_url):
    folder, facts = release
    load_sql(folder, timescale_url)
    use(folder, timescale_url)
    check_whole(folder, facts)


def test_its_backup_restores(release, postgres_url):
    folder, facts = release
    shutil.rmtree(folder / "state")
    restore(use(folder, postgres_url), folder / "backup.zip")
    check_whole(folder, facts)


def test_a_centre_takes_its_gateways_messages(release, postgres_url):
    folder, facts = release
    frozen = json.loads((folder / "fleet.json").read_text())
    with sample.peers(folder) as peers:
        peers.forward(folder / "station.toml")
        with running(peers.centre(folder, postgres_url), ManualClock(facts["now"])) as centre:
            eventually(lambda: is_up(centre, "centre"))
            messages = [b64decode(each["message"]) for each in frozen["conversation"]]
            receipts = [
                wire.Receipt.model_validate_json(e["receipt"]) for e in frozen["conversation"]
            ]
            last = send(peers, "west", *messages)
            assert (last["messages"], last["last"]) == (receipts[-1].messages, receipts[-1].last)
            assert holdings(centre, "west.") == frozen["received"]


@pytest.mark.parametrize(
    "release", sorted(path.parent.name for path in RELEASES.glob("*/centre.sql.gz")), indirect=True
)
def test_its_gateway_and_centre_carry_on(release, postgres_url, postgres_server):
    folder, facts = release
    load_sql(folder, postgres_url)
    use(folder, postgres_url)
    with sample.peers(folder) as peers, fresh_database(postgres_server) as centre_url:
        load_sql(folder, centre_url, "centre")
        peers.add_to(folder / "station.toml")
        with (
            running(peers.centre(folder, centre_url), ManualClock(facts["now"])) as centre,
            running(folder / "station.toml", ManualClock(facts["now"])) as gateway,
        ):
            sample.hear_the_head(gateway, peers.broker, 4)
            gateway.settle()
            eventually(lambda: is_sent(gateway))
            before = json.loads((folder / "fleet.json").read_text())["received"]
            after = holdings(centre, "west.")
            assert after["records"] == before["records"] == holdings(gateway)["records"]
            grown = [after["readings"][c] - before["readings"][c] for c in ("inlet", "outlet")]
            assert grown == [1, 24], "one was queued for the centre, and a day was in the spool"
            eventually(lambda: "leak.assigned" in [notice["type"] for notice in peers.hook.notices])
            sample.let_the_mailer_look(gateway)
            assert peers.mailbox.mails == [], "that week's report was sent already"
            assert not gateway.health.problems.subjects()
