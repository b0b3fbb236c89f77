"""The coils by which an HMI acknowledges alarms. Each is a push button, and reads 0."""

import asyncio
from collections.abc import Iterable

from pymodbus.constants import ExcCodes

from nightflow.alarming.manager import AlarmManager
from nightflow.alarms.types import Alarm
from nightflow.outputs.acknowledging import acknowledge, concerns
from nightflow.outputs.tags import ACKNOWLEDGE, ACKNOWLEDGE_SERVICE, ALARM_BITS, COILS
from nightflow.store.errors import Unavailable

FUNCTIONS = _READ, _WRITE_ONE, _WRITE_MANY = 1, 5, 15
_ON = 0xFF00
_MAX_READ, _MAX_WRITTEN = 2000, 1968


class Coils:
    def __init__(self, blocks: Iterable[tuple[int, str]], manager: AlarmManager) -> None:
        self._manager = manager
        self._zones = dict(blocks)

    async def answer(self, request: bytes, peer: str) -> bytes:
        function = request[0]
        address, number = int.from_bytes(request[1:3]), int.from_bytes(request[3:5])
        refused = bytes([function | 0x80])
        if (values := _values(request, number)) is None:
            return refused + bytes([ExcCodes.ILLEGAL_VALUE])
        places = [self._place(address + index) for index in range(len(values))]
        pressed = {place for place, is_set in zip(places, values, strict=True) if is_set}
        # Gaps may be read or cleared, because HMIs join the requests for nearby tags.
        if not any(places) or None in pressed:
            return refused + bytes([ExcCodes.ILLEGAL_ADDRESS])
        if function == _READ:
            return bytes([function, _bytes_for(number)]) + bytes(_bytes_for(number))

        def is_meant(alarm: Alarm) -> bool:
            return any(_is_for(alarm, *place) for place in pressed if place)

        try:
            if pressed:
                await asyncio.to_thread(acknowledge, self._manager, is_meant, f"modbus:{peer}")
        except Unavailable:
            return refused + bytes([ExcCodes.DEVICE_FAILURE])
        return request[:5]

    def _place(self, address: int) -> tuple[str, int] | None:
        """The zone, and the offset from its base."""
        offsets = (offset for offset in range(len(COILS)) if address - offset in self._zones)
        return next(((self._zones[address - offset], offset) for offset in offsets), None)


def _values(request: bytes, number: int) -> list[bool] | None:
    """What each coil of a request is set to; a read sets none. None if it is malformed."""
    if request[0] == _WRITE_MANY:
        size, bits = _bytes_for(number), int.from_bytes(request[6:], "little")
        if 1 <= number <= _MAX_WRITTEN and len(request) == 6 + size and request[5] == size:
            return [bool(bits >> index & 1) for index in range(number)]
    elif len(request) == 5 and request[0] == _WRITE_ONE and number in (0, _ON):
        return [number == _ON]
    elif len(request) == 5 and request[0] == _READ and 1 <= number <= _MAX_READ:
        return [False] * number
    return None


def _is_for(alarm: Alarm, zone: str, offset: int) -> bool:
    if offset == ACKNOWLEDGE_SERVICE.offset:
        return concerns(alarm, None)
    return concerns(alarm, zone) and offset in (ACKNOWLEDGE.offset, ALARM_BITS[alarm.kind])


def _bytes_for(coils: int) -> int:
    return (coils + 7) // 8
