"""Faults on the wire.

Where a timeout must be short, a loaded machine may miss a good reply too. Those tests ask
that what is read is right, and poll until it has been read.
"""

import random
import socket
import threading
import time
from itertools import pairwise

import pytest

from nightflow_drivers import Clock
from nightflow_drivers.modbus.driver import ModbusDriver
from nightflow_drivers.modbus.settings import Bus
from tests.support.basics import eventually
from tests.support.modbus import Peer, Record, crc, polling, source

SHORT_S = 0.03
TWO = {"a": {"address": 0, "type": "u32"}, "b": {"address": 100, "type": "u32"}}


def poll_until(run, check):
    eventually(lambda: run.poll() or check())


def set_two(peer):
    peer.set(0, [0, 111])
    peer.set(100, [0, 222])


def both_read(run, times=3):
    poll_until(run, lambda: min(len(run.values("a")), len(run.values("b"))) >= times)
    return set(run.values("a")), set(run.values("b"))


def test_a_hole_splits_the_block_and_is_remembered(peer):
    peer.set(11174, [4])
    peer.set(11176, [6, 7])
    with polling(peer.url, {str(n): {"address": 11170 + n} for n in (4, 6, 7)}) as run:
        run.poll(2)
    assert [run.values(name) for name in "467"] == [[4, 4], [6, 6], [7, 7]]
    assert not run.faults
    asked = [request[2:4] for request in peer.requests]
    assert asked == [(11174, 4), *[(11174, 1), (11176, 2)] * 2]


def test_a_wrong_address_does_not_cost_its_neighbours(peer):
    peer.set(0, range(7))
    with polling(peer.url, {str(n): {"address": n} for n in range(8)}) as run:
        run.poll(2)
        peer.set(7, [7])
        run.poll()
    assert [run.values(str(n)) for n in range(8)] == [*([n] * 3 for n in range(7)), [7]]
    assert run.faults == {"7": ["unit 1 answers with exception 2 (illegal data address)"] * 2}


def test_a_hole_met_with_silence_is_found(peer):
    peer.set(0, [1, 0, 3])
    peer.tamper = lambda request, frame: b"" if request.count == 3 else frame
    with polling(peer.url, {"a": {"address": 0}, "b": {"address": 2}}, timeout_s=SHORT_S) as run:
        assert both_read(run) == ({1}, {3})


def test_a_limit_on_length_is_found(peer):
    peer.set(0, range(40))
    peer.tamper = lambda request, frame: peer.exception(request, 3) if request.count > 16 else frame
    with polling(peer.url, {str(n): {"address": n} for n in range(40)}) as run:
        run.poll(5)
    assert [run.values(str(n)) for n in range(40)] == [[n] for n in range(40)]


@pytest.mark.parametrize("code", [2, 3, 6, 77])
def test_polling_goes_on_after_an_exception(peer, code):
    peer.tamper = lambda req, frame: peer.exception(req, code) if len(peer.requests) == 2 else frame
    with polling(peer.url, {"a": {"address": 0}}) as run:
        for value in (100, 101, 102):
            peer.set(0, [value])
            run.poll()
    assert run.values("a") == [100, 102]
    assert [f"exception {code}" in reason for reason in run.faults["a"]] == [True]
    assert run.links["buses.b"] == [None] * 3


def test_a_long_device_failure_does_not_break_up_a_good_request(tcp_peer):
    tcp_peer.set(0, range(4))
    with polling(tcp_peer.url, {str(n): {"address": n} for n in range(4)}) as run:
        run.poll()
        tcp_peer.tamper = lambda request, frame: tcp_peer.exception(request, 4)
        run.poll(9)
    assert [request.count for request in tcp_peer.requests] == [4] * 10


def three_units(peer):
    for unit in (1, 2, 3):
        peer.set(0, [unit], unit)
    return {str(unit): {"unit_id": unit, "address": 0} for unit in (1, 2, 3)}


