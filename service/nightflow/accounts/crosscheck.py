"""Leakage by balance beside leakage by night coefficient.

The balance rests on the customers' meters and the night estimate does not, so water that
is stolen or not registered shows in the first alone.
"""

import math
from collections.abc import Mapping

from nightflow.accounts.basis import Basis, StoredDays, days_within
from nightflow.accounts.entry import quantity
from nightflow.accounts.lines import Line, Note, Section, percent_of
from nightflow.accounts.terms import Input, Term
from nightflow.method.day_loss import day_loss

_LEAST_SHARE_OF_DAYS = 0.5
_FROM_90_TO_95_PERCENT = 1.960 / 1.645
_UNSTATED_ERROR = 0.5  # of a day that has the formula's figure and no interval


def cross_check(basis: Basis, schemes: Mapping[str, Section], stored: StoredDays) -> Section | None:
    if "transport" in schemes:
        hidden, physical = schemes["transport"]["hidden"], schemes["transport"]["losses"]
    elif "iwa" in schemes:
        hidden = physical = schemes["iwa"]["real"]
    elif "belarus" in schemes:
        hidden = physical = schemes["belarus"]["network_leak"]
    else:
        return None
    by_balance = Line("by_balance", hidden)
    night, notes = _night(basis, stored)
    if night.term is None:
        return Section("cross_check", [by_balance, night], notes, {"verdict": None})

    gap = whole_gap = Line("gap", by_balance - night)
    lines = [by_balance, night, gap, percent_of("gap_percent", gap, basis.supplied)]
    if physical is not hidden:
        # Valve seals, standpipes and natural loss run at night too, so the night
        # estimate may rightly stand anywhere between the hidden leaks and all losses.
        whole_gap = Line("whole_gap", physical - night)
        lines.append(whole_gap)
    if gap.value > gap.error:
        verdict = "balance_higher"
        notes.insert(0, Note(verdict, facts={"volume": gap.value, "error": gap.error}))
        if gap.incomplete:
            notes.insert(1, Note("gap_incomplete"))
    elif whole_gap.value < -whole_gap.error:
        verdict = "night_higher"
        facts = {"volume": -whole_gap.value, "error": whole_gap.error}
        notes.insert(0, Note(verdict, facts=facts))
    else:
        verdict = "agree"
        notes.insert(0, Note(verdict, "info"))
    return Section("cross_check", lines, notes, {"verdict": verdict})


def _night(basis: Basis, stored: StoredDays) -> tuple[Line, list[Note]]:
    description = basis.description
    if (typed := description.night) and typed.leak_m3 is not None:
        line = Line("by_night", quantity("record", typed.leak_m3, "entered"))
        return line.within(Term(typed.error_percent)), []
    if (zone := description.night_zone) is None:
        return Line("by_night", None), [Note("night_absent", "info")]

    leaks_m3, errors_m3, uncalibrated = [], [], 0
    for day in days_within(description, stored[zone]):
        if (loss := day_loss(day)) is None:
            continue
        leaks_m3.append(loss.loss_m3)
        if loss.doubt_m3 is None:
            errors_m3.append(loss.loss_m3 * _UNSTATED_ERROR)
        else:
            errors_m3.append(loss.doubt_m3 * _FROM_90_TO_95_PERCENT)
        uncalibrated += not loss.calibrated
    facts = {"zone": zone, "known_days": len(leaks_m3), "days": description.days}
    if len(leaks_m3) < _LEAST_SHARE_OF_DAYS * description.days:
        return Line("by_night", None), [Note("night_sparse", facts=facts)]

    known = Input("known_days", "n", len(leaks_m3), "d", "measured")
    summed = quantity("night_m3", math.fsum(leaks_m3), "measured")
    line = Line("by_night", summed / known * basis.days)
    # All days share one reference, so their errors add up; they do not average out.
    line.errors[line] = math.fsum(errors_m3) / known.value * description.days
    notes = [Note("night_coverage", "info", facts)]
    if uncalibrated:
        notes.append(Note("night_uncalibrated", facts={"count": uncalibrated}))
    return line, notes
