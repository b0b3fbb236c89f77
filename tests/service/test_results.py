"""Findings, neighbours, restated days and last night, in the running service."""

import io
import json

import numpy as np
import openpyxl
import pytest

from tests.service.plant import START_S, STATION, hourly
from tests.support.basics import nightflow
from tests.support.clock import ManualClock
from tests.support.service import running, write_config

SOUTH = STATION.replace("outlet", "inlet").replace("north", "south") + 'neighbours = ["north"]\n'


def noisy(days, seed, leak_m3h=10.0):
    times_s, flows = hourly(days, leak_m3h)
    return times_s, (flows * np.random.default_rng(seed).normal(1, 0.02, len(flows))).round(3)


def after(hours):
    clock = ManualClock()
    clock.advance(START_S + 3600 * hours + 120 - clock.now_s())
    return clock


def served(service, zone):
    return {key: service.get(f"zones/{zone}/{key}")[key] for key in ("days", "events", "findings")}


def analysed(folder, config, times_s, columns, *options):
    stamps = np.datetime_as_string(times_s.astype("datetime64[s]"), timezone="UTC")
    rows = [("time", *columns), *zip(stamps, *columns.values(), strict=True)]
    (file := folder / "flow.csv").write_text("\n".join(",".join(map(str, row)) for row in rows))
    done = nightflow("analyse", file, "--config", config, "--json", *options)
    return {
        zone["zone"]: {key: zone[key] for key in ("days", "events", "findings")}
        for zone in json.loads(done.stdout)["zones"]
    }


def test_a_neighbour_that_reports_late_gives_what_analyse_gives(tmp_path, postgres_url):
    (times_s, north), (_, south) = noisy(60, 1), noisy(60, 2, leak_m3h=40)
    north[24 * 45 + 10 :] += 20
    south[24 * 45 + 10 :] -= 20
    north[24 * 38 + 6 : 24 * 41] = north[24 * 38 + 5]
    flushing = 'exclude = [{ from = 2025-03-05, to = 2025-03-05, reason = "flushing" }]\n'
    config, clock = write_config(tmp_path, STATION + flushing + SOUTH, postgres_url), after(24 * 38)
    with running(config, clock) as service:
        service.push("inlet", times_s[: 24 * 38], south[: 24 * 38])
        sent = 0
        for stop in (*range(24 * 38, 24 * 60, 41), 24 * 60):
            clock.advance(times_s[stop - 1] + 3720 - clock.now_s())
            service.push("outlet", times_s[sent:stop], north[sent:stop])
            service.settle()
            sent = stop
            lasting = [f for f in served(service, "north")["findings"] if not f["ended_at"]]
            assert service.get("zones/north")["findings"] == lasting
        assert served(service, "north")["events"], "alone, the step is a leak"
        service.push("inlet", times_s[24 * 38 :], south[24 * 38 :])
        service.settle()
        found = {zone: served(service, zone) for zone in ("north", "south")}
        during = service.get("zones/north/findings", from_="2025-04-11", to="2025-04-11")
        exported = service.get("export/findings", format="json", zone="north")["findings"]

    assert found == analysed(tmp_path, config, times_s, {"outlet": north, "inlet": south})
    kinds = [finding["kind"] for finding in found["north"]["findings"]]
    assert kinds == ["learning", "meter_frozen", "transfer"] == [row["kind"] for row in exported]
    assert [finding["kind"] for finding in during["findings"]] == ["meter_frozen"]
    assert found["north"]["events"] == []
    assert found["north"]["days"][2]["reason"].endswith("in the configuration: flushing.")


