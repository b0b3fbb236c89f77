"""Billed use: each zone's periods as records, and the customers' bills behind them."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import date

from nightflow.method.billing import Charge, Charges, net_bills
from nightflow.method.bills import Bill
from nightflow.store import records
from nightflow.store.binary import Connection
from nightflow.store.records import Record

KIND = "bill"


def bills(connection: Connection, zone_ids: Sequence[int]) -> dict[int, list[Bill]]:
    """Each zone's bills as the method takes them: in order, net of credits, not overlapping."""
    found = records.of_zones(connection, zone_ids, KIND)
    return {zone_id: net_bills([*map(charge_of, own)]) for zone_id, own in found.items()}


def charge_of(record: Record) -> Charge:
    body = record.body
    volume_m3 = None if body["volume_m3"] is None else float(body["volume_m3"])
    first, last = date.fromisoformat(body["from"]), date.fromisoformat(body["to"])
    return Charge(first, last, volume_m3, float(body["credit_m3"]), float(body.get("estimated", 0)))


def record_of(charge: Charge, author: str, now_s: float, said: str = "") -> Record:
    body = {
        "from": charge.first.isoformat(),
        "to": charge.last.isoformat(),
        "volume_m3": charge.volume_m3,
        "credit_m3": charge.credit_m3,
    }
    if charge.estimated:
        body["estimated"] = charge.estimated
    key = f"{charge.first}/{charge.last}"
    return Record(KIND, key, body, author, now_s, records.EVERYTHING, said)


def customers(
    connection: Connection, zone_id: int, first: date, last: date
) -> dict[str, list[Charge]]:
    """The customers' bills that reach into a period."""
    found = defaultdict(list)
    for customer, *charge in connection.execute(
        "SELECT customer, first, last, volume_m3, credit_m3, estimated FROM customer_bills "
        "WHERE zone_id = %s AND last >= %s AND first <= %s ORDER BY customer, first, last",
        [zone_id, first, last],
    ):
        found[customer].append(Charge(*charge))
    return dict(found)


def save_customers(
    connection: Connection, zone_id: int, first: date, last: date, changed: Charges
) -> None:
    """These become all of their customers' bills that reach into a period."""
    connection.execute(
        "DELETE FROM customer_bills "
        "WHERE zone_id = %s AND last >= %s AND first <= %s AND customer = ANY(%s)",
        [zone_id, first, last, list(changed)],
    )
    columns = "zone_id, customer, first, last, volume_m3, credit_m3, estimated"
    with connection.cursor().copy(f"COPY customer_bills ({columns}) FROM STDIN") as copy:
        for customer, charges in changed.items():
            for charge in charges:
                copy.write_row((zone_id, customer, *charge))


def remove_customers(connection: Connection, zone_id: int, first: date, last: date) -> None:
    """Remove the customers' bills whose middle lies in a period."""
    connection.execute(
        "DELETE FROM customer_bills WHERE zone_id = %s "
        "AND first + (last - first) / 2 BETWEEN %s AND %s",
        [zone_id, first, last],
    )


def daily_supply_m3(connection: Connection, zone_id: int) -> dict[date, float]:
    query = """SELECT date, (result ->> 'supplied_m3')::float8 FROM days
               WHERE zone_id = %s AND result ->> 'supplied_m3' IS NOT NULL"""
    return dict(connection.execute(query, [zone_id]).fetchall())
