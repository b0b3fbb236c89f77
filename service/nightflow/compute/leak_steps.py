"""An operator's steps on leaks: checked, recorded, and in force when the call returns."""

import hashlib
from collections.abc import Sequence
from dataclasses import replace

from nightflow.compute.catalog import Catalog
from nightflow.compute.leaks import after_steps
from nightflow.leaks.types import Leak, Step
from nightflow.series.calendar import DAY_S, local_date
from nightflow.store import leaks, records
from nightflow.store.batch import EARLIEST_S
from nightflow.store.binary import Connection
from nightflow_drivers import InputError
from nightflow_drivers.messages import message

_CLOCKS_APART_S = 900
_FUTURE = message("leak.future", "{day:date} is in the future, or before 1990")
_TOO_EARLY = message("leak.too_early", "the repair is before the leak's start on {day:date}")
_IS_DISMISSED = message("leak.is_dismissed", "leak {id} is dismissed; undo that first")
_IS_VERIFIED = message("leak.is_verified", "leak {id} has a verified repair; undo that first")


def check_step(catalog: Catalog, zone: str, step: Step, leak: Leak | None) -> None:
    timezone = catalog.config.zone_timezone(zone)
    time_s = step.started_s if step.action == "open" else step.time_s
    if not EARLIEST_S <= time_s <= step.made_s + _CLOCKS_APART_S:
        time_s = min(max(time_s, -1e10), 1e11)
        raise InputError(_FUTURE.format(day=local_date(time_s, timezone)))
    if leak is None:
        return
    if leak.state == "dismissed" and step.action != "dismiss":
        raise InputError(_IS_DISMISSED.format(id=leak.id))
    if step.action == "dismiss" and leak.saved:
        raise InputError(_IS_VERIFIED.format(id=leak.id))
    # A start is estimated, and may be some hours late.
    if step.action == "repair" and step.time_s + step.span_s < leak.started_s - DAY_S / 2:
        raise InputError(_TOO_EARLY.format(day=local_date(leak.started_s, timezone)))


def on_leak(step: Step, leak: Leak) -> Step:
    """With what lets a recomputation find the leak again, or keep it if its event is gone."""
    return replace(step, leak=leak.id, started_s=leak.started_s, size_m3h=leak.peak_m3h)


def record_steps(
    connection: Connection, catalog: Catalog, steps: Sequence[tuple[str, Step]]
) -> int:
    """Record each (zone, step), and give how many were new. A repeated one changes nothing."""
    zone_ids = sorted({catalog.zone_ids[zone] for zone, _ in steps})
    leaks.lock_zones(connection, zone_ids)
    standing = leaks.steps(connection, zone_ids)
    new, changed = 0, set()
    for zone, step in steps:
        zone_id, step = catalog.zone_ids[zone], replace(step, id=step.id or _key(step))
        if not any(_is_same(step, old) for old in standing[zone_id]):
            new += leaks.put_step(connection, records.zone(zone_id, zone), step)
            changed.add(zone_id)
    if changed:
        after_steps(connection, catalog, sorted(changed), steps[0][1].author, steps[0][1].made_s)
    return new


def undo_step(
    connection: Connection, catalog: Catalog, zone: str, step_id: str, author: str, now_s: float
) -> None:
    zone_id = catalog.zone_ids[zone]
    leaks.lock_zones(connection, [zone_id])
    if leaks.remove_step(connection, records.zone(zone_id, zone), step_id, author, now_s):
        after_steps(connection, catalog, [zone_id], author, now_s)


def _key(step: Step) -> str:
    """Steps with one key replace each other: a leak has one dismissal, and one repair at a time."""
    parts = {
        "assign": (step.time_s, step.assignee),
        "repair": (step.time_s, "" if step.leak else step.comment),
    }.get(step.action, ())
    text = repr((step.action, step.leak, parts))
    return hashlib.blake2b(text.encode(), digest_size=8).hexdigest()


def _is_same(step: Step, old: Step) -> bool:
    return step.id == old.id and (step.comment, step.cause) == (old.comment, old.cause)
