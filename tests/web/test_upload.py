"""Trying a file."""

import csv
import io
from datetime import datetime, timedelta

import numpy as np
import openpyxl
import psutil
import pytest
from playwright.sync_api import expect

import nightflow
from tests.web.town import GONE, MARKUP, csv_text, downloaded, flows, press, town


@pytest.fixture
def service(tmp_path, postgres_url):
    with town(tmp_path, postgres_url, "", http="max_upload_mb = 1") as running:
        yield running


def choose(page, name, content):
    page.set_input_files("[type=file]", {"name": name, "mimeType": "", "buffer": content})


def test_a_dropped_file_asks_what_it_does_not_say(visit, service, tmp_path):
    page = visit(f"{service.url}/#/file", (*GONE, "status of 400"))
    text = csv_text({MARKUP: flows(5), "south": flows(1), "pressure (bar)": flows(0)})
    dropped = page.evaluate_handle(
        """text => {
            const transfer = new DataTransfer();
            transfer.items.add(new File([text], "<b>log.csv"));
            return transfer;
        }""",
        text,
    )
    page.locator(".drop").dispatch_event("drop", {"dataTransfer": dropped})
    expect(page.get_by_label("Time zone")).to_have_value("America/Los_Angeles")
    expect(page.get_by_label("pressure (bar)")).to_be_disabled()
    expect(page.locator("[name=unit]:invalid")).to_be_visible()
    page.locator("[name=unit]").select_option("m3/h")
    page.get_by_label("Time zone").fill("Europe/Samra")
    press(page, "Analyse")
    expect(page.locator(".problem")).to_contain_text('did you mean "Europe/Samara"')
    page.get_by_label("Time zone").fill("Europe/Samara")
    press(page, "Analyse")
    expect(page.locator("h1")).to_have_text(MARKUP)
    expect(page.locator(".working")).to_contain_text("120 m³ (33%)")
    page.get_by_label("Zone", exact=True).select_option(index=1)
    expect(page.locator(".working")).to_contain_text("24.0 m³ (9%)")

    page.get_by_label("From").fill("2025-03-06")
    report = visit(downloaded(page, "Report", tmp_path / "report.html").as_uri())
    expect(report.locator("h2")).to_have_text("south")
    expect(report.locator("header")).to_contain_text("6 Mar 2025 – 10 Mar 2025")
    assert service.get("status")["stored_readings"] == 0


def test_a_workbook_and_files_that_cannot_be_used(visit, service):
    page = visit(f"{service.url}/?lang=ru#/file", (*GONE, "status of 400"))
    choose(page, "huge.csv", b"0" * 2**21)
    expect(page.locator(".problem")).to_contain_text("больше 1 МБ")
    press(page, "Другой файл")
    choose(page, "page.csv", b"<html><body>" + b"Session expired. " * 10)
    expect(page.locator(".problem")).to_contain_text("сохраните как CSV или XLSX")
    press(page, "Другой файл")

    book, content = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Время", "Север, м3/ч"])
    for hour, flow in enumerate(flows(5, days=3)):
        book.active.append([datetime(2025, 3, 1) + timedelta(hours=hour), flow])
    book.save(content)
    choose(page, "журнал.xlsx", content.getvalue())
    page.get_by_label("Эталонный K").fill("0,54")
    press(page, "Рассчитать")
    expect(page.locator(".working")).to_contain_text("0,540 − 0,540")


def test_a_wrong_time_zone_is_told_in_the_pages_own_words(visit, service):
    times = ["2025-03-09 01:00", "2025-03-09 02:00", "2025-03-09 03:00"]  # Los Angeles skips one
    times += [f"2025-10-26 {hour:02}:00" for hour in (0, 1, 2, *range(2, 9))]  # Rome repeats one
    rows = "".join(f"{time},{n}.5\n" for n, time in enumerate(times))
    page = visit(f"{service.url}/#/file", (*GONE, "status of 400"))
    choose(page, "log.csv", f"time,north (m3/h)\n{rows}".encode())
    press(page, "Analyse")
    problem = page.locator(".problem")
    expect(problem).to_contain_text("2 bad rows; mend them, or leave them out below")
    expect(problem).not_to_contain_text("--")
    press(page, "Рус")
    press(page, "Рассчитать")
    expect(problem).to_contain_text("часы перевели вперёд")
    expect(problem).to_contain_text("равно 6,5, а в строке 7 — 5,5 (если часы переводили назад")


