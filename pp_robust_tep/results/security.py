"""The table of outages."""

import numpy as np
import pandas as pd

from pp_robust_tep.flows.circuits import BranchLimits
from pp_robust_tep.flows.linked import keeps_dispatch
from pp_robust_tep.grid.model import Outage
from pp_robust_tep.methods.solution import Solution
from pp_robust_tep.results.flows import worst_loading_percent


def contingency_table(solution: Solution) -> pd.DataFrame:
    outages, rule, grid = solution.outages, solution.rule, solution.problem.grid
    failing = set(outages.all if rule is None else outages.not_survived_by(rule, outages.all))
    redispatch = [outage in failing and not keeps_dispatch(grid, outage) for outage in outages.all]
    return pd.DataFrame(
        {
            "element_type": np.array([outage.element_type for outage in outages.all], object),
            "element": np.array([outage.element for outage in outages.all], int),
            "binding": np.array([outage in solution.binding for outage in outages.all], bool),
            "redispatch": np.array(redispatch, bool),
            "islanding": np.array([outages.splits_grid(outage) for outage in outages.all], bool),
            "worst_loading_percent": np.array(
                [_worst_loading(solution, outage, outage in failing) for outage in outages.all]
            ),
        }
    )


def _worst_loading(solution: Solution, outage: Outage, own_rule: bool) -> float:
    """Under the rule that serves the outage; NaN if it was proven without one."""
    outages, rule = solution.outages, solution.rule
    if own_rule and outage in solution.stage.outage_columns and rule is not None:
        rule = rule.picked(solution.stage.outage_columns[outage])
    elif own_rule:
        rule = outages.rules.get(outage)
    if rule is None:
        return np.nan
    if (loading := outages.worst_loading_percent(rule, outage)) is not None:
        return loading
    rows = next(lazy for lazy in outages.stage(outage).lazy if isinstance(lazy, BranchLimits))
    return float(worst_loading_percent(rows, rule, solution.problem.uncertainty.set).max(initial=0))
