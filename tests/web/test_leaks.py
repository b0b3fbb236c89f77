"""From the crew list to a verified repair: 36 zones, two operators, and a restart."""

import re

from playwright.sync_api import expect

from nightflow.store import tokens
from tests.leaks.test_service import leaking
from tests.support.basics import free_port
from tests.support.clock import ManualClock
from tests.support.service import running
from tests.web.test_access import sign_in
from tests.web.town import GONE, NOW, configure, press, push, zone

LENINA, GROVE = "ул. Ленина, 11", "Зелёная роща"
LONG = "Pumping_station_of_the_upper_pressure_zone_behind_the_railway_bridge_number_27"
PRICED = "tariff_per_m3 = 0.5\nsearch_cost = 200"
TODAY = "2025-04-05T08:00:00+04:00"
EXCUSED = (*GONE, "status of 401", "status of 503")  # signed out, and restarting
HOURS = 35 * 24 + 8
FLOWS = {
    LENINA: leaking(45, 3, 24.5, 34.5),
    GROVE: leaking(45, 2, 26.5),
    LONG: leaking(45, 1.5, 25.5),
    "car wash": leaking(45, 1, 27.5),
    "largest": leaking(30, 0, standing_m3h=90),
    **{f"old {n:02}": leaking(45, 0, standing_m3h=10 + n) for n in range(31)},
}


def station(folder, database_url):
    body = "".join(zone(name, PRICED) for name in FLOWS)
    return configure(folder, database_url, body, port=free_port(), top='currency = "EUR"')


def fill(service):
    for name, values in FLOWS.items():
        push(service, name, values[:HOURS])
    service.settle()


def item(page, name):
    return page.locator(".leak-item", has_text=name)


def crew_list(page):
    names = page.locator("[data-key=current] th > a")
    expect(names).to_have_count(35)
    assert names.all_inner_texts()[:4] == [LENINA, GROVE, LONG, "car wash"]
    expect(page.locator(".headline h1")).to_have_text(LENINA)
    expect(page.locator(".attention.silent")).to_contain_text("largest5 days ago")
    grove = page.locator(f"tr[data-key='{GROVE}']")
    expect(grove).to_contain_text(re.compile(r"1 open leak.*4[789][89] days.*a search pays in"))
    expect(grove.locator(".night")).to_contain_text("provisional")
    expect(page.locator("thead .cost").first).to_have_text("Cost so far, EUR")

    page.get_by_label("Rank by").select_option("cost")
    expect(page.locator("thead .rank").first).to_have_text("Leak's cost a day, EUR")
    for typed, found in (("зеленая", GROVE), ("ленина 11", LENINA)):
        page.get_by_label("Find a zone").fill(typed)
        expect(names).to_have_text([found])
    names.click()
    expect(page.locator(".leaks")).to_contain_text("Best level at night")
    page.go_back()
    page.reload()
    expect(names).to_have_text([LENINA])
    expect(page.get_by_label("Rank by")).to_have_value("cost")


def test_the_whole_loop(visit, tmp_path, postgres_url):
    path, clock = station(tmp_path, postgres_url), ManualClock(TODAY)
    with running(path, clock) as service:
        fill(service)
        anna, boris = pages = [visit(service.url, EXCUSED) for _ in range(2)]
        keys = service.config.tokens_path
        for page, name in zip(pages, ("anna", "boris"), strict=True):
            token = tokens.issue(keys, name, "operator", NOW)
            page.reload()
            sign_in(page, token)
        logger = tokens.issue(keys, "logger", "ingest", NOW)
        crew_list(anna)
        for page in pages:
            page.locator("nav").get_by_text("Leaks").click()
            expect(page.locator(".leak-item")).to_have_count(4)

        press(item(anna, LENINA), "Assign")
        anna.get_by_label("Crew or person").fill("Crew <2>")
        press(anna, "Save")
        expect(item(boris, LENINA).locator(".assignee")).to_have_text("Assigned to Crew <2>")
        press(item(boris, LENINA), "Record a repair")
        boris.get_by_label("Date of the repair").fill("2025-04-04")
        boris.get_by_label("Comment").fill("A clamp")
        press(boris, "Save")
        expect(item(boris, LENINA)).to_contain_text("Waiting for the flow's verdict")

        press(item(anna, "car wash"), "Dismiss")
        press(anna.locator("dialog"), "Dismiss")
        expect(item(anna, "car wash")).to_have_count(0)
        (tmp_path / "log.csv").write_text("Зона;Дата\nзеленая роща;04.04.2025\n", "cp1251")
        press(anna, "Import a repair log")
        anna.get_by_label("File", exact=True).set_input_files(tmp_path / "log.csv")
        press(anna, "Import")
        expect(anna.locator("dialog")).to_contain_text("New repairs: 1.")
        press(anna, "Close")
        for width, height in ((800, 480), (360, 740)):
            boris.set_viewport_size({"width": width, "height": height})
            for screen, sign in (("#/", ".zones"), ("#/leaks", ".leak-item")):
                boris.goto(f"{service.url}/{screen}")
                expect(boris.locator(sign).first).to_be_visible()
                assert boris.evaluate("document.documentElement.scrollWidth") <= width

    clock.advance(8 * 86400)
    with running(path, clock) as service:
        service.http.headers["Authorization"] = f"Bearer {logger}"
        for name in (LENINA, GROVE, "car wash"):
            push(service, name, FLOWS[name][35 * 24 : HOURS + 8 * 24], 35)
        service.http.headers["Authorization"] = f"Bearer {token}"
        service.settle()
        expect(item(anna, GROVE)).to_contain_text("The flow has not fallen since the repair.")
        anna.get_by_label("State").select_option("verified")
        expect(item(anna, LENINA)).to_contain_text(re.compile(r"Saved(3\.0|2\.9)\d? m³/h90%"))
        item(anna, LENINA).get_by_text("History").click()
        expect(item(anna, LENINA)).to_contain_text(re.compile("boris Repaired.*anna Assigned"))

        assert service.get("zones/car wash")["recoverable_m3"] < 2
        boris.get_by_label("State").select_option("dismissed")
        item(boris, "car wash").get_by_text("History").click()
        press(item(boris, "car wash"), "Undo")
        press(boris.locator("dialog"), "Undo")
        expect(boris.locator(".leak-item")).to_have_count(0)
        service.settle()
        anna.locator("nav").get_by_text("Overview").click()
        expect(anna.locator("[data-key=current] th > a")).to_have_text([GROVE, "car wash", LENINA])
