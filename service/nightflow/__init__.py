"""Nightly leak estimates for water pumping stations."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from nightflow.analysis.api import Analysis, Day, Event, Finding, Repair, ZoneAnalysis, analyse
    from nightflow_drivers import InputError

__all__ = ["Analysis", "Day", "Event", "Finding", "InputError", "Repair", "ZoneAnalysis", "analyse"]


def __getattr__(name: str) -> object:
    # Loaded on first use, so that importing the package stays cheap.
    if name in __all__:
        return getattr(import_module("nightflow.analysis.api"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
