"""Noticing work that stays in the queue, whatever keeps the workers from it."""

from collections import Counter

from nightflow.compute.catalog import Catalog
from nightflow.status.problems import Problems
from nightflow.store.binary import Connection, IntArray
from nightflow_drivers import Clock
from nightflow_drivers.messages import message

SUBJECT = "queue"
LOOK_EVERY_S, LOOKS = 300.0, 6  # looks are counted, so that an outage or a clock step is just one
_RECHECK_S = 5.0
_MOST_ROWS, _MOST_NAMES = 1000, 5
_OVERDUE = message(
    "alarm.overdue",
    "Results are out of date: work on {names} has waited for over {n} minutes. "
    "Run nightflow doctor, and see the service's log.",
)
# A row that is done and queued again has another xmin, so it does not count as waiting.
_DUE = """
    (SELECT true, channel_id, xmin::text FROM due_channels WHERE channel_id = ANY(%(channels)b)
        AND not_before <= to_timestamp(%(now)s) ORDER BY channel_id, start LIMIT %(most)s)
    UNION (SELECT false, zone_id, xmin::text FROM due_zones WHERE zone_id = ANY(%(zones)b)
        ORDER BY zone_id, start LIMIT %(most)s)
    UNION (SELECT false, id, next_run_at::text FROM zones WHERE id = ANY(%(zones)b)
        AND next_run_at <= to_timestamp(%(now)s) ORDER BY next_run_at, id LIMIT %(most)s)"""


class OverdueWork:
    def __init__(self, problems: Problems, clock: Clock) -> None:
        self._problems, self._clock = problems, clock
        self._seen: Counter[tuple[bool, int, str]] = Counter()  # at how many looks in a row
        self._counted_s = self._looked_s = -LOOK_EVERY_S

    @property
    def is_due(self) -> bool:
        now_s = self._clock.monotonic_s()
        is_soon = bool(self._problems.of(SUBJECT)) and now_s - self._looked_s >= _RECHECK_S
        return is_soon or now_s - self._counted_s >= LOOK_EVERY_S

    def look(self, connection: Connection, catalog: Catalog) -> None:
        names = {
            True: {number: name for name, number in catalog.channel_ids.items()},
            False: catalog.zone_names,
        }
        asked = {"channels": IntArray(list(names[True])), "zones": IntArray(list(names[False]))}
        due = connection.execute(_DUE, asked | {"now": self._clock.now_s(), "most": _MOST_ROWS})
        self._looked_s = self._clock.monotonic_s()
        if counts := self._looked_s - self._counted_s >= LOOK_EVERY_S:
            self._counted_s = self._looked_s
        before = self._seen
        self._seen = Counter({row: before[row] + counts for row in due})
        if late := sorted({names[r[0]][r[1]] for r, looks in self._seen.items() if looks > LOOKS}):
            listed = ", ".join(late[:_MOST_NAMES] + ["…"] * (len(late) > _MOST_NAMES))
            reason = _OVERDUE.format(names=listed, n=LOOKS * LOOK_EVERY_S / 60)
            self._problems.report(SUBJECT, reason, critical=True)
        elif not self._seen or (before and not before.keys() & self._seen.keys()):
            self._problems.report(SUBJECT, None)
