"""Readings to hours to days in the running service, on both databases."""

import json

import numpy as np
import pytest

from tests.service.plant import START_S, STATION, hourly
from tests.support.basics import nightflow
from tests.support.clock import ManualClock, seconds
from tests.support.service import running, write_config

COUNTER = """
[channels.outlet]
kind = "counter"
unit = "L"
scale = {scale}

[zones.north]
inflow = ["outlet"]
"""


def at(day, time="06:00"):
    return ManualClock(f"2025-03-{day:02}T{time}:00+00:00")


def counts(days, step_s=600):
    """`hourly` as a counter of litres."""
    times_s, flows = hourly(days)
    fine_s = np.arange(START_S, times_s[-1] + 3601, step_s)
    edges_s = np.append(times_s, times_s[-1] + 3600)
    return fine_s, np.interp(fine_s, edges_s, np.append(0, np.cumsum(flows * 1000))).round()


def test_pushed_readings_become_hours_and_days(tmp_path, database_url):
    with running(write_config(tmp_path, STATION, database_url), at(6)) as service:
        service.push("outlet", *hourly(3))
        service.settle()
        days = service.get("zones/north/days")["days"]
        assert [day["date"] for day in days] == ["2025-03-03", "2025-03-04", "2025-03-05"]
        assert [day["leak_m3"] for day in days] == pytest.approx([240] * 3)
        day = days[0]
        assert day["k_night"] == pytest.approx(day["night_flow_m3h"] / day["day_flow_m3h"], 1e-4)
        hours = service.get("channels/outlet/hours", from_="2025-03-03", to="2025-03-03")["hours"]
        assert len(hours) == 24
        assert hours[1] == {
            "start": "2025-03-03T01:00:00+00:00",
            "volume_m3": 41,
            "mean": 41,
            "coverage": 1,
            "flags": [],
        }
        assert service.get("zones/north")["leak_m3"] == pytest.approx(240)


def test_an_hour_closes_when_it_ends_and_a_day_after_its_midnight(tmp_path, database_url):
    times_s, flows = hourly(2)
    clock = at(3, "23:30")
    with running(write_config(tmp_path, STATION, database_url), clock) as service:
        service.push("outlet", times_s[:24], flows[:24])
        service.settle()
        assert len(service.get("channels/outlet/hours")["hours"]) == 23
        assert service.get("zones/north/days")["days"] == []
        clock.advance_to("2025-03-04T00:02:00+00:00")
        service.settle()
        assert service.get("zones/north/days")["days"][0]["supplied_m3"] == pytest.approx(2640)


@pytest.mark.parametrize("timezone", ["UTC", "Asia/Kolkata"])
def test_last_nights_k_is_there_by_a_quarter_past_five(tmp_path, postgres_url, timezone):
    shift_s = {"UTC": 0, "Asia/Kolkata": -5.5 * 3600}[timezone]
    times_s, values = counts(2)
    times_s = times_s + shift_s + 120
    clock = ManualClock()
    config = write_config(tmp_path, COUNTER.format(scale=1), postgres_url, timezone)
    clock.advance(times_s[24 * 6 + 20] + 1 - clock.now_s())
    with running(config, clock) as service:
        service.push("outlet", times_s[: 24 * 6 + 21], values[: 24 * 6 + 21])
        for index in range(24 * 6 + 21, 29 * 6 + 2):
            clock.advance(600)
            service.push("outlet", times_s[index : index + 1], values[index : index + 1])
            service.settle()
        clock.advance(170)
        service.settle()
        rolling = service.get("zones/north")["rolling"]
        assert rolling["until"][:19] == "2025-03-04T05:00:00"
        assert rolling["k_night"] == pytest.approx((41 + 82.8 / 120) / 110, abs=1e-3)
        assert service.get("channels/outlet/hours")["hours"][-1]["coverage"] == 1


