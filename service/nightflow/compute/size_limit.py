"""`database.keep_readings_mb`: a week's warning, and then the oldest days of readings go."""

from contextlib import suppress
from typing import NamedTuple

from nightflow.config import Config
from nightflow.series.calendar import DAY_S, local_date
from nightflow.store import retention
from nightflow.store.binary import Connection
from nightflow.store.locks import make_data_dir
from nightflow_drivers.messages import message

_WARN_AT, _FORGET_AT = 0.9, 0.8  # of the limit
_NOTICE_S = _LEAST_KEPT_S = 7 * DAY_S
_NEAR = message(
    "alarm.readings_limit",
    "Raw readings take {size} MB, and database.keep_readings_mb is {limit}. From {day:date} the "
    "oldest may be removed; hours and days stay. To keep them, make a backup or raise the limit.",
)


class Verdict(NamedTuple):
    warning: str | None = None
    horizon_s: float | None = None  # readings before it go


def judge(connection: Connection, config: Config, now_s: float, *, warn: bool = True) -> Verdict:
    """The time of the warning is kept in the data folder, so that a restart does not repeat it."""
    limit, path = config.database.keep_readings_mb * 2**20, config.data_dir / "readings-limit"
    days = retention.daily_bytes(connection, _FORGET_AT * limit) if limit else []
    if (size := sum(size for _, size in days)) <= _FORGET_AT * limit:
        path.unlink(missing_ok=True)
        return Verdict()
    warned_s = None
    with suppress(OSError, ValueError):
        warned_s = int(path.read_text())
    if warn:
        if warned_s is None or warned_s > now_s:
            if size < _WARN_AT * limit:
                return Verdict()
            make_data_dir(config.data_dir)
            path.write_text(str(warned_s := int(now_s)))
        if now_s < warned_s + _NOTICE_S:
            day = local_date(warned_s + _NOTICE_S, config.timezone).isoformat()
            return Verdict(_NEAR.format(size=round(size / 2**20), limit=limit / 2**20, day=day))
    for day_s, day_bytes in reversed(days):
        if (limit := limit - day_bytes) < 0:
            return Verdict(None, min(day_s + DAY_S, now_s // DAY_S * DAY_S - _LEAST_KEPT_S))
    return Verdict()
