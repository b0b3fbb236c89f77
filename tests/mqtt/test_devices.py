"""Payloads and clocks of real kinds of device, through Mosquitto."""

import pytest

from nightflow_drivers import Stamp
from tests.mqtt.rig import NOW_S
from tests.support.basics import eventually
from tests.support.clock import seconds

TIMED = {"topic": "m", "value": "v", "time": "t"}


def times(store, channel="meter"):
    return [each.time_s for each in store.readings(channel)]


def test_bad_payloads_are_rejected_with_reasons_and_acknowledged(both):
    source = {"topic": "m", "value": "v"}
    with both.running(meter=source) as store:
        both.publish("m", '{"v":', b"\xff\xfe", b"", b"1" * 3_000_000, '{"v":12}')
        assert store.until(12) == [12]
    with both.running(meter=source):
        both.publish("m", '{"v":13}')
        store.until(13)
    assert [reason.split(":")[0] for _, reason in store.faults] == [
        "the payload is not valid JSON",
        "the payload is not text",
        "the payload is empty",
        "the payload is longer than 1 MiB",
    ]


def test_several_values_and_a_batch_in_one_payload(rig):
    batch = {"topic": "m", "each": "log", "time": "t"}
    log = [{"t": NOW_S - 60, "v": 1, "p": 4.1}, {"t": NOW_S, "v": 2, "p": 4.2}]
    with rig.running(meter={**batch, "value": "v"}, head={**batch, "value": "p"}) as store:
        rig.publish("m", {"log": log})
        assert store.until(4.2, "head") == [4.1, 4.2]
    assert store.values() == [1, 2]
    assert times(store) == [NOW_S - 60, NOW_S]


def test_chirpstack(rig):
    def uplink(minute, count, **fields):
        time = f"2025-03-02T23:{minute}:00.123456789+00:00"
        return {"time": time, "deviceInfo": {"devEui": "01"}, "object": {"count": count}, **fields}

    topic = "application/7/device/01/event/up"
    with rig.running(meter={"preset": "chirpstack", "topic": topic, "value": "object.count"}) as s:
        rig.publish(
            topic,
            uplink(10, 0, fPort=1, data="AA=="),  # a true 0, with its fCnt of 0 left out
            uplink(20, 5, fCnt=1, fPort=1, data="BQ=="),
            uplink(21, 5, fCnt=1, fPort=1, data="BQ=="),  # sent again by the device
            uplink(30, 0, fCnt=2),  # no data
            uplink(40, 6, fCnt=3, fPort=1, data="Bg=="),
        )
        assert s.until(6) == [0, 5, 6]
    assert times(s)[0] == pytest.approx(seconds("2025-03-02T23:10:00.123456Z"), abs=1e-5)
    assert not s.faults


@pytest.mark.parametrize("keys", [{"preset": "things-stack"}, {"time": "received_at"}, {}])
def test_the_things_stack(rig, keys):
    def uplink(minute, count, **fields):
        return {
            "end_device_ids": {"device_id": "d"},
            "received_at": f"2025-03-02T23:{minute}:00.123456789Z",
            "uplink_message": {"decoded_payload": {"count": count}, **fields},
        }

    rig.options["protocol"] = "3.1.1"
    source = {"topic": "v3/a@ttn/devices/+/up", "value": "uplink_message.decoded_payload.count"}
    first = uplink(10, 4, f_port=1, frm_payload="BA==")
    last = uplink(30, 6, f_cnt=2, f_port=1, frm_payload="Bg==")
    with rig.running(meter=source | keys) as store:
        rig.publish("v3/a@ttn/devices/d/up", first, first, uplink(20, 0, f_cnt=1), last, qos=0)
        assert store.until(6) == [4, 6]
    assert not store.faults


