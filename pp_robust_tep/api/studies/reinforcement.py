"""Which existing branches need more circuits, if the grid is to survive its outages.

One bottleneck hides the next, and a new circuit draws flow onto its neighbours. So a trial grid
gets a circuit beside each limiting branch and is checked again, until nothing fails.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from pp_robust_tep.arrays import Floats, Ints
from pp_robust_tep.model.conditions import INTACT, Condition
from pp_robust_tep.model.grid.islands import with_cut_offs
from pp_robust_tep.model.grid.model import Grid, Outage, without_shedding_units
from pp_robust_tep.model.problem import build_problem
from pp_robust_tep.net.tables.schema import ENDS
from pp_robust_tep.proof.certifiers import settled
from pp_robust_tep.recourse.dispatch import Operation
from pp_robust_tep.recourse.shortfall import Shortfalls
from pp_robust_tep.recourse.stages import Stages
from pp_robust_tep.search.certifier import AffineCertifier
from pp_robust_tep.search.outages import OutageCheck
from pp_robust_tep.solvers.clock import Clock

_MOST_ROUNDS = 25  # PGLib's grids take about five; this only ends a search that leads nowhere
_ROUNDS_BEFORE_A_TWIN = 3  # an outage that goes on failing has a whole path of bottlenecks


@dataclass(frozen=True, eq=False)
class Needs:
    """By branch of the grid."""

    n_failures: Ints
    shortfall_mw: Floats
    """Summed over those failures."""
    circuits: Ints
    """What the trial grid was given."""
    unrelieved: list[Condition]
    """These still fail on the trial grid."""


@dataclass(frozen=True)
class _Failure:
    condition: Condition
    shortfall_mw: float
    limiting: tuple[int, ...]


def reinforcement_needs(grid: Grid, can_lose_new: bool) -> Needs:
    """`can_lose_new`: new circuits have outages too. Load that would be shed counts as short."""
    grid = without_shedding_units(grid)
    can_copy = np.isin(grid.branches.element_type, list(ENDS))
    added = np.zeros(len(grid.branches), dtype=np.int64)
    relieved_mw: dict[tuple[int, Condition], float] = {}
    unrelieved: list[Condition] = []
    suspects: list[Condition] = []
    rounds: Counter[Condition] = Counter()
    for _ in range(_MOST_ROUNDS):
        stages = _trial_grid(grid, added, can_lose_new)
        if not (failures := _next_failures(stages, suspects, unrelieved)):
            break
        suspects, is_chosen = [], np.zeros(len(added), dtype=bool)
        for failure in failures:
            # A twin of the lost branch is the other remedy, and the only one for a spur.
            limiting, lost = (
                [b for b in branches if can_copy[b] and stages.topology.circuits[b]]
                for branches in (failure.limiting, failure.condition.outage.branches)
            )
            for branch in (*limiting, *lost):
                relieved_mw.setdefault((branch, failure.condition), failure.shortfall_mw)
            rounds[failure.condition] += 1
            is_stubborn = rounds[failure.condition] >= _ROUNDS_BEFORE_A_TWIN
            is_chosen[limiting + lost if is_stubborn or not limiting else limiting] = True
            (suspects if limiting or lost else unrelieved).append(failure.condition)
        added += is_chosen
    else:
        unrelieved += suspects
    places = np.array([branch for branch, _ in relieved_mw], dtype=np.int64)
    total_mw = np.bincount(places, list(relieved_mw.values()), len(added))
    return Needs(np.bincount(places, minlength=len(added)), total_mw, added, unrelieved)


def _trial_grid(grid: Grid, added: Ints, can_lose_new: bool) -> Stages:
    """What counts as radial stays as on today's grid, as it does in `run`."""
    branches, security = grid.branches, grid.security
    known = {outage.branches[:1] for outage in security.listed if outage.element_type != "group"}
    new = [
        Outage(branches.element_type[b], int(branches.element[b]), branches=(b,))
        for b in np.flatnonzero(added * can_lose_new).tolist()
        if (b,) not in known
    ]
    listed = security.listed + with_cut_offs(grid, new, may_trip=security.islanding == "trip")
    trial = replace(
        grid,
        branches=replace(branches, circuits=branches.circuits + added),
        security=replace(security, listed=listed),
    )
    problem = build_problem(trial, operating_hours=0.0)
    return Stages(problem, problem.plans.topology(problem.plans.lower))


def _next_failures(
    stages: Stages, suspects: list[Condition], given_up: list[Condition]
) -> list[_Failure]:
    """The intact grid comes first, as its faults would show in every outage."""
    if INTACT in given_up:
        return []
    check, shortfalls = OutageCheck(stages, Clock()), Shortfalls(stages, Clock())
    others = [c for c in stages.outages if c not in suspects and c not in given_up]
    for conditions in ([INTACT], [c for c in suspects if c != INTACT], others):
        if failures := list(_failures(check, shortfalls, conditions)):
            return failures
    return _joint_failures(stages, given_up) if stages.problem.is_coupled else []


def _failures(
    check: OutageCheck, shortfalls: Shortfalls, conditions: list[Condition]
) -> Iterator[_Failure]:
    for condition, finding in check.findings(conditions, exact=False):
        if finding.failure is not None:
            found = shortfalls.near(condition, finding.failure)
            yield _Failure(condition, found.total_mw, found.limiting_branches)
        elif finding.has_no_rule and condition != INTACT:
            yield _Failure(condition, 0.0, ())


def _joint_failures(stages: Stages, given_up: list[Condition]) -> list[_Failure]:
    """Outages that are each survived by some intact dispatch, but not all by the same one."""
    problem, clock = stages.problem.setting_aside(given_up), Clock()
    evidence = settled(AffineCertifier(problem, problem.plans.lower, [], clock))
    last = {own.outage.key: own for own in stages.outages}
    failures = []
    for scenario in evidence.failures:
        operation = Operation(stages.linked(scenario.conditions), clock)
        failed = operation.at(scenario.point)
        limiting = tuple(branch for _, branch in operation.binding_limits(failed))
        share_mw = failed.violation_mw / max(len(scenario.conditions), 1)
        failures += [_Failure(last[c.outage.key], share_mw, limiting) for c in scenario.conditions]
    return failures
