"""Matching replies to requests where pymodbus cannot. No I/O.

pymodbus takes a late RTU reply for the answer to the next request, which would store one
register's value under another's name. It does the same on TCP after a reconnection, when its
transaction numbers start again, and when a gateway renumbers a late reply. It also loses an
RTU reply that follows a byte of noise. tests/modbus/test_pymodbus_limits.py shows each case.
"""

from collections import defaultdict
from typing import NamedTuple

from pymodbus.framer import FramerRTU

from nightflow_drivers.modbus.types import MAX_REGISTERS


class _Request(NamedTuple):
    registers: int
    expires_s: float


class OutstandingRequests:
    """The unanswered requests to each unit's tables, oldest first.

    An RTU reply names its unit, function and length, but not its address. So while a request
    is outstanding, the reply to another of the same length cannot be trusted. A unit answers
    in order: a reply ends the wait for its own request and for all before it.
    """

    def __init__(self) -> None:
        self._requests: defaultdict[tuple[int, str], list[_Request]] = defaultdict(list)

    def add(self, unit_id: int, table: str, count: int, expires_s: float) -> None:
        self._requests[unit_id, table].append(_Request(count, expires_s))

    def resync_count(self, unit_id: int, table: str, count: int, now_s: float) -> int | None:
        """None if this read is safe; else the length of a read whose reply would make it so."""
        requests = self._requests[unit_id, table]
        requests[:] = [request for request in requests if request.expires_s > now_s]
        counts = [request.registers for request in requests]
        if count not in counts:
            return None
        older = counts[: counts.index(count)]
        # Shorter by preference: those registers are known to exist.
        choices: list[int] = [*range(count - 1, 0, -1), *range(count + 1, MAX_REGISTERS + 1)]
        return min(choices, key=older.__contains__)

    def note_reply(self, unit_id: int, table: str, count: int | None) -> None:
        """Drop the oldest request that the reply may answer, and all before it.

        `count` is None for an exception reply, which may answer any of them.
        """
        requests = self._requests[unit_id, table]
        for index, request in enumerate(requests):
            if count in (None, request.registers):
                del requests[: index + 1]
                return

    def clear(self, unit_id: int, table: str) -> None:
        self._requests[unit_id, table].clear()


def _data_bytes(pdu: bytes) -> int:
    """Of the reply to a request. Functions 1 and 2 read bits."""
    count = int.from_bytes(pdu[3:5])
    return (count + 7) // 8 if pdu[0] in (1, 2) else 2 * count


def find_rtu_reply(request: bytes, received: bytes) -> bytes:
    """The first frame with the unit, function and length that `request` asks for, or nothing.

    It goes by content, because adapters and networks do not keep the gaps between frames.
    """
    received = received.replace(request, b"", 1)  # a two-wire adapter's echo
    unit_id, function, data_bytes = request[0], request[1], _data_bytes(request[1:])
    heads = {
        bytes([unit_id, function, data_bytes]): 5 + data_bytes,
        bytes([unit_id, function | 0x80]): 5,  # an exception reply
    }
    for at in range(len(received)):
        for head, size in heads.items():
            frame = received[at : at + size] if received.startswith(head, at) else b""
            if len(frame) == size and FramerRTU.check_CRC(frame[:-2], int.from_bytes(frame[-2:])):
                return frame
    return b""


def find_tcp_reply(request: bytes, received: bytes) -> bytes:
    """The frame with the transaction number, unit, function and length of `request`, or nothing.

    A device that its IP address alone names may answer as unit 0xFF, whatever was asked. The frame
    is returned with the unit that was asked.
    """
    unit_id, function, data_bytes = request[6], request[7], _data_bytes(request[7:])
    for unit in (unit_id, 0xFF):
        for fields in (
            [3 + data_bytes, unit, function, data_bytes],
            [3, unit, function | 0x80],  # an exception reply
        ):
            at, size = received.find(request[:5] + bytes(fields)), 6 + fields[0]
            if 0 <= at <= len(received) - size:
                return received[at : at + 6] + request[6:7] + received[at + 7 : at + size]
    return b""
