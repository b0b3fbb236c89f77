"""A centre's unit costs: processor time for a message and for a reading, and bytes on the wire.

A real worker takes messages from Mosquitto over TLS, commits them to the embedded PostgreSQL and
sends receipts. No hours or days are computed meanwhile. The readings are the simulator's.
"""

import secrets
import tempfile
import threading
import time
from contextlib import ExitStack
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import psutil

from nightflow.compute.active import ActiveConfig
from nightflow.compute.stored import database_of
from nightflow.config import load_config
from nightflow.fleet import centre, wire
from nightflow.status.health import Health
from nightflow.store.batch import Batch
from nightflow_drivers import Clock
from nightflow_drivers.simulator import STATION, Plant
from tests.support.basics import eventually
from tests.support.databases import embedded_process
from tests.support.mosquitto import Mosquitto

STATIONS, POLL_S, START_S = 200, 10, 1_741_000_000.0
PLANT = Plant(ZoneInfo("UTC"), {"town": STATION}, noise=0.02)


def payload(number: int, start_s: float, polls: int) -> bytes:
    """A counter and a pressure, polled a few milliseconds off the beat."""
    late_s = np.random.default_rng(number).uniform(0.002, 0.02, polls)
    times_s = start_s + POLL_S * np.arange(polls) + late_s
    batch = Batch.join(
        [
            Batch.of_series("outlet", times_s, PLANT.pulses("town", times_s)),
            Batch.of_series("discharge", times_s, PLANT.pressure_mbar("town", times_s)),
        ]
    )
    return wire.encode(wire.Message(secrets.token_hex(8), number, 30, [wire.Readings(batch)]))


class Rig(ExitStack):
    def __init__(self, folder: Path) -> None:
        super().__init__()
        self._folder, self._numbers, self._time_s = folder, [0] * STATIONS, START_S

    def start(self) -> None:
        broker = self.enter_context(Mosquitto(self._folder, tls=True, persistence=False))
        file = self._folder / "centre.toml"
        file.write_text(
            f'timezone = "UTC"\ncentre.broker = "b"\n'
            f'brokers.b = {{ url = "{broker.url}", ca_file = "{broker.ca_file}" }}\n[channels]\n'
            + "".join(
                f'"s{n}.outlet" = {{ kind = "counter", unit = "L" }}\n'
                f'"s{n}.discharge" = {{ kind = "pressure", unit = "bar" }}\n'
                for n in range(STATIONS)
            )
        )
        config = load_config(file)
        config.data_dir.mkdir()
        database, clock, stop = database_of(config), Clock(), threading.Event()
        self.callback(database.close)
        active, health = ActiveConfig(config, database), Health(clock)
        active.connect()
        given = active, database, health, clock, health.count_stored, config.centre, stop
        worker = threading.Thread(target=centre.receive, args=given)
        worker.start()
        self.callback(worker.join)
        self.callback(stop.set)
        eventually(lambda: health.links.get(centre.LINK))
        self._worker_clock = time.pthread_getcpuclockid(worker.ident)
        self._server = embedded_process(config.data_dir)
        self._receipts = threading.Semaphore(0)
        self._client = self.enter_context(broker.client())
        self._client.on_message = lambda *_: self._receipts.release()
        self._client.subscribe("nightflow-fleet/+/receipt")

    def cpu_s(self) -> np.ndarray:
        """The worker's and the database's."""
        processes: list[psutil.Process] = [self._server, *self._server.children()]
        database_s = sum(sum(process.cpu_times()[:4]) for process in processes)
        return np.array([time.clock_gettime(self._worker_clock), database_s])

    def cost_s(self, polls: int, messages: int, together: int) -> np.ndarray:
        """For one message, with `together` stations sending at once."""
        before_s = self.cpu_s()
        for _ in range(messages // together):
            for n in range(together):
                self._numbers[n] += 1
            made = {k: payload(k, self._time_s, polls) for k in set(self._numbers[:together])}
            self._time_s += polls * POLL_S
            for n in range(together):
                self._client.publish(f"nightflow-fleet/s{n}/data", made[self._numbers[n]], 1)
            for _ in range(together):
                if not self._receipts.acquire(timeout=120):
                    raise RuntimeError("the centre sent no receipt")
            time.sleep(0.03)  # so that the worker is idle again
        return (self.cpu_s() - before_s) / messages


def measure() -> list[str]:
    with tempfile.TemporaryDirectory() as folder, Rig(Path(folder)) as rig:
        rig.start()
        rig.cost_s(3, STATIONS, STATIONS)
        alone_s = rig.cost_s(3, 150, 1)
        busy_s = rig.cost_s(3, 10 * STATIONS, STATIONS)
        reading_s = (rig.cost_s(503, 2 * STATIONS, STATIONS) - busy_s) / 1000
    sizes = {2 * polls: len(payload(1, START_S, polls)) for polls in (3, 30, 10_000)}

    def both(cost_s: np.ndarray, scale: float, unit: str) -> str:
        worker, database = cost_s * scale
        return f"{worker:.2f} {unit} in the worker, {database:.2f} {unit} in the database"

    return [
        f"CPU for a message of 6 readings, alone: {both(alone_s, 1e3, 'ms')}",
        f"the same with {STATIONS} stations sending at once: {both(busy_s, 1e3, 'ms')}",
        f"CPU for each further reading: {both(reading_s, 1e6, 'µs')}",
        *(
            f"payload of {count} readings: {size} bytes, {size / count:.1f} a reading"
            for count, size in sizes.items()
        ),
    ]
