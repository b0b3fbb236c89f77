"""The screens, on zones whose right figures are known."""

import re
import tomllib

import numpy as np
from playwright.sync_api import expect

from tests.support.basics import free_port
from tests.support.clock import ManualClock
from tests.support.service import running
from tests.web.town import GONE, MARKUP, NOW, configure, downloaded, flows, press, push, town, zone

SURVEY = "survey = { from = 2025-03-01, to = 2025-03-07, leak_m3h = 2 }"


def test_only_a_present_figure_can_be_the_worst(visit, tmp_path, postgres_url):
    body = zone("sure", SURVEY + "\npopulation = 100\nalarms = { leak_percent = 5 }")
    body += zone("guess", "population = 10000")
    body += zone("old", "archive = true") + zone("silent") + zone("new")
    readings = {"sure": flows(2), "guess": flows(5), "old": flows(50), "silent": flows(20, days=5)}
    with town(tmp_path, postgres_url, body, readings) as service:
        page = visit(service.url, GONE)
        expect(page.locator(".headline h1")).to_have_text("guess")
        expect(page.locator(".headline .big").first).to_contain_text("≈")
        expect(page.locator(".headline .notice")).to_contain_text(re.compile("not certain.*sure"))
        expect(page.locator("[data-key=current] th a")).to_have_text(["guess", "sure"])
        expect(page.locator("[data-key=sure]")).not_to_contain_text("≈")
        expect(page.locator("section[data-key=old] th a")).to_have_text(["silent", "new"])
        # The browser is in Los Angeles, where that day began on the 4th.
        expect(page.locator("[data-key=silent]")).to_contain_text("figures are of 5 Mar 2025")
        expect(page.locator("[data-key=silent] .stale")).to_have_text("5 days ago")
        expect(page.locator("[data-key=new] .leak")).to_have_text("–")
        expect(page.locator(".headline")).to_contain_text("Zones with no present estimate: 2")
        expect(page.locator(".calls")).to_contain_text("Leak over the limitsure")
        page.get_by_label("Rank by").select_option("l_per_person")
        expect(page.locator("[data-key=current] th a")).to_have_text(["sure", "guess"])

        press(page, "Рус")
        expect(page.locator("[data-key=guess] .k")).to_have_text("0,54")
        expect(page.locator("[data-key=silent]")).to_contain_text("5 мар. 2025")
        page.get_by_role("link", name="new").click()
        expect(page.get_by_text("По этой зоне ещё нет показаний.")).to_be_visible()
        page.goto(f"{service.url}/#/zone/absent")
        expect(page.locator("main")).to_contain_text("Зоны «absent» нет.")
        page.close()  # a stopping service answers a slow request that is still under way with 503


def test_it_follows_the_service_and_says_when_it_has_lost_it(visit, tmp_path, postgres_url):
    port = free_port()
    with town(tmp_path, postgres_url, zone("north"), {"north": flows(2)}, port=port) as service:
        page = visit(service.url, GONE)
        expect(page.locator(".headline")).to_contain_text("Leak on 10 Mar 2025")
        service.clock.advance(86400)
        push(service, "north", flows(2, days=1), first_day=10)
        service.settle()
        expect(page.locator(".headline")).to_contain_text("Leak on 11 Mar 2025")
        expect(page.locator("#banner")).to_be_empty()
    expect(page.locator("#banner")).to_contain_text("No connection with the service")
    with running(configure(tmp_path, postgres_url, zone("south"), port=port), ManualClock(NOW)):
        expect(page.locator("tbody th a")).to_have_text(["south"])
        expect(page.locator("#banner")).to_be_empty()


