"""A real service, broker and database on a card of their own, which may be killed and damaged."""

import multiprocessing
import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import psutil
import psycopg

from nightflow.store.embedded import EmbeddedServer
from tests.support.basics import eventually, free_port
from tests.support.databases import embedded_process
from tests.support.mosquitto import Mosquitto
from tests.support.proxy import Link
from tests.support.service import Client, write_config

TIMESCALE_ROOT = Path(os.environ.get("NIGHTFLOW_TIMESCALE_ROOT", "/var/tmp/nightflow-trixie"))
_BODY = """
[brokers.local]
url = "mqtt://127.0.0.1:{port}"
[spool]
flush_s = 1
[channels.wired]
kind = "counter"
unit = "L"
mqtt = {{ broker = "local", topic = "plant/wired", value = "v", time = "ts" }}
[channels.spare]
kind = "counter"
unit = "L"
mqtt = {{ broker = "local", topic = "plant/spare", value = "v", time = "ts" }}
[channels.pushed]
kind = "counter"
unit = "L"
[zones.north]
inflow = ["wired", "pushed"]
archive = true
"""
# Each command is forked with its imports done, which are most of the cost of a start.
_FORKS = multiprocessing.get_context("forkserver")
_LATE = ("cli", "runtime.process", "upkeep.backup", "upkeep.restore")
_FORKS.set_forkserver_preload(
    ["__main__", "numpy.ma", "nightflow_drivers.mqtt.driver", *(f"nightflow.{it}" for it in _LATE)]
)


def _command(log, arguments):
    from nightflow.cli import main

    with log.open("ab") as file:
        os.dup2(file.fileno(), 1)
        os.dup2(file.fileno(), 2)
    sys.argv = ["nightflow", *map(str, arguments)]
    main()


