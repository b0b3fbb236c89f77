"""The utility's report: by route, command and e-mail, against the API's own figures."""

import re
import subprocess
from datetime import date
from urllib.parse import quote

import numpy as np
import pytest
from pytest import approx

from nightflow.config import load_config
from nightflow.outputs.report.periods import Period
from nightflow.outputs.report.totals import Totals
from nightflow.outputs.report.utility import UtilityReport, ZoneRow
from nightflow_drivers import InputError
from tests.support.basics import COMMAND, eventually
from tests.support.clock import ManualClock
from tests.support.receivers import Mailbox
from tests.support.service import running
from tests.web.town import MARKUP, configure, flows, push, zone

APRIL = {"from": "2025-04-01", "to": "2025-04-30"}
TOWN = (
    zone("north", "tariff_per_m3 = 0.5")
    + zone("block", 'parent = "north"')
    + zone(MARKUP)
    + zone("silent")
    + "[utility]\ntarget_loss_percent = 5\n"
    + '[groups.west]\nzones = ["block"]\ntarget_loss_m3_per_day = 5000\n'
)


class Flaky(Mailbox):
    is_down, attempts = False, 0

    async def handle_DATA(self, *arguments):
        self.attempts += 1
        return "451 Try later" if self.is_down else await super().handle_DATA(*arguments)

    def table(self, every, keys=""):
        return (
            f'[mail]\nserver = "127.0.0.1:{self.port}"\nsecurity = "none"\nfrom = "a@example.org"\n'
            f'[reports.board]\nevery = "{every}"\nto = ["board@example.org"]\n{keys}\n'
        )


def figures(html):
    return {name: float(value) for name, value in re.findall(r'id="(\S+)" value="(\S+)"', html)}


def page(service, **query):
    response = service.http.get("/api/v1/report", params=query)
    assert response.status_code == 200, response.text
    return response.text


def take_turn(service):
    """Let the mailer look once."""
    eventually(lambda: service.clock.holds("reports"))
    service.clock.advance(301)
    eventually(lambda: service.clock.holds("reports"), 120)


def faults(service):
    return service.get("alarms", kind="service_fault")["alarms"]


def test_the_mailed_totals_are_the_apis(tmp_path, postgres_url):
    day = np.arange(24 * 61) / 24
    noise = np.random.default_rng(0).normal(0, 0.05, len(day))
    leak_m3h = 2 * ((day >= 35.5) & (day < 47.5))
    with Flaky() as box:
        path = configure(tmp_path, postgres_url, TOWN + box.table("month"))
        with running(path, ManualClock("2025-05-01T06:50:00+04:00")) as service:
            push(service, "north", flows(3, 61) + noise + leak_m3h)
            push(service, "block", flows(1, 61) + noise + leak_m3h)
            push(service, MARKUP, np.where((day >= 40) & (day < 46), np.nan, flows(1, 61) + noise))
            push(service, "silent", flows(9, 31) + noise[: 31 * 24])
            service.settle()
            for leak in service.get("leaks")["leaks"]:
                repair = {"time": "2025-04-17T12:00:00+04:00", "comment": MARKUP}
                service.http.post(f"/api/v1/leaks/{leak['id']}/repair", json=repair)
            service.settle()
            service.clock.advance(300)
            take_turn(service)
            mail = box.mails[-1]
            assert mail.subject == "Leak report, 1 Apr 2025 – 30 Apr 2025"
            (html,) = mail.attached

            names = (quote(name, safe="") for name in ("north", MARKUP, "silent"))
            days = [d for n in names for d in service.get(f"zones/{n}/days", **APRIL)["days"]]
            days = [d for d in days if d["restated_leak_m3"] is not None]
            found = figures(html)
            assert len(days) == 54
            lost_m3 = sum(d["restated_leak_m3"] for d in days)
            assert found["present-lost-m3"] == approx(lost_m3, abs=0.01)
            assert found["present-supplied-m3"] == approx(sum(d["supplied_m3"] for d in days))
            # The six unknown days lower no mean, and the block's repair is the one of north.
            assert found["present-leak-m3"] == approx(24 * (3 + 1 + 2 * 12 / 30), rel=0.1)
            (leak,) = service.get("leaks", zone="north")["leaks"]
            assert found["saved-m3"] == approx(24 * leak["saved_m3h"], abs=0.01)
            assert "Opened in the period: 1." in html
            # The zone that fell silent lost most, and its silence is no saving.
            assert found["previous-leak-m3"] > 2 * found["present-leak-m3"]
            for text in (html, mail.text):
                assert "Leakage rose" in text and "known in both: 2 of 3" in text
                assert "not in the totals: silent." in text and "Uncalibrated" in text
                assert "Too little is known to judge the target of 5%" in text
            assert "silent was measured for 0% of the period" in html and "<img" not in html
            assert page(service, **APRIL).split() == page(service).split() == html.split()

            # The ranking is that of the period's end, when the leak still ran.
            ranked = r'scope="row">north</th>\s*<td class="number"><b>([\d.]+)'
            then, now = (re.search(ranked, page(service, to=f"2025-04-{d}")) for d in (15, 30))
            assert (float(then[1]), float(now[1])) == (approx(48, abs=3), approx(0, abs=3))

            west = page(service, group="west", lang="ru", **APRIL)
            assert 'lang="ru"' in west and "north" not in west
            assert "meets the target of 5,000" in page(service, group="west")
            for query, status in (({"group": "wset"}, 404), ({"from": "2026-01-01"}, 400)):
                assert service.http.get("/api/v1/report", params=query).status_code == status
            call = [*COMMAND, "report", "--config", path, "--from", "2025-04-01"]
            subprocess.run([*call, "--to", "2025-04-30", "-o", tmp_path / "r.html"], check=True)
            assert figures((tmp_path / "r.html").read_text("utf-8")) == found


