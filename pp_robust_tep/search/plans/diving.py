"""Good plans for a master in extensive form: dive, add and drop circuits, exchange them."""

import itertools
from collections.abc import Iterator

import numpy as np

from pp_robust_tep.arrays import Floats
from pp_robust_tep.model.goal import GAP_FLOOR
from pp_robust_tep.model.grid.plans import flipped
from pp_robust_tep.proof.master.extensive import ExtensiveForm

_FRACTIONAL = 1e-6  # HiGHS's own tolerance for a whole number


def guess_plan(master: ExtensiveForm, previous: Floats | None) -> Floats | None:
    """A plan that serves the master's scenarios, or None if none turned up."""
    lower = master.problem.plans.lower
    dived = _dive(master, lower.copy(), np.ones(len(lower)))
    starts = [plan for plan in (previous, dived) if plan is not None]
    starts = [plan for plan in starts if master.value(plan) < np.inf]
    if not starts and master.value(everything := master.problem.plans.everything_built()) < np.inf:
        starts = [everything]
    return min((_improve(master, plan) for plan in starts), key=master.value, default=None)


def exchanges(master: ExtensiveForm, plan: Floats) -> Iterator[Floats]:
    """Forbid one circuit after another, and dive for what can replace it.

    Yields the best plan so far after each try, and ends when no exchange helps.
    """
    plans, value = master.problem.plans, master.value(plan)
    last_tried, last_gain = np.full(len(plan), -1), 0
    for turn in itertools.count():
        due = [b for b in plans.flips(plan) if plan[b] and last_tried[b] < last_gain]
        if not due:
            return
        binary = min(due, key=lambda b: (last_tried[b], -plans.cost[b]))
        last_tried[binary] = turn
        lower, upper = plan.copy(), np.ones(len(plan))
        lower[binary] = upper[binary] = 0
        if (trial := _dive(master, lower, upper)) is not None and master.value(trial) < np.inf:
            trial = _improve(master, trial, may_add=False)
            if master.value(trial) < value - GAP_FLOOR * abs(value):
                plan, last_gain = _improve(master, trial), turn
                value = master.value(plan)
        yield plan


def _dive(master: ExtensiveForm, lower: Floats, upper: Floats) -> Floats | None:
    """Round up the largest fraction of the relaxation, one binary after another."""
    if master.relax_within(lower, upper) == np.inf:
        return None
    while True:
        relaxed = master.relaxed_plan
        fractional = np.flatnonzero(np.abs(relaxed - relaxed.round()) > _FRACTIONAL)
        if len(fractional) == 0:
            return relaxed.round() + 0.0
        chosen = fractional[np.argmax(relaxed[fractional])]
        lower[chosen] = 1
        if master.relax_within(lower, upper) == np.inf:
            lower[chosen] = upper[chosen] = 0
            if master.relax_within(lower, upper) == np.inf:
                return None


def _improve(master: ExtensiveForm, plan: Floats, may_add: bool = True) -> Floats:
    plans, value = master.problem.plans, master.value(plan)
    slopes, improved = master.plan_slopes, True
    while improved:
        improved = False
        for binary in sorted(plans.flips(plan), key=lambda b: -plan[b] * plans.cost[b]):
            trial = flipped(plan, binary)
            least_gain = GAP_FLOOR * abs(value)
            # The relaxation is convex in x, so its slope bounds what a flip can gain.
            if slopes @ (plan - trial) <= least_gain or not (may_add or plan[binary]):
                continue
            if (trial_value := master.value(trial, value - least_gain)) < value - least_gain:
                plan, value, slopes, improved = trial, trial_value, master.plan_slopes, True
    return plan
