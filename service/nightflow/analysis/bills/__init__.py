"""Billing exports as people save them."""

from nightflow.analysis.bills.days import check_period
from nightflow.analysis.bills.reading import BillFile, gap_notes, gather, read_bills
from nightflow.analysis.bills.rows import Entry

__all__ = ["BillFile", "Entry", "check_period", "gap_notes", "gather", "read_bills"]
