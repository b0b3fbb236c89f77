import json
import zlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nightflow.fleet import wire
from nightflow.store.batch import ROW, Batch
from nightflow.store.binary import to_stamps
from nightflow.store.restamp import Correction

TOKEN = "0123456789abcdef"
HEADER = b"NFF\x01" + bytes.fromhex(TOKEN) + (7).to_bytes(8)
NAMES = ["outlet", "напор", 'a "b"']
ROWS = st.lists(
    st.tuples(
        st.floats(7e8, 4e9),
        st.floats(allow_nan=False, allow_infinity=False),
        st.integers(0, 2),
        st.integers(0, 2),
        st.integers(0, 2**15 - 1),
    ),
    min_size=1,
)


def by_hand(body, columns=b""):
    return HEADER + zlib.compress(json.dumps(body).encode() + b"\n" + columns)


def planes(*readings):
    """Of (microseconds after the one before, bits that differ from it, stamp, era)."""
    widths = (8, 8, 2, 2)
    rows = [
        b"".join(n.to_bytes(w, "little", signed=True) for n, w in zip(r, widths, strict=True))
        for r in readings
    ]
    return bytes(row[at] for at in range(20) for row in rows)


def listed(batch):
    rows = batch.rows
    names = [batch.names[index] for index in rows["channel"]]
    columns = to_stamps(rows["time_s"]), rows["value"].view("u8"), rows["stamp"], rows["era"]
    return sorted(zip(names, *columns, strict=True))


@given(ROWS, ROWS)
def test_every_bit_of_a_reading_arrives(first, second):
    batches = [Batch(NAMES, np.array(rows, ROW)) for rows in (first, second)]
    correction = Correction(5, 0.5, 100.0, 1.7e9, 0)
    steps = [wire.Readings(batches[0]), correction, wire.Readings(batches[1], replace=True)]
    got = wire.decode(wire.encode(wire.Message(TOKEN, 7, 30, steps))).steps
    assert [listed(step.batch) for step in got[::2]] == [listed(batch) for batch in batches]
    assert (got[0].replace, got[1], got[2].replace) == (False, correction, True)


def test_version_1_reads_as_documented():
    body = {
        "every_s": 30,
        "steps": [{"readings": {"outlet": 2}, "replace": True}, {"correction": [3, 0, 9, 1e9, 0]}],
        "records": {"origin": "o", "exclusions": [["z", 1e9, 2e9, "r", "a"]], "exchanges": []},
        "added_later": 1,
    }
    one, one_to_one_and_a_half = 0x3FF0 << 48, 0x0008 << 48
    columns = planes((1_700_000_000_000_000, one, 0, 0), (10**7, one_to_one_and_a_half, 1, 3))
    message = wire.decode(by_hand(body, columns))
    assert (message.token, message.number, message.every_s) == (TOKEN, 7, 30)
    assert message.steps[0].batch.rows.tolist() == [(1.7e9, 1, 0, 0, 0), (1.7e9 + 10, 1.5, 0, 1, 3)]
    assert message.steps[1] == Correction(3, 0, 9, 1e9, 0)
    assert message.records.exclusions == [("z", 1e9, 2e9, "r", "a")]


@pytest.mark.parametrize(
    ("step", "columns", "cause"),
    [
        ({"readings": {"a": 2}}, planes((10**15, 0, 0, 0)), "number of readings"),
        ({"readings": {"a": 50_000, "b": 1}}, b"", "more than 50000"),
        ({"readings": {"a": 1}}, planes((5, 0, 0, 0)), "before 1990"),
        ({"readings": {"a": 1}}, planes((10**15, 0x7FF0 << 48, 0, 0)), "infinite"),
        ({"readings": {"a\x1b": 1}}, b"", r"steps.0.readings.a\\x1b.*printable"),
        ({"correction": [0, 0, 1, 1, 0]}, b"", "steps.0.correction.0"),
        ({}, bytes(9 * 2**20), "too long"),
    ],
    ids=range(7),
)
def test_a_bad_message_names_its_cause(step, columns, cause):
    with pytest.raises(wire.BadMessage, match=cause):
        wire.decode(by_hand({"every_s": 1, "steps": [step]}, columns))


@given(st.data())
def test_damage_is_noticed(data):
    good = by_hand({"every_s": 1, "steps": [{"readings": {"a": 1}}]}, planes((10**15, 9, 0, 0)))
    at = data.draw(st.integers(len(HEADER), len(good) - 1))
    for bad in (good[:at], good[:at] + bytes([good[at] ^ 1]) + good[at + 1 :]):
        with pytest.raises(wire.BadMessage):
            wire.decode(bad)
