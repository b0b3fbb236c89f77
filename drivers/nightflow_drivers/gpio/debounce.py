"""From the edges of a bouncing contact to pulses. No I/O."""

from typing import NamedTuple


class Edge(NamedTuple):
    time_ns: int
    active: bool
    number: int  # the kernel counts a line's edges from 1


class Debouncer:
    """A level counts once it has lasted `debounce_ms`; a pulse is such a closing.

    A contact that is closed at the start is no pulse: a meter may rest on its magnet.
    """

    def __init__(self, debounce_ms: float, active: bool) -> None:
        self._debounce_ns = round(debounce_ms * 1e6)
        self._believed = self.level = active
        self._since_ns = 0

    def change(self, time_ns: int, active: bool) -> int:
        """Take an edge. Returns the pulses, 0 or 1, that the time before it confirmed."""
        pulses = self.settle(time_ns)
        self.level, self._since_ns = active, time_ns
        return pulses

    def settle(self, now_ns: int) -> int:
        """The same when time has passed without an edge."""
        if self.level == self._believed or now_ns - self._since_ns < self._debounce_ns:
            return 0
        self._believed = self.level
        return int(self.level)
