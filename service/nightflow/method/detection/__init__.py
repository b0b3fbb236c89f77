"""Finds changes in a zone's leakage, from past data only and with nothing to set up."""

import numpy as np

from nightflow.arrays import Ints, State
from nightflow.method.detection import bursts, lasting, level, outlook, pattern
from nightflow.method.detection.causes import Causes, note_transfers
from nightflow.method.detection.forecast import forecast
from nightflow.method.detection.learning import note_learning
from nightflow.method.detection.merge import merge
from nightflow.method.detection.table import Checkpoints, Context, Table, tabulate
from nightflow.method.types import Event
from nightflow.series.types import ZoneHours

_PIECE_DAYS = 280  # bounds the memory that a long history needs


def detect(
    hours: ZoneHours,
    types: Ints,
    *,
    night_h: tuple[int, int],
    until_s: float,
    state: State | None = None,
    checkpoint_day: int | None = None,
    context: Context | None = None,
) -> tuple[list[Event], State | None]:
    """The events raised up to `until_s`, in order, and the state as `checkpoint_day` starts.

    The calendar starts on the day at whose start `state` was taken. However the days are cut
    into runs, the events are the same. One raised at midnight belongs to the day that ends.
    """
    events: list[Event] = []
    saved = None
    total = hours.calendar.days
    context = context or Context(hours, np.zeros(total, np.int64), np.full((total, 2), np.nan))
    is_silent = np.isnan(hours.flow_m3h).all() and np.isnan(context.live.flow_m3h).all()
    if is_silent and not state and checkpoint_day is None:
        return [], None  # a centre may have thousands of zones that await their first reading
    for first in range(0, total, _PIECE_DAYS):
        days = range(first, min(first + _PIECE_DAYS, total))
        table = tabulate(hours, context, types, night_h, until_s, days)
        wanted = {len(days)} if days.stop < total else set()
        row = None if checkpoint_day is None else checkpoint_day - first
        if row is not None and 0 <= row <= len(days):
            wanted.add(row)
        past = Checkpoints(state, wanted)
        events += _run(table, past, context)
        state = past.kept.get(len(days))
        if row in past.kept:
            saved = past.kept[row]
    return events, saved


def _run(table: Table, past: Checkpoints, context: Context) -> list[Event]:
    # Whatever cannot be known yet comes out as NaN, and NaN passes no test.
    with np.errstate(invalid="ignore", divide="ignore"):
        week = pattern.learn(table, past)
        ahead, levels = forecast(table, week, past), level.measure(week)
        causes = Causes(table, past, context)
        limits = bursts.measure(table, week, ahead, past)
        events = bursts.find(table, week, ahead, limits, causes, past)
        events += lasting.find(table, week, levels, causes, past)
        learnt = np.isfinite(week.each_day(levels.scatter_m3h, table.days))
    note_transfers(context.log, causes.transfers, table.day_end_s)
    note_learning(context.log, table, learnt)
    context.outlook.update(outlook.take(table, ahead, limits))
    context.outlook["learning_changes"] = np.array([learnt[-1] == ("learning" in context.log.open)])
    return merge(events, table, past)
