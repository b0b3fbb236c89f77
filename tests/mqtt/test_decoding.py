"""Payloads to readings, without a broker."""

import json
import math
from datetime import datetime
from itertools import count
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from nightflow_drivers import Stamp
from nightflow_drivers.mqtt.decoder import Decoder
from nightflow_drivers.mqtt.journal import Journal
from nightflow_drivers.mqtt.message import Message
from nightflow_drivers.mqtt.stamps import Stamper
from tests.mqtt.rig import NOW, NOW_S, sources
from tests.support.clock import ManualClock, seconds

BERLIN = ZoneInfo("Europe/Berlin")
TIMED = {"value": "v", "time": "t"}


class Meter:
    def __init__(self, now=NOW, **keys):
        self.clock = ManualClock(now)
        self.stamper = Stamper(self.clock, Journal(None))
        channels = sources({"meter": {"topic": "m", **keys}})
        self._decoder = Decoder(channels, {"meter": BERLIN}, self.stamper, self.clock)
        self._ids = count(1)
        self.reasons = []

    def __call__(self, payload, **flags):
        data = payload if isinstance(payload, bytes) else json.dumps(payload).encode()
        message = Message("m", data, **{"packet_id": next(self._ids), **flags})
        readings, faults = self._decoder.decode([message])
        self.reasons += [fault.reason for fault in faults]
        return readings

    def pairs(self, payload):
        return [(each.time_s - NOW_S, each.value) for each in self(payload)]


@pytest.mark.parametrize(
    "payload",
    [
        b"12.5",
        b" 12.5\r\n",
        b'"12.5"',
        b"12,5",
        b"+12.50",
        b"012.5",
        b"1.25e1",
        b"12.5\0",
        b"[12.5]",
    ],
)
def test_spellings_of_a_bare_number(payload):
    assert Meter().pairs(payload) == [(0, 12.5)]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1251"])
def test_encodings(encoding):
    assert Meter(value="v").pairs('{"v": 2, "где": "цех"}'.encode(encoding)) == [(0, 2)]


@pytest.mark.parametrize(
    "payload",
    [b"NaN", b"inf", b"1e999", b"true", b"null", b"1_0", b"1,234", b"12 bar", b"{}", b"[" * 9999],
)
def test_what_is_not_a_number_is_never_zero(payload):
    meter = Meter()
    assert meter(payload) == []
    assert len(meter.reasons) == 1


def test_text_where_json_is_expected_is_quoted():
    meter = Meter(value="v")
    meter(b"Offline")
    assert meter.reasons == ['the payload is "Offline", not JSON with v in it']


def test_a_reason_holds_no_terminal_codes():
    meter = Meter()
    meter("\x1b[2J\x9b\n")
    assert meter.reasons[0].isprintable()


@pytest.mark.parametrize(
    ("path", "document"),
    [
        ("a.b[1].c", {"a": {"b": [0, {"c": 5}]}}),
        ("$.total-m3", {"total-m3": 5}),
        ("счётчик.1", {"счётчик": {"1": "5"}}),
        ("1-0.1.8", {"1-0.1.8": 5}),
        ('"m3/h"', {"m3/h": 5}),
        ("[1]", [4, 5]),
        (
            "tags[?name=='q'].value",
            {"tags": [{"name": "p", "value": 1}, {"name": "q", "value": 5}]},
        ),
    ],
)
def test_paths(path, document):
    assert Meter(value=path).pairs(document) == [(0, 5)]


@pytest.mark.parametrize(
    "time",
    [
        *(int(NOW_S - 60) * 1000**n for n in range(4)),
        str(int(NOW_S - 60)),
        "2025-03-02T23:59:00Z",
        "2025-03-02t23:59:00.000000000z",
        "2025-03-02 23:59:00 UTC",
        "2025-03-03T03:59:00+0400",
        "2025-03-03 00:59",
        "20250303005900",
    ],
)
def test_spellings_of_a_time(time):
    assert Meter(**TIMED)({"v": 1, "t": time}) == [("meter", NOW_S - 60, 1, Stamp.DEVICE)]


def test_another_spelling_needs_its_format():
    payload = {"v": 1, "t": "03.03.2025 00:59"}
    meter = Meter(**TIMED)
    assert meter(payload) == []
    assert "time_format" in meter.reasons[0]
    assert Meter(**TIMED, time_format="%d.%m.%Y %H:%M").pairs(payload) == [(-60, 1)]


@pytest.mark.parametrize(
    ("keys", "document"),
    [
        (TIMED, [{"v": 1, "t": NOW_S - 9}, {"t": NOW_S - 5}, {"v": 2, "t": NOW_S}]),
        (TIMED, {"v": [1, None, 2], "t": [NOW_S - 9, NOW_S - 5, NOW_S]}),
        (
            {"value": "r[*].v", "time": "r[*].t"},
            {"r": [{"v": 1, "t": NOW_S - 9}, {"t": NOW_S - 5}, {"v": 2, "t": NOW_S}]},
        ),
        (
            {"each": "r", "value": "[1]", "time": "[0]"},
            {"r": [[NOW_S - 9, 1], [NOW_S - 5], [NOW_S, 2]]},
        ),
    ],
)
def test_a_batch_survives_a_bad_item(keys, document):
    meter = Meter(**keys)
    assert meter.pairs(document) == [(-9, 1), (0, 2)]
    assert len(meter.reasons) == 1


def test_a_batch_from_a_clock_at_1970_keeps_its_spacing():
    batch = [{"v": n, "t": 600 * n} for n in (1, 2, 3)]
    assert Meter(**TIMED).pairs(batch) == [(-1200, 1), (-600, 2), (0, 3)]


