"""Resampling: the amounts between readings, apportioned to hours in proportion to time."""

from dataclasses import dataclass

import numpy as np

from nightflow.arrays import Bools, Floats, Ints
from nightflow.series.calendar import HOUR_S
from nightflow.series.types import Flag, Hours, unknown_hours

USABLE_COVERAGE = 0.75 - 1e-9
QUARTER_GAP_S = 1000  # a quarter of an hour, and some jitter


@dataclass(frozen=True, eq=False)
class Spans:
    """Time cut at `knots_s`, with an amount that accrues evenly from each knot to the next."""

    knots_s: Floats  # m + 1, rising
    amounts: Floats  # m; NaN where unknown
    measured: Bools  # m; false where the amount is known but its timing is not
    close: Bools  # m; readings are close enough to tell quarters apart


class Pieces:
    """The spans cut again at `edges_s`, so that each piece lies in one span and one bin.

    Each bin is summed alone: a running total would let one wild value spoil all later hours.
    """

    def __init__(self, knots_s: Floats, edges_s: Floats) -> None:
        first, last = np.searchsorted(knots_s, (edges_s[0], edges_s[-1]))
        points_s = np.concatenate((edges_s, knots_s[first:last]))
        order = points_s.argsort(kind="stable")
        is_edge = order[:-1] < len(edges_s)
        self.points_s: Floats = points_s[order]
        self.lengths_s: Floats = self.points_s[1:] - self.points_s[:-1]
        span = (~is_edge).cumsum() + (first - 1)
        self.inside: Bools = (span >= 0) & (span < len(knots_s) - 1)
        self.span: Ints = np.where(self.inside, span, 0)
        self._share = self.lengths_s / (knots_s[self.span + 1] - knots_s[self.span])
        self._starts = is_edge.nonzero()[0]

    def total(self, values: Floats, where: Bools) -> Floats:
        return np.add.reduceat(np.where(where, values, 0.0), self._starts)

    def parts(self, amounts: Floats) -> tuple[Floats, Bools]:
        """Each piece's part of its span's amount, and whether that is known."""
        parts = amounts[self.span] * self._share
        return parts, self.inside & np.isfinite(parts)


def spread(spans: Spans, edges_s: Floats) -> Hours:
    """Hours whose `change` is the amount in them, and whose `mean` is that amount per hour."""
    hours = unknown_hours(edges_s)
    if not len(spans.amounts):
        return hours
    pieces = Pieces(spans.knots_s, edges_s)
    parts, known = pieces.parts(spans.amounts)
    known_s = pieces.total(pieces.lengths_s, known)
    measured_s = pieces.total(pieces.lengths_s, known & spans.measured[pieces.span])
    np.copyto(hours.change, pieces.total(parts, known), where=known_s > 0)
    np.divide(hours.change, known_s / HOUR_S, out=hours.mean, where=known_s > 0)
    np.minimum(measured_s / (edges_s[1:] - edges_s[:-1]), 1, out=hours.coverage)
    hours.flags[known_s > measured_s] = Flag.ESTIMATED.value
    if spans.close.any():
        hours.quarters[:] = _quarters(spans, edges_s)
    return hours


def touched(edges_s: Floats, starts_s: Floats, ends_s: Floats) -> Bools:
    """Which hours overlap any of the periods."""
    begun = np.searchsorted(np.sort(starts_s), edges_s[1:], "left")
    over = np.searchsorted(np.sort(ends_s), edges_s[:-1], "right")
    return begun > over


def _quarters(spans: Spans, edges_s: Floats) -> Floats:
    quarter_s = (edges_s[1:] - edges_s[:-1])[:, None] / 4
    cuts_s = np.append(edges_s[:-1, None] + quarter_s * np.arange(4), edges_s[-1])
    pieces = Pieces(spans.knots_s, cuts_s)
    parts, known = pieces.parts(spans.amounts)
    known &= (spans.close & spans.measured)[pieces.span]
    known_s = pieces.total(pieces.lengths_s, known).reshape(-1, 4)
    known_s[known_s < USABLE_COVERAGE * quarter_s] = np.nan
    return pieces.total(parts, known).reshape(-1, 4) / (known_s / HOUR_S)
