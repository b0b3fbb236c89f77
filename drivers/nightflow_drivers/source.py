"""A source: all that the service knows about one kind of device or protocol."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, Generic, Literal, NamedTuple, TypeVar
from zoneinfo import ZoneInfo

from nightflow_drivers.clock import Clock
from nightflow_drivers.errors import InputError
from nightflow_drivers.interface import Driver

_Link = TypeVar("_Link")
_Keys = TypeVar("_Keys")


@dataclass(frozen=True)
class SourceChannel(Generic[_Keys]):
    """A channel as its source sees it: `settings` is the source's own table in it."""

    settings: _Keys
    kind: str
    unit: str
    scale: float
    offset: float
    stamps: str
    column: str | None
    timezone: ZoneInfo
    on_change: bool | None = None


@dataclass(frozen=True)
class DriverContext:
    """What the service gives a driver."""

    clock: Clock
    client_id: str  # names this link of this installation, across restarts
    state_dir: Callable[[], Path]  # makes and returns the folder that all drivers keep files in


@dataclass(frozen=True)
class Probe:
    """One reading of a channel for `nightflow probe`, or the reason for none."""

    place: str  # where it was read, such as "bus cabinet, unit 1, holding 0"
    raw: float | None = None
    error: str | None = None
    details: Mapping[str, Any] = field(default_factory=dict)  # further JSON values to show


class Check(NamedTuple):
    """One line of `nightflow doctor`."""

    status: Literal["ok", "warning", "failed"]
    check: str
    message: str


@dataclass(frozen=True, eq=False)
class Source(ABC, Generic[_Link, _Keys]):
    """The class declares a source's configuration; an instance is one link with its channels.

    Instances are made when the configuration is loaded, so they open nothing, and a method
    that needs the protocol's library imports it.
    """

    key: ClassVar[str]
    """The source's name, and the key of its table in a channel: `modbus = { ... }`."""
    channel_model: ClassVar[type[Any] | None] = None
    """That table's `Settings`. With None, each link is given the channels that have no source."""
    table: ClassVar[str | None] = None
    """Where its links are declared: `[buses.NAME]`. With None, there is one instance."""
    table_description: ClassVar[str | None] = None
    """What that table holds, for the reference of keys. The class's docstring describes `key`."""
    link_model: ClassVar[type[Any] | None] = None
    """A link's `Settings`."""
    link_key: ClassVar[str] = ""
    """The field of `channel_model` that names a channel's link."""
    centre_reads_links: ClassVar[bool] = False
    """Whether a fleet's centre may read `table` for its timing: it has no secret or local file."""
    backed_up: ClassVar[tuple[str, ...]] = ()
    """The files of the state folder that belong in a backup."""

    name: str  # "cabinet"; "" without a table
    settings: _Link
    channels: Mapping[str, SourceChannel[_Keys]]
    folder: Path  # of the configuration file

    @classmethod
    def channel_defaults(cls, settings: _Keys, kind: str) -> Mapping[str, object]:
        """Values for the channel keys that the user left out, such as a counter's `modulus`.

        Raises `ValueError` if the source cannot serve such a channel.
        """
        return {}

    @property
    def link(self) -> str:
        """The link's name in `Sink.link`, in alarms and in the status."""
        return f"{self.table}.{self.name}" if self.table else self.key

    def link_of(self, channel: str) -> str:
        """For a driver that reports on several links; each starts with `link` and a dot."""
        return self.link

    def device_of(self, channel: str) -> str | None:
        """The channels of one device fail together, and then raise one alarm of this name."""
        return None

    @property
    def poll_s(self) -> float | None:
        """The time between readings, if the gateway sets it. Staleness and alarms follow it."""
        return None

    def reports_by_exception(self, channel: str) -> bool:
        """Whether the protocol sends only changes, and tells when a value is no longer good."""
        return False

    def check(self) -> None:
        """Raise `InputError` for what would stop a start, without connecting."""

    @abstractmethod
    def build(self, context: DriverContext) -> Driver:
        """The driver that reads `channels`."""

    @abstractmethod
    def probe(self, wait_s: float) -> Mapping[str, Probe]:
        """Read each channel once, waiting up to `wait_s` for a device that sends by itself."""

    def suggest(self, channel: str, shown: float, step: float) -> list[dict[str, Any]]:
        """Changes of settings that make raw value × scale equal `shown`, to within `step`."""
        raise InputError(f"--display: settings cannot be suggested for {self.key} channels")

    def diagnose(self, service_runs: bool) -> Iterator[Check]:
        """Try the link; by default not while the service runs: a device may take one client."""
        probes = {} if service_runs or not self.channels else self.probe(10)
        if good := sum(probe.error is None for probe in probes.values()):
            yield Check("ok", self.link, f"{good} of {len(probes)} channels were read")
        for name, probe in probes.items():
            if probe.error:
                yield Check("failed", f"channels.{name}", probe.error)
