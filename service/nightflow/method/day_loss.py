"""The figure of a day that sums, charts and accounts use."""

from typing import NamedTuple

from nightflow.method.types import Day


class DayLoss(NamedTuple):
    loss_m3: float
    interval_m3: tuple[float, float] | None  # of 90%
    calibrated: bool

    @property
    def doubt_m3(self) -> float | None:
        """Half the width of the interval."""
        return None if self.interval_m3 is None else (self.interval_m3[1] - self.interval_m3[0]) / 2


def day_loss(day: Day) -> DayLoss | None:
    """The loss as known now; failing that the best estimate, and failing that the plain one."""
    if (loss_m3 := day.get("restated_leak_m3")) is not None:
        low_m3, high_m3 = day["restated_low_m3"], day["restated_high_m3"]
        calibrated = day["restated_calibrated"]
    else:
        loss_m3 = day["leak_m3"] if day["best_leak_m3"] is None else day["best_leak_m3"]
        low_m3, high_m3, calibrated = day["best_low_m3"], day["best_high_m3"], day["calibrated"]
    if loss_m3 is None:
        return None
    interval_m3 = None if low_m3 is None or high_m3 is None else (low_m3, high_m3)
    return DayLoss(loss_m3, interval_m3, calibrated)
