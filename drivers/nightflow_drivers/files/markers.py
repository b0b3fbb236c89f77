"""Numbers that stand for "no value"."""

import re

import numpy as np

from nightflow_drivers.files.types import Bools, Floats

# A full register or dial, whatever its scale; Campbell's loggers write 6999 and 7999.
_FULL = re.compile(
    "|".join(
        [
            "[679]9{3,}",
            "9{3}",
            *(str(2**bits - less) for bits in (15, 16, 23, 24, 31, 32) for less in range(3)),
        ]
    )
)
_ABOVE_REST = 4  # times the highest other value, for a number that is a known marker
_FAR_ABOVE_REST = 300  # the same for any other number
_LEAST_READINGS = 24  # fewer do not show what is usual


def only_rises(values: Floats, share: float = 0.1) -> bool:
    """Whether at most `share` of the rises are matched by a fall, as in a running total."""
    steps = np.diff(values)
    rises = int((steps > 0).sum())
    return rises > 0 and int((steps < 0).sum()) <= share * rises


def find_markers(values: Floats) -> tuple[Bools, Bools]:
    """Of one series in order of time: the sure markers, and the numbers that may be markers.

    A counter has none: its repair deals with spikes.
    """
    sure, doubtful = np.zeros((2, len(values)), bool)
    sizes = np.abs(values)
    if len(values) < _LEAST_READINGS or sizes.max() < 999:
        return sure, doubtful
    levels = np.unique(sizes[sizes > 0])
    for count in (3, 2, 1):  # a file has few different markers
        if len(levels) < count + 2:
            continue
        top, rest = levels[-count:], levels[-count - 1]
        above = sizes > rest
        if top[0] < max(_ABOVE_REST * rest, 999) or only_rises(values[~above]):
            continue
        if all(_FULL.fullmatch(f"{level:.12g}".replace(".", "")) for level in top):
            return above, doubtful
        if top[0] > _FAR_ABOVE_REST * rest and above.sum() < 0.1 * (sizes > 0).sum():
            return sure, above
    return sure, doubtful
