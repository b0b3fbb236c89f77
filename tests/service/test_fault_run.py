"""A seeded run of faults against a real service, broker and database.

NIGHTFLOW_FAULTS sets how many (`make faults` runs 204); NIGHTFLOW_FAULT_SEED, which.
"""

import json
import os
import random
import signal
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from datetime import UTC, datetime

import httpx
import numpy as np
import psutil
import pytest

from tests.service.plant import START_S
from tests.support.basics import eventually
from tests.support.clock import seconds
from tests.support.databases import embedded_process
from tests.support.mosquitto import Mosquitto
from tests.support.proxy import Link
from tests.support.service import Process

FAULTS = int(os.environ.get("NIGHTFLOW_FAULTS", "9"))
SEED = int(os.environ.get("NIGHTFLOW_FAULT_SEED", "1"))
PER_FAULT = 150
KINDS = ("kill", "database stop", "database crash", "kill both", "broker restart", "cut link")
KINDS += ("emptied file", "spool header", "added meter")
BODY = """
[channels.wired]
kind = "counter"
unit = "L"
{source}
[channels.pushed]
kind = "counter"
unit = "L"
[zones.north]
inflow = ["wired", "pushed"]
archive = true
"""


def stamp(time_s):
    return datetime.fromtimestamp(time_s, UTC).isoformat()


def publish(broker, rows):
    with broker.client() as client:
        for time_s, value in rows:
            payload = json.dumps({"ts": stamp(time_s), "v": value})
            client.publish("plant/wired", payload, qos=1).wait_for_publish(60)
            time.sleep(0.002)


def push(service, rows):
    """As a sender must: each part is sent again until it is acknowledged, and then never."""

    def acknowledged(part):
        body = [{"channel": "pushed", "time": stamp(t), "value": v} for t, v in part]
        with suppress(httpx.TransportError):
            return service.http.post("/api/v1/readings", json=body).is_success
        return False

    for first in range(0, len(rows), 5):
        eventually(lambda first=first: acknowledged(rows[first : first + 5]), 120)
        time.sleep(0.01)


def reload(service, text):
    before = service.log.count("configuration was reloaded")
    service.config.write_text(text)
    service.process.send_signal(signal.SIGHUP)
    eventually(lambda: service.log.count("configuration was reloaded") > before, 120)


def inflict(kind, service, link, state):
    if kind in ("kill", "kill both", "emptied file", "spool header"):
        service.stop(signal.SIGKILL)
    if kind == "emptied file":
        (state / "postgres/data/PG_VERSION").write_bytes(b"")
    if kind == "spool header":
        with (state / "spool.sqlite").open("r+b") as spool:
            spool.write(b"?")
    if kind == "added meter":
        right = service.config.read_text()
        wrong = right.replace('"pushed"]', '"pushed", "new"]')
        for text in (f'{wrong}[channels.new]\nkind = "counter"\nunit = "L"\n', right):
            reload(service, text)
    if kind in ("database stop", "database crash", "kill both", "emptied file"):
        server = embedded_process(state)
        with suppress(psutil.NoSuchProcess):
            if server and kind == "database stop":
                server.send_signal(signal.SIGINT)
            elif server:
                for process in (*server.children(), server):
                    process.kill()
    if kind == "cut link":
        link.cut()
        time.sleep(0.3)
        link.mend()
    if service.process.poll() is not None:
        service.start(wait_for="/healthz")


def results(service, count):
    def whole():
        if not service.answers():
            return None
        with suppress(AssertionError):
            found = {
                name: service.get(f"channels/{name}/readings", limit=100_000)["readings"]
                for name in ("wired", "pushed")
            }
            return all(len(rows) >= count for rows in found.values()) and found

    found = eventually(whole, 180)
    return {name: [(seconds(r["time"]), r["value"]) for r in rows] for name, rows in found.items()}


@pytest.mark.timeout(300 + 15 * FAULTS)
def test_faults_lose_nothing_double_nothing_and_change_no_day(tmp_path, postgres_url):
    chance = random.Random(SEED)
    times_s = START_S + 600 * np.arange(FAULTS * PER_FAULT)
    use = 60 - 40 * np.cos(times_s * 2 * np.pi / 86400 - 0.8)
    counts = np.cumsum(np.random.default_rng(SEED).poisson(10 * use))
    rows = list(zip(times_s.tolist(), counts.tolist(), strict=True))
    kinds = chance.sample(KINDS * -(-FAULTS // len(KINDS)), FAULTS)

    with Process(tmp_path / "calm", BODY.format(source=""), postgres_url) as calm:
        calm.start()
        for name in ("wired", "pushed"):
            calm.push(name, times_s, counts)
        calm.stop()
        expected = calm.start().get("zones/north/days")["days"]
    assert sum(day["status"] == "ok" for day in expected) >= FAULTS

    with Mosquitto(tmp_path, persistence=True) as broker, Link(broker.port) as link:
        source = 'mqtt = { broker = "local", topic = "plant/wired", value = "v", time = "ts" }'
        body = f'[brokers.local]\nurl = "mqtt://127.0.0.1:{link.port}"' + BODY.format(source=source)
        with Process(tmp_path / "storm", body) as service:
            service.start()
            up = {"link": "brokers.local", "error": None}.items()
            eventually(lambda: any(up <= each.items() for each in service.get("status")["links"]))
            for number, kind in enumerate(kinds):
                part = rows[number * PER_FAULT :][:PER_FAULT]
                with ThreadPoolExecutor(2) as senders:
                    wired = senders.submit(publish, broker, part)
                    pushed = senders.submit(push, service, part)
                    time.sleep(chance.uniform(0.02, 0.35))
                    inflict(kind, service, link, tmp_path / "storm/state")
                    wired.result()
                    if kind == "broker restart":
                        broker.restart()
                    pushed.result()
                # Mostly let it recover, so that the next fault meets a service at work.
                if chance.random() < 0.7:
                    results(service, (number + 1) * PER_FAULT)
            assert results(service, len(rows)) == {"wired": rows, "pushed": rows}
            eventually(lambda: service.get("zones/north/days")["days"] == expected)
            assert service.get("status")["dropped_readings"] == 0
        assert "Traceback" not in service.log
    print(f"\n{2 * len(rows)} readings through {dict(Counter(kinds))}")
