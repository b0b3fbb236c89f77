"""Setting a wrong reading aside from the page."""

from playwright.sync_api import expect

from tests.service.test_wrong_readings import BODY, push_two_days, supplied_m3
from tests.support.service import running, write_config


def test_a_reading_is_chosen_set_aside_and_used_again(tmp_path, postgres_url, visit):
    with running(write_config(tmp_path, BODY, postgres_url)) as service:
        push_two_days(service)
        service.push("outlet", [service.clock.now_s() - 3 * 86400 + 0.25], [4000])
        assert round(supplied_m3(service)) == 1480
        page = visit(service.url)
        page.locator("nav").get_by_text("Devices").click()
        page.get_by_role("button", name="outlet").click()
        page.get_by_role("button", name="Choose").first.click()
        page.get_by_label("Reason").fill("<b>another meter's</b>")
        page.get_by_role("button", name="Set aside").click()
        expect(page.locator("dialog li")).to_contain_text("<b>another meter's</b>")
        expect(page.locator("dialog tbody .tag")).to_have_count(1)
        assert round(supplied_m3(service)) == 480
        page.get_by_role("button", name="Use again").click()
        expect(page.locator("dialog li")).to_have_count(0)
        assert round(supplied_m3(service)) == 1480
        page.close()
