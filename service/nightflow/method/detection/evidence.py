"""The evidence that an event can carry."""

from nightflow.series.calendar import DAY_S
from nightflow_drivers.messages import message

RISE = message(
    "event.rise", "The flow has been higher in all hours, night included, for {days} days."
)
RISE_AFTER_BURST = message("event.rise_after_burst", "The burst has kept running for {days} days.")
GROWTH = message("event.growth", "Night and day flow have grown together for {days} days.")
DROP = message(
    "event.fall",
    "The flow has been lower in all hours for {days} days, by {less_m3} m³ a day. "
    "A repair looks like this, and so does a customer who has shut down.",
)
_stored_drop = message(  # stored events keep their words
    "event.drop",
    "The flow has been lower in all hours for {days} days, which saves {saved_m3} m³ a day.",
)
BURST = message("event.burst", "The flow has been far above the usual for {minutes} minutes.")
BURST_WITH_HEAD = message(
    "event.burst_with_head",
    "The flow has been far above the usual for {minutes} minutes, "
    "and the head fell by {head_m:.1f} m.",
)


def whole_days(start_s: float, end_s: float) -> int:
    return max(round((end_s - start_s) / DAY_S), 1)
