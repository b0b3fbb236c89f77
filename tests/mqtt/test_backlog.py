"""Untimed backlogs, and the journal that carries them across a crash."""

import pytest

from nightflow_drivers import Reading, Stamp
from nightflow_drivers.mqtt.backlog import Backlog
from nightflow_drivers.mqtt.journal import Journal


def untimed(*times_s):
    return [Reading("meter", float(t), float(n), Stamp.GATEWAY) for n, t in enumerate(times_s)]


def burst(count, at_s):
    return untimed(*(at_s + n / 1000 for n in range(count)))


def after(history, path=None):
    journal = Journal(path)
    backlog = Backlog(journal)
    assert backlog.hold_bursts(untimed(*history), 0) == untimed(*history)
    return backlog, journal


STEADY = (0, 61, 120, 179, 240, 300)


def test_a_burst_waits_for_its_end_and_takes_the_devices_pace():
    backlog, _ = after(STEADY)
    readings = burst(180, 300 + 180 * 60 + 20)
    assert backlog.hold_bursts(readings[:20], 10) == backlog.release(11) == []
    assert backlog.hold_bursts(readings[20:], 11) == []
    placed = backlog.release(14)
    assert [each.time_s for each in placed] == pytest.approx(range(360, 11101, 60), abs=20)
    assert [each.value for each in placed] == list(range(180))


@pytest.mark.parametrize("count", [1, 2, 90, 400])
def test_a_burst_that_does_not_fit_the_silence_keeps_its_arrival(count):
    backlog, _ = after(STEADY)
    backlog.hold_bursts(burst(count, 11120), 0)
    assert backlog.release(9) == burst(count, 11120)


def test_a_device_with_no_steady_pace_is_not_held():
    backlog, _ = after((0, 10, 200, 230, 500, 510))
    assert backlog.hold_bursts(burst(5, 9000), 0) == burst(5, 9000)


def test_a_device_that_slows_down_is_soon_not_held():
    backlog, _ = after(STEADY)
    for n in range(1, 5):
        passed = backlog.hold_bursts(untimed(300 + 600 * n), 0)
        backlog.release(9)
    assert passed == untimed(2700)


def test_a_crash_at_any_step_gives_the_same_readings(tmp_path):
    def restart(journal):
        journal.commit()
        journal = Journal(tmp_path / "journal")
        return Backlog(journal), journal

    backlog, journal = after(STEADY, tmp_path / "journal")
    readings = burst(10, 910)
    backlog.hold_bursts(readings[:6], 0)
    backlog, journal = restart(journal)
    assert backlog.hold_bursts(readings[3:], 0) == []
    placed = backlog.release(9)
    assert [round(each.time_s) for each in placed] == list(range(360, 901, 60))
    backlog, journal = restart(journal)
    assert backlog.unconfirmed() == placed
    assert backlog.hold_bursts(readings[8:], 0) == placed[8:]
    backlog.confirm(0)
    assert restart(journal)[0].unconfirmed() == []


def test_a_journal_cut_short_or_damaged_keeps_its_whole_lines(tmp_path):
    path = tmp_path / "journal"
    path.write_bytes(b'{"t":{"a":1}}\n\0\0\xff\n[1]\n{"t":{"b":2}}\n{"t":{"c"')
    journal = Journal(path)
    journal.set("t", "d", 4)
    journal.commit()
    assert Journal(path).tables["t"] == {"a": 1, "b": 2, "d": 4}


def test_a_journal_does_not_grow_for_ever(tmp_path):
    journal = Journal(tmp_path / "journal")
    for n in range(400):
        journal.set("t", "a", f"{n:10000}")
        journal.commit()
    assert (tmp_path / "journal").stat().st_size < 1.1 * 2**20
    assert int(Journal(tmp_path / "journal").tables["t"]["a"]) == 399