def test_a_dead_unit_backs_off_and_the_others_stay_on_time(peer):
    def timeouts_take_time(request, frame):
        if request.unit == 2 and dead:
            run.clock.advance(1)
            return b""
        return frame

    dead, peer.tamper = True, timeouts_take_time
    with polling(peer.url, three_units(peer), timeout_s=0.5) as run:
        start_s = run.clock.now_s()
        run.poll(12)
        tries = [request.unit for request in peer.requests].count(2)
        dead = False
        run.poll(8)
    assert tries == 4
    for name in "13":
        assert [r.time_s - start_s for r in run.readings[name]][1:] == list(range(10, 200, 10))
    assert set(run.values("2")) == {2}
    assert run.faults["2"][0] == "unit 2 does not answer within 0.5 s"
    assert set(run.links["buses.b"]) == {None}


def test_a_gateways_report_of_a_dead_unit_backs_off_too(tcp_peer):
    peer = tcp_peer
    peer.tamper = lambda request, frame: peer.exception(request, 11) if request.unit == 2 else frame
    with polling(peer.url, three_units(peer)) as run:
        run.poll(30)
    assert len(run.values("1")) == len(run.values("3")) == 30
    assert 4 <= len(run.faults["2"]) <= 9


def test_a_bus_where_nobody_answers_is_down(peer):
    peer.silent = {1, 2, 3}
    with polling(peer.url, three_units(peer), timeout_s=SHORT_S) as run:
        run.poll(2)
        assert run.links["buses.b"][-1].startswith("no unit answers")
        peer.silent = set()
        poll_until(run, lambda: len(run.readings) == 3)
    assert run.links["buses.b"][-1] is None


@pytest.mark.parametrize("own_reply_too", [True, False])
@pytest.mark.parametrize("late", [{1}, {2}, {3, 4, 5}, {1, 3, 5}])
def test_a_late_reply_is_never_taken_for_the_next(peer, late, own_reply_too):
    held = []

    def delay(request, frame):
        if len(peer.requests) in late:
            held.append(frame)
            return b""
        overdue = b"".join(held)
        held.clear()
        return overdue + frame if own_reply_too or not overdue else overdue

    set_two(peer)
    peer.tamper = delay
    with polling(peer.url, TWO, timeout_s=SHORT_S) as run:
        assert both_read(run, 5) == ({111}, {222})
    assert run.faults


def test_a_device_that_is_always_one_reply_behind_gives_nothing_wrong(peer):
    held = [b""]
    set_two(peer)
    peer.tamper = lambda request, frame: held.append(frame) or held.pop(0)
    with polling(peer.url, TWO, timeout_s=SHORT_S) as run:
        run.poll(8)
    assert set(run.values("a")) <= {111}
    assert set(run.values("b")) <= {222}
    assert len(peer.requests) >= 4


def test_a_late_reply_is_not_an_old_value_under_a_new_time(peer):
    held = []
    peer.set(0, [1])
    peer.tamper = lambda request, frame: held.append(frame) or b""
    with polling(peer.url, {"a": {"address": 0}}, timeout_s=SHORT_S) as run:
        poll_until(run, lambda: held)
        peer.set(0, [2])
        peer.tamper = lambda request, frame: (held.pop(0) if held else b"") + frame
        poll_until(run, lambda: run.values("a"))
    assert run.values("a") == [2]


def test_a_gateway_that_renumbers_a_late_reply(tcp_peer):
    peer, held = tcp_peer, []

    def gateway(request, frame):
        if len(peer.requests) == 1:
            held.append(frame[7:])
            return peer.exception(request, 11)
        return peer.frame(request, held.pop()) if held else frame

    set_two(peer)
    peer.tamper = gateway
    with polling(peer.url, TWO, timeout_s=SHORT_S) as run:
        assert both_read(run) == ({111}, {222})


