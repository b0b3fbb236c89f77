"""The days that a report covers, and those that it is compared with."""

from datetime import date, timedelta
from typing import NamedTuple, Self

from nightflow.config.reports import Every

_DAY = timedelta(days=1)


class Period(NamedTuple):
    first: date
    last: date

    @classmethod
    def ended_before(cls, day: date, every: Every) -> Self:
        """The last whole week, from Monday, or month."""
        last = day - _DAY * (day.isoweekday() if every == "week" else day.day)
        return cls(last - 6 * _DAY if every == "week" else last.replace(day=1), last)

    @property
    def days(self) -> int:
        return (self.last - self.first).days + 1

    @property
    def previous(self) -> "Period":
        """As many whole months, if it is whole months; or else as many days."""
        first, last = self
        if first.day != 1 or (last + _DAY).day != 1:
            return Period(first - self.days * _DAY, first - _DAY)
        start, end = (12 * day.year + day.month - 1 for day in self)
        year, month = divmod(2 * start - end - 1, 12)
        return Period(date(year, month + 1, 1), first - _DAY)

    @property
    def file_name(self) -> str:
        return f"leak-report-{self.first}-{self.last}.html"
