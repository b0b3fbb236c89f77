"""From a leak to a person: retries, reminders, a killed service and a second one."""

import signal
import time

from nightflow.store import outbox
from tests.alarms.rig import (
    DAY,
    GRAVE,
    HOUR,
    LEAKING,
    act,
    actions,
    after_days,
    await_evaluation,
    brief,
    leak,
    listed,
    next_day,
    waiting,
)
from tests.service.plant import hourly
from tests.support.basics import eventually
from tests.support.receivers import Mailbox, Webhook
from tests.support.service import Process, running, write_config


def types(hook):
    return [notice["type"].removeprefix("alarm.") for notice in hook.notices]


def test_a_service_killed_before_delivering_still_delivers_under_the_same_id(
    tmp_path, postgres_url
):
    with (
        Webhook() as hook,
        Mailbox() as box,
        Process(
            tmp_path, LEAKING + hook.table(extra="timeout_s = 60") + box.table(), postgres_url
        ) as service,
    ):
        hook.answering.clear()
        times_s, flows = hourly(4, 60, (time.time() // DAY - 3) * DAY)
        past = times_s < time.time()
        service.start().push("outlet", times_s[past], flows[past])
        (hung,) = eventually(lambda: hook.calls)
        (alarm,) = service.get("alarms")["alarms"]
        service.stop(signal.SIGKILL)
        hook.answering.set()
        service.start()
        (notice,) = eventually(lambda: hook.notices)
        assert notice == hung.json
        assert notice["data"] == alarm == service.get("alarms")["alarms"][0]
        eventually(lambda: actions(service).count("delivered") == 2)
    assert box.mails[-1].subject == "Warning: north: leak over its limit"
    for said in ("37.5% of the supply", "Zone: north", "Since: 20", "90% sure", notice["id"]):
        assert said in box.mails[-1].text
        assert said in notice["text"]


def test_a_critical_alarm_is_repeated_until_it_is_acknowledged(tmp_path, postgres_url):
    with Webhook() as hook, Webhook() as other:
        body = GRAVE + hook.table() + other.table("other", 'kinds = ["burst"]')
        with running(write_config(tmp_path, body, postgres_url), after_days(3)) as service:
            alarm = leak(service)
            eventually(lambda: "delivered" in actions(service))
            service.clock.advance(HOUR)
            eventually(lambda: len(hook.notices) == 2)
            act(service, alarm, "acknowledge")
            next_day(service, 10)
            service.settle()
            eventually(lambda: len(hook.notices) == 3)
    assert types(hook) == ["raised", "repeated", "cleared"]
    assert len({notice["id"] for notice in hook.notices}) == 3
    assert other.calls == []


def test_a_failing_target_is_retried_in_order_and_reported_to_the_others(tmp_path, postgres_url):
    with Webhook() as hook, Webhook() as other:
        hook.status = 500
        body = GRAVE + hook.table() + other.table("other", 'kinds = ["link_down"]')
        with running(write_config(tmp_path, body, postgres_url), after_days(3)) as service:
            leak(service)
            eventually(lambda: service.health.links.get("notify.hook", [None])[0])
            service.clock.advance(HOUR)
            (complaint,) = eventually(lambda: other.notices)
            assert "HTTP status 500" in complaint["text"]
            next_day(service, 10)
            assert brief(service, active=True) == [("link_down", "notify.hook", "unacknowledged")]
            hook.status = 200
            eventually(lambda: service.clock.advance(60) or len(other.notices) == 2)
    assert types(hook) == ["raised", "cleared"]
    assert hook.calls[0].json == hook.notices[0]


def test_what_cannot_be_delivered_is_given_up_in_the_journal(tmp_path, postgres_url):
    with Webhook() as hook:
        hook.status = 500
        body = LEAKING + hook.table(extra='kinds = ["leak_threshold"]')
        with running(write_config(tmp_path, body, postgres_url), after_days(3)) as service:
            alarm = leak(service)
            eventually(lambda: hook.calls)
            service.clock.advance(outbox.KEEP_S)
            eventually(lambda: service.clock.advance(HOUR) or not waiting(service))
            assert actions(service, alarm_id=alarm["id"]) == ["raised", "undelivered"]


def test_two_services_show_the_same_alarms_and_send_each_once(tmp_path, database_url):
    clock, zones = after_days(3), [f"z{number}" for number in range(12)]
    with Webhook() as hook:
        body = hook.table() + "[alarms]\nleak_percent = 30\n"
        body += '[channels.outlet]\nkind = "flow"\nunit = "m3/h"\n'
        body += "".join(f'[zones.{zone}]\ninflow = ["outlet"]\n' for zone in zones)
        with (
            running(write_config(tmp_path / "a", body, database_url), clock) as one,
            running(write_config(tmp_path / "b", body, database_url), clock) as two,
        ):
            one.push("outlet", *hourly(3, 60))
            one.health.link("forward", "the centre does not answer")
            clock.advance(100)
            assert len(listed(one)) == 13
            assert listed(two) == listed(one)
            act(two, listed(two)[0], "acknowledge")
            assert listed(one) == listed(two)
            one.health.link("forward", None)
            await_evaluation(one)
            eventually(lambda: not waiting(one))
            assert actions(one).count("raised") == 13
    assert sorted((n["type"], n["data"]["subject"]) for n in hook.notices) == sorted(
        [("alarm.cleared", "forward"), *(("alarm.raised", s) for s in (*zones, "forward"))]
    )
