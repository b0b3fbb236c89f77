"""Restating a zone's whole history from its stored days, when what it rests on has changed."""

import logging
from collections.abc import Mapping, Sequence
from datetime import date, timedelta

import numpy as np

from nightflow.arrays import Bools, Floats
from nightflow.compute.catalog import Catalog, digest
from nightflow.compute.stored import MAX_DAYS, Calibrated
from nightflow.leaks.types import Leak
from nightflow.method.plain import rounded
from nightflow.method.restated import TABLE_COLUMNS, day_table, restate
from nightflow.method.types import Event
from nightflow.series.calendar import day_start_s
from nightflow.store import caches, leaks, restated, zones
from nightflow.store.binary import Connection

_FIGURES = 4
_AT_ONCE = 25  # zones, each with years of days
_log = logging.getLogger(__name__)


def restate_zones(
    connection: Connection,
    catalog: Catalog,
    updates: Sequence[zones.ZoneUpdate],
    calibrated: Mapping[str, Calibrated],
) -> None:
    """After these updates were saved. Unless a day has changed, there is mostly nothing to do."""
    ids = [update.zone_id for update in updates]
    dismissed: dict[int, list[Leak]] = {zone_id: [] for zone_id in ids}
    for zone_id, leak in leaks.list_leaks(connection, ids, ["dismissed"]):
        dismissed[zone_id].append(leak)
    stored, due = restated.bases(connection, ids), []
    for update in updates:
        events = [
            (float(e["started_at_s"]), float(e["size_m3h"])) for e in update.summary["events"]
        ]
        basis = digest(events, [leak.sizes_m3h for leak in dismissed[update.zone_id]])
        if update.first is None or stored[update.zone_id] != basis:
            due.append((update, basis))

    for first in range(0, len(due), _AT_ONCE):
        group = due[first : first + _AT_ONCE]
        bases = {update.zone_id: basis for update, basis in group}
        # The cache holds each day's row of `day_table`, and then its figures as they are stored.
        cached = caches.load(connection, "history", [u.zone_id for u, _ in group if u.first])
        all_events = zones.all_events(connection, list(bases))
        changed: dict[int, tuple[Floats, Bools | None]] = {}
        histories = {}
        for update, _ in group:
            zone_id, name = update.zone_id, catalog.zone_names[update.zone_id]
            before = np.frombuffer(cached.get(zone_id, b"")).reshape(-1, TABLE_COLUMNS + _FIGURES)
            days = _days(connection, update, before[:, :-_FIGURES])
            own = calibrated[name], all_events[zone_id], dismissed[zone_id]
            figures = _figures(catalog, name, days, *own)
            histories[zone_id] = np.hstack([days, figures]).tobytes()
            changed[zone_id] = np.hstack([days[:, :1], figures]), _differs(before, days, figures)
        restated.save(connection, bases, changed)
        caches.save(connection, "history", histories)


def _days(connection: Connection, update: zones.ZoneUpdate, before: Floats) -> Floats:
    if update.first is None:
        return day_table(update.days)
    if not len(before):
        return day_table(zones.days(connection, update.zone_id, date.min, date.max, MAX_DAYS))
    return np.vstack([before[before[:, 0] < update.first.toordinal()], day_table(update.days)])


def _differs(before: Floats, days: Floats, figures: Floats) -> Bools | None:
    """None unless the days go on from those before."""
    count = len(before)
    if not count or not np.array_equal(before[:, 0], days[:count, 0]):
        return None
    old, new = before[:, -_FIGURES:], figures[:count]
    differs = np.ones(len(days), np.bool_)
    differs[:count] = ((old != new) & ((old == old) | (new == new))).any(1)
    return differs


def _figures(
    catalog: Catalog,
    name: str,
    days: Floats,
    calibrated: Calibrated,
    events: list[Event],
    dismissed: list[Leak],
) -> Floats:
    timezone = catalog.config.zone_timezone(name)

    def dismissed_m3(ordinal: float) -> float:
        day = date.fromordinal(int(ordinal))
        span_s = day_start_s(day, timezone), day_start_s(day + timedelta(days=1), timezone)
        return sum(leak.volume_m3(*span_s) for leak in dismissed)

    not_lost_m3 = np.array([dismissed_m3(day) for day in days[:, 0]]) if dismissed else None
    try:
        lost_m3 = restate(days, events, calibrated.zone, timezone, calibrated.bills, not_lost_m3)
    except Exception:  # noqa: BLE001 - one zone must not stop the rest
        _log.exception("zones.%s: its days could not be restated", name)
        return np.full((len(days), _FIGURES), np.nan)  # unknown, and not the figures of other days
    return rounded(lost_m3)