def test_bad_requests_are_refused_and_leave_no_process(service):
    good = csv_text({"north (m3/h)": flows(5, days=2)}).encode()
    for task, query, content, status in (
        ("preview", {}, b"", 400),
        ("preview", {}, bytes(range(256)), 400),
        ("preview", {}, b"0" * 2**21, 413),
        ("analyse", {"k_reference": "nan"}, good, 422),
        ("analyse", {}, good, 400),
        ("report", {"timezone": "UTC", "first": "2030-01-01"}, good, 400),
        ("other", {}, good, 422),
    ):
        response = service.http.post(f"/api/v1/files/{task}", params=query, content=content)
        assert (response.status_code, bool(response.json()["detail"])) == (status, True)
    calls = [child.cmdline() for child in psutil.Process().children()]
    assert not any("nightflow.child" in call for call in calls)


@pytest.fixture
def tried(visit, service):
    """`tried(text)` is the page with that file chosen."""

    def choose_text(text, lang="en", **options):
        page = visit(f"{service.url}/?lang={lang}#/file", (*GONE, "status of 400"), **options)
        choose(page, "log.csv", text.encode())
        return page

    return choose_text


def control(page, name):
    return page.locator(f".questions [name={name}]")


def test_a_counter_is_queried_paired_with_its_pressure_and_downloaded(tried, tmp_path):
    head_bar = np.tile([4.0] * 6 + [3.0] * 18, 4)
    total = 1000 + np.cumsum([0, *flows(5, days=4)[:-1]])
    text = csv_text({"=north": total, "p (bar)": head_bar, "t (°C)": head_bar})
    page = tried(text)
    page.get_by_label("Time zone").fill("UTC")
    control(page, "unit").select_option("m3/h")
    expect(page.locator(".questions")).to_contain_text("The numbers only rise")
    control(page, "kind").select_option("counter")
    expect(page.locator("[name=unit]:invalid")).to_be_visible()
    control(page, "unit").select_option("m3")
    expect(page.locator("[data-zone]:invalid")).to_be_visible()
    page.get_by_label("Pressure of =north").select_option("p (bar)")
    press(page, "Analyse")
    expect(page.get_by_text("Columns not used: t (°C)")).to_be_visible()

    (tmp_path / "log.csv").write_text(text, encoding="utf-8")
    same = nightflow.analyse(tmp_path / "log.csv", timezone="UTC", unit="m3", pressure="p (bar)")
    wanted = same.zones["=north"].days[1]
    saved = downloaded(page, "Days as CSV", tmp_path / "days.csv").read_text(encoding="utf-8-sig")
    day = list(csv.DictReader(io.StringIO(saved)))[1]
    assert (day["zone"], day["formula"], float(day["leak_m3"])) == ("'=north", "9", wanted.leak_m3)
    book = openpyxl.load_workbook(downloaded(page, "Days as XLSX", tmp_path / "days.xlsx"))
    row = list(book.active.values)[2]
    assert row[:2] == ("=north", datetime(2025, 3, 2))
    assert wanted.leak_m3 in row


def test_thirty_meters_doubts_and_choices_that_stay(tried):
    """Semicolons with numbers like 1.488, and stamps in UTC from a station in Samara."""
    start = datetime(2025, 2, 28, 20)
    lines = [";".join(["time", *(f"m{n + 10} (m3/h)" for n in range(30))])]
    for hour, flow in enumerate(flows(5, days=3)):
        lines.append(f"{start + timedelta(hours=hour):%Y-%m-%dT%H:%M}Z" + f";{flow:.3f}" * 30)
    page = tried("\n".join(lines), timezone_id="UTC")
    expect(page.locator("[name=zone]:checked")).to_have_count(30)
    expect(page.locator(".questions")).to_contain_text("Which clock does the zone live by?")
    expect(page.locator("[name=timezone]:invalid")).to_be_visible()
    page.get_by_label("Time zone").fill("Europe/Samara")
    page.get_by_label("m12 (m3/h)").uncheck()
    expect(page.locator("[name=decimal]:invalid")).to_be_visible()
    with page.expect_response("**/files/preview*"):
        control(page, "decimal").select_option("point")
    expect(page.locator("[name=zone]:checked")).to_have_count(29)
    press(page, "Analyse")
    expect(page.locator(".working")).to_contain_text("120 m³ (33%)")
    expect(page.get_by_label("Zone", exact=True).locator("option")).to_have_count(29)
    expect(page.get_by_text("Columns not used: m12 (m3/h)")).to_be_visible()
