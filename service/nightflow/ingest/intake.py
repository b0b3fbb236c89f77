"""The drivers' sink: it follows held values and senders' clocks, and buffers the readings."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence

from nightflow.arrays import Floats
from nightflow.config import Config
from nightflow.ingest.buffer import Buffer
from nightflow.ingest.holding import HoldTracker
from nightflow.ingest.importing import Imported, import_readings
from nightflow.status.health import Health
from nightflow.store.batch import Batch, by_gateway
from nightflow.store.damage import is_damage
from nightflow.store.database import Database
from nightflow.store.errors import Unavailable
from nightflow.store.restamp import STEP_S
from nightflow.store.spool import SpoolError
from nightflow_drivers import Clock, DeviceClock, Reading


class Intake(Buffer):
    def __init__(
        self,
        config: Config,
        database: Database,
        health: Health,
        clock: Clock,
        on_stored: Callable[[int], None],
    ) -> None:
        super().__init__(config, database, health, clock, on_stored)
        self._holds = HoldTracker(config, clock)
        health.ended.update(dict.fromkeys(self._holds.limits_s, True))  # until they are heard
        self._pushing_clocks: dict[str, DeviceClock] = {}
        self._stepped_s = -STEP_S

    def adopt(self, config: Config) -> None:
        super().adopt(config)
        self._holds.adopt(config)

    def put(
        self, readings: Sequence[Reading], on_durable: Callable[[], None] | None = None
    ) -> None:
        self._watch_clock()
        if self._clock_steps.last_shift_s and self._clock.monotonic_s() - self._stepped_s < STEP_S:
            readings = [self._across_step(reading) for reading in readings]
        self._append(self._holds.marked(readings), on_durable)

    def fault(self, channel: str, reason: str) -> None:
        self.end_holds([channel])
        self.health.fault(channel, reason)

    def clock_error(self, channel: str, reason: str | None) -> None:
        self.health.problem(f"channels.{channel}", reason, topic="clock")

    def link(self, source: str, error: str | None) -> None:
        if error:
            self.end_holds(self._config.links.get(source, ()))
        self.health.link(source, error)

    def end_holds(self, channels: Iterable[str]) -> None:
        """The values of these channels, if they report by exception, hold no longer."""
        if ends := self._holds.ends(channels):
            self._append(ends)

    def repeat_holds(self) -> None:
        """Note that the values whose sources live still hold, where that is due."""
        if repeats := self._holds.repeats():
            self._append(repeats)

    def store_now(self, readings: Sequence[Reading]) -> None:
        """Return once these are durable: in the database if it is up, so they can be read back."""
        counts = Counter(reading.channel for reading in readings)
        readings = [self._judged(each) if counts[each.channel] == 1 else each for each in readings]
        batch = Batch.of(readings)
        try:
            self._store(batch)
        except Exception as refusal:
            if not isinstance(refusal, Unavailable) and not is_damage(refusal):
                raise
            try:
                self.spool.put(batch)
            except SpoolError as error:
                raise Unavailable(
                    f"neither the database nor the spool can store: {error}"
                ) from None
        self.health.saw(readings)

    def store_series(
        self, series: Mapping[str, tuple[Floats, Floats]], *, replace: bool
    ) -> Imported:
        """Store a dropped file's readings, all or none, as live data. Raises `Unavailable`."""
        done = import_readings(self._config, self._database, series, replace=replace, live=True)
        self._on_stored(done.new)
        return done

    def require_database(self) -> None:
        if not self._database.answers():
            raise Unavailable(self._database.error)

    def _before_flush(self) -> None:
        self.repeat_holds()

    def _on_clock_step(self) -> None:
        self._stepped_s = self._clock.monotonic_s()
        self.health.last.clear()
        self._holds.clock_stepped()

    def _judged(self, reading: Reading) -> Reading:
        """A pushed reading, after a look at its sender's clock. A retry must keep its time."""
        name, time_s, value, _ = reading
        if math.isnan(value):
            return reading
        if (sender := self._pushing_clocks.get(name)) is None:
            sender = self._pushing_clocks[name] = DeviceClock(corrects=False)
        time_s, stamp = sender.place(time_s, value, self._clock.now_s(), synchronised=False)
        self.clock_error(name, sender.error)
        return Reading(name, time_s, value, stamp)

    def _across_step(self, reading: Reading) -> Reading:
        """A reading stamped just before a step and handed over just after it."""
        moved_s, now_s = reading.time_s + self._clock_steps.last_shift_s, self._clock.now_s()
        stale = abs(moved_s - now_s) < min(STEP_S, abs(reading.time_s - now_s))
        return reading._replace(time_s=moved_s) if stale and by_gateway(reading.stamp) else reading
