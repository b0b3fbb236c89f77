"""What every scheme starts from: the period, the volumes supplied and delivered, the network."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import timedelta

from nightflow.accounts.billed import daily_billed_m3
from nightflow.accounts.description import Description
from nightflow.accounts.entry import Entry, quantity
from nightflow.accounts.lines import Level, Line, Note, Section, heading, is_negative
from nightflow.accounts.terms import Input, Source, Term
from nightflow.method.bills import Bill
from nightflow.method.types import Day
from nightflow_drivers import InputError

StoredDays = Mapping[str, Sequence[Day]]


@dataclass(frozen=True)
class Basis:
    description: Description
    section: Section
    errors: Section
    days: Input
    hours: Input
    network: Entry
    repairs: list[Entry] | None  # those of the period

    @property
    def supplied(self) -> Line:
        return self.section["supplied"]

    @property
    def delivered(self) -> Line:
        return self.section["delivered"]

    def estimate(self, line: Line) -> Line:
        """The line with the error of a volume that no meter counted."""
        measured = line.source == "measured"
        return line.within(self.errors["metered_percent" if measured else "estimates_percent"])


def days_within(description: Description, days: Sequence[Day]) -> list[Day]:
    first, last = description.first.isoformat(), description.last.isoformat()
    return [day for day in days if first <= day["date"] <= last]


def make_basis(description: Description, stored: StoredDays, bills: Sequence[Bill]) -> Basis:
    days = quantity("days", description.days, "entered")
    errors = _errors(description)
    supplied, notes, findings = _supplied(description, stored, errors)
    metered, unmetered = _delivered(description, bills)
    delivered = heading(
        "delivered",
        metered.within(errors["metered_percent"]),
        unmetered.within(errors["unmetered_percent"]),
    )
    difference = Line("difference", supplied - delivered)
    if is_negative(difference, supplied):
        notes.append(Note("delivered_exceeds", facts={"volume": -difference.value}))

    network = Entry(description.network, "network")
    repairs = network.rows("repairs")
    if repairs:
        first, last, logged = description.first, description.last, len(repairs)
        repairs = [row for row in repairs if first <= (row.raw("date") or first) <= last]
        if len(repairs) < logged:
            level: Level = "info" if repairs else "warning"
            notes.append(Note("repairs_outside", level, {"count": logged - len(repairs)}))
    section = Section("volumes", [supplied, delivered, difference], notes, findings)
    hours = Input("period_hours", "t", 24 * description.days, "h", "calculated")
    return Basis(description, section, errors, days, hours, network, repairs)


def _errors(description: Description) -> Section:
    errors = description.errors
    lines = []
    for key, percent in errors:
        given = key in errors.model_fields_set
        term = Input("percent", "e", percent, "%", "entered" if given else "default")
        lines.append(Line(key, term, unit="%"))
    return Section("errors", lines, [Note("bounds", "info")])


def _delivered(description: Description, bills: Sequence[Bill]) -> tuple[Line, Line]:
    """The metered and the unmetered volume."""
    wanted, first = description.delivered, description.first
    if wanted.zone is None:
        sales = Entry(wanted, "delivered")
        for key in ("metered_m3", "unmetered_m3"):
            if not sales.has(key):
                raise sales.error(key, "is required, unless zone names the stored bills")
        return sales.record("metered"), sales.record("unmetered")
    billed_m3 = daily_billed_m3(bills, first, description.last)
    if len(billed_m3) < description.days:
        period = (first + timedelta(days=n) for n in range(description.days))
        raise InputError(
            f'delivered.zone: "{wanted.zone}" has bills for {len(billed_m3)} of the period\'s '
            f"{description.days} days, and none for {next(d for d in period if d not in billed_m3)}"
            "; import the rest, or type metered_m3 and unmetered_m3"
        )
    billed = quantity("stored_m3", math.fsum(billed_m3.values()), "measured")
    source: Source = "default" if wanted.unmetered_m3 is None else "entered"
    unmetered = Line("unmetered", quantity("record", wanted.unmetered_m3 or 0, source))
    if unmetered.value > billed.value:
        raise InputError(
            f'delivered.unmetered_m3: is a part of the bills of "{wanted.zone}", '
            f"but they come to only {billed.value:.1f} m³"
        )
    # A second input: the error of the norm must not cancel in the sum of the two lines.
    by_norm = quantity("record", unmetered.value, source)
    return Line("metered", billed - by_norm if by_norm.value else billed), unmetered


def _supplied(
    description: Description, stored: StoredDays, errors: Section
) -> tuple[Line, list[Note], dict[str, object]]:
    wanted, meter_percent = description.supplied, errors["supplied_percent"]
    if wanted.volume_m3 is not None:
        typed = quantity("record", wanted.volume_m3, "entered")
        return Line("supplied", typed).within(meter_percent), [], {}

    known = [
        (volume_m3, day["coverage"])
        for day in days_within(description, stored[wanted.zone or ""])
        if (volume_m3 := day["supplied_m3"]) is not None
    ]
    percent = 100 * len(known) / description.days
    if not known or percent < wanted.min_coverage_percent:
        raise InputError(
            f'supplied.zone: "{wanted.zone}" has a volume for {len(known)} of the period\'s '
            f"{description.days} days ({percent:.1f}%); import the rest, type volume_m3"
            + (
                f", or lower min_coverage_percent from {wanted.min_coverage_percent:g}"
                * bool(known)
            )
        )
    volume: Term = quantity("stored_m3", math.fsum(m3 for m3, _ in known), "measured")
    if volume.value < 1e-6:
        raise InputError(
            f'supplied.zone: "{wanted.zone}" took {volume.value:g} m³ in the period, '
            "so there is nothing to account for; check its inflow and outflow channels"
        )
    coverage = {
        "zone": wanted.zone,
        "days": description.days,
        "known_days": len(known),
        "days_percent": percent,
        "time_percent": 100 * sum(share for _, share in known) / description.days,
    }
    notes = [Note("coverage", "info", coverage)]
    if absent := description.days - len(known):
        measured = Line("supplied_measured", volume).within(meter_percent)
        mean = measured / Input("known_days", "n", len(known), "d", "measured")
        filled = Line("supplied_filled", mean * Input("absent_days", "m", absent, "d", "measured"))
        supplied = heading("supplied", measured, filled.within(errors["estimates_percent"]))
        notes.append(Note("days_filled", facts={"count": absent, "volume": filled.value}))
    else:
        supplied = Line("supplied", volume).within(meter_percent)
    return supplied, notes, {"coverage": coverage}
