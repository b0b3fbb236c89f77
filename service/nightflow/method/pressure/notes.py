"""What is said of an exponent, a saving and its check."""

from nightflow_drivers.messages import message

NO_CHANGE = message(
    "pressure.no_change",
    "The data cannot fix the exponent: no change of head is recorded. Try a night step test.",
)
NO_HEAD = message(
    "pressure.no_head",
    "No day has both an estimate and a head. Give the zone a pressure channel, or mean_head_m.",
)
SMALL_STEP = message(
    "pressure.small_step", "The night's head moved by under 5%, which is too little to measure by."
)
TEST_NOT_MEASURED = message(
    "pressure.test_not_measured", "No hour of that night has both a flow and a head."
)
FEW_USUAL_NIGHTS = message(
    "pressure.few_usual_nights",
    "A test needs {n} measured night at the usual head before it.",
    "A test needs {n} measured nights at the usual head before it.",
)
FAULT_IN_TEST = message(
    "pressure.fault_in_test", "That night's readings cannot be believed: see the zone's findings."
)
NO_HEAD_AT_LEAKS = message(
    "pressure.no_head_at_leaks",
    "A step's head does not reach the zone, which lies {offset_m} m above the transducer.",
)
NO_SIZE = message(
    "pressure.no_size",
    "The data cannot fix the exponent without the size of the leak. "
    "Calibrate the zone, or give its night use.",
)
NO_LEAK = message(
    "pressure.no_leak", "The data cannot fix the exponent: the night flow may be all use."
)
TOO_WIDE = message(
    "pressure.too_wide",
    "The data cannot fix the exponent: they allow {low:.1f} to {high:.1f}. "
    "A larger step, or a better known night use, would narrow it.",
)
NOT_A_LEAK = message(
    "pressure.not_a_leak",
    "The flow did not follow the head as a leak does. Check the transducer, the night use, "
    "and what else changed that day.",
)
FEW_NIGHTS = message(
    "pressure.few_nights", "Too few undisturbed nights lie on one side of the change to compare."
)
SAME_TIME = message(
    "pressure.same_time", "A leak, a repair or a fault came at the same time, and hides the effect."
)
TYPICAL = message(
    "pressure.typical", "The saving takes the exponent of a typical network: 1, from 0.5 to 2."
)
CONFIGURED = message("pressure.configured", "The saving takes leak_exponent, within a quarter.")
UNCALIBRATED = message(
    "pressure.uncalibrated",
    "The leak is uncalibrated, so the saving may be several times too high.",
)
NO_OFFSET = message(
    "pressure.no_offset",
    "The transducer's head is taken for the zone's. If the zone lies higher or lower, "
    "set elevation_offset_m.",
)
TOO_LOW = message(
    "pressure.too_low", "The mean head is {head_m:.1f} m, so it cannot be {lower_m} m lower."
)
LOW_HEAD = message(
    "pressure.low_head",
    "The mean head would be {head_m:.0f} m. Check the highest customers and the hydrants at peak.",
)
WAITING = message(
    "pressure.waiting", "The head changed on {day:date}, and no day since has an estimate."
)
