"""A gateway's next message, and what the centre's receipt for it changes.

One message is under way at a time, and the centre stores only the one whose number is next.
So changes arrive in order, whichever worker gets them and however late a copy comes. A
message always starts at the oldest unconfirmed change, which makes repeating one harmless.
"""

import logging
import secrets
from collections.abc import Callable
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from nightflow.compute.active import ActiveConfig
from nightflow.config.fleet import Forward
from nightflow.fleet.copies import Copies
from nightflow.fleet.wire import Message, Readings, Receipt, Records, Sync, Synced
from nightflow.series.calendar import DAY_S
from nightflow.store import forward, records
from nightflow.store.batch import EARLIEST_S, LATEST_S, Batch
from nightflow.store.database import Database
from nightflow.store.restamp import Correction
from nightflow.store.spool import Spool
from nightflow_drivers import Clock

_CORRECTIONS = 16  # in one message
_RECORDS_AGAIN = 20  # messages, after the centre lacked a zone or channel for some of them
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Outgoing:
    """A message, with the queue's entries and pages that its receipt will remove."""

    message: Message
    entries: list[forward.Entry]
    pages: list[forward.Page]
    more: bool
    revision: int  # of our records, up to which the message takes them
    more_records: bool


class Outbox:
    def __init__(
        self,
        active: ActiveConfig,
        database: Database,
        spool: Spool,
        clock: Clock,
        on_stored: Callable[[int], None],
        settings: Forward,
    ) -> None:
        self._active, self._database, self._spool = active, database, spool
        self._clock, self._settings = clock, settings
        self._on_stored, self._run = on_stored, secrets.token_hex(4)
        self._copies = Copies(active.catalog, active.config.zones, active.config.channels)
        self._scope: str | None = None  # None while the centre may be of release 1.0.0
        self._sent = self._received = 0  # revisions: ours that it has, and its own that we have
        self._records: Records | None = None  # as the centre is known to have them
        self._records_due = 0
        ids = set(self._active.catalog.channel_ids.values())
        with self._database.transaction() as connection:
            self._origin, self._messages, offered = forward.begin(connection, settings.station)
            forward.offer(connection, ids - offered, self._history_s())
        self._offered = ids | offered

    def next_message(self, room: int) -> Outgoing:
        """The oldest changes, with about `room` readings."""
        with self._database.transaction() as connection:
            # Spans are read as they are now, so every earlier change must go before them.
            connection.execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ")
            entries, more = forward.oldest(connection, room)
            at = [i for i, entry in enumerate(entries) if isinstance(entry.content, Correction)]
            if len(at) > _CORRECTIONS:
                entries, more = entries[: at[_CORRECTIONS]], True
            pages: list[forward.Page] = []
            if not more:
                pages, more = forward.pages(connection, room - sum(e.readings for e in entries))
            last = records.last_revision(connection)
            copies, revision = self._copies.page(connection, self._sent, last)
            listed = None if self._scope else self._copies.listed(connection, self._origin)
        steps: list[Readings | Correction] = []
        for _, alike in groupby((entry.content for entry in entries), type):
            contents = list(alike)
            steps += _joined([each for each in contents if isinstance(each, Batch)], replace=False)
            steps += [each for each in contents if isinstance(each, Correction)]
        steps += _joined([page.batch for page in pages], replace=True)
        if listed == self._records and not 0 < self._records_due <= self._messages:
            listed = None
        else:
            self._records = None  # it may be stored and the receipt lost
        number, every_s = self._messages + 1, self._settings.every_s
        sync = Sync.model_construct(
            origin=self._origin, run=self._run, after=self._received, copies=copies
        )
        message = Message(secrets.token_hex(8), number, every_s, steps, listed, sync)
        return Outgoing(message, entries, pages, more, revision, revision < last)

    def confirm(self, outgoing: Outgoing, receipt: Receipt) -> bool:
        """Take a receipt. True if there is more to send at once."""
        if receipt.last != outgoing.message.token:
            self._realign(receipt)
            return True
        message = outgoing.message
        ids = self._active.catalog.channel_ids
        sent = {n for step in message.steps if isinstance(step, Readings) for n in step.batch.names}
        declined = {ids[name] for name in receipt.declined if name in ids}
        # A channel that the centre once had no room for, and now takes.
        accepted_again = {ids[name] for name in sent if name in ids} - declined - self._offered
        damaged = sum(entry.readings for entry in outgoing.entries if entry.content is None)
        with self._database.transaction() as connection:
            forward.note_receipt(connection, receipt.messages, self._clock.now_s())
            forward.remove(connection, outgoing.entries, outgoing.pages)
            forward.withdraw(connection, declined & self._offered)
            forward.offer(connection, accepted_again, self._history_s())
            forward.count(connection, lost=damaged)
        self._messages, self._offered = receipt.messages, self._offered - declined | accepted_again
        if damaged:
            self._report_loss(damaged, "their place in the queue was damaged")
        if message.records:
            self._records = message.records
            self._records_due = 0 if receipt.records_kept else receipt.messages + _RECORDS_AGAIN
        more_records = self._take_records(outgoing, receipt.synced)
        return outgoing.more or bool(accepted_again) or more_records

    def _take_records(self, outgoing: Outgoing, synced: Synced | None) -> bool:
        """True if either end has more."""
        if synced is None:
            # Release 1.0.0 ignores the copies. A later centre will show itself by a new scope.
            self._scope, self._sent = None, outgoing.revision
            return False
        if synced.copies:
            with self._database.transaction() as connection:
                changed = self._copies.take(connection, synced.copies)
            if changed:
                self._on_stored(0)
        is_new, self._scope = synced.scope != self._scope, synced.scope
        if is_new and (self._sent or self._received):
            self._sent = self._received = 0
            return True
        self._sent, self._received = outgoing.revision, synced.revision
        return outgoing.more_records or synced.more

    def declined(self) -> list[str]:
        """The channels that the centre has no room for."""
        ids = self._active.catalog.channel_ids
        return [name for name, number in ids.items() if number not in self._offered]

    def _realign(self, receipt: Receipt) -> None:
        """The centre is not where we thought: a receipt was lost, or a database was replaced."""
        ids = set(self._active.catalog.channel_ids.values())
        with self._database.transaction() as connection:
            forward.note_receipt(connection, receipt.messages, self._clock.now_s())
            if receipt.messages < self._messages:
                _log.warning("forward: the centre has lost messages; sending the history again")
                forward.withdraw(connection, self._offered)
                forward.offer(connection, ids, self._history_s())
                self._offered = ids
        self._messages, self._records = receipt.messages, None
        self._scope, self._sent, self._received = None, 0, 0

    def bound(self) -> None:
        """Keep the queue within its limit. It may be called from another thread."""
        lost = 0
        with self._database.transaction() as connection:
            overflowed = forward.bound(connection, int(self._settings.max_mb * 2**20))
            if days := self._active.config.database.keep_readings_days:
                lost = forward.count_expired(connection, self._clock.now_s() - days * DAY_S)
        if overflowed:
            _log.warning(
                "forward: the queue is full; %d readings will be sent from the history instead",
                overflowed,
            )
        if lost:
            self._report_loss(lost, "they grew older than database.keep_readings_days")

    def _report_loss(self, readings: int, cause: str) -> None:
        _log.error("forward: %d readings will never reach the centre: %s", readings, cause)
        self._spool.count_loss(readings)

    def _history_s(self) -> float:
        days = self._settings.history_days
        since_s = EARLIEST_S if days is None else self._clock.now_s() - days * DAY_S
        return max(since_s, EARLIEST_S)


def _joined(batches: list[Batch], *, replace: bool) -> list[Readings]:
    """One step, or none. What a centre would refuse must not hold up the rest for ever."""
    if not (batches := [batch for batch in batches if len(batch)]):
        return []
    batch = Batch.join(batches)
    times_s = batch.rows["time_s"]
    valid = ~np.isinf(batch.rows["value"]) & (times_s >= EARLIEST_S) & (times_s < LATEST_S - 1)
    return [Readings(Batch(batch.names, batch.rows[valid]), replace)]
