"""The one-row result of a run."""

import math
from dataclasses import dataclass, field, fields
from typing import Any

_STEPS_SHOWN = 20
_ROUNDING = 1e-12  # as a share of the objective: what adding up its terms can lose
_COST_AT = {
    "worst": "worst case",
    "reference": "at the reference",
    "mean": "mean of the samples",
    "secure_mean": "mean of the samples, each dispatched securely",
}
_AFTER_A_RADIAL_OUTAGE = {
    "trip": "the part cut off may lose its load and generation",
    "skip": "skipped: the plan need not survive them",
}


@dataclass(frozen=True, repr=False)
class Summary:
    """The columns of `net.res_tep` as attributes. Prints as a short report."""

    status: str
    method: str
    flow: str
    objective: float
    investment_cost: float
    operating_cost: float
    lower_bound: float
    gap: float
    affine_objective: float
    n_constraints: int
    n_variables: int
    n_nodes: int
    time_s: float
    solver: str
    reference_cost_per_hour: float
    worst_shedding_mw: float
    holds_under_dc: bool | None
    operating_hours: float
    shedding_cost: float
    max_investment: float
    ac_check: bool
    contingencies: str
    emergency_rating_percent: float
    clique_sizes: str
    _steps: tuple[str, ...] = field(default=(), compare=False)
    islanding: str = "balance"
    n_set_aside: int = 0
    copper_plate_cost: float = math.nan
    grid_gap: float = math.nan
    cost_at: str = "worst"
    discount_rate: float = 0.0
    n_periods: int = 0
    redispatch_percent: float | str = math.nan
    short_term_rating_percent: float | str = math.nan
    max_shedding_mw: float = 0.0
    candidate_outages: bool = False
    pruned: bool = False
    fallback: bool = False
    _currency: str = field(default="", compare=False)

    def to_dict(self) -> dict[str, Any]:
        """The columns of `res_tep`, by name."""
        return {f.name: getattr(self, f.name) for f in fields(self) if not f.name.startswith("_")}

    def __repr__(self) -> str:
        still_open = _money(open_gap(self.objective, self.lower_bound))
        gaps = f"gap {self.gap:.3%}"
        if self.operating_hours and not math.isnan(self.grid_gap):  # without hours, they are equal
            gaps += f", grid gap {self.grid_gap:.3%}"
        hours = f"{self.operating_hours:g} h" + " a year" * bool(self.n_periods)
        figures = {
            "objective": _money(self.objective),
            "investment": f"{_money(self.investment_cost)} (open gap {still_open})",
            "operation": f"{_money(self.operating_cost)} ({_COST_AT[self.cost_at]}, {hours})",
            "lower bound": f"{_money(self.lower_bound)} ({gaps})",
        }
        if self.operating_hours and math.isfinite(self.copper_plate_cost):
            figures["copper plate"] = f"{_money(self.copper_plate_cost)} (no plan can save this)"
        if self._currency:
            figures["currency"] = self._currency
        if self.n_periods:
            figures["periods"] = (
                f"{self.n_periods}, with costs discounted at {self.discount_rate:.2%}"
            )
        if self.method != "affine" and self.cost_at == "worst":
            no_rule = math.isnan(self.affine_objective)
            figures["affine rule"] = "none" if no_rule else _money(self.affine_objective)
        if self.worst_shedding_mw > 0:
            figures["shedding"] = f"up to {self.worst_shedding_mw:.4g} MW"
        if self.contingencies != "none":
            figures["outages"] = f"{self.contingencies} N-1, as listed in res_contingency"
            figures |= self._limits()
            if self.islanding in _AFTER_A_RADIAL_OUTAGE:
                figures["radial ones"] = _AFTER_A_RADIAL_OUTAGE[self.islanding]
        if self.n_set_aside:
            figures["set aside"] = (
                f"{self.n_set_aside:,}, NOT SECURE even with every candidate built"
            )
        if self.flow in ("path", "current"):
            verdicts = {True: "the plan holds", False: "THE PLAN FAILS", None: "not checked"}
            figures["under DC"] = verdicts[self.holds_under_dc]
        if self.clique_sizes:
            figures["cliques"] = self.clique_sizes
        if self.fallback:
            figures["fallback"] = (
                "everything is built, as no other plan was found: NO RECOMMENDATION"
            )
        elif not self.pruned and self._steps:
            figures["not pruned"] = (
                "the plan was not tried without each circuit; one may be needless"
            )
        steps = list(self._steps[:_STEPS_SHOWN]) or ["nothing to build"]
        if len(self._steps) > _STEPS_SHOWN:
            steps.append(f"and {len(self._steps) - _STEPS_SHOWN} more")
        return "\n".join(
            [f"{self.status}: {self.method} method, {self.flow} flow, {self.time_s:.2f} s"]
            + [f"  {name:<12} {text}" for name, text in figures.items()]
            + [f"  {'' if i else 'plan':<12} {step}" for i, step in enumerate(steps)]
        )

    def _limits(self) -> dict[str, str]:
        """What is allowed after an outage."""
        if self.contingencies == "preventive":
            return {}

        def worded(percent: float | str, of: str, column: str, otherwise: str) -> str:
            if isinstance(percent, str):
                return f"within the column {column}"
            return otherwise if math.isnan(percent) else f"within {percent:g}% of {of}"

        figures = {
            "just after": worded(
                self.short_term_rating_percent,
                "normal ratings",
                "short_term_rating_percent",
                "not checked",
            ),
            "redispatch": worded(
                self.redispatch_percent, "max_p_mw", "max_redispatch_mw", "without limit"
            ),
        }
        if self.max_shedding_mw:
            figures["redispatch"] += f", and up to {self.max_shedding_mw:g} MW may be shed"
        return figures


def open_gap(objective: float, lower_bound: float) -> float:
    """In money, since a small share of the objective can exceed the whole investment."""
    difference = objective - lower_bound
    return difference if difference > _ROUNDING * abs(objective) else 0.0


def _money(value: float) -> str:
    return f"{value:,.2f}" if abs(value) >= 1 or value == 0 else f"{value:.4g}"
