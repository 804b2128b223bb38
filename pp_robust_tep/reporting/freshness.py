"""A report quotes the net's costs and sets, so they must still be those of the run."""

import numpy as np
from pandapower.auxiliary import pandapowerNet

from pp_robust_tep.errors import InputError, InputProblem
from pp_robust_tep.plotting.rule import rule_slopes
from pp_robust_tep.plotting.scene import first_row, has_rule
from pp_robust_tep.results.apply_stored import StoredPlan
from pp_robust_tep.results.dispatch import STALE, dispatch_results, uncertain_results
from pp_robust_tep.uncertainty.space import read_uncertainty


def require_unchanged(net: pandapowerNet, plan: StoredPlan) -> None:
    stale = []
    investment = plan.built @ plan.grid.candidates.construction_cost
    if not np.isclose(investment, first_row(net)["investment_cost"], rtol=1e-7):
        stale.append(InputProblem("res_tep", "investment_cost", (), STALE))
    if has_rule(net) and not _ranges_agree(net, plan):
        stale.append(InputProblem("uncertainty_set", "", (), STALE))
    if stale:
        raise InputError(stale)


def _ranges_agree(net: pandapowerNet, plan: StoredPlan) -> bool:
    """Over today's set, the rule must move each element as far as the results say."""
    units, uncertainty = dispatch_results(net), read_uncertainty(plan.grid)
    if not len(units):
        return True
    columns = uncertain_results(net).index.get_indexer(plan.grid.uncertain.index)
    low_mw, high_mw = uncertainty.set.extremes(rule_slopes(net)[:, columns] @ uncertainty.basis_mw)
    stored_mw = (units["max_p_mw"] - units["min_p_mw"]).to_numpy(dtype=float)
    return np.allclose(high_mw - low_mw, stored_mw, rtol=1e-5, atol=1e-3)
