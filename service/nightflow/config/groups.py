"""Groups of zones, and which of their zones add up without counting water twice."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Protocol, Self

from pydantic import Field, model_validator

from nightflow_drivers.settings import Settings


class Utility(Settings):
    """`[utility]`."""

    label: str = ""
    """The title of its reports."""
    target_loss_m3_per_day: float | None = Field(None, ge=0)
    """The leakage to aim for, as a volume."""
    target_loss_percent: float | None = Field(None, ge=0, le=100)
    """The leakage to aim for, as a share of the water supplied. Set one of the two targets."""

    @model_validator(mode="after")
    def _has_one_target(self) -> Self:
        if self.target_loss_m3_per_day is not None and self.target_loss_percent is not None:
            raise ValueError("set one of target_loss_m3_per_day and target_loss_percent")
        return self


class Group(Utility):
    """`[groups.NAME]`."""

    zones: tuple[str, ...] = Field(min_length=1)
    """Its zones. One that lies within another is listed, but not added to the totals."""


class Metered(Protocol):
    @property
    def inflow(self) -> tuple[str, ...]: ...
    @property
    def outflow(self) -> tuple[str, ...]: ...
    @property
    def parent(self) -> str | None: ...


@dataclass(frozen=True)
class Members:
    """The zones of a group. A zone's supply is net of its outflow, so `counted` add up."""

    name: str | None  # None for the whole utility
    settings: Utility
    counted: tuple[str, ...]
    within: Mapping[str, str]  # each other zone, and the counted one that holds its water

    @property
    def zones(self) -> tuple[str, ...]:
        return (*self.counted, *self.within)


def members(zones: Mapping[str, Metered], settings: Utility, name: str | None = None) -> Members:
    """The zones of `settings`, or all of them for the utility."""
    names = dict.fromkeys(settings.zones if isinstance(settings, Group) else zones)
    nesting = _Nesting(zones)
    inner = {zone: nesting.inside(zone) for zone in names}
    counted: set[str] = set()
    within: dict[str, str] = {}
    taken: dict[str, str] = {}
    for zone in sorted(names, key=lambda zone: (-len(inner[zone]), nesting.order(zone))):
        # Two zones that hold a third overlap, though neither lies within the other.
        if holders := [taken[part] for part in (zone, *sorted(inner[zone])) if part in taken]:
            within[zone] = holders[0]
        else:
            counted.add(zone)
            taken |= dict.fromkeys((zone, *inner[zone]), zone)
    return Members(name, settings, tuple(zone for zone in names if zone in counted), within)


class _Nesting:
    """What the meters and `parent` tell of which zone's water is also another's."""

    def __init__(self, zones: Mapping[str, Metered]) -> None:
        self._zones = zones
        self._fed = _index((c, name) for name, zone in zones.items() for c in zone.inflow)
        self._drained = _index((c, name) for name, zone in zones.items() for c in zone.outflow)
        self._children = _index((z.parent, name) for name, z in zones.items() if z.parent)

    def order(self, name: str) -> tuple[bool, int, int, str]:
        """Of two zones on one meter, the outer has more sources, or fewer meters downstream."""
        zone = self._zones[name]
        downstream, waiting = set(), list(zone.outflow)
        while waiting:
            if (channel := waiting.pop()) not in downstream:
                downstream.add(channel)
                waiting += [c for z in self._fed.get(channel, ()) for c in self._zones[z].outflow]
        return zone.parent is not None, -len(set(zone.inflow) - downstream), len(downstream), name

    def inside(self, outer: str) -> set[str]:
        zone = self._zones[outer]
        sharing = [name for channel in zone.inflow for name in self._fed[channel]]
        sharing += [name for channel in zone.outflow for name in self._drained[channel]]
        order = self.order(outer)
        waiting = [name for name in set(sharing) - {outer} if self.order(name) > order]
        waiting += self._supplied(outer, zone.outflow)
        found = {outer}
        while waiting:
            if (name := waiting.pop()) not in found:
                found.add(name)
                waiting += self._supplied(name, zone.outflow)
        return found - {outer}

    def _supplied(self, name: str, exits: tuple[str, ...]) -> Iterator[str]:
        """The zones that get water from this one other than through the meters `exits`."""
        for channel in self._zones[name].outflow:
            if channel not in exits:
                yield from self._fed.get(channel, ())
        for child in self._children.get(name, ()):
            if not set(self._zones[child].inflow) <= set(exits):
                yield child


def _index(pairs: Iterable[tuple[str, str]]) -> dict[str, list[str]]:
    index: dict[str, list[str]] = {}
    for key, name in pairs:
        index.setdefault(key, []).append(name)
    return index
