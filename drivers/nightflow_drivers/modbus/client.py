"""Reading through pymodbus's asynchronous clients. Only functions 1 to 4 are sent.

Timeouts and pauses belong to the wire, so they go by real time and not by the injected clock.
"""

import asyncio
import errno
import logging
import os
import socket
import struct
import sys
import termios
import threading
import time
from collections.abc import Callable, Coroutine
from typing import Any, TypeVar

import serial
from pymodbus import FramerType
from pymodbus.client import AsyncModbusSerialClient, AsyncModbusTcpClient
from pymodbus.exceptions import ModbusIOException
from pymodbus.pdu import ModbusPDU

from nightflow_drivers.messages import message
from nightflow_drivers.modbus.replies import OutstandingRequests, find_rtu_reply, find_tcp_reply
from nightflow_drivers.modbus.settings import Bus
from nightflow_drivers.modbus.types import BIT_TABLES
from nightflow_drivers.modbus.url import SerialPort, parse_url

ILLEGAL_ADDRESS = 2
_GATEWAY_EXCEPTIONS = {10: "the gateway has no path to it", 11: "the gateway got no reply"}
_EXCEPTIONS = {
    1: "illegal function; try the other table",
    2: "illegal data address",
    3: "illegal data value",
    4: "device failure",
    5: "still working",
    6: "device busy",
    8: "memory parity error",
}
_PORT_HINTS = {
    errno.EACCES: "permission denied (is this user in the dialout group?)",
    errno.EAGAIN: "another program or bus holds the port",
}
_CANNOT_OPEN = message("link.cannot_open", "cannot open {name}: {part}")
_TIMEOUT = message("modbus.timeout", "unit {unit} does not answer within {n:.6g} s")
_EXCEPTION = message("modbus.exception", "unit {unit} answers with exception {code} ({meaning})")
_BAD_REPLY = message(
    "modbus.bad_reply", "unit {unit} sent no valid reply; what came was damaged or late"
)
_LONGEST_EXCHANGE_BYTES = 8 + 255  # an RTU request and its reply
_MIN_LATE_REPLY_S = 30.0
_MIN_RTU_PAUSE_S = 0.00175
_STOP_CHECK_S = 0.1
_T = TypeVar("_T")

# pymodbus logs every timeout. The driver reports faults itself.
logging.getLogger("pymodbus").setLevel(logging.CRITICAL)


class LinkDown(Exception):
    """The socket or port cannot be opened, or has failed."""


class Stopped(Exception):
    """The driver was told to stop during a wait."""


class NoAnswer(Exception):
    """The link is up, and the unit sent nothing that answers the request."""


class Refused(Exception):
    """The unit answered with an exception code."""

    def __init__(self, unit_id: int, code: int) -> None:
        meaning = _EXCEPTIONS.get(code, "not a standard code")
        super().__init__(_EXCEPTION.format(unit=unit_id, code=code, meaning=meaning))
        self.code = code


