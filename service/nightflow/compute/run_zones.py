"""Hours to days, events and summaries, by the same functions that `analyse` calls."""

import logging
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date, timedelta

from nightflow.compute.catalog import Catalog
from nightflow.compute.hourly import outlook_of, run_ordinary
from nightflow.compute.last_night import blame_finding, last_night
from nightflow.compute.leaks import after_run
from nightflow.compute.restating import restate_zones
from nightflow.compute.schedule import next_run_s
from nightflow.compute.stored import (
    Calibrated,
    calibrated_zones,
    data_days,
    excluded_periods,
    load_zone_hours,
)
from nightflow.compute.summary import lost_its_day, recent_nights, summarise
from nightflow.method.excluded import Excluded, explain_day, explain_days
from nightflow.method.rolling import Rolling, rolling_days
from nightflow.method.types import Day
from nightflow.method.zone import analyse_zone
from nightflow.series.calendar import (
    DAY_S,
    HOUR_S,
    Calendar,
    day_start_s,
    hour_start_s,
    local_date,
    local_days,
)
from nightflow.series.types import ZoneHours
from nightflow.store import caches, damage, findings, queue, zones
from nightflow.store.binary import Connection

_ZONES = 200
_HOURS = 30_000  # loaded at once
_BUDGET_S = 2.0  # of one transaction; what is over goes back on the queue
# Data later than this costs a replay of the zone's history, which gives the same results.
_CHECKPOINT_LAG = timedelta(days=2)
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Job:
    zone_id: int
    name: str
    changed_s: float
    calendar: Calendar
    resumed: zones.ZoneRow | None


@dataclass(frozen=True)
class _Inputs:
    hours: ZoneHours
    neighbours: dict[str, ZoneHours]
    excluded: list[Excluded]


def run_zones(connection: Connection, catalog: Catalog, now_s: float) -> bool:
    """Do one bounded piece of work in the caller's transaction. False if there was none."""
    claimed = queue.claim_zones(connection, catalog.all_zones, catalog.neighbour_ids, now_s, _ZONES)
    if not claimed:
        return False

    def run(ids: Sequence[int]) -> None:
        new_hours_s = {i: claimed[i].start_s for i in ids if claimed[i].only_hours}
        done = run_ordinary(connection, catalog, new_hours_s, now_s)
        if rest_s := {i: claimed[i].start_s for i in ids if i not in done}:
            _run_claimed(connection, catalog, rest_s, now_s)

    for zone_id, error in damage.isolate(connection, list(claimed), run):
        _log.error("zones.%s: %s", catalog.zone_names[zone_id], error.diag.message_primary)
        zones.postpone(connection, zone_id, now_s + HOUR_S)
    return True


def _run_claimed(
    connection: Connection, catalog: Catalog, claimed: dict[int, float], now_s: float
) -> None:
    deadline_s = time.monotonic() + _BUDGET_S
    for jobs in _in_groups(catalog, _plan(connection, catalog, claimed, now_s)):
        if time.monotonic() > deadline_s:
            ids, starts_s = [j.zone_id for j in jobs], [j.changed_s for j in jobs]
            queue.mark_zones(connection, ids, starts_s, with_neighbours=False)
            continue
        updates = []
        calibrated = calibrated_zones(connection, catalog, [job.name for job in jobs])
        for job, inputs in zip(jobs, _load(connection, catalog, jobs), strict=True):
            try:
                if update := _run(catalog, job, calibrated[job.name], inputs, now_s):
                    updates.append(update)
                else:
                    queue.mark_zones(connection, [job.zone_id], [0.0], with_neighbours=False)
            except Exception:  # noqa: BLE001 - one zone must not stop the rest
                _log.exception("zones.%s: its days could not be computed", job.name)
                zones.postpone(connection, job.zone_id, now_s + HOUR_S)
        if updates:
            zones.save(connection, updates, now_s)
            caches.save(connection, "outlook", {u.zone_id: u.outlook for u in updates})
            findings.save(connection, [(u.zone_id, u.first_s, u.findings) for u in updates])
            after_run(connection, catalog, updates, now_s)
            restate_zones(connection, catalog, updates, calibrated)


