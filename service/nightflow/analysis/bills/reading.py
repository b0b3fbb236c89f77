"""A billing export, as each zone's charges."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

from nightflow.analysis.bills.rows import Entry, EntryReader
from nightflow.analysis.bills.sheet import Sheet
from nightflow.analysis.periods import Period
from nightflow.method.billing import WHOLE_ZONE, Charge, Charges, estimated_share, gaps, zone_bills
from nightflow.method.bills import Bill
from nightflow_drivers import InputError
from nightflow_drivers.files import FileOptions, read_rows, split_unit
from nightflow_drivers.files.headers import key
from nightflow_drivers.files.options import NO_OPTIONS, listed, quoted
from nightflow_drivers.files.split import read_grids
from nightflow_drivers.files.text import load_bytes
from nightflow_drivers.messages import at, message

_MOSTLY_READ = 0.8  # of a zone's volume comes from meters, or the user is told
_GAPS_TOLD = 5


@dataclass(frozen=True)
class BillFile:
    charges: dict[str, Charges]  # by zone
    notes: list[str]  # what was left out or assumed in reading it

    def bills(self) -> tuple[dict[str, list[Bill]], list[str]]:
        """Each zone's bills, for use with no others, and all the notes."""
        bills = {zone: zone_bills(charges) for zone, charges in self.charges.items()}
        notes = [note for zone, own in bills.items() for note in gap_notes(zone, own)]
        return bills, [*self.notes, *notes]


def read_bills(
    source: Path | bytes,
    name: str,
    zones: Sequence[str],
    options: FileOptions = NO_OPTIONS,
    *,
    unnamed: str | None = None,
) -> BillFile:
    """The charges of these zones. A file that names no zone is of `unnamed`, or the only one."""
    spellings: dict[str, list[str]] = defaultdict(list)
    for zone in zones:
        for spelling in {_spelling(zone), _spelling(split_unit(zone)[0])}:
            spellings[spelling].append(zone)

    @cache
    def zone_of(text: str) -> str | None:
        alike = spellings.get(_spelling(text)) or spellings.get(_spelling(split_unit(text)[0]), [])
        return text if text in alike else alike[0] if len(alike) == 1 else None

    entries, notes = _read_sheets(source, name, options, lambda it: bool(zone_of(it)))
    if not any(entry.zone for entry in entries) and entries:
        if unnamed is None and len(zones) != 1:
            raise InputError(at(name, message("bills.no_zone", "no column names the bills' zones")))
        entries = [entry._replace(zone=unnamed or zones[0]) for entry in entries]
    entries = [entry._replace(zone=zone_of(entry.zone) or entry.zone) for entry in entries]
    found = gather(entries, name, zones)
    return BillFile(found.charges, [*notes, *found.notes])


def _read_sheets(
    source: Path | bytes, name: str, options: FileOptions, is_zone: Callable[[str], bool]
) -> tuple[list[Entry], list[str]]:
    """The fullest sheet of bills, and those with other zones or days: no summary counts twice."""
    data, titles = load_bytes(source, name), [options.sheet]
    if data.startswith((b"PK", b"\xd0\xcf")):
        grids = sorted(read_grids(data, name, options), key=lambda grid: -len(grid) * grid.width)
        titles = [grid.sheet for grid in grids]
    entries: list[Entry] = []
    notes: list[str] = []
    refusals = []
    for title in titles:
        place = f"{name}: {quoted(title or '')}" if len(titles) > 1 else name
        try:
            table = read_rows(data, name, replace(options, sheet=title))
            sheet = Sheet(table, place, options, is_zone)
        except InputError as error:
            refusals.append(error)
            continue
        own = EntryReader(sheet).entries()
        if is_zone(title or "") and not any(entry.zone for entry in own):
            own = [entry._replace(zone=title or "") for entry in own]
        taken = {(entry.zone, entry.period) for entry in entries}
        if not any(
            zone == other and period[0] <= last and first <= period[1]
            for zone, period in {(entry.zone, entry.period) for entry in own}
            for other, (first, last) in taken
        ):
            entries, notes = entries + own, notes + sheet.notes
        else:
            repeat = message("bills.sheet_repeats", "left out: another sheet has bills of its days")
            notes.append(at(place, repeat))
    if len(refusals) == len(titles):
        raise refusals[0]
    return entries, notes


def _spelling(name: str) -> str:
    return key(name).replace("ё", "е")


