"""Which requests read a unit's values. A value is never divided between two."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from itertools import groupby, repeat

from nightflow_drivers.interface import Reading, Stamp
from nightflow_drivers.modbus.decode import (
    BadValue,
    Decoder,
    compile_batch,
    compile_decoder,
    is_plain,
)
from nightflow_drivers.modbus.settings import Bus, ModbusSource

Point = tuple[str, ModbusSource]

_FAILURES_BEFORE_SPLIT = 3


class Block:
    """One request, and the decoders of its reply."""

    def __init__(self, points: list[Point]) -> None:
        self.points = points
        self.table = points[0][1].table
        self.address = min(source.span.start for _, source in points)
        self.count = max(source.span.stop for _, source in points) - self.address
        self._failures = 0
        self.has_worked = False
        plain = {name: source for name, source in points if is_plain(source)}
        self._batch_names = list(plain)
        self._batch = compile_batch(list(plain.values()), self.address) if plain else None
        self._others = self._compile(point for point in points if point[0] not in plain)

    def decode(self, data: bytes, time_s: float) -> tuple[list[Reading], dict[str, str]]:
        """A reply's readings, and why the other channels have none."""
        readings: list[Reading] = []
        faults = {}
        if self._batch and (values := self._batch(data)):
            rows = zip(self._batch_names, repeat(time_s), values, repeat(Stamp.GATEWAY))
            # `Reading(...)` would cost a Python call for each value.
            readings = list(map(tuple.__new__, repeat(Reading), rows))
            decoders = self._others
        else:
            decoders = self._all
        for channel, decode in decoders:
            try:
                readings.append(Reading(channel, time_s, decode(data), Stamp.GATEWAY))
            except BadValue as bad:
                faults[channel] = bad.args[0]
        return readings, faults

    @cached_property
    def _all(self) -> list[tuple[str, Decoder]]:
        return self._compile(self.points)

    def _compile(self, points: Iterable[Point]) -> list[tuple[str, Decoder]]:
        return [(name, compile_decoder(source, self.address)) for name, source in points]

    def note_failure(self) -> bool:
        """Count a failure, and tell whether the request itself now looks like the cause."""
        self._failures += 1
        return self._failures >= _FAILURES_BEFORE_SPLIT and not self.has_worked

    def without_gaps(self) -> list["Block"]:
        """Blocks that ask only for registers that are wanted."""
        return _merge(self.points, self.count, max_gap=0)

    def split(self) -> list["Block"]:
        """Smaller blocks, divided at the gaps or else in the middle; one, if it is one value."""
        if len(blocks := self.without_gaps()) > 1:
            return blocks
        values = [list(same) for _, same in groupby(self.points, lambda point: point[1].span)]
        middle = len(values) // 2
        halves = (values[:middle], values[middle:])
        return [Block([point for same in half for point in same]) for half in halves if half]


def plan(bus: Bus, sources: Mapping[str, ModbusSource]) -> dict[int, list[Block]]:
    """The requests of each unit."""

    def place(point: Point) -> tuple[int, str, int, int]:
        source = point[1]
        return source.unit_id, source.table, source.span.start, source.span.stop

    units: dict[int, list[Block]] = {}
    for _, table in groupby(sorted(sources.items(), key=place), lambda point: place(point)[:2]):
        points = list(table)
        blocks = units.setdefault(points[0][1].unit_id, [])
        blocks += _merge(points, bus.max_registers, bus.max_gap)
    return units


def _merge(points: Iterable[Point], max_registers: int, max_gap: int) -> list[Block]:
    groups: list[list[Point]] = []
    start = end = 0
    for point in points:
        span = point[1].span
        if groups and span.start - end <= max_gap and span.stop - start <= max_registers:
            groups[-1].append(point)
            end = max(end, span.stop)
        else:
            groups.append([point])
            start, end = span.start, span.stop
    return [Block(group) for group in groups]
