"""Gateways and centres round one broker."""

import threading
from contextlib import ExitStack, contextmanager

import numpy as np
import psycopg

from nightflow.config import load_config
from tests.support.basics import eventually
from tests.support.clock import ManualClock, seconds
from tests.support.databases import fresh_database
from tests.support.mosquitto import Mosquitto
from tests.support.service import running, write_config

NOW = "2025-03-10T12:00:00+00:00"
NOW_S, HOUR_S, DAY_S = seconds(NOW), 3600, 86400
METER = '[channels.outlet]\nkind = "counter"\nunit = "m3"\n[zones.town]\ninflow = ["outlet"]\n'


def hourly(hours, until_s=NOW_S):
    """A counter's times and counts, with quiet nights."""
    times_s = until_s - HOUR_S * np.arange(hours, 0, -1.0)
    hour = times_s / HOUR_S
    return times_s, np.round(50 * (hour - 480_000) - 120 * np.sin((hour - 3) * np.pi / 12))


def rows(url, query, *parameters):
    with psycopg.connect(url, autocommit=True) as connection:
        cursor = connection.execute(query, parameters or None)
        return cursor.fetchall() if cursor.description else None


def stored(url, channel):
    return rows(
        url,
        "SELECT time, value, stamp FROM readings JOIN channels ON id = channel_id "
        "WHERE name = %s ORDER BY time",
        channel,
    )


def link_error(service, name="forward"):
    state = service.health.links.get(name)
    return (state.error or "") if state else ""


def is_up(service, name):
    state = service.health.links.get(name)
    return state and state.error is None


def is_sent(url):
    return rows(
        url, "SELECT queued_readings + waiting_spans FROM forward_status WHERE confirmed_at < now()"
    ) == [(0,)]


class Fleet(ExitStack):
    def __init__(self, folder, server_url):
        super().__init__()
        self.folder, self._server_url, self._urls = folder, server_url, {}
        self.broker = self.enter_context(Mosquitto(folder))

    def url(self, name):
        if name not in self._urls:
            self._urls[name] = self.enter_context(fresh_database(self._server_url))
        return self._urls[name]

    def file(self, name="north", body=METER, forward="", station=None, top=""):
        """A gateway's configuration. With `forward=None` it does not forward."""
        if forward is not None:
            body += self._broker() + f'[forward]\nbroker = "b"\nstation = "{station or name}"\n'
            body += f"every_s = 0.1\n{forward}"
        return write_config(self.folder / name, body, self.url(name), top=top)

    def gateway(self, name="north", clock=None, **options):
        return running(self.file(name, **options), clock or ManualClock(NOW))

    def centre_file(self, gateways=("north",), keys="", name="centre", url=None):
        files = [f"../{gateway}/station.toml" for gateway in gateways]
        body = self._broker() + f'[centre]\nbroker = "b"\ngateways = {files}\n{keys}'
        return write_config(self.folder / name, body, url or self.url("centre"))

    @contextmanager
    def centre(self, gateways=("north",), **options):
        for gateway in gateways:
            if not (self.folder / gateway / "station.toml").exists():
                self.file(gateway)
        with running(self.centre_file(gateways, **options), ManualClock(NOW)) as centre:
            eventually(lambda: is_up(centre, "centre"))
            yield centre

    def agrees(self, name="north", channel="outlet", centre="centre"):
        """Wait until the centre has just what the gateway has; gives the number of readings."""
        ours, theirs = self.url(name), self.url(centre)
        eventually(lambda: is_sent(ours))
        eventually(lambda: stored(theirs, f"{name}.{channel}") == stored(ours, channel), 20)
        return len(stored(ours, channel))

    @contextmanager
    def deaf_member(self):
        """A member of the centre's group that takes its share of messages and stores none."""
        taken, subscribed = [], threading.Event()
        with self.broker.client() as client:
            client.on_message = lambda _, __, message: taken.append(message.payload)
            client.on_subscribe = lambda *_: subscribed.set()
            client.subscribe("$share/nightflow/nightflow-fleet/+/data", 1)
            assert subscribed.wait(60)
            yield taken

    def _broker(self):
        return f'[brokers.b]\nurl = "{self.broker.url}"\n'


def reload(service, path):
    service.service.reload(load_config(path))
    eventually(lambda: service.service.is_ready())
