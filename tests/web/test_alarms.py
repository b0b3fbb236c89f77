"""The alarms' screen: two operators, a shelved alarm, the journal, and signing out."""

from playwright.sync_api import expect

from nightflow.alarms.steps import Step
from nightflow.store import journal
from tests.alarms.rig import act, listed
from tests.web.test_access import issue, sign_in
from tests.web.town import GONE, flows, press, push, town, zone

BODY = zone("north", "alarms = { leak_percent = 10 }") + zone("far", 'timezone = "Asia/Tokyo"')


def test_comments_keep_their_authors_and_a_session_ends_in_every_window(
    visit, tmp_path, postgres_url
):
    with town(tmp_path, postgres_url, BODY, {"north": flows(5)}) as service:
        (alarm,) = listed(service, kind="leak_threshold")
        ann, bob = (issue(service, name, "operator") for name in ("ann", "bob"))
        service.http.headers["Authorization"] = f"Bearer {issue(service, 'root', 'admin')}"
        page = visit(f"{service.url}/#/alarms", (*GONE, "status of 401"))
        sign_in(page, bob)
        item = page.locator(f"li[data-key='{alarm['id']}']")
        service.http.post(
            f"/api/v1/alarms/{alarm['id']}/shelve",
            json={"hours": 8, "comment": "Flushing"},
            headers={"Authorization": f"Bearer {ann}"},
        )
        press(item, "Unshelve")
        expect(item).to_have_attribute("data-state", "unacknowledged")
        expect(item.locator(".said")).to_have_text("ann: Flushing")
        now = service.get(f"alarms/{alarm['id']}")
        assert (now["author"], now["comment"]) == ("bob", "")

        act(service, alarm, "shelve", hours=100, comment="The crew is on it")
        expect(item.locator(".said")).to_have_text(["ann: Flushing", "root: The crew is on it"])
        expect(item).not_to_contain_text("This alarm is over")
        push(service, "north", flows(0, 1), first_day=10)
        service.clock.advance(86400)
        service.settle()
        expect(item).to_contain_text("This alarm is over")
        expect(item).to_contain_text("ended 12 Mar 2025, 00:30 · UTC+04:00")

        second = page.context.new_page()
        second.goto(f"{service.url}/#/alarms")
        expect(second.locator(".journal")).to_be_visible()
        press(page, "Sign out")
        expect(second.get_by_label("Access token")).to_be_visible()


def note(service, days_ago, subject, *comments):
    time_s = service.clock.now_s() - 86400 * days_ago
    with service.database.transaction() as connection:
        for comment in comments:
            step = Step("leak", "repaired", time_s, subject, "It is mended.", "ann", comment)
            journal.record(connection, service.config, step)


def test_the_journal_has_filters_and_named_clocks_and_keeps_its_rows(visit, tmp_path, postgres_url):
    with town(tmp_path, postgres_url, BODY) as service:
        note(service, 5, "far", "Зелёная роща (a+b)")
        note(service, 1, "north", *(f"Job {number}" for number in range(60)))
        page = visit(f"{service.url}/#/alarms", GONE)
        rows = page.locator(".journal tbody tr")
        expect(rows).to_have_count(50)
        press(page, "Show more")
        expect(page.locator(".clock")).to_have_text("Times are in Europe/Samara.")
        expect(rows.last).to_contain_text("6 Mar 2025, 00:306 Mar 2025, 05:30 Asia/Tokyo")

        note(service, 0, "north", *(f"New job {number}" for number in range(55)))
        service.health.problem("disk", "It is damaged.")
        expect(rows).to_have_count(61 + 55 + 1)

        for label, value, count in [
            ("Words or author", "ЗЕЛЕНАЯ ann (a+b)", 1),
            ("Zone", "north", 115),
            ("To", "2025-03-09", 1),
            ("From", "2025-03-12", 0),
        ]:
            page.get_by_label(label, exact=True).fill(value)
            expect(page).not_to_have_url(f"{service.url}/#/alarms")
            expect(rows).to_have_count(min(count, 50))
            page.get_by_label(label, exact=True).fill("")
            expect(page).to_have_url(f"{service.url}/#/alarms")
        page.locator(".journal-filters select").select_option("service_fault")
        expect(rows).to_have_count(1)
        page.reload()
        expect(page.locator(".journal-filters select")).to_have_value("service_fault")
        expect(rows).to_have_count(1)
