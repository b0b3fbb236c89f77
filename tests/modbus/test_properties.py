import math
import struct
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from nightflow_drivers.modbus.decode import BadValue, compile_decoder
from nightflow_drivers.modbus.plan import Block, plan
from nightflow_drivers.modbus.replies import OutstandingRequests, find_rtu_reply
from nightflow_drivers.modbus.settings import Bus
from nightflow_drivers.modbus.types import ORDERS, TYPES
from tests.support.modbus import crc, source

FINITE = {"allow_nan": False, "allow_infinity": False}


def arranged(data, order):
    """Big-endian bytes as a device of this order sends them."""
    pairs = [data[at : at + 2] for at in range(0, len(data), 2)]
    pairs = pairs[::-1] if order in ("CDAB", "DCBA") else pairs
    return b"".join(pair[::-1] if order in ("BADC", "DCBA") else pair for pair in pairs)


@st.composite
def numbers(draw, name):
    bits = int(name[-2:])
    if name.startswith("f"):
        value = draw(st.floats(width=bits, **FINITE))
        return value, struct.pack(">f" if bits == 32 else ">d", value)
    if name.startswith("bcd"):
        value = draw(st.integers(0, 10 ** (bits // 4) - 1))
        return value, bytes.fromhex(f"{value:0{bits // 4}d}")
    lowest = -(2 ** (bits - 1)) if name.startswith("s") else 0
    value = draw(st.integers(lowest, lowest + 2**bits - 1))
    return value, value.to_bytes(bits // 8, signed=lowest < 0)


@pytest.mark.parametrize("name", TYPES)
@given(data=st.data(), before=st.integers(0, 5))
def test_what_a_device_encodes_comes_back(name, data, before):
    value, encoded = data.draw(numbers(name))
    for order in ORDERS:
        decode = compile_decoder(source(address=9 + before, type=name, order=order, markers=[]), 9)
        assert decode(b"\xaa\x55" * before + arranged(encoded, order) + b"\1\2") == float(value)


@pytest.mark.parametrize("order", ORDERS)
def test_the_letters_name_the_bytes_on_the_wire(order):
    sent = bytes.fromhex("".join(f"0{letter}" for letter in order))
    assert compile_decoder(source(address=0, type="u32", order=order), 0)(sent) == 0x0A0B0C0D


@given(
    st.binary(min_size=16, max_size=16),
    st.sampled_from([{}, {"fraction": {}}, {"loop": {"range": [0, 9]}}])
    | st.just({"linear": {"raw": [0, 1e-200], "range": [0, 1e200]}}),
    st.sampled_from(ORDERS),
)
def test_any_bytes_give_a_finite_number_or_a_reason(data, keys, order):
    for name in TYPES:
        with suppress(BadValue):
            value = compile_decoder(source(address=0, type=name, order=order, **keys), 0)(data)
            assert type(value) is float and math.isfinite(value)


@given(
    st.lists(
        st.fixed_dictionaries(
            {
                "unit_id": st.integers(1, 2),
                "table": st.sampled_from(["input", "holding"]),
                "address": st.integers(0, 200),
                "type": st.sampled_from(list(TYPES)),
                "fraction": st.sampled_from([None, {}]),
            }
        ),
        max_size=30,
    ),
    st.integers(1, 125),
    st.integers(0, 125),
)
def test_every_value_lies_whole_in_one_request_however_blocks_split(keys, most, gap):
    sources = {str(n): source(**each) for n, each in enumerate(keys)}
    bus = Bus(url="tcp://127.0.0.1", max_registers=most, max_gap=gap)
    blocks = [(unit, block) for unit, own in plan(bus, sources).items() for block in own]
    for _ in range(4):
        assert sorted(name for _, block in blocks for name, _ in block.points) == sorted(sources)
        for unit, block in blocks:
            assert block.count <= max(most, *(len(each.span) for _, each in block.points))
            for _, each in block.points:
                assert (each.unit_id, each.table) == (unit, block.table)
                assert block.address <= each.span.start < each.span.stop
                assert each.span.stop <= block.address + block.count
        blocks = [(unit, part) for unit, block in blocks for part in block.split()]


@given(
    st.lists(st.sampled_from([0, 1, 0x7F, 0x80, 0xFF]), min_size=24, max_size=24).map(bytes),
    st.lists(
        st.tuples(st.integers(0, 8), st.sampled_from(list(TYPES)), st.sampled_from(ORDERS)),
        min_size=1,
        max_size=6,
    ),
)
def test_a_block_decodes_as_its_values_do_one_by_one(data, fields):
    points = [(str(n), source(address=a, type=t, order=o)) for n, (a, t, o) in enumerate(fields)]
    block, values, reasons = Block(points), {}, {}
    for name, each in points:
        try:
            values[name] = compile_decoder(each, block.address)(data)
        except BadValue as bad:
            reasons[name] = str(bad)
    readings, faults = block.decode(data, 5.0)
    assert ({r.channel: r.value for r in readings}, faults) == (values, reasons)


@given(st.binary(max_size=20), st.binary(min_size=4, max_size=4), st.integers(1, 9))
def test_an_rtu_reply_is_found_behind_noise_however_it_is_cut(noise, data, size):
    request, reply = (body + crc(body) for body in (b"\1\3\0\0\0\2", b"\1\3\4" + data))
    stream = noise + reply
    found = [find_rtu_reply(request, stream[: at + size]) for at in range(0, len(stream), size)]
    assert list(filter(None, found)) == [reply]


@given(st.lists(st.tuples(st.integers(1, 3), st.integers(0, 3), st.integers(0, 255)), max_size=60))
def test_outstanding_requests_never_let_an_older_reply_pass_for_a_newer_request(script):
    """A device that answers in order, but late, with an exception or not at all."""
    outstanding, queue = OutstandingRequests(), []
    for number, (count, replies, luck) in enumerate(script):
        resync = outstanding.resync_count(1, "holding", count, 0)
        outstanding.add(1, "holding", resync or count, math.inf)
        queue.append((number, resync or count))
        for _ in range(min(replies, len(queue))):
            origin, length = queue.pop(0)
            luck, fate = divmod(luck, 4)
            if fate == 1:
                outstanding.note_reply(1, "holding", None)
            elif fate > 1:
                assert resync or length != count or origin == number
                outstanding.note_reply(1, "holding", length)
