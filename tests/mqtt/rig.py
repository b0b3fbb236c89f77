"""A sink that records, and a driver on a thread."""

import json
import threading
from contextlib import contextmanager
from zoneinfo import ZoneInfo

from nightflow_drivers.mqtt.driver import MqttDriver
from nightflow_drivers.mqtt.settings import Broker, MqttSource
from tests.support.basics import eventually
from tests.support.clock import ManualClock, seconds

NOW = "2025-03-03T00:00:00+00:00"
NOW_S = seconds(NOW)


class Store:
    """Keeps rows by channel and time, as the database does. While `held`, nothing is confirmed."""

    def __init__(self):
        self.rows = {}
        self.received = 0
        self.faults = []
        self.links = []
        self.clock_errors = {}
        self.held = False
        self.waiting = []

    def put(self, readings, on_durable=None):
        for reading in readings:
            self.rows.setdefault((reading.channel, round(reading.time_s, 6)), reading)
        self.received += len(readings)
        if on_durable:
            self.waiting.append(on_durable) if self.held else on_durable()

    def release(self):
        self.held = False
        while self.waiting:
            self.waiting.pop(0)()

    def fault(self, channel, reason):
        self.faults.append((channel, reason))

    def clock_error(self, channel, reason):
        self.clock_errors[channel] = reason

    def link(self, source, error):
        assert source == "brokers.local"
        self.links.append(error)

    def readings(self, channel="meter"):
        return sorted(each for each in list(self.rows.values()) if each.channel == channel)

    def values(self, channel="meter"):
        return [each.value for each in self.readings(channel)]

    def until(self, value, channel="meter"):
        """The channel's values, once `value` is among them."""
        eventually(lambda: value in self.values(channel))
        return self.values(channel)


def sources(channels):
    return {name: MqttSource(broker="local", **keys) for name, keys in channels.items()}


class Rig:
    def __init__(self, folder, broker):
        self.folder = folder
        self.broker = broker
        self.clock = ManualClock(NOW)
        self.store = Store()
        self.timezone = "UTC"
        self.options = {}

    @contextmanager
    def running(self, *, wait=True, **channels):
        settings = Broker(**{"url": self.broker.url, **self.options})
        timezones = dict.fromkeys(channels, ZoneInfo(self.timezone))
        driver = MqttDriver(
            "local",
            settings,
            sources(channels),
            timezones,
            self.clock,
            client_id="gateway",
            state_dir=self.folder / "state",
        )
        stop = threading.Event()
        thread = threading.Thread(target=driver.run, args=(self.store, stop))
        self.store.links.clear()
        thread.start()
        try:
            if wait:
                eventually(lambda: None in self.store.links)
            yield self.store
            assert thread.is_alive()
        finally:
            stop.set()
            thread.join()

    def publish(self, topic, *payloads, **options):
        texts = (json.dumps(p) if isinstance(p, dict | list) else p for p in payloads)
        self.broker.publish(topic, *texts, **options)
