"""What a SCADA output is given."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date

from nightflow.alarming.manager import AlarmManager
from nightflow.config import Config
from nightflow.method.types import Day
from nightflow.status.cache import SnapshotCache
from nightflow.status.health import Health
from nightflow_drivers import Clock


@dataclass(frozen=True)
class OutputContext:
    """An output outlives a reload if its basis does: of `config` it may read only that.

    See `scada.bases`.
    """

    config: Config
    clock: Clock
    snapshots: SnapshotCache
    health: Health  # where it reports its own link
    is_ready: Callable[[], bool]
    read_days: Callable[[str, date, date], list[Day]]  # a zone's, from first to last
    alarms: AlarmManager  # for acknowledgements
