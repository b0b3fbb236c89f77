import csv
import io
import json
import subprocess
from datetime import datetime

import numpy as np
import openpyxl
import pytest

from nightflow.analysis import read_channels
from nightflow.outputs import table_files, tables
from tests.scada.rig import LEAK_M3, MIDNIGHT_S, feed, station, zone
from tests.support.basics import COMMAND

FORMULA = '=HYPERLINK("x"),+1;@2'
NAMES = [FORMULA, "total", "A", "a", "17", "Ввод №1", "Q (m3/h)", "-x", "<r>x</r>"]


@pytest.fixture
def service(tmp_path, postgres_url):
    body = zone("north") + zone(FORMULA, channel="inlet") + zone("Север/2")
    with station(tmp_path, body, postgres_url) as service:
        for channel in ("north meter", "inlet"):
            feed(service, channel)
        yield service


def download(service, table, **query):
    query = {key.rstrip("_"): value for key, value in query.items()}
    response = service.http.get(f"/api/v1/export/{table}", params=query)
    assert response.status_code == 200, response.text
    return response


def records(response, delimiter=","):
    text = response.content.decode("utf-8-sig")
    return list(csv.DictReader(io.StringIO(text), delimiter=delimiter))


def test_tables_hold_what_the_api_serves(service, monkeypatch):
    for page in ("_PAGE_DAYS", "_PAGE_HOURS"):
        monkeypatch.setattr(tables, page, 2)
    days = download(service, "days", zone="north", format="json").json()["days"]
    served = service.get("zones/north/days")["days"]
    assert [day["leak_m3"] for day in days] == pytest.approx([LEAK_M3] * 3, abs=0.01)
    assert [d["date"] for d in days] == [d["date"] for d in served]
    assert float(records(download(service, "days"))[0]["leak_m3"]) == served[0]["leak_m3"]

    hours = download(service, "hours", zone="north", format="json").json()["hours"]
    assert hours == [{"zone": "north"} | h for h in service.get("zones/north/hours")["hours"]]
    hours = download(service, "hours", channel="inlet", format="json").json()["hours"]
    served = service.get("channels/inlet/hours")["hours"]
    assert hours == [{"channel": "inlet", "unit": "m3/h"} | h for h in served]

    listed = {row["zone"]: row for row in records(download(service, "zones"))}
    assert (listed["north"]["quality"], listed["north"]["flow_m3h"]) == ("good", "20")
    assert (listed["Север/2"]["quality"], listed["Север/2"]["leak_m3"]) == ("unknown", "")
    assert download(service, "events", format="json").json() == {"events": []}

    one_day = {"zone": "north", "from": "2025-03-08", "to": "2025-03-08"}
    assert [row["date"] for row in records(download(service, "days", **one_day))] == ["2025-03-08"]
    assert len(records(download(service, "hours", **one_day))) == 24
    assert len(records(download(service, "readings", **one_day))) == 24
    row = records(download(service, "days", decimal="comma", **one_day), ";")[0]
    assert row["k_night"] == "0,4"


def test_text_stays_text(service):
    for delimiter in ",;":
        text = download(service, "days", zone=FORMULA).content.decode("utf-8-sig")
        cells = [cell for row in csv.reader(io.StringIO(text), delimiter=delimiter) for cell in row]
        assert not [cell for cell in cells if cell.startswith(("=", "+", "@"))]
    response = download(service, "days", zone=FORMULA, format="xlsx")
    sheet = openpyxl.load_workbook(io.BytesIO(response.content))["days"]
    assert (sheet["A2"].value, sheet["A2"].data_type) == (FORMULA, "s")
    assert sheet["B2"].value == datetime(2025, 3, 7)
    assert 'filename="HYPERLINK_x_1_2-days.xlsx"' in response.headers["content-disposition"]
    header = download(service, "days", zone="Север/2").headers["content-disposition"]
    assert header.endswith("''%D0%A1%D0%B5%D0%B2%D0%B5%D1%80_2-days.csv")
    assert not list(service.config.data_dir.glob("nightflow-workbook-*"))


def test_refusals_name_the_cause_and_free_their_place(service, monkeypatch):
    monkeypatch.setattr(table_files, "_SHEET_ROWS", 10)
    for path, status, cause in 2 * [
        ("days?zone=nort", 404, 'did you mean "north"'),
        ("days?channel=inlet", 400, "zones, not channels"),
        ("hours?channel=inlet&zone=north", 400, "not both"),
        ("days?from=yesterday", 400, "not a date"),
        ("days?from=2025-03-09&to=2025-03-01", 400, "is after"),
        ("hours?format=xlsx", 400, "use CSV"),
        ("readings?format=xlsx", 400, "use CSV"),
        ("days?format=xlsx&zone=%00", 404, "not a zone"),
    ]:
        response = service.http.get(f"/api/v1/export/{path}")
        assert (response.status_code, cause in response.json()["detail"]) == (status, True), path
    for table in ("zones", "days", "hours", "events", "readings"):
        for span in (("0001-01-01", "0001-01-01"), ("9999-12-31T23:59:59", "9999-12-31T23:59:59")):
            download(service, table, from_=span[0], to=span[1])
    assert not list(service.config.data_dir.glob("nightflow-workbook-*"))


def test_readings_import_again_unchanged(tmp_path, postgres_url, monkeypatch):
    monkeypatch.setattr(tables, "_PAGE_READINGS", 1)
    body = "".join(
        f'[channels.{json.dumps(name)}]\nkind = "flow"\nunit = "m3/h"\nscale = 10\n'
        for name in NAMES
    )
    body += '[channels.p]\nkind = "pressure"\nunit = "bar"\ncolumn = "Pressure, bar"\n'
    random = np.random.default_rng(1)
    autumn_s = datetime.fromisoformat("2024-10-27T00:30:00+00:00").timestamp()
    sent = {
        name: (autumn_s + 60 * np.arange(120) + place % 3 * 0.123456, random.normal(0, 100, 120))
        for place, name in enumerate(NAMES)
    }
    sent["p"] = (MIDNIGHT_S - np.array([20.0, 10.0]), np.array([4.125, 4.375]))
    with station(tmp_path, body, postgres_url, timezone="Europe/Rome") as service:
        for name, series in sent.items():
            service.push(name, *series)
        service.settle()
        for query in ({}, {"decimal": "comma"}, {"format": "xlsx"}, {"channel": "p"}):
            content = download(service, "readings", **query).content
            name = f"again.{query.get('format', 'csv')}"
            read = read_channels(content, name, service.config).readings
            assert set(read) == ({"p"} if "channel" in query else set(sent))
            for channel, (times_s, values) in read.items():
                assert np.abs(times_s - sent[channel][0]).max() < 5e-7
                assert values.tolist() == sent[channel][1].tolist()


def test_the_command_writes_the_same_beside_a_service(service, tmp_path):
    def export(*arguments):
        call = [*COMMAND, "export", "--config", str(tmp_path / "station.toml"), *arguments]
        return subprocess.run(call, capture_output=True, cwd=tmp_path)

    assert b"\xef\xbb\xbf" + export().stdout == download(service, "days").content
    assert export("zones", "-o", "list.json").returncode == 0
    listed = json.loads((tmp_path / "list.json").read_text())["zones"]
    assert listed[0]["leak_m3"] == pytest.approx(LEAK_M3, abs=0.01)
    refused = export("--zone", "nort", "-o", "list.json")
    assert (refused.returncode, b'did you mean "north"' in refused.stderr) == (2, True)
    assert json.loads((tmp_path / "list.json").read_text())["zones"] == listed
