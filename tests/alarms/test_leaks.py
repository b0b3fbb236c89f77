"""Leak alarms in the running service, and what an operator does with them."""

import numpy as np
import pytest

from nightflow.config import load_config
from nightflow.ingest.importing import import_readings
from nightflow.store import alarms
from tests.alarms.rig import (
    DAY,
    HOUR,
    LEAKING,
    act,
    actions,
    after_days,
    await_evaluation,
    brief,
    leak,
    listed,
    live_through,
    next_day,
    waiting,
)
from tests.service.plant import STATION, hourly
from tests.support.basics import eventually
from tests.support.receivers import Webhook
from tests.support.service import running, write_config


def test_a_leak_is_raised_acknowledged_kept_over_a_restart_and_cleared(tmp_path, database_url):
    config, clock = write_config(tmp_path, LEAKING, database_url, "UTC"), after_days(3)
    with running(config, clock) as service:
        alarm = leak(service)
        assert (alarm["zone"], alarm["active"], alarm["acknowledged"]) == ("north", True, False)
        assert (alarm["figures"]["value"], alarm["figures"]["limit"]) == (pytest.approx(37.5), 30)
        alarm = act(service, alarm, "acknowledge", comment="Бригада выехала'); --")
        assert service.get("zones/north")["alarms"][0]["acknowledged"]
    with running(config, clock) as service:
        assert service.get("alarms")["alarms"] == [alarm]
        next_day(service, 10)
        assert listed(service, kind="leak_threshold") == []
        assert service.get(f"alarms/{alarm['id']}")["state"] == "normal"
        journal = service.get("alarms/journal", alarm_id=alarm["id"])["journal"]
        assert [(e["action"], e["author"], e["comment"], e["time"][:10]) for e in journal] == [
            ("cleared", None, "", "2025-03-07"),
            ("acknowledged", "local", "Бригада выехала'); --", "2025-03-06"),
            ("raised", None, "", "2025-03-06"),
        ]
        next_day(service, 60)
        assert listed(service, kind="leak_threshold")[0]["id"] != alarm["id"]
        act(service, alarm, "shelve", 409, hours=1)
        act(service, alarm, "comment", comment="It was the valve.")
        assert actions(service, alarm_id=alarm["id"])[-1] == "commented"


def test_missing_data_clears_nothing_and_a_silent_meter_is_the_one_alarm(tmp_path, postgres_url):
    with running(write_config(tmp_path, LEAKING, postgres_url), after_days(3)) as service:
        leak(service)
        service.clock.advance(5 * DAY)
        assert sorted(brief(service, active=True)) == [
            ("channel_silent", "outlet", "unacknowledged"),
            ("leak_threshold", "north", "unacknowledged"),
        ]
        service.push("outlet", [service.clock.now_s() - DAY], [100])
        assert len(listed(service, active=True)) == 2
        service.push("outlet", [service.clock.now_s()], [100])
        assert brief(service, active=True) == [("leak_threshold", "north", "unacknowledged")]


def test_a_meter_that_reports_no_water_gives_no_estimate(tmp_path, postgres_url):
    with running(write_config(tmp_path, STATION, postgres_url), after_days(3)) as service:
        service.push("outlet", hourly(3)[0], np.zeros(72))
        assert brief(service) == [("no_estimate", "north", "unacknowledged")]
        next_day(service, 10)
        assert brief(service, active=True) == []


