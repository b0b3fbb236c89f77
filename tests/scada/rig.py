"""A service whose zones are fed over HTTP, with a leak that is known."""

import json
from contextlib import contextmanager
from datetime import UTC, datetime

import numpy as np

from nightflow.alarms.types import Alarm
from tests.support.basics import eventually
from tests.support.clock import ManualClock
from tests.support.service import running, write_config

MIDNIGHT_S = datetime(2025, 3, 10, tzinfo=UTC).timestamp()
NOW_S = MIDNIGHT_S + 1800
HOURLY_M3H = np.array([20.0] * 6 + [60.0] * 18)  # 1,200 m3 a day, K = 0.4
LEAK_M3 = 1200 * (0.4 - 0.31) / (1 - 0.31)


def zone(name, keys="", channel=None):
    channel = json.dumps(channel or f"{name} meter", ensure_ascii=False)
    return (
        f'[channels.{channel}]\nkind = "flow"\nunit = "m3/h"\n'
        f"[zones.{json.dumps(name, ensure_ascii=False)}]\ninflow = [{channel}]\n{keys}\n"
    )


def feed(service, channel, days=3):
    """Whole days up to midnight, and a reading at it."""
    times_s = MIDNIGHT_S + 3600 * np.arange(-24 * days, 1)
    service.push(channel, times_s, np.resize(HOURLY_M3H, len(times_s)))
    service.settle()


@contextmanager
def station(folder, body, database_url, **options):
    with running(
        write_config(folder, body, database_url, **options),
        ManualClock("2025-03-10T00:30:00+00:00"),
    ) as service:
        yield service


def alarm(zone="north", **changes):
    fields = {
        "id": 7,
        "kind": "burst",
        "zone": zone,
        "zones": (zone,) if zone else (),
        "subject": zone or "disk",
        "severity": "critical",
        "state": "unacknowledged",
        "active": True,
        "acknowledged": False,
        "message": "a burst of 30 m3/h",
        "raised_at_s": NOW_S,
        "changed_at_s": NOW_S,
    }
    return Alarm(**fields | changes)


@contextmanager
def showing(service, *alarms):
    """These alarms in the snapshots, whatever the rules find. Gives the way to show others."""
    snapshots = service.snapshots

    def show(*shown):
        snapshots._standing_alarms = lambda: shown
        snapshots.rebuild()

    real = snapshots._standing_alarms
    show(*alarms)
    yield show
    snapshots._standing_alarms = real


def go_silent(service):
    service.clock.advance(4 * 3600)
    service.settle()


def wait_for(service, output):
    links = service.health.links
    eventually(lambda: (link := links.get(f"outputs.{output}")) and link.error is None)
