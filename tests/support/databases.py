"""A fresh database for each test, on the embedded server and on TimescaleDB."""

import os
import shutil
import tempfile
import uuid
from contextlib import contextmanager, suppress
from pathlib import Path
from urllib.parse import quote, urlsplit

import psutil
import psycopg
import pytest
from psycopg.conninfo import conninfo_to_dict

from nightflow.store.embedded import EmbeddedServer
from tests.support.proxy import Link


@contextmanager
def embedded_server():
    """The URL of a server of its own."""
    folder = Path(tempfile.mkdtemp(prefix="nightflow-test-"))
    server = EmbeddedServer(folder)
    try:
        server.start()
        host = quote(conninfo_to_dict(server.conninfo)["host"], safe="")
        yield f"postgresql://nightflow@{host}/postgres"
    finally:
        server.stop()
        shutil.rmtree(folder)


@contextmanager
def fresh_database(server_url):
    name = f"test_{uuid.uuid4().hex}"
    with psycopg.connect(server_url, autocommit=True) as connection:
        # Since version 15 the default copies page by page through the log, which is far slower.
        how = "STRATEGY FILE_COPY" if connection.info.server_version >= 150000 else ""
        connection.execute(f"CREATE DATABASE {name} {how}")
    try:
        yield urlsplit(server_url)._replace(path=f"/{name}").geturl()
    finally:
        with psycopg.connect(server_url, autocommit=True) as connection:
            connection.execute(f"DROP DATABASE {name} WITH (FORCE)")


@pytest.fixture(scope="session")
def postgres_server():
    """No test kills this one, and its data ends with the session, so it need not sync."""
    with embedded_server() as url:
        with psycopg.connect(url, autocommit=True) as connection:
            connection.execute("ALTER SYSTEM SET fsync = off")
            connection.execute("SELECT pg_reload_conf()")
        yield url


@pytest.fixture
def postgres_url(postgres_server):
    with fresh_database(postgres_server) as url:
        yield url


@pytest.fixture
def timescale_url():
    if not (server_url := os.environ.get("NIGHTFLOW_TEST_TIMESCALE_URL")):
        pytest.skip("needs NIGHTFLOW_TEST_TIMESCALE_URL")
    with fresh_database(server_url) as url:
        yield url


@pytest.fixture(params=["postgres", "timescale"])
def database_url(request):
    """Runs the test on both."""
    return request.getfixturevalue(f"{request.param}_url")


@contextmanager
def over_link(url):
    """A link to the database that can be cut, and the URL that goes by it."""
    parts = conninfo_to_dict(url)
    port = int(parts.get("port", 5432))
    with Link(f"{parts['host']}/.s.PGSQL.{port}" if parts["host"][0] == "/" else port) as link:
        yield link, f"postgresql://{parts['user']}@127.0.0.1:{link.port}/{parts['dbname']}"


def embedded_process(data_dir):
    """The embedded server that runs in a data folder, or None."""
    with suppress(FileNotFoundError, IndexError, psutil.Error):
        number = (data_dir / "postgres/data/postmaster.pid").read_text().split()[0]
        process = psutil.Process(int(number))
        if str(data_dir.resolve() / "postgres/data") in process.cmdline():
            return process
    return None
