"""How much of a change in the flow the head or a neighbour explains."""

from dataclasses import dataclass

import numpy as np

from nightflow.arrays import Floats
from nightflow.method.detection import robust
from nightflow.method.detection.table import HOURS, WEEK, Checkpoints, Context, Table
from nightflow.method.findings.evidence import Cause
from nightflow.method.findings.head import LEAST_CHANGE
from nightflow.method.findings.log import Entry, Log
from nightflow.series.calendar import DAY_S

_HEAD_DAYS = 14 * WEEK  # back to before the onset of the slowest growth
_NEIGHBOUR_DAYS = 5 * WEEK
_WEEKS_BACK = WEEK * np.arange(1, 4)
_HIGHEST_EXPONENT = 1.5  # N1 of a plastic network; few zones' own is known
# The share of a change that the neighbours lost: under the first it is no transfer, nor over the
# last, and from the second on the two sizes are one, measured twice.
_LEAST_SHARE, _WHOLE_SHARE, _MOST_SHARE = 1 / 3, 2 / 3, 2
_SIGMAS = 2
_BEFORE = 3  # hours or nights from which a neighbour's change is measured
_SHOWN_S = WEEK * DAY_S


@dataclass(frozen=True)
class Transfer:
    raised_s: float
    started_s: float
    size_m3h: float  # what this zone gained; negative if it lost
    neighbour: int  # -1 for several


