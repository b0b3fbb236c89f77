"""A town whose head was lowered: its balance and its saving by route, command and page."""

import csv
import json

import numpy as np
import openpyxl
import pytest
from playwright.sync_api import expect
from pytest import approx

from tests.support.basics import nightflow
from tests.support.clock import ManualClock
from tests.support.databases import fresh_database
from tests.support.service import running
from tests.web.town import GONE, MARKUP, USE_M3H, configure, downloaded, press, push, zone

DAYS, TESTED, CHANGED = 76, 50, 61  # from 1 March: 20 April and 1 May
NORTH = """pressure = "head"
elevation_offset_m = 10
mains_km = 10
connections = 400
tariff_per_m3 = 2
[channels.head]
kind = "pressure"
unit = "m"
"""
TOWN = (
    zone("north", NORTH)
    + zone("south")
    + zone("block", 'parent = "north"\ntype = "building"')
    + f'[groups.{json.dumps(MARKUP)}]\nzones = ["north", "south", "block"]\n'
)
SAVED_M3 = 24 * 8 * (1 - 0.8**1.2)


@pytest.fixture(scope="module")
def service(tmp_path_factory, postgres_server):
    head_m = 50 + np.random.default_rng(0).normal(0, 0.2, (DAYS, 24))
    head_m[TESTED, 2:5] -= [8, 16, 24]
    head_m[CHANGED:] -= 10
    use_m3h = np.tile(USE_M3H, DAYS) * np.random.default_rng(1).normal(1, 0.02, 24 * DAYS)
    with fresh_database(postgres_server) as url:
        path = configure(tmp_path_factory.mktemp("town"), url, TOWN, top='currency = "EUR"')
        with running(path, ManualClock("2025-05-16T00:30:00+04:00")) as service:
            push(service, "north", use_m3h + 8 * (head_m.ravel() / 50) ** 1.2)
            push(service, "head", head_m.ravel() + 10)
            push(service, "south", use_m3h + 3)
            push(service, "block", use_m3h / 10)
            bills = [
                {"zone": "north", "from": first, "to": last, "volume_m3": 235 * int(last[-2:])}
                for first, last in (("2025-03-01", "2025-03-31"), ("2025-04-01", "2025-04-30"))
            ]
            service.settle()
            service.http.post("/api/v1/bills", json=bills).raise_for_status()
            service.settle()
            service.path = path
            yield service


def test_the_months_of_a_zone_and_of_its_group(service):
    march, april, may = service.get("zones/north/months")["months"]
    assert march["supplied_m3"] == approx(31 * 432, rel=0.005)
    assert march["non_revenue_m3"] == approx(march["supplied_m3"] - 31 * 235)
    assert march["leakage_m3"] == approx(31 * 192, rel=0.03)
    assert march["ili"] == approx(192 / 25, rel=0.03)
    assert (may["supplied_days"], may["billed_m3"], may["complete"]) == (15, None, False)
    assert service.get("zones/north/months", from_="2025-04-20", to="2025-04-21")["months"] == [
        april
    ]
    group = service.get("months", group=MARKUP)
    assert group == service.get("months")
    assert group["zones"] == ["north", "south"], "the block's water is also north's"
    assert group["months"][0]["supplied_m3"] == approx(31 * (432 + 312), rel=0.005)
    assert group["months"][0]["non_revenue_m3"] == march["non_revenue_m3"]
    assert service.http.get("/api/v1/months?group=nowhere").status_code == 404

    done = nightflow("export", "months", "--config", service.path, "--from", "2025-05-01")
    rows = list(csv.DictReader(done.stdout.splitlines()))
    assert [row["scope"] for row in rows] == ["zone"] * 3 + ["group", "utility"]
    assert (rows[0]["billed_m3"], float(rows[0]["leakage_m3"])) == ("", may["leakage_m3"])


