"""Every screen of the demo, as a dispatcher meets it."""

import re
import subprocess
from importlib.resources import files

import pytest
from playwright.sync_api import expect

from nightflow.rounding import rounded
from tests.support.basics import COMMAND, eventually, free_port
from tests.support.service import Client
from tests.web.town import downloaded, press

SIZES = ((1366, 860), (1024, 600), (360, 740))
SCREENS = {
    "": ".zones .trend",
    "zone/simulated-station": "tr.used",
    "alarms": ".journal",
    "devices": ".stacked",
    "file": ".drop",
}


@pytest.fixture
def demo(browser, tmp_path):
    address = f"127.0.0.1:{free_port()}"
    call = [*COMMAND, "demo", "--listen", address, "--data-dir", str(tmp_path / "demo")]
    client = Client(f"http://{address}")
    with subprocess.Popen(call) as process, client.http:
        try:
            eventually(lambda: process.poll() is not None or client.answers(), 200)
            yield client
        finally:
            process.terminate()


def test_the_demo(demo, visit, tmp_path):
    """One test, for the demo takes longer to start than to walk."""
    page = visit(demo.url)
    overview(page, demo)
    press(page, "Report")
    whole = visit(downloaded(page, "Download", tmp_path / "utility.html").as_uri())
    expect(whole.locator("#ranking tbody th").first).to_have_text("simulated-station")
    expect(whole.locator("#repairs tbody tr")).to_contain_text("Saving verified")
    zone(page, demo)
    report = visit(downloaded(page, "Report", tmp_path / "report.html").as_uri())
    expect(report.locator(".chart svg")).to_have_count(3)
    assert downloaded(page, "XLSX", tmp_path / "days.xlsx").read_bytes().startswith(b"PK")
    alarms(page, demo)
    devices(page)
    try_a_file(page, demo)
    every_size_in_both_languages(page)
    api_docs(page, demo)


def overview(page, demo):
    expect(page.locator(".headline h1")).to_have_text("simulated-station")
    station = demo.get("zones/simulated-station")
    doubt_m3 = (station["best_high_m3"] - station["best_low_m3"]) / 2
    shown = f"{rounded(station['best_leak_m3'], doubt_m3):.0f}"
    expect(page.locator(".headline .big").first).to_have_text(shown)
    expect(page.locator("[data-key=current] tbody tr")).to_have_count(3)
    archives = page.locator("[data-key=archive] tbody tr")
    expect(archives).to_have_count(6)
    expect(archives.first).to_contain_text(re.compile("uncalibrated.*CC BY 4.0.*≈.*31 Mar 2023"))
    page.get_by_label("Find a zone").fill("hospital")
    expect(page.locator("tbody tr")).to_have_text([re.compile("^DMA 1")])
    page.get_by_label("Find a zone").fill("")


def zone(page, demo):
    page.locator("[data-key=simulated-station] .k").click()
    expect(page.locator(".chart svg")).to_have_count(6)
    expect(page.locator("[data-chart=night] svg")).to_be_visible()
    expect(page.locator("[data-chart=leak] .event.leak_rise").first).to_be_attached()
    expect(page.locator(".right tbody tr")).to_have_count(13)
    expect(page.get_by_text("Street network")).to_be_visible()
    days = demo.get("zones/simulated-station/days")["days"]
    page.locator("[data-chart=leak] svg").click(position={"x": 50, "y": 100})
    press(page, "Day after")
    expect(page.locator("[data-day]")).to_have_attribute("data-day", days[1]["date"])
    for key, decimals in (("night_flow_m3h", 2), ("k_night", 3), ("k_leak", 3)):
        # With as many more digits as it takes to redo the day by hand.
        shown = (re.escape(f"{days[1][key]:.{n}f}") for n in range(decimals, 7))
        expect(page.locator(".working")).to_contain_text(re.compile("|".join(shown)))
    expect(page.locator(".working")).to_contain_text(f"{days[1]['leak_m3']:.0f}")


