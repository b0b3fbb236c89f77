"""Sources of readings. Drivers know nothing of the service that stores what they read."""

from nightflow_drivers.clock import Clock
from nightflow_drivers.device_clock import DeviceClock
from nightflow_drivers.errors import InputError
from nightflow_drivers.interface import Driver, Reading, Sink, Stamp
from nightflow_drivers.source import Check, DriverContext, Probe, Source, SourceChannel
from nightflow_drivers.timezones import prefer_newer_rules

# On import, so that the service, its children and the Python API all read the same clocks.
prefer_newer_rules()

__all__ = [
    "Check",
    "Clock",
    "DeviceClock",
    "Driver",
    "DriverContext",
    "InputError",
    "Probe",
    "Reading",
    "Sink",
    "Source",
    "SourceChannel",
    "Stamp",
]
