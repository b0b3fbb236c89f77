"""Restating a zone's whole history from its stored days, when what it rests on has changed."""

import logging
from collections.abc import Mapping, Sequence
from datetime import date, timedelta

import numpy as np

from nightflow.compute.catalog import Catalog, digest
from nightflow.compute.stored import MAX_DAYS, Calibrated
from nightflow.leaks.types import Leak
from nightflow.method.restated import restate, write_restated
from nightflow.series.calendar import day_start_s
from nightflow.store import leaks, restated, zones
from nightflow.store.batch import LATEST_S
from nightflow.store.binary import Connection

_ALL_EVENTS = 1_000_000
_log = logging.getLogger(__name__)


def restate_zones(
    connection: Connection,
    catalog: Catalog,
    updates: Sequence[zones.ZoneUpdate],
    calibrated: Mapping[str, Calibrated],
) -> None:
    """After these updates were saved. In most hours nothing has changed, and nothing is read."""
    ids = [update.zone_id for update in updates]
    dismissed: dict[int, list[Leak]] = {zone_id: [] for zone_id in ids}
    for zone_id, leak in leaks.list_leaks(connection, ids, ["dismissed"]):
        dismissed[zone_id].append(leak)
    stored = restated.bases(connection, ids)
    without_days: dict[int, str] = {}
    for update in updates:
        zone_id, name = update.zone_id, catalog.zone_names[update.zone_id]
        events = [
            (float(e["started_at_s"]), float(e["size_m3h"])) for e in update.summary["events"]
        ]
        sizes = [leak.sizes_m3h for leak in dismissed[zone_id]]
        basis = digest(events, sizes)
        if update.first is None and not update.days:
            without_days[zone_id] = basis
        elif update.first is None or stored[zone_id] != basis:
            _restate(connection, catalog, name, calibrated[name], dismissed[zone_id], basis)
    if without_days:
        restated.clear(connection, without_days)


def _restate(
    connection: Connection,
    catalog: Catalog,
    name: str,
    calibrated: Calibrated,
    dismissed: list[Leak],
    basis: str,
) -> None:
    zone_id, timezone = catalog.zone_ids[name], catalog.config.zone_timezone(name)
    days = zones.days(connection, zone_id, date.min, date.max, MAX_DAYS)
    events = zones.events(connection, zone_id, 0, LATEST_S, _ALL_EVENTS)

    def dismissed_m3(iso: str) -> float:
        day = date.fromisoformat(iso)
        span_s = day_start_s(day, timezone), day_start_s(day + timedelta(days=1), timezone)
        return sum(leak.volume_m3(*span_s) for leak in dismissed)

    not_lost_m3 = np.array([dismissed_m3(day["date"]) for day in days]) if dismissed else None
    try:
        lost_m3 = restate(days, events, calibrated.zone, timezone, calibrated.bills, not_lost_m3)
        write_restated(days, lost_m3)
    except Exception:  # noqa: BLE001 - one zone must not stop the rest
        _log.exception("zones.%s: its days could not be restated", name)
        days = []  # unknown, and not the figures of other days
    restated.save(connection, zone_id, days, basis)
