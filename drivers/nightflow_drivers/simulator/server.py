"""The plant's meters on pymodbus's TCP server."""

import asyncio
import socket
import threading
from functools import partial
from typing import Self

from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from nightflow_drivers.clock import Clock
from nightflow_drivers.simulator.plant import Plant


class PlantServer:
    """Serves on loopback inside a `with` block. Port 0 takes a free one; see `url`.

    The sites are units 1, 2, ... in their order. In both register tables, address 0 is the
    pulse count (u32, ABCD) and address 2 the pressure in millibars (u16).
    """

    def __init__(self, plant: Plant, clock: Clock, port: int = 0) -> None:
        self.port = port
        self._plant, self._clock = plant, clock

    @property
    def url(self) -> str:
        return f"tcp://127.0.0.1:{self.port}"

    def __enter__(self) -> Self:
        # pymodbus tells neither which port it took nor why it could not listen.
        with socket.create_server(("127.0.0.1", self.port)) as trial:
            self.port = trial.getsockname()[1]
        self._loop = asyncio.new_event_loop()
        self._server = self._loop.run_until_complete(self._listen())
        self._thread = threading.Thread(
            target=self._loop.run_forever, name="simulator", daemon=True
        )
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        shutdown = self._server.shutdown()  # type: ignore[no-untyped-call]
        asyncio.run_coroutine_threadsafe(shutdown, self._loop).result()
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    async def _listen(self) -> ModbusTcpServer:
        registers = SimData(0, count=3, datatype=DataType.REGISTERS)
        units = [
            SimDevice(unit_id, [registers], action=partial(self._refresh, site))
            for unit_id, site in enumerate(self._plant.sites, start=1)
        ]
        server = ModbusTcpServer(units, address=("127.0.0.1", self.port))
        await server.serve_forever(background=True)
        return server

    async def _refresh(
        self,
        site: str,
        function: int,
        _start: int,
        _address: int,
        _count: int,
        registers: list[int],
        _written: object,
    ) -> ExcCodes | None:
        """Called before each request is answered."""
        if function not in (3, 4):
            return ExcCodes.ILLEGAL_FUNCTION
        now_s = self._clock.now_s()
        registers[:2] = divmod(int(self._plant.pulses(site, now_s)), 0x10000)
        registers[2] = int(self._plant.pressure_mbar(site, now_s))
        return None
