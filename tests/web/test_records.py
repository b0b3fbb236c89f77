"""What operators record from the page."""

from playwright.sync_api import expect

from tests.support.clock import seconds
from tests.web.town import GONE, START, flows, press, town, zone

BILLS = "Зона;С;По;Объём, м3\nnorth;01/03/2025;09/03/2025;2 120\nсевер;01/03/2025;09/03/2025;1\n"


def test_a_calibration_and_bills_are_in_force_without_a_restart(visit, tmp_path, postgres_url):
    with town(tmp_path, postgres_url, zone("north"), {"north": flows(5)}) as service:
        page = visit(f"{service.url}/#/zone/north", (*GONE, "400"))
        notice = page.locator(".notice.offer", has_text="Uncalibrated")
        card = page.locator(".card", has_text="Bills and calibrations")
        press(page, "Calibrate")
        page.get_by_label("Leak in those days").fill("5")
        press(page, "Find the reference")
        press(page, "Save the calibration")
        expect(card).to_contain_text("The reference is 0.310")
        expect(notice).to_have_count(0)
        press(card, "Remove")
        expect(notice).to_be_visible()

        press(notice, "Import bills")
        file = {"name": "март.csv", "mimeType": "text/csv", "buffer": BILLS.encode("cp1251")}
        page.get_by_label("File").set_input_files(file)
        press(page, "Import")
        page.get_by_label("the first number is").select_option("dmy")
        press(page, "Import")
        expect(page.locator("dialog")).to_contain_text("New bills: 1.")
        expect(page.locator("dialog")).to_contain_text('left out: "север"')
        press(page, "Close")
        expect(card).to_contain_text("65% of the supply")


def test_a_double_click_includes_one_period_again(visit, tmp_path, postgres_url):
    with town(tmp_path, postgres_url, zone("north"), {"north": flows(5)}) as service:
        for day in ("2025-03-03", "2025-03-05"):
            service.http.post("/api/v1/zones/north/exclusions", json={"from": day, "to": day})
        page = visit(f"{service.url}/#/zone/north", GONE)
        buttons = page.get_by_role("button", name="Include again")
        buttons.first.click()
        expect(buttons).to_have_count(1)
        buttons.first.dispatch_event("click", {"detail": 2})  # the second half, on the next row
        page.reload()
        expect(buttons).to_have_count(1)
        assert len(service.get("zones/north/exclusions")["exclusions"]) == 1


def test_an_exchange_is_recorded_in_the_displays_unit(visit, tmp_path, postgres_url):
    body = '[channels.m]\nkind = "counter"\nunit = "L"\n[zones.z]\ninflow = ["m"]\n'
    with town(tmp_path, postgres_url, body) as service:
        service.push("m", [seconds(START) + 3600 * n for n in range(4)], [5e6, 5.01e6, 8e3, 18e3])
        service.settle()
        page = visit(f"{service.url}/#/devices", (*GONE, "400"))
        press(page, "Meter exchange")
        page.get_by_label("When").fill("2062-03-01T01:30")
        page.get_by_label("Old meter's last reading").fill("5014,5")
        page.get_by_label("New meter's first reading").fill("2.5")
        press(page, "Record")
        expect(page.locator("dialog .problem")).to_contain_text("before it is made")
        page.get_by_label("When").fill("2025-03-01T01:30")
        press(page, "Record")
        expect(page.locator("dialog")).to_have_count(0)
        service.settle()
        assert service.get("channels/m/hours")["hours"][1]["volume_m3"] == 10
        press(page, "Meter exchange")
        expect(page.locator("dialog li")).to_contain_text("5,014.5 m³ → 2.5 m³")
