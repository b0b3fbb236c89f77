"""Requests within the stated limits, against the service as a user starts it."""

import base64
import gzip
import io
import json
import os
import socket
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
import xlsxwriter

from nightflow.config import load_config
from nightflow.store import tokens
from tests.service.plant import START_S, STATION, hourly
from tests.support.basics import eventually
from tests.support.databases import fresh_database
from tests.support.memory import Peak
from tests.support.service import Process

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the limit is Linux's")
BUDGET_MB = 250


@pytest.fixture(scope="module")
def service(tmp_path_factory, postgres_server):
    with (
        fresh_database(postgres_server) as url,
        Process(tmp_path_factory.mktemp("memory"), STATION, url) as process,
    ):
        path = load_config(process.config).tokens_path
        process.viewer = tokens.issue(path, "viewer", "viewer", "")
        process.http.headers["Authorization"] = f"Bearer {tokens.issue(path, 'all', 'admin', '')}"
        process.http.timeout = 200
        yield process.start(env=os.environ | {"NIGHTFLOW_MEMORY_MB": "512"})


def ask(service, method, path, times=1, **options):
    """The reply, which is the same to each of so many requests at once."""

    def one(_):
        return service.http.request(method, f"/api/v1/{path}", **options)

    with Peak(service.process.pid) as peak, ThreadPoolExecutor(times) as pool:
        replies = list(pool.map(one, range(times)))
    assert peak.mb < BUDGET_MB
    assert len({(reply.status_code, reply.content) for reply in replies}) == 1
    return replies[0]


@pytest.mark.parametrize("path", ["readings", "bills"])
def test_a_long_list_of_empty_rows_is_refused_at_the_first_few(service, path):
    reply = ask(service, "POST", path, 12, content=b"[" + b"{}," * 2**20 + b"{}]")
    assert (reply.status_code, len(reply.json()["detail"])) == (422, 20)
    assert reply.json()["detail"][0]["loc"][:2] == ["body", 0]


def test_one_huge_row_is_refused(service):
    reply = ask(service, "POST", "readings", content=b'[{"a":[' + b"{}," * 5_000_000 + b"{}]}]")
    assert (reply.status_code, "over 64 kB" in reply.text) == (422, True)


def test_the_longest_form_of_release_1_0_0_is_taken(service):
    body = {"from": "2025-03-03T00:00:00Z", "to": "2025-03-04", "reason": "\U0001f6b0" * 2000}
    options = {
        "content": json.dumps(body, indent=8),
        "headers": {"Content-Type": "application/json"},
    }
    assert ask(service, "POST", "zones/north/exclusions", **options).status_code == 201


def test_a_form_has_a_small_limit(service):
    reply = ask(service, "POST", "zones/north/exclusions", 12, json=[{}] * 100_000)
    assert (reply.status_code, "64 kB" in reply.text) == (413, True)


@pytest.mark.parametrize(
    "path", ["zones/north/exclusions", "readings", "bills", "leaks", "files/bills", "files/repairs"]
)
def test_a_role_is_refused_before_the_body_is_sent(service, path):
    with socket.create_connection(("127.0.0.1", service.port), 60) as client:
        client.sendall(
            f"POST /api/v1/{path} HTTP/1.1\r\nHost: localhost\r\nContent-Length: 15000000\r\n"
            f"Authorization: Bearer {service.viewer}\r\n\r\n".encode()
        )
        assert client.recv(4096).startswith(b"HTTP/1.1 403")


def test_twelve_reads_of_100_000_readings(service):
    service.push("outlet", [START_S + 10 * n for n in range(100_001)], range(100_001))
    page = ask(service, "GET", "channels/outlet/readings?limit=100000", 12).json()
    assert [reading["value"] for reading in page["readings"]] == list(range(100_000))
    assert [reading["value"] for reading in service.http.get(page["next"]).json()["readings"]] == [
        100_000
    ]


def test_an_uncommon_month_name_is_read_within_the_limit(service):
    rows = [f"{day} sausio 2025 {hour:02}:00,5\n" for day in (13, 14) for hour in range(24)]
    reply = ask(service, "POST", "files/preview", content="time,flow m3/h\n" + "".join(rows))
    assert (reply.status_code, "2025-01-13" in reply.text) == (200, True)


def far_cell():
    with xlsxwriter.Workbook(file := io.BytesIO(), {"in_memory": True}) as book:
        sheet = book.add_worksheet()
        sheet.write("A1", "length_m")
        sheet.write("I1000000", 1)
    return file.getvalue()


def test_a_workbook_with_one_far_cell_as_a_repair_log(service):
    reply = ask(service, "POST", "files/repairs", content=far_cell())
    assert (reply.status_code, reply.json()["detail_code"]["code"]) == (400, "upload.too_much")


def test_a_workbook_with_one_far_cell_in_an_account(service):
    files = {"pipes.xlsx": {"base64": base64.b64encode(far_cell()).decode()}}
    body = {"description": {"network": {"pipes": "pipes.xlsx"}}, "files": files}
    reply = ask(service, "POST", "balance", json=body)
    assert (reply.status_code, reply.json()["detail_code"]["code"]) == (400, "child.too_much")


def test_different_heavy_requests_at_once_while_a_zone_is_replayed(service):
    service.push("outlet", *hourly(300, start_s=START_S - 300 * 86400))
    since = {"params": {"from": "2024-01-01"}}
    reads = ["zones/north/history", "zones/north/report", "export/hours"]
    asked = [("GET", path, since) for path in (*reads, "channels/outlet/readings")]
    asked += [("POST", "files/preview", {"content": gzip.compress(b"1,2\n" * 2**18) * 190})]
    asked += [("POST", "readings", {"content": b"[" + b"{}," * 2**22 + b"{}]"})]

    def status(method, path, options):
        while True:
            reply = service.http.request(method, f"/api/v1/{path}", **options)
            if reply.status_code != 429:
                return reply.status_code, "upload.too_much" in reply.text

    eventually(lambda: service.get("zones/north/days", from_="2024-06-01", to="2024-06-02")["days"])
    with Peak(service.process.pid) as peak, ThreadPoolExecutor(len(asked)) as pool:
        period = {"from": "2024-06-01T00:00:00Z", "to": "2024-06-02"}
        service.http.post("/api/v1/zones/north/exclusions", json=period).raise_for_status()
        found = list(pool.map(status, *zip(*asked, strict=True)))
    assert found == [(200, False)] * 4 + [(400, True), (422, False)]
    assert peak.mb < BUDGET_MB
