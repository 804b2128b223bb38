"""An infeasible problem, explained in the user's own indices."""

import numpy as np

from pp_robust_tep.errors import InfeasibleError
from pp_robust_tep.methods.diagnosis import Failure
from pp_robust_tep.methods.problem import Problem

_ITEMS_SHOWN = 8


def infeasible_error(problem: Problem, failure: Failure | None) -> InfeasibleError:
    headline = "No plan serves every demand within the limits."
    if failure is None:
        return InfeasibleError(
            f"{headline} No single failing case was found with every candidate built: look at "
            "max_investment, exclusive_group and replaces, which forbid that plan, and at "
            "outages that must share one dispatch."
        )
    grid, uncertain, branches = problem.grid, problem.grid.uncertain, problem.grid.branches
    power_mw = problem.uncertainty.power_mw(failure.point)
    lost = failure.outage
    outage = None if lost is None else (lost.element_type, lost.element)
    shortfall_mw, surplus_mw = (
        {int(grid.node_bus[node]): float(mw) for node, mw in by_node.items()}
        for by_node in (failure.shortfall_mw, failure.surplus_mw)
    )
    binding = [
        (str(branches.element_type[b]), int(branches.element[b])) for b in failure.binding_branches
    ]
    change_mw = power_mw - uncertain.reference_mw
    moved = [
        f"{uncertain.element_type[e]} {uncertain.element[e]} at {power_mw[e]:.6g} MW"
        for e in np.argsort(-np.abs(change_mw), kind="stable")
        if abs(change_mw[e]) > 1e-9
    ]
    details = {
        "demand": moved or ["the reference"],
        "outage": [f"{outage[0]} {outage[1]}"] if outage else [],
        "short": [f"bus {bus} by {mw:.6g} MW" for bus, mw in shortfall_mw.items()],
        "in surplus": [f"bus {bus} by {mw:.6g} MW" for bus, mw in surplus_mw.items()],
        "at their limit": [f"{kind} {index}" for kind, index in dict.fromkeys(binding)],
    }
    lines = [f"  {name}: {_listed(items)}" for name, items in details.items() if items]
    error = InfeasibleError(
        "\n".join([f"{headline} With every candidate built, this case fails:", *lines])
    )
    elements = zip(uncertain.element_type.tolist(), uncertain.element.tolist(), strict=True)
    error.demand = dict(zip(elements, power_mw.tolist(), strict=True))
    error.outage, error.binding_branches = outage, list(dict.fromkeys(binding))
    error.shortfall_mw, error.surplus_mw = shortfall_mw, surplus_mw
    return error


def affine_only_error(proven: bool) -> InfeasibleError:
    """`proven`: some plan is known to serve the set under perfect redispatch."""
    verdict = "A plan does exist" if proven else "A plan may exist"
    error = InfeasibleError(
        f"No plan has an affine dispatch rule for the whole set. {verdict} with free "
        "redispatch: try method='exact'."
    )
    error.affine_only = proven
    return error


def _listed(items: list[str]) -> str:
    hidden = len(items) - _ITEMS_SHOWN
    return ", ".join(items[:_ITEMS_SHOWN]) + (f" and {hidden} more" if hidden > 0 else "")
