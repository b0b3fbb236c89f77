"""Evaluating alarms whenever the board turns."""

import threading
import time

from nightflow.alarming.live_rules import LiveRules
from nightflow.alarming.manager import desk_of
from nightflow.alarming.zone_rules import ZoneRules
from nightflow.alarms.record import RETIRE
from nightflow.ingest.intake import CREDIBLE_S
from nightflow.runtime.station import Part, Station
from nightflow.series.calendar import DAY_S, HOUR_S
from nightflow.store import alarms, outbox
from nightflow.store.errors import Unavailable

_LOOK_S = 1.5  # the board may be stuck on a database that does not answer
_GLANCE_S = 0.2
_REST_S = 0.02
_IDLE_SHARE = 5  # it rests this many times as long as a turn took, up to `_LOOK_S`


def parts(station: Station) -> dict[str, Part]:
    return {"alarms": _Watch(station).run}


class _Watch:
    def __init__(self, station: Station) -> None:
        self._station, self._desk = station, desk_of(station)
        self._live = LiveRules(station, self._desk)
        self._zones: ZoneRules | None = None
        self._pruned_s: float | None = None

    def run(self, stop: threading.Event) -> None:
        turned = threading.Event()
        unsubscribe = self._station.board.subscribe(turned.set)
        try:
            while not stop.is_set():
                turned.clear()
                began_s = time.thread_time()
                if self._station.clock.now_s() > CREDIBLE_S:
                    self._turn(stop)
                stop.wait(min(_REST_S + _IDLE_SHARE * (time.thread_time() - began_s), _LOOK_S))
                for _ in range(round(_LOOK_S / _GLANCE_S)):
                    if stop.is_set() or turned.wait(_GLANCE_S):
                        break
        finally:
            unsubscribe()

    def _turn(self, stop: threading.Event) -> None:
        station = self._station
        try:
            self._desk.read()
            if station.board.loaded:
                self._judge(stop)
        except Unavailable:
            self._judge_in_memory()

    def _judge(self, stop: threading.Event) -> None:
        station, desk = self._station, self._desk
        if self._zones is None or self._zones.catalog is not station.catalog:
            self._retire()
            self._zones = ZoneRules(station, desk, self._live, station.catalog)
        with desk.turn:
            self._live.judge(rehearsal := desk.rehearsal(), station.clock.now_s())
            if rehearsal.changed:
                with desk.changing() as (draft, _):
                    self._live.judge(draft, station.clock.now_s())
        if station.caught_up:
            while self._zones.judge_some() and not stop.wait(_REST_S):
                pass
            desk.rounds += 1
            self._prune()

    def _judge_in_memory(self) -> None:
        """The spool fills only while the database is down, so that cannot wait for it."""
        station = self._station
        error, since_s = station.board.system.links.get("database", (None, 0.0))
        now_s = station.clock.now_s()
        if error and now_s - since_s >= station.config.alarms.link_delay_s:
            with self._desk.changing_in_memory() as draft:
                self._live.judge(draft, now_s)

    def _retire(self) -> None:
        desk, now_s = self._desk, self._station.clock.now_s()
        with desk.changing() as (draft, _):
            for key in desk.open:
                if not desk.scope.watches(key):
                    draft.apply(key, RETIRE, now_s)

    def _prune(self) -> None:
        station = self._station
        config, now_s = station.config, station.clock.now_s()
        if self._pruned_s is None or station.clock.monotonic_s() - self._pruned_s >= HOUR_S:
            self._pruned_s = station.clock.monotonic_s()
            with self._desk.changing() as (_, connection):
                outbox.prune(connection, list(config.notify), now_s)
                alarms.prune(connection, now_s - config.alarms.keep_days * DAY_S)
