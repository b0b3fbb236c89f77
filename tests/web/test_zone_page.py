"""A zone's screen and its report."""

import re

import numpy as np
import pytest
from playwright.sync_api import expect

from nightflow.language.translator import Translator
from tests.support.basics import free_port
from tests.support.clock import ManualClock
from tests.support.service import running
from tests.web.town import GONE, NOW, configure, flows, press, push, town, zone

LONG = "Насосная_станция_повышения_давления_микрорайона_Зелёная_роща_второй_очереди"
# (value, doubt, shown)
ESTIMATES = [(577.9, None, "580"), (577.9, 8, "578"), (12.85, None, "13"), (0.0437, None, "0.044")]
ESTIMATES += [(12345, 4000, "12,000"), (0, 3, "0"), (2.5, 0.01, "2.50"), (125, None, "130")]
ESTIMATES += [(9.96, None, "10"), (None, None, "–")]
INTERVALS = [(461, 693, "460", "700"), (3.2, 1150, "0", "1,200"), (570.4, 585.2, "570", "586")]


def numbers(place):
    return [float(n.replace(",", "")) for n in re.findall(r"\d[\d,]*\.?\d*", place.inner_text())]


def test_a_rise_is_listed_where_it_began_and_dates_the_headline(visit, tmp_path, postgres_url):
    north = flows(2, days=70) * np.random.default_rng(1).normal(1, 0.02, 24 * 70)
    north[24 * 45 :] += 0.5
    north[24 * 60 + 10 : 24 * 60 + 16] += 15
    north[24 * 20 + 8 : 24 * 22] = north[24 * 20 + 7]
    body = zone("north", "target_night_flow_m3h = 5.2")
    with town(tmp_path, postgres_url, body) as service:
        service.clock.advance(59 * 86400 + 5 * 3600)
        push(service, "north", north[: 24 * 69 + 5])
        service.settle()
        rise, burst = service.get("zones/north/events")["events"]
        began, day = rise["started_at"][:10], Translator("en").day
        assert (began < rise["raised_at"][:10], burst["kind"]) == (True, "burst")

        page = visit(f"{service.url}/#/zone/north", GONE)
        figures = page.locator(".now > .figures")
        expect(figures).to_contain_text(f"Leak runs since{day(began)}")
        expect(figures).to_contain_text("Last night provisional")
        night = page.locator("[data-chart=night]")
        expect(night).to_contain_text("target: 5.20")
        expect(night.locator("circle.provisional")).to_have_count(1)
        expect(night.locator("[data-finding=meter_frozen]")).to_have_count(1)
        expect(page.locator(".left")).to_contain_text("Meter frozen")

        page.goto(f"{service.url}/#/zone/north?from=2025-04-10&to={began}")
        expect(page.locator(".left")).not_to_contain_text("Burst")
        expect(page.locator(".left")).to_contain_text("Leak rose")
        report = service.http.get(f"/api/v1/zones/north/report?to={began}").text
        assert '<td class="whole">Leak rose' in report
        assert "<td>Meter frozen" in report
        first = service.http.get("/api/v1/zones/north/report?to=2025-03-05").text
        assert '<p class="muted">No rise' not in first
        assert "the zone was learning" in first


def test_the_page_rounds_as_python_does_and_its_formula_can_be_redone(
    visit, tmp_path, postgres_url
):
    readings = {LONG: flows(0.0123)}
    with town(tmp_path, postgres_url, zone(LONG), readings) as service:
        period = {"from": "2025-03-09T12:00", "to": "2025-03-09T14:00", "reason": "fire"}
        service.http.post(f"/api/v1/zones/{LONG}/exclusions", json=period)
        service.settle()
        page = visit(f"{service.url}/#/zone/{LONG}", GONE, viewport={"width": 360, "height": 700})
        for date in ("2025-03-10", "2025-03-09"):
            expect(page.locator(f"[data-day='{date}']")).to_be_visible()
            k_step, supply_step, leak_step = map(numbers, page.locator(".formula").all())
            night, whole, k = k_step
            assert round(night / whole, len(str(k)) - 2) == k
            assert supply_step[-3:] == [whole, 24, pytest.approx(24 * whole, abs=0.05)]
            supply, k, reference, s, _, leak = leak_step[1:7]
            assert round(supply * (k - reference) / (s - reference), 2) == leak == 0.3
            press(page, "Day before")
        assert page.evaluate("document.documentElement.scrollWidth") <= 360

        words = Translator("en")
        script = "async ([f, a, b]) => (await import('./static/words.js'))[f](a, b)"
        for value, doubt, shown in ESTIMATES:
            assert page.evaluate(script, ["estimate", value, doubt]) == shown
            assert words.estimate(value, doubt) == shown
        for low, high, *shown in INTERVALS:
            assert page.evaluate(script, ["bounds", low, high]) == words.bounds(low, high)
            assert list(words.bounds(low, high).values()) == shown


def test_a_typed_date_waits_until_whole_and_charts_outlast_an_outage(visit, tmp_path, postgres_url):
    port = free_port()
    with town(tmp_path, postgres_url, zone("north"), {"north": flows(2)}, port=port) as service:
        page = visit(f"{service.url}/#/zone/north?from=2025-03-05&to=2025-03-07", GONE)
        to = page.get_by_label("To", exact=True)
        to.focus()
        # Whether the day or the month comes first, 1 on the way to 10 is before From.
        page.keyboard.press("ArrowDown")
        is_month_first = to.input_value() != "2025-03-06"
        page.keyboard.type("03" * is_month_first)
        page.keyboard.type("1")
        expect(to).to_have_value("2025-03-01")
        page.keyboard.type("0")
        page.keyboard.press("Enter")
        expect(page).to_have_url(re.compile("from=2025-03-05&to=2025-03-10"))
    press(page, "30 days")
    expect(page.locator("main")).to_contain_text("The service does not answer.")
    with running(configure(tmp_path, postgres_url, zone("north"), port=port), ManualClock(NOW)):
        expect(page.locator("main")).not_to_contain_text("The service does not answer.")
        expect(page.get_by_label("From", exact=True)).to_have_value("2025-03-01")
