"""The Modbus and MQTT loads on thingsboard-gateway and on nightflow, in readings a CPU second."""

import json
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import psutil
from paho.mqtt.client import Client, MQTTMessage

from benchmarks import modbus, mqtt
from benchmarks import thingsboard_setup as setup
from benchmarks.loads import CHANNELS_PER_UNIT, TOPICS, UNITS, Run, modbus_server, publish_backlog
from benchmarks.rig import cpu_s, judged, scratch, sized
from tests.support.basics import eventually
from tests.support.mosquitto import Mosquitto

POLL_S, LASTS_S = 1.0, sized(30, 5)
MESSAGES = sized(100_000, 2000)
PER_POLL = UNITS * CHANNELS_PER_UNIT
# No rate limits, and room for large batches.
_LIMITS = {"rateLimits": {}, "maxPayloadSize": 65_536, "maxInflightMessages": 1000}


class _Platform:
    """Stands in for the ThingsBoard server: grants the limits, and counts what arrives."""

    def __init__(self, client: Client) -> None:
        self.readings: set[tuple[str, str, int]] = set()  # one that is sent again counts once
        self.listens = False
        client.message_callback_add("v1/gateway/telemetry", self._count)
        client.message_callback_add("v1/devices/me/rpc/request/+", self._grant)
        client.on_subscribe = lambda *_: setattr(self, "listens", True)
        client.subscribe([("v1/gateway/telemetry", 1), ("v1/devices/me/rpc/request/+", 1)])

    def _grant(self, client: Client, _: object, message: MQTTMessage) -> None:
        client.publish(message.topic.replace("request", "response"), json.dumps(_LIMITS), 1)

    def _count(self, _: Client, __: object, message: MQTTMessage) -> None:
        for device, entries in json.loads(message.payload).items():
            self.readings.update((device, key, x["ts"]) for x in entries for key in x["values"])

    def until(self, count: int) -> None:
        eventually(lambda: len(self.readings) >= count, 600, pause_s=0.01)

    def watch(self, gateway: psutil.Process, count: int) -> Run:
        """What was delivered, and at what cost, from now until there are `count` readings."""
        before = len(self.readings), time.monotonic(), cpu_s(gateway)
        self.until(count)
        after = len(self.readings), time.monotonic(), cpu_s(gateway)
        return Run(*(b - a for a, b in zip(before, after, strict=True)))


@contextmanager
def _running(
    python: Path, connector: setup.Connector
) -> Iterator[tuple[psutil.Process, _Platform]]:
    with (
        scratch() as folder,
        Mosquitto(folder, persistence=False) as broker,
        broker.client() as client,
    ):
        platform = _Platform(client)
        eventually(lambda: platform.listens)
        with setup.gateway(python, folder, broker.port, connector) as gateway:
            yield gateway, platform


def _modbus_run(python: Path, port: int) -> Run:
    with _running(python, setup.modbus_connector(port, POLL_S)) as (gateway, platform):
        # Polls pile up while it starts and announces its devices; let those drain first.
        platform.until(PER_POLL)
        time.sleep(5)
        polls = len(platform.readings) // PER_POLL + 1
        platform.until(polls * PER_POLL)
        return platform.watch(gateway, (polls + round(LASTS_S / POLL_S)) * PER_POLL)


def _mqtt_run(python: Path, messages: int) -> Run:
    with (
        scratch() as folder,
        Mosquitto(folder, persistence=True) as broker,
        _running(python, setup.mqtt_connector(broker.port)) as (gateway, platform),
    ):
        # Announcing each device is part of start-up, so each sends one reading beforehand.
        with broker.client() as client:
            for topic in range(TOPICS):
                client.publish(f"plant/{topic}", '{"ts": 1000, "v": 0}', qos=1, retain=True)
            platform.until(TOPICS)
        gateway.suspend()
        publish_backlog(broker, messages)
        gateway.resume()
        return platform.watch(gateway, TOPICS + messages)


def _compared(load: str, theirs: Run, ours: Run) -> Iterator[str]:
    yardstick = theirs.readings / theirs.cpu_s
    alone = ours.readings / ours.cpu_s
    whole = ours.readings / (ours.cpu_s + ours.database_cpu_s)
    yield f"{load}, in readings a CPU second"
    name = f"thingsboard-gateway {setup.VERSION}"
    yield f"  {name}: {yardstick:,.0f} (at {theirs.per_s:,.0f} a second)"
    yield (
        f"  nightflow's service alone: {alone:,.0f} (at {ours.per_s:,.0f} a second), "
        f"{alone / yardstick:.2f} times"
    )
    figure = f"  nightflow with its database: {whole:,.0f}, {whole / yardstick:.2f} times"
    yield judged(figure, "at least 2", whole >= 2 * yardstick)


def measure() -> Iterator[str]:
    with scratch() as folder:
        python = setup.install(folder)
        with modbus_server() as port:
            runs = _modbus_run(python, port), modbus.nightflow_run(port, POLL_S, LASTS_S)
        yield from _compared(f"Modbus, {PER_POLL:,} channels every {POLL_S:g} s", *runs)
        # One that falls behind is not carrying the same load.
        share = min(run.per_s for run in runs) * POLL_S / PER_POLL
        yield judged(
            f"  the slower kept up with {share:.0%} of polls", "at least 90%", share >= 0.9
        )
        runs = _mqtt_run(python, MESSAGES), mqtt.nightflow_run(messages=MESSAGES)
        yield from _compared(f"MQTT, a backlog of {MESSAGES:,}", *runs)