def test_shelving_and_out_of_service(tmp_path, postgres_url):
    with running(write_config(tmp_path, LEAKING, postgres_url), after_days(3)) as service:
        alarm = leak(service)
        shelved = act(service, alarm, "shelve", until="2025-03-06T01:00:00")
        assert shelved["shelved_until"] == "2025-03-06T01:00:00+00:00"
        page = service.get("alarms")
        assert (page["alarms"], page["counts"]["shelved"]) == ([], 1)
        assert service.get("alarms", state="shelved")["alarms"] == [shelved]
        assert "shelved cannot be ack" in act(service, alarm, "acknowledge", 409)["detail"]
        service.clock.advance(HOUR)
        assert listed(service)[0]["state"] == "unacknowledged"
        act(service, alarm, "shelve", hours=8)
        assert act(service, alarm, "unshelve")["state"] == "unacknowledged"
        assert act(service, alarm, "out-of-service")["state"] == "out_of_service"
        assert act(service, alarm, "return-to-service")["state"] == "unacknowledged"

        body = {"kind": "channel_silent", "subject": "outlet", "comment": "A new meter."}
        ahead = service.http.post("/api/v1/alarms/out-of-service", json=body).json()
        service.clock.advance(4 * HOUR)
        assert [a["kind"] for a in listed(service)] == ["leak_threshold"]
        assert act(service, ahead, "return-to-service")["state"] == "unacknowledged"

        first = service.get("alarms", limit=1)
        assert service.http.get(first["next"]).json()["alarms"][0]["id"] == alarm["id"]
        whole, page = (
            service.get("alarms/journal")["journal"],
            service.get("alarms/journal", limit=6),
        )
        assert page["journal"] + service.http.get(page["next"]).json()["journal"] == whole
        assert actions(service, zone="south") == actions(service, to="2025-03-05") == []

        for action, status, body in [
            ("shelve", 422, {}),
            ("shelve", 422, {"hours": 1e9}),
            ("shelve", 400, {"until": "0001-01-01T00:00:00"}),
            ("shelve", 400, {"until": "9999-12-31T23:59:59-23:00"}),
            ("comment", 400, {"comment": " "}),
            ("acknowledge", 422, {"comment": "\0"}),
        ]:
            act(service, alarm, action, status, **body)
        act(service, {"id": 2**53}, "acknowledge", 404)
        assert service.http.get("/api/v1/alarms/journal?zone=%00").status_code == 422
        for kind in ("burst", "link_down", "channel_fault", "disk_filling"):
            body = {"kind": kind, "subject": "nowhere"}
            assert service.http.post("/api/v1/alarms/out-of-service", json=body).status_code == 404


@pytest.mark.parametrize(("days_on", "zone"), [(3.4, ""), (30, ""), (3, "archive = true")], ids=str)
def test_history_is_shown_and_sends_nothing(tmp_path, postgres_url, days_on, zone):
    with Webhook() as hook:
        config = write_config(tmp_path, LEAKING + zone + hook.table(), postgres_url)
        with running(config, after_days(days_on)) as service:
            assert leak(service)["active"]
            if zone:
                service.clock.advance(9 * DAY)
            assert len(listed(service)) == 1
            assert (waiting(service), hook.calls) == (0, [])


@pytest.mark.parametrize(("days", "notices"), [(5, 0), (1, 1)], ids=["history", "a daily file"])
def test_an_import_that_reaches_the_present(tmp_path, postgres_url, days, notices):
    with Webhook() as hook:
        config = write_config(tmp_path, LEAKING + hook.table(), postgres_url)
        with running(config, after_days(days)) as service:
            import_readings(service.config, service.database, {"outlet": hourly(days, 60)})
            assert brief(service) == [("leak_threshold", "north", "unacknowledged")]
            eventually(lambda: not waiting(service))
            assert len(hook.calls) == notices
            next_day(service, 60)
            listed(service)
            eventually(lambda: len(hook.calls) == 1)


def test_a_meter_that_jams_in_the_night_clears_nothing(tmp_path, postgres_url):
    with running(write_config(tmp_path, LEAKING, postgres_url), after_days(3)) as service:
        leak(service)
        times_s, flows = hourly(4, 60)
        service.clock.advance(DAY)
        service.push("outlet", times_s[72:], np.where(np.arange(24) < 1, flows[72:], 0))
        assert [a["active"] for a in listed(service, kind="leak_threshold")] == [True]
        assert service.get("zones/north")["leak_m3"] is None
        assert len(listed(service, kind="meter_fault")) == 1


