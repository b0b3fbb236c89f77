"""Polling one bus."""

import threading
from collections.abc import Iterable, Mapping
from contextlib import closing, suppress
from dataclasses import dataclass

from nightflow_drivers.clock import Clock
from nightflow_drivers.interface import Sink
from nightflow_drivers.messages import message
from nightflow_drivers.modbus.client import (
    ILLEGAL_ADDRESS,
    Client,
    LinkDown,
    NoAnswer,
    Refused,
    Stopped,
)
from nightflow_drivers.modbus.plan import Block, plan
from nightflow_drivers.modbus.settings import Bus, ModbusSource
from nightflow_drivers.modbus.status import StatusFilter, with_status_points

_MIN_RECONNECT_S = 0.1
_BUSY = (5, 6)  # exception codes that say nothing about the request


@dataclass
class _Unit:
    id: int
    blocks: list[Block]
    unanswered_polls: int = 0  # in a row
    retry_at_s: float = 0.0
    reason: str = ""


class ModbusDriver:
    """Reads `sources`, by channel name, every `bus.poll_s`. It never writes."""

    def __init__(
        self, name: str, bus: Bus, sources: Mapping[str, ModbusSource], clock: Clock
    ) -> None:
        self._link, self._bus, self._clock = f"buses.{name}", bus, clock
        self._sources = sources
        units = plan(bus, with_status_points(sources))
        self._units = [_Unit(unit_id, blocks) for unit_id, blocks in units.items()]
        self._reply: tuple[StatusFilter, Block, bytes, float] | None = None  # not yet delivered

    def run(self, sink: Sink, stop: threading.Event) -> None:
        bus, clock = self._bus, self._clock
        if not self._units:
            stop.wait()
        checked, self._reply = StatusFilter(sink, self._sources), None
        with closing(Client(bus, stop)) as client, suppress(Stopped):
            due_s = clock.monotonic_s()
            while not clock.wait(stop, due_s - clock.monotonic_s()):
                # Polls that were missed are not made up for.
                missed = max((clock.monotonic_s() - due_s) // bus.poll_s, 0)
                due_s += (missed + 1) * bus.poll_s
                error = self._poll(client, checked, due_s)
                checked.end_poll()
                # A half-open connection looks like silent units, so reconnect.
                if error or not bus.keep_open:
                    client.close()
                sink.link(self._link, error)
                if error and bus.poll_s < _MIN_RECONNECT_S:
                    due_s = clock.monotonic_s() + _MIN_RECONNECT_S

    def _poll(self, client: Client, sink: StatusFilter, next_poll_s: float) -> str | None:
        """Read the bus once. Returns what is wrong with it as a whole."""
        clock = self._clock
        responsive = [unit for unit in self._units if not unit.unanswered_polls]
        silent = sorted(
            (u for u in self._units if u.unanswered_polls), key=lambda unit: unit.retry_at_s
        )
        now_s = clock.monotonic_s()
        # Backing off protects the units that answer; with none, it would only delay recovery.
        retries = [unit for unit in silent if unit.retry_at_s <= now_s or not responsive]
        done = 0
        try:
            for unit in responsive:
                self._poll_unit(client, sink, unit)
                done += 1
            # Silent units go last. One is always retried, and more if time allows.
            for index, unit in enumerate(retries):
                if index and clock.monotonic_s() + self._bus.timeout_s > next_poll_s:
                    break
                self._poll_unit(client, sink, unit)
        except LinkDown as error:
            reason: str = error.args[0]  # `str(error)` would drop the message's code
            for unit in (*responsive[done:], *silent):
                _fail(sink, unit.blocks, reason)
            return reason
        self._deliver()
        if all(unit.unanswered_polls for unit in self._units):
            return message(
                "modbus.no_unit_answers", "no unit answers: {part}", part=self._units[0].reason
            )
        return None

    def _poll_unit(self, client: Client, sink: StatusFilter, unit: _Unit) -> None:
        blocks = unit.blocks
        answered = False
        index = 0
        while index < len(blocks):
            block = blocks[index]
            try:
                data = self._read(client, unit, block)
            except Refused as refusal:
                code = refusal.code
                permanent = code == ILLEGAL_ADDRESS or (code not in _BUSY and block.note_failure())
                if permanent and len(parts := block.split()) > 1:
                    blocks[index : index + 1] = parts
                    continue
                _fail(sink, [block], refusal.args[0])
            except NoAnswer as error:
                unit.reason = error.args[0]
                _fail(sink, blocks[index:], unit.reason)
                # One timeout a poll is enough. This block goes last, so that the others get read.
                # Some devices ignore a request for a missing register, so drop its gaps too.
                del blocks[index]
                blocks += block.without_gaps() if block.note_failure() else [block]
                break
            else:
                block.has_worked = True
                self._reply = sink, block, data, self._clock.now_s()
            answered = True
            index += 1
        unit.unanswered_polls = 0 if answered else unit.unanswered_polls + 1
        if unit.unanswered_polls:
            # One lost frame costs no poll; then the wait doubles.
            step_s = max(self._bus.poll_s, self._bus.timeout_s)
            wait_s = step_s * (2 ** min(unit.unanswered_polls - 1, 30) - 1)
            unit.retry_at_s = self._clock.monotonic_s() + min(wait_s, self._bus.max_backoff_s)

    def _read(self, client: Client, unit: _Unit, block: Block) -> bytes:
        """The reply before is delivered while the device works on this request."""
        try:
            return client.read(unit.id, block.table, block.address, block.count, self._deliver)
        finally:
            self._deliver()  # if there was no wait, or to raise its error here

    def _deliver(self) -> None:
        if not self._reply:
            return
        sink, block, data, time_s = self._reply
        readings, faults = block.decode(data, time_s)
        for channel, reason in faults.items():
            sink.fault(channel, reason)
        if readings:
            sink.put(readings)
        self._reply = None


def _fail(sink: StatusFilter, blocks: Iterable[Block], reason: str) -> None:
    for block in blocks:
        for channel, _ in block.points:
            sink.fault(channel, reason)