def is_running(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


class Embedded:
    """The service makes it, and starts it again."""

    url = None

    def __init__(self, card):
        self._state = card / "state"
        self.data = self._state / "postgres/data"
        self.log = self._state / "postgres/server.log"
        self.conninfo = EmbeddedServer(self._state).conninfo

    def process(self):
        return embedded_process(self._state)

    def start(self):
        pass


class Timescale:
    """A server in the root that `.ci/timescale` installs, with checksums as the docs advise."""

    def __init__(self, card):
        self.data, self.log, self._child = card / "timescale", card / "timescale.log", None
        self._port = free_port()
        self.url = self.conninfo = f"postgresql://postgres@127.0.0.1:{self._port}/postgres"
        card.chmod(0o777)

    def _spawn(self, program, *options):
        call = ["chroot", "--userspec=postgres:postgres", TIMESCALE_ROOT]
        call += [f"/usr/lib/postgresql/17/bin/{program}", *options]
        call += ["-D", f"/{self.data.relative_to(TIMESCALE_ROOT)}"]
        with self.log.open("ab") as log:
            return subprocess.Popen(call, stdout=log, stderr=log, env=os.environ | {"LC_ALL": "C"})

    def process(self):
        return (
            psutil.Process(self._child.pid) if self._child and self._child.poll() is None else None
        )

    def start(self):
        if not self.data.exists():
            made = self._spawn("initdb", "--auth=trust", "--encoding=UTF8", "--data-checksums")
            assert made.wait() == 0, self.log.read_text()
        if not self.process():
            self._child = self._spawn(
                "postgres",
                f"--port={self._port}",
                "--listen_addresses=127.0.0.1",
                "--unix_socket_directories=",
                "--shared_buffers=32MB",
                "--dynamic_shared_memory_type=mmap",
                "--shared_preload_libraries=timescaledb",
                "--timescaledb.telemetry_level=off",
                "--timescaledb.max_background_workers=0",
            )


class Station(Client):
    """The configuration and the logs are in `folder`; all that is stored is on `card`."""

    def __init__(self, folder, card, server, broker, link):
        port = free_port()
        super().__init__(f"http://127.0.0.1:{port}")
        self.folder, self.card, self.state = folder, card, card / "state"
        self.server, self.broker, self.link = server, broker, link
        body, top = _BODY.format(port=link.port), f'data_dir = "{self.state}"'
        self.config = write_config(folder, body, server.url, port=port, top=top)
        self.right_config = self.config.read_text()
        self._log, self.service = folder / "service.log", None

    @property
    def log(self):
        return self._log.read_text(errors="replace")

    def _fork(self, *arguments):
        arguments = (*arguments, "--config", self.config)
        (process := _FORKS.Process(target=_command, args=(self._log, arguments))).start()
        return process

    def command(self, *arguments):
        (process := self._fork(*arguments)).join(600)
        assert process.exitcode == 0, f"nightflow {arguments[0]}: {self.log[-600:]}"

    def start(self):
        """Start whatever does not run, as systemd would."""
        self.server.start()
        if self.service is None:
            self.service = self._fork("run")
            eventually(lambda: not self.service.is_alive() or self.answers("/healthz"), 900, 0.2)
        assert self.service.is_alive(), f"the service has exited: {self.log[-600:]}"

    def stop(self, number):
        if service := self.service:
            self.service = None
            assert service.is_alive(), f"the service has exited: {self.log[-600:]}"
            os.kill(service.pid, number)
            service.join()

    def stop_server(self, number):
        """SIGINT is a clean stop. Returns once it and its children are gone."""
        with suppress(psutil.NoSuchProcess):
            if not (server := self.server.process()):
                return
            server.suspend()  # or it would fork meanwhile
            family = [*server.children(), server]
            for process in family if number == signal.SIGKILL else [server]:
                with suppress(psutil.NoSuchProcess):
                    process.send_signal(number)
            with suppress(psutil.NoSuchProcess):
                server.resume()
            deadline_s = time.monotonic() + 600
            while any(map(is_running, family)):
                assert time.monotonic() < deadline_s, "the database does not stop"
                time.sleep(0.05)
                with suppress(psutil.NoSuchProcess):
                    server.send_signal(number)  # it may have been too young to hear

    @contextmanager
    def frozen(self):
        """The service lives through what happens meanwhile, and cannot restart its database."""
        if self.service:
            os.kill(self.service.pid, signal.SIGSTOP)
        try:
            yield
        finally:
            if self.service:
                os.kill(self.service.pid, signal.SIGCONT)

    def configure(self, text):
        def reloads():
            return self.log.count(" reloaded")

        if text == self.config.read_text():
            return
        self.config.write_text(text)
        if self.service:
            before = reloads()
            os.kill(self.service.pid, signal.SIGHUP)
            eventually(lambda: reloads() > before, 300)

    def query(self, statement, *parameters):
        """The rows, or None if the database does not give them."""
        with suppress(psycopg.Error), psycopg.connect(self.server.conninfo) as connection:
            return connection.execute(statement, parameters or None).fetchall()
        return None

    def resize_card(self, size_bytes):
        if not self.card.is_mount():
            return False
        call = ["mount", "-o", f"remount,size={size_bytes}", self.card]
        return not subprocess.run(call, check=False, capture_output=True).returncode

    def halt(self):
        """Kill it all, and keep the database's log."""
        if self.service:
            self.service.kill()
            self.service.join()
            self.service = None
        time.sleep(0.1)  # a server that was being started writes its number
        self.stop_server(signal.SIGKILL)
        with suppress(FileNotFoundError), (self.folder / "database.log").open("wb") as log:
            log.write(self.server.log.read_bytes())


CARD_BYTES = 4 * 2**30


@contextmanager
def station(folder, database, may_mount):
    card = (TIMESCALE_ROOT / "mnt" / folder.name) if database == "timescale" else folder / "card"
    folder.mkdir()
    card.mkdir()
    with ExitStack() as stack:
        if may_mount:
            call = ["mount", "-t", "tmpfs", "-o", f"size={CARD_BYTES},mode=755", "card", card]
            subprocess.run(call, check=True)
            stack.callback(subprocess.run, ["umount", "--lazy", card], check=True)
        else:
            stack.callback(shutil.rmtree, card)
        broker = stack.enter_context(Mosquitto(folder))
        link = stack.enter_context(Link(broker.port))
        server = Timescale(card) if database == "timescale" else Embedded(card)
        made = Station(folder, card, server, broker, link)
        stack.callback(made.http.close)
        stack.callback(made.halt)
        yield made