def _plan(
    connection: Connection, catalog: Catalog, claimed: dict[int, float], now_s: float
) -> list[_Job]:
    """Resume each zone from its checkpoint, or start from its first day if that is outdated."""
    config, rows = catalog.config, zones.load(connection, list(claimed))
    names = {zone_id: catalog.zone_names[zone_id] for zone_id in claimed}
    resumed = {
        zone_id: (row.state_day, row)
        for zone_id, row in rows.items()
        if row.state_day
        and row.fingerprint == catalog.zone_fingerprints[zone_id]
        and claimed[zone_id] >= day_start_s(row.state_day, config.zone_timezone(names[zone_id]))
        and not config.zones[names[zone_id]].archive
    }
    extents = data_days(connection, catalog, [n for i, n in names.items() if i not in resumed])
    jobs = []
    for zone_id, name in names.items():
        timezone = config.zone_timezone(name)
        today = local_date(now_s, timezone)
        first, last = extents.get(name, (today, today))
        first, row = resumed.get(zone_id, (first, None))
        last = min(last, today) if config.zones[name].archive else today
        calendar = local_days(timezone, min(first, last), last)
        jobs.append(_Job(zone_id, name, claimed[zone_id], calendar, row))
    return jobs


def _in_groups(catalog: Catalog, jobs: list[_Job]) -> Iterator[list[_Job]]:
    group: list[_Job] = []
    size = 0
    for job in jobs:
        group.append(job)
        size += len(job.calendar.day) * (1 + len(catalog.config.neighbours[job.name]))
        if size >= _HOURS:
            yield group
            group, size = [], 0
    if group:
        yield group


def _load(connection: Connection, catalog: Catalog, jobs: list[_Job]) -> Iterator[_Inputs]:
    neighbours = catalog.config.neighbours
    wanted = [(name, job.calendar) for job in jobs for name in (job.name, *neighbours[job.name])]
    series = load_zone_hours(connection, catalog, wanted)
    excluded = excluded_periods(connection, catalog, [job.name for job in jobs])
    for job in jobs:
        hours = next(series)
        yield _Inputs(hours, {n: next(series) for n in neighbours[job.name]}, excluded[job.name])


def _run(
    catalog: Catalog, job: _Job, calibrated: Calibrated, inputs: _Inputs, now_s: float
) -> zones.ZoneUpdate | None:
    """None if the zone must be replayed from its first day after all."""
    zone, calendar, row = calibrated.zone, job.calendar, job.resumed
    closed_s, end_s = hour_start_s(now_s, calendar.timezone), float(calendar.edges_s[-1])
    until_s, first_s = min(closed_s, end_s), float(calendar.edges_s[0])
    lagged = calendar.date(calendar.days - 1) - _CHECKPOINT_LAG
    checkpoint: date | None = lagged if lagged > calendar.first else None
    hours, has_pressure = inputs.hours, zone.pressure is not None
    result = analyse_zone(
        hours,
        zone,
        has_pressure=has_pressure,
        until_s=until_s,
        state=zones.decode_state(row.state) if row and row.state else None,
        checkpoint=checkpoint,
        neighbours=inputs.neighbours,
        bills=calibrated.bills,
    )
    explain_days(result.days, calendar, zone, inputs.excluded)
    before = row.summary if row else None
    if lost_its_day(before, calendar.first, result):
        return None

    def day_until(time_s: float) -> Day:
        believed = result.believed or hours
        (day,) = rolling_days([Rolling(believed, zone, has_pressure, time_s)])
        blame_finding(day, time_s, result.findings)
        explain_day(day, (time_s - DAY_S, time_s), calendar, zone, inputs.excluded)
        return day

    rolling = day_until(until_s) if until_s - first_s >= DAY_S else None
    summary = summarise(before, calendar.first, first_s, result, rolling, until_s)
    summary["nights"] = nights = recent_nights(before, result.days)
    summary["last_night"] = last_night(
        calendar, zone.night_end_h, until_s, result.days, nights, day_until
    )
    return zones.ZoneUpdate(
        zone_id=job.zone_id,
        timezone=calendar.timezone.key,
        fingerprint=catalog.zone_fingerprints[job.zone_id],
        first=calendar.first if row else None,
        first_s=first_s if row else 0.0,
        days=result.days,
        events=result.events,
        findings=result.findings,
        state_day=checkpoint or (row.state_day if row else None),
        state=zones.encode_state(result.state) if checkpoint and result.state is not None else None,
        summary=summary,
        next_run_s=next_run_s(now_s, calendar.timezone) if closed_s < end_s else None,
        outlook=outlook_of(result, summary, calendar, zone) if closed_s < end_s else None,
    )
