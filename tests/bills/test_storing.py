"""Bills and calibrations as records: by route and by command."""

import json

import pytest
from typer.testing import CliRunner

from nightflow.cli import _build
from nightflow_drivers import Clock
from tests.service.plant import START_S, STATION, hourly
from tests.support.clock import ManualClock
from tests.support.service import running, write_config

DAY_S = 86400
# 2,400 m³ are used a day, and 240 m³ leak.
WEEKS = [("2025-03-03", "2025-03-16"), ("2025-03-17", "2025-03-30"), ("2025-03-31", "2025-04-13")]
USED_M3 = 14 * 2400
EXACT = "k_reference = 0.1\nunder_registration_percent = 0\nunbilled_use_percent = 0\n"


def bill(number, volume_m3=USED_M3, **more):
    first, last = WEEKS[number]
    return {"zone": "north", "from": first, "to": last, "volume_m3": volume_m3, **more}


@pytest.fixture
def service(tmp_path, postgres_url):
    clock = ManualClock("2025-04-15T00:30:00+00:00")
    with running(write_config(tmp_path, STATION + EXACT, postgres_url), clock) as service:
        service.push("outlet", *hourly(43))
        service.settle()
        yield service


def post(service, *bills):
    done = service.http.post("/api/v1/bills", json=bills).raise_for_status().json()
    return [done[key] for key in ("new", "corrected", "unchanged", "refused")], done["notes"]


def volumes(service):
    return [it["volume_m3"] for it in service.get("zones/north/bills")["bills"]]


def steps(service, kind):
    lines = service.get("alarms/journal")["journal"]
    return [line["action"] for line in reversed(lines) if line["kind"] == kind]


def days(service):
    service.settle()
    return service.get("zones/north/days")["days"]


def test_bills_calibrate_and_bad_ones_spoil_nothing(service):
    before = days(service)
    counts, notes = post(service, bill(0), bill(2), bill(1, zone="nroth"))
    assert counts == [2, 0, 0, 0]
    assert '"nroth"' in notes[0]
    assert "missing from 2025-03-17 to 2025-03-30" in notes[1]
    billed = days(service)
    assert (before[-1]["calibrated"], billed[-1]["calibrated"]) == (False, True)
    assert billed[-1]["best_leak_m3"] == pytest.approx(240, abs=60)

    assert post(service, bill(0), bill(2))[0] == [0, 0, 2, 0]
    counts, notes = post(service, bill(0, 10 * USED_M3), bill(2))
    assert counts == [0, 0, 1, 1]
    assert "336000 m³ is more than the 36960 m³ supplied" in notes[0]
    for bad in (bill(0, 10 * USED_M3), bill(0, zone="x"), bill(0) | {"to": "2025-03-02"}):
        assert service.http.post("/api/v1/bills", json=[bad]).status_code == 400
    assert days(service) == billed

    assert post(service, bill(0, 33000))[0] == [0, 1, 0, 0]
    assert post(service, bill(2, -600))[0] == [0, 1, 0, 0]
    assert post(service, bill(2, -600))[0] == [0, 0, 1, 0]
    assert volumes(service) == [33000, 33000]
    service.http.delete(
        "/api/v1/zones/north/bills?from=2025-01-01&to=2026-01-01"
    ).raise_for_status()
    assert days(service) == before
    assert steps(service, "bill") == ["added", "changed", "changed", "removed"]


def test_one_customers_correction_changes_only_its_share(service):
    bills = [bill(n, m3, customer=c) for n in (0, 1) for c, m3 in (("a", 30000), ("b", 3600))]
    assert post(service, *bills)[0] == [2, 0, 0, 0]
    assert post(service, bill(1, 3000, customer="b"))[0] == [0, 1, 0, 0]
    assert post(service, bill(0, 9e5, customer="b"), bills[2])[0] == [0, 0, 1, 1]
    assert post(service, bill(0, 29000, customer="a"))[0] == [0, 1, 0, 0]
    assert volumes(service) == [32600, 33000]

    post(service, bill(2))
    reply = service.http.post("/api/v1/bills", json=[bill(2, 3000, customer="b")])
    assert "customers" in reply.text
    assert volumes(service)[-1] == USED_M3