def test_bills_restate_history_at_once_and_a_quiet_hour_writes_none(tmp_path, database_url):
    times_s, flows = noisy(71, 3)
    flows += np.where((times_s // 3600 % 24 >= 1) & (times_s // 3600 % 24 < 5), 30, 0)
    config, clock = write_config(tmp_path, STATION, database_url), after(24 * 70)
    bill = {"zone": "north", "from": "2025-04-01", "to": "2025-04-30", "volume_m3": 30 * 2465}

    def versions():
        query = "SELECT xmin::text FROM days UNION ALL SELECT xmin::text FROM restated"
        with service.database.connect() as connection:
            return sorted(connection.execute(query).fetchall())

    with running(config, clock) as service:
        service.push("outlet", times_s[:-24], flows[:-24])
        service.settle()
        assert served(service, "north")["days"][10]["restated_leak_m3"] > 700
        assert service.http.post("/api/v1/bills", json=[bill]).is_success
        service.settle()
        written = versions()
        for hour in (-24, -23):
            clock.advance(3600)
            service.push("outlet", times_s[hour : hour + 1], flows[hour : hour + 1])
            service.settle()
        assert versions() == written
        clock.advance(22 * 3600)
        service.push("outlet", times_s[-22:], flows[-22:])
        service.settle()
        found, zone = served(service, "north"), service.get("zones/north")
        march = service.http.get("/api/v1/zones/north/report?to=2025-03-31").text

    (bills := tmp_path / "bills.csv").write_text(
        ",".join(bill) + "\n" + ",".join(map(str, bill.values()))
    )
    assert (
        found == analysed(tmp_path, config, times_s, {"outlet": flows}, "--bills", bills)["north"]
    )
    losses_m3 = [day["restated_leak_m3"] for day in found["days"]]
    # The leak never changed: 240 m³ a day before the bill as after it.
    assert [np.mean(losses_m3[:29]), np.mean(losses_m3[-12:])] == pytest.approx([240] * 2, abs=40)
    assert found["days"][10]["best_leak_m3"] > 700
    assert (zone["trend_m3"], zone["restated_leak_m3"]) == (losses_m3[-30:], losses_m3[-1])
    assert "Uncalibrated" not in march


@pytest.mark.parametrize("timezone", ["UTC", "Asia/Kolkata"])
def test_last_night_is_provisional_from_its_end_until_midnight(tmp_path, postgres_url, timezone):
    shift_h = {"UTC": 0, "Asia/Kolkata": -5.5}[timezone]
    times_s, flows = hourly(6, start_s=START_S + 3600 * shift_h)
    flows[24 * 5 :] += 20
    clock = after(24 * 5 + 4 + shift_h)
    with running(write_config(tmp_path, STATION, postgres_url, timezone), clock) as service:

        def night_at(hour):
            clock.advance(times_s[hour - 1] + 3720 - clock.now_s())
            service.push("outlet", times_s[:hour], flows[:hour])
            service.settle()
            night = service.get("zones/north")["last_night"]
            return night, (night["date"], night["provisional"], night["night_flow_m3h"])

        assert night_at(24 * 5 + 4)[1] == ("2025-03-07", False, 41)
        morning, figures = night_at(24 * 5 + 5)
        assert figures == ("2025-03-08", True, 61)
        assert (morning["usual_m3h"], morning["quality"]) == (41, "good")
        assert morning["k_night"] == pytest.approx(61 / (110 + 20 * 5 / 24))
        assert night_at(24 * 5 + 23)[0] == morning
        night, figures = night_at(24 * 6)
        assert (*figures, night["leak_m3"]) == ("2025-03-08", False, 61, pytest.approx(720))
        clock.advance(6 * 3600)
        service.settle()
        silent = service.get("zones/north")["last_night"]
        assert (silent["night_flow_m3h"], silent["quality"]) == (None, "unknown")


def test_an_excluded_day_says_by_whom_and_why(tmp_path, postgres_url):
    times_s, flows = hourly(6)
    measured = (np.arange(144) // 24 != 3) | (np.arange(144) % 24 > 5)
    with running(write_config(tmp_path, STATION, postgres_url), after(24 * 5 + 8)) as service:
        service.push("outlet", times_s[measured][:-16], flows[measured][:-16])
        for day, start, end in ((4, 1, 5), (5, 12, 14), (6, 12, 14), (8, 1, 5)):
            period = {"from": f"2025-03-0{day}T{start:02}:00", "to": f"2025-03-0{day}T{end:02}:00"}
            path = "/api/v1/zones/north/exclusions"
            author = service.http.post(path, json=period | {"reason": "flushing"}).json()["author"]
        service.settle()
        _, night, noon, unmeasured, _ = served(service, "north")["days"]
        said = f"Hours are excluded by {author}: flushing."
        assert (night["reason"], night["leak_m3"]) == (said, None)
        assert (noon["status"], said in noon["warnings"]) == ("ok", True)
        assert unmeasured["reason"] == "Only 0 of the night's 4 hours were measured."
        assert service.get("zones/north")["last_night"]["reason"] == said


def test_a_workbook_has_headings_for_people(tmp_path, postgres_url):
    with running(write_config(tmp_path, STATION, postgres_url), after(48)) as service:

        def headings(table, **query):
            response = service.http.get(
                f"/api/v1/export/{table}", params={"format": "xlsx"} | query
            )
            return [
                cell.value
                for cell in openpyxl.load_workbook(io.BytesIO(response.content)).active[1]
            ]

        for table in ("zones", "days", "hours", "events", "findings"):
            assert [title for title in headings(table) if not title[0].isupper()] == []
        assert headings("hours", channel="outlet")[:3] == [
            "Channel",
            "Start of the hour",
            "Volume, m³",
        ]
        assert headings("days", lang="ru")[0] == "Зона"
        assert service.http.get("/api/v1/export/days").text.startswith("\ufeffzone,date,status")


def test_a_saved_survey_and_a_dismissal_reach_the_restated_days(tmp_path, postgres_url):
    times_s, flows = noisy(60, 4)
    flows += np.where((times_s // 3600 % 24 >= 1) & (times_s // 3600 % 24 < 5), 30, 0)
    flows[24 * 50 + 10 : 24 * 50 + 16] += 100
    with running(write_config(tmp_path, STATION, postgres_url), after(24 * 60)) as service:

        def restated_m3(path, body):
            assert service.http.post(f"/api/v1/{path}", json=body).is_success
            service.settle()
            return [day["restated_leak_m3"] for day in served(service, "north")["days"]]

        service.push("outlet", times_s, flows)
        service.settle()
        survey = {"from": "2025-04-01", "to": "2025-04-14", "leak_m3h": 10}
        lost_m3 = restated_m3("zones/north/calibrations", survey)
        assert [np.mean(lost_m3[:29]), np.mean(lost_m3[-7:])] == pytest.approx([240] * 2, abs=40)
        assert lost_m3[50] == pytest.approx(240 + 600, abs=100)
        (leak,) = service.get("leaks")["leaks"]
        lost_m3 = restated_m3(f"leaks/{leak['id']}/dismiss", {"cause": "use", "comment": "fire"})
        assert lost_m3[50] == pytest.approx(240, abs=100)


@pytest.mark.parametrize("fault", ["frozen", "intermittent"])
def test_a_night_that_is_not_believed_gives_no_provisional_figure(tmp_path, postgres_url, fault):
    times_s, flows = (series[:-18] for series in noisy(21, 5))
    if fault == "frozen":
        flows[-16:] = flows[-17]
    else:
        flows[(np.arange(len(flows)) + 2) % 24 < 8] = 0
    with running(write_config(tmp_path, STATION, postgres_url), after(len(flows))) as service:
        service.push("outlet", times_s, flows)
        service.settle()
        zone = service.get("zones/north")
    night = zone["last_night"]
    assert (night["provisional"], night["leak_m3"], night["night_flow_m3h"]) == (True, None, None)
    assert night["reason"] in [finding["evidence"] for finding in zone["findings"]]


def test_a_frozen_meters_present_flow_is_not_good(tmp_path, postgres_url):
    times_s, flows = noisy(21, 1)
    flows[-30:-3] = flows[-30]
    clock = after(24 * 21 - 4)
    with running(write_config(tmp_path, STATION, postgres_url), clock) as service:
        service.push("outlet", times_s[:-3], flows[:-3])
        service.settle()
        assert service.get("zones/north")["flow_m3h"]["quality"] == "stale"
        clock.advance(3 * 3600)
        service.push("outlet", times_s[-3:], flows[-3:])
        service.settle()
        assert service.get("zones/north")["flow_m3h"]["quality"] == "good"
