"""Each day's loss as known now, stored a month to a row."""

from calendar import monthrange
from collections.abc import Iterable, Mapping, Sequence
from datetime import date

import numpy as np
from pydantic_core import to_json

from nightflow.arrays import Bools, Floats
from nightflow.method.types import Day
from nightflow.store.binary import Connection, IntArray

Figures = list[float | None]  # m³ lost, the ends of its interval, and 1 if it is calibrated
_BRACES = bytes.maketrans(b"[]", b"{}")  # JSON to the text of an array
_UNKNOWN: Figures = [None] * 4


class Restated:
    """The figures of some (zone id, ISO date), read by one query."""

    def __init__(self, connection: Connection, wanted: Iterable[tuple[int, str]]) -> None:
        months = {(zone_id, _month(day)) for zone_id, day in wanted}
        rows = connection.execute(
            "SELECT zone_id, month, figures FROM restated "
            "JOIN unnest(%b, %s::text[]::date[]) AS wanted(zone_id, month) USING (zone_id, month)",
            [IntArray([zone_id for zone_id, _ in months]), [month for _, month in months]],
            binary=True,
        )
        self._months = {(zone_id, month.isoformat()): figures for zone_id, month, figures in rows}

    def on(self, zone_id: int, day: str) -> Figures:
        month = self._months.get((zone_id, _month(day)))
        return month[int(day[8:]) - 1] if month else _UNKNOWN

    def fill(self, zone_id: int, day: Day) -> Day:
        *losses_m3, calibrated = self.on(zone_id, day["date"])
        day["restated_leak_m3"], day["restated_low_m3"], day["restated_high_m3"] = losses_m3
        day["restated_calibrated"] = bool(calibrated)
        return day


def bases(connection: Connection, ids: Sequence[int]) -> dict[int, str | None]:
    """The digest with which each zone was last restated; None if its days have changed since."""
    query = "SELECT id, restated_from FROM zones WHERE id = ANY(%b)"
    return dict(connection.execute(query, [IntArray(ids)]).fetchall())


def save(
    connection: Connection,
    bases: Mapping[int, str],
    changed: Mapping[int, tuple[Floats, Bools | None]],
) -> None:
    """`changed` has each zone's rows of a date's ordinal and its figures, and which of the rows
    may differ from those stored. With None there, they replace all that is stored."""
    ids, months, texts = [], [], []
    for zone_id, (rows, differs) in changed.items():
        day = rows[:, 0].astype(np.int64)
        days = map(date.fromordinal, (day if differs is None else day[differs]).tolist())
        for month in sorted({each.replace(day=1) for each in days}):
            first = month.toordinal()
            own = slice(*day.searchsorted((first, first + monthrange(month.year, month.month)[1])))
            figures = np.full((31, 4), np.nan)
            figures[day[own] - first] = rows[own, 1:]
            ids.append(zone_id)
            months.append(month.isoformat())
            texts.append(to_json(figures.tolist(), inf_nan_mode="null").translate(_BRACES).decode())
    connection.execute(
        """WITH new AS (
               SELECT * FROM unnest(%(ids)b, %(months)b::text[]::date[], %(texts)b::text[])
                   AS new(zone_id, month, figures)
           ), gone AS (
               DELETE FROM restated WHERE zone_id = ANY(%(whole)b)
               AND (zone_id, month) NOT IN (SELECT zone_id, month FROM new)
           ), noted AS (
               UPDATE zones SET restated_from = z.basis
               FROM unnest(%(zones)b, %(bases)b::text[]) AS z(id, basis) WHERE zones.id = z.id
           )
           INSERT INTO restated AS old SELECT zone_id, month, figures::float8[] FROM new
           ON CONFLICT (zone_id, month) DO UPDATE SET figures = excluded.figures
           WHERE old.figures IS DISTINCT FROM excluded.figures""",
        {
            "ids": IntArray(ids),
            "months": months,
            "texts": texts,
            "whole": IntArray([i for i, (_, differs) in changed.items() if differs is None]),
            "zones": IntArray(list(bases)),
            "bases": list(bases.values()),
        },
    )


def _month(day: str) -> str:
    return f"{day[:8]}01"
