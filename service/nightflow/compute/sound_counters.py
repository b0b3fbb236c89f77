"""Closing the hours of live counters that need no repair, without their last three days."""

from collections.abc import Mapping, Sequence

from nightflow.compute.catalog import Catalog
from nightflow.compute.schedule import closed_edges_s
from nightflow.series import sound
from nightflow.series.calendar import DAY_S
from nightflow.series.types import Hours
from nightflow.store import caches, readings, records, set_aside
from nightflow.store.batch import LATEST_S
from nightflow.store.binary import Connection
from nightflow.store.readings import Span

_RECORDS_REACH_S = 4 * DAY_S


def sound_hours(
    connection: Connection, catalog: Catalog, spans: Sequence[Span], now_s: float
) -> Mapping[int, Hours]:
    """The hours that these spans alter, of the channels for which that is cheap to tell."""
    config, names = catalog.config, catalog.channel_names
    starts_s: dict[int, float] = {}
    for number, start_s, _ in spans:
        starts_s[number] = min(starts_s.get(number, now_s), start_s)
    ids = [
        number
        for number, start_s in starts_s.items()
        if start_s > now_s - sound.NEW_S and config.channels[names[number]].kind == "counter"
    ]
    if not (tallies := caches.load(connection, "pulses", ids)):
        return {}
    exchanges = records.exchanges(connection, list(tallies))
    aside = set_aside.periods(connection, list(tallies))
    grids = {}
    for number in tallies:
        recorded = [*config.exchanges(names[number]), *(row.exchange for row in exchanges[number])]
        noted_s = [*(each.time_s for each in recorded), *(it.body["to_s"] for it in aside[number])]
        if max(noted_s, default=0) < now_s - _RECORDS_REACH_S:
            timezone = config.channel_timezone(names[number])
            grids[number] = closed_edges_s(
                starts_s[number] - sound.ALTERED_S, now_s, timezone, now_s
            )
    windows = [(number, edges_s[0] - sound.READ_S, LATEST_S) for number, edges_s in grids.items()]
    counters = [
        sound.Recent(config.channels[names[number]], *read, edges_s, tallies[number])
        for read, (number, edges_s) in zip(
            readings.stamped_series(connection, windows), grids.items(), strict=True
        )
    ]
    results = zip(grids, sound.recent_hours(counters, now_s), strict=True)
    found = {number: result for number, result in results if result}
    caches.save(connection, "pulses", {number: tally for number, (_, tally) in found.items()})
    return {number: hours for number, (hours, _) in found.items()}
