"""The snapshots as registers."""

import struct
from bisect import bisect_left
from contextlib import suppress

from nightflow.alarms.types import Alarm
from nightflow.config import Config
from nightflow.config.outputs import BLOCK_REGISTERS, Order
from nightflow.outputs.tags import (
    HEARTBEAT,
    SERVICE_ALARMS,
    ZONE_TAGS,
    Heartbeat,
    Tag,
    Value,
    service_alarms,
)
from nightflow.status.cache import SnapshotCache
from nightflow.status.snapshot import ZoneSnapshot
from nightflow_drivers import Clock

_UNUSED = b"\xff\xff"  # two of them are a NaN, in any order of bytes
_NAN = b"\x7f\xc0\0\0"
_TAGS = [tag for tag in ZONE_TAGS if tag.offset is not None]
_AGES = [tag for tag in _TAGS if tag.group == "age"]
_SECOND_HALVES = {(tag.offset or 0) + 1 for tag in _TAGS if tag.type != "uint16"}


class Registers:
    def __init__(
        self, config: Config, snapshots: SnapshotCache, clock: Clock, order: Order
    ) -> None:
        self._snapshots, self._clock = snapshots, clock
        self._places = ["ABCD".index(letter) for letter in order]
        self._blocks = config.modbus_blocks
        self._packed: dict[str, tuple[ZoneSnapshot, bytearray]] = {}
        self._alarms: tuple[tuple[Alarm, ...], int] = ((), 0)
        self.heartbeat = Heartbeat(clock)

    def read(self, address: int, count: int) -> bytearray | None:
        """Registers from one set of snapshots, or None if none of them is in a block.

        Gaps are readable because HMIs join the requests for nearby tags.
        """
        zones, now_s = self._snapshots.zones, self._clock.now_s()
        blocks = self._touched(address, count)
        if not blocks:
            return None
        data = bytearray(_UNUSED * (count + 2 * BLOCK_REGISTERS))  # room for both edges
        for base, name in blocks:
            start = 2 * (base - address + BLOCK_REGISTERS)
            data[start : start + 2 * BLOCK_REGISTERS] = self._block(zones[name], now_s)
        return data[2 * BLOCK_REGISTERS : -2 * BLOCK_REGISTERS]

    def is_second_half(self, address: int) -> bool:
        return any(address - base in _SECOND_HALVES for base, _ in self._touched(address, 1))

    def _touched(self, address: int, count: int) -> list[tuple[int, str]]:
        first = bisect_left(self._blocks, (address - BLOCK_REGISTERS + 1, ""))
        return self._blocks[first : bisect_left(self._blocks, (address + count, ""))]

    def _block(self, zone: ZoneSnapshot, now_s: float) -> bytearray:
        packed, block = self._packed.get(zone.zone) or (None, bytearray(_UNUSED * BLOCK_REGISTERS))
        self._packed[zone.zone] = zone, block
        for tag in _AGES if packed is zone else _TAGS:
            value, quality, _ = tag.read(zone, now_s)
            # A register has no quality of its own, and a frozen flow would pass for a live one.
            self._put(block, tag, None if tag.only_fresh and quality != "good" else value)
        if (alarms := self._snapshots.alarms) is not self._alarms[0]:
            self._alarms = alarms, service_alarms(alarms)
        self._put(block, HEARTBEAT, self.heartbeat.count)
        self._put(block, SERVICE_ALARMS, self._alarms[1])
        return block

    def _put(self, block: bytearray, tag: Tag, value: Value) -> None:
        if tag.type == "float":
            data = _NAN
            with suppress(OverflowError):
                data = _NAN if value is None else struct.pack(">f", value)
        else:
            data = struct.pack(">H" if tag.type == "uint16" else ">I", value or 0)
        if len(data) == 4:
            data = bytes(data[place] for place in self._places)
        start = 2 * (tag.offset or 0)
        block[start : start + len(data)] = data
