import math
import socket
import struct
from contextlib import closing
from typing import get_args

import pytest
from pymodbus.client import ModbusTcpClient

from nightflow.alarms.types import Kind
from nightflow.config import load_config
from nightflow.config.outputs import BLOCK_REGISTERS
from nightflow.outputs import tags
from nightflow.outputs.modbus.registers import Registers
from nightflow.outputs.modbus.server import Responder
from nightflow_drivers import InputError
from tests.scada.rig import LEAK_M3, NOW_S, alarm, feed, go_silent, showing, station, wait_for, zone
from tests.support.basics import eventually, free_port
from tests.support.service import write_config

ZONES = zone("north", "modbus_base = 100") + zone("new", "modbus_base = 150") + zone("off")


def output(port, keys=""):
    return f'[outputs.modbus]\nlisten = "127.0.0.1:{port}"\n{keys}\n'


@pytest.fixture
def service(tmp_path, postgres_url):
    port = free_port()
    with station(tmp_path, ZONES + output(port, "max_connections = 3"), postgres_url) as service:
        wait_for(service, "modbus")
        feed(service, "north meter")
        service.port = port
        yield service


def words(data):
    return list(struct.unpack(f">{len(data) // 2}H", data))


def floats(registers):
    return struct.unpack(f">{len(registers) // 2}f", struct.pack(f">{len(registers)}H", *registers))


def connect(port, source="127.0.0.1"):
    return socket.create_connection(("127.0.0.1", port), 60, (source, 0))


def ask(link, pdu, unit_id=1):
    try:
        link.sendall(struct.pack(">HHHB", 9, 0, len(pdu) + 1, unit_id) + pdu)
        return link.recv(300)[7:]
    except ConnectionError:
        return b""


def read(address, count):
    return struct.pack(">BHH", 3, address, count)


def test_the_block(service):
    with closing(ModbusTcpClient("127.0.0.1", port=service.port, timeout=60)) as client:

        def block(base=100):
            return client.read_input_registers(base, count=40).registers

        with showing(service):
            north = block()
            assert client.read_holding_registers(100, count=34).registers == north[:34]
            assert floats(north[:8]) == pytest.approx([0.4, LEAK_M3, LEAK_M3 / 12, 1200], 1e-4)
            assert floats(north[18:26]) == pytest.approx([20, math.nan, 1800, 1800], nan_ok=True)
            assert north[26:34] == [*divmod(20250309, 65536), 1, 1, 0b0111, 0, 0, 0]
            assert all(map(math.isnan, floats(block(150)[:26])))
            assert block(150)[26:34] == [0] * 8
            assert north[36:38] == [0, 1 << tags.FINDING_BITS["learning"]]
            night_m3h = service.get("zones/north")["last_night"]["night_flow_m3h"]
            assert floats(north[38:] + block(150)[38:]) == pytest.approx(
                [night_m3h, math.nan], nan_ok=True
            )
            joined = client.read_holding_registers(90, count=125).registers
            assert joined[10:44] == north[:34]
            assert set(joined[:10] + joined[50:60] + joined[100:]) == {0xFFFF}
        with showing(
            service,
            alarm(state="acknowledged", acknowledged=True),
            alarm(kind="leak_rise", state="returned_unacknowledged", active=False),
            alarm(kind="pressure_low", state="shelved"),
            alarm(None, kind="disk_filling"),
        ):
            assert (block()[31:34], block()[35]) == ([2, 0b100, 0b010], 1 << 10)
        go_silent(service)
        stale = block()
        assert (stale[:8], stale[28], stale[30] & 0b100) == (north[:8], 2, 0)
        assert math.isnan(floats(stale[18:20])[0])
        assert stale[34] == (north[34] + 4 * 3600) % 65536


def test_refusals(service):
    with connect(service.port) as link:
        for request, reply in [
            ("05 0064 ff00", "85 01"),
            ("06 0064 0001", "86 01"),
            ("10 0064 0001 02 0001", "90 01"),
            ("17 0064 0001 0064 0001 02 0001", "97 01"),
            ("01 0064 0001", "81 01"),
            ("03 0064 0000", "83 03"),
            ("04 0064 007e", "84 03"),
            ("03 00", "83 03"),
            ("03 0000 0064", "83 02"),
            ("03 008c 000a", "83 02"),
            ("03 ffff 0002", "83 02"),
        ]:
            assert ask(link, bytes.fromhex(request)) == bytes.fromhex(reply), request
        assert ask(link, read(100, 2), unit_id=2) == b"\x83\x0b"
        assert ask(link, read(100, 2), unit_id=255) == b"\3\4" + struct.pack(">f", 0.4)
        frame = struct.pack(">HHHB", 1, 0, 6, 1) + read(128, 1)
        for byte in 2 * frame:
            link.sendall(bytes([byte]))
        assert link.recv(22, socket.MSG_PEEK)[:11] == bytes.fromhex("0001 0000 0005 01 03 02 0001")
    with connect(service.port) as link:
        link.sendall(b"GET / H")
        assert link.recv(10) == b""


def test_orders_and_a_value_read_in_halves(service):
    a, b, c, d = struct.pack(">f", 0.4)
    expected = {"CDAB": [c, d, a, b], "BADC": [b, a, d, c], "DCBA": [d, c, b, a]}
    for order, data in expected.items():
        registers = Registers(service.config, service.snapshots, service.clock, order)
        assert (list(registers.read(100, 2)), words(registers.read(128, 1))) == (data, [1])

    responder = Responder(Registers(service.config, service.snapshots, service.clock, "ABCD"), 1)
    for value in (33.3, 1e39):
        before = responder.answer(1, read(118, 2))[2:]
        first = responder.answer(1, read(118, 1))[2:]
        service.clock.advance(1)
        service.push("north meter", [service.clock.now_s()], [value])
        service.settle()
        assert first + responder.answer(1, read(119, 1))[2:] == before
        assert responder.answer(1, read(118, 2))[2:] != before
    assert service.clock.now_s() == NOW_S + 2


def test_the_quietest_connection_makes_room(service):
    links = []
    for _ in range(4):
        links.append(connect(service.port))
        assert ask(links[-1], read(100, 2))
    assert [bool(ask(link, read(100, 2))) for link in links] == [False, True, True, True]
    for link in links:
        link.close()


def test_reloads(service, tmp_path, postgres_url):
    def reload(body):
        service.service.reload(load_config(write_config(tmp_path, body, postgres_url)))
        wait_for(service, "modbus")

    cause = r"outputs\.modbus\.listen: cannot listen"
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(InputError, match=cause):
        reload(ZONES + output(taken.getsockname()[1]))
    wait_for(service, "modbus")
    reload(zone("added", "modbus_base = 0") + ZONES + output(service.port, 'allow = ["127.0.0.2"]'))
    with connect(service.port) as stranger, connect(service.port, "127.0.0.2") as known:
        assert ask(stranger, read(100, 2)) == b""
        eventually(lambda: ask(known, read(100, 2))[2:] == struct.pack(">f", 0.4))


def test_the_layout_is_sound():
    assert set(tags.ALARM_BITS) == set(get_args(Kind))
    assert sorted(tags.ALARM_BITS.values()) == list(range(len(tags.ALARM_BITS)))
    used = [
        tag.offset + word
        for tag in (*tags.ZONE_TAGS, tags.HEARTBEAT, tags.SERVICE_ALARMS)
        if tag.offset is not None
        for word in range(1 if tag.type == "uint16" else 2)
    ]
    assert sorted(used) == list(range(len(used)))
    assert len(used) <= BLOCK_REGISTERS == 40
