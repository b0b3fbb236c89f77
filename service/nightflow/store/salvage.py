"""Reading one channel's readings around damaged pages."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from nightflow.series.calendar import DAY_S, HOUR_S
from nightflow.store import readings
from nightflow.store.binary import Connection
from nightflow.store.damage import contained, isolate
from nightflow.store.readings import Span, Stamped

_REACH_S = 7 * DAY_S  # stands in for a number of readings, where those cannot be counted


class Salvage:
    """The reading functions of `store.readings`. Hours that cannot be read go into `lost`."""

    def __init__(self) -> None:
        self.lost: list[Span] = []

    def extents(self, connection: Connection, ids: Sequence[int]) -> list[Span]:
        with contained(connection):
            return readings.extents(connection, ids)
        return []

    def measure(
        self, connection: Connection, spans: Sequence[Span], limit: int
    ) -> list[tuple[int, float]]:
        with contained(connection):
            return readings.measure(connection, spans, limit)
        return [(limit, a + _REACH_S) if b - a > _REACH_S else (0, b) for _, a, b in spans]

    def widen(
        self,
        connection: Connection,
        spans: Sequence[Span],
        counts: Sequence[int],
        seconds: Sequence[float],
        /,
    ) -> list[Span]:
        with contained(connection):
            return readings.widen(connection, spans, counts, seconds)
        reach_s = max(_REACH_S, *seconds)
        return [(number, start_s - reach_s, end_s + reach_s) for number, start_s, end_s in spans]

    def stamped_series(self, connection: Connection, spans: Sequence[Span]) -> Iterator[Stamped]:
        # If no query can even be planned, fail now and not after a try at every hour.
        list(readings.stamped_series(connection, []))
        return iter([self._series(connection, span) for span in spans])

    def _series(self, connection: Connection, span: Span) -> Stamped:
        number, start_s, end_s = span
        parts: list[Stamped] = [(np.empty(0), np.empty(0), np.empty(0, np.int64))]

        def read(starts_s: Sequence[int]) -> None:
            piece = (number, max(starts_s[0], start_s), min(starts_s[-1] + HOUR_S, end_s))
            # A bitmap or sequential scan may visit pages that hold none of these readings.
            connection.execute("SET LOCAL enable_seqscan = off; SET LOCAL enable_bitmapscan = off")
            parts.extend(list(readings.stamped_series(connection, [piece])))

        hours_s = range(int(start_s // HOUR_S * HOUR_S), math.ceil(end_s), int(HOUR_S))
        for hour_s, _ in isolate(connection, hours_s, read):
            if self.lost and self.lost[-1][::2] == (number, hour_s):
                self.lost[-1] = (number, self.lost[-1][1], hour_s + HOUR_S)
            else:
                self.lost.append((number, hour_s, hour_s + HOUR_S))
                # The value before must not hold across what is lost.
                parts.append((np.array([hour_s], float), np.array([np.nan]), np.array([0])))
        connection.execute("RESET enable_seqscan; RESET enable_bitmapscan")
        times_s, values, stamps = map(np.concatenate, zip(*parts, strict=True))
        return times_s, values, stamps
