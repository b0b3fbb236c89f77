"""Due readings to hours."""

import logging
import math
from collections.abc import Iterable, Sequence

import numpy as np

from nightflow.compute.catalog import Catalog
from nightflow.compute.schedule import closed_edges_s, next_close_s
from nightflow.compute.sound_counters import sound_hours
from nightflow.series.calendar import DAY_S, HOUR_S, hour_start_s
from nightflow.series.holds import unconfirmed_s
from nightflow.series.hours import channel_hours, context
from nightflow.series.regrid import overlay
from nightflow.series.sound import tally_of
from nightflow.series.spans import touched
from nightflow.series.types import Hours, Repair
from nightflow.store import caches, channels, damage, hours, queue, readings, records, set_aside
from nightflow.store.binary import Connection
from nightflow.store.readings import Span
from nightflow.store.salvage import Salvage

_CHANNELS = 200
_READINGS = 60_000  # in one transaction; what is over goes back on the queue
_log = logging.getLogger(__name__)


def close_hours(connection: Connection, catalog: Catalog, now_s: float) -> bool:
    """Do one bounded piece of work in the caller's transaction. False if there was none."""
    claimed = queue.claim_channels(connection, catalog.all_channels, now_s, _CHANNELS)
    if not claimed:
        return False
    _mark_open_hours(connection, catalog, claimed, now_s)

    def close(ids: Sequence[int], salvage: Salvage | None = None) -> None:
        stored = channels.load(connection, ids)
        spans = [span for span in claimed if span[0] in stored and span[2] > 0]
        spans += _adopt_settings(connection, catalog, stored, salvage)
        sound = {} if salvage else sound_hours(connection, catalog, spans, now_s)
        _save(
            connection, catalog, [(i, new, stored[i].frozen_before_s) for i, new in sound.items()]
        )
        spans = [span for span in spans if span[0] not in sound]
        if spans and (spans := _bounded(connection, _merged(spans), salvage)):
            _compute(connection, catalog, spans, stored, now_s, salvage)

    for number, error in damage.isolate(connection, sorted({span[0] for span in claimed}), close):
        _log.error("channels.%s: %s", catalog.channel_names[number], error.diag.message_primary)
        with damage.contained(connection) as errors:
            close([number], salvage := Salvage())
        failed = [span for span in claimed if span[0] == number] if errors else salvage.lost
        damage.mark_failed(connection, failed, now_s + HOUR_S)
    return True


def _adopt_settings(
    connection: Connection,
    catalog: Catalog,
    stored: dict[int, channels.ChannelRow],
    salvage: Salvage | None,
) -> list[Span]:
    """The whole history of each channel whose hours were computed with other settings."""
    changed = {
        number: (catalog.config.channels[catalog.channel_names[number]].kind, fingerprint)
        for number, row in stored.items()
        if row.fingerprint != (fingerprint := catalog.channel_fingerprints[number])
    }
    if not changed:
        return []
    channels.describe(connection, changed)
    ids = list(changed)
    caches.save(connection, "pulses", dict.fromkeys(ids))
    extents = [*(salvage or readings).extents(connection, ids), *hours.extents(connection, ids)]
    return [(number, first_s, last_s + 1) for number, first_s, last_s in extents]


def _mark_open_hours(
    connection: Connection, catalog: Catalog, spans: list[Span], now_s: float
) -> None:
    """Come back to readings that reach into an hour that has not ended.

    The span keeps its key, so that the hour's further readings add no work until then.
    """
    later, waits_s = [], []
    for number, start_s, end_s in spans:
        name = catalog.channel_names[number]
        channel, timezone = catalog.config.channels[name], catalog.config.channel_timezone(name)
        holds_s = 0 if channel.kind in ("counter", "level") else channel.hold_s
        holds_s = unconfirmed_s(channel) if channel.on_change else holds_s
        holds_s = max(holds_s, channel.interval_s or 0)
        if end_s + holds_s > (closed_s := hour_start_s(now_s, timezone)):
            earliest_s = math.floor((closed_s - holds_s) / HOUR_S) * HOUR_S
            later.append((number, min(max(start_s, earliest_s), end_s), end_s))
            waits_s.append(next_close_s(now_s, timezone))
    queue.mark_channels(connection, later, waits_s)


def _merged(spans: Iterable[Span]) -> list[Span]:
    merged: list[Span] = []
    for number, start_s, end_s in sorted(spans):
        if merged and merged[-1][0] == number and start_s <= merged[-1][2] + 7 * DAY_S:
            merged[-1] = (number, merged[-1][1], max(merged[-1][2], end_s))
        else:
            merged.append((number, start_s, end_s))
    return merged


