"""Each day's loss as known now, stored a month to a row."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import date

from nightflow.method.types import Day
from nightflow.store.binary import Connection, IntArray

Figures = list[float | None]  # m³ lost, the ends of its interval, and 1 if it is calibrated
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


def save(connection: Connection, zone_id: int, days: Sequence[Day], basis: str) -> None:
    """From all the zone's days. Only the months that differ are written."""
    months: dict[date, list[Figures]] = {}
    for day in days:
        on = date.fromisoformat(day["date"])
        months.setdefault(on.replace(day=1), [_UNKNOWN] * 31)[on.day - 1] = [
            day["restated_leak_m3"],
            day["restated_low_m3"],
            day["restated_high_m3"],
            float(day["restated_calibrated"]),
        ]
    query = "SELECT month, figures FROM restated WHERE zone_id = %s"
    stored: dict[date, list[Figures]] = dict(
        connection.execute(query, [zone_id], binary=True).fetchall()
    )
    if gone := list(stored.keys() - months.keys()):
        query = "DELETE FROM restated WHERE zone_id = %s AND month = ANY(%s)"
        connection.execute(query, [zone_id, gone])
    connection.cursor().executemany(
        "INSERT INTO restated VALUES (%s, %s, %s::float8[]) "
        "ON CONFLICT (zone_id, month) DO UPDATE SET figures = excluded.figures",
        [(zone_id, month, rows) for month, rows in months.items() if rows != stored.get(month)],
    )
    connection.execute("UPDATE zones SET restated_from = %s WHERE id = %s", [basis, zone_id])


def clear(connection: Connection, bases_by_zone: Mapping[int, str]) -> None:
    """As `save`, for any number of zones that have no days."""
    ids = IntArray(list(bases_by_zone))
    connection.execute("DELETE FROM restated WHERE zone_id = ANY(%b)", [ids])
    connection.execute(
        "UPDATE zones SET restated_from = new.basis "
        "FROM unnest(%b, %s::text[]) AS new(id, basis) WHERE zones.id = new.id",
        [ids, list(bases_by_zone.values())],
    )


def _month(day: str) -> str:
    return f"{day[:8]}01"
