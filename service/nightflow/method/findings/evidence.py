"""What a finding says: what was seen, and what to check."""

from enum import IntEnum

from nightflow.method.types import FindingKind
from nightflow_drivers.messages import Message, joined, message


class Cause(IntEnum):
    """What was seen. A kind of finding can have several causes. These numbers are stored."""

    FROZEN = 1
    MARKER = 2
    NO_FLOW = 3
    REVERSE = 4
    INTERMITTENT = 5
    CYCLING = 6
    LATE_CLOCK = 7
    EARLY_CLOCK = 8
    NO_HEAD = 9
    FULL_SCALE = 10
    STUCK_HEAD = 11
    NEW_HEAD = 12
    GAINED = 13
    LOST = 14
    LEARNING = 15
    DEAD = 16


_WORDS: dict[Cause, tuple[FindingKind, Message]] = {
    Cause.FROZEN: (
        "meter_frozen",
        message(
            "finding.frozen",
            "The flow stays at exactly {value} m³/h. Check the meter, its transmitter and the "
            "logger: one of them repeats its last value.",
        ),
    ),
    Cause.MARKER: (
        "meter_frozen",
        message(
            "finding.marker",
            "A flow of {value} m³/h cannot be real. Check the meter for an error code, and its "
            "unit and scale.",
        ),
    ),
    Cause.DEAD: (
        "meter_frozen",
        message(
            "finding.dead_meter",
            "A meter that usually passes {value:.1f} m³/h reads zero, and the zone's other meters "
            "do not make up for it. Check the meter and its cable. If its pipe is out of use, "
            "take the meter out of the zone.",
        ),
    ),
    Cause.NO_FLOW: (
        "no_flow",
        message(
            "finding.no_flow",
            "The flow has stopped. Check whether the supply is shut off or a bypass is open; "
            "if not, check the meter and its cable.",
        ),
    ),
    Cause.REVERSE: (
        "reverse_flow",
        message(
            "finding.reverse_flow",
            "The zone gives back {value} m³/h. Check the non-return and boundary valves, the "
            "meters' directions and the tank areas.",
        ),
    ),
    Cause.INTERMITTENT: (
        "intermittent_supply",
        message(
            "finding.intermittent_supply",
            "The supply is off for about {value} h a day, so the night says nothing of the leak. "
            "Keep the zone under pressure for a few nights, or compare the supply with the bills.",
        ),
    ),
    Cause.CYCLING: (
        "pump_cycling",
        message(
            "finding.pump_cycling",
            "The flow switches between 0 and about {value} m³/h, as when a fixed-speed pump fills "
            "a pressure vessel, and samples of it are too few. Read the meter's running total, "
            "or sample the flow every few seconds.",
        ),
    ),
    Cause.LATE_CLOCK: (
        "clock_shift",
        message(
            "finding.late_clock",
            "The daily pattern comes {value} h later than it did. Check the logger's clock, its "
            "time zone and summer time.",
        ),
    ),
    Cause.EARLY_CLOCK: (
        "clock_shift",
        message(
            "finding.early_clock",
            "The daily pattern comes {value} h earlier than it did. Check the logger's clock, its "
            "time zone and summer time.",
        ),
    ),
    Cause.NO_HEAD: (
        "pressure_fault",
        message(
            "finding.no_head",
            "The head reads {value:.1f} m while water flows. Check the transducer, its cable and "
            "its isolating valve.",
        ),
    ),
    Cause.FULL_SCALE: (
        "pressure_fault",
        message(
            "finding.full_scale",
            "The head reads {value:.1f} m, far above the usual. Compare the transducer with a "
            "gauge: it may be at full scale, or a pressure valve may have failed.",
        ),
    ),
    Cause.STUCK_HEAD: (
        "pressure_fault",
        message(
            "finding.stuck_head",
            "The head stays at exactly {value:.1f} m. Check the transducer, and its tapping for "
            "a blockage or ice.",
        ),
    ),
    Cause.NEW_HEAD: (
        "pressure_change",
        message(
            "finding.pressure_change",
            "The head has moved from {before:.1f} to {value:.1f} m, and leakage follows it. "
            "Check the pump's or the pressure valve's setting.",
        ),
    ),
    Cause.GAINED: (
        "transfer",
        message(
            "finding.gained",
            "This zone gained {value} m³/h as {name} lost about as much. Check the boundary "
            "valves between them.",
        ),
    ),
    Cause.LOST: (
        "transfer",
        message(
            "finding.lost",
            "This zone lost {value} m³/h as {name} gained about as much. Check the boundary "
            "valves between them.",
        ),
    ),
    Cause.LEARNING: (
        "learning",
        message(
            "finding.learning",
            "There is too little history to watch for leaks, which takes two to three weeks of "
            "data. A gross burst is raised from the second week. Until then, check the night "
            "flow by eye.",
        ),
    ),
}
_INSTRUMENT = message("finding.instrument", "Channel: {name}.")


def kind_of(cause: Cause) -> FindingKind:
    return _WORDS[cause][0]


def words(cause: Cause, subject: str, value: float, before: float) -> Message:
    template = _WORDS[cause][1]
    given = {"value": value, "before": before, "name": subject}
    said = template.format(**{key: given[key] for key in given if "{" + key in template})
    if subject and "{name}" not in template:
        return joined(said, _INSTRUMENT.format(name=subject))
    return said
