"""Money as the reader gets it: rounded so that no figure contradicts another."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from pp_robust_tep.net.results.wording import SCALES

_NOISE = 1e-6  # a smaller sum is a solver's rounding, and gets no digits of its own
_MOST_DIGITS = 12  # of a float's 16, those that survive adding up


class Headline(NamedTuple):
    """The first two add up to the third. The last two are upper bounds."""

    investment: str
    operation: str
    total: str


def headline(investment: float, operation: float) -> Headline:
    """To three digits of the smaller part, which would vanish in three digits of the total."""
    step = _step([investment, operation], 3)
    built = round(investment / step)
    run = _steps_in(operation, step, math.ceil)
    total = max(built + run, _steps_in(investment + operation, step, math.ceil))
    return Headline(*(_short(count * step, step) for count in (built, total - built, total)))


def added_up(parts: Sequence[float]) -> tuple[list[str], str]:
    """A column and its total, in whole units or finer. The total is that of the figures shown."""
    step = min(_step([max(parts, key=abs, default=0.0)], 4), 1.0)
    counts = np.round(np.array(parts, dtype=float) / step)
    while step < 0.5 and not (counts % 10).any():
        counts, step = counts / 10, step * 10
    return [_in_full(count * step, step) for count in counts], _in_full(counts.sum() * step, step)


def at_least(bound: float, gap: float) -> str:
    """Rounded down, with the digits that show its `gap` to the total."""
    step = min(_step([bound], 4), _step([bound, gap], 3), 1.0)
    return _trimmed(_in_full(_steps_in(bound, step, math.floor) * step, step))


def in_full(value: float) -> str:
    """A figure that is in no sum."""
    return added_up([value])[1]


def _step(values: Sequence[float], digits: int) -> float:
    """The last of so many digits of the smallest."""
    if not (sizes := [abs(value) for value in values if abs(value) > _NOISE]):
        return 1.0
    low, high = (math.floor(math.log10(size)) + 1 for size in (min(sizes), max(sizes)))
    return 10.0 ** max(low - digits, high - _MOST_DIGITS)


def _steps_in(value: float, step: float, towards: Callable[[float], int]) -> int:
    """A solver's noise is no reason to round outward."""
    return towards(round(value / step, 4))


def _short(value: float, step: float) -> str:
    """In millions or more, as long as that takes three decimals at most."""
    size, word = next((s for s in SCALES if min(abs(value), 1e3 * step) >= s[0]), (1.0, ""))
    return _trimmed(_in_full(value / size, step / size)) + word


def _in_full(value: float, step: float) -> str:
    return f"{value + 0.0:,.{max(-round(math.log10(step)), 0)}f}"


def _trimmed(figure: str) -> str:
    return figure.rstrip("0").rstrip(".") if "." in figure else figure