def test_a_customers_norm_widens_the_interval_until_it_is_read(service):
    def width_m3(row):
        text = f"zone,account,from,to,volume_m3,basis\nnorth,{row}\n".format(*WEEKS[2])
        service.http.post("/api/v1/files/bills", content=text).raise_for_status()
        last = days(service)[-1]
        return last["restated_high_m3"] - last["restated_low_m3"]

    width_m3("a,{},{},16800,norm")
    # Half of 2,400 m³ a day, ±30%, and none of the interval is below 0.
    assert width_m3("b,{},{},16800,actual") == pytest.approx(240 + 380, abs=40)
    assert width_m3("a,{},{},16800,actual") < 300


def test_a_saved_survey_is_in_force_at_once_and_can_be_removed(service):
    before, path = days(service), "/api/v1/zones/north/calibrations"
    asked = {"from": "2025-04-01", "to": "2025-04-14", "leak_m3h": 10}
    saved = service.http.post(path, json=asked).json()
    assert service.http.post(path, json=asked).json() == saved
    assert saved["k_reference"] == 0.31
    assert days(service)[-1]["best_leak_m3"] == pytest.approx(240, abs=10)
    assert service.get("zones/north")["calibrated"]

    better = service.http.post(path, json=asked | {"to": "2025-04-13", "leak_m3h": 9}).json()
    assert service.get("zones/north/calibrations")["calibrations"] == [better]
    service.http.delete(f"{path}/{better['id']}").raise_for_status()
    assert days(service) == before
    assert steps(service, "calibration") == ["added", "removed", "added", "removed"]


def test_a_retried_exclusion_is_stored_and_journalled_once(service):
    path, period = "/api/v1/zones/north/exclusions", {"from": "2025-03-05", "to": "2025-03-05"}
    first, again = (service.http.post(path, json=period).json() for _ in range(2))
    assert service.get("zones/north/exclusions")["exclusions"] == [first] == [again]
    assert service.http.delete(f"{path}/{first['id']}").status_code == 204
    service.http.post(path, json=period)
    assert service.http.delete(f"{path}/{first['id']}").status_code == 404
    assert steps(service, "exclusion") == ["added", "removed", "added"]


def test_an_exchange_takes_the_displays_unit_and_no_impossible_figure(tmp_path, postgres_url):
    body = '[channels.m]\nkind = "counter"\nunit = "L"\nscale = 10\n[zones.z]\ninflow = ["m"]\n'
    clock = ManualClock("2025-03-04T00:00:00+00:00")
    with running(write_config(tmp_path, body, postgres_url), clock) as service:
        counts = [500_000, 501_000, 502_000, 800, 1800, 2800]
        service.push("m", [START_S + 3600 * n for n in range(6)], counts)
        service.settle()
        made = {"time": "2025-03-03T02:30", "old_final": 5024, "new_start": 2, "unit": "m3"}

        def record(**changed):
            return service.http.post("/api/v1/channels/m/exchanges", json=made | changed)

        assert "before it is made" in record(time="2062-03-03T02:30").text
        assert "had counted 5020 m³" in record(unit="L").text
        assert "if it is in m³" in record(unit=None).text
        assert record(unit="bar").status_code == 400
        assert record().json()["old_final"] == 502_400
        service.settle()
        assert service.get("channels/m/hours")["hours"][2]["volume_m3"] == pytest.approx(10)


def nightflow(*arguments):
    return CliRunner().invoke(_build(arguments[0]), [*map(str, arguments)], catch_exceptions=False)


def test_the_commands_change_a_running_service(service, tmp_path, monkeypatch):
    monkeypatch.setattr(Clock, "now_s", lambda _: START_S + 43 * DAY_S + 1800)
    config, file = ("--config", tmp_path / "station.toml"), tmp_path / "bills.csv"
    file.write_text("Зона;С;По;Объём, м3\nnorth;03.03.2025;16.03.2025;33 600\n", "cp1251")
    done = nightflow("import", "--bills", file, *config)
    assert done.stdout.startswith("1 new bills, 0 corrected"), done.stderr
    assert volumes(service) == [USED_M3]

    survey = ("--from", "2025-04-01", "--to", "2025-04-14", "--leak-m3h", "10")
    done = nightflow("calibrate", *config, *survey, "--save", "--json")
    (saved,) = service.get("zones/north/calibrations")["calibrations"]
    assert json.loads(done.stdout)["calibrations"][0]["k_reference"] == saved["k_reference"] == 0.31
    assert "removed: 1" in nightflow("calibrate", *config, "--zone", "north", "--remove").stdout
