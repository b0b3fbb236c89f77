"""Billing exports as people save them."""

from nightflow.analysis.bills.reading import BillFile, read_bills

__all__ = ["BillFile", "read_bills"]
