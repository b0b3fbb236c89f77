"""Accounts from a running service's stored series, by the API and by the commands."""

import base64
import gzip
import json
import subprocess
import sys
from io import BytesIO

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from tests.accounts.town import EXAMPLE, figures, town
from tests.support.basics import ROOT, nightflow
from tests.support.clock import ManualClock, seconds
from tests.support.databases import fresh_database
from tests.support.service import running, write_config

STATION = """
[channels]
outlet = { kind = "flow", unit = "m3/h" }
[zones]
north = { inflow = ["outlet"] }
"""
TEN_DAYS = """
from = 2025-03-01
to = 2025-03-10
supplied = { zone = "north" }
delivered = { metered_m3 = 20_000, unmetered_m3 = 0 }
transport = {}
"""
DAY_M3 = 4 * 50 + 20 * 110
FILES = {name: (EXAMPLE / name).read_text() for name in ("pipes.csv", "repairs.csv")}
TOWN = {"description": (EXAMPLE / "town.toml").read_text(), "files": FILES}


@pytest.fixture(scope="module")
def service(tmp_path_factory, postgres_server):
    """Ten days of flow, with none stored on the fifth and the eighth half as large again."""
    hours = [hour for hour in range(240) if hour // 24 != 4]
    flows = [(50 if 1 <= h % 24 < 5 else 110) * (1.5 if h // 24 == 7 else 1) for h in hours]
    start_s = seconds("2025-03-01T00:00:00+00:00")
    with fresh_database(postgres_server) as url:
        config = write_config(tmp_path_factory.mktemp("station"), STATION, url)
        with running(config, ManualClock("2025-03-11T06:00:00+00:00")) as service:
            service.push("outlet", [start_s + 3600 * hour for hour in hours], flows)
            service.settle()
            service.config_path = config
            yield service


def post(service, body, **query):
    content = body if isinstance(body, str) else json.dumps(body, default=str)
    kind = "toml" if isinstance(body, str) else "json"
    headers = {"content-type": f"application/{kind}"}
    return service.http.post("/api/v1/balance", content=content, headers=headers, params=query)


def test_the_api_and_the_command_take_supplied_from_the_zone(service, tmp_path):
    account = post(service, TEN_DAYS).json()
    assert account["volumes"]["supplied_measured_m3"] == approx(9.5 * DAY_M3)
    assert account["volumes"]["supplied_m3"] == approx(9.5 * DAY_M3 / 9 * 10)
    assert account["volumes"]["coverage"]["time_percent"] == approx(90)
    days = service.get("zones/north/days")["days"]
    leaks_m3 = [day["restated_leak_m3"] for day in days if day["restated_leak_m3"] is not None]
    assert account["cross_check"]["by_night_m3"] == approx(sum(leaks_m3) / len(leaks_m3) * 10)
    assert any("uncalibrated" in warning for warning in account["warnings"])

    (path := tmp_path / "march.toml").write_text(TEN_DAYS)
    done = nightflow("balance", path, "--config", service.config_path, "--json")
    assert json.loads(done.stdout) == account


def test_a_reservoir_is_sized_from_the_zones_peak_day(service):
    done = nightflow(
        "size", "reservoir", "--config", service.config_path, "--zone", "north", "--json"
    )
    result = json.loads(done.stdout)
    assert (result["daily_m3"], result["regulating_m3"]) == approx((1.5 * DAY_M3, 1.5 * 4 * 50))
    assert "2025-03-08" in result["notes"][0]["text"]


def test_the_api_takes_files_and_gives_each_format(service):
    encoded = {
        k: {"base64": base64.b64encode(v.encode("utf-16")).decode()} for k, v in FILES.items()
    }
    expected = figures(town())
    assert post(service, TOWN).json() == expected
    assert post(service, {"description": town(), "files": encoded}).json() == expected
    book = openpyxl.load_workbook(BytesIO(post(service, TOWN, format="xlsx", lang="ru").content))
    assert book.sheetnames[0] == "Итоги"
    assert "<h1>Water account</h1>" in post(service, TOWN, format="html").text


def with_pipes(content):
    return {**TOWN, "files": {**FILES, "pipes.csv": content}}


@pytest.mark.parametrize(
    ("body", "status", "message"),
    [
        (TEN_DAYS + f"network.pipes = '{EXAMPLE / 'pipes.csv'}'", 400, "was not sent"),
        (TEN_DAYS.replace("north", "nort"), 400, 'supplied.zone: "nort" is not a zone'),
        (TEN_DAYS.replace("2025", "2024"), 400, "0 of the period's 10 days"),
        ("from = ", 400, "description: "),
        ("#" * 2_200_000, 413, "over"),
        ([], 400, "body: should be a table"),
        ({"description": 1}, 400, "TOML text or an object"),
        ({"description": "\ud800"}, 400, "is not JSON"),
        (with_pipes({"base64": "A"}), 400, "base64"),
        (with_pipes({"base64": base64.b64encode(gzip.compress(b"a")).decode()}), 400, "unpacked"),
        (with_pipes("PK\x03\x04"), 400, "not a workbook"),
        (with_pipes(FILES["pipes.csv"] * 300), 400, "the API takes 3000"),
        (TEN_DAYS + "[[network.repairs]]\nmeasured_m3 = 1\n" * 1500, 400, "the API takes 1500"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 50 else "",
)
def test_the_api_refuses_with_the_cause(service, body, status, message):
    response = post(service, body)
    assert response.status_code == status and message in response.json()["detail"]


def places(value, path=()):
    children = value.items() if isinstance(value, dict) else enumerate(value)
    for key, child in children:
        yield (*path, key)
        if isinstance(child, dict | list):
            yield from places(child, (*path, key))


ODD = [None, 0, 1e-6, 1e-320, 1e12, 10**400, -1, float("nan"), True, "", "\0", [], {}, [{}]]


@given(
    st.sampled_from(list(places(town()))), st.sampled_from(ODD), st.sampled_from(["json", "html"])
)
def test_no_value_anywhere_is_a_server_error(service, place, value, form):
    table = description = town()
    for key in place[:-1]:
        table = table[key]
    table[place[-1]] = value
    response = post(service, {"description": description, "files": FILES}, format=form)
    assert response.status_code in (200, 400)


PROBE = """
import sys
from pathlib import Path
import nightflow.cli.run
from tests.support.service import running

def loaded():
    ours = ("nightflow.accounts", "nightflow.outputs.accounts", "xlsxwriter")
    return [module for module in sys.modules if module.startswith(ours)]

with running(Path(sys.argv[1])) as service:
    assert "/api/v1/balance" in service.http.get("/openapi.json").json()["paths"]
    assert not loaded(), loaded()
    service.http.post("/api/v1/balance", content="")
    assert "nightflow.accounts.balance" in loaded() and "xlsxwriter" not in loaded()
"""


def test_the_service_loads_none_of_this_until_asked(tmp_path, postgres_url):
    call = [sys.executable, "-c", PROBE, write_config(tmp_path, STATION, postgres_url)]
    done = subprocess.run(call, cwd=ROOT, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
