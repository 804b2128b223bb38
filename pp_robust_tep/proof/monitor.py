"""The bounds of a run as they move: their history, the log and the progress bar."""

import logging
import math
import sys
from collections.abc import Iterable
from typing import Any, TypeVar

from pp_robust_tep.model.goal import Goal
from pp_robust_tep.solvers.clock import Clock, Stopped

__all__ = ["Monitor", "Stopped", "progress_over", "relative_gap"]

logger = logging.getLogger(__name__)

_Item = TypeVar("_Item")
_HISTORY_STEP_S = 0.1  # branching moves the bound thousands of times a second


def relative_gap(lower: float, upper: float) -> float:
    if upper <= lower:
        return 0.0
    return (upper - lower) / abs(upper) if upper and math.isfinite(upper) else math.inf


class Monitor(Clock):
    """Keeps the best bounds reported. `progress=None` shows a bar in a terminal or notebook."""

    def __init__(self, time_limit_s: float | None = None, progress: bool | None = False) -> None:
        super().__init__(time_limit_s)
        self.lower, self.upper = -math.inf, math.inf
        self.history: list[tuple[float, float, float]] = []
        self.problem: Goal | None = None
        self.investment = math.nan
        """That of the plan behind `upper`. Both are for display."""
        self._show = _is_interactive() if progress is None else progress
        self._bar: Any = None

    def report(self, lower: float = -math.inf, upper: float = math.inf) -> None:
        if lower <= self.lower and upper >= self.upper:
            return
        new_plan = upper < self.upper
        self.upper = min(self.upper, upper)
        self.lower = min(max(self.lower, lower), self.upper)
        if new_plan or not self.history or self.elapsed_s > self.history[-1][0] + _HISTORY_STEP_S:
            self.history.append((self.elapsed_s, self.lower, self.upper))
            self._draw()
            logger.info("%.2f s: %s", self.elapsed_s, self._bounds_text())

    def retract(self, upper: float) -> None:
        """The lower bounds so far have turned out to be wrong."""
        self.history = [(time_s, -math.inf, then) for time_s, _, then in self.history]
        self.lower = -math.inf
        self.report(upper=upper)

    def close(self) -> None:
        self._draw()
        if self._bar is not None:
            self._bar.close()

    def _gaps(self) -> tuple[float, float]:
        """As `gap` and `grid_gap`."""
        bounds = self.lower, self.upper
        return relative_gap(*bounds), self.problem.grid_gap(*bounds) if self.problem else math.nan

    def _bounds_text(self) -> str:
        gap, grid_gap = self._gaps()
        text = f"lower bound {self.lower:.8g}, upper bound {self.upper:.8g}, gap {gap:.3%}"
        text += f", grid gap {grid_gap:.2%}" * math.isfinite(grid_gap)
        if math.isfinite(gap + self.investment):
            text += f"; {self.upper - self.lower:,.0f} open, {self.investment:,.0f} invested"
        return text

    def _draw(self) -> None:
        if not self._show:
            return
        if self._bar is None:
            from tqdm import tqdm

            self._bar = tqdm(total=1.0, bar_format="{bar:20}| {elapsed} {desc}")
        # The bar fills with the digits of the gap that are closed.
        if self.problem is not None:
            goal = self.problem.gap
            gap = min(max(self._gaps()[self.problem.is_grid_gap], goal), 1.0)
            self._bar.n = min(abs(math.log(gap) / math.log(min(goal, 0.5))), 1.0)
        self._bar.set_description_str(self._bounds_text())


def _is_interactive() -> bool:
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    try:
        return hasattr(shell, "kernel") or bool(sys.stderr and sys.stderr.isatty())
    except ValueError:  # closed, as by another thread that had redirected it
        return False


def progress_over(
    items: Iterable[_Item], count: int, progress: bool | None, label: str = "", unit: str = "outage"
) -> Iterable[_Item]:
    if not (_is_interactive() if progress is None else progress):
        return items
    from tqdm import tqdm

    return tqdm(items, label, total=count, unit=unit)
