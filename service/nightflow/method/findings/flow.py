"""Flows that cannot be believed: frozen, impossible, stopped or reversed."""

from dataclasses import dataclass, field
from math import inf, log10

from nightflow.arrays import Floats
from nightflow.method.findings.evidence import Cause
from nightflow.method.findings.log import Entry, Log
from nightflow.method.findings.memory import (
    LEAST_HOURS,
    NETWORK_M3H,
    NEW_SCALE_S,
    STILL,
    Memory,
    Repeats,
    Today,
    middle,
    remember,
)
from nightflow.series.calendar import DAY_S

REVERSED = 0.05  # of the mean flow: more than meters that close their hours apart give
# No burst gives both 20 times a zone's daily peak and the flow of a severed trunk main.
_IMPOSSIBLE_PEAKS, _IMPOSSIBLE_M3H = 20, 500
_MARKERS = (32767, 32768, 65535, 2**31 - 1, 2**31, 2**32 - 1, 9999, 99999, 999999)
_UNITS_M3H = (1, 3.6, 0.06)  # m³/h, L/s and L/min
_MARKER_DIGITS = [log10(marker * unit) for marker in _MARKERS for unit in _UNITS_M3H]
_NEVER_STILL = 0.05  # of the mean flow, in the lowest hour of four weeks
_HABITUAL_STOPS = 3  # days in a fortnight: the zone has begun to stand still at night
_SURE_DAYS = 7  # fewer may all be from a meter that was still being set up
_HELD_HOURS = 24  # a source that sends only changes may send none all night
_EXACT_PULSES = 100  # fewer an hour can repeat by a steady leak alone


@dataclass
class FlowCheck(Memory):
    """Judges each hour by the last four weeks' believed days."""

    means_m3h: list[float] = field(default_factory=list)
    peaks_m3h: list[float] = field(default_factory=list)
    lows_m3h: list[float] = field(default_factory=list)
    stops: list[float] = field(default_factory=list)  # 1 for a day on which the flow stopped
    longest_still_h: float = 0
    still_h: float = 0
    still_since_s: float = 0
    reversed_h: float = 0
    reversed_since_s: float = 0
    reversed_until_s: float = 0

    def check(
        self,
        today: Today,
        repeats: Repeats,
        log: Log,
        extreme_m3h: list[float],
        pulse_m3: Floats,
        *,
        network: bool,
    ) -> None:
        """`extreme_m3h` is each hour's largest absolute flow, by quarters if they are known."""
        mean_m3h, peak_m3h = middle(self.means_m3h), middle(self.peaks_m3h)
        still_m3h, edges_s, faults = STILL * mean_m3h, today.edges_s, today.flow_fault
        is_following = self.still_h or self.reversed_until_s or "meter_frozen" in log.open
        if (
            not is_following
            and min(today.flow_m3h, default=0) > still_m3h
            and max(extreme_m3h) <= 2 * peak_m3h
            and repeats.add_varied(today.flow_m3h, edges_s)
        ):
            return
        most_still_h = self._most_still_h(mean_m3h, network=network)
        for hour, flow_m3h in enumerate(today.flow_m3h):
            if flow_m3h != flow_m3h:
                continue
            start_s, end_s = edges_s[hour], edges_s[hour + 1]
            # A reversed flow passes through zero too, but does not stay there.
            still = -still_m3h <= flow_m3h <= still_m3h and extreme_m3h[hour] <= 2 * still_m3h
            repeated = repeats.add(0.0 if still else flow_m3h, start_s)
            if still or self.still_h:
                self._follow_stop(today, hour, log, most_still_h, still=still)
            if extreme_m3h[hour] > 2 * peak_m3h and _is_impossible(extreme_m3h[hour], peak_m3h):
                log.begin(Entry(Cause.MARKER, end_s, start_s, extreme_m3h[hour]))
                faults[hour], today.flow_doubted[hour] = Cause.MARKER, True
                continue
            exact = repeated and not still and not flow_m3h < _EXACT_PULSES * pulse_m3[hour]
            if exact and _is_frozen(today, hour, repeats):
                log.begin(Entry(Cause.FROZEN, end_s, repeats.since_s, flow_m3h))
                continue
            if log.open and (frozen := log.open.get("meter_frozen")) and frozen.source < 0:
                log.end("meter_frozen", start_s, end_s)
            if flow_m3h < 0 or self.reversed_until_s:
                self._follow_reversal(today, hour, log, mean_m3h)

    def learn(self, today: Today, log: Log) -> None:
        """Take in a day that has ended."""
        known = [flow for flow in today.flow_m3h if flow == flow]
        if len(known) < LEAST_HOURS:
            return
        remember(self.stops, Cause.NO_FLOW in today.flow_fault and any(known), 14)
        if not any(today.flow_fault):
            remember(self.means_m3h, abs(sum(known)) / len(known))
            remember(self.peaks_m3h, max(known))
            remember(self.lows_m3h, min(known))
        elif entry := self._doubts_scale(log, known):
            varies = len(set(known)) > len(known) / 2
            if varies and today.edges_s[-1] - entry.started_s >= NEW_SCALE_S:
                self.means_m3h, self.peaks_m3h, self.lows_m3h = [], [], []

    def _doubts_scale(self, log: Log, known_m3h: list[float]) -> Entry | None:
        """The open finding that would also come of a wrong idea of the usual flow."""
        if (entry := log.open.get("meter_frozen")) and entry.cause == Cause.MARKER:
            return entry
        is_unsure = len(self.means_m3h) < _SURE_DAYS and min(known_m3h) > 0
        return log.open.get("no_flow") if is_unsure else None

    def stayed_high(self, today: Today) -> bool:
        """Whether the flow never fell to its usual low."""
        low_m3h = middle(self.lows_m3h) + STILL * middle(self.means_m3h)
        return bool(self.lows_m3h) and not any(flow <= low_m3h for flow in today.flow_m3h)

    def _most_still_h(self, mean_m3h: float, *, network: bool) -> float:
        """The hours without flow that make a finding. A building stands still every night."""
        if not mean_m3h:
            return inf
        never_still = min(self.lows_m3h) > _NEVER_STILL * mean_m3h
        if never_still and network and mean_m3h >= NETWORK_M3H:
            return 1 if sum(self.stops) < _HABITUAL_STOPS else 24
        if not never_still and len(self.lows_m3h) < 10:  # a whole weekend must have been seen
            return inf
        return max(2 * self.longest_still_h + 1, 24)

    def _follow_stop(
        self, today: Today, hour: int, log: Log, most_h: float, *, still: bool
    ) -> None:
        start_s, end_s = today.edges_s[hour : hour + 2]
        if not still:
            if most_h > 1:  # a weekend at most, so that a long stop hides no later one
                self.longest_still_h = max(self.longest_still_h, min(self.still_h, 64))
            if "no_flow" in log.open:
                log.end("no_flow", start_s, end_s)
                today.flow_doubted[hour] = True  # emptied mains and tanks fill again
            self.still_h = 0
            return
        if not self.still_h:
            self.still_since_s = start_s
        self.still_h += 1
        if self.still_h >= max(most_h, 2 * ("reverse_flow" in log.open)) or "no_flow" in log.open:
            log.begin(Entry(Cause.NO_FLOW, end_s, self.still_since_s))
            today.mark(today.flow_fault, Cause.NO_FLOW, self.still_since_s, hour)
            today.flow_doubted[hour] = True

    def _follow_reversal(self, today: Today, hour: int, log: Log, mean_m3h: float) -> None:
        """Water that comes in unmetered shows only while use is low, so it counts for a day."""
        start_s, end_s = today.edges_s[hour : hour + 2]
        flow_m3h = today.flow_m3h[hour]
        scale_m3h = mean_m3h or max(abs(f) for f in today.flow_m3h[: hour + 1] if f == f)
        lasting = "reverse_flow" in log.open
        if flow_m3h < -REVERSED * scale_m3h:
            if not self.reversed_h:
                self.reversed_since_s = start_s
            self.reversed_h, self.reversed_until_s = self.reversed_h + 1, end_s
            if self.reversed_h > 1:  # one hour may be a tank's level read late
                log.begin(Entry(Cause.REVERSE, end_s, self.reversed_since_s, -flow_m3h))
        elif lasting and end_s - self.reversed_until_s >= DAY_S:
            log.end("reverse_flow", self.reversed_until_s, end_s)
            for earlier in range(hour):
                if today.flow_fault[earlier] == Cause.REVERSE:
                    today.flow_fault[earlier] = 0
            self.reversed_h = self.reversed_until_s = 0
        elif not lasting:
            self.reversed_h = self.reversed_until_s = 0
        if "reverse_flow" in log.open:
            today.mark(today.flow_fault, Cause.REVERSE, self.reversed_since_s, hour)
            today.flow_doubted[hour] = True