def test_a_late_backlog_newest_first_gives_the_same_as_in_order(tmp_path, database_url):
    times_s, values = counts(12)
    values[500:503], values[900] = 0, 9e9
    body = COUNTER.format(scale=1) + COUNTER.format(scale=1).replace("outlet", "late").replace(
        "north", "south"
    )
    with running(write_config(tmp_path, body, database_url), at(15)) as service:
        service.push("outlet", times_s, values)
        for part in reversed(np.array_split(np.arange(len(times_s)), 9)):
            service.push("late", times_s[part][::-1], values[part][::-1])
            service.settle()
        for one, other in (
            ("zones/north/days", "zones/south/days"),
            ("channels/outlet/hours", "channels/late/hours"),
            ("channels/outlet/repairs", "channels/late/repairs"),
        ):
            assert service.get(one) == service.get(other)
        assert len(service.get("channels/late/repairs")["repairs"]) == 2


def test_days_missed_while_stopped_are_caught_up(tmp_path, database_url):
    config = write_config(tmp_path, STATION, database_url)
    with running(config, at(5, "23:30")) as service:
        service.push("outlet", *hourly(3))
        service.settle()
    with running(config, at(9)) as service:
        statuses = [day["status"] for day in service.get("zones/north/days")["days"]]
        assert statuses == ["ok"] * 3 + ["insufficient_data"] * 3
        zone = service.get("zones/north")
        assert (zone["date"], zone["quality"]) == ("2025-03-05", "stale")
        assert zone["newest_day"]["date"] == "2025-03-08"


def test_changed_settings_recompute_the_history(tmp_path, database_url):
    with running(write_config(tmp_path, COUNTER.format(scale=1), database_url), at(9)) as service:
        service.push("outlet", *counts(6))
        service.settle()
    body = COUNTER.format(scale=10) + "k_reference = 0.2"
    with running(write_config(tmp_path, body, database_url), at(9)) as service:
        for day in service.get("zones/north/days")["days"]:
            assert day["supplied_m3"] == pytest.approx(26400)
            assert day["leak_m3"] == pytest.approx(26400 * (41 / 110 - 0.2) / 0.8, 1e-4)


def test_the_clock_change_gives_one_day_of_25_hours(tmp_path, database_url):
    start_s = seconds("2023-10-29T00:00:00+02:00")
    config = write_config(tmp_path, STATION, database_url, "Europe/Berlin")
    with running(config, ManualClock("2023-10-30T00:05:00+01:00")) as service:
        service.push("outlet", start_s + 3600 * np.arange(25), np.full(25, 4.0))
        service.settle()
        (day,) = service.get("zones/north/days")["days"]
        assert (day["supplied_m3"], day["k_night"]) == (100, 1)
        starts = [hour["start"][11:] for hour in service.get("channels/outlet/hours")["hours"]]
        assert starts[1:5] == [
            "01:00:00+02:00",
            "02:00:00+02:00",
            "02:00:00+01:00",
            "03:00:00+01:00",
        ]


def test_day_by_day_with_restarts_the_service_agrees_with_analyse(tmp_path, database_url):
    times_s, flows = hourly(50)
    flows = flows * np.random.default_rng(1).normal(1, 0.02, len(flows))
    flows[24 * 40 + 9 :] += 15
    flows[24 * 36 + 11 : 24 * 36 + 16] += 70
    flows = flows.round(3)
    config, clock = write_config(tmp_path, STATION, database_url), ManualClock()
    sent = 0
    for stops in np.array_split(np.arange(24 * 33, 24 * 50 + 1, 17), 2):
        with running(config, clock) as service:
            for stop in stops:
                clock.advance(times_s[stop - 1] + 3720 - clock.now_s())
                service.push("outlet", times_s[sent:stop], flows[sent:stop])
                service.settle()
                sent = stop
            days = service.get("zones/north/days")["days"]
            events = service.get("zones/north/events")["events"]
    stamps = np.datetime_as_string(times_s.astype("datetime64[s]"))
    file = tmp_path / "flow.csv"
    file.write_text(
        "time,outlet\n" + "".join(f"{t}Z,{q}\n" for t, q in zip(stamps, flows, strict=True))
    )
    (analysed,) = json.loads(nightflow("analyse", file, "--config", config, "--json").stdout)[
        "zones"
    ]
    assert days == analysed["days"]
    assert events == analysed["events"]
    assert {event["kind"] for event in events} == {"burst", "leak_rise"}


