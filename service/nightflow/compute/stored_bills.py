"""Reading a zone's stored bills, for the balances."""

from nightflow.compute.catalog import Catalog
from nightflow.compute.stored import check_zone
from nightflow.method.bills import Bill
from nightflow.store.bills import bills
from nightflow.store.database import Database


def read_bills(database: Database, catalog: Catalog, name: str) -> list[Bill]:
    check_zone(catalog.config, name)
    number = catalog.zone_ids[name]
    with database.connect() as connection:
        return bills(connection, [number])[number]