def check_meter(
    today: Today, flows_m3h: list[float], repeats: Repeats, log: Log, meter: int
) -> None:
    """One of several meters can freeze while their balance goes on moving. Zero is judged apart."""
    for hour, flow_m3h in enumerate(flows_m3h):
        if flow_m3h != flow_m3h:
            continue
        start_s, end_s = today.edges_s[hour : hour + 2]
        if flow_m3h and repeats.add(flow_m3h, start_s):
            if _is_frozen(today, hour, repeats):
                log.begin(Entry(Cause.FROZEN, end_s, repeats.since_s, abs(flow_m3h), source=meter))
        else:
            log.end_if(Cause.FROZEN, meter, start_s, end_s)


def _is_frozen(today: Today, hour: int, repeats: Repeats) -> bool:
    """Judge an hour that repeats the last. It is in doubt as soon as the run is a record."""
    if today.held[hour] and repeats.hours < _HELD_HOURS:
        return False
    today.flow_doubted[hour] |= repeats.hours > repeats.usual_h > 0
    if repeats.hours >= repeats.limit_h:
        today.mark(today.flow_fault, Cause.FROZEN, repeats.since_s, hour)
    return repeats.hours >= repeats.limit_h


def _is_impossible(flow_m3h: float, peak_m3h: float) -> bool:
    """Far beyond any burst, or a register's "no value" number at any decimal scale."""
    if peak_m3h > 0 and flow_m3h > max(_IMPOSSIBLE_PEAKS * peak_m3h, _IMPOSSIBLE_M3H):
        return True
    if flow_m3h == inf or (peak_m3h <= 0 and flow_m3h < _IMPOSSIBLE_M3H):
        return flow_m3h == inf
    digits = log10(flow_m3h)
    return any(abs((digits - marker + 0.5) % 1 - 0.5) < 1e-7 for marker in _MARKER_DIGITS)
