"""The one-row result of a run."""

import math
from dataclasses import dataclass, field, fields
from typing import Any

from pp_robust_tep.net.results.money import YEARLY, Money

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
    _money: Money = field(default=Money(), compare=False)
    _is_worst_all_year: bool = field(default=False, compare=False)

    def to_dict(self) -> dict[str, Any]:
        """The columns of `res_tep`, by name."""
        return {f.name: getattr(self, f.name) for f in fields(self) if not f.name.startswith("_")}

    def __repr__(self) -> str:
        still_open = _figure(open_gap(self.objective, self.lower_bound))
        gaps = f"gap {self.gap:.3%}"
        if self.operating_hours and not math.isnan(self.grid_gap):  # without hours, they are equal
            gaps += f", grid gap {self.grid_gap:.3%}"
        hours = f"{self.operating_hours:g} h" + " a year" * bool(self.n_periods)
        money = self._money
        investment = _sum(self.investment_cost, money.investment)
        operation = _sum(self.operating_cost, money.operation)
        figures = {
            "objective": _sum(self.objective, money.total),
            "investment": f"{investment} (open gap {still_open})",
            "operation": f"{operation} ({_COST_AT[self.cost_at]}, {hours})",
            "lower bound": f"{_sum(self.lower_bound, money.total)} ({gaps})",
        }
        if self.operating_hours and math.isfinite(self.copper_plate_cost):
            floor = _sum(self.copper_plate_cost, money.operation)
            figures["copper plate"] = f"{floor} (no plan can save this)"
        if self._is_worst_all_year:
            figures["cost_at"] = (
                "every hour is charged as the worst, which can overstate savings; "
                "reference or mean does not"
            )
        if money.currency:
            figures["currency"] = money.currency
        if self.n_periods:
            figures["periods"] = (
                f"{self.n_periods}, with costs discounted at {self.discount_rate:.2%}"
            )
        if self.method != "affine" and self.cost_at == "worst":
            no_rule = math.isnan(self.affine_objective)
            figures["affine rule"] = "none" if no_rule else _sum(self.affine_objective, money.total)
        if self.worst_shedding_mw > 0:
            figures["shedding"] = f"up to {self.worst_shedding_mw:.4g} MW"
        if self.contingencies != "none":
            figures["outages"] = f"{self.contingencies} N-1, as listed in res_contingency"
            if self.contingencies != "preventive":
                figures |= limits_in_words(
                    self.short_term_rating_percent, self.redispatch_percent, self.max_shedding_mw
                )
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


def limits_in_words(
    short_term_percent: float | str | None, redispatch_percent: float | str | None, shed_mw: float
) -> dict[str, str]:
    """What corrective operation may do after an outage. None and NaN set no limit."""

    def worded(percent: float | str | None, of: str, column: str, otherwise: str) -> str:
        if isinstance(percent, str):
            return f"within the column {column}"
        is_free = percent is None or math.isnan(percent)
        return otherwise if is_free else f"within {percent:g}% of {of}"

    shedding = f", and up to {shed_mw:g} MW may be shed" * bool(shed_mw)
    return {
        "just after": worded(
            short_term_percent, "normal ratings", "short_term_rating_percent", "not checked"
        ),
        "redispatch": worded(redispatch_percent, "max_p_mw", "max_redispatch_mw", "without limit")
        + shedding,
    }


def open_gap(objective: float, lower_bound: float) -> float:
    """In money, since a small share of the objective can exceed the whole investment."""
    difference = objective - lower_bound
    return difference if difference > _ROUNDING * abs(objective) else 0.0


def _sum(value: float, span: str) -> str:
    """Other spans than a year are told once, by the hours or by the line on periods."""
    return _figure(value) + f" {YEARLY}" * (span == YEARLY)


def _figure(value: float) -> str:
    return f"{value:,.2f}" if abs(value) >= 1 or value == 0 else f"{value:.4g}"
