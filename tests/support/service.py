"""A running service for tests: in this process under an injected clock, or as a user starts it."""

import json
import signal
import ssl
import subprocess
from contextlib import contextmanager
from datetime import UTC, datetime

import httpx

from nightflow.compute.worker import work_off
from nightflow.config import load_config
from nightflow.runtime.service import Service
from nightflow.store import queue
from tests.support.basics import COMMAND, eventually, free_port
from tests.support.clock import ManualClock

# By default each client reads the public authorities' certificates, for a tenth of a second.
_TRUSTS_NONE = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)


def write_config(folder, body, database_url=None, timezone="UTC", port=0, top="", http=""):
    """`body` holds tables; `top` and `http` hold keys. No URL means the embedded database."""
    folder.mkdir(parents=True, exist_ok=True)
    database = f"database.url = {json.dumps(database_url)}" if database_url else ""
    path = folder / "station.toml"
    path.write_text(
        f'timezone = "{timezone}"\n{database}\n{top}\n'
        f'[http]\nlisten = "127.0.0.1:{port}"\n{http}\n{body}',
        encoding="utf-8",
    )
    return path


class Client:
    def __init__(self, url):
        self.url = url
        self.http = httpx.Client(base_url=url, timeout=60, trust_env=False, verify=_TRUSTS_NONE)

    def get(self, path, **parameters):
        """The JSON at /api/v1/`path`. Write `from` as `from_`."""
        parameters = {key.rstrip("_"): value for key, value in parameters.items()}
        response = self.http.get(f"/api/v1/{path}", params=parameters)
        assert response.status_code == 200, response.text
        return response.json()

    def push(self, channel, times_s, values):
        rows = [
            {"channel": channel, "time": datetime.fromtimestamp(t, UTC).isoformat(), "value": v}
            for t, v in zip(map(float, times_s), map(float, values), strict=True)
        ]
        response = self.http.post("/api/v1/readings", json=rows)
        assert response.status_code == 200, response.text

    def answers(self, path="/readyz"):
        try:
            return self.http.get(path).status_code == 200
        except httpx.TransportError:
            return False


class Running(Client):
    def __init__(self, service):
        super().__init__(service.url)
        self.service = service
        self.clock, self.database, self.health = service.clock, service.database, service.health
        self.intake, self.snapshots, self.alarms = service.intake, service.snapshots, service.alarms
        self.refresh = service.refresher.refresh

    @property
    def config(self):
        return self.service.active.config

    def settle(self):
        """Wait until all that is due by the clock is stored, computed and in the snapshots."""

        def done():
            self.intake.hurry()
            if not self.service.is_ready() or self.intake.waiting_readings:
                return False
            work_off(self.database, self.service.active.catalog, self.clock)
            with self.database.connect() as connection:
                return not queue.has_work(connection, self.clock.now_s())

        eventually(done)
        self.refresh()


@contextmanager
def running(config_path, clock=None, ready=True):
    with Service(load_config(config_path), clock or ManualClock()) as service:
        handle = Running(service)
        with handle.http:
            if ready:
                eventually(lambda: service.fatal or service.is_ready())
                assert service.fatal is None
            yield handle


class Process(Client):
    """`nightflow run` in a process of its own. Arguments are those of `write_config`."""

    def __init__(self, folder, body, database_url=None, **options):
        self.port = free_port()
        super().__init__(f"http://127.0.0.1:{self.port}")
        self.config = write_config(folder, body, database_url, port=self.port, **options)
        self._log = folder / "service.log"
        self.process = None

    @property
    def log(self):
        return self._log.read_text()

    def start(self, wait_for="/readyz", env=None):
        with self._log.open("ab") as log:
            call = [*COMMAND, "run", "--config", str(self.config)]
            self.process = subprocess.Popen(call, stdout=log, stderr=log, env=env)
        eventually(lambda: self.process.poll() is not None or self.answers(wait_for), 120)
        assert self.process.poll() is None, self.log
        return self

    def stop(self, number=signal.SIGTERM):
        self.process.send_signal(number)
        return self.process.wait(90)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        if self.process and self.process.poll() is None:
            self.stop()
        self.http.close()