def test_an_excluded_period_and_its_removal_show_in_the_days(tmp_path, database_url):
    times_s, flows = hourly(6)
    flows[25:29] += 200
    with running(write_config(tmp_path, STATION, database_url), at(9)) as service:
        service.push("outlet", times_s, flows)
        service.settle()
        before = service.get("zones/north/days")
        period = {"from": "2025-03-04T01:00", "to": "2025-03-04T05:00", "reason": "flushing"}
        made = service.http.post("/api/v1/zones/north/exclusions", json=period).json()
        service.settle()
        assert service.get("zones/north/days")["days"][1]["leak_m3"] is None
        assert service.get("zones/north/exclusions")["exclusions"] == [made]
        assert service.http.delete(f"/api/v1/zones/north/exclusions/{made['id']}").is_success
        service.settle()
        assert service.get("zones/north/days") == before


def test_a_recorded_exchange_fills_the_interval_that_was_unknown(tmp_path, database_url):
    times_s, values = counts(3, step_s=3600)
    old_final = values[36] - 5000
    values[36:] -= old_final - 700_000
    with running(write_config(tmp_path, COUNTER.format(scale=1), database_url), at(6)) as service:
        service.push("outlet", times_s, values)
        service.settle()
        assert service.get("channels/outlet/hours")["hours"][35]["volume_m3"] is None
        exchange = {"time": "2025-03-04T11:57:00Z", "old_final": old_final, "new_start": 700_000}
        assert service.http.post("/api/v1/channels/outlet/exchanges", json=exchange).is_success
        service.settle()
        assert service.get("channels/outlet/hours")["hours"][35]["volume_m3"] == pytest.approx(
            123.8
        )


def test_an_archive_ends_at_its_last_day(tmp_path, postgres_url):
    with running(
        write_config(tmp_path, STATION + "archive = true", postgres_url), at(30)
    ) as service:
        service.push("outlet", *hourly(5))
        service.settle()
        assert service.get("zones/north/days")["days"][-1]["date"] == "2025-03-07"
        assert service.get("zones/north")["date"] == "2025-03-07"


def test_a_history_larger_than_one_piece_of_work_comes_out_whole(tmp_path, database_url):
    times_s, values = counts(9, step_s=10)
    with running(write_config(tmp_path, COUNTER.format(scale=1), database_url), at(12)) as service:
        service.push("outlet", times_s, values)
        service.settle()
        days = service.get("zones/north/days")["days"]
        assert [day["supplied_m3"] for day in days] == pytest.approx([2640] * 9)
        assert service.get("zones/north")["flow_m3h"]["value"] == pytest.approx(123.8, 1e-3)


def test_methods_are_not_compared_on_a_frozen_meter(tmp_path, postgres_url):
    times_s, flows = hourly(12)
    flows[-24:] = flows[-25]
    with running(write_config(tmp_path, STATION, postgres_url), at(15)) as service:
        service.push("outlet", times_s, flows)
        service.settle()
        for day, leak_m3 in ("2025-03-12", pytest.approx(240)), ("2025-03-14", None):
            methods = service.get("zones/north/compare", from_=day, to=day)["methods"]
            assert {m["method"]: m["leak_m3"] for m in methods}["10"] == leak_m3
            assert (methods[1]["leak_m3"] is None) == (leak_m3 is None)
