"""Functions 3 and 4 over TCP, and the coils if they are on. No register can be written."""

import asyncio
import ipaddress
import logging
import struct
import threading
import time
from contextlib import suppress

from pymodbus.constants import ExcCodes

from nightflow.config.outputs import ModbusOutput
from nightflow.outputs.api.server import bind
from nightflow.outputs.context import OutputContext
from nightflow.outputs.modbus.coils import FUNCTIONS, Coils
from nightflow.outputs.modbus.registers import Registers
from nightflow.status.health import Health

_HEADER = struct.Struct(">HHHB")  # transaction, protocol, length, unit
_READS = (3, 4)
_MAX_REGISTERS = 125
_MAX_LENGTH = 254
_DIRECT_UNITS = (0, 255)  # what the TCP specification has a client send to a device itself
_HALF_KEPT_S = 5.0
_STOP_CHECK_S = 0.25
_LOG_EVERY_S = 600.0
_log = logging.getLogger(__name__)


def serve(context: OutputContext, settings: ModbusOutput, stop: threading.Event) -> None:
    if left := [name for name, zone in context.config.zones.items() if zone.modbus_base is None]:
        names = ", ".join(left[:10]) + (f" and {len(left) - 10} more" if left[10:] else "")
        _log.info("outputs.modbus: not served, for lack of a modbus_base: %s", names)
    registers = Registers(context.config, context.snapshots, context.clock, settings.order)
    coils = Coils(context.config.modbus_blocks, context.alarms) if settings.acknowledge else None
    with context.snapshots.subscribed(registers.heartbeat.beat):
        asyncio.run(_Server(registers, coils, settings).run(context.health, stop))


class Responder:
    """One connection's requests to their replies, without I/O."""

    def __init__(self, registers: Registers, unit_id: int) -> None:
        self._registers, self.units = registers, (unit_id, *_DIRECT_UNITS)
        self._half = (-1, b"", 0.0)

    def answer(self, unit_id: int, request: bytes) -> bytes:
        function = request[0]
        address, count = int.from_bytes(request[1:3]), int.from_bytes(request[3:5])
        if unit_id not in self.units:
            refusal = ExcCodes.GATEWAY_NO_RESPONSE
        elif function not in _READS:
            refusal = ExcCodes.ILLEGAL_FUNCTION
        elif len(request) != 5 or not 1 <= count <= _MAX_REGISTERS:
            refusal = ExcCodes.ILLEGAL_VALUE
        elif address + count > 2**16 or (data := self._read(address, count)) is None:
            refusal = ExcCodes.ILLEGAL_ADDRESS
        else:
            return bytes([function, 2 * count]) + data
        return bytes([function | 0x80, refusal])

    def _read(self, address: int, count: int) -> bytearray | None:
        """A value that a request cuts in two is kept for the next, so that it cannot tear."""
        is_cut = self._registers.is_second_half(address + count)
        if (data := self._registers.read(address, count + is_cut)) is None:
            return None
        half_address, half, until_s = self._half
        if half_address == address and time.monotonic() < until_s:
            data[:2] = half
        kept = bytes(data[2 * count :])
        self._half = (address + count if is_cut else -1, kept, time.monotonic() + _HALF_KEPT_S)
        return data[: 2 * count]


class _Server:
    def __init__(self, registers: Registers, coils: Coils | None, settings: ModbusOutput) -> None:
        self._registers, self._coils, self._settings = registers, coils, settings
        self._heard_s: dict[asyncio.StreamWriter, float] = {}
        self._logged_s = -_LOG_EVERY_S

    async def run(self, health: Health, stop: threading.Event) -> None:
        with bind(self._settings.listen, "outputs.modbus.listen") as listener:
            server = await asyncio.start_server(self._serve_client, sock=listener, limit=4096)
            health.link("outputs.modbus", None)
            try:
                while not stop.is_set():
                    await asyncio.sleep(_STOP_CHECK_S)
            finally:
                server.close()
                for writer in self._heard_s:
                    writer.transport.abort()

    async def _serve_client(
        self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
    ) -> None:
        responder = Responder(self._registers, self._settings.unit_id)
        try:
            with suppress(OSError, EOFError, asyncio.CancelledError):
                if self._admit(writer):
                    while await self._answer_one(responder, reader, writer):
                        await asyncio.sleep(0)  # a client that never waits must let others in
        finally:
            self._heard_s.pop(writer, None)
            writer.transport.abort()

    async def _answer_one(
        self, responder: Responder, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
    ) -> bool:
        """False if the bytes are not Modbus, after which no frame's start can be found."""
        transaction, protocol, length, unit_id = _HEADER.unpack(await reader.readexactly(7))
        if protocol or not 2 <= length <= _MAX_LENGTH:
            return False
        request = await reader.readexactly(length - 1)
        if self._coils and request[0] in FUNCTIONS and unit_id in responder.units:
            reply = await self._coils.answer(request, writer.get_extra_info("peername")[0])
        else:
            reply = responder.answer(unit_id, request)
        writer.write(_HEADER.pack(transaction, 0, len(reply) + 1, unit_id) + reply)
        await writer.drain()
        self._heard_s[writer] = time.monotonic()
        return True

    def _admit(self, writer: asyncio.StreamWriter) -> bool:
        if (peer := writer.get_extra_info("peername")) is None:
            return False
        allow, address = self._settings.allow, ipaddress.ip_address(peer[0])
        if allow is not None and not any(address in network for network in allow):
            if time.monotonic() - self._logged_s >= _LOG_EVERY_S:
                self._logged_s = time.monotonic()
                _log.warning("outputs.modbus: refused %s, which is not in `allow`", address)
            return False
        if len(self._heard_s) >= self._settings.max_connections:
            # A panel that lost power never closes its connection, and must get in again.
            quietest = min(self._heard_s, key=self._heard_s.__getitem__)
            del self._heard_s[quietest]
            quietest.transport.abort()
        self._heard_s[writer] = time.monotonic()
        return True
