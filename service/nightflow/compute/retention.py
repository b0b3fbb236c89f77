"""Retention and compression."""

import logging
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial

import psycopg

from nightflow.compute import size_limit
from nightflow.compute.active import ActiveConfig
from nightflow.config import Config
from nightflow.series.calendar import DAY_S, HOUR_S
from nightflow.series.counter import COUNTER_CONTEXT
from nightflow.series.hours import context
from nightflow.series.types import Context
from nightflow.store import flavours, retention
from nightflow.store.binary import Connection
from nightflow.store.database import Database
from nightflow.store.errors import Unavailable
from nightflow.store.restamp import STEP_S
from nightflow_drivers import Clock
from nightflow_drivers.messages import message

_SOON_S = 600.0  # start-up work and clock corrections come first
_EVERY_S = 6 * HOUR_S
_COMPRESS_AFTER_S = 7 * DAY_S  # most late data has come by then
_FAILS = message(
    "alarm.retention_fails",
    "Old readings cannot be removed. Run nightflow doctor, and see the log.",
)
_log = logging.getLogger(__name__)


class _InterruptedError(Exception):
    """Another worker or a backup holds the lock, or the service is stopping."""


def run(
    active: ActiveConfig,
    database: Database,
    clock: Clock,
    stop: threading.Event,
    report: Callable[..., None] = lambda *_, **__: None,
) -> None:
    """`report` is `Health.problem`."""
    warn = partial(report, "retention", topic="size")
    wait_s = _SOON_S
    while True:
        offset_s = clock.now_s() - clock.monotonic_s()
        if clock.wait(stop, wait_s):
            return
        wait_s = _SOON_S
        # Just after a step, readings that are still to be moved would look old.
        steady = abs(clock.now_s() - clock.monotonic_s() - offset_s) < STEP_S
        try:
            if steady and tidy(database, active.catalog.config, clock, stop.is_set, warn):
                wait_s = _EVERY_S
                report("retention", None)
        except Unavailable:
            pass
        except (psycopg.Error, OSError):
            _log.exception("retention: failed")
            report("retention", _FAILS, critical=True)


def tidy(
    database: Database,
    config: Config,
    clock: Clock,
    should_stop: Callable[[], bool] = lambda: False,
    warn: Callable[[str | None], None] | None = lambda _: None,
) -> bool:
    """Remove expired readings and compress old ones. False if it was interrupted.

    With no `warn`, the limit on their size applies at once.
    """
    now_s, confirmed = clock.now_s(), clock.synchronised()
    with database.connect() as connection:
        work = _Cleanup(connection, _widest_context(config), should_stop)
        try:
            if days := config.database.keep_readings_days:
                work.expire(retention.horizons(connection, now_s, days, confirmed))
            warning, horizon_s = size_limit.judge(connection, config, now_s, warn=bool(warn))
            if warn:
                warn(warning)
            if horizon_s:
                work.expire(retention.horizons(connection, horizon_s, 0, confirmed=True))
            work.compress(now_s - _COMPRESS_AFTER_S)
        except (_InterruptedError, psycopg.errors.LockNotAvailable):
            return False
    return True


def _widest_context(config: Config) -> Context:
    """One for all: a channel may be another worker's, or have its kind corrected later."""
    # Not all that a counter looks through for an offset: a slow meter's would take months.
    others = [channel for channel in config.channels.values() if channel.kind != "counter"]
    contexts = [COUNTER_CONTEXT, *map(context, others)]
    return Context(max(c.readings for c in contexts), max(c.seconds for c in contexts))


class _Cleanup:
    def __init__(
        self, connection: Connection, reach: Context, should_stop: Callable[[], bool]
    ) -> None:
        self._connection, self._reach, self._should_stop = connection, reach, should_stop

    def expire(self, horizons_s: Mapping[int, float]) -> None:
        if not horizons_s:
            return
        connection, reach = self._connection, self._reach
        cuts = retention.cuts(connection, horizons_s, reach)
        last_s = max(cut.keep_from_s for cut in cuts.values())
        chunked = flavours.flavour(connection) != "postgresql"
        dropped = deleted = 0
        for start_s, end_s in flavours.chunks(connection, last_s) if chunked else [(0, last_s)]:
            ids = retention.expired(connection, cuts, start_s, end_s)
            if ids and chunked:
                with self._locked():
                    if retention.drop_chunk(connection, horizons_s, reach, start_s, end_s):
                        dropped += 1
                        continue
            deleted += sum(self._delete(number, horizons_s[number], end_s) for number in ids)
        if dropped:
            _log.info("retention: dropped %d chunks of old readings", dropped)
        if deleted:
            _log.info("retention: deleted %d old readings", deleted)

    def compress(self, before_s: float) -> None:
        if flavours.compresses(self._connection):
            for start_s, end_s in flavours.chunks(self._connection, before_s):
                with self._locked():
                    flavours.compress_chunk(self._connection, start_s, end_s)

    def _delete(self, number: int, horizon_s: float, end_s: float) -> int:
        total = 0
        while True:
            with self._locked():
                gone = retention.delete_piece(
                    self._connection, number, horizon_s, self._reach, end_s
                )
            total += gone
            if gone < retention.PIECE:
                return total

    @contextmanager
    def _locked(self) -> Iterator[None]:
        with retention.try_lock(self._connection) as mine:
            if not mine or self._should_stop():
                raise _InterruptedError
            yield
