"""Storing bills: a repeat changes nothing, and a bad bill spoils no good one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta

from nightflow.analysis.bills import BillFile, gap_notes
from nightflow.compute.catalog import Catalog
from nightflow.method.billing import (
    WHOLE_ZONE,
    Charge,
    Charges,
    common_days,
    corrected,
    net_bills,
    zone_charges,
)
from nightflow.store import bills, records
from nightflow.store.binary import Connection
from nightflow.store.records import Record, Subject
from nightflow_drivers.files.options import quoted
from nightflow_drivers.messages import message

_MEASURED_SHARE = 0.8  # of a bill's days; with fewer, the method judges it later
_AROUND = timedelta(days=200)  # customers' bills this near to new ones say who is missing
_MOST_NOTES = 50
_SAID = message(
    "record.bills",
    "{n} bill, from {first:date} to {last:date}: {volume:.0f} m³.",
    "{n} bills, from {first:date} to {last:date}: {volume:.0f} m³.",
)


@dataclass
class Imported:
    """Counts of zones' periods."""

    new: int = 0
    corrected: int = 0
    unchanged: int = 0
    refused: int = 0
    notes: list[str] = field(default_factory=list)

    @property
    def is_all_refused(self) -> bool:
        return self.refused > 0 == self.new + self.corrected + self.unchanged


def import_bills(
    connection: Connection, catalog: Catalog, file: BillFile, author: str, now_s: float
) -> Imported:
    """In the caller's transaction."""
    records.lock(connection)
    done = Imported(notes=list(file.notes))
    for name, charges in file.charges.items():
        zone = records.zone(catalog.zone_ids[name], name, catalog.config)
        _Zone(connection, zone, done).store(charges, author, now_s)
    if (more := len(done.notes) - _MOST_NOTES) > 0:
        rest = message("bills.more_notes", "And {n} more note.", "And {n} more notes.", n=more)
        done.notes[_MOST_NOTES:] = [rest]
    return done


def remove_bills(
    connection: Connection, zone: Subject, gone: Sequence[Record], author: str, now_s: float
) -> None:
    charges = [bills.charge_of(record) for record in gone]
    for record, charge in zip(gone, charges, strict=True):
        bills.remove_customers(connection, zone.id, charge.first, charge.last)
        said = _said(charges) if record is gone[-1] else ""
        records.put(connection, zone, records.removed(record._replace(said=said), author, now_s))


def _said(charges: Sequence[Charge]) -> str:
    """One line of the journal for all of them."""
    first, last = _span(charges)
    volume_m3 = sum(charge.net_m3 for charge in charges)
    return _SAID.format(n=len(charges), first=first, last=last, volume=volume_m3)


def _span(charges: Sequence[Charge]) -> tuple[date, date]:
    return min(charge.first for charge in charges), max(charge.last for charge in charges)


class _Zone:
    def __init__(self, connection: Connection, zone: Subject, done: Imported) -> None:
        self._connection, self._zone, self._done = connection, zone, done
        stored = records.of_zones(connection, [zone.id], bills.KIND)[zone.id]
        self._old = {bills.charge_of(record): record for record in stored}
        self._supply_m3 = bills.daily_supply_m3(connection, zone.id)

    def store(self, charges: Charges, author: str, now_s: float) -> None:
        first, last = _span([charge for own in charges.values() for charge in own])
        if WHOLE_ZONE in charges:
            given = self._believable(charges[WHOLE_ZONE])
        else:
            given = self._add_customers(charges, Charge(first, last, None))
        after = corrected([*self._old], given)
        fresh = [charge for charge in after if charge not in self._old]
        gone = [charge for charge in self._old if charge not in after]
        replacing = sum(any(common_days(charge, old) for old in gone) for charge in fresh)
        self._done.new += len(fresh) - replacing
        self._done.corrected += replacing
        self._done.unchanged += len(given) - len(fresh)
        periods = {charge[:2] for charge in fresh}
        moved = [self._old[charge] for charge in gone if charge[:2] not in periods]
        for record in moved:
            gone_record = records.removed(record._replace(said=""), author, now_s)
            records.put(self._connection, self._zone, gone_record)
        for charge in fresh:
            said = _said(fresh) if charge is fresh[-1] else ""
            records.put(self._connection, self._zone, bills.record_of(charge, author, now_s, said))
        if given:
            standing = net_bills(after)
            before = [bill for bill in standing if bill.last < first][-1:]
            near = [*before, *(bill for bill in standing if bill.last >= first)]
            self._done.notes += gap_notes(self._zone.name, near)

    def _add_customers(self, charges: Charges, span: Charge) -> list[Charge]:
        """Store customers' bills, and give the zone's periods that they make."""
        around = span.first - _AROUND, span.last + _AROUND
        old = bills.customers(self._connection, self._zone.id, *around)

        def sums(new: Charges) -> tuple[Charges, list[Charge]]:
            changed = {
                name: after
                for name, own in new.items()
                if (after := corrected(old.get(name, []), own)) != old.get(name, [])
            }
            return changed, [it for it in zone_charges(old | changed) if common_days(it, span)]

        changed, found = sums(charges)
        if not found:
            self._done.notes += gap_notes(self._zone.name, [])
        good = self._believable(found, are_sums=not old)
        if bad := [charge for charge in found if charge not in good]:
            kept = {
                name: [c for c in own if 2 * sum(common_days(c, it) for it in bad) <= c.days]
                for name, own in charges.items()
            }
            changed, found = sums(kept)
            good = [charge for charge in found if not any(common_days(charge, it) for it in bad)]
        bills.save_customers(self._connection, self._zone.id, *around, changed)
        return good

    def _believable(self, charges: Sequence[Charge], *, are_sums: bool = False) -> list[Charge]:
        """Without those that would put a wrong figure in the place of a right one, or of none."""
        good = []
        for charge in charges:
            facts = {
                "zone": quoted(self._zone.name),
                "first": charge.first,
                "last": charge.last,
                "volume": charge.net_m3,
            }
            supplied_m3 = supply_m3(self._supply_m3, charge)
            old_m3 = sum(it.net_m3 * common_days(it, charge) / it.days for it in self._old)
            if supplied_m3 is not None and charge.net_m3 > supplied_m3 and charge not in self._old:
                cause = message(
                    "bills.above_supply",
                    "{zone}: the bill from {first:date} to {last:date} is not stored: its "
                    "{volume:.0f} m³ is more than the {other:.0f} m³ supplied. Check its unit, "
                    "its zone and the zone's meters.",
                ).format(other=supplied_m3, **facts)
            elif are_sums and charge.net_m3 < old_m3 / 2:
                cause = message(
                    "bills.few_customers",
                    "{zone}: the customers' bills from {first:date} to {last:date} are not "
                    "stored: they come to {volume:.0f} m³, and the zone's own bill to "
                    "{other:.0f} m³. Import all the customers, or remove that bill first.",
                ).format(other=old_m3, **facts)
            else:
                good.append(charge)
                continue
            self._done.refused += 1
            self._done.notes.append(cause)
        return good


def supply_m3(daily_m3: Mapping[date, float], charge: Charge) -> float | None:
    """What was supplied in a bill's period, if most of its days were measured."""
    days = (charge.first + timedelta(days=number) for number in range(charge.days))
    known_m3 = [daily_m3[day] for day in days if day in daily_m3]
    if len(known_m3) < _MEASURED_SHARE * charge.days:
        return None
    return sum(known_m3) * charge.days / len(known_m3)
