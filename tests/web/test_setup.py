"""Commissioning a station in Chromium, against the Modbus simulator."""

import os
import tomllib
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from zoneinfo import ZoneInfo

from playwright.sync_api import expect

from nightflow_drivers import Clock
from nightflow_drivers.simulator.plant import Plant
from nightflow_drivers.simulator.server import PlantServer
from tests.opcua_source.test_plc import Plc
from tests.support.basics import eventually
from tests.support.clock import ManualClock
from tests.support.mosquitto import Mosquitto
from tests.support.receivers import SECRET, Mailbox, Webhook
from tests.support.service import Process

SIZES = {"panel": (800, 480), "phone": (360, 740)}


@contextmanager
def simulator(plant, clock):
    """Started from another thread, since Playwright has this one's event loop."""
    with ExitStack() as stack, ThreadPoolExecutor(1) as pool:
        yield pool.submit(stack.enter_context, PlantServer(plant, clock)).result()


def press(scope, name):
    scope.get_by_role("button", name=name, exact=True).click()


def fill(page, fields):
    for label, value in fields.items():
        page.locator("dialog").get_by_label(label).first.fill(value)


def save(page, *lines):
    press(page, "Review")
    confirm(page, *lines)


def confirm(page, *lines):
    for line in lines:
        expect(page.locator(".difference")).to_contain_text(line)
    press(page, "Save and apply")
    expect(page.locator("dialog")).to_have_count(0)


def fits(page, name):
    for size, (width, height) in SIZES.items():
        page.set_viewport_size({"width": width, "height": height})
        if folder := os.environ.get("NIGHTFLOW_TEST_SCREENSHOTS"):
            page.screenshot(path=f"{folder}/{name}-{size}.png", full_page=name == "screen")
        assert page.evaluate(
            "[document.documentElement, ...document.querySelectorAll('dialog')]"
            ".every((each) => each.scrollWidth <= each.clientWidth)"
        )


def test_from_an_empty_configuration_to_a_live_zone_with_a_limit(visit, tmp_path, postgres_url):
    plant, clock = Plant(ZoneInfo("UTC")), ManualClock()
    pulses = int(plant.pulses("station", clock.now_s()))
    with (
        simulator(plant, clock) as meters,
        Webhook() as hook,
        Process(tmp_path, "# Cabinet 7, by the door\n", postgres_url) as service,
    ):
        original = service.config.read_text()
        page = visit(service.start().url)
        page.get_by_role("link", name="Set up this station").click()

        press(page, "Add a Modbus bus")
        fill(page, {"Name": "cabinet", "Address": meters.url, "Seconds between polls": "0,5"})
        save(page, "+ [buses.cabinet]", "+ poll_s = 0.5")

        # The scale is left out, and the display gives it away.
        press(page, "Add a meter")
        fill(page, {"Name": "outlet", "Register address": "0"})
        page.locator("[name=unit]").fill("L")
        page.get_by_label("Number type").select_option("u32")
        fill(page, {"display shows": f"{pulses / 100:.2f}"})
        press(page, "Read the meter")
        expect(page.locator("dialog")).to_contain_text("It differs from the display.")
        fits(page, "meter")
        page.get_by_role("button", name="Use these").first.click()
        expect(page.locator("dialog")).to_contain_text("It agrees with the display.")
        save(page, "+ scale = 10", '+ modbus.type = "u32"')
        outlet = page.locator('[data-key="channels.outlet"]')
        expect(outlet.locator(".reading")).to_have_text(f"{pulses * 10:,} L")

        # A trial reading borrows the bus, and gives it back.
        press(outlet, "Edit")
        press(page, "Read the meter")
        expect(page.locator("dialog .big")).to_have_text(f"{pulses * 10:,} L")
        press(page, "Close")
        clock.advance(3600)
        litres = int(plant.pulses("station", clock.now_s())) * 10
        expect(outlet.locator(".reading")).to_have_text(f"{litres:,} L")

        press(page, "Add a zone")
        fill(page, {"Name": "Север <1>"})
        page.get_by_role("group", name="Meters into the zone").get_by_label("outlet").check()
        save(page, '+ inflow = ["outlet"]')
        press(page, "Limits")
        fill(page, {"Leak, % of supply: Warning": "25", "Leak, % of supply: Critical": "40"})
        press(page, "Review")
        expect(page.locator(".difference")).to_be_visible()
        fits(page, "limits")
        confirm(page, "+ alarms.leak_percent = { warning = 25, critical = 40 }")

        press(page, "Add a recipient")
        fill(page, {"Name": "desk", "Webhook address": hook.url, "Signing secret": SECRET})
        save(page, "+ secret = •••")
        press(page, "Send a test notice")
        expect(page.locator("dialog")).to_contain_text("The test notice was delivered.")
        assert "alarm.test" in [notice["type"] for notice in hook.notices]
        press(page, "Close")
        fits(page, "screen")

        before_sheet = service.config.read_text()
        press(page, "Zones from a spreadsheet")
        sheet = "zone;mains_km;kind;unit\n" + "".join(f"d{n};1,5;flow;L/s\n" for n in range(20))
        file = {"name": "zones.csv", "mimeType": "text/csv", "buffer": sheet.encode()}
        page.locator("input[type=file]").set_input_files(file)
        confirm(page, "+ [zones.d19]", "+ mains_km = 1.5")
        assert len(service.get("zones")["zones"]) == 21
        press(page, "Undo the last change")
        confirm(page, "- [zones.d19]")
        assert service.config.read_text() == before_sheet

        eventually(lambda: service.get("zones")["zones"][0]["age_s"] is not None)
        page.get_by_role("link", name="Overview").click()
        expect(page.locator("main")).to_contain_text("Север <1>")
        expect(page.locator(".invitation")).to_have_count(0)
        shown = page.content()
        assert before_sheet.startswith(original)
        limits = tomllib.loads(before_sheet)["zones"]["Север <1>"]["alarms"]
        assert limits == {"leak_percent": {"warning": 25, "critical": 40}}
        page.close()
        journal = service.http.get("/api/v1/alarms/journal").text
        assert journal.count("The configuration was changed") == 6
        assert SECRET not in journal + service.log + shown
        assert service.log.count("listening on") == 1