class Causes:
    """Collects the transfers that it was asked about."""

    def __init__(self, table: Table, past: Checkpoints, context: Context) -> None:
        self._table, self._context = table, context
        self.transfers: list[Transfer] = []
        self._daily = self._neighbours_m3h = None
        if context.has_pressure:
            known = robust.count(table.head_m) >= HOURS - 4
            head_m = np.where(known, robust.mean(table.head_m), np.nan) - context.head_offset_m
            self._daily = past.join("leak", _HEAD_DAYS, np.column_stack([head_m, table.leak_m3h]))
        if context.neighbours_m3h:
            self._neighbours_m3h = past.join("neighbours", _NEIGHBOUR_DAYS, table.neighbours_m3h)

    def lasting_m3h(self, row: int, onset_hour: int, size_m3h: float, least_m3h: float) -> float:
        """What is left of a lasting change; 0 unless at least `least_m3h` surely is."""
        onset = onset_hour // HOURS - self._table.first_day
        if self._daily is not None:
            before = self._daily[max(_HEAD_DAYS + onset - WEEK, 0) : _HEAD_DAYS + onset]
            after = self._daily[_HEAD_DAYS + max(onset + 1, row - WEEK) : _HEAD_DAYS + row + 1]
            head_m, best_m3h, most_m3h = robust.median(before, axis=0)
            likely_m3h, most_m3h = self._by_head(
                robust.median(after[:, 0]) / head_m, best_m3h, most_m3h
            )
            if most_m3h / size_m3h > 0 and abs(size_m3h) - abs(most_m3h) < least_m3h:
                return 0.0
            size_m3h -= likely_m3h
        if self._neighbours_m3h is not None and row - onset < 2 * WEEK:
            nights_m3h = robust.mean(self._neighbours_m3h[:, self._table.night], axis=1)
            days = _NEIGHBOUR_DAYS + np.arange(onset - _BEFORE, row + 1)
            # Each night against the same weekday's in the weeks before the onset.
            back = _WEEKS_BACK + WEEK * (days >= _NEIGHBOUR_DAYS + onset + WEEK)[:, None]
            usual_m3h = robust.median(nights_m3h[np.maximum(days[:, None] - back, 0)], axis=1)
            over_m3h = nights_m3h[days] - usual_m3h
            change_m3h = robust.median(over_m3h[_BEFORE + 1 :], axis=0, at_least=2)
            change_m3h -= robust.zeroed(robust.median(over_m3h[:_BEFORE], axis=0))
            earlier_m3h = nights_m3h[max(days[_BEFORE] - 4 * WEEK, 0) : days[_BEFORE]]
            noise_m3h = robust.median(np.abs(np.diff(earlier_m3h, axis=0)), axis=0)
            now_s, start_s = float(self._table.day_end_s[row]), self._table.time_s(onset_hour)
            left_m3h = self._less_transfer(size_m3h, change_m3h, noise_m3h, now_s, start_s)
            if left_m3h != size_m3h and abs(left_m3h) < least_m3h:
                return 0.0
            size_m3h = left_m3h
        return size_m3h

    def head_m3h(self, heads_m: Floats, row: int) -> float:
        """The most that a risen head adds to a burst's hour. `heads_m` is that hour's, by day."""
        if self._daily is None:
            return 0.0
        now_m, *before_m = heads_m - self._context.head_offset_m
        week = self._daily[_HEAD_DAYS + row - WEEK : _HEAD_DAYS + row]
        _, best_m3h, most_m3h = robust.median(week, axis=0)
        ratio = now_m / np.fmin.reduce(before_m)
        return max(self._by_head(ratio, best_m3h, most_m3h)[1], 0.0)

    def sudden_m3h(self, cell: int, hours: int, size_m3h: float) -> float:
        """What is left of a burst that has run for the `hours` that end with `cell`."""
        if self._neighbours_m3h is None:
            return size_m3h
        flow_m3h = self._neighbours_m3h.reshape(-1, self._neighbours_m3h.shape[-1])
        cells = _NEIGHBOUR_DAYS * HOURS + cell - np.arange(2 * HOURS)
        usual_m3h = robust.median(flow_m3h[cells[:, None] - HOURS * _WEEKS_BACK], axis=1)
        over_m3h = flow_m3h[cells] - usual_m3h
        change_m3h = robust.median(over_m3h[:hours], axis=0)
        noise_m3h = robust.median(np.abs(np.diff(over_m3h[hours:], axis=0)), axis=0)
        now_s = float(self._table.hour_end_s.flat[cell])
        start_s = self._table.time_s(self._table.first_day * HOURS + cell + 1 - hours)
        # A transfer that began earlier still explains the flow, but is no news.
        earlier_m3h = robust.zeroed(robust.median(over_m3h[hours : hours + _BEFORE], axis=0))
        if (change_m3h - earlier_m3h).sum() < -size_m3h * _WHOLE_SHARE:
            change_m3h = change_m3h - earlier_m3h
        left_m3h = self._less_transfer(size_m3h, change_m3h, noise_m3h, now_s, start_s)
        return left_m3h if left_m3h > size_m3h / 2 else 0.0  # less can wait for `leak_rise`

    def _by_head(self, ratio: Floats, best_m3h: float, most_m3h: float) -> tuple[float, float]:
        """The likely change of the leak, and the largest, when the head changes in this ratio."""
        if not (ratio > 0 and abs(ratio - 1) > LEAST_CHANGE and most_m3h >= 0):
            return 0.0, 0.0
        exponent = self._context.leak_exponent
        steepest = max(exponent, _HIGHEST_EXPONENT)
        return float(best_m3h * (ratio**exponent - 1)), float(most_m3h * (ratio**steepest - 1))

    def _less_transfer(
        self, size_m3h: float, change_m3h: Floats, noise_m3h: Floats, now_s: float, start_s: float
    ) -> float:
        """Take off the neighbours' opposite changes that stand out from their own noise."""
        share = -change_m3h / size_m3h
        clear = (share > _LEAST_SHARE) & (np.abs(change_m3h) > _SIGMAS * noise_m3h)
        total = float(share[clear].sum())
        if not 0 < total < _MOST_SHARE:
            return size_m3h
        moved_m3h = size_m3h if total > _WHOLE_SHARE else size_m3h * total
        neighbour = int(clear.argmax()) if clear.sum() == 1 else -1
        self.transfers.append(Transfer(now_s, start_s, moved_m3h, neighbour))
        return size_m3h - moved_m3h


def note_transfers(log: Log, transfers: list[Transfer], day_end_s: Floats) -> None:
    """A transfer is shown for a week, or until one the other way."""
    if not transfers and "transfer" not in log.open:
        return
    moments = [(each.raised_s, each) for each in transfers] + [
        (s, None) for s in day_end_s.tolist()
    ]
    for now_s, transfer in sorted(moments, key=lambda moment: moment[0]):
        if transfer is None:
            log.expire("transfer", _SHOWN_S, now_s)
            continue
        cause = Cause.GAINED if transfer.size_m3h > 0 else Cause.LOST
        if (shown := log.open.get("transfer")) and shown.cause != cause and shown.raised_s < now_s:
            log.end("transfer", max(transfer.started_s, shown.raised_s), now_s)
        size_m3h = float(f"{abs(transfer.size_m3h):.3g}")
        log.begin(Entry(cause, now_s, transfer.started_s, size_m3h, source=transfer.neighbour))
