"""Devices' clocks, and payloads as real devices send them."""

import gzip
import json
import math
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from nightflow_drivers import DeviceClock, InputError, Stamp
from nightflow_drivers.mqtt.decoder import Decoder
from nightflow_drivers.mqtt.journal import Journal
from nightflow_drivers.mqtt.message import Message
from nightflow_drivers.mqtt.stamps import Stamper
from nightflow_drivers.sparkplug.payload import decode
from nightflow_drivers.sparkplug.schema import WirePayload
from tests.mqtt.rig import NOW, NOW_S, sources
from tests.support.basics import eventually
from tests.support.clock import ManualClock

TIMED = {"value": "v", "time": "t"}


class Device:
    def __init__(self, **keys):
        self.clock = ManualClock(NOW)
        stamper, meter = Stamper(self.clock, Journal(None)), {"meter": {"topic": "m", **keys}}
        self.decoder = Decoder(sources(meter), {"meter": ZoneInfo("UTC")}, stamper, self.clock)

    def __call__(self, document, **flags):
        """The readings as (seconds from NOW, value), and the faults."""
        readings, faults = self.decoder.decode(
            [Message("m", json.dumps(document).encode(), **flags)]
        )
        return [(each.time_s - NOW_S, each.value) for each in readings], [f.reason for f in faults]


def send_live(device, offset_s, count=6, every_s=300, start_s=0, synchronised=True):
    """How far each reading is placed from its arrival."""
    times_s = [start_s + n * every_s for n in range(count)]
    return [device.place(t + offset_s, t, t, synchronised)[0] - t for t in times_s]


def test_tasmota_on_its_factory_clock_is_corrected_and_reported_across_a_restart(rig):
    rig.timezone, meter = "Europe/Moscow", {"preset": "tasmota", "topic": "tele/m/SENSOR"}

    def send(count):
        local = datetime.fromtimestamp(rig.clock.now_s(), ZoneInfo("Etc/GMT-1"))
        rig.publish(meter["topic"], {"Time": local.isoformat()[:19], "COUNTER": {"C1": count}})
        rig.store.until(count)
        rig.clock.advance(300)

    with rig.running(meter=meter) as store:
        for count in range(5):
            send(count)
        eventually(lambda: store.clock_errors.get("meter"))
    with rig.running(meter=meter) as store:
        send(5)
    assert [each[1:] for each in store.readings()[3:]] == [
        (NOW_S + 300 * n, n, Stamp.CORRECTED) for n in (3, 4, 5)
    ]
    assert "120 min behind" in store.clock_errors["meter"]


@pytest.mark.parametrize("offset_s", [-7200, 3600, 19800, 600, -1000])
def test_a_steady_offset_is_corrected_until_the_clock_is_set(offset_s):
    device = DeviceClock(stamps_sending=True)
    assert send_live(device, offset_s)[3:] == [0, 0, 0]
    assert "corrected" in device.error
    assert send_live(device, 0, start_s=1800)[3:] == [0, 0, 0]
    assert device.error is None


def test_a_lag_that_may_be_the_route_s_or_our_own_clock_s_is_only_reported():
    for device, synchronised in ((DeviceClock(), True), (DeviceClock(stamps_sending=True), False)):
        assert send_live(device, -1300, synchronised=synchronised) == [-1300] * 6
        assert "22 min behind" in device.error


def test_an_hour_s_volume_under_its_start_is_no_wrong_clock():
    assert send_live(device := DeviceClock(), -3600, every_s=3600) == [-3600] * 6
    assert device.error is None


@pytest.mark.parametrize("pace_s", [0, 0.1, 20, 200, -200])
def test_a_backlog_keeps_its_times_however_fast_it_drains(pace_s):
    device = DeviceClock(stamps_sending=True)
    for n in range(200):
        time_s = -86400 + math.copysign(300, pace_s) * n
        assert device.place(time_s, n, abs(pace_s) * n, True) == (time_s, Stamp.DEVICE)
        assert device.error is None


def test_a_frozen_clock_gives_way_to_arrival_and_a_repeat_stays_one():
    device, found = Device(**TIMED), []
    for number, count in enumerate([1, 2, 3, 3, 4, 5], 1):
        found += device({"v": count, "t": NOW_S}, packet_id=number)[0]
        device.clock.advance(60)
    assert found == [(0, 1), (60, 2), (120, 3), (180, 3), (240, 4), (300, 5)]
    assert device({"v": 4, "t": NOW_S}, packet_id=5, duplicate=True)[0] == [(240, 4)]
    assert device({"v": 6, "t": NOW_S + 355})[0] == [(355, 6)]


def test_a_battery_frame_on_another_port_is_no_fault():
    device = Device(preset="chirpstack", value="object.total")

    def uplink(port, **decoded):
        return device(
            {"time": NOW, "deviceInfo": {}, "fPort": port, "data": "AA==", "object": decoded}
        )

    assert uplink(3, battery=3.6) == ([], [])
    assert uplink(1, total=7) == ([(0, 7)], [])
    assert all(uplink(3, battery=3.6) == ([], []) for _ in range(30))
    assert uplink(1, battery=3.6)[1] == ["the payload has no value at object.total"]


@pytest.mark.parametrize(
    ("keys", "hours"),
    [
        ({"step_s": 3600}, [-5, -4, -2]),
        ({"step_s": -3600}, [-5, -6, -8]),
        ({"step_s": 3600, "time_of": "last"}, [-8, -7, -5]),
    ],
)
def test_a_log_time_and_a_list_of_hourly_volumes(keys, hours):
    found, faults = Device(**TIMED, **keys)({"t": NOW_S - 5 * 3600, "v": [1, 2, None, 4]})
    assert (found, faults) == ([(3600 * h, v) for h, v in zip(hours, [1, 2, 4], strict=True)], [])


def test_waterius_s_retained_time_is_used_and_its_daily_period_noted():
    device = Device(preset="waterius")
    document = {"ch0": 1.5, "timestamp": "2025-03-02T23:00:00+0000", "period_min": 1440}
    assert device(document, retained=True) == ([(-3600, 1.5)], [])
    assert "no night coefficient" in device.decoder.notes["meter"]


@pytest.mark.parametrize("timezone", ["UTC+1", "+01:00", "europe/rome"])
def test_a_time_zone_is_written_as_on_the_command_line(timezone):
    assert Device(**TIMED, timezone=timezone)({"v": 1, "t": "2025-03-03T01:00:00"})[0] == [(0, 1)]


@pytest.mark.parametrize(
    ("body", "cause"),
    [(gzip.compress(bytes(2**21)), "longer than 1 MiB"), (b"junk", "damaged")],
    ids=["long", "junk"],
)
def test_a_compressed_sparkplug_payload_is_refused_with_its_cause(body, cause):
    with pytest.raises(InputError, match=cause):
        decode(WirePayload(uuid=b"SPBV1.0_COMPRESSED", body=body).SerializeToString())
