"""Good plans for the master, without branching: dive, then add and drop single circuits."""

import numpy as np

from pp_robust_tep.arrays import Floats
from pp_robust_tep.methods.master import Master

_FRACTIONAL = 1e-6


def guess_plan(master: Master, previous: Floats | None) -> Floats | None:
    """A plan that serves the master's scenarios, or None if none turned up."""
    starts = [plan for plan in (previous, _dive(master)) if plan is not None]
    starts = [plan for plan in starts if master.value(plan) < np.inf]
    if not starts and master.value(everything := master.problem.plans.everything_built()) < np.inf:
        starts = [everything]
    return min((_improve(master, plan) for plan in starts), key=master.value, default=None)


def _dive(master: Master) -> Floats | None:
    """Round up the largest fraction of the relaxation, one binary after another."""
    lower = master.problem.plans.lower.copy()
    upper = np.ones(len(lower))
    if master.relax(lower, upper) == np.inf:
        return None
    while True:
        relaxed = master.relaxed_plan
        fractional = np.flatnonzero(np.abs(relaxed - relaxed.round()) > _FRACTIONAL)
        if len(fractional) == 0:
            return relaxed.round() + 0.0
        chosen = fractional[np.argmax(relaxed[fractional])]
        lower[chosen] = 1
        if master.relax(lower, upper) == np.inf:
            lower[chosen] = upper[chosen] = 0
            if master.relax(lower, upper) == np.inf:
                return None


def _improve(master: Master, plan: Floats) -> Floats:
    plans, value = master.problem.plans, master.value(plan)
    slopes, improved = master.plan_slopes, True
    while improved:
        improved = False
        for binary in sorted(plans.flips(plan), key=lambda b: -plan[b] * plans.cost[b]):
            trial = plan.copy()
            trial[binary] = 1 - plan[binary]
            least_gain = 1e-9 * abs(value)
            # The relaxation is convex in x, so its slope bounds what a flip can gain.
            if slopes @ (plan - trial) <= least_gain:
                continue
            if (trial_value := master.value(trial, value - least_gain)) < value - least_gain:
                plan, value, slopes, improved = trial, trial_value, master.plan_slopes, True
    return plan
