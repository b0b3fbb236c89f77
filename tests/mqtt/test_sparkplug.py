from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from nightflow_drivers.mqtt.message import Message
from nightflow_drivers.mqtt.payloads import Reject
from nightflow_drivers.sparkplug.host import Host
from nightflow_drivers.sparkplug.payload import (
    BD_SEQ,
    QUALITY,
    REBIRTH,
    STALE,
    DataType,
    Metric,
    Payload,
    decode,
    encode,
)
from tests.mqtt.rig import NOW_S
from tests.support.basics import eventually
from tests.support.clock import ManualClock

NOW_MS = int(NOW_S * 1000)
TOTAL = Metric("Total", 10, DataType.INT16, alias=1)


def birth(*metrics, seq=0, bd_seq=3):
    return encode(Payload([Metric(BD_SEQ, bd_seq, DataType.INT64), *metrics], NOW_MS, seq))


def data(seq, value, **fields):
    metric = replace(TOTAL, **{"name": None, "value": value, **fields})
    return encode(Payload([metric], NOW_MS + 1000 * seq, seq), with_datatypes=False)


class Node:
    def __init__(self, topic="spBv1.0/g/+/n", name="Total"):
        self.requests = []
        self.host = Host({"meter": (topic, name)}, ManualClock())
        self.host.connected(lambda topic, _: self.requests.append(topic))

    def __call__(self, kind, payload, device=""):
        found = self.host.receive(Message(f"spBv1.0/g/{kind}/n{device}", payload)).get("meter", [])
        return [str(each) if isinstance(each, Reject) else each[0] for each in found]


def test_a_session_through_the_broker(rig):
    source = {"topic": "spBv1.0/g/DDATA/n/d", "value": "Total"}
    with rig.broker.listen("spBv1.0/g/NCMD/n") as commands, rig.running(meter=source) as store:
        eventually(lambda: len(commands) == 1)
        rig.publish("spBv1.0/g/DDATA/n/d", data(7, 9), qos=0)
        eventually(lambda: len(commands) == 2)
        rig.publish("spBv1.0/g/NBIRTH/n", birth())
        rig.publish("spBv1.0/g/DBIRTH/n/d", encode(Payload([TOTAL], NOW_MS, 1)))
        rig.publish("spBv1.0/g/DDATA/n/d", data(2, -404))
        rig.publish("spBv1.0/g/NDEATH/n", birth(seq=None))
        eventually(lambda: len(store.faults) == 2)
    assert [each[1:3] for each in store.readings()] == [(NOW_S, 10), (NOW_S + 2, -404)]
    assert [reason for _, reason in store.faults] == [
        "unknown Sparkplug alias; waiting for a birth",
        "the Sparkplug edge node is offline",
    ]
    request = decode(commands[1].payload)
    assert [(m.name, m.value, m.datatype) for m in request.metrics] == [(REBIRTH, True, 11)]
    assert (request.seq, commands[1].qos, commands[1].retain) == (None, 0, False)


def test_the_sequence_wraps_and_a_gap_calls_for_one_rebirth():
    node = Node()
    node("NBIRTH", birth(TOTAL))
    assert all(node("NDATA", data(n % 256, n)) == [n] for n in range(1, 300))
    assert node.requests == []
    assert node("NDATA", data(50, 1)) == node("NDATA", data(60, 1)) == [1]
    assert node.requests == ["spBv1.0/g/NCMD/n"]


def test_the_late_will_of_an_earlier_connection_is_no_death():
    node = Node()
    node("NBIRTH", birth(TOTAL, bd_seq=4))
    assert node("NDEATH", birth(seq=None, bd_seq=3)) == []
    assert node("NDATA", data(1, 11)) == [11]


