"""Status bits. Each is polled as a value of its own, and then judges its channels' readings."""

import math
from collections.abc import Mapping, Sequence

from nightflow_drivers.interface import Reading, Sink
from nightflow_drivers.messages import at, message
from nightflow_drivers.modbus.settings import ModbusSource, StatusBit

States = Mapping[str, float | str]
"""What each status point held, or why it could not be read."""

_FLAGGED = message("modbus.flagged", "the device marks the value as bad ({name})")
_UNREAD = message("modbus.status_unread", "its status bit cannot be read ({name})")


def with_status_points(sources: Mapping[str, ModbusSource]) -> dict[str, ModbusSource]:
    """The sources and their flags' registers or bits, under names that no channel can have."""
    points = dict(sources)
    for source in sources.values():
        for flag in source.status:
            unit_id = _unit_id(source, flag)
            point = ModbusSource(bus=source.bus, unit_id=unit_id, address=flag.address, markers=())
            points[_name(source, flag)] = point.model_copy(update={"table": flag.table})
    return points


def status_fault(source: ModbusSource, states: States) -> str | None:
    """Why the source's value is not to be believed. An unknown flag is not a good one."""
    for flag in source.status:
        place = f"{flag.table} {flag.address}" + ("" if flag.bit is None else f".{flag.bit}")
        state = states.get(_name(source, flag), "")
        if isinstance(state, str):
            return _UNREAD.format(name=at(place, state) if state else place)
        if int(state) >> (flag.bit or 0) & 1 == flag.bad_when:
            return _FLAGGED.format(name=flag.label or place)
    return None


def _unit_id(source: ModbusSource, flag: StatusBit) -> int:
    return source.unit_id if flag.unit_id is None else flag.unit_id


def _name(source: ModbusSource, flag: StatusBit) -> str:
    return f"\0{_unit_id(source, flag)} {flag.table} {flag.address}"


class StatusFilter:
    """Keeps back the readings that have flags until the end of the poll, when those are known."""

    def __init__(self, sink: Sink, sources: Mapping[str, ModbusSource]) -> None:
        self._sink, self._sources = sink, sources
        self._flagged = {name for name, source in sources.items() if source.status}
        self._waiting: list[Reading] = []
        self._states: dict[str, float | str] = {}
        self._ended: set[str] = set()

    def put(self, readings: Sequence[Reading]) -> None:
        if not self._flagged:
            return self._sink.put(readings)
        plain = []
        for reading in readings:
            if reading.channel in self._flagged:
                self._waiting.append(reading)
            elif reading.channel in self._sources:
                plain.append(reading)
            else:
                self._states[reading.channel] = reading.value
        if plain:
            self._sink.put(plain)

    def fault(self, channel: str, reason: str) -> None:
        if channel in self._sources:
            self._sink.fault(channel, reason)
        else:
            self._states[channel] = reason

    def end_poll(self) -> None:
        for reading in self._waiting:
            name = reading.channel
            if fault := status_fault(self._sources[name], self._states):
                if name not in self._ended:
                    self._sink.put([reading._replace(value=math.nan)])
                self._ended.add(name)
                self._sink.fault(name, fault)
            else:
                self._ended.discard(name)
                self._sink.put([reading])
        self._waiting, self._states = [], {}
