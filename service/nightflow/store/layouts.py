"""Which channels made up a zone at each time, so that a change of meters spares its past."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from pydantic import TypeAdapter

from nightflow.series.calendar import DAY_S, HOUR_S
from nightflow.series.settings import Tank, ZoneSeries
from nightflow.store.binary import Connection, IntArray

_UNDO_S = 7 * DAY_S  # a change that is taken back within this time was a mistake


class Layout(NamedTuple):
    """Channels by their ids, which outlast a change of name."""

    inflow: tuple[int, ...]
    outflow: tuple[int, ...]
    tanks: tuple[tuple[int, float], ...]
    pressure: int | None
    until_s: float | None = None  # None while it is in force

    @classmethod
    def of(cls, zone: ZoneSeries, ids: Mapping[str, int]) -> "Layout":
        return cls(
            tuple(ids[name] for name in zone.inflow),
            tuple(ids[name] for name in zone.outflow),
            tuple((ids[tank.level], tank.area_m2) for tank in zone.tanks),
            ids[zone.pressure] if zone.pressure else None,
        )

    @property
    def meters(self) -> set[int]:
        return {*self.inflow, *self.outflow, *(level for level, _ in self.tanks)}

    @property
    def balance(self) -> ZoneSeries:
        """Its meters and tanks, with each id as the channel's name."""
        return ZoneSeries(
            inflow=tuple(map(str, self.inflow)),
            outflow=tuple(map(str, self.outflow)),
            tanks=tuple(Tank(level=str(level), area_m2=area) for level, area in self.tanks),
        )

    def has_channels_of(self, other: "Layout") -> bool:
        return (self.meters, self.pressure) == (other.meters, other.pressure)


_LIST = TypeAdapter(list[Layout])


def load(connection: Connection, ids: Sequence[int], least: int = 2) -> dict[int, list[Layout]]:
    """Of the zones that have had at least this many."""
    rows = connection.execute(
        "SELECT id, layouts::text FROM zones "
        "WHERE id = ANY(%b) AND jsonb_array_length(layouts) >= %s",
        [IntArray(ids), least],
    )
    return {zone_id: _LIST.validate_json(text) for zone_id, text in rows}


def adopt(connection: Connection, wanted: Mapping[int, Layout]) -> None:
    """Put these in force, from the time up to which each zone has been computed."""
    query = (
        "SELECT id, date_part('epoch', ran_at), coalesce(layouts, '[]')::text FROM zones "
        "WHERE id = ANY(%b)"
    )
    changed = {}
    for zone_id, ran_s, text in connection.execute(query, [IntArray(list(wanted))]).fetchall():
        before = _LIST.validate_json(text)
        if (after := _followed_by(before, wanted[zone_id], ran_s)) != before:
            changed[zone_id] = _LIST.dump_json(after).decode()
    if changed:
        connection.execute(
            "UPDATE zones SET layouts = new.list::jsonb "
            "FROM unnest(%b, %s::text[]) AS new(id, list) WHERE zones.id = new.id",
            [IntArray(list(changed)), list(changed.values())],
        )


def _followed_by(layouts: list[Layout], new: Layout, ran_s: float | None) -> list[Layout]:
    if not layouts or ran_s is None:
        return [new]
    *past, last = layouts
    if last.has_channels_of(new):  # another sign or area is a correction
        return [*past, new]
    if past and past[-1].has_channels_of(new) and ran_s - (past[-1].until_s or 0) < _UNDO_S:
        return [*past[:-1], new]
    return [*past, last._replace(until_s=ran_s), new]


def forget(connection: Connection, zone_id: int) -> None:
    """Let the layout in force hold for all time."""
    query = "UPDATE zones SET layouts = jsonb_path_query_array(layouts, '$[last]') WHERE id = %s"
    connection.execute(query, [zone_id])


def earlier(
    layouts: Sequence[Layout], extents_s: Mapping[int, tuple[float, float]]
) -> list[tuple[Layout, float]]:
    """The past balances that still count, newest first, each with the time at which it ends.

    One holds until the meters that came after it have hours, or while those that went had them.
    `extents_s` has the starts of each channel's first and last hour.
    """
    found: list[tuple[Layout, float]] = []
    newer, end_s = layouts[-1], math.inf
    for old in reversed(layouts[:-1]):
        came, went = newer.meters - old.meters, old.meters - newer.meters
        if not old.meters <= extents_s.keys() or not (came or went):
            continue
        if came:
            switch_s = max(extents_s.get(number, (math.inf,))[0] for number in came)
        else:
            switch_s = min(extents_s[number][1] for number in went) + HOUR_S
        newer, end_s = old, min(end_s, switch_s, old.until_s or 0)
        found.append((old, end_s))
    return found
