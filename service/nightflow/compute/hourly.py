"""An ordinary hour: a zone whose new hours raise nothing only gets its last 24 hours anew."""

import logging
from typing import Any

import numpy as np

from nightflow.arrays import State
from nightflow.compute.catalog import Catalog
from nightflow.compute.last_night import Night, night_ends_s, usual_night_m3h
from nightflow.compute.leaks import bursts_followed_until_s
from nightflow.compute.schedule import next_run_s
from nightflow.compute.stored import excluded_periods, load_zone_hours
from nightflow.compute.summary import Summary, findings_shown_until_s
from nightflow.method.excluded import explain_day
from nightflow.method.hourly import NewHours, are_ordinary
from nightflow.method.rolling import Rolling, rolling_days
from nightflow.method.settings import ZoneMethod
from nightflow.method.types import ZoneResult
from nightflow.series.calendar import DAY_S, Calendar, hour_start_s, local_date, local_days
from nightflow.store import caches, zones
from nightflow.store.binary import Connection
from nightflow.store.calibrations import calibrated, calibrations

_log = logging.getLogger(__name__)


def outlook_of(
    result: ZoneResult, summary: Summary, calendar: Calendar, zone: ZoneMethod
) -> bytes | None:
    """What the rest of today's hours need of a whole run; None if each needs a run of its own."""
    until_s = summary["until_s"]
    if not result.outlook or until_s <= bursts_followed_until_s(result.events):
        return None
    usual_m3h = usual_night_m3h(calendar.date(calendar.days - 1), summary["nights"])
    own = (
        min(calendar.edges_s[-1], findings_shown_until_s(summary)),
        night_ends_s(calendar, zone.night_end_h)[-1],
        np.nan if usual_m3h is None else usual_m3h,
        bool(result.findings),
    )
    return zones.encode_state(
        result.outlook | {"service": np.array(own, np.float64)}, compress=False
    )


def run_ordinary(
    connection: Connection, catalog: Catalog, changed_s: dict[int, float], now_s: float
) -> set[int]:
    """Of these zones, whose hours alone have changed from these times on, those that it did."""
    config, names = catalog.config, catalog.zone_names
    stored = caches.load(connection, "outlook", list(changed_s))
    last_runs = zones.last_runs(connection, list(stored))
    timezones = {config.zone_timezone(names[zone_id]) for zone_id in stored}
    closed_s = {timezone: hour_start_s(now_s, timezone) for timezone in timezones}
    wanted: dict[int, tuple[State, Calendar]] = {}
    for zone_id, (fingerprint, ran_s) in last_runs.items():
        timezone = config.zone_timezone(names[zone_id])
        outlook = zones.decode_state(stored[zone_id])
        since_s = min(changed_s[zone_id], ran_s)
        if (
            fingerprint == catalog.zone_fingerprints[zone_id]
            and ran_s <= now_s
            and _holds(outlook, since_s, closed_s[timezone])
        ):
            today = local_date(now_s, timezone)
            wanted[zone_id] = outlook, local_days(timezone, today - today.resolution, today)
    if not wanted:
        return set()

    saved = calibrations(connection, list(wanted))
    excluded = excluded_periods(connection, catalog, [names[zone_id] for zone_id in wanted])
    series = load_zone_hours(
        connection, catalog, [(names[i], calendar) for i, (_, calendar) in wanted.items()]
    )
    new = {}
    for (zone_id, (outlook, calendar)), hours in zip(wanted.items(), series, strict=True):
        settings = calibrated(config.zones[names[zone_id]], saved[zone_id])
        new[zone_id] = NewHours(hours, settings, outlook, closed_s[calendar.timezone])
    try:
        ordinary = are_ordinary(list(new.values()))
        new = {i: each for (i, each), passes in zip(new.items(), ordinary, strict=True) if passes}
        days = rolling_days(
            [
                Rolling(each.hours, each.zone, bool(config.zones[names[i]].pressure), each.until_s)
                for i, each in new.items()
            ]
        )
    except Exception:  # noqa: BLE001 - whole runs find the zone that is to blame
        _log.exception("an hour could not be computed for many zones at once")
        return set()

    next_s = {timezone: next_run_s(now_s, timezone) for timezone in timezones}
    updates = []
    for (zone_id, (hours, zone, outlook, until_s)), day in zip(new.items(), days, strict=True):
        _, night_end_s, usual_m3h, has_findings = outlook["service"].tolist()
        if has_findings and day["status"] == "insufficient_data":  # one of them may be the reason
            continue
        calendar = hours.calendar
        explain_day(day, (until_s - DAY_S, until_s), calendar, zone, excluded[names[zone_id]])
        changes: dict[str, Any] = {"rolling": day, "until_s": until_s}
        if until_s == night_end_s:
            usual_m3h = usual_m3h if usual_m3h == usual_m3h else None
            changes["last_night"] = Night(
                end_s=until_s, provisional=True, day=day, usual_m3h=usual_m3h
            )
        updates.append((zone_id, changes, next_s[calendar.timezone]))
    zones.amend_summaries(connection, updates, now_s)
    return {update[0] for update in updates}


def _holds(outlook: State, since_s: float, until_s: float) -> bool:
    """Whether it serves for what may have changed between these times."""
    valid_until_s, night_end_s, *_ = outlook["service"].tolist()
    is_within = outlook["judged_s"][0] <= min(since_s, until_s) and until_s < valid_until_s
    return bool(is_within) and not since_s < night_end_s < until_s
