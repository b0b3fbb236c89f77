"""Weekdays and public holidays."""

from datetime import date
from functools import lru_cache

import numpy as np

from nightflow.arrays import Ints
from nightflow.series.calendar import Calendar
from nightflow_drivers.timezones import country_of

HOLIDAY = 7
NO_COUNTRY = "none"


def day_types(calendar: Calendar, country: str | None = None) -> Ints:
    """Each day's type: Monday 0 to Sunday 6, or `HOLIDAY`.

    `country` is an ISO 3166 code such as "IT" or "DE-BY"; by default, the time zone's.
    """
    types = (np.arange(calendar.days) + calendar.first.weekday()) % 7
    country = country or country_of(calendar.timezone.key) or NO_COUNTRY
    if country != NO_COUNTRY:
        for year in range(calendar.first.year, calendar.date(calendar.days - 1).year + 1):
            for holiday in _holidays(country, year):
                if 0 <= (day := (holiday - calendar.first).days) < calendar.days:
                    types[day] = HOLIDAY
    return types


@lru_cache(maxsize=256)
def _holidays(country: str, year: int) -> tuple[date, ...]:
    import holidays

    code, _, region = country.partition("-")
    try:
        return tuple(holidays.country_holidays(code, subdiv=region or None, years=year))
    except NotImplementedError:
        return ()
