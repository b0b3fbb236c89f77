import os
import subprocess

import psycopg
import pytest
from psycopg.conninfo import conninfo_to_dict

from tests.service.plant import STATION, hourly
from tests.support.basics import eventually, free_port, nightflow, program
from tests.support.clock import ManualClock
from tests.support.databases import over_link
from tests.support.service import running, write_config


@pytest.fixture
def pooled_url(tmp_path, postgres_url):
    """Through PgBouncer in transaction mode, which gives each transaction another session."""
    port = free_port()
    with over_link(postgres_url) as (link, url):
        user, name = (conninfo_to_dict(url)[key] for key in ("user", "dbname"))
        (settings := tmp_path / "pgbouncer.ini").write_text(
            f"[databases]\n{name} = host=127.0.0.1 port={link.port} user={user}\n"
            f"[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\n"
            "auth_type = any\npool_mode = transaction\nserver_round_robin = 1\nmin_pool_size = 3\n"
        )
        as_user = ["--user", "nobody"] if os.geteuid() == 0 else []  # it refuses to run as root
        pooled = f"postgresql://{user}@127.0.0.1:{port}/{name}"

        def answers():
            try:
                psycopg.connect(pooled).close()
            except psycopg.OperationalError:
                return False
            return True

        with subprocess.Popen([program("pgbouncer"), "--quiet", *as_user, settings]) as pooler:
            try:
                eventually(answers)
                yield pooled
            finally:
                pooler.terminate()


def test_the_service_and_a_backup_work_in_transaction_mode(tmp_path, pooled_url, caplog):
    config = write_config(tmp_path, STATION, pooled_url)
    with running(config, ManualClock("2025-03-06T00:30Z")) as service:
        service.push("outlet", *hourly(3))
        service.settle()
        for _ in range(40):  # a statement is prepared at its sixth use on a connection
            days = service.get("zones/north/days")["days"]
            assert [day["status"] for day in days] == ["ok"] * 3
        nightflow("backup", "--config", config, tmp_path / "backup.zip")
        with service.database.connect() as connection:
            shared = (
                "SELECT count(*) FROM pg_locks WHERE locktype = 'advisory' AND mode = 'ShareLock'"
            )
            assert connection.execute(shared).fetchone() == (0,)  # it would stop retention
    assert (tmp_path / "backup.zip").stat().st_size
    assert [record.getMessage() for record in caplog.records if record.levelname == "ERROR"] == []
