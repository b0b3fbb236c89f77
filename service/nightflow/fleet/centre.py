"""A centre's worker: its share of the gateways' messages, and a receipt for each once committed."""

import logging
import secrets
import threading
import time
from collections.abc import Callable

from nightflow.compute.active import ActiveConfig
from nightflow.config import Config
from nightflow.config.fleet import Centre, is_station, late_after_s
from nightflow.fleet import wire
from nightflow.fleet.inbox import CONFLICTS, Inbox
from nightflow.series.calendar import local_iso
from nightflow.status.health import Health
from nightflow.store import stations
from nightflow.store.database import Database
from nightflow.store.errors import Unavailable
from nightflow_drivers import Clock
from nightflow_drivers.mqtt.message import Message
from nightflow_drivers.mqtt.subscriber import Publish, Receiver, subscribe

LINK = "centre"
_BUSY_S = 0.02
_COMMIT_READINGS = 10_000
_WATCH_S = 2.0
_LOG_EVERY_S, _LOGGED_AT_MOST = 600.0, 100
_log = logging.getLogger(__name__)


def receive(
    active: ActiveConfig,
    database: Database,
    health: Health,
    clock: Clock,
    on_stored: Callable[[int], None],
    settings: Centre,
    stop: threading.Event,
) -> None:
    """Without its database a worker leaves the group, by `Unavailable`, and others take over."""
    if not database.answers() or not active.known_catalog():
        raise Unavailable(database.error)
    shared = f"$share/{settings.group}/{settings.data_topic('+')}"
    # No session is kept: the broker would go on giving a dead worker its share.
    client_id = f"nightflow{secrets.token_hex(7)}"
    broker = active.config.brokers[settings.broker]
    worker = Worker(Inbox(active, database, clock, on_stored, settings), database, health, settings)
    subscribe(broker, client_id, [shared], worker, stop, kept=False)


class Worker(Receiver):
    def __init__(self, inbox: Inbox, database: Database, health: Health, settings: Centre) -> None:
        self._inbox, self._database, self._health = inbox, database, health
        self._settings = settings
        self._publish: Publish = lambda topic, payload: None
        self._group: list[tuple[str, wire.Message]] = []
        self._size = 0
        self._unacknowledged: list[Callable[[], None]] = []
        self._committed_s = 0.0
        self._logged: set[str] = set()
        self._logged_s = time.monotonic()

    def connected(self, session_present: bool, publish: Publish) -> None:
        self._publish = publish
        self._group, self._size, self._unacknowledged = [], 0, []

    def link(self, error: str | None) -> None:
        self._health.link(LINK, error)

    def tick(self) -> None:
        if error := self._database.error:
            raise Unavailable(error)
        self._commit()

    def receive(self, messages: list[Message], acknowledge: Callable[[], None] | None) -> None:
        """Messages that come close together wait for the next tick, and share a commit."""
        is_busy = self._group or time.monotonic() - self._committed_s < _BUSY_S
        for topic, payload, *_ in messages:
            name = topic.removeprefix(f"{self._settings.topic}/").partition("/")[0]
            try:
                self._group.append((name, message := self._read(name, payload)))
            except wire.BadMessage as error:
                self._reject(name, wire.token_of(payload), str(error))
                continue
            self._size += message.readings
            if self._size >= _COMMIT_READINGS or message.has_records:
                self._commit()
        if acknowledge:
            self._unacknowledged.append(acknowledge)
        if not is_busy or not self._group:
            self._commit()

    def _commit(self) -> None:
        if self._group:
            self._store(self._group)
            self._committed_s = time.monotonic()
        for acknowledge in self._unacknowledged:
            acknowledge()
        self._group, self._size, self._unacknowledged = [], 0, []

    def _read(self, name: str, payload: bytes) -> wire.Message:
        if not is_station(name):
            raise wire.BadMessage("its topic does not hold a station's name")
        if not self._inbox.admits(name):
            raise wire.BadMessage(
                "the station is not configured, and centre.max_unconfigured_stations is reached"
            )
        return wire.decode(payload)

    def _store(self, group: list[tuple[str, wire.Message]], tries: int = 3) -> None:
        try:
            receipts = self._inbox.store(group)
        except Unavailable:
            if self._database.error or tries == 1:
                raise
            self._store(group, tries - 1)  # a deadlock, which the other side has won
        except Exception as error:  # noqa: BLE001 - one message must not stop the rest
            if len(group) == 1:
                cause = f"it could not be stored ({type(error).__name__})"
                self._reject(group[0][0], group[0][1].token, cause)
            else:
                for each in group:
                    self._store([each])
        else:
            for name, receipt in receipts:
                self._answer(name, receipt)

    def _answer(self, name: str, receipt: wire.Receipt) -> None:
        payload = receipt.model_dump_json(exclude_defaults=True).encode()
        self._publish(self._settings.receipt_topic(name), payload)

    def _reject(self, name: str, token: str | None, cause: str) -> None:
        if time.monotonic() - self._logged_s > _LOG_EVERY_S:
            self._logged, self._logged_s = set(), time.monotonic()
        if name[:64] not in self._logged and len(self._logged) < _LOGGED_AT_MOST:
            self._logged.add(name[:64])
            _log.warning("centre: rejected a message from %r: %s", name[:64], cause)
        if is_station(name):
            with self._database.connect() as connection:
                stations.note_rejection(connection, name, cause)
            if token:
                self._answer(name, wire.Receipt(answers=token, error=cause))


def watch(
    config: Config, database: Database, health: Health, clock: Clock, stop: threading.Event
) -> None:
    """Report a gateway that has gone quiet as one link that is down, not as many silent meters."""
    links = {config.link(name) for name in config.channels}
    down = {
        link
        for link, state in dict(health.links).items()
        if link.startswith("stations.") and state.error
    }
    began_s, disputed = clock.monotonic_s(), set[str]()
    with database.connect() as connection:
        last_s = stations.last_heard_s(connection)
    while not stop.wait(_WATCH_S):
        now_s, watched_s = clock.now_s(), clock.monotonic_s() - began_s
        with database.connect() as connection:
            quiet = stations.quiet(connection, now_s - late_after_s(0))
            conflicts = stations.conflicts(connection, now_s)
        for name in disputed | conflicts.keys():
            conflict = conflicts.get(name)
            health.problem(f"stations.{name}", conflict and CONFLICTS[conflict].format(name=name))
        disputed = set(conflicts)
        late = {}
        for name, heard_s, every_s in quiet:
            link, limit_s = f"stations.{name}", late_after_s(every_s)
            # After the centre's own outage, a gateway gets time to report before it is late.
            had_time = link in down or watched_s > limit_s or last_s - heard_s > limit_s
            if link in links and had_time and now_s - heard_s > limit_s:
                late[link] = heard_s
        for link in down - late.keys():
            health.link(link, None)
        for link in late.keys() - down:
            since = local_iso(round(late[link]), config.timezone)
            health.link(link, f"the gateway has not been heard since {since}")
        down = set(late)