def _bounded(connection: Connection, spans: list[Span], salvage: Salvage | None) -> list[Span]:
    """As much as fits in memory, one span a channel. The rest is queued again."""
    taken: dict[int, Span] = {}
    rest: list[Span] = []
    room, measure = _READINGS, (salvage or readings).measure
    # Counting a long span costs as much as reading it, so those are counted one at a time.
    short = [span for span in spans if span[2] - span[1] <= DAY_S]
    sizes = dict(zip(short, measure(connection, short, _READINGS), strict=True))
    for span in spans:
        number, start_s, end_s = span
        if room <= 0 or number in taken:
            rest.append(span)
            continue
        count, last_s = sizes.get(span) or measure(connection, [span], _READINGS)[0]
        if count == _READINGS:
            rest.append((number, last_s, end_s))
            end_s = last_s
        taken[number] = (number, start_s, end_s)
        room -= max(count, int(end_s - start_s) // HOUR_S)
    queue.mark_channels(connection, rest)
    return list(taken.values())


def _compute(
    connection: Connection,
    catalog: Catalog,
    spans: list[Span],
    stored: dict[int, channels.ChannelRow],
    now_s: float,
    salvage: Salvage | None,
) -> None:
    config, source = catalog.config, salvage or readings
    names = [catalog.channel_names[span[0]] for span in spans]
    contexts = [context(config.channels[name]) for name in names]
    reach = [c.readings for c in contexts], [c.seconds for c in contexts]
    # Once for the hours that the new readings can alter, and again for what those depend on.
    grids = [
        closed_edges_s(start_s, end_s, config.channel_timezone(name), now_s)
        for name, (_, start_s, end_s) in zip(
            names, source.widen(connection, spans, *reach), strict=True
        )
    ]
    windows = [(span[0], grid[0], grid[-1]) for span, grid in zip(spans, grids, strict=True)]
    exchanges = records.exchanges(connection, [span[0] for span in spans])
    aside = set_aside.periods(connection, [span[0] for span in spans])
    loaded = source.stamped_series(connection, source.widen(connection, windows, *reach))
    done: list[tuple[int, Hours, float]] = []
    repaired: list[Span] = []
    repairs: list[tuple[int, Repair]] = []
    failed: list[Span] = []
    tallies: dict[int, bytes | None] = {
        span[0]: None
        for span, name in zip(spans, names, strict=True)
        if config.channels[name].kind == "counter"
    }
    for read, span, name, edges_s in zip(loaded, spans, names, grids, strict=True):
        if len(edges_s) < 2:
            continue
        number, frozen_s = span[0], stored[span[0]].frozen_before_s
        recorded = [*config.exchanges(name), *(row.exchange for row in exchanges[number])]
        (times_s, values, stamps), channel = read, config.channels[name]
        values = set_aside.applied(aside[number], times_s, values)
        try:
            series, found = channel_hours(channel, times_s, values, edges_s, recorded, stamps)
        except Exception:  # noqa: BLE001 - one channel must not stop the rest
            _log.exception("channels.%s: its hours could not be computed", name)
            failed.append(span)
            continue
        if salvage:
            series = _keep_lost_hours(connection, number, series, salvage.lost)
        elif number in tallies and not found and edges_s[-1] > now_s - HOUR_S:
            tallies[number] = tally_of(channel, times_s, values, stamps, now_s)
        done.append((number, series, frozen_s))
        repaired.append((number, start_s := max(edges_s[0], frozen_s), edges_s[-1]))
        repairs += [(number, repair) for repair in found if start_s <= repair.start_s < edges_s[-1]]
    damage.mark_failed(connection, failed, now_s + HOUR_S)
    hours.replace_repairs(connection, repaired, repairs)
    caches.save(connection, "pulses", tallies)
    _save(connection, catalog, done)


def _save(connection: Connection, catalog: Catalog, done: list[tuple[int, Hours, float]]) -> None:
    marks = [
        (catalog.zone_ids[zone], changed_s)
        for number, changed_s in hours.save(connection, done)
        for zone in catalog.config.channel_zones[catalog.channel_names[number]]
    ]
    ids, starts_s = [mark[0] for mark in marks], [mark[1] for mark in marks]
    queue.mark_zones(connection, ids, starts_s, only_hours=True)


def _keep_lost_hours(connection: Connection, number: int, new: Hours, lost: list[Span]) -> Hours:
    """An hour that was measured before its readings were damaged stays as it is."""
    (old,) = hours.load(connection, [(number, new.edges_s)])
    # The hour on each side was measured with the help of those readings too.
    spans_s = np.array(lost).reshape(-1, 3)
    near = touched(new.edges_s, spans_s[:, 1] - HOUR_S, spans_s[:, 2] + HOUR_S)
    return overlay(new, old, near & (old.coverage > new.coverage))