def test_a_late_reply_that_waits_until_it_is_presumed_lost(peer, monkeypatch):
    monkeypatch.setattr("nightflow_drivers.modbus.client._MIN_LATE_REPLY_S", 0)
    held = []
    set_two(peer)
    peer.set(0, [1], unit=2)
    peer.tamper = lambda req, frame: frame if held or req.unit == 2 else held.append(frame) or b""
    sources = TWO | {"other": {"unit_id": 2, "address": 0}}  # which keeps the connection open
    with polling(peer.url, sources, timeout_s=SHORT_S) as run:
        poll_until(run, lambda: held)
        peer.send(held[0])
        time.sleep(11 * SHORT_S)
        assert both_read(run) == ({111}, {222})


@pytest.mark.parametrize(
    ("damage", "reason"),
    [
        (lambda frame: b"\0\0" + frame[2:], "no valid reply"),
        (lambda frame: frame[:8] + b"\x20" + frame[9:], "no valid reply"),
        (lambda frame: frame[6:] + crc(frame[6:]), "is it rtu+tcp?"),
    ],
    ids=["transaction 0", "wrong byte count", "an RTU frame"],
)
def test_a_unit_that_sends_bad_frames_does_not_cost_the_others(tcp_peer, caplog, damage, reason):
    tcp_peer.tamper = lambda request, frame: damage(frame) if request.unit == 2 else frame
    with polling(tcp_peer.url, three_units(tcp_peer), timeout_s=1) as run:
        run.poll()
    assert [run.values(name) for name in "123"] == [[1], [], [3]]
    assert reason in run.faults["2"][0]
    assert not caplog.records


def test_a_connection_that_is_closed_at_once_costs_no_timeout(tcp_peer):
    tcp_peer.unplug()
    with polling(tcp_peer.url, TWO, timeout_s=5) as run:
        run.poll(200)  # the moment of closing varies
    assert not [error for error in run.links["buses.b"] if "does not answer" in error]


def test_a_refused_connection_says_so():
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        place = f"127.0.0.1:{unused.getsockname()[1]}"
        with polling(f"tcp://{place}", TWO) as run:
            run.poll()
    assert run.links["buses.b"] == [f"cannot open {place}: connection refused"]
    assert run.faults["a"][0].coded["params"]["part"]["code"] == "link.refused"


def test_a_block_that_is_never_answered_does_not_starve_the_next(peer):
    set_two(peer)
    peer.tamper = lambda request, frame: frame if request.address else b""
    with polling(peer.url, TWO, timeout_s=SHORT_S) as run:
        poll_until(run, lambda: len(run.values("b")) >= 3)
    assert (run.values("a"), set(run.values("b"))) == ([], {222})


def test_three_hours_without_a_link(peer):
    peer.set(0, [1])
    with polling(peer.url, {"a": {"address": 0}}, poll_s=600) as run:
        start_s = run.clock.now_s()
        run.poll()
        peer.unplug()
        run.poll(18)
        peer.set(0, [2])
        peer.plug()
        run.poll()
    assert [(r.time_s - start_s, r.value) for r in run.readings["a"]] == [(0, 1), (19 * 600, 2)]
    assert [bool(error) for error in run.links["buses.b"]] == [False, *[True] * 18, False]
    assert len(run.faults["a"]) == 18


def test_a_connection_dropped_while_idle_costs_no_reading(peer):
    peer.set(0, [1])
    with polling(peer.url, {"a": {"address": 0}}) as run:
        run.poll()
        peer.unplug()
        peer.plug()
        run.poll()
    assert (run.values("a"), run.faults) == ([1, 1], {})


def test_replies_that_come_a_byte_at_a_time(peer):
    def trickle(request, frame):
        for byte in frame:
            peer.send(bytes([byte]))
            time.sleep(0.002)
        return b""

    set_two(peer)
    peer.tamper = trickle
    with polling(peer.url, TWO) as run:
        run.poll()
    assert (run.values("a"), run.values("b")) == ([111], [222])