def test_a_retained_message_from_a_clock_at_1970_is_nothing():
    assert Meter(**TIMED)({"v": 1, "t": 5}, retained=True) == []


def test_the_device_is_believed_when_the_gateway_has_no_time():
    payload = {"v": 1, "t": NOW_S + 3 * 3600}
    assert Meter("1970-01-01T00:01:00+00:00", **TIMED).pairs(payload) == [(3 * 3600, 1)]
    meter = Meter(**TIMED)
    assert meter(payload)[0].stamp == Stamp.REPLACED
    meter.clock.is_synchronised = False
    assert meter.pairs(payload) == [(3 * 3600, 1)]


@pytest.mark.parametrize("step_s", [60, 600, 1800, 3600])
@pytest.mark.parametrize("how", ["live", "late", "newest first"])
def test_the_night_of_the_clock_change(step_s, how):
    start_s = int(seconds("2023-10-29T00:00:00+02:00"))
    true = list(range(start_s, start_s + 6 * 3600, step_s))[:: -1 if how == "newest first" else 1]
    meter = Meter(**TIMED)
    for time_s in true:
        if how == "live":
            meter.clock.advance(time_s + 2 - meter.clock.now_s())
        local = datetime.fromtimestamp(time_s, BERLIN).replace(tzinfo=None).isoformat()
        assert meter({"v": time_s, "t": local})[0].time_s == time_s


@pytest.mark.parametrize(
    ("frames", "every_s", "total"),
    [
        ([(1, 7), (2, 7), (1, 7), (3, 7)], 1, 21),  # a late copy
        ([(n % 256, 1) for n in range(600)], 1, 600),  # an 8-bit counter wraps
        ([(0, 1), (1, 2), (0, 5), (1, 2)], 1, 10),  # a restart
        ([(0, 1), (1, 1), (0, 1), (1, 1)], 3600, 4),  # one that only time gives away
    ],
)
def test_frames(frames, every_s, total):
    meter, rows = Meter(value="v"), {}
    for frame, value in frames:
        rows.update({r.time_s: r.value for r in meter({"fCnt": frame, "v": value})})
        meter.clock.advance(every_s)
    assert sum(rows.values()) == total


def test_a_device_that_joins_again_within_minutes_loses_nothing():
    meter, rows = Meter(**TIMED, frame="fCnt"), {}
    for n, (frame, value) in enumerate([(0, 2), (1, 7), (2, 7), (2, 7), (0, 2), (1, 7)]):
        rows.update(meter.pairs({"fCnt": frame, "v": value, "t": NOW_S - 1000 + 100 * n}))
    assert sum(rows.values()) == 25


def test_a_repeat_after_a_step_of_our_clock_is_not_stored_under_the_false_time():
    meter = Meter(value="v")
    assert meter({"v": 1}, packet_id=9) and meter({"fCnt": 104, "v": 7})
    meter.clock.step(3 * 3600)
    assert meter({"v": 1}, packet_id=9, duplicate=True) == meter({"fCnt": 104, "v": 7}) == []
    meter.clock.advance(60)
    assert meter.pairs({"fCnt": 105, "v": 3}) == [(3 * 3600 + 60, 3)]


def test_a_packet_id_that_has_come_round_is_another_message():
    meter = Meter()
    first = meter(1, packet_id=9)
    for _ in range(32):
        meter.stamper.begin(2048)
    meter.clock.advance(60)
    assert meter(1, packet_id=9, duplicate=True)[0].time_s == first[0].time_s + 60


KEYS = ["v", "t", "r", "fCnt", "time", "data", "deviceInfo", "uplink_message", "f_cnt", "id"]
LEAVES = (
    st.none()
    | st.booleans()
    | st.integers(-(10**400), 10**400)
    | st.integers(0, 2 * 10**9)
    | st.floats()
    | st.text(max_size=30)
    | st.datetimes().map(datetime.isoformat)
    | st.sampled_from(["0001-01-01T00:00+23:00", "9999-12-31T23:59", "2023-10-29T02:30", "1e400"])
)
ITEMS = st.fixed_dictionaries({"v": LEAVES, "t": LEAVES}, optional={"fCnt": LEAVES, "id": LEAVES})
DOCUMENTS = st.recursive(
    LEAVES | ITEMS,
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(st.sampled_from(KEYS), inner),
    max_leaves=8,
)
CONFIGURATIONS = [
    {},
    TIMED,
    {"value": "v"},
    {**TIMED, "each": "r", "frame": "fCnt"},
    {**TIMED, "time_format": "%Y-%m-%dT%H:%M", "match": {"id": 1}},
    {"value": "sum(r[*].v)", "time": "max([t, v])"},
    {"value": "v", "preset": "chirpstack"},
    {"value": "v", "preset": "things-stack"},
]


@given(st.lists(st.binary() | ITEMS | DOCUMENTS, max_size=4), st.booleans())
def test_no_payload_ends_in_a_traceback(payloads, retained):
    for keys in CONFIGURATIONS:
        meter = Meter(**keys)
        for payload in payloads:
            for reading in meter(payload, retained=retained):
                assert type(reading.value) is float and math.isfinite(reading.value)
                assert seconds("2010-01-01T00:00Z") <= reading.time_s <= NOW_S + 900
        assert all(reason.isprintable() for reason in meter.reasons)


@given(st.dictionaries(st.integers(0, 10**7), st.integers(0, 9), min_size=1), st.randoms())
def test_shuffling_and_repeating_changes_nothing(values_by_age, random):
    payloads = [{"v": value, "t": NOW_S - age} for age, value in values_by_age.items()] * 2
    random.shuffle(payloads)
    meter = Meter(**TIMED)
    rows = {pair for payload in payloads for pair in meter.pairs(payload)}
    assert rows == {(-age, value) for age, value in values_by_age.items()}