def test_a_zone_shows_its_working_and_leads_to_calibration(visit, tmp_path, postgres_url):
    values = flows(5)
    values[24 * 7 : 24 * 7 + 6] = np.nan
    with town(tmp_path, postgres_url, zone("north"), {"north": values}) as service:
        page = visit(f"{service.url}/#/zone/north", (*GONE, "status of 400"))
        working = page.locator(".working")
        expect(working).to_contain_text(
            re.compile(r"8\.10.*15\.00.*0\.540.*360\.0.*120 m³ \(33%\)")
        )
        assert page.locator("[data-chart=flow] path.hours").get_attribute("d").count("M") == 2
        expect(page.locator("[data-chart=flow] rect.night")).to_have_count(7)
        expect(page.locator("[data-chart=leak] path.main:not(.uncalibrated)")).to_have_count(0)
        press(page, "Day before")
        press(page, "Day before")
        expect(working).to_contain_text("Only 0 of the night's 4 hours were measured.")
        page.reload()
        expect(page.locator("[data-day]")).to_have_attribute("data-day", "2025-03-08")

        press(page, "Calibrate")
        page.get_by_label("Leak in those days").fill("500")
        press(page, "Find the reference")
        expect(page.locator("dialog .problem")).to_contain_text("does not fit the flows")
        page.get_by_label("Leak in those days").fill("5,0")
        press(page, "Find the reference")
        (reference,) = tomllib.loads(page.locator("dialog pre").inner_text())["references"]
        assert reference["k_reference"] == 0.31
        press(page, "Close")

        press(page, "Day after")
        press(page, "Exclude a period")
        page.get_by_label("Reason").fill("flushing")
        press(page, "Exclude")
        expect(page.locator("[data-chart=leak] rect.excluded")).to_be_attached()
        (excluded,) = service.get("zones/north/exclusions")["exclusions"]
        assert excluded["from"] == "2025-03-09T00:00:00+04:00"
        service.settle()
        expect(working).to_contain_text("No estimate")
        press(page, "Include again")
        expect(page.locator("rect.excluded")).to_have_count(0)


def test_without_the_bar_there_is_a_way_back(visit, tmp_path, postgres_url):
    with town(tmp_path, postgres_url, zone("north"), {"north": flows(2)}) as service:
        page = visit(f"{service.url}/?bare", GONE)
        page.locator(".headline h1 a").click()
        expect(page.locator("tr.used")).to_be_visible()
        page.get_by_role("link", name="Back").click()
        expect(page.locator(".headline")).to_be_visible()
        expect(page.get_by_role("link", name="Back")).to_have_count(0)


def test_a_counters_repairs_are_marked_and_listed(visit, tmp_path, postgres_url):
    counts = 1000 + np.cumsum([0, *flows(2)])
    counts[100] = 0
    body = zone("north").replace('"flow"', '"counter"').replace("m3/h", "m3")
    with town(tmp_path, postgres_url, body, {"north": counts}) as service:
        page = visit(f"{service.url}/?lang=ru#/zone/north", GONE)
        expect(page.locator("[data-chart=leak] path.repair")).to_have_count(1)
        page.get_by_role("link", name="Приборы").click()
        press(page, "Поправки счётчика: 1")
        expect(page.locator("dialog li")).to_contain_text(re.compile("Провал.*ниже показания"))


def test_names_and_comments_stay_text(visit, tmp_path, postgres_url):
    body = zone(MARKUP, f"label = '{MARKUP}'\nalarms = {{ leak_percent = 10 }}")
    with town(tmp_path, postgres_url, body, {MARKUP: flows(5)}) as service:
        page = visit(service.url, GONE)
        page.locator(".headline h1 a").click()
        expect(page.locator("tr.used")).to_be_visible()
        expect(page.locator("h1")).to_have_text(MARKUP)
        press(page, "Comment")
        page.locator("dialog textarea").fill(MARKUP)
        page.get_by_label("Acknowledge it too").check()
        press(page, "Save")
        expect(page.locator("[data-state=acknowledged] .said")).to_have_text(f"local: {MARKUP}")
        report = visit(downloaded(page, "Report", tmp_path / "report.html").as_uri())
        expect(report.locator("h2")).to_have_text(MARKUP)
        expect(report.locator(".chart svg")).to_have_count(3)
        for screen, place in (("Alarms", ".journal .said"), ("Devices", "tbody th")):
            page.locator("nav").get_by_text(screen).click()
            expect(page.locator(place).first).to_contain_text(MARKUP)
        assert not page.locator("main img").count() + report.locator("img").count()


def test_a_thousand_zones_make_a_short_page(visit, tmp_path, postgres_url):
    body = "".join(zone(f"zone {n:03}") for n in range(1000))
    with town(tmp_path, postgres_url, body, {"zone 987": flows(5)}) as service:
        page = visit(service.url, GONE)
        expect(page.locator(".headline h1")).to_have_text("zone 987")
        expect(page.locator("tbody tr")).to_have_count(41)
        press(page, "Show more")
        expect(page.locator("tbody tr")).to_have_count(241)
        page.get_by_label("Find a zone").fill("999")
        expect(page.locator("tbody th a")).to_have_text(["zone 999"])