def add_an_mqtt_meter(page, broker):
    press(page, "Add an MQTT broker")
    fill(page, {"Name": "plant", "Address": broker.url, "User name": "meters", "Password": SECRET})
    save(page, "+ [brokers.plant]", "+ password = •••")
    press(page, "Add a meter")
    page.get_by_label("What it measures").select_option("pressure")
    page.locator("[name=unit]").fill("bar")
    fill(page, {"Name": "discharge", "MQTT topic": "plant/p1", "Path to the value": "p"})
    fill(page, {"display shows": "4,2"})
    broker.publish("plant/p1", '{"p": 4.25}', retain=True)
    press(page, "Read the meter")
    expect(page.locator("dialog")).to_contain_text("It agrees with the display.")
    save(page, '+ mqtt.topic = "plant/p1"')
    reading = page.locator('[data-key="channels.discharge"] .reading')
    eventually(lambda: broker.publish("plant/p1", '{"p": 4.5}') or reading.count())
    expect(reading).to_have_text("4.5 bar")


def add_an_opcua_meter(page, plc):
    press(page, "Add an OPC UA server")
    fill(page, {"Name": "plc", "Address": f"opc.tcp://127.0.0.1:{plc.port}"})
    save(page, "+ [opcua_servers.plc]")
    press(page, "Add a meter")
    page.get_by_label("Read over").select_option(label="plc (opcua)")
    page.get_by_label("What it measures").select_option("flow")
    page.locator("[name=unit]").fill("m3/h")
    fill(page, {"Name": "inlet", "Node id": "i=85", "display shows": "12.5"})
    press(page, "Read the meter")
    offer = page.locator("dialog .offer", has_text="ns=2;s=Outlet.Flow → 12.5 m3/h")
    expect(offer).to_be_visible()
    fits(page, "nodes")
    press(offer, "Use these")
    expect(page.locator("dialog")).to_contain_text("It agrees with the display.")
    save(page, '+ opcua.node = "ns=2;s=Outlet.Flow"')
    expect(page.locator('[data-key="channels.inlet"] .reading')).to_have_text("12.5 m3/h")


def add_a_mailbox(page, mailbox):
    press(page, "Add a recipient")
    fill(page, {"Name": "duty", "apprise address": mailbox.url})
    save(page, "+ apprise = •••")
    press(page, "Send a test notice")
    expect(page.locator("dialog")).to_contain_text("The test notice was delivered.")
    assert len(mailbox.mails) == 1
    press(page, "Close")


def test_a_broker_a_plc_and_a_mailbox_are_added_from_the_page(visit, tmp_path, postgres_url):
    clock = Clock()
    values = [("Flow", clock.now_s(), 12.5), ("Pressure", clock.now_s(), 3.25)]
    with (
        Mosquitto(tmp_path, users={"meters": SECRET}) as broker,
        closing(Plc(tmp_path / "plc", clock).start(values)) as plc,
        Mailbox() as mailbox,
        Process(tmp_path, "", postgres_url) as service,
    ):
        page = visit(f"{service.start().url}/#/setup")
        add_an_mqtt_meter(page, broker)
        add_an_opcua_meter(page, plc)
        add_a_mailbox(page, mailbox)
        assert SECRET not in page.content() + service.log
        page.close()