def test_aliases_end_with_their_birth_and_with_our_connection():
    node = Node()
    node("NBIRTH", birth(TOTAL))
    node("NBIRTH", birth(replace(TOTAL, alias=2), replace(TOTAL, name="Volts")))
    assert node("NDATA", data(1, 230)) == []
    node.host.connected(None)
    assert "unknown Sparkplug alias" in node("NDATA", data(2, 11, alias=2))[0]


def test_another_device_of_the_node_is_not_ours():
    node = Node("spBv1.0/+/+/n/d")
    assert node("DBIRTH", birth(TOTAL), "/e") == node("NBIRTH", birth(TOTAL)) == []
    assert node("DBIRTH", birth(TOTAL, seq=1), "/d") == [10]
    assert node("DDEATH", birth(seq=2), "/d") == ["the Sparkplug device is offline"]


def test_what_is_not_a_good_value():
    node = Node()
    assert node("NDATA", data(1, 5, name="Total")) == [5]
    assert "may be negative" in node("NDATA", data(2, -5, name="Total"))[0]
    assert "names no metric Total" in node("NBIRTH", birth())[0]
    node("NBIRTH", birth(TOTAL))
    assert "null" in node("NDATA", data(1, None))[0]
    assert "quality is 500" in node("NDATA", data(2, 5, properties={QUALITY: STALE}))[0]
    assert node("NDATA", b"\xff\xfe") == ["the payload is not Sparkplug B"]


def test_a_member_of_a_template():
    meter = Metric("Outlet", None, DataType.TEMPLATE, members=[TOTAL])
    assert Node(name="Outlet/Total")("NBIRTH", birth(meter)) == [10]


def test_the_wire_format_by_the_specifications_field_numbers():
    wire = bytes.fromhex("0805 120e 0a0170 1007 1806 2009 650000c03f 1800")
    payload = Payload((Metric("p", 1.5, DataType.FLOAT, alias=7, timestamp_ms=6),), 5, 0)
    assert encode(payload) == wire
    assert decode(wire) == payload


@pytest.mark.parametrize("varint", ["1208 2002 50ecfc03 3800", "120a 2002 50ecfcffff0f 3800"])
def test_a_negative_int16_of_either_width(varint):
    assert decode(bytes.fromhex(varint)).metrics[0].value == -404


VALUES = {
    DataType.INT8: st.integers(-128, 127),
    DataType.INT32: st.integers(-(2**31), 2**31 - 1),
    DataType.INT64: st.integers(-(2**63), 2**63 - 1),
    DataType.UINT64: st.integers(0, 2**64 - 1),
    DataType.DOUBLE: st.floats(allow_nan=False),
    DataType.BOOLEAN: st.booleans(),
    DataType.STRING: st.text(),
    DataType.BYTES: st.binary(),
}
UINT64 = st.none() | st.integers(0, 2) | st.integers(0, 2**64 - 1)
METRICS = st.one_of(
    st.builds(
        Metric,
        st.sampled_from([None, "Total", BD_SEQ, "м³"]),
        st.none() | values,
        st.just(datatype),
        UINT64,
        UINT64,
        st.booleans(),
        st.dictionaries(st.just(QUALITY), st.sampled_from([192, -1, "m3", 0.5, None])),
    )
    for datatype, values in VALUES.items()
)
PAYLOADS = st.builds(Payload, st.lists(METRICS, max_size=3).map(tuple), UINT64, UINT64)


@given(PAYLOADS)
def test_decoding_undoes_encoding(payload):
    assert decode(encode(payload)) == payload


KINDS = st.sampled_from(["NBIRTH", "NDATA", "NDEATH", "DDATA", "NCMD", "STATE"])


@given(
    st.lists(st.tuples(KINDS, st.binary() | PAYLOADS.map(encode), st.integers(0, 99)), max_size=5)
)
def test_no_payload_ends_in_a_traceback(messages):
    node = Node()
    for kind, payload, cut in messages:
        for each in node(kind, payload) + node(kind, payload[:cut]):
            assert type(each) is str or abs(each) < float("inf")
