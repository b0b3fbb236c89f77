import socket
import time
from contextlib import ExitStack, suppress

import pytest

from nightflow import memory
from nightflow.outputs.api import connections
from tests.service.plant import STATION
from tests.support.databases import fresh_database
from tests.support.service import running, write_config

GET = b"GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n"
POST = b"POST /api/v1/%s HTTP/1.1\r\nHost: localhost\r\nContent-Length: %d\r\n\r\n"


@pytest.fixture(scope="module")
def service(tmp_path_factory, postgres_server):
    with fresh_database(postgres_server) as url:
        config = write_config(tmp_path_factory.mktemp("stalls"), STATION, url)
        with running(config) as service:
            yield service


def connect(service):
    return socket.create_connection(("127.0.0.1", service.http.base_url.port), 25)


def wait_until_closed(client):
    with suppress(ConnectionError):
        while client.recv(4096):
            pass


def test_clients_that_stall_anywhere_are_closed(service, monkeypatch):
    monkeypatch.setattr(connections, "HEAD_S", 0.5)
    monkeypatch.setattr(connections, "BODY_S", 0.5)
    stalls = [  # what is answered first, and what is then left unfinished
        (b"", GET[:20]),
        (GET, GET[:20]),
        (b"", POST % (b"readings", 100) + b"[{"),
        (POST % (b"nowhere", 100), b"[{"),
    ]
    with ExitStack() as stack:
        clients = [stack.enter_context(connect(service)) for _ in range(256)]
        for client, (answered, unfinished) in zip(clients, stalls * 64, strict=True):
            with suppress(ConnectionError):  # on a loaded machine, it may be closed already
                if answered:
                    client.sendall(answered)
                    client.recv(4096)
                client.sendall(unfinished)
        for client in clients:
            wait_until_closed(client)
        monkeypatch.undo()
        assert service.answers()


def test_a_client_that_waits_for_its_turn_is_kept(service, monkeypatch):
    monkeypatch.setattr(connections, "BODY_S", 0.3)
    body = b"[" + b" " * 2**18 + b"]"
    with connect(service) as client:
        with memory.heavy_turn():
            client.sendall(POST % (b"readings", len(body)) + body[:100_000])
            service.push("outlet", [1741000000], [1])  # a small request does not wait
            time.sleep(1.2)
            monkeypatch.undo()
            client.sendall(body[100_000:120_000])
        client.sendall(body[120_000:])
        assert client.recv(4096).startswith(b"HTTP/1.1 200")


def test_a_request_that_outlasts_a_stop_is_told_so(tmp_path, postgres_url, caplog):
    with memory.heavy_turn(), running(write_config(tmp_path, STATION, postgres_url)) as stopping:
        client = connect(stopping)
        client.sendall(POST % (b"readings", 2**19) + b"[")
        assert stopping.answers()
    with client:
        assert client.recv(4096).startswith(b"HTTP/1.1 503")
    assert "Traceback" not in caplog.text
