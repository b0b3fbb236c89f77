"""Keeps each zone's leaks and recoverable water up with its days, events and steps."""

import hashlib
import json
import logging
from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

import numpy as np

from nightflow.alarms import steps as journal_steps
from nightflow.compute.catalog import Catalog
from nightflow.compute.stored import MAX_DAYS, load_zone_hours
from nightflow.config import Config
from nightflow.config.fleet import at_centre
from nightflow.leaks.documents import leak_document
from nightflow.leaks.flow import Flow, Measured, Nights
from nightflow.leaks.life import follow_leaks
from nightflow.leaks.news import news
from nightflow.leaks.recovery import recovery
from nightflow.leaks.types import Leak, Recovery, Step
from nightflow.method.types import Day, Event
from nightflow.series.calendar import DAY_S, Calendar, day_start_s
from nightflow.series.types import ZoneHours
from nightflow.store import journal, leaks, zones
from nightflow.store.binary import Connection

_HOURLY_S = 2 * DAY_S  # a burst is followed by the hour for this long
_NEWS_S = {"opened": 3 * DAY_S}  # what is older is history: it is in the leak, not in the journal
_OTHER_NEWS_S = 28 * DAY_S
_log = logging.getLogger(__name__)


class _Run(NamedTuple):
    """What is new in a zone, and how far its results go."""

    inputs: str
    until_s: float
    state_day: date | None  # a change before it replays the zone
    days: Sequence[Day] = ()
    is_replay: bool = False


def after_run(
    connection: Connection, catalog: Catalog, updates: Sequence[zones.ZoneUpdate], now_s: float
) -> None:
    """Call it once the updates are saved. Most hourly runs change nothing that leaks rest on."""
    ids = [update.zone_id for update in updates]
    steps, known = leaks.steps(connection, ids), leaks.inputs(connection, ids)
    runs = {}
    for update in updates:
        until_s = update.summary["until_s"]
        parts = (
            [(day["date"], day["night_flow_m3h"], day["day_flow_m3h"]) for day in update.days[-9:]],
            (update.events, update.findings) if update.first else None,
            until_s if until_s < bursts_followed_until_s(update.events) else None,
            steps[update.zone_id],
        )
        digest = hashlib.blake2b(repr(parts).encode(), digest_size=12).hexdigest()
        if update.first is None or digest != known.get(update.zone_id):
            is_replay = update.first is None
            runs[update.zone_id] = _Run(digest, until_s, update.state_day, update.days, is_replay)
    if runs:
        _recompute(connection, catalog, runs, steps, now_s, None)


def bursts_followed_until_s(events: Sequence[Event]) -> float:
    """Until then, each hour may change a leak."""
    return max((e.raised_at_s + _HOURLY_S for e in events if e.kind == "burst"), default=0.0)


def after_steps(
    connection: Connection, catalog: Catalog, zone_ids: Sequence[int], author: str, now_s: float
) -> None:
    """Show an operator's steps at once. The caller holds `leaks.lock_zones`."""
    runs = {
        zone_id: _Run("", row.summary["until_s"] if row.summary else now_s, row.state_day)
        for zone_id, row in zones.load(connection, zone_ids).items()
    }
    _recompute(connection, catalog, runs, leaks.steps(connection, zone_ids), now_s, author)


def fleet_name(config: Config, zone: str) -> str:
    """The zone's name at the centre, from which both ends make the same ids."""
    return at_centre(config.forward.station, zone) if config.forward else zone


def _recompute(
    connection: Connection,
    catalog: Catalog,
    runs: dict[int, _Run],
    steps: dict[int, list[Step]],
    now_s: float,
    author: str | None,
) -> None:
    updates = []
    for zone_id, stored in leaks.load(connection, list(runs)).items():
        name, run = catalog.zone_names[zone_id], runs[zone_id]
        try:
            flow = _flow(connection, catalog, zone_id, run, stored)
            own_name = fleet_name(catalog.config, name)
            found = follow_leaks(flow, stored.events, steps[zone_id], own_name, stored.starts_s)
            recoverable = recovery(flow, found)
        except (ArithmeticError, LookupError, TypeError, ValueError):
            if author is not None:
                raise
            # The zone's days must not be lost for it. Its next run tries again, from the start.
            _log.exception("zones.%s: its leaks could not be computed", name)
            updates.append(leaks.Update(zone_id, "", b"", Recovery()))
            continue
        changed = [leak for leak in found if leak != stored.leaks.get(leak.id)]
        withdrawn = sorted(stored.leaks.keys() - {leak.id for leak in found})
        settled_s = day_start_s(run.state_day, flow.timezone) if run.state_day else 0.0
        state = _encode(flow, min(settled_s, flow.until_s))
        updates.append(leaks.Update(zone_id, run.inputs, state, recoverable, changed, withdrawn))
        pairs: list[tuple[Leak | None, Leak | None]] = [
            *((stored.leaks[leak_id], None) for leak_id in withdrawn),
            *((stored.leaks.get(leak.id), leak) for leak in changed),
        ]
        for old, new in pairs:
            _journal(connection, catalog.config, name, (old, new), now_s, author)
    leaks.save(connection, updates)


def _flow(
    connection: Connection, catalog: Catalog, zone_id: int, run: _Run, stored: leaks.Stored
) -> Flow:
    config, name = catalog.config, catalog.zone_names[zone_id]
    measured: Measured = {}
    if run.is_replay:
        nights = Nights.of(run.days)
    elif stored.state:
        state = zones.decode_state(stored.state)
        earlier = Nights.from_state(state)
        nights, measured = Nights.of(run.days, earlier), json.loads(state["measured"].tobytes())
    else:
        nights = Nights.of(zones.days(connection, zone_id, date.min, date.max, MAX_DAYS))

    def read_hours(calendar: Calendar) -> ZoneHours:
        return next(load_zone_hours(connection, catalog, [(name, calendar)], quarters=False))

    zone, timezone = config.zones[name], config.zone_timezone(name)
    flow = Flow(zone, timezone, nights, stored.findings, read_hours, measured)
    bursts_s = [event.raised_at_s for event in stored.events if event.kind == "burst"]
    if bursts_s and bursts_s[-1] > flow.until_s - _HOURLY_S:
        flow.extend(run.until_s)
    return flow


def _encode(flow: Flow, settled_s: float) -> bytes:
    settled = {key: entry for key, entry in flow.measured.items() if entry[0] <= settled_s}
    return zones.encode_state(
        {
            "first": np.array([flow.nights.first.toordinal()]),
            "nights": flow.nights.values,
            "measured": np.frombuffer(json.dumps(settled).encode(), np.uint8),
        }
    )


def _journal(
    connection: Connection,
    config: Config,
    name: str,
    change: tuple[Leak | None, Leak | None],
    now_s: float,
    author: str | None,
) -> None:
    zone, timezone = config.zones[name], config.zone_timezone(name)
    if not (leak := change[1] or change[0]):
        return
    for action, text, about_s, step in news(*change, timezone):
        is_recent = now_s - about_s < _NEWS_S.get(action, _OTHER_NEWS_S)
        is_undone = action == "undone"
        if step or is_undone or (is_recent and not zone.archive):
            line = journal_steps.Step(
                "leak",
                action,
                now_s,
                name,
                text,
                step.author if step else author if is_undone else None,
                step.comment if step else "",
                dict(leak_document(leak, name, zone, timezone)),
            )
            is_old_log = step is not None and not step.leak and not is_recent
            journal.record(connection, config, line, send=not is_old_log)
