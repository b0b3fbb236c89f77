"""Status bits, against the server of modbus-serial."""

import json
import math
import subprocess

import pytest
from pydantic import ValidationError

from nightflow.config import load_config
from nightflow_drivers.modbus.replies import find_rtu_reply
from tests.support.basics import eventually, free_port
from tests.support.clock import ManualClock
from tests.support.modbus import crc, polling, source
from tests.support.peers import node
from tests.support.service import running, write_config

GOOD = {"coil": [True] * 9 + [False], "discrete": [True], "holding": [12, 0x7FFF], "input": [0]}
FLAGS = [
    {"table": "coil", "address": 9, "label": "empty pipe"},
    {"table": "coil", "address": 1, "bad_when": 0},
    {"table": "discrete", "address": 0, "bad_when": 0, "unit_id": 7},
    {"register": 40002, "bit": 15},
    {"register": 30001, "bit": 0},
]


@pytest.fixture(scope="module")
def meter():
    port, pipe = free_port(), subprocess.PIPE
    with subprocess.Popen(node("flagged_meter.js", port), stdin=pipe, stdout=pipe) as process:

        def set_tables(**tables):
            process.stdin.write(json.dumps(GOOD | tables).encode() + b"\n")
            process.stdin.flush()
            assert process.stdout.readline()
            return f"tcp://127.0.0.1:{port}"

        yield set_tables


@pytest.mark.parametrize(
    ("tables", "reason"),
    [
        ({"coil": [True] * 10}, "as bad (empty pipe)"),
        ({"coil": [False] * 10}, "as bad (coil 1)"),
        ({"discrete": [False]}, "as bad (discrete 0)"),
        ({"holding": [12, 0xFFFF]}, "as bad (holding 1.15)"),
        ({"input": [1]}, "as bad (input 0.0)"),
        ({"input": []}, "cannot be read (input 0.0: unit 1 answers with exception"),
    ],
)
def test_a_flag_withholds_only_its_own_channels_readings(meter, tables, reason):
    sources = {"flow": {"address": 0, "status": FLAGS}, "other": {"address": 0}}
    with polling(meter(), sources) as run:
        run.poll()
        meter(**tables)
        run.poll(2)
        meter()
        run.poll()
    assert run.values("flow") == pytest.approx([12, math.nan, 12], nan_ok=True)
    assert run.values("other") == [12] * 4
    assert (set(run.readings), set(run.faults)) == ({"flow", "other"}, {"flow"})
    assert [reason in fault for fault in run.faults["flow"]] == [True, True]


def test_flagged_time_is_unknown_in_the_hours_and_probe_says_why(meter, tmp_path, postgres_url):
    body = f"""
        [buses.b]
        url = "{meter()}"
        poll_s = 600
        timeout_s = 20
        [channels.outlet]
        kind = "flow"
        unit = "m3/h"
        modbus = {{ bus = "b", address = 0, status = {{ table = "coil", address = 9 }} }}
    """
    path, clock = write_config(tmp_path, body, postgres_url), ManualClock()
    with running(path, clock) as gateway:
        for poll in range(1, 20):
            eventually(lambda: clock.holds("buses.b"))
            meter(**{"coil": [True] * 10, "holding": [0]} if 6 <= poll < 12 else {})
            if poll == 6:
                probe = load_config(path).sources["buses.b"].probe(0)["outlet"]
                assert probe.error == "the device marks the value as bad (coil 9)"
            clock.advance(600)
        gateway.settle()
        hours = gateway.get("channels/outlet/hours", from_="2025-03-03T00:00:00Z")["hours"]
    assert [hour["coverage"] for hour in hours] == [1, 0, 1]


def test_an_rtu_reply_of_bits_is_found_by_its_bytes():
    def frame(*data):
        return bytes(data) + crc(bytes(data))

    request, reply = frame(1, 2, 0, 0, 0, 9), frame(1, 2, 2, 0xFF, 1)
    assert find_rtu_reply(request, frame(1, 2, 1, 0) + reply) == reply


@pytest.mark.parametrize("flag", [{"address": 1}, {"table": "coil", "address": 1, "bit": 0}])
def test_a_flag_must_name_one_bit(flag):
    with pytest.raises(ValidationError, match="bit"):
        source(address=0, status=flag)
