"""No reading lost, none doubled: against Mosquitto, with faults on the wire."""

import subprocess
import sys
import threading

import pytest
from paho.mqtt.client import CallbackAPIVersion, Client, MQTTv5
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from nightflow_drivers import Stamp
from nightflow_drivers.mqtt.client import RECEIVE_MAXIMUM
from nightflow_drivers.mqtt.message import MAX_PACKET_BYTES
from nightflow_drivers.mqtt.settings import Broker
from nightflow_drivers.mqtt.subscriber import Receiver, subscribe
from tests.mqtt.peers import Relay
from tests.mqtt.rig import NOW_S, Rig
from tests.support.basics import ROOT, eventually
from tests.support.mosquitto import Mosquitto

BARE = {"topic": "m"}
TIMED = {"topic": "m", "value": "v", "time": "t"}
FRAMED = {"topic": "m", "value": "v", "frame": "n"}

NEVER_COMMITS = """
import sys, types, pathlib, time
from tests.mqtt.rig import Rig, eventually
rig = Rig(pathlib.Path(sys.argv[1]), types.SimpleNamespace(url=sys.argv[2]))
rig.store.held = True
with rig.running(meter={"topic": "m"}) as store:
    print("subscribed", flush=True)
    eventually(lambda: store.received == 3)
    print([each.time_s for each in store.readings()], flush=True)
    time.sleep(300)
"""


def timed(count):
    return [{"v": n + 1, "t": NOW_S - count + n} for n in range(count)]


def test_killed_between_receipt_and_commit(rig):
    call = [sys.executable, "-c", NEVER_COMMITS, rig.folder, rig.broker.url]
    with subprocess.Popen(call, cwd=ROOT, stdout=subprocess.PIPE, text=True) as first:
        try:
            assert first.stdout.readline() == "subscribed\n"
            rig.publish("m", 5, 5, 7)
            stamps = first.stdout.readline()
        finally:
            first.kill()
    rig.clock.advance(60)
    with rig.running(meter=BARE) as store:
        assert store.until(7) == [5, 5, 7]
    # The same stamps, so that it would not have mattered had the commit gone through.
    assert str([each.time_s for each in store.readings()]) == stamps.strip()


def test_what_is_sent_during_a_reload_arrives_once(both):
    with both.running(meter=BARE) as store:
        both.publish("m", 1)
        store.until(1)
    both.publish("m", 2, 3)
    with both.running(meter=BARE):
        assert store.until(3) == [1, 2, 3]
    assert store.received == 3


def test_stopping_waits_for_the_commit_and_acknowledges_it(rig):
    with rig.running(meter=BARE) as store:
        store.held = True
        rig.publish("m", 1)
        eventually(lambda: store.waiting)
        threading.Timer(0.3, store.release).start()
    with rig.running(meter=BARE):
        rig.publish("m", 2)
        store.until(2)
    assert store.received == 2


def test_a_lost_acknowledgement_doubles_nothing(both):
    with Relay(both.broker.port) as relay:
        both.options["url"] = relay.url
        with both.running(meter=BARE) as store:
            relay.lose_from_client = True
            both.publish("m", 7, 7, 3)
            eventually(lambda: len(relay.lost) >= 12)
            both.clock.advance(30)
            relay.cut()
            eventually(lambda: store.received == 6)
    assert store.values() == [7, 7, 3]


def test_an_acknowledgement_due_after_a_reconnection_is_not_sent(tmp_path, short_shutdown):
    """The new session gives the same packet id to another message, which is not yet safe."""
    with Mosquitto(tmp_path, persistence=False) as broker:
        rig = Rig(tmp_path, broker)
        with rig.running(meter=BARE) as store:
            store.held = True
            rig.publish("m", 1)
            late = eventually(lambda: store.waiting).pop()
            broker.restart()
            eventually(lambda: store.links.count(None) == 2)
            rig.publish("m", 2)
            eventually(lambda: store.waiting)
            late()
        store.held = False
        with rig.running(meter=BARE):
            eventually(lambda: store.received == 3)
        assert store.values() == [1, 2]