def alarms(page, demo):
    page.locator("nav").get_by_text("Alarms").click()
    (alarm,) = eventually(lambda: demo.get("alarms", kind="leak_threshold")["alarms"])
    item = page.locator(f"li[data-key='{alarm['id']}']")
    expect(item).to_contain_text(re.compile(r"By the plain formula, the leak on \d+ \w+ 20"))
    press(page, "Exclude a period")
    expect(page.locator("dialog select")).to_have_value("simulated-station")
    press(page, "Close")
    sent = []
    page.on("request", lambda request: sent.append(request.method))
    item.locator(".primary").dispatch_event("click", {"detail": 2})  # of a double click
    press(item, "Acknowledge")
    expect(item).to_have_attribute("data-state", "acknowledged")
    assert sent.count("POST") == 1
    assert demo.get(f"alarms/{alarm['id']}")["acknowledged"]
    press(item, "Shelve")
    page.locator("dialog textarea").fill("The crew comes at eight")
    press(page.locator("dialog"), "Shelve")
    expect(item).to_contain_text("shelved until")
    expect(page.locator(".journal")).to_contain_text("The crew comes at eight")
    press(item, "Unshelve")
    expect(item).to_have_attribute("data-state", "unacknowledged")


def devices(page):
    page.locator("nav").get_by_text("Devices").click()
    expect(page.locator("tbody tr")).to_have_count(12)
    expect(page.locator("[data-key=simulated-station-pressure]")).to_contain_text("bar")
    expect(page.locator("[data-key='DMA 1']")).to_contain_text("archive")
    expect(page.locator(".service")).to_contain_text(re.compile(r"Last nightly runfor \d"))


def try_a_file(page, demo):
    before = demo.get("zones")["total"]
    page.locator("nav").get_by_text("Try a file").click()
    page.set_input_files("[type=file]", str(files("nightflow.demo") / "bwdf_inflow.csv.gz"))
    page.get_by_label("Time zone").fill("Europe/Rome")
    for number in (1, 2, 4, 7, 8):
        page.get_by_label(f"DMA {number}").uncheck()
    press(page, "Analyse")
    expect(page.locator(".chart svg")).to_have_count(5)
    expect(page.locator("tr.used .number")).to_contain_text("≈")
    stored = demo.get("zones/DMA 5")
    expect(page.locator(".working")).to_contain_text(f"{stored['leak_m3']:,.0f} m³")
    assert demo.get("zones")["total"] == before
    press(page, "Another file")


def every_size_in_both_languages(page):
    for switch in ("Рус", "Eng"):
        press(page, switch)
        expect(page.locator("html")).to_have_attribute("lang", "ru" if switch == "Рус" else "en")
        page.locator(".half").click()
        for screen, last_drawn in SCREENS.items():
            page.evaluate("screen => { location.hash = `#/${screen}` }", screen)
            expect(page.locator(last_drawn).first).to_be_visible()
            text = page.locator("main").inner_text()
            assert not re.search(r"undefined|NaN|null|\[object|\{\w+\}", text)
            if switch == "Рус":
                assert not re.search(r"\b(is|has|of|for)\b", text), text
            for width, height in SIZES:
                page.set_viewport_size({"width": width, "height": height})
                assert page.evaluate("document.documentElement.scrollWidth") <= width, screen
                assert page.locator("nav").evaluate("nav => nav.scrollWidth <= nav.clientWidth")


def api_docs(page, demo):
    page.goto(f"{demo.url}/docs")
    paths = demo.http.get("/openapi.json").json()["paths"]
    expect(page.locator(".opblock")).to_have_count(sum(map(len, paths.values())))
    route = page.locator(".opblock", has=page.locator('[data-path="/api/v1/zones/{name}/days"]'))
    route.locator(".opblock-summary-control").click()
    press(route, "Try it out")
    route.locator("[data-param-name=name] input").fill("DMA 5")
    route.locator("[data-param-name=from] input").fill("2023-03-31")
    press(route, "Execute")
    expect(route.locator(".live-responses-table")).to_contain_text('"date": "2023-03-31"')
