"""What a server's history does and does not show, and servers that cannot be read."""

import math
import socket

import pytest
from pydantic import ValidationError

from nightflow_drivers.opcua.feed import Feed, Gap, Position
from nightflow_drivers.opcua.probe import probe
from nightflow_drivers.opcua.session import Sample
from nightflow_drivers.opcua.settings import OpcuaServer, OpcuaSource
from tests.support.basics import free_port
from tests.support.clock import ManualClock

BAD = math.nan


@pytest.mark.parametrize(
    ("history", "present", "started_s", "expected"),
    [
        ([(100, 1)], (100, 1), 0, [(200.5, 1), (900, 1)]),
        ([(100, 1), (150, 2), (500, 3)], (500, 3), 0, [(150, 2), (200.5, 2), (500, 3), (900, 3)]),
        ([(500, 3)], (500, 3), 0, [(500, 3), (900, 3)]),
        ([(100, 1)], (800, 4), 0, []),
        ([(500, 3)], (800, 4), 0, [(500, 3), (500.001, None)]),
        ([(100, 1)], (100, BAD, "bad"), 0, []),
        ([(300, 2), (700, 3)], (700, 3), 600, [(300, 2), (300.001, None), (700, 3), (900, 3)]),
        ([(100, 1), (100, BAD), (700, 3)], (700, 3), 0, [(700, 3), (900, 3)]),
    ],
    ids=[
        "steady",
        "a change just before the loss",
        "its start is forgotten",
        "nothing was recorded",
        "recording stopped",
        "bad now, since who knows when",
        "a restart",
        "bad under an old stamp",
    ],
)
def test_only_recorded_time_is_filled(history, present, started_s, expected):
    gap = Gap(Feed("flow", Position(100, 200), ManualClock()), 0, 900, started_s)
    rows = gap.readings(Sample(*each) for each in history) + gap.close(Sample(*present))
    assert [(r.time_s, None if math.isnan(r.value) else r.value) for r in rows] == expected


def test_a_closed_port_and_a_silent_one_are_told_apart():
    def error(port):
        server = OpcuaServer(url=f"opc.tcp://127.0.0.1:{port}", timeout_s=0.5)
        return probe("plc", server, {"flow": "i=1"})["flow"].error

    assert error(free_port()).endswith("connection refused")
    with socket.create_server(("127.0.0.1", 0)) as silent:
        assert error(silent.getsockname()[1]).endswith("does not answer in time")


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"url": "http://plc"}, "write it like"),
        ({"url": "opc.tcp://me:secret@plc"}, "not in the url"),
        ({"username": "me", "password": "secret"}, "needs cert_file"),
        ({"security": "none", "server_sha256": "ab:" * 32}, "no certificate"),
    ],
)
def test_a_password_is_not_exposed_by_an_oversight(keys, cause):
    with pytest.raises(ValidationError, match=cause) as refusal:
        OpcuaServer(**{"url": "opc.tcp://plc"} | keys)
    assert "secret" not in str(refusal.value)


@pytest.mark.parametrize("node", ["Outlet.Flow", "ns=2;i=x", "ns=70000;i=1", "ns=2;b=A"])
def test_a_malformed_node_id_is_refused(node):
    with pytest.raises(ValidationError, match="write a node id"):
        OpcuaSource(server="plc", node=node)