def test_messages_that_the_sink_let_go_are_fetched_again(rig, monkeypatch):
    monkeypatch.setattr("nightflow_drivers.mqtt.subscriber._STORE_TIMEOUT_S", 0.3)
    with rig.running(meter=BARE) as store:
        store.held = True
        rig.publish("m", 1)
        eventually(lambda: store.received >= 2)
        store.release()
    assert store.values() == [1]


def test_a_frame_counts_once_and_one_seen_only_as_a_duplicate_counts(both):
    with Relay(both.broker.port) as relay:
        both.options["url"] = relay.url
        with both.running(meter=FRAMED) as store:
            both.publish("m", {"n": 104, "v": 7, "rssi": -90}, {"n": 104, "v": 7, "rssi": -71})
            eventually(lambda: store.received == 2)
            relay.lose_from_broker = True
            both.publish("m", {"n": 105, "v": 3})
            eventually(lambda: b"105" in relay.lost)
            relay.cut()
            assert sum(store.until(3)) == 10


def test_a_frame_counts_once_across_a_restart(rig):
    with rig.running(meter=FRAMED) as store:
        rig.publish("m", {"n": 104, "v": 7})
        store.until(7)
    rig.clock.advance(7200)
    with rig.running(meter=FRAMED):
        rig.publish("m", {"n": 104, "v": 7}, {"n": 105, "v": 3})
        assert store.until(3) == [7, 3]


def test_a_retained_bare_value_is_no_new_reading(both):
    both.publish("m", 1, retain=True)
    with both.running(meter=BARE) as store:
        both.publish("m", 2, retain=True)
        store.until(2)
        both.clock.advance(3600)
        both.broker.restart()
        eventually(lambda: store.links.count(None) == 2)
        both.publish("m", 3)
        assert store.until(3) == [2, 3]


def test_a_retained_value_with_its_own_time_is_one_reading(rig):
    rig.publish("m", {"v": 1, "t": NOW_S - 500}, retain=True)
    for count in (1, 2):
        with rig.running(meter=TIMED) as store:
            eventually(lambda count=count: store.received == count)
        rig.clock.advance(60)
    assert store.readings() == [("meter", NOW_S - 500, 1, Stamp.DEVICE)]


@pytest.mark.parametrize("kill", [False, True])
def test_readings_go_on_after_the_broker_restarts(rig, kill):
    with rig.running(meter=BARE) as store:
        rig.broker.restart(kill=kill)
        eventually(lambda: store.links.count(None) == 2)
        rig.publish("m", 1)
        assert store.until(1) == [1]
    assert store.links[1] is not None


def test_a_kept_session_gains_and_loses_topics(both):
    with both.running(meter={"topic": "a/+"}):
        pass
    with both.running(meter={"topic": "a/1"}, other={"topic": "b"}) as store:
        both.publish("a/1", 1)
        both.publish("b", 2)
        store.until(2, "other")
    assert store.values() == [1]  # not once for each subscription


def test_overlapping_topics_give_each_channel_one_reading(both):
    channels = {"meter": {"topic": "a/+/c"}, "other": {"topic": "a/b/+"}, "all": {"topic": "a/b/c"}}
    with both.running(**channels) as store:
        both.publish("a/b/c", 1)
        both.publish("a/x/y", 9)
        both.publish("a/b/x", 2)
        assert store.until(2, "other") == [1, 2]
    assert store.values() == store.values("all") == [1]


def test_version_5_lifts_the_brokers_window_of_20(rig):
    with rig.running(meter=TIMED) as store:
        store.held = True
        rig.publish("m", *timed(300))
        eventually(lambda: store.received == 300)
        store.release()


def test_a_backlog_is_not_read_faster_than_it_is_saved(tmp_path):
    count = 4 * RECEIVE_MAXIMUM
    with Mosquitto(tmp_path, extra=["max_inflight_messages 0"]) as broker:
        rig = Rig(tmp_path, broker)
        rig.options["protocol"] = "3.1.1"
        with rig.running(meter=TIMED) as store:
            store.held = True
            rig.publish("m", *timed(count))
            eventually(lambda: store.received >= 2 * RECEIVE_MAXIMUM)
            assert store.received < count
            eventually(lambda: store.release() or store.received == count)