@pytest.mark.parametrize("transport", ["rtu", "rtu+tcp"])
def test_echo_and_turnaround_noise_are_skipped(transport, tmp_path):
    def noisy(request, frame):
        asked = bytes([1, 3]) + request.address.to_bytes(2) + request.count.to_bytes(2)
        return asked + crc(asked) + b"\0" + frame + b"\xff"

    with Peer(transport, tmp_path) as peer:
        # This echo and the zero after it have the length and checksum of a reply.
        peer.set(1024, [0, 111])
        peer.tamper = noisy
        with polling(peer.url, {"a": {"address": 1024, "type": "u32"}}) as run:
            run.poll(2)
    assert run.values("a") == [111, 111]


def test_seeded_damage_never_gives_a_wrong_value(peer):
    chance, held = random.Random(3), []

    def damage(request, frame):
        flipped = bytearray(frame)
        # TCP has its own checksum, so there only a broken header is realistic.
        flipped[chance.choice([2, 5, 6, 7, 8] if peer.transport == "tcp" else range(5))] ^= 0x10
        short = peer.frame(request, bytes([3, 0]))
        faults = [b"", frame[:-2], bytes(flipped), chance.randbytes(9), short, None]
        sent = chance.choice(faults) if chance.random() < 0.3 else frame
        held.append(frame if sent is None else sent)
        if sent is None:
            return b""
        return b"".join(held.pop(0) for _ in range(len(held)))

    set_two(peer)
    peer.tamper = damage
    with polling(peer.url, TWO, timeout_s=0.02) as run:
        assert both_read(run, 15) == ({111}, {222})
    assert run.faults


def test_the_connection_can_be_released_between_polls(tcp_peer):
    set_two(tcp_peer)
    with polling(tcp_peer.url, TWO, keep_open=False) as run:
        run.poll(3)
        eventually(lambda: not tcp_peer.connected)
    assert tcp_peer.connections == len(run.values("a")) == 3


def test_pauses(peer):
    times_s = []
    set_two(peer)
    peer.tamper = lambda request, frame: times_s.append(time.monotonic()) or frame
    with polling(peer.url, TWO, pause_s=0.05, connect_pause_s=0.05) as run:
        times_s.append(time.monotonic())
        run.poll()
    assert [later - earlier >= 0.05 for earlier, later in pairwise(times_s)] == [True, True]


def test_the_schedule_ignores_clock_steps_and_makes_up_no_polls(tcp_peer):
    tcp_peer.set(0, [1])
    with polling(tcp_peer.url, {"a": {"address": 0}}) as run:
        start_s = run.clock.now_s()
        run.poll()
        run.clock.step(-3600)
        run.poll()
        run.clock.advance(95)
        run.poll(2)
    assert [r.time_s - start_s for r in run.readings["a"]] == [0, -3590, -3485, -3480]


def test_it_stops_in_the_middle_of_a_long_timeout(peer):
    peer.silent, stop = {1}, threading.Event()
    driver = ModbusDriver("b", Bus(url=peer.url, timeout_s=120), {"a": source(address=0)}, Clock())
    thread = threading.Thread(target=driver.run, args=(Record(), stop), daemon=True)
    thread.start()
    eventually(lambda: peer.requests)
    stop.set()
    thread.join(30)
    assert not thread.is_alive()


def test_a_serial_port_is_not_shared(tmp_path):
    with Peer("rtu", tmp_path) as peer, polling(peer.url, TWO) as first:
        first.poll()
        with polling(peer.url, TWO) as second:
            second.poll()
    assert "another program or bus holds the port" in second.links["buses.b"][0]


def test_a_port_that_is_not_one(tmp_path):
    (tmp_path / "file").touch()
    for name, cause in {"absent": "no such file", "file": "cannot open"}.items():
        with polling(f"rtu://{tmp_path / name}", TWO) as run:
            run.poll()
        assert cause in run.links["buses.b"][0]
