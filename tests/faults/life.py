"""One station's life: rounds of overlapping faults while two senders send, and the verdicts."""

import json
import random
import shutil
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from datetime import UTC, datetime

import httpx
import numpy as np

from tests.faults import kinds
from tests.service.plant import START_S
from tests.support.basics import eventually
from tests.support.clock import seconds

CHANNELS = ("wired", "pushed")
OFFSETS = {"wired": 0, "pushed": 70_000, "spare": 500}  # so that none can pass for another
HISTORY, PER_ROUND, ROUNDS = 1440, 144, 5  # a reading each 10 minutes
SHORT = (*kinds.PASSING, *kinds.LASTING)  # each kind once
LONG = (*SHORT, *kinds.QUICK, kinds.full_disk, *kinds.LASTING)
PATIENCE_S = 240
_DAY_S = 86400


def readings():
    times_s = START_S + 600 * np.arange(HISTORY + PER_ROUND * (ROUNDS + 1))
    use = 60 - 40 * np.cos(times_s * 2 * np.pi / _DAY_S - 0.8)
    counts = np.cumsum(np.random.default_rng(1).poisson(10 * use))
    return list(zip(times_s.tolist(), counts.tolist(), strict=True))


ROWS = readings()


def stamp(time_s):
    return datetime.fromtimestamp(time_s, UTC).isoformat()


def _first(found, calm):
    """The first difference between two lists of days."""
    for got, wanted in zip(found, calm, strict=False):
        if differing := {key: (got[key], wanted[key]) for key in got if got[key] != wanted[key]}:
            return got["date"], differing
    return len(found), len(calm)


def calm_days(station):
    """The days that the first `n` readings give with no fault, for each `n` that is judged."""
    station.start()
    found, sent = {}, 0
    for count in (HISTORY + PER_ROUND * (ROUNDS - 1), len(ROWS)):
        life = Life(station, 0, None)
        life.send_at_once((name, *row) for name in CHANNELS for row in ROWS[sent:count])
        life.wait(life.is_idle)
        station.stop(signal.SIGTERM)
        station.start()
        life.wait(station.answers)
        found[sent := count] = life.days()
    assert sum(day["status"] == "ok" for day in found[sent]) >= sent // 144 - 1
    return found