class Client:
    """One bus, opened on demand. Any wait raises `Stopped` once `stop` is set.

    Calls block: each runs the connection's own event loop until it has its result.
    """

    def __init__(self, bus: Bus, stop: threading.Event) -> None:
        self._bus, self._stop = bus, stop
        self._place = place = parse_url(bus.url)
        self._rtu = isinstance(place, SerialPort) or place.rtu
        self._byte_s = place.byte_s if isinstance(place, SerialPort) else 0.0
        # RTU frames are 3.5 characters apart.
        self._pause_s = max(bus.pause_s, 3.5 * self._byte_s, _MIN_RTU_PAUSE_S * self._rtu)
        self._outstanding = OutstandingRequests()
        self._loop: asyncio.AbstractEventLoop | None = None
        self._task: asyncio.Task[Any]
        self._modbus: AsyncModbusSerialClient | AsyncModbusTcpClient | None = None
        self._sent = self._received = self._library_number = b""
        self._transaction = 0
        self._quiet_since_s = 0.0

    def close(self) -> None:
        if self._modbus:
            self._modbus.close()
        if self._loop:
            self._loop.run_until_complete(asyncio.sleep(0))  # the socket closes in a callback
            self._loop.close()
        self._modbus = self._loop = None

    def read(
        self,
        unit_id: int,
        table: str,
        address: int,
        count: int,
        meanwhile: Callable[[], None] | None = None,
    ) -> bytes:
        """Two bytes for each register or bit. Raises `Refused`, `NoAnswer` or `LinkDown`.

        `meanwhile` is called as the wait begins. An error in it is only logged.
        """
        if self._rtu and not unit_id:
            raise NoAnswer("unit 0 is the broadcast address, which no RTU device answers")
        if self._modbus:
            try:
                return self._run(self._read(unit_id, table, address, count), meanwhile)
            except LinkDown:
                pass  # devices drop idle connections; only a new one can tell
        self._run(self._connect(), meanwhile)
        return self._run(self._read(unit_id, table, address, count))

    def _run(
        self, work: Coroutine[Any, Any, _T], meanwhile: Callable[[], None] | None = None
    ) -> _T:
        """Run `work` to its end. A stop or a lost connection cancels it."""
        if not self._loop:
            self._loop = asyncio.new_event_loop()
            self._loop.call_soon(self._watch_stop)
        self._task = task = self._loop.create_task(work)
        if meanwhile:
            self._loop.call_soon(meanwhile)
        try:
            return self._loop.run_until_complete(task)
        except LinkDown:
            self.close()
            raise
        except asyncio.CancelledError:
            self.close()
        if self._stop.is_set():
            raise Stopped
        raise LinkDown(f"lost {self._place}: the other end closed it")

    def _watch_stop(self) -> None:
        if self._stop.is_set():
            self._task.cancel()
        asyncio.get_running_loop().call_later(_STOP_CHECK_S, self._watch_stop)

    async def _connect(self) -> None:
        place = self._place
        options: dict[str, Any] = {
            "framer": FramerType.RTU if self._rtu else FramerType.SOCKET,
            "timeout": self._bus.timeout_s + _LONGEST_EXCHANGE_BYTES * self._byte_s,
            "retries": 0,
            "reconnect_delay": 0,
            "trace_packet": self._on_packet,
            "trace_connect": self._on_connect,
        }
        if isinstance(place, SerialPort):
            options |= {"baudrate": place.baud, "parity": place.parity, "stopbits": place.stopbits}
            self._modbus = AsyncModbusSerialClient(place.path, **options)
        else:
            self._modbus = AsyncModbusTcpClient(place.name, port=place.port, **options)
        self._modbus.set_max_no_responses(sys.maxsize)  # dead units must not close a shared bus
        deadline_s = time.monotonic() + options["timeout"]
        try:
            if not await self._modbus.connect():
                if time.monotonic() < deadline_s:
                    await asyncio.to_thread(self._raise_open_error)
                raise TimeoutError
        except (OSError, termios.error, ValueError) as error:
            raise LinkDown(_CANNOT_OPEN.format(name=place, part=self._cause(error))) from None
        await asyncio.sleep(self._bus.connect_pause_s)

    def _raise_open_error(self) -> None:
        """pymodbus does not say why it could not connect, so try once more without it."""
        if isinstance(place := self._place, SerialPort):
            serial.Serial(place.path, place.baud, exclusive=True).close()
        else:
            socket.create_connection((place.name, place.port), self._bus.timeout_s).close()
        raise OSError(errno.ECONNABORTED, "")

    def _cause(self, error: Exception) -> str:
        if isinstance(error, TimeoutError):
            return "connection timed out"
        if isinstance(error, ConnectionRefusedError):
            return message("link.refused", "connection refused")
        code = error.args[0] if error.args else None
        if isinstance(code, int) and code > 0:
            hints = _PORT_HINTS if isinstance(self._place, SerialPort) else {}
            return hints.get(code) or os.strerror(code).lower()
        return getattr(error, "strerror", None) or str(error)

    def _on_connect(self, is_up: bool) -> None:
        # pymodbus would wait out the timeout, and misses a loss that comes while it connects.
        if not is_up:
            self._modbus = None
            self._task.cancel()

    def _on_packet(self, sending: bool, data: bytes) -> bytes:
        """pymodbus's hook. It shows all the bytes not yet decoded, and decodes those returned."""
        if sending:
            if not self._rtu:
                # Our transaction numbers run on across connections; pymodbus gets its own back.
                self._transaction = self._transaction % 0xFFFF + 1
                self._library_number, data = data[:2], self._transaction.to_bytes(2) + data[2:]
            self._sent, self._received = data, b""
            return data
        self._received = data
        if not self._sent:
            return b""
        if self._rtu:
            return find_rtu_reply(self._sent, data)
        reply = find_tcp_reply(self._sent, data)
        return reply and self._library_number + reply[2:]

    async def _read(self, unit_id: int, table: str, address: int, count: int) -> bytes:
        is_bits, length = table in BIT_TABLES, _reply_length(table, count)
        while other := self._outstanding.resync_count(unit_id, table, length, time.monotonic()):
            await self._request(unit_id, table, address, 8 * other if is_bits else other)
        reply = await self._request(unit_id, table, address, count)
        if reply.isError():
            raise Refused(unit_id, reply.exception_code)
        return struct.pack(f">{count}H", *(reply.bits[:count] if is_bits else reply.registers))

    async def _wait_for_quiet(self) -> None:
        await asyncio.sleep(self._quiet_since_s + self._pause_s - time.monotonic())
        # RTU bytes that are already here answer no new request. Let their sender finish.
        deadline_s = time.monotonic() + self._bus.timeout_s
        while self._rtu and self._received and time.monotonic() < deadline_s:
            self._received = b""
            await asyncio.sleep(self._pause_s)

    async def _request(self, unit_id: int, table: str, address: int, count: int) -> ModbusPDU:
        if self._pause_s:
            await self._wait_for_quiet()
        if not (modbus := self._modbus):
            raise asyncio.CancelledError
        read = {
            "coil": modbus.read_coils,
            "discrete": modbus.read_discrete_inputs,
            "input": modbus.read_input_registers,
            "holding": modbus.read_holding_registers,
        }[table]
        length = _reply_length(table, count)
        expires_s = time.monotonic() + max(_MIN_LATE_REPLY_S, 10 * self._bus.timeout_s)
        if self._rtu:
            self._outstanding.add(unit_id, table, length, expires_s)
        try:
            reply = await read(address, count=count, device_id=unit_id)
        except ModbusIOException:
            raise self._no_answer(unit_id) from None
        finally:
            self._quiet_since_s = time.monotonic()
        self._received = b""
        if self._rtu:
            self._outstanding.note_reply(unit_id, table, None if reply.isError() else length)
        if cause := _GATEWAY_EXCEPTIONS.get(reply.exception_code):
            # A gateway may put the next request's number on the reply that it gave up on.
            if not self._rtu and not self._outstanding.resync_count(unit_id, table, length, 0):
                self._outstanding.add(unit_id, table, length, expires_s)
            raise NoAnswer(f"unit {unit_id} does not answer ({cause})")
        if not self._rtu:
            self._outstanding.clear(unit_id, table)
        return reply

    def _no_answer(self, unit_id: int) -> NoAnswer:
        if not self._received:
            return NoAnswer(_TIMEOUT.format(unit=unit_id, n=self._bus.timeout_s))
        if not self._rtu and any(self._received[2:4]):  # the header's protocol number
            return NoAnswer(f"the reply from {self._place} is not Modbus TCP (is it rtu+tcp?)")
        return NoAnswer(_BAD_REPLY.format(unit=unit_id))


def _reply_length(table: str, count: int) -> int:
    """What tells replies apart: their registers, or the bytes that their bits fill."""
    return (count + 7) // 8 if table in BIT_TABLES else count
