"""Alarms follow from the present facts, so what is undone comes back."""

from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest

from nightflow.alarms import days, events
from nightflow.alarms.record import RETIRE, Command, Key, blank
from nightflow.config import load_config
from nightflow.leaks.types import Leak
from tests.alarms.rig import DAY, GRAVE, HOUR, act, actions, after_days, brief, listed
from tests.alarms.test_rules import BURST, LEVELS, RISE, W, day, judge_events, moved, zone_at
from tests.service.plant import START_S, STATION, hourly
from tests.support.service import running, write_config


def exclude(service, first_day, last_day):
    """Gives what includes the period again."""
    start, end = (
        datetime.fromtimestamp(START_S + n * DAY, UTC).isoformat() for n in (first_day, last_day)
    )
    path = "/api/v1/zones/north/exclusions"
    response = service.http.post(path, json={"from": start, "to": end, "reason": "Flushing"})
    assert response.is_success, response.text
    return lambda: service.http.delete(f"{path}/{response.json()['id']}").raise_for_status()


def test_a_flushed_night_is_excluded_and_included_again(tmp_path, postgres_url):
    times_s, flows = hourly(3)
    flows[49:53] += 60
    with running(write_config(tmp_path, GRAVE, postgres_url), after_days(3)) as service:
        service.push("outlet", times_s, flows)
        (alarm,) = listed(service)
        for span in ((2 + 1 / 24, 2 + 5 / 24), (0, 3)):
            include = exclude(service, *span)
            assert listed(service, state="all") == []
            line = service.get("alarms/journal", kind="leak_threshold")["journal"][0]
            assert (line["action"], line["comment_code"]["code"]) == ("cleared", "alarm.excluded")
            include()
            (again,) = listed(service)
            assert (again["state"], again["figures"]) == ("unacknowledged", alarm["figures"])


@pytest.mark.parametrize(
    ("kind", "onset_day", "size_m3h", "hours"),
    [("burst", 30.25, 80, 30 * 24 + 12), ("leak_rise", 35, 10, 43 * 24)],
)
def test_an_event_follows_exclusions_and_the_configuration(
    tmp_path, postgres_url, kind, onset_day, size_m3h, hours
):
    times_s, flows = hourly(43)
    flows = flows * (1 + 0.01 * np.random.default_rng(0).standard_normal(len(flows)))
    flows[round(onset_day * 24) :] += size_m3h
    standing = [(kind, "north", "unacknowledged")]

    def configured(body):
        return write_config(tmp_path, body, postgres_url)

    with running(configured(STATION), after_days(hours / 24)) as service:
        service.push("outlet", times_s[:hours], flows[:hours])
        assert brief(service, kind=kind) == standing
        include = exclude(service, onset_day, 44)
        assert brief(service, kind=kind) == []
        include()
        assert brief(service, kind=kind) == standing
        for change in (f'alarms.off = ["{kind}"]', "exclude = [{from=2025-04-01, to=2025-05-01}]"):
            act(service, listed(service, kind=kind)[0], "acknowledge")
            service.service.reload(load_config(configured(STATION + change)))
            assert brief(service, kind=kind) == []
            service.service.reload(load_config(configured(STATION)))
            assert brief(service, kind=kind) == standing
        assert actions(service, kind=kind).count("raised") == 4


@pytest.mark.parametrize("nights", [1, 2, 3])
def test_the_threshold_is_what_the_remaining_days_would_have_given(nights):
    rng, settings = np.random.default_rng(nights), LEVELS | {"nights": nights}

    def judged(record, history, excluded=None):
        def is_excluded(start_s, _):
            return excluded is not None and start_s == START_S + excluded * DAY

        zone = zone_at(9, settings, is_excluded=is_excluded)
        return moved(record, days.leak_threshold(record, zone, {"leak_percent": history}), 0)

    def lived(history):
        record = blank(Key("leak_threshold", "north"))
        for end in range(len(history)):
            record = judged(record, history[: end + 1])
        return record

    for _ in range(60):
        history = [day(n, float(rng.choice([10, 29, 40, 40, 49, 60]))) for n in range(8)]
        gone = int(rng.integers(1, 8))
        whole, rest = lived(history), history[:gone] + history[gone + 1 :]
        without = judged(whole, rest, gone)
        assert without.held == lived(rest).held
        assert judged(without, history).held == whole.held


