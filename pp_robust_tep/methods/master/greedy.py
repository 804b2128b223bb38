"""Good plans for a Benders master: add what relieves most for its cost, and drop what is idle.

Prices say which few steps are worth a trial, and a trial dispatches the grid that it builds.
"""

import logging

import numpy as np

from pp_robust_tep.arrays import Bools, Floats, Ints
from pp_robust_tep.methods import tuning
from pp_robust_tep.methods.goal import GAP_FLOOR
from pp_robust_tep.methods.master.benders import BendersMaster, Outcome
from pp_robust_tep.methods.master.joint import JointMaster
from pp_robust_tep.model.grid.plans import flipped

logger = logging.getLogger(__name__)

CutMaster = BendersMaster | JointMaster


def improved(master: CutMaster, start: Floats, upper: float) -> Floats | None:
    """A plan near `start` whose value is below `upper`, if one turns up.

    While `upper` is infinite, any secure plan will do, so that the first comes early.
    """
    hours = master.problem.operating_hours
    plan = _repaired(master, start, tuning.REPAIR_CEILING * upper if upper > 0 else np.inf)
    has_outages = any(part.problem.conditions for part, _ in master.parts)
    if plan is not None and hours and (upper < np.inf or not has_outages):
        for part, own in master.parts:
            plan = master.problem.plans.with_steps(plan, own[_extended(part, plan[own]) > 0])
        plan = _repaired(master, plan, np.inf)
    if plan is None:
        return None
    plan = pruned(master, plan)
    if not hours and master.value(plan) < tuning.WORTH_EXCHANGES * upper < np.inf:
        plan = _exchanged(master, plan)
    logger.debug("local search finds a plan of %.9g", value := master.value(plan))
    return plan if value < upper else None


def _repaired(
    master: CutMaster, plan: Floats, ceiling: float, banned: Ints | None = None
) -> Floats | None:
    """The plan with steps added until it serves the scenarios; None if that costs `ceiling`."""
    plans, taken = (
        master.problem.plans,
        np.isin(np.arange(len(plan)), () if banned is None else banned),
    )
    least_cost = plans.cost[plans.cost > 0].min(initial=np.inf) / 10 if plans.cost.any() else 1.0
    while True:
        for part, own in master.parts:
            if failures := part.failures(plan[own], [*part.scenarios, *part.guides]):
                break
        else:
            return plan
        cost = plans.step_costs(plan).clip(least_cost)[own]
        if (step := _best_relief(part, plan[own], failures, cost, taken[own])) is None:
            return None
        plan, taken[own[step]] = plans.with_steps(plan, own[step]), True
        if plans.cost @ plan >= ceiling:
            return None


def _best_relief(
    master: BendersMaster, plan: Floats, failures: list[Outcome], cost: Floats, barred: Bools
) -> int | None:
    """The step that removes the greatest share of the violations for its cost."""
    shares = np.array([_step_gains(master, plan, f) / f.dispatch.violation_mw for f in failures])
    promise = np.where(barred, 0.0, shares.clip(0, 1).sum(axis=0) / cost)
    best, best_rate = None, 0.0
    for step in _allowed(master, plan, promise)[: tuning.TRIALS_PER_STEP]:
        if promise[step] <= best_rate:
            break
        touched = [f for f, share in zip(failures, shares, strict=True) if share[step] > 0.01]
        rate = sum(_relief(master, flipped(plan, step), f) for f in touched) / cost[step]
        best, best_rate = (step, rate) if rate > best_rate else (best, best_rate)
    return best


def pruned(master: CutMaster, plan: Floats) -> Floats:
    """The plan less the circuits that it is better without, the dearest first."""
    plans, value, is_stable = master.problem.plans, master.value(plan), False
    while not is_stable:
        is_stable, steps = True, plans.flips(plan)
        for step in sorted(steps[plan[steps] > 0], key=lambda b: -plans.cost[b]):
            cutoff = value - GAP_FLOOR * abs(value)
            if (trial_value := master.value(trial := flipped(plan, step), cutoff)) < cutoff:
                plan, value, is_stable = trial, trial_value, False
    return plan


def pruned_without_guides(master: CutMaster, plan: Floats) -> Floats:
    """Guides ask for more room than the set does, which may have kept a circuit in the plan."""
    guides = {part: part.guides for part, _ in master.parts}
    for part in guides:
        part.guides = []
    plan = pruned(master, plan)
    for part, own in guides.items():
        part.guides = own
    return plan


def _exchanged(master: CutMaster, plan: Floats) -> Floats:
    """The plan after each circuit, the dearest first, has had to make way for others."""
    plans, value = master.problem.plans, master.value(plan)
    steps = plans.flips(plan)
    for step in sorted(steps[plan[steps] > 0], key=lambda b: -plans.cost[b])[: tuning.EXCHANGES]:
        without = plan.copy()
        without[twins := plans.twins(step)] = 0
        if plan[step] and master.allows(without):
            ceiling = plans.cost @ (plan + tuning.EXCHANGE_ALLOWANCE * (plan - without))
            if (trial := _repaired(master, without, ceiling, twins)) is None:
                continue
            if (trial_value := master.value(trial := pruned(master, trial))) < value:
                plan, value = trial, trial_value
    return plan


def _extended(master: BendersMaster, plan: Floats) -> Floats:
    """The plan with the steps that save more than they cost. Outages are left to a repair."""
    problem, value = master.problem, master.priced_value(plan)
    tried, n_at_once = np.zeros(len(plan), dtype=bool), 1
    while (dearest := master.dearest(plan)) is not None:
        saving = problem.operating_hours * _step_gains(master, plan, dearest) - problem.plans.cost
        if not len(steps := _allowed(master, plan, np.where(tried, 0.0, saving))):
            break
        while len(steps):
            trial, cutoff = flipped(plan, steps[:n_at_once]), value - GAP_FLOOR * abs(value)
            trial_value = master.priced_value(trial, cutoff) if master.allows(trial) else np.inf
            if trial_value < cutoff:
                plan, value, tried[steps[:n_at_once]] = trial, trial_value, True
                n_at_once = min(2 * n_at_once, 1 + problem.grid.n_nodes // tuning.NODES_PER_STEP)
                break
            if n_at_once == 1:
                tried[steps[0]], steps = True, steps[1:]
            n_at_once = max(n_at_once // 2, 1)
    return plan


def _step_gains(master: BendersMaster, plan: Floats, outcome: Outcome) -> Floats:
    """By binary: what adding a circuit, or opening a line, is likely to gain."""
    plans, stage = master.problem.plans, outcome.operation.stage
    gains = master.sensitivities.likely_gains(stage, outcome.dispatch, outcome.outage)
    steps, by_step = plans.flips(plan), np.zeros(len(plan))
    steps = steps[plan[steps] == 0]
    by_step[steps] = (gains.clip(-1e300, 1e300) @ plans.open_topology.choices.indicator)[steps]
    return by_step


def _allowed(master: BendersMaster, plan: Floats, promise: Floats) -> Ints:
    """The most promising steps that lead to a plan of the master."""
    steps = np.argsort(-promise, kind="stable")[: min((promise > 0).sum(), tuning.STEPS_RANKED)]
    return np.array([step for step in steps if master.allows(flipped(plan, step))], dtype=int)


def _relief(master: BendersMaster, plan: Floats, failure: Outcome) -> float:
    """The share of the failure's violation that this plan removes."""
    outcome = master.outcome(plan, failure.scenario)
    return 1 - (outcome.dispatch.violation_mw if outcome else 0.0) / failure.dispatch.violation_mw