def test_the_accounts_take_the_same_bills(service, tmp_path):
    def description(last, keys=""):
        volumes = f'supplied.zone = "north"\ndelivered = {{ zone = "north"{keys} }}'
        return f"from = 2025-03-01\nto = {last}\n{volumes}\ntransport = {{}}\n"

    def post(text):
        return service.http.post("/api/v1/balance", content=text)

    (file := tmp_path / "march.toml").write_text(description("2025-03-31", ", unmetered_m3 = 85"))
    account = json.loads(nightflow("balance", file, "--config", service.path, "--json").stdout)
    assert account == post(file.read_text()).json()
    lines = account["volumes"]
    march = service.get("zones/north/months")["months"][0]
    assert (lines["metered_m3"], lines["delivered_m3"]) == approx(
        (31 * 235 - 85, march["billed_m3"])
    )
    assert lines["difference_m3"] == approx(march["non_revenue_m3"], abs=0.01)
    assert "none for 2025-05-01" in post(description("2025-05-02")).json()["detail"]
    assert "only 7285.0" in post(description("2025-03-31", ", unmetered_m3 = 8000")).text
    assert "give either" in post(description("2025-03-31", ", metered_m3 = 1")).text


def test_the_saving_by_route_and_command(service):
    found = service.get("zones/north/pressure")
    (change,) = found["changes"]
    assert (found["exponent_basis"], found["exponent_date"]) == ("change", "2025-05-01")
    assert found["exponent"]["value"] == approx(1.2, abs=0.07)
    assert change["saved_m3"]["value"] == approx(SAVED_M3, rel=0.05)
    assert change["verdict"] == "as_expected"
    assert found["saving_m3"]["value"] == approx(192 * (0.8**1.2 - 0.6**1.2), rel=0.07)
    assert found["yearly_saving_cost"]["low"] == approx(730 * found["saving_m3"]["low"], abs=1)
    tested = service.get("zones/north/pressure", test_night="2025-04-20")
    assert tested["exponent_basis"] == "step_test"
    assert tested["exponent"]["value"] == approx(1.2, abs=0.07)
    unknown = service.get("zones/south/pressure")
    assert unknown["saving_m3"] is unknown["head_m"] is None

    done = nightflow("pressure", "north", "--config", service.path, "--test-night", "2025-04-20")
    assert "from the step test of 2025-04-20" in done.stdout
    assert "EUR a year" in done.stdout


@pytest.mark.parametrize(
    ("query", "cause"),
    [
        ("lower_m=nan", "the reduction"),
        ("night_use_m3h=-1", "the night use"),
        ("step=50:30", "2 to 24 steps"),
        ("step=50:30&step=40", 'step "40"'),
        ("step=50:30&step=40:inf", 'step "40:inf"'),
        ("step=50:30&step=40:25&test_night=2025-04-20", "not both"),
        ("test_night=0001-01-01", "is not stored"),
    ],
)
def test_a_bad_question_names_its_cause(service, query, cause):
    reply = service.http.get(f"/api/v1/zones/north/pressure?{query}")
    assert (reply.status_code, cause in reply.json()["detail"]) == (400, True)


def test_the_zones_page(service, visit, tmp_path):
    page = visit(f"{service.url}/#/zone/north", (*GONE, "400"))
    months = page.locator(".card", has_text="Monthly balance")
    expect(months.locator("tr", has_text="May 2025")).to_contain_text("There is no bill.")
    expect(months.locator("tr", has_text="Mar 2025")).to_contain_text("7,285")
    months.get_by_label("Balance of").select_option(label=MARKUP)
    expect(months).to_contain_text("south: There is no bill.")
    sheet = openpyxl.load_workbook(downloaded(page, "Download", tmp_path / "m.xlsx")).active
    assert [cell.value for cell in sheet[2]][:3] == ["group", MARKUP, "2025-03"]

    pressure = page.locator(".card", has_text="Another reduction")
    expect(pressure).to_contain_text("As expected")
    pressure.get_by_text("Another reduction").click()
    pressure.get_by_label("Lower the head by").fill("7,5")
    pressure.get_by_label("Or its steps").fill("60:11,1 40")
    press(pressure, "Work out the saving")
    expect(pressure).to_contain_text('step "40"')
    pressure.get_by_label("Or its steps").fill("60:11,1; 40 : 7,4 ")
    press(pressure, "Work out the saving")
    expect(pressure).to_contain_text("7.5 m less would save")
    expect(pressure).to_contain_text("from the step test")
