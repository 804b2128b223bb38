"""An infeasible problem, explained in the user's own names and indices."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from pandapower import pandapowerNet

from pp_robust_tep.errors import InfeasibleError
from pp_robust_tep.methods.decomposition import Decomposition
from pp_robust_tep.methods.diagnosis import Failure, diagnose
from pp_robust_tep.methods.monitor import Monitor, Stopped
from pp_robust_tep.methods.problem import NoPlan, Problem, Scenario
from pp_robust_tep.results.names import Names
from pp_robust_tep.solvers.clock import Clock

_ITEMS_SHOWN = 8
_DIAGNOSIS_GRACE_S = 1.0


def why_no_plan(net: pandapowerNet, method: Decomposition, monitor: Monitor) -> InfeasibleError:
    problem, scenarios = method.problem, method.master.scenarios
    if method.n_vetoed:
        return InfeasibleError(
            f"All {method.n_vetoed} plans that serve the set under DC flow fail the AC check. "
            "To see where, plan without ac_check, then call check_ac(net) in Python."
        )
    if method.n_excluded and not method.exact:
        # Some plan fell only for want of a rule, so ask whether any plan works without one.
        quiet = Monitor(max(monitor.remaining_s, 0.0))
        any_plan = Decomposition(replace(problem, operating_hours=0.0, gap=1.0), quiet, exact=True)
        try:
            any_plan.solve()
        except Stopped:
            return _affine_only_error(proven=any_plan.best is not None)
        except NoPlan:
            scenarios = any_plan.master.scenarios
        else:
            return _affine_only_error(proven=True)
    return explained(net, problem, scenarios, monitor)


def explained(
    net: pandapowerNet, problem: Problem, scenarios: list[Scenario], monitor: Monitor
) -> InfeasibleError:
    clock = Clock(max(monitor.remaining_s, _DIAGNOSIS_GRACE_S))
    with suppress(Stopped):
        return _infeasible_error(Names(net), problem, diagnose(problem, scenarios, clock))
    return InfeasibleError("No plan serves every demand. Time ran out before the cause was found.")


def _infeasible_error(names: Names, problem: Problem, failure: Failure | None) -> InfeasibleError:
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
        f"{names.indexed(uncertain.element_type[e], uncertain.element[e])} at {power_mw[e]:.6g} MW"
        for e in np.argsort(-np.abs(change_mw), kind="stable")
        if abs(change_mw[e]) > 1e-9
    ]
    details = {
        "demand": moved or ["the reference"],
        "outage": [names.indexed(*outage)] if outage else [],
        "short": _by_bus(names, shortfall_mw),
        "in surplus": _by_bus(names, surplus_mw),
        "at their limit": [names.indexed(*branch) for branch in dict.fromkeys(binding)],
    }
    lines = [f"  {topic}: {_listed(items)}" for topic, items in details.items() if items]
    error = InfeasibleError(
        "\n".join([f"{headline} With every candidate built, this case fails:", *lines])
    )
    elements = zip(uncertain.element_type.tolist(), uncertain.element.tolist(), strict=True)
    error.demand = dict(zip(elements, power_mw.tolist(), strict=True))
    error.outage, error.binding_branches = outage, list(dict.fromkeys(binding))
    error.shortfall_mw, error.surplus_mw = shortfall_mw, surplus_mw
    return error


def _affine_only_error(proven: bool) -> InfeasibleError:
    """`proven`: some plan is known to serve the set under perfect redispatch."""
    verdict = "A plan does exist" if proven else "A plan may exist"
    error = InfeasibleError(
        f"No plan has an affine dispatch rule for the whole set. {verdict} with free "
        "redispatch: try method='exact'."
    )
    error.affine_only = proven
    return error


def _by_bus(names: Names, power_mw: dict[int, float]) -> list[str]:
    return [f"{names.indexed('bus', bus)} by {mw:.6g} MW" for bus, mw in power_mw.items()]


def _listed(items: list[str]) -> str:
    hidden = len(items) - _ITEMS_SHOWN
    return ", ".join(items[:_ITEMS_SHOWN]) + (f" and {hidden} more" if hidden > 0 else "")