def test_tasmota_local_time(rig):
    rig.timezone = "America/Los_Angeles"
    with rig.running(meter={"preset": "tasmota", "topic": "tele/w/SENSOR"}) as store:
        rig.publish("tele/w/SENSOR", {"Time": "2018-08-24T07:17:52", "COUNTER": {"C1": 41}})
        store.until(41)
    assert times(store) == [seconds("2018-08-24T14:17:52Z")]


def test_wmbusmeters_sharing_a_topic(rig):
    rig.timezone = "Europe/Samara"
    source = {"preset": "wmbusmeters", "topic": "wmbus/#", "match": {"id": "01234567"}}
    with rig.running(meter=source) as store:
        rig.publish(
            "wmbus/water",
            {"id": "76543210", "total_m3": 99, "timestamp": "2025-03-02T22:00:00Z"},
            {"id": "01234567", "total_m3": 6.408, "timestamp": "2025-03-02 23:00:00"},
        )
        assert store.until(6.408) == [6.408]
    assert times(store) == [NOW_S - 3600]


def test_wirenboard_gives_nothing_while_its_error_is_set(rig):
    topic = "/devices/wb-mcm8_1/controls/Input 1 counter"
    rig.publish(f"{topic}/meta/error", "r", retain=True)
    with rig.running(meter={"preset": "wirenboard", "topic": topic}) as store:
        eventually(lambda: store.faults)
        rig.publish(topic, 10, retain=True)
        rig.publish(f"{topic}/meta/error", "", retain=True)
        rig.publish(topic, 11, retain=True)
        rig.publish(f"{topic}/meta/error", "p", retain=True)  # late, but read
        rig.publish(topic, 12, retain=True)
        assert store.until(12) == [11, 12]
    assert "meta/error" in store.faults[0][1]


def test_waterius(rig):
    rig.publish("w", {"ch0": 1.0, "ch1": 2.0}, retain=True)
    hot, cold = {"preset": "waterius", "topic": "w"}, {"preset": "waterius", "topic": "w/ch1"}
    with rig.running(meter=hot, cold=cold) as store:
        rig.publish("w", {"ch0": 1.01, "ch1": 2.02}, retain=True)
        rig.publish("w/ch1", "2.02", retain=True)
        assert store.until(2.02, "cold") == [2.02]
    assert store.values() == [1.01]


@pytest.mark.parametrize("time", [17, "1970-01-01T00:00:17", "2000-01-01T00:05:00Z", NOW_S + 86400])
def test_a_clock_that_is_not_credible_gives_way_to_arrival(rig, time):
    with rig.running(meter=TIMED) as store:
        rig.publish("m", {"v": 1, "t": time})
        store.until(1)
    assert store.readings() == [("meter", NOW_S, 1, Stamp.REPLACED)]


def test_an_old_backlog_newest_first_keeps_its_times(rig):
    old = [NOW_S - days * 86400 for days in (3, 40, 2000)]
    with rig.running(meter=TIMED) as store:
        rig.publish("m", *({"v": n, "t": int(time_s * 1000)} for n, time_s in enumerate(old)))
        store.until(2)
    assert times(store) == old[::-1]
    assert {each.stamp for each in store.readings()} == {Stamp.DEVICE}


def test_the_repeated_hour_keeps_its_two_halves_when_it_is_sent_twice(rig, short_shutdown):
    rig.timezone = "Europe/Berlin"
    local = ["01:30", "02:00", "02:30", "02:00", "02:30", "03:00"]
    payloads = [{"v": n + 1, "t": f"2023-10-29T{text}:00"} for n, text in enumerate(local)]
    with rig.running(meter=TIMED) as store:
        rig.publish("m", *payloads[:3])
        store.until(3)
        store.held = True
        rig.publish("m", *payloads[3:])
        store.until(6)
    store.held = False
    with rig.running(meter=TIMED):
        eventually(lambda: store.received == 9)
    start_s = seconds("2023-10-29T01:30:00+02:00")
    assert [r[1:3] for r in store.readings()] == [(start_s + 1800 * n, n + 1) for n in range(6)]
