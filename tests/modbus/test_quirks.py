"""Devices that answer otherwise than they were asked."""

import os
import termios
import threading
from contextlib import closing

from nightflow.config import load_config
from nightflow_drivers.modbus.client import Client
from nightflow_drivers.modbus.settings import Bus
from tests.support.modbus import Peer
from tests.support.service import write_config


def test_a_tcp_reply_from_unit_255_is_accepted():
    with Peer() as peer, closing(Client(Bus(url=peer.url), threading.Event())) as client:
        peer.set(0, [7])
        peer.tamper = lambda request, frame: frame[:6] + b"\xff" + frame[7:]
        assert client.read(1, "holding", 0, 1) == b"\0\7"


def test_probe_finds_the_framing_under_which_a_silent_bus_answers(tmp_path):
    def with_two_stop_bits(request, frame):
        port = os.open(tmp_path / "tty", os.O_RDONLY | os.O_NOCTTY)
        flags = termios.tcgetattr(port)[2]
        os.close(port)
        return frame if flags & termios.CSTOPB else b""

    with Peer("rtu", tmp_path) as peer:
        peer.set(0, [7])
        peer.tamper = with_two_stop_bits
        body = f"""
            [buses.line]
            url = "{peer.url}"
            timeout_s = 0.7
            [channels.head]
            kind = "pressure"
            unit = "m"
            modbus = {{ bus = "line", address = 0, type = "u16" }}
        """
        probes = load_config(write_config(tmp_path, body)).sources["buses.line"].probe(0)
    assert probes["head"].error.endswith('baud=115200&parity=N&stopbits=2"')
