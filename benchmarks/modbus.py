"""100 units of 20 channels polled flat out to committed rows, beside a bare pymodbus loop."""

import time
from collections.abc import Iterator

from benchmarks.collect import stored, until_stored, watch
from benchmarks.loads import CHANNELS_PER_UNIT, UNITS, Run, modbus_server, modbus_source
from benchmarks.rig import apart, database_url, judged, scratch, sized
from tests.support.service import Process

LASTS_S = sized(20, 6)


def _bare_per_s(port: int) -> float:
    from pymodbus.client import ModbusTcpClient

    readings, began_s = 0, time.monotonic()
    with ModbusTcpClient("127.0.0.1", port=port) as client:
        while time.monotonic() - began_s < LASTS_S:
            for unit in range(1, UNITS + 1):
                reply = client.read_holding_registers(
                    0, count=2 * CHANNELS_PER_UNIT, device_id=unit
                )
                readings += len(reply.registers) // 2
    return readings / (time.monotonic() - began_s)


def nightflow_run(port: int, poll_s: float = 0.001, lasts_s: float = LASTS_S) -> Run:
    body = f'[buses.b]\nurl = "tcp://127.0.0.1:{port}"\npoll_s = {poll_s}\n' + "".join(
        f'[channels.c{n}]\nkind = "counter"\nunit = "L"\n{modbus_source(n)}\n'
        for n in range(UNITS * CHANNELS_PER_UNIT)
    )
    with scratch() as folder, database_url() as url, Process(folder, body, url) as service:
        service.start()

        def next_commit() -> None:
            until_stored(service, stored(service) + 1)

        return watch(service, url, next_commit, lambda: (time.sleep(lasts_s), next_commit()))


def measure() -> Iterator[str]:
    with modbus_server() as port:
        bare = apart(_bare_per_s, port)
        yield f"bare pymodbus loop: {bare:,.0f} readings a second"
        run = nightflow_run(port)
    figure = f"nightflow: {run.per_s:,.0f} rows a second, {run.per_s / bare:.2f} of bare"
    yield judged(figure, "at least 0.7", run.per_s >= 0.7 * bare)
    own, database = run.cpu_s / run.took_s, run.database_cpu_s / run.took_s
    yield f"  cores used: service {own:.2f}, database {database:.2f}"