def test_missed_reports_go_once_and_a_failing_server_is_an_alarm(tmp_path, postgres_url):
    with Flaky() as box:
        path = configure(tmp_path, postgres_url, zone("north") + box.table("week"))
        with running(path, ManualClock("2025-03-11T00:30:00+04:00")) as service:
            take_turn(service)
            assert not box.attempts  # there is nothing to report on yet
            push(service, "north", flows(2))
            service.settle()
            box.is_down = True
            for _ in range(2):
                take_turn(service)
            assert not service.health.problems.of("reports.board")
            take_turn(service)
            service.refresh()
            (alarm,) = eventually(lambda: faults(service))
            assert "451 Try later" in alarm["message"]
            box.is_down = False
            take_turn(service)
            assert service.health.problems.of("reports.board") == []
        for _ in range(2):
            with running(path, ManualClock("2025-03-26T12:00:00+04:00")) as service:
                service.settle()
                take_turn(service)
        assert [mail.subject for mail in box.mails] == [
            f"Leak report, {day} Mar 2025 – {day + 6} Mar 2025" for day in (3, 10, 17)
        ]
        assert "No day of this period has an estimate" in box.mails[-1].text


@pytest.mark.parametrize(
    ("target_m3", "target_percent", "days", "standing"),
    [
        (150, None, 7, "above"),
        (210, None, 7, "close"),
        (250, None, 7, "within"),
        (250, None, 3, "unknown"),
        (70, None, 3, "above"),
        (None, 7, 7, "above"),
        (None, 10.5, 7, "close"),
        (None, 13, 4, "within"),
        (None, 1, 3, "unknown"),
    ],
)
def test_the_target_is_judged_by_the_interval(target_m3, target_percent, days, standing):
    """Each of two zones loses 80 to 120 m³ a day, of 1,000."""
    totals = [Totals("", None, n, 0, 100 * n, 1000 * n, (80, 120), None, None) for n in (7, days)]
    rows = [ZoneRow("", None, None, own, None, None) for own in totals]
    week = Period(date(2025, 3, 3), date(2025, 3, 9))
    report = UtilityReport("", week, week.last, "", target_m3, target_percent, rows, [], [], [], [])
    assert report.standing == standing


@pytest.mark.parametrize(
    ("period", "previous"),
    [
        ("2024-03-01 2024-03-31", "2024-02-01 2024-02-29"),
        ("2025-01-01 2025-03-31", "2024-10-01 2024-12-31"),
        ("2025-03-01 2025-03-07", "2025-02-22 2025-02-28"),
    ],
)
def test_the_previous_period(period, previous):
    found = Period(*map(date.fromisoformat, period.split())).previous
    assert f"{found.first} {found.last}" == previous


@pytest.mark.parametrize(
    ("tables", "said"),
    [
        ('[groups.g]\nzones = ["nort"]', 'groups.g.zones: "nort" is not in'),
        ('[reports.r]\nevery = "week"\nto = ["a@example.org"]', "reports.r: there is no .mail"),
        ('[reports.r]\nevery = "week"\nto = ["a@example.org, b@example.org"]', "one address"),
        ('[reports.r]\nevery = "week"\nto = ["a@example.org"]\ngroup = "g"', "reports.r.group"),
    ],
)
def test_a_wrong_table_is_refused(tmp_path, tables, said):
    with pytest.raises(InputError, match=said):
        load_config(configure(tmp_path, None, zone("north") + tables))
