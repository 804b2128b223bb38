"""A report quotes the net and vouches for it, so its data must still be those of the run."""

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_robust_tep.adapters.reading import read_net
from pp_robust_tep.errors import InputError, InputProblem
from pp_robust_tep.plotting.rule import rule_slopes
from pp_robust_tep.results.checksums import CHECKSUM_TABLE, changed_parts
from pp_robust_tep.results.stored import (
    STALE,
    dispatch_results,
    first_row,
    has_rule,
    uncertain_results,
)
from pp_robust_tep.results.stored_plan import StoredPlan
from pp_robust_tep.uncertainty.space import read_uncertainty


def require_unchanged(net: pandapowerNet, plan: StoredPlan) -> None:
    stale = [InputProblem(part, "", (), STALE) for part in _changed_parts(net)]
    # Results of release 0.1 have no checksums.
    investment = plan.built @ plan.grid.candidates.construction_cost
    if not np.isclose(investment, first_row(net)["investment_cost"], rtol=1e-7):
        stale.append(InputProblem("res_tep", "investment_cost", (), STALE))
    if has_rule(net) and not _ranges_agree(net, plan):
        stale.append(InputProblem("uncertainty_set", "", (), STALE))
    if stale:
        raise InputError(stale)


def _changed_parts(net: pandapowerNet) -> list[str]:
    if not len(net.get(CHECKSUM_TABLE, ())):
        return []
    price = first_row(net)["shedding_cost"]
    grid = read_net(net, shedding_cost=None if pd.isna(price) else float(price)).grid
    return changed_parts(grid, net[CHECKSUM_TABLE])


def _ranges_agree(net: pandapowerNet, plan: StoredPlan) -> bool:
    """Over today's set, the rule must move each element as far as the results say."""
    units, uncertainty = dispatch_results(net), read_uncertainty(plan.grid)
    if not len(units):
        return True
    columns = uncertain_results(net).index.get_indexer(plan.grid.uncertain.index)
    low_mw, high_mw = uncertainty.set.extremes(rule_slopes(net)[:, columns] @ uncertainty.basis_mw)
    stored_mw = (units["max_p_mw"] - units["min_p_mw"]).to_numpy(dtype=float)
    return np.allclose(high_mw - low_mw, stored_mw, rtol=1e-5, atol=1e-3)
