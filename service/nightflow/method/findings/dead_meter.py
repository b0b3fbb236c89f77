"""One of a zone's several meters reads zero: has its flow stopped, or has the meter?

Customers go on drawing water. So after a real stop the other meters or the tanks make up for it,
and the balance stays as usual. A dead meter takes its share out of the balance.
"""

from dataclasses import dataclass, field
from math import copysign, inf, isnan

from nightflow.method.findings.evidence import Cause
from nightflow.method.findings.log import Entry, Log
from nightflow.method.findings.memory import LEAST_HOURS, STILL, Memory, Today, remember
from nightflow.series.calendar import HOUR_S

_LEAST_DAYS = 7  # so that a weekend has been seen
_LEAST_SHARE = 0.1  # of the balance: a smaller meter is lost in the weather
_NEW_DAY = 0.25  # its weight in the usual day
_HABITUAL_STOPS = 2  # days in four weeks
_JUDGED_H = 24  # later the season moves the balance as much as the meter does
_WEEKEND_H = 64  # a longer stop does not count as longer, so that it hides no later one


@dataclass
class DeadMeterCheck(Memory):
    """The meter's flow is signed as it enters the balance."""

    own_m3h: list[float] = field(default_factory=lambda: [0.0] * 24)  # the usual day
    balance_m3h: list[float] = field(default_factory=lambda: [0.0] * 24)
    days: list[float] = field(default_factory=lambda: [0.0] * 24)  # that each hour was learnt from
    longest_stops_h: list[float] = field(default_factory=list)  # by day
    longest_today_h: float = 0
    # The present stop. The volumes are sums over its judged hours.
    since_s: float = 0
    still_h: float = 0
    least_h: float = inf  # before it is judged
    own_m3: float = 0  # usual
    balance_m3: float = 0  # usual
    missing_m3: float = 0  # from the balance, in the direction of the meter's flow
    is_dead: float = False

    def check(self, today: Today, flows_m3h: list[float], log: Log, meter: int) -> None:
        usual_m3h = _mean_size(self.own_m3h)
        cut_off_m3h = STILL * _mean_size(self.balance_m3h)
        dead_hours: list[int] = []
        for hour, flow_m3h in enumerate(flows_m3h):
            if isnan(flow_m3h):
                continue
            start_s, end_s = today.edges_s[hour : hour + 2]
            if abs(flow_m3h) > STILL * usual_m3h:
                if self.still_h:
                    self._end_stop(log, meter, start_s, end_s)
                continue
            if not self.is_dead and abs(today.flow_m3h[hour]) <= cut_off_m3h:
                continue  # the whole zone has stopped, which is `no_flow`
            was_dead = self.is_dead
            self._add(min(hour, 23), today.flow_m3h[hour], start_s)
            looks_dead = self._looks_dead()
            self.is_dead = looks_dead and self.still_h >= self.least_h
            # A dead outflow meter would pass for a burst before it is named.
            today.flow_doubted[hour] |= looks_dead and (self.is_dead or self.least_h < _JUDGED_H)
            # The hour before is in part wrong too.
            spoilt = [h for h in range(hour + 1) if today.edges_s[h] >= self.since_s - HOUR_S]
            if self.is_dead:
                log.begin(Entry(Cause.DEAD, end_s, self.since_s, usual_m3h, source=meter))
                dead_hours += [hour] if was_dead else spoilt
            elif was_dead:
                log.end_if(Cause.DEAD, meter, end_s, end_s)
                dead_hours = [h for h in dead_hours if h not in spoilt]
        for hour in dead_hours:
            today.flow_fault[hour] = Cause.DEAD

    def learn(self, today: Today, flows_m3h: list[float]) -> None:
        """Take in a day that has ended."""
        known = [hour for hour, flow_m3h in enumerate(flows_m3h) if not isnan(flow_m3h)]
        longest_h, self.longest_today_h = max(self.longest_today_h, self.still_h), 0
        if any(today.flow_fault) or len(flows_m3h) != 24 or len(known) < LEAST_HOURS:
            return
        remember(self.longest_stops_h, min(longest_h, _WEEKEND_H))
        for hour in known:
            self.days[hour] += 1
            weight = max(1 / self.days[hour], _NEW_DAY)
            self.own_m3h[hour] += weight * (flows_m3h[hour] - self.own_m3h[hour])
            self.balance_m3h[hour] += weight * (today.flow_m3h[hour] - self.balance_m3h[hour])

    def _add(self, hour: int, balance_m3h: float, start_s: float) -> None:
        if not self.still_h:
            self.since_s, self.least_h = start_s, self._least_h()
        self.still_h += 1
        if self.still_h <= max(self.least_h, _JUDGED_H) and (own_m3h := self.own_m3h[hour]):
            self.own_m3 += abs(own_m3h)
            self.balance_m3 += abs(self.balance_m3h[hour])
            self.missing_m3 += (self.balance_m3h[hour] - balance_m3h) * copysign(1, own_m3h)

    def _least_h(self) -> float:
        if len(self.longest_stops_h) < _LEAST_DAYS:
            return inf
        if sum(map(bool, self.longest_stops_h)) < _HABITUAL_STOPS:
            return 2
        return max(2 * max(self.longest_stops_h) + 1, _JUDGED_H)

    def _looks_dead(self) -> bool:
        """Whether the balance is nearer to lacking the meter's share than to having it."""
        return self.own_m3 > _LEAST_SHARE * self.balance_m3 and self.missing_m3 > self.own_m3 / 2

    def _end_stop(self, log: Log, meter: int, start_s: float, end_s: float) -> None:
        if self.is_dead:
            log.end_if(Cause.DEAD, meter, start_s, end_s)
        else:
            self.longest_today_h = max(self.longest_today_h, self.still_h)
        self.still_h = self.own_m3 = self.balance_m3 = self.missing_m3 = self.is_dead = 0


def _mean_size(flows_m3h: list[float]) -> float:
    return sum(map(abs, flows_m3h)) / len(flows_m3h)
