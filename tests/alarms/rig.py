"""Driving a service's alarms."""

import numpy as np

from tests.service.plant import START_S, STATION, hourly
from tests.support.basics import eventually
from tests.support.clock import ManualClock

HOUR, DAY = 3600.0, 86400.0
LEAKING = STATION + "alarms = { leak_percent = 30, nights = 1 }\n"
GRAVE = STATION + "alarms.leak_percent = { critical = 30 }\n"


def after_days(days):
    """A clock just past midnight, when the last of `hourly(days)` is an hour old."""
    clock = ManualClock()
    clock.advance(START_S + days * DAY + 120 - clock.now_s())
    return clock


def await_evaluation(service):
    """Wait until every rule has seen the present."""
    service.refresh()
    wanted = service.alarms.evaluations + 2
    eventually(lambda: service.refresh() or service.alarms.evaluations >= wanted)


def listed(service, **filters):
    service.settle()
    await_evaluation(service)
    return service.get("alarms", **filters)["alarms"]


def brief(service, **filters):
    return [(a["kind"], a["subject"], a["state"]) for a in listed(service, **filters)]


def leak(service, days=3):
    """Push days with a leak of 37.5%, and give their alarm."""
    service.push("outlet", *hourly(days, 60))
    (alarm,) = listed(service, kind="leak_threshold")
    return alarm


def live_through(service, seconds, times_s, flows):
    """Time passes and its readings come, with no moment between at which the meter is silent."""
    with service.alarms.lock:
        service.clock.advance(seconds)
        for part in np.split(np.arange(len(flows)), [2]):
            service.push("outlet", times_s[part], flows[part])
        service.settle()


def next_day(service, leak_m3h):
    start_s = np.floor(service.clock.now_s() / DAY) * DAY
    live_through(service, DAY, *hourly(1, leak_m3h, start_s))


def act(service, alarm, action, status=200, **body):
    response = service.http.post(f"/api/v1/alarms/{alarm['id']}/{action}", json=body or None)
    assert response.status_code == status, response.text
    return response.json()


def actions(service, **filters):
    """The journal's, oldest first."""
    return [entry["action"] for entry in service.get("alarms/journal", **filters)["journal"]][::-1]


def waiting(service):
    with service.database.connect() as connection:
        return connection.execute("SELECT count(*) FROM outbox").fetchone()[0]