def test_a_day_that_is_merely_lost_holds_its_alarm_and_a_provisional_one_never_clears():
    zone, key = zone_at(1.3, LEVELS), Key("leak_threshold", "north")

    def judged(record, stored, night=None):
        night = night and days.LastNight(night, zone.now_s - HOUR)
        return moved(record, days.leak_threshold(record, zone, {"leak_percent": stored}, night), 0)

    record = judged(blank(key), [day(0)], day(1, 40))
    assert (record.held, record.figures.provisional) == (W, True)
    assert judged(record, [day(0)]).active
    assert not judged(record, [day(0)], day(1, 20)).active
    assert not judged(record, [day(0), day(1, 20)]).active
    assert judged(record, [day(0), day(1, 40)], day(2, 5)).held == W


@pytest.mark.parametrize("event", [BURST, RISE])
def test_an_event_comes_back_only_if_its_leak_ran_all_the_while(event):
    record = judge_events(blank(Key(event.kind, "north")), 10, [event])
    for gone in (judge_events(record, 11, []), moved(record, RETIRE, 0)):
        assert judge_events(gone, 60, [event]).active
        over = judge_events(gone, 20, [event], 0)
        assert (over.active, over.withdrawn) == (False, False)
    lapsed = judge_events(moved(record, Command("acknowledged", "duty"), 0), 41, [event])
    assert not judge_events(lapsed, 42, [event]).active


def test_an_alarm_falls_back_on_the_event_that_still_runs_and_takes_its_new_size():
    later = replace(RISE, raised_at_s=RISE.raised_at_s + 9 * DAY, started_at_s=START_S + 16 * DAY)
    record = judge_events(blank(Key("leak_rise", "north")), 19, [RISE, later])
    record = judge_events(record, 19, [RISE])
    assert (record.active, record.figures.since_s) == (True, RISE.started_at_s)
    record = judge_events(record, 19, [replace(RISE, size_m3h=12.85)])
    assert record.message.startswith("The leak has risen by about 13 m³/h (310 m³ a day).")


@pytest.mark.parametrize("state", ["repaired", "verified", "dismissed"])
def test_a_leak_that_is_dealt_with_settles_its_alarm_until_it_is_open_again(state):
    def judged(record, state):
        leak = Leak("1", "burst", state, BURST.started_at_s, BURST.raised_at_s, None, 0, ())
        evidence = events.Evidence([BURST], day(9), None, None, lambda _: [leak])
        return moved(record, events.event_alarm(record, zone_at(10.1), evidence), 0)

    settled = judged(judged(blank(Key("burst", "north")), "open"), state)
    assert judged(settled, state).state == "normal"
    assert judged(settled, "open").state == "unacknowledged"


@pytest.mark.parametrize(("action", "body"), [("dismiss", {"cause": "use"}), ("repair", {})])
def test_dealing_with_a_leak_settles_its_alarm_at_once(tmp_path, postgres_url, action, body):
    times_s, flows = (column[: 30 * 24 + 12] for column in hourly(31))
    flows = flows * (1 + 0.01 * np.random.default_rng(0).standard_normal(len(flows)))
    flows[-6:] += 80
    with running(write_config(tmp_path, STATION, postgres_url), after_days(30.5)) as service:
        service.push("outlet", times_s, flows)
        assert brief(service) == [("burst", "north", "unacknowledged")]
        (leak,) = service.get("leaks", state="open")["leaks"]
        service.http.post(f"/api/v1/leaks/{leak['id']}/{action}", json=body).raise_for_status()
        assert listed(service, state="all") == []
