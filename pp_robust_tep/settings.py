"""The options of a run, checked together before anything is solved."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from numbers import Real
from typing import Any

from pp_robust_tep.errors import InputProblem
from pp_robust_tep.options import CurrentFlow, PathFlow, Sdp

_FLOWS: dict[str, str | PathFlow | CurrentFlow] = {
    "dc": "dc",
    "cycle": "cycle",
    "path": PathFlow(),
    "current": CurrentFlow(),
}


@dataclass(frozen=True)
class Settings:
    """The arguments of `run`, as given."""

    method: str | Sdp = "affine"
    flow: str | PathFlow | CurrentFlow = "dc"
    operating_hours: float = 1.0
    shedding_cost: float | None = None
    contingencies: Any = None
    ac_check: bool = False
    solver: str = "highs"
    gap: float = 1e-4
    time_limit_s: float | None = None
    progress: bool | None = None
    max_investment: float | None = None

    @property
    def method_name(self) -> str:
        return "sdp" if isinstance(self.method, Sdp) else self.method

    @property
    def flow_name(self) -> str:
        if isinstance(self.flow, PathFlow | CurrentFlow):
            return "path" if isinstance(self.flow, PathFlow) else "current"
        return self.flow

    @property
    def flow_options(self) -> str | PathFlow | CurrentFlow:
        return _FLOWS[self.flow] if isinstance(self.flow, str) else self.flow

    def problems(self) -> list[InputProblem]:
        """Every mistake. `shedding_cost` and `contingencies` are checked with the net."""
        wrong = list(self._wrong_values()) or list(self._wrong_combinations())
        return [InputProblem("options", name, (), message) for name, message in wrong]

    def _wrong_values(self) -> Iterator[tuple[str, str]]:
        limit, cap = self.time_limit_s, self.max_investment
        checks = {
            "method": (
                _is_one_of(self.method_name, ("affine", "exact", "sdp")),
                "'affine', 'exact', 'sdp' or Sdp(...)",
            ),
            "flow": (
                _is_one_of(self.flow_name, tuple(_FLOWS)),
                "'dc', 'cycle', 'path', 'current', PathFlow(...) or CurrentFlow(...)",
            ),
            "operating_hours": (_in_range(self.operating_hours, math.inf), "a number from 0"),
            "gap": (_in_range(self.gap, 1.0), "a number from 0 to below 1"),
            "time_limit_s": (_is_limit(limit), "None or seconds, from 0"),
            "max_investment": (_is_limit(cap), "None or a number from 0"),
            "solver": (isinstance(self.solver, str), "'highs' or the name of a Pyomo solver"),
            "ac_check": (self.ac_check in (True, False), "True or False"),
            "progress": (self.progress in (None, True, False), "None, True or False"),
        }
        for name, (right, expected) in checks.items():
            if not right:
                yield name, f"must be {expected}; got {getattr(self, name)!r}"

    def _wrong_combinations(self) -> Iterator[tuple[str, str]]:
        physical, is_sdp = self.flow_name in ("dc", "cycle"), self.method_name == "sdp"
        asked = {"contingencies": self.contingencies is not None, "ac_check": self.ac_check}
        for name in (name for name, wanted in asked.items() if wanted):
            if is_sdp or not physical:
                yield name, "needs method 'affine' or 'exact', with flow 'dc' or 'cycle'"
        if self.flow_name == "current" and self.shedding_cost is not None:
            yield "shedding_cost", "needs flow 'dc', 'cycle' or 'path'"
        if is_sdp and self.flow_name == "current":
            yield "flow", "method 'sdp' needs flow 'dc', 'cycle' or 'path'"
        if is_sdp and self.solver != "highs":
            yield "solver", "a Pyomo solver serves method 'affine' or 'exact'; 'sdp' uses Clarabel"


def _is_one_of(value: Any, names: tuple[str, ...]) -> bool:
    return isinstance(value, str) and value in names


def _in_range(value: Any, below: float) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and 0 <= float(value) < below


def _is_limit(value: Any) -> bool:
    return value is None or _in_range(value, math.inf) or value == math.inf
