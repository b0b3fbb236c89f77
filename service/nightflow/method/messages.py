"""The reasons and warnings of a day."""

from nightflow_drivers.messages import message

# Reasons
OK = message("day.ok", "K is between the reference and the leak's own coefficient.")
BELOW_REFERENCE = message(
    "day.below_reference", "K {k_night:.3f} is under the reference {k_reference:g}."
)
NO_DATA = message("day.no_data", "There are no readings for this day.")
NO_NIGHT = message("day.no_night", "Only {known:g} of the night's {hours:g} hours were measured.")
SHORT_DAY = message("day.short_day", "Only {known:g} of the day's {hours:g} hours were measured.")
NO_FLOW = message("day.no_flow", "The zone took no water.")
NO_HEAD = message("day.no_head", "The effective head is not positive: {head_m:.1f} m.")
NO_CONTRAST = message(
    "day.no_contrast",
    "The leak's coefficient {k_leak:.3f} does not exceed the reference {k_reference:g}.",
)
ABOVE_LEAK = message(
    "day.above_leak",
    "K {k_night:.3f} is above the leak's own coefficient {k_leak:.3f}: the night is not quiet.",
)
FROZEN = message("day.meter_frozen", "The meter was frozen, or gave impossible values.")
DEAD_METER = message("day.dead_meter", "One of the meters read zero, so the balance is wrong.")
STOPPED = message("day.flow_stopped", "The flow stopped for {count:g} h.")
REVERSED = message("day.reverse_flow", "Water flowed out of the zone, so its balance is wrong.")
INTERMITTENT = message(
    "day.intermittent_supply", "The supply is intermittent, so the night says nothing of the leak."
)
CYCLING = message(
    "day.pump_cycling", "The pump switches on and off between samples, so the flow is not known."
)
OUT_OF_STEP = message(
    "day.out_of_step", "The day's pattern is out of step with the clock, so its night is in doubt."
)

# Warnings
BAD_PRESSURE = message(
    "day.bad_pressure", "The head could not be believed, so constant pressure is assumed."
)
SHIFTED = message(
    "day.clock_shift", "The night is taken from {start}:00, as the daily pattern has moved."
)
TRANSFER = message(
    "day.transfer", "Water passes to or from a neighbour, and the leak figure moves with it."
)
NEW_YEAR = message("day.new_year", "People stay up on New Year's night, which passes for a leak.")
SILENT_PRESSURE = message(
    "day.silent_pressure", "The pressure channel was silent, so constant pressure is assumed."
)
NO_HEIGHT = message("day.no_height", "The building's height is not set, so the inlet head is used.")
FILLED_HOURS = message("day.filled_hours", "Hours that were not measured are estimated: {count:g}.")
COARSE_METER = message(
    "day.coarse_meter", "The meter is too coarse: one pulse moves K by {step:.2f}."
)
NEGATIVE_FLOW = message(
    "day.negative_flow",
    "The flow was negative in some hours: check the outflows and the tank areas.",
)
NIGHT_USE = message(
    "day.night_use",
    "The night is not the quietest time: irrigation or night work may pass for a leak.",
)
UNMETERED_TANK = message(
    "day.unmetered_tank",
    "The flow switches on and off: an unmetered tank or pump may pass for a leak.",
)
FLAT_DEMAND = message(
    "day.flat_demand",
    "The flow hardly falls at night: industry or a filling tank may pass for a leak.",
)
IRREGULAR = message(
    "day.irregular", "Night use varies too much from day to day for a close estimate."
)
UNLIKE_USUAL = message(
    "day.unlike_usual", "The flow is too far from the usual for a best estimate: check the meter."
)
REFERENCE_TOO_HIGH = message(
    "day.reference_too_high", "K has stayed under the reference: calibrate the zone again."
)
SURVEY_UNUSABLE = message(
    "day.survey_unusable",
    "The survey that ended on {date:date} has no usable day, or does not fit the flows.",
)
