"""Counting pulses on the gateway's own pins."""

import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

from nightflow_drivers.clock import Clock
from nightflow_drivers.gpio.counts import BREAK, Counts
from nightflow_drivers.gpio.debounce import Debouncer
from nightflow_drivers.gpio.pin import GpiodPin, Pin, PinError
from nightflow_drivers.gpio.settings import GpioSource
from nightflow_drivers.interface import Reading, Sink, Stamp

_COLLECT_S = 0.1  # the kernel stamps and keeps the edges meanwhile
_SAVE_S = 3600.0  # the readings are the record; the file only keeps the count running on


@dataclass
class _Input:
    channel: str
    source: GpioSource
    due_s: float
    pin: Pin | None = None
    debouncer: Debouncer | None = None
    last_edge: int = 0
    error: str | None = None


class GpioDriver:
    """Reports each channel's cumulative count every `report_s`, whether or not it has moved."""

    def __init__(
        self,
        sources: Mapping[str, GpioSource],
        state_dir: Path,
        clock: Clock,
        *,
        open_pin: Callable[[GpioSource], Pin] = GpiodPin,
    ) -> None:
        self._sources, self._state_dir, self._clock = sources, state_dir, clock
        self._open_pin = open_pin

    def run(self, sink: Sink, stop: threading.Event) -> None:
        clock = self._clock
        self._counts = counts = Counts(self._state_dir, self._sources, clock)
        inputs = [_Input(*item, clock.monotonic_s()) for item in self._sources.items()]
        save_at_s = clock.monotonic_s() + _SAVE_S
        try:
            while True:
                now_s = clock.monotonic_s()
                due = [each for each in inputs if each.due_s <= now_s]
                opened = [each for each in due if not each.pin and self._open(each)]
                if opened or now_s >= save_at_s:
                    counts.save()
                    save_at_s = now_s + _SAVE_S
                for each in inputs:
                    self._collect(each, sink)
                for each in due:
                    each.due_s = now_s + each.source.report_s
                if due:
                    self._report(due, inputs, sink)
                if clock.wait(stop, _COLLECT_S):
                    break
            for each in inputs:
                self._collect(each, sink)
            self._report([each for each in inputs if each.pin], inputs, sink)
        finally:
            for each in inputs:
                if each.pin:
                    counts.pause(each.channel)
                    each.pin.close()
            counts.save()

    def _open(self, each: _Input) -> bool:
        try:
            each.pin = self._open_pin(each.source)
        except PinError as error:
            each.error = str(error)
            return False
        each.debouncer, each.last_edge, each.error = None, 0, None
        self._counts.resume(each.channel)
        return True

    def _collect(self, each: _Input, sink: Sink) -> None:
        if not each.pin:
            return
        try:
            now_ns, active, edges = each.pin.sample()
        except PinError as error:
            each.pin.close()
            each.pin, each.error = None, str(error)
            return
        if not each.debouncer:
            first_level = not edges[0].active if edges else active
            each.debouncer = Debouncer(each.source.debounce_ms, first_level)
        debouncer = each.debouncer
        pulses = sum(debouncer.change(edge.time_ns, edge.active) for edge in edges)
        if edges:
            if (edges[-1].number - each.last_edge) % 2**32 != len(edges):
                sink.fault(
                    each.channel, "edges came faster than they were read, and some were lost"
                )
                pulses += BREAK
            each.last_edge = edges[-1].number
        elif active != debouncer.level:
            # An interrupt can miss the last edge of a fast bounce.
            pulses += debouncer.change(now_ns, active)
        self._counts.values[each.channel] += pulses + debouncer.settle(now_ns)

    def _report(self, due: list[_Input], inputs: list[_Input], sink: Sink) -> None:
        time_s = self._clock.now_s()
        for each in due:
            if each.error:
                sink.fault(each.channel, each.error)
            else:
                count = float(self._counts.values[each.channel])
                sink.put([Reading(each.channel, time_s, count, Stamp.GATEWAY)])
        errors: dict[str, str | None] = {}
        for each in inputs:
            link = each.source.link
            errors[link] = errors.get(link) or each.error
        for link, error in errors.items():
            sink.link(link, error)