def test_a_change_of_settings_is_no_news_and_a_removed_zone_leaves_nothing(tmp_path, postgres_url):
    with Webhook() as hook:

        def config(body):
            return write_config(tmp_path, body + hook.table(), postgres_url)

        with running(config(LEAKING + "k_reference = 0.5"), after_days(3)) as service:
            service.push("outlet", *hourly(3, 60))
            assert listed(service) == []
            service.service.reload(load_config(config(LEAKING)))
            (alarm,) = listed(service)
            assert (waiting(service), hook.calls) == (0, [])
            next_day(service, 60)
            service.settle()
            assert eventually(lambda: hook.notices)[0]["data"]["id"] == alarm["id"]
            service.service.reload(load_config(config("")))
            assert listed(service, state="all") == []
            assert "retired" in actions(service, alarm_id=alarm["id"])


def test_a_burst_needs_no_set_up_and_ends_when_the_flow_is_back(tmp_path, postgres_url):
    times_s, flows = hourly(31)
    flows = flows * (1 + 0.01 * np.random.default_rng(0).standard_normal(len(flows)))
    flows[30 * 24 + 6 : 30 * 24 + 12] += 80
    known, clock = 30 * 24 + 10, after_days(30 + 10 / 24)
    with running(write_config(tmp_path, STATION, postgres_url), clock) as service:
        service.push("outlet", times_s[:known], flows[:known])
        (alarm,) = listed(service)
        assert (alarm["kind"], alarm["severity"]) == ("burst", "critical")
        assert alarm["figures"]["since"] == "2025-04-02T06:00:00+00:00"
        assert alarm["figures"]["value"] == pytest.approx(80, rel=0.1)
        act(service, alarm, "acknowledge")
        service.push("outlet", times_s[:1], flows[:1] + 1)  # the whole history is computed again
        assert brief(service) == [("burst", "north", "acknowledged")]
        live_through(service, 6 * HOUR, times_s[known : known + 6], flows[known : known + 6])
        assert listed(service) == []
        assert actions(service, kind="burst") == ["raised", "acknowledged", "cleared"]


def test_a_rise_needs_no_set_up_and_ends_with_the_repair(tmp_path, postgres_url):
    times_s, flows = hourly(50)
    flows = flows * (1 + 0.01 * np.random.default_rng(0).standard_normal(len(flows)))
    flows[35 * 24 : 43 * 24] += 10
    with running(write_config(tmp_path, STATION, postgres_url), after_days(43)) as service:
        service.push("outlet", times_s[: 43 * 24], flows[: 43 * 24])
        (alarm,) = listed(service)
        assert alarm["kind"] == "leak_rise"
        assert alarm["figures"]["value"] == pytest.approx(10, rel=0.15)
        service.clock.advance(7 * DAY)
        service.push("outlet", times_s[43 * 24 :], flows[43 * 24 :])
        assert brief(service, kind="leak_rise") == [
            ("leak_rise", "north", "returned_unacknowledged")
        ]


def test_nothing_is_written_while_nothing_changes_and_the_past_is_bounded(
    tmp_path, postgres_url, monkeypatch
):
    with running(write_config(tmp_path, LEAKING, postgres_url), after_days(3)) as service:
        first = leak(service)
        act(service, first, "acknowledge")

        def rows():
            with service.database.connect() as connection:
                return connection.execute("SELECT id, revision FROM alarms").fetchall()

        before = rows()
        for _ in range(3):
            service.clock.advance(600)
            await_evaluation(service)
        assert rows() == before

        for leak_m3h in (10, 60):
            next_day(service, leak_m3h)
            listed(service)
        monkeypatch.setattr(alarms, "MOST_ROWS", 1)
        service.clock.advance(HOUR)
        await_evaluation(service)
        assert actions(service) == ["raised"]
        assert first["id"] not in dict(rows())
