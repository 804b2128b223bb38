"""A report or an appraisal vouches for the net, so its data must still be those of the run."""

from dataclasses import dataclass

import numpy as np
from pandapower.auxiliary import pandapowerNet

from pp_robust_tep.errors import InputError, InputProblem
from pp_robust_tep.model.uncertainty.space import read_uncertainty
from pp_robust_tep.net.adapters.snapshots import Snapshot
from pp_robust_tep.net.results.checksums import (
    AC_DATA,
    CHECKSUM_TABLE,
    changed_columns,
    changed_parts,
)
from pp_robust_tep.net.results.snapshots import naming, solved_snapshots
from pp_robust_tep.net.results.stored import (
    STALE,
    dispatch_results,
    first_row,
    has_rule,
    read_solved,
    rule_slopes,
    uncertain_results,
)
from pp_robust_tep.net.results.stored_plan import StoredPlan, read_stored_plan


@dataclass(frozen=True, eq=False)
class Solved:
    """One snapshot of a run whose data are unchanged."""

    snapshot: Snapshot
    net: pandapowerNet
    """As from `solved_in`."""
    plan: StoredPlan

    @property
    def yearly_costs(self) -> dict[tuple[str, int], float]:
        """Of each candidate that stands."""
        candidates, built = self.plan.grid.candidates, self.plan.built
        keys, standing = self.plan.grid.candidate_keys, np.flatnonzero(built)
        return {keys[c]: float(built[c] * candidates.construction_cost[c]) for c in standing}


def unchanged_snapshots(net: pandapowerNet) -> list[Solved]:
    """Raises `InputError` if there are no results, or the net has been edited since."""
    parts, stale = [], []
    for snapshot, plain in solved_snapshots(net):
        with naming(snapshot):
            grid = read_solved(plain).grid
            plan, changed = read_stored_plan(plain, grid, warns=False), []
        if len(plain.get(CHECKSUM_TABLE, ())):
            changed = changed_parts(grid, plain[CHECKSUM_TABLE])
        if has_rule(plain) and not _ranges_agree(plain, plan):
            changed.append("uncertainty_set")
        stale += [InputProblem(part, "", (), STALE) for part in changed]
        parts.append(Solved(snapshot, plain, plan))
    stale += [InputProblem(part, "", (), STALE) for part in changed_columns(net, [AC_DATA])]
    # Results of release 0.1 have no checksums.
    if not np.isclose(_investment(parts), first_row(net)["investment_cost"], rtol=1e-7):
        stale.append(InputProblem("res_tep", "investment_cost", (), STALE))
    if stale:
        raise InputError(dict.fromkeys(stale))
    return parts


def _investment(parts: list[Solved]) -> float:
    paid = {
        (own.snapshot.period, key): own.snapshot.weight * cost
        for own in parts
        for key, cost in own.yearly_costs.items()
    }
    return sum(paid.values())


def _ranges_agree(net: pandapowerNet, plan: StoredPlan) -> bool:
    """Over today's set, the rule must move each element as far as the results say."""
    units, uncertainty = dispatch_results(net), read_uncertainty(plan.grid)
    if not len(units):
        return True
    columns = uncertain_results(net).index.get_indexer(plan.grid.uncertain.index)
    low_mw, high_mw = uncertainty.set.extremes(rule_slopes(net)[:, columns] @ uncertainty.basis_mw)
    stored_mw = (units["max_p_mw"] - units["min_p_mw"]).to_numpy(dtype=float)
    return np.allclose(high_mw - low_mw, stored_mw, rtol=1e-5, atol=1e-3)
