"""Sending the weekly and monthly reports: each one once, and late if it was missed."""

import logging
import threading
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime, timedelta

from nightflow.compute.active import ActiveConfig
from nightflow.config.reports import Mail, Report
from nightflow.outputs.notify.errors import Undelivered
from nightflow.outputs.report.periods import Period
from nightflow.status.health import Health
from nightflow.store import reports
from nightflow.store.database import Database
from nightflow.store.errors import Unavailable
from nightflow_drivers import Clock
from nightflow_drivers.messages import message

_PREFIX = "reports."
_CHECK_S = 300.0  # also after a start, so that readings held up by an outage come in first
_MOST_LATE = 6
_ALARM_FAILURES = 3
_FAILING = message(
    "report.unsent",
    "The report cannot be sent: {part}. It is tried again until it goes; check [mail].",
)
_REFUSED = message(
    "report.refused", "The mail server refused the report for {addresses}; the others have it."
)
_log = logging.getLogger(__name__)


class Mailer:
    def __init__(
        self,
        active: ActiveConfig,
        database: Database,
        health: Health,
        clock: Clock,
        is_ready: Callable[[], bool],
    ) -> None:
        self._active, self._database, self._health = active, database, health
        self._clock, self._is_ready = clock, is_ready

    def run(self, stop: threading.Event) -> None:
        config = self._active.config
        for subject in self._health.problems.subjects():
            if subject.startswith(_PREFIX) and subject.removeprefix(_PREFIX) not in config.reports:
                self._health.problem(subject, None)
        if not (config.mail and config.reports):
            stop.wait()
            return
        while not self._clock.wait(stop, _CHECK_S):
            for name, report in config.reports.items():
                with suppress(Unavailable):
                    for period in self._due(name, report) if self._is_ready() else ():
                        if stop.is_set() or not self._send(config.mail, name, report, period):
                            break

    def _due(self, name: str, report: Report) -> list[Period]:
        """The oldest first. A new schedule starts with the latest period, once that has data."""
        from nightflow.outputs.report.stored import data_period

        now = datetime.fromtimestamp(self._clock.now_s(), self._active.config.timezone)
        periods = [Period.ended_before((now - timedelta(hours=report.hour)).date(), report.every)]
        with self._database.connect() as connection:
            is_sent = reports.is_sent_by_day(connection, name, report.every)
        # A later day was recorded by a wrong clock, and must not hold the schedule up.
        if started := min((day for day in is_sent if day <= periods[0].first), default=None):
            while periods[0].first > started and len(periods) < _MOST_LATE:
                periods.insert(0, periods[0].previous)
            return [period for period in periods if not is_sent.get(period.first)]
        with_data = data_period(self._database, self._active.catalog, report.group)
        return periods if with_data and with_data.first <= periods[0].last else []

    def _send(self, mail: Mail, name: str, report: Report, period: Period) -> bool:
        from nightflow.outputs.report import smtp
        from nightflow.outputs.report.stored import read_report
        from nightflow.outputs.report.utility_page import worded_apart

        mailing, now_s = reports.Mailing(name, report.every, period.first), self._clock.now_s()
        with self._database.transaction() as connection:
            reports.add(connection, mailing)
        figures = read_report(self._database, self._active.catalog, report.group, period, now_s)
        worded = worded_apart(figures, report.language)
        email = smtp.compose(mail, name, report.to, period, worded, now_s)
        with self._database.transaction() as connection:
            if not reports.claim(connection, mailing):
                return False
            try:
                refused = smtp.send(mail, email)
            except Undelivered as error:
                if reports.failed(connection, mailing) < _ALARM_FAILURES:
                    _log.warning("%s%s: not sent: %s", _PREFIX, name, error)
                else:
                    reason = _FAILING.format(part=str(error).rstrip("."))
                    self._health.problem(_PREFIX + name, reason)
                return False
            reports.sent(connection, mailing, now_s)
        _log.info("%s%s: sent, for %s to %s", _PREFIX, name, *period)
        reason = _REFUSED.format(addresses=", ".join(refused))
        self._health.problem(_PREFIX + name, reason if refused else None)
        return True
