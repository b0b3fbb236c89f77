"""What pymodbus gets wrong by itself, which is why the driver has `replies.py`.

test_faults.py puts the driver through the same faults. If a test here fails after an upgrade
of pymodbus, the code that works round that fault may be deleted.
"""

import asyncio

from pymodbus import FramerType
from pymodbus.client import AsyncModbusTcpClient
from pymodbus.exceptions import ModbusIOException

from tests.support.modbus import Peer


def read_twice(peer, timeout_s, reconnect=False):
    """What pymodbus gives for address 0, which holds 111, and for 100, which holds 222."""
    peer.set(0, [111])
    peer.set(100, [222])
    framer = FramerType.SOCKET if peer.transport == "tcp" else FramerType.RTU
    port = int(peer.url.rpartition(":")[2])

    async def read(client, address):
        try:
            return (await client.read_holding_registers(address)).registers
        except ModbusIOException:
            return None

    async def both():
        options = {"framer": framer, "port": port, "timeout": timeout_s, "retries": 0}
        async with AsyncModbusTcpClient("127.0.0.1", **options) as client:
            first = await read(client, 0)
            if reconnect:
                client.close()
                await asyncio.sleep(0.01)
                await client.connect()
            return [first, await read(client, 100)]

    return asyncio.run(both())


def test_it_takes_a_late_rtu_reply_for_the_next():
    held = [b""]
    with Peer("rtu+tcp") as peer:
        peer.tamper = lambda request, frame: held.append(frame) or held.pop(0)
        assert read_twice(peer, 1) == [None, [111]]


def test_it_takes_a_late_tcp_reply_for_the_first_of_a_new_connection(tcp_peer):
    held = [b""]
    tcp_peer.tamper = lambda request, frame: held.append(frame) or held.pop(0)
    assert read_twice(tcp_peer, 1, reconnect=True) == [None, [111]]


def test_it_takes_a_late_reply_that_a_gateway_renumbered(tcp_peer):
    peer, held = tcp_peer, []

    def gateway(request, frame):
        held.append(frame[7:])
        return peer.frame(request, held[0]) if held[1:] else peer.exception(request, 11)

    peer.tamper = gateway
    assert read_twice(peer, 20) == [[], [111]]


def test_it_loses_an_rtu_reply_behind_a_byte_of_noise():
    with Peer("rtu+tcp") as peer:
        peer.tamper = lambda request, frame: frame if request.address else b"\0" + frame
        assert read_twice(peer, 1) == [None, [222]]
