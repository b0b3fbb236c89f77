"""Leaks through the service: routes, journal, recomputation and restart."""

import numpy as np
from pytest import approx

from tests.support.clock import ManualClock
from tests.support.service import running
from tests.web.town import configure, flows, push, zone

DAY_45 = "2025-04-15T00:30:00+04:00"
ZONES = zone("north", "tariff_per_m3 = 0.5\nsearch_cost = 500") + zone("old") + zone("shop")


def leaking(days, size_m3h, start=30.5, end=np.inf, standing_m3h=2.0):
    day = np.arange(24 * days) / 24
    noise = np.random.default_rng(0).normal(0, 0.05, len(day))
    return flows(standing_m3h, days) + noise + size_m3h * ((day >= start) & (day < end))


def post(service, path, status=200, **body):
    response = service.http.post(f"/api/v1/leaks{path}", json=body)
    assert response.status_code == status, response.text
    return response.json()


def journal(service):
    lines = service.get("alarms/journal")["journal"]
    return sorted((x["subject"], x["action"]) for x in lines if x["kind"] == "leak")


def test_a_leaks_life(tmp_path, database_url):
    path = configure(tmp_path, database_url, ZONES)
    north = leaking(55, 2, end=44.5)
    with running(path, ManualClock(DAY_45)) as service:
        push(service, "north", north[: 45 * 24])
        push(service, "old", leaking(45, 0, standing_m3h=20))
        push(service, "shop", leaking(45, 1))
        service.settle()
        ranked = service.get("zones", sort="recoverable_m3")["zones"]
        assert [z["zone"] for z in ranked] == ["north", "shop", "old"]
        assert [z["recoverable_m3"] for z in ranked] == approx([48, 24, 0], abs=2)
        assert ranked[0]["search_pays_in_days"] == approx(1000 / 48 - 14, abs=1)

        (leak,) = service.get("leaks", zone="north", state="")["leaks"]
        assert (leak["state"], leak["started_at"]) == ("open", "2025-03-31T12:00:00+04:00")
        assert leak["lost_cost"] == approx(0.5 * 2 * 24 * 14.5, rel=0.03)
        at = f"/{leak['id']}"
        for _ in range(2):
            post(service, f"{at}/assign", assignee="Crew 2")
            repaired = post(
                service, f"{at}/repair", time="2025-04-14T12:00:00+04:00", comment="Clamp"
            )
        assert (repaired["state"], repaired["saved_m3h"]) == ("repaired", None)
        assert [e["action"] for e in repaired["history"]] == ["detected", "repaired", "assigned"]
        assert "future" in post(service, f"{at}/repair", 400, time="2062-01-01")["detail"]
        assert "start" in post(service, f"{at}/repair", 400, time="2025-03-02")["detail"]
        post(service, f"{at}/repair", 422, time="yesterday")
        post(service, f"{at}/dismiss", 422, cause="gremlins")
        post(service, "/nothing/repair", 404)

        (shop,) = service.get("leaks", zone="shop")["leaks"]
        dismissed = post(service, f"/{shop['id']}/dismiss", cause="use", comment="A car wash")
        service.settle()
        assert (dismissed["state"], dismissed["lost_m3"]) == ("dismissed", 0)
        corrected = service.get("zones/shop")
        assert corrected["recoverable_m3"] < 2
        assert ranked[1]["loss_m3"] - corrected["loss_m3"] == approx(24, abs=3)
        undo = f"/api/v1/leaks/{shop['id']}/steps/{dismissed['history'][-1]['step']}"
        assert [service.http.delete(undo).status_code for _ in range(2)] == [204, 404]
        service.settle()
        assert service.get(f"leaks/{shop['id']}") == shop
        assert service.get("zones/shop")["recoverable_m3"] == approx(24, abs=2)

        seen = post(service, "", 201, zone="old", started_at="2025-04-14", comment="Wet street")
        assert (seen["state"], seen["size_m3h"], seen["lost_m3"]) == ("open", None, None)

    clock = ManualClock(DAY_45)
    with running(path, clock) as service:
        for day in range(45, 55):
            clock.advance(86400)
            push(service, "north", north[24 * day :][:24], day)
            service.settle()
        (verified,) = service.get("leaks", state="verified")["leaks"]
        assert (verified["id"], verified["size_m3h"]) == (leak["id"], 0)
        assert verified["saved_low_m3h"] < 2 < verified["saved_high_m3h"] < 2.2
        assert service.get("zones/north")["recoverable_m3"] < 2
        assert journal(service) == [
            ("north", "assigned"),
            ("north", "repaired"),
            ("north", "verified"),
            ("old", "opened"),
            ("shop", "dismissed"),
            ("shop", "undone"),
        ]

    path = configure(tmp_path, database_url, ZONES.replace("search_cost = 500", "search_cost = 9"))
    with running(path, clock) as service:
        exclusion = {"from": "2025-03-01T00:00", "to": "2025-03-01T01:00"}
        service.http.post("/api/v1/zones/north/exclusions", json=exclusion)
        service.settle()
        (replayed,) = service.get("leaks", zone="north")["leaks"]
        assert replayed["history"][0] == verified["history"][0]
        assert (replayed["id"], replayed["state"]) == (leak["id"], "verified")
        for key in ("lost_m3", "saved_m3h"):
            assert replayed[key] == approx(verified[key], rel=1e-3)


def test_a_burst_is_followed_by_the_hour_and_withdrawn_with_its_exclusion(tmp_path, database_url):
    path, flow_m3h = configure(tmp_path, database_url, zone("north")), leaking(46, 9, 45.25, 45.5)
    clock = ManualClock("2025-04-15T10:05:00+04:00")
    with running(path, clock) as service:
        push(service, "north", flow_m3h[: 45 * 24 + 11])
        service.settle()
        (leak,) = service.get("leaks")["leaks"]
        assert (leak["state"], leak["lost_m3"]) == ("open", approx(36, rel=0.15))
        assert service.get("zones/north")["recoverable_m3"] == approx(9 * 24, rel=0.1)
        clock.advance_to("2025-04-15T22:05:00+04:00")
        push(service, "north", flow_m3h[: 45 * 24 + 23])
        service.settle()
        ended = service.get(f"leaks/{leak['id']}")
        assert (ended["state"], ended["lost_m3"]) == ("ended", approx(54, rel=0.1))

        route, flushed = "/api/v1/zones/north/exclusions", "2025-04-15"
        made = service.http.post(route, json={"from": f"{flushed}T04:00", "to": f"{flushed}T14:00"})
        service.settle()
        assert service.get("leaks")["leaks"] == []
        service.http.delete(f"{route}/{made.json()['id']}")
        service.settle()
        assert service.get("leaks")["leaks"] == [ended]
        assert [action for _, action in journal(service)].count("withdrawn") == 1
