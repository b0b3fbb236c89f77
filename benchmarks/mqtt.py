"""A QoS 1 backlog to committed rows, beside a bare paho client that only parses.

Each version of MQTT is compared with itself, because paho takes longer over a version 5 packet.
"""

import json
import time
from collections.abc import Iterator

import psutil
from paho.mqtt.client import Client, MQTTv5, MQTTv311
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from benchmarks.collect import until_stored, watch
from benchmarks.loads import TOPICS, Run, publish_backlog
from benchmarks.rig import apart, database_url, judged, scratch, sized, zones_text
from nightflow_drivers.mqtt.client import RECEIVE_MAXIMUM
from tests.support.basics import eventually
from tests.support.mosquitto import Mosquitto
from tests.support.service import Process

MESSAGES = sized(200_000, 10_000)


def _bare(port: int, protocol: str, count: int) -> float:
    """Seconds to receive that many messages in a persistent session; with 0, only subscribe."""
    if protocol == "5":
        client = Client(CallbackAPIVersion.VERSION2, "bare", protocol=MQTTv5)
        properties = Properties(PacketTypes.CONNECT)
        properties.SessionExpiryInterval, properties.ReceiveMaximum = 3600, RECEIVE_MAXIMUM
        options = {"clean_start": False, "properties": properties}
    else:
        client = Client(CallbackAPIVersion.VERSION2, "bare", clean_session=False, protocol=MQTTv311)
        options = {}
    left = count

    def parse(client: Client, _: object, message: object) -> None:
        nonlocal left
        json.loads(message.payload)
        if not (left := left - 1):
            client.disconnect()

    client.on_message = parse
    client.on_subscribe = lambda *_: client.disconnect()
    began_s = time.monotonic()
    client.connect("127.0.0.1", port, **options)
    if not count:
        client.subscribe("plant/+", 1)
    client.loop_forever()
    return time.monotonic() - began_s


def bare_per_s(protocol: str, messages: int = MESSAGES) -> float:
    with scratch() as folder, Mosquitto(folder) as broker:
        _bare(broker.port, protocol, 0)
        publish_backlog(broker, messages)
        return messages / apart(_bare, broker.port, protocol, messages)


def nightflow_run(protocol: str = "auto", messages: int = MESSAGES) -> Run:
    def source(number: int) -> str:
        return f'mqtt = {{ broker = "b", topic = "plant/{number}", value = "v", time = "ts" }}'

    with scratch() as folder, database_url() as url, Mosquitto(folder, persistence=True) as broker:
        body = f'[brokers.b]\nurl = "{broker.url}"\nprotocol = "{protocol}"\n'
        with Process(folder, body + zones_text(TOPICS, source), url) as service:

            def subscribed() -> bool:
                links = service.get("status")["links"]
                return any(x["link"] == "brokers.b" and not x["error"] for x in links)

            service.start()
            eventually(subscribed)
            service.stop()
            publish_backlog(broker, messages)
            # The broker is frozen while the service starts, which is not being timed.
            frozen = psutil.Process(broker.pid)
            frozen.suspend()
            try:
                service.start()
                return watch(
                    service,
                    url,
                    lambda: None,
                    lambda: (frozen.resume(), until_stored(service, messages)),
                )
            finally:
                frozen.resume()


def measure() -> Iterator[str]:
    for protocol in ("5", "3.1.1"):
        bare, run = bare_per_s(protocol), nightflow_run(protocol)
        yield f"MQTT {protocol}, bare paho client: {bare:,.0f} messages a second"
        figure = f"MQTT {protocol}: {run.per_s:,.0f} rows a second, {run.per_s / bare:.2f} of bare"
        yield judged(figure, "at least 0.6", run.per_s >= 0.6 * bare)
        yield judged(f"  peak {run.peak_mb:.0f} MB resident", "at most 150", run.peak_mb <= 150)
