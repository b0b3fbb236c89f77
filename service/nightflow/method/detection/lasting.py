"""Turns steps and slow growth into `leak_rise` and `leak_drop`, one event a leak."""

import numpy as np

from nightflow.method.detection import evidence, growth
from nightflow.method.detection.causes import Causes
from nightflow.method.detection.level import Level
from nightflow.method.detection.pattern import Pattern
from nightflow.method.detection.steps import WINDOW_DAYS, Step, Steps
from nightflow.method.detection.table import HOURS, WEEK, Checkpoints, Table
from nightflow.method.types import Event

_DRIP_M3H = 0.001
_PULSE_HOURS = 4  # a leak of less than a pulse a night cannot be seen


def find(
    table: Table, pattern: Pattern, level: Level, causes: Causes, past: Checkpoints
) -> list[Event]:
    least_m3h = np.fmax(np.fmax.reduce(table.resolution_m3, axis=1) / _PULSE_HOURS, _DRIP_M3H)
    step_day, rise_day, flat_day = map(past.recall, ("step_day", "rise_day", "calm_day"))
    explained_day = past.recall("explained_day")
    steps = Steps(table, pattern, level, least_m3h, int(step_day))
    slow = growth.follow(table, past, least_m3h)
    events = []
    for row, end_s in enumerate(table.day_end_s.tolist()):
        day = table.first_day + row
        if slow.flat[row]:
            past.keep("calm_day", flat_day := day, row)
        # Until the flow has been flat since, more growth belongs to the rise already raised.
        rising = flat_day < rise_day + WEEK
        step = steps.examine(row) if abs(steps.strength[row]) > 1 else None
        if step and step.cause == "leak" and not _is_new(step, rising, rise_day):
            step = None
        if step:
            # Whatever its cause, the days before a step are no baseline for those to come.
            past.keep("step_day", step.onset_hour // HOURS, row)
            steps.scan(slice(row + 1, row + WINDOW_DAYS), step.onset_hour // HOURS)
        if step and step.cause == "leak":
            least = abs(step.size_m3h / steps.strength[row])
            size_m3h = causes.lasting_m3h(row, step.onset_hour, step.size_m3h, least)
            if size_m3h / step.size_m3h <= 0:
                if step.size_m3h > 0:  # nor is it slow growth
                    past.keep("explained_day", explained_day := day, row)
                continue
            event = _step_event(table.time_s(step.onset_hour), end_s, size_m3h)
        elif slow.found[row] and not rising:
            days, size_m3h = slow.describe(row)
            onset_hour = (day + 1 - days) * HOURS
            size_m3h = causes.lasting_m3h(row, onset_hour, size_m3h, size_m3h / 2)
            if size_m3h <= 0 or flat_day < explained_day + WEEK:
                continue
            start_s = table.time_s(onset_hour)
            event = Event("leak_rise", end_s, start_s, size_m3h, evidence.GROWTH.format(days=days))
        else:
            continue
        events.append(event)
        if event.kind == "leak_rise":
            past.keep("rise_day", rise_day := day, row)
    return events


def _is_new(step: Step, rising: bool, rise_day: float) -> bool:
    if step.size_m3h < 0:
        return step.abrupt or not step.carries_on
    since_days = step.onset_hour // HOURS - rise_day
    same_leak = since_days < WEEK or (rising and step.carries_on)
    return since_days >= 0 and (step.abrupt or not same_leak)


def _step_event(start_s: float, end_s: float, size_m3h: float) -> Event:
    days = evidence.whole_days(start_s, end_s)
    if size_m3h < 0:
        less_m3 = float(f"{-size_m3h * HOURS:.3g}")
        words = evidence.DROP.format(days=days, less_m3=less_m3)
        return Event("leak_drop", end_s, start_s, -size_m3h, words)
    return Event("leak_rise", end_s, start_s, size_m3h, evidence.RISE.format(days=days))
