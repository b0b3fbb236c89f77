"""The power law of leakage, L₁ / L₀ = (P₁ / P₀)^N1, and its doubts as Monte Carlo draws.

A larger leak needs a smaller exponent to explain the same fall in flow. Draws keep that tie, so
a saving is often known better than either. They are seeded: the same data give the same answer.
"""

from dataclasses import dataclass
from functools import cache
from typing import Literal, NamedTuple, Self, get_args

import numpy as np
from numpy.typing import ArrayLike

from nightflow.arrays import Floats
from nightflow.method.formulas import floats
from nightflow.method.use_reference import Z_90

Source = Literal["leak", "leak_then", "head", "flow", "use", "exponent"]

DRAWS = 2000
SEEN = 0.36, 2.95
"""The exponents of 157 zones (Thornton et al., Water Loss Control)."""
_GRID = np.linspace(-1, 6, 71)
_HEAD_DOUBT = 0.05  # of the head: friction and the ground's height put the leaks at another
_USE_EXPONENT_DOUBT = 0.1  # cisterns take the same at any head, but taps and drips do not


class Interval(NamedTuple):
    """A median, and the ends of 90%."""

    value: float
    low: float
    high: float

    @classmethod
    def of(cls, draws: Floats) -> Self:
        return cls(*np.quantile(draws, [0.5, 0.05, 0.95]).tolist())

    def draws(self, scores: Floats) -> Floats:
        """A split normal distribution."""
        reach = np.where(scores < 0, self.value - self.low, self.high - self.value)
        return self.value + reach * scores / Z_90


TYPICAL = Interval(1.0, 0.5, 2.0)
"""As a log-normal law, 157 zones would have a mean of 1.09 and span about `SEEN`."""


@cache
def scores(source: Source) -> Floats:
    """Standard normal draws, the same wherever this source of error enters."""
    half = np.random.default_rng(get_args(Source).index(source)).normal(size=DRAWS // 2)
    return np.concatenate([half, -half]) / float(np.sqrt(np.mean(half**2)))


def leak_ratio(head_ratio: ArrayLike, exponent: ArrayLike) -> Floats:
    """L₁ / L₀ = (P₁ / P₀)^N1, with P the zone's mean head."""
    return floats(head_ratio) ** floats(exponent)


def true_heads(heads_m: ArrayLike, lowest_m: float) -> Floats:
    """(draws, ...): the heads at the leaks. All lie off by the same, so differences stay."""
    off_m = lowest_m * _HEAD_DOUBT * scores("head") / Z_90
    heads: Floats = np.add.outer(off_m, floats(heads_m))
    return heads


@dataclass(frozen=True, eq=False)
class Response:
    """How the night's flow moved when the head did. Heads are at the leaks, and positive."""

    usual_m: Floats  # for each step
    stepped_m: Floats
    change_m3h: float  # the mean over the steps, by `step_weights`
    error_m3h: float  # its standard deviation
    flow_m3h: float  # at the usual head
    leak_m3h: Floats  # draws of the leak when the head is `leak_head_m`
    leak_head_m: float

    @property
    def head_ratio(self) -> float:
        """Of the largest step."""
        ratios = self.stepped_m / self.usual_m
        return float(ratios[np.argmax(np.abs(np.log(ratios)))])

    def leak_change_m3h(self) -> Floats:
        """Draws of the part of the change that is the leak's."""
        log_ratio = step_weights(self.usual_m, self.stepped_m) @ np.log(
            self.stepped_m / self.usual_m
        )
        use_m3h = np.maximum(self.flow_m3h - self.leak_m3h, 0)
        by_use_m3h = use_m3h * log_ratio * _USE_EXPONENT_DOUBT * scores("use") / Z_90
        change_m3h: Floats = self.change_m3h + self.error_m3h * scores("flow") + by_use_m3h
        return change_m3h

    def relative_change(self, exponents: Floats) -> Floats:
        """(draws, n): the change that each exponent gives, as a share of the leak."""
        heads_m = [self.usual_m, self.stepped_m, np.full(len(self.usual_m), self.leak_head_m)]
        usual, stepped, known = np.moveaxis(true_heads(heads_m, float(np.min(heads_m))), 0, -1)
        total = np.zeros((DRAWS, 1))
        for step, weight in enumerate(step_weights(self.usual_m, self.stepped_m)):
            before, after = ((head[step] / known[step])[:, None] for head in (usual, stepped))
            total = total + weight * (leak_ratio(after, exponents) - leak_ratio(before, exponents))
        return total


def step_weights(usual_m: Floats, stepped_m: Floats) -> Floats:
    """As in least squares, a step counts by its size. So weighted, a lower head is negative."""
    logs = np.log(stepped_m / usual_m)
    weights: Floats = logs / np.abs(logs).sum() * np.sign(logs[np.argmax(np.abs(logs))])
    return weights


def fit_exponent(response: Response) -> Floats:
    """Draws of N1. For one step it is ln(L₁ / L₀) / ln(P₁ / P₀). They stop at -1 and 6."""
    sign = 1 if response.head_ratio > 1 else -1
    expected_m3h = response.leak_m3h[:, None] * response.relative_change(_GRID)
    excess = sign * (expected_m3h - response.leak_change_m3h()[:, None])
    reached = excess >= 0
    after = np.argmax(reached, axis=1)
    rows, before = np.arange(DRAWS), np.maximum(after - 1, 0)
    rise = np.where(after > 0, excess[rows, after] - excess[rows, before], np.inf)
    found = _GRID[before] - (_GRID[1] - _GRID[0]) * excess[rows, before] / rise
    exponents: Floats = np.where(reached.any(axis=1), found, _GRID[-1])
    return exponents


def assumed_exponent(assumed: Interval) -> Floats:
    """Log-normal draws."""
    return floats(np.exp(Interval(*np.log(assumed)).draws(scores("exponent"))))


def saving_m3(leak_m3: Floats, head_m: float, lower_m: float, exponents: Floats) -> Floats:
    """Draws of L₀ · (1 - (P₁ / P₀)^N1). A negative `lower_m` is a rise, and loses water."""
    before_m, after_m = true_heads([head_m, head_m - lower_m], min(head_m, head_m - lower_m)).T
    return leak_m3 * (1 - leak_ratio(after_m / before_m, exponents))