class Life:
    def __init__(self, station, seed, expected):
        self.station, self.chance, self.expected = station, random.Random(seed), expected
        self.sent, self.names, self.outcome = 0, {}, "nothing lost"
        self.spool_at_risk, self.pages_at_risk = None, set()
        self.may_lack_hours, self.files, self._unmended = False, None, 0
        self._losses, self._spare, self._over = 0, 0, threading.Event()

    def say(self, text):
        with (self.station.folder / "service.log").open("a") as log:
            print(f"{datetime.now():%F %T,%f}"[:23], "FAULT", text, file=log)

    def live(self, faults):
        """Damage to the database comes last, as it may leave hours final."""
        faults = self.chance.sample(faults, len(faults))
        passing = [fault for fault in faults if fault not in kinds.LASTING]
        self.station.start()
        self.send_at_once((name, *row) for name in CHANNELS for row in ROWS[:HISTORY])
        self.sent = HISTORY
        self.wait(self.is_subscribed)
        self.names = dict(self.wait(lambda: self.station.query("SELECT id, name FROM channels")))
        for first in range(ROUNDS - 1):
            self._round(passing[first :: ROUNDS - 1])
        self._judge_whole()
        self._round([fault for fault in faults if fault in kinds.LASTING])
        self._round([])
        self._judge_damaged()

    def is_subscribed(self):
        links = self._get("status")["links"]
        return ("brokers.local", None) in [(each["link"], each["error"]) for each in links]

    def send_spare(self):
        rows, self._spare = ROWS[self._spare :][:20], self._spare + 20
        self._publish(rows, "spare")
        return {("spare", time_s) for time_s, _ in rows}

    def _round(self, faults):
        part, undoing = ROWS[self.sent :][:PER_ROUND], []
        with ThreadPoolExecutor(2) as senders:
            sending = [senders.submit(send, part) for send in (self._publish, self._push)]
            try:
                for fault in faults:
                    time.sleep(self.chance.uniform(0.02, 0.3))
                    self.say(fault.__name__)
                    if fault in (kinds.spool_cut, kinds.spool_sector):
                        self._undo(undoing)  # its alarm may need the room or the link
                    undoing += filter(None, [fault(self)])
                self._undo(undoing)
                self.wait(lambda: all(each.done() for each in sending) or self._free_server())
            except BaseException:
                self._over.set()
                raise
        for each in sending:
            each.result()
        self.sent += len(part)

    def _free_server(self):
        """As the docs advise, for a server that is not the embedded one."""
        count = self.station.log.count("could not be mended")
        if self.station.server.url and count > self._unmended:
            self._unmended = count
            self.say("the server is restarted by force")
            self.station.stop_server(signal.SIGKILL)

    def _undo(self, undoing):
        while undoing:
            undoing.pop(self.chance.randrange(len(undoing)))()

    def _publish(self, rows, channel="wired"):
        """As a sender must: each part is sent again until it is acknowledged, and then never."""
        rows, failures = list(rows), (OSError, RuntimeError, AssertionError)
        while rows and not self._over.is_set():
            with suppress(*failures), self.station.broker.client() as client:
                for time_s, value in list(rows):
                    payload = json.dumps({"ts": stamp(time_s), "v": value + OFFSETS[channel]})
                    sent = client.publish(f"plant/{channel}", payload, qos=1)
                    sent.wait_for_publish(2)
                    assert sent.is_published()
                    if len(rows := rows[1:]) % 24 == 0:
                        time.sleep(0.4)
            time.sleep(0.1)

    def _push(self, rows):
        for first in range(0, len(rows), 18):
            part = [("pushed", *row) for row in rows[first : first + 18]]
            while not (self._over.is_set() or self._is_acknowledged(part)):
                time.sleep(0.3)
            time.sleep(0.3)

    def _is_acknowledged(self, rows):
        body = [{"channel": c, "time": stamp(t), "value": v + OFFSETS[c]} for c, t, v in rows]
        with suppress(httpx.TransportError):
            return self.station.http.post("/api/v1/readings", json=body).is_success
        return False

    def send_at_once(self, rows):
        if rows := list(rows):
            self.wait(lambda: self._is_acknowledged(rows))

    def wait(self, check):
        """The first true result. An assertion may fail meanwhile, and is raised if it lasts."""
        deadline_s = time.monotonic() + PATIENCE_S
        while True:
            self.station.start()
            began_s = time.monotonic()
            try:
                result = check()
                assert result, f"line {check.__code__.co_firstlineno}: {result!r}"
            except (AssertionError, httpx.TransportError):
                if time.monotonic() > deadline_s:
                    raise
                time.sleep(0.2 + min(2 * (time.monotonic() - began_s), 5))  # leave it the processor
            else:
                return result

    def _get(self, path, **parameters):
        return self.station.get(path, **parameters)

    def days(self):
        return self._get("zones/north/days", from_="2025-03-01")["days"]

    def alarms(self, kind):
        return {a["subject"] for a in self._get("alarms", kind=kind, active=True)["alarms"]}

    def is_idle(self):
        due = "SELECT 1 FROM due_channels UNION ALL SELECT 1 FROM due_zones"
        return not self._get("status")["spool_readings"] and self.station.query(due) == []

    def missing(self, names=(*CHANNELS, "spare"), count=None):
        """Those sent, or the first `count`, that the API does not give."""
        gone = set()
        for name in names:
            rows = self._get(f"channels/{name}/readings", limit=100_000)["readings"]
            rows = [(seconds(row["time"]), row["value"] - OFFSETS[name]) for row in rows]
            if not set(rows) <= set(ROWS):
                raise RuntimeError(f"{name}: readings are invented")
            assert len(set(rows)) == len(rows), f"{name}: readings are doubled"
            sent = ROWS[: count or (self._spare if name == "spare" else self.sent)]
            gone |= {(name, row[0]) for row in set(sent) - set(rows)}
        return gone

    def await_spool_alarm(self):
        """What the spool held is stored, or else its loss is alarmed; then it is sent again."""

        def told():
            status = self._get("status")
            losses = status["dropped_readings"] + status["damaged_spools"]
            if gone := self.missing(count=len(ROWS)) & self.spool_at_risk:
                is_told = losses != self._losses and self.alarms("readings_dropped")
                assert is_told, f"{len(gone)} readings of the spool are lost with no alarm"
                assert not status["spool_readings"]
            return losses, gone

        if self.spool_at_risk is not None:
            self._losses, gone = self.wait(told)
            self.send_at_once((name, time_s, dict(ROWS)[time_s]) for name, time_s in gone)
            self.spool_at_risk = None
            self.say(f"{len(gone)} readings of the spool were lost")

    def _is_whole(self):
        assert self.station.answers(), "it is not ready, and no alarm says why"
        found, calm = self.days(), self.expected()[self.sent]
        assert found == calm, f"the days differ with no alarm: {_first(found, calm)}"
        gone = self.missing()
        assert not gone, f"{len(gone)} readings are lost with no alarm, from {min(gone)}"
        return True

    def _judge_whole(self):
        self.await_spool_alarm()
        self.wait(self._is_whole)
        assert "Traceback" not in self.station.log, "there is a traceback in the log"

    def _judge_damaged(self):
        """All is right, or an alarm says that it is not, and its advice saves the rest."""

        def verdict():
            return "alarm" if self.alarms("service_fault") - {"PG_VERSION"} else self._is_whole()

        def is_saved():
            assert self.station.answers()
            gone = self.missing()
            assert gone <= self.pages_at_risk, f"{len(gone - self.pages_at_risk)} more are lost"
            self._compare_days({time_s for _, time_s in gone})
            self.outcome = f"alarmed and restored, less {len(gone)} readings"
            return True

        if self.wait(verdict) == "alarm":
            self.say(f"alarms: {self.alarms('service_fault')}")
            self._replace_card()
            self.wait(is_saved)

    def _replace_card(self):
        station, file = self.station, self.station.folder / "backup.zip"
        station.stop(signal.SIGTERM)
        if station.server.url:
            station.stop_server(signal.SIGKILL)  # it may hang on a cut file
            eventually(lambda: station.server.start() or station.query("SELECT 1"), PATIENCE_S)
        station.command("backup", file)
        station.halt()
        for path in filter(lambda path: path.is_dir(), station.card.iterdir()):
            shutil.rmtree(path)
        if station.server.url:
            eventually(lambda: station.server.start() or station.query("SELECT 1"))
        station.command("restore", file)

    def _compare_days(self, lost_s):
        """A day has the calm run's volume, unless it lost readings and does not pass for whole."""
        found, calm = self.days(), self.expected()[self.sent]
        if not lost_s:
            assert found == calm, f"the days differ, with no reading lost: {_first(found, calm)}"
        volumes = {day["date"]: day for day in found}
        for day in calm:
            start_s = seconds(f"{day['date']}T00:00:00+00:00")
            is_hit = any(-3600 <= time_s - start_s <= _DAY_S + 3600 for time_s in lost_s)
            got = volumes.get(day["date"], {"supplied_m3": None, "status": None})
            if got["status"] == "ok" or not (is_hit or self.may_lack_hours):
                # The hours that a day says it lacks are taken at the others' mean.
                error = max(0.02, 1 - (got.get("coverage") or 1)) if is_hit else 1e-9
                wanted = day["supplied_m3"]
                assert abs((got["supplied_m3"] or 0) - (wanted or 0)) <= error * (wanted or 0), (
                    f"{day['date']}: {got['supplied_m3']} m3, {got['status']}, for {wanted}"
                )