def test_reading_paused_for_longer_than_the_keepalive_loses_nothing(rig, monkeypatch):
    monkeypatch.setattr("nightflow_drivers.mqtt.subscriber._MAX_UNACKNOWLEDGED", 1)
    rig.options["keepalive_s"] = 1
    with rig.running(meter=BARE) as store:
        store.held = True
        rig.publish("m", 1, 2, 3)
        eventually(lambda: store.links[1:])
        eventually(lambda: store.release() or 3 in store.values())
    assert store.values() == [1, 2, 3]


def test_a_version_5_broker_does_not_send_a_packet_over_the_limit(rig):
    with rig.running(meter=BARE) as store:
        rig.publish("m", bytes(MAX_PACKET_BYTES), 1)
        store.until(1)
    assert store.faults == []
    assert store.links == [None]


def test_a_property_that_paho_cannot_read_does_not_block_the_session(rig):
    properties = Properties(PacketTypes.PUBLISH)
    properties.UserProperty = ("site", "\ufeffnorth")
    with rig.running(meter=BARE) as store:
        rig.publish("m", 1)
        device = Client(CallbackAPIVersion.VERSION2, protocol=MQTTv5)
        device.on_connect = lambda *_: device.publish("m", 2, 1, properties=properties)
        device.on_publish = lambda *_: device.disconnect()
        device.connect("127.0.0.1", rig.broker.port)
        device.loop_forever()
        rig.publish("m", 3)
        assert store.until(3) == [1, 2, 3]
    assert store.links == [None, "the broker sent a packet that cannot be read", None]


def test_an_untimed_backlog_gets_distinct_stamps_in_order(both):
    with both.running(meter=BARE) as store:
        pass
    both.publish("m", *range(100))
    with both.running(meter=BARE):
        assert store.until(99) == list(range(100))
    assert all(NOW_S <= each.time_s < NOW_S + 1 for each in store.readings())


def test_an_untimed_backlog_of_a_steady_device_shows_no_surge(both):
    with both.running(meter=BARE) as store:
        for count in range(5):
            both.publish("m", count)
            store.until(count)
            both.clock.advance(60)
    both.publish("m", *range(5, 65))
    both.clock.advance(3570)
    with both.running(meter=BARE):
        store.until(64)
    assert [(r.time_s - NOW_S, r.value) for r in store.readings()] == [
        (60 * n, n) for n in range(65)
    ]


def test_readings_go_on_when_the_journal_cannot_be_written(rig, caplog):
    (rig.folder / "state").write_text("a file where the folder should be")
    with rig.running(meter=FRAMED) as store:
        rig.publish("m", {"n": 1, "v": 7}, {"n": 1, "v": 7}, {"n": 2, "v": 3})
        assert store.until(3) == [7, 3]
    assert caplog.text.count("cannot write") == 1


def test_a_shared_subscription_gives_each_message_to_one_worker(rig):
    class Worker(Receiver):
        def __init__(self):
            self.payloads, self.ready = [], threading.Event()

        def subscribed(self):
            self.ready.set()

        def receive(self, messages, acknowledge):
            self.payloads += [int(each.payload) for each in messages]
            acknowledge()

    one, two, stop = Worker(), Worker(), threading.Event()
    broker = Broker(url=rig.broker.url)
    threads = [
        threading.Thread(target=subscribe, args=(broker, name, ["$share/g/m"], worker, stop))
        for name, worker in {"one": one, "two": two}.items()
    ]
    try:
        for thread in threads:
            thread.start()
        eventually(lambda: one.ready.is_set() and two.ready.is_set())
        rig.publish("m", *range(50))
        eventually(lambda: len(one.payloads) + len(two.payloads) == 50)
    finally:
        stop.set()
        for thread in threads:
            thread.join()
    assert one.payloads and two.payloads
    assert sorted(one.payloads + two.payloads) == list(range(50))
