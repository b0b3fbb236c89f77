"""Evaluates the rules on present values: parts, links, spool, disk, channels and pressures."""

import math
from collections.abc import Mapping

from nightflow.alarming.manager import AlarmManager, Draft
from nightflow.alarming.scope import DISK, DROPPED, SPOOL
from nightflow.alarms import plant, system
from nightflow.alarms.plant import Heard
from nightflow.alarms.record import SUPPRESS, Clear, Finding, Key, Record
from nightflow.alarms.types import Severity
from nightflow.status import live
from nightflow.status.cache import SnapshotCache
from nightflow.status.problems import Problems
from nightflow_drivers import Clock

_CLOCK_STEP_S = 5.0
_REPORT_WITHIN_S = 60.0  # a part that has not reported a failure by then has none
_PROBLEM_WITHIN_S = 2400.0  # longer than it takes to find that work stays undone
_CRITICAL_LINKS = ("database", "spool")
_CENTRE, _GATEWAYS = "centre", "stations."
_RECONNECT_S = 300.0


class LiveRules:
    def __init__(
        self, manager: AlarmManager, snapshots: SnapshotCache, problems: Problems, clock: Clock
    ) -> None:
        self._manager, self._scope = manager, manager.scope
        self._snapshots, self.problems, self._clock = snapshots, problems, clock
        self._since_s = clock.now_s()
        self._offset_s = self._since_s - clock.monotonic_s()
        self._first_losses = (snapshots.system.dropped_readings, snapshots.system.damaged_spools)
        self._beyond: dict[Key, dict[Severity, float]] = {}

    def evaluate(self, draft: Draft, now_s: float) -> None:
        clock = self._clock
        if abs((offset_s := clock.now_s() - clock.monotonic_s()) - self._offset_s) > _CLOCK_STEP_S:
            # A clock that was set makes every reading look old, until the next one comes.
            self._since_s, self._offset_s, self._beyond = now_s, offset_s, {}
        standing = self._manager.open
        self._service(draft, standing, now_s)
        self._links(draft, standing, now_s)
        self._storage(draft, now_s)
        if self._snapshots.loaded:
            self._channels(draft, standing, now_s)
            self._pressures(draft, now_s)
        for key in self._manager.waiting:
            draft.apply(key, "tick", now_s)

    def watched_s(self, draft: Draft, channel: str) -> float:
        """Since when a channel has been free of alarms, its device's and its link's too."""
        own = (Key("channel_silent", channel), Key("channel_fault", channel))
        records = [r for key in (*own, *self._upstream(channel)) if (r := draft.find(key))]
        if any(record.active for record in records):
            return math.inf
        return max([self._since_s, *(record.turned_s for record in records)])

    def _upstream(self, channel: str) -> list[Key]:
        link, device = self._scope.config.link(channel), self._scope.device_of.get(channel)
        keys = (link and Key("link_down", link), device and Key("channel_fault", device))
        return [key for key in keys if key]

    def _apply_shared(self, draft: Draft, key: Key, finding: Finding | None, now_s: float) -> None:
        if (finding or draft.is_active(key)) and self._scope.watches(key):
            given = system.shared(draft.get(key), self._manager.process, finding, now_s)
            draft.apply(key, given, now_s)

    def _service(self, draft: Draft, standing: Mapping[Key, Record], now_s: float) -> None:
        alarmed = (key.subject for key in standing if key.kind == "service_fault")
        for subject in dict.fromkeys((*self.problems.subjects(), *alarmed)):
            key, problems = Key("service_fault", subject), self.problems.of(subject)
            if problems and self._scope.watches(key):
                severity = self._scope.settings_of(key).severity(key.kind)
                severity = "critical" if any(it.critical for it in problems) else severity
                since_s = draft.get(key).figures.since_s if draft.is_active(key) else None
                since_s = since_s or min(it.since_s for it in problems)
                finding = system.service_fault([it.reason for it in problems], since_s, severity)
                self._apply_shared(draft, key, finding, now_s)
            elif problems is not None or now_s - self._since_s >= _PROBLEM_WITHIN_S:
                # A restart mends nothing by itself: the alarm waits for word from that part.
                self._apply_shared(draft, key, None, now_s)

    def _links(self, draft: Draft, standing: Mapping[Key, Record], now_s: float) -> None:
        links = self._snapshots.system.links
        for name, (error, since_s) in links.items():
            if error is None:
                self._apply_shared(draft, Key("link_down", name), None, now_s)
            else:
                self._failing_link(draft, name, error, since_s, now_s)
        for key, record in standing.items():
            is_unreported = key.kind == "link_down" and key.subject not in links
            if is_unreported and self._works_unreported(record, now_s):
                self._apply_shared(draft, key, None, now_s)

    def _failing_link(
        self, draft: Draft, name: str, error: str, since_s: float, now_s: float
    ) -> None:
        scope, key, watched_s = self._scope, Key("link_down", name), self._since_s
        if name.startswith(_GATEWAYS) and (centre := self._snapshots.system.links.get(_CENTRE)):
            # A centre without its broker hears no gateway, and they need time to come back.
            if centre[0]:
                return
            watched_s = max(watched_s, centre[1])
            if draft.find(Key("link_down", _CENTRE)):
                watched_s += _RECONNECT_S
        if now_s - max(since_s, watched_s) < scope.link_delay_s(name):
            return
        severity = "critical" if name in _CRITICAL_LINKS else scope.config.alarms.severity(key.kind)
        if draft.is_active(key):
            since_s = draft.get(key).figures.since_s or since_s
        channels = len(scope.links.get(name, ()))
        self._apply_shared(draft, key, system.link_down(error, since_s, channels, severity), now_s)

    def _works_unreported(self, record: Record, now_s: float) -> bool:
        """Some parts report only failures, so after a restart nothing says that they are well."""
        if names := self._scope.links.get(record.subject):
            return any((self._snapshots.channels[n].time_s or 0) > record.turned_s for n in names)
        return now_s - self._since_s >= _REPORT_WITHIN_S

    def _storage(self, draft: Draft, now_s: float) -> None:
        settings, now = self._scope.config.alarms, self._snapshots.system
        spool = system.spool_filling(draft.get(SPOOL), settings, now.spool_percent, now_s)
        self._apply_shared(draft, SPOOL, spool, now_s)
        disk = system.disk_filling(draft.get(DISK), settings, now.disk_free_mb, now_s)
        self._apply_shared(draft, DISK, disk, now_s)
        losses = (now.dropped_readings, now.damaged_spools)
        # Until the database has been read, nobody knows which losses have had their alarm.
        if self._scope.watches(DROPPED) and (self._manager.loaded or losses != self._first_losses):
            record, severity = draft.get(DROPPED), settings.severity(DROPPED.kind)
            given = system.readings_dropped(record, self._manager.process, losses, severity, now_s)
            draft.apply(DROPPED, given, now_s)

    def _channels(self, draft: Draft, standing: Mapping[Key, Record], now_s: float) -> None:
        scope, snapshots = self._scope, self._snapshots.channels
        alarmed = {key.subject for key, record in standing.items() if record.active}
        suspects = [
            name
            for name, snapshot in snapshots.items()
            if snapshot.quality != "good" or snapshot.error or name in alarmed
        ]

        def heard(name: str) -> Heard:
            it, limit_s = snapshots[name], scope.config.silent_after_s(name)
            return Heard(it.time_s, it.quality == "good", it.error, it.error_since_s, limit_s)

        devices = {scope.device_of[name] for name in suspects if name in scope.device_of}
        in_failed_devices: set[str] = set()
        for device in sorted(devices | (alarmed & scope.devices.keys())):
            names = scope.devices[device]
            members = [heard(name) for name in names]
            self._evaluate_channels(draft, device, members, self._upstream(names[0])[:1], now_s)
            is_failing = all(member.is_failing for member in members)
            if is_failing and scope.watches(Key("channel_fault", device)):
                in_failed_devices.update(names)
        for name in suspects:
            if self._is_still_silent(draft, name):
                continue
            if name not in in_failed_devices or name in alarmed:
                self._evaluate_channels(draft, name, [heard(name)], self._upstream(name), now_s)

    def _is_still_silent(self, draft: Draft, name: str) -> bool:
        """A shortcut for the many channels that are known to be silent, and still are."""
        record, now = draft.find(Key("channel_silent", name)), self._snapshots.channels[name]
        if record is None or not record.active or record.state == "suppressed":
            return False
        is_current = record.revised_s >= self._since_s
        return is_current and now.time_s == record.cause_s and not self._any_upstream(draft, name)

    def _any_upstream(self, draft: Draft, name: str) -> bool:
        return any(map(draft.is_active, self._upstream(name)))

    def _evaluate_channels(
        self, draft: Draft, subject: str, members: list[Heard], upstream: list[Key], now_s: float
    ) -> None:
        """A channel, or a device with all its channels: one alarm, and none under a dead link."""
        silent, faulty = Key("channel_silent", subject), Key("channel_fault", subject)
        own = [record for key in (silent, faulty) if (record := draft.find(key))]
        over = [record for key in upstream if (record := draft.find(key))]
        standing = next((record for record in own if record.active), None)
        if standing and plant.has_returned(standing, members):
            return draft.apply(standing.key, Clear(), now_s)
        if any(record.active for record in over):
            return draft.apply(standing.key, SUPPRESS, now_s) if standing else None
        watched_s = max([self._since_s, *(r.turned_s for r in (*own, *over) if not r.active)])
        for key in upstream:
            error, since_s = self._snapshots.system.links.get(key.subject, (None, 0.0))
            if error and self._scope.watches(key):
                return None  # the link's own alarm is on its way
            watched_s = max(watched_s, since_s)
        is_failing = all(member.is_failing for member in members)
        key = faulty if is_failing and self._scope.watches(faulty) else silent
        key = standing.key if standing else key
        if not self._scope.watches(key):
            return None
        severity, watched_s = self._scope.settings_of(key).severity(key.kind), min(watched_s, now_s)
        if key == faulty and is_failing:
            return draft.apply(key, plant.fault(members, severity, watched_s, now_s), now_s)
        if key == silent or (standing and standing.state == "suppressed"):
            return draft.apply(key, plant.silence(members[0], severity, watched_s, now_s), now_s)
        return None

    def _pressures(self, draft: Draft, now_s: float) -> None:
        config, channels = self._scope.config, self._snapshots.channels
        for key in self._scope.pressures:
            # Even from a transducer in doubt: its 0 may be a real loss of pressure.
            head_m, time_s, quality = live.head(config, channels, key.subject)
            is_good = head_m is not None and time_s is not None and quality == "good"
            given, self._beyond[key] = plant.pressure(
                draft.get(key),
                self._scope.settings[key.subject],
                (head_m or 0.0, time_s or 0.0) if is_good else None,
                self._beyond.get(key, {}),
                now_s,
            )
            draft.apply(key, given, now_s)