def gather(entries: Iterable[Entry], name: str, zones: Sequence[str]) -> BillFile:
    """Entries by zone, customer and period. Those of other zones are left out, with a note."""
    by_zone: dict[str, list[Entry]] = defaultdict(list)
    for entry in entries:
        by_zone[entry.zone].append(entry)
    if not by_zone:
        raise InputError(at(name, message("bills.none", "there are no bills")))
    notes: list[str] = []
    known = set(zones)
    if unknown := [zone for zone in by_zone if zone not in known]:
        names = {"names": listed(unknown), "zones": listed(zones)}
        if len(unknown) == len(by_zone):
            cause = message("bills.no_known_zone", "there is no zone {names}, only {zones}")
            raise InputError(at(name, cause.format(**names)))
        notes.append(
            message(
                "bills.unknown_zone",
                "Unknown zones, whose bills are left out: {names}. The zones are {zones}.",
            ).format(**names)
        )
    charges = {zone: _charges(zone, own, notes) for zone, own in by_zone.items() if zone in known}
    return BillFile(charges, notes)


def _charges(zone: str, entries: Sequence[Entry], notes: list[str]) -> Charges:
    facts, half = [entry[:4] for entry in entries], len(entries) // 2
    if facts[:half] == facts[half:] and len(set(facts)) == half:
        entries = entries[:half]  # it was pasted twice
    rows: dict[tuple[str, Period], list[Entry]] = defaultdict(list)
    for entry in entries:
        rows[entry.customer, entry.period].append(entry)
    has_customers = any(entry.customer for entry in entries)
    totals_m3: dict[Period, float] = defaultdict(float)
    for entry in entries:
        totals_m3[entry.period] += entry.volume_m3 if entry.customer else 0
    lines = {it: len({e.row.line for e in own if e.volume_m3 > 0}) for it, own in rows.items()}
    is_one_each = 4 * sum(count <= 1 for count in lines.values()) >= len(lines) or len(entries) == 2
    charges: dict[str, list[Charge]] = defaultdict(list)
    repeats = []
    for (customer, period), own in rows.items():
        if has_customers and not customer:
            if abs(sum(entry.volume_m3 for entry in own) - totals_m3[period]) < 1:
                continue  # a total without a label
            customer = "?"
        if is_one_each and len(kept := _without_repeats(own)) < len(own):
            repeats += [entry.row.line for entry in own if entry not in kept]
            own = kept
        volumes_m3 = [entry.volume_m3 for entry in own if entry.volume_m3 >= 0]
        credit_m3 = abs(sum(entry.volume_m3 for entry in own if entry.volume_m3 < 0))
        volume_m3 = round(sum(volumes_m3), 6) if volumes_m3 else None
        estimated_m3 = sum(max(entry.volume_m3, 0) for entry in own if entry.is_estimated)
        charges[customer or WHOLE_ZONE].append(
            Charge(
                *period, volume_m3, round(credit_m3, 6), estimated_share(estimated_m3, volume_m3)
            )
        )
    if repeats:
        note = message(
            "bills.repeated", "{zone}: a later row for the same period replaces line {lines}."
        )
        notes.append(note.format(zone=quoted(zone), lines=", ".join(map(str, repeats[:10]))))
    notes += _estimate_notes(zone, entries)
    return {customer: sorted(own, key=lambda it: it[:2]) for customer, own in charges.items()}


def _without_repeats(entries: Sequence[Entry]) -> list[Entry]:
    """Where one row a period is the rule, a zone's second one of like size is a correction.

    These add up: a small supplement, the new bill after a credit, and a customer's other meter.
    """
    last = entries[-1]

    def is_replaced(entry: Entry) -> bool:
        if entry.customer:
            return entry.row.cells == last.row.cells
        return entry.volume_m3 / 2 <= last.volume_m3 <= 2 * entry.volume_m3

    if any(entry.volume_m3 < 0 for entry in entries):
        return list(entries)
    return [entry for entry in entries if entry.row is last.row or not is_replaced(entry)]


def _estimate_notes(zone: str, entries: Sequence[Entry]) -> list[str]:
    total_m3 = sum(abs(entry.volume_m3) for entry in entries)
    estimated_m3 = sum(abs(entry.volume_m3) for entry in entries if entry.is_estimated)
    if estimated_m3 <= (1 - _MOSTLY_READ) * total_m3:
        return []
    note = message(
        "bills.estimated",
        "{zone}: {percent:.0f}% of the billed volume is an average or a norm, which is no "
        "measurement. The leak's interval is wider for it.",
    )
    return [note.format(zone=quoted(zone), percent=100 * estimated_m3 / total_m3)]


def gap_notes(zone: str, bills: Sequence[Bill]) -> list[str]:
    if not bills:
        note = message("bills.no_whole_period", "{zone}: no period has bills from all customers.")
        return [note.format(zone=quoted(zone))]
    note = message(
        "bills.missing",
        "{zone}: bills are missing from {first:date} to {last:date}, so those days are not used.",
    )
    latest = gaps(bills)[-_GAPS_TOLD:]
    return [note.format(zone=quoted(zone), first=first, last=last) for first, last in latest]
