"""One simulated leak, polled over Modbus, as each of the control room's own tools sees it."""

import asyncio
import json
import re
import subprocess
from contextlib import ExitStack
from dataclasses import replace
from datetime import date
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from asyncua import Client

from nightflow.outputs.tags import ALARM_BITS
from nightflow_drivers.simulator import STATION, Plant, PlantServer
from tests.scada.rig import MIDNIGHT_S, wait_for
from tests.support.basics import eventually, free_port, program
from tests.support.clock import ManualClock
from tests.support.mosquitto import Mosquitto
from tests.support.receivers import Mailbox, Webhook
from tests.support.service import running, write_config

FIGURES = ("k_night", "leak_m3", "leak_percent", "supplied_m3")
BODY = """
[buses.plant]
url = "{plant}"
poll_s = 900
[brokers.local]
url = "{broker}"
[channels.outlet]
kind = "counter"
unit = "L"
scale = 10
modbus = {{ bus = "plant", unit_id = 1, table = "input", address = 0, type = "u32" }}
[zones.north]
inflow = ["outlet"]
alarms = {{ leak_percent = 10, nights = 1 }}
modbus_base = 100
[outputs.modbus]
listen = "127.0.0.1:{modbus}"
[outputs.opcua]
listen = "127.0.0.1:{opcua}"
[outputs.mqtt]
broker = "local"
"""


def run(name, arguments):
    call = [program(name), *arguments.split()]
    return subprocess.run(call, capture_output=True, text=True, check=True, timeout=90).stdout


def mbpoll(port, address, count, kind):
    text = run("mbpoll", f"-1 -0 -B -o 10 -p {port} -r {address} -c {count} -t {kind} 127.0.0.1")
    return [float(value) for value in re.findall(r"^\[\d+\]:\s+(\S+)", text, re.MULTILINE)]


def mosquitto_sub(broker, topic):
    return json.loads(
        run("mosquitto_sub", f"-h 127.0.0.1 -p {broker.port} -C 1 -t nightflow/{topic}")
    )


def opcua(port, *names):
    async def read():
        async with Client(f"opc.tcp://127.0.0.1:{port}", timeout=60) as client:
            nodes = [client.get_node(f"ns=2;s=zones/north/{name}") for name in names]
            return [(v.Value.Value, v.StatusCode.name) for v in await client.read_attributes(nodes)]

    return asyncio.run(read())


@pytest.mark.usefixtures("standard_nodes")
def test_every_output_shows_the_same_leak_and_then_stale(tmp_path, postgres_url):
    program("mbpoll"), program("mosquitto_sub")
    clock, ports = ManualClock("2025-03-09T00:00:00+00:00"), [free_port(), free_port()]
    plant = Plant(ZoneInfo("UTC"), {"station": replace(STATION, head_swing_m=0)})
    with ExitStack() as stack, ExitStack() as powered:
        broker, hook, box = map(stack.enter_context, (Mosquitto(tmp_path), Webhook(), Mailbox()))
        meter = powered.enter_context(PlantServer(plant, clock))
        body = BODY.format(plant=meter.url, broker=broker.url, modbus=ports[0], opcua=ports[1])
        config = write_config(tmp_path, body + hook.table() + box.table(), postgres_url)
        service = stack.enter_context(running(config, clock))
        polled = service.health.last
        for time_s in np.arange(MIDNIGHT_S - 86400, MIDNIGHT_S + 1801, 900):
            clock.advance(time_s - clock.now_s())
            eventually(
                lambda t=time_s: "outlet" in polled and polled["outlet"][1] >= t, pause_s=0.005
            )
        service.settle()
        for name in ("modbus", "opcua", "mqtt"):
            wait_for(service, name)

        def notices(*kinds):
            return [notice for notice in hook.notices if notice["data"]["kind"] in kinds]

        told = eventually(lambda: notices("leak_threshold"))[0]["data"]
        day = service.get("zones/north/days")["days"][-1]
        figures, bit = [day[key] for key in FIGURES], 1 << ALARM_BITS["leak_threshold"]
        true_m3 = plant.true_leak_m3("station", date(2025, 3, 9))
        assert day["leak_m3"] == pytest.approx(true_m3, rel=0.01)
        assert (told["zone"], told["figures"]["value"]) == ("north", day["leak_percent"])
        assert told["figures"]["best_leak_m3"] == day["best_leak_m3"]
        assert told["message"] in " ".join(eventually(lambda: box.mails)[0].text.split())

        eventually(lambda: mbpoll(ports[0], 132, 1, "4") == [bit])
        assert mbpoll(ports[0], 100, 4, "4:float") == pytest.approx(figures, rel=1e-5)
        assert mbpoll(ports[0], 128, 1, "3") == [1]

        assert opcua(ports[1], *FIGURES) == [(figure, "Good") for figure in figures]
        shown = opcua(ports[1], "alarm_bits", "alarm_id", "alarm_text")
        assert [value for value, _ in shown] == [bit, told["id"], told["message"]]

        eventually(lambda: mosquitto_sub(broker, "zones/north/alarms")["alarms"] == [told])
        state = mosquitto_sub(broker, "zones/north/state")
        assert ([state[key] for key in FIGURES], state["quality"]) == (figures, "good")

        powered.close()

        def outage():
            clock.advance(900)
            service.settle()
            return service.get("zones/north")["quality"] == "stale" and notices(*silences)

        silences = ("link_down", "channel_silent")
        told = eventually(outage)[0]["data"]
        assert told["zones"] == ["north"]
        eventually(lambda: any(told["message"] in " ".join(m.text.split()) for m in box.mails))
        assert mbpoll(ports[0], 128, 1, "3") == [2]
        assert int(mbpoll(ports[0], 132, 1, "4")[0]) & bit  # missing data clears no alarm
        assert opcua(ports[1], *FIGURES) == [(f, "UncertainLastUsableValue") for f in figures]
        eventually(lambda: mosquitto_sub(broker, "zones/north/state")["quality"] == "stale")
