"""The loop's parts, put together for one problem."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from pp_robust_tep.arrays import Floats
from pp_robust_tep.methods import tuning
from pp_robust_tep.methods.bounds import Bounds
from pp_robust_tep.methods.certify.affine.certifier import AffineCertifier
from pp_robust_tep.methods.certify.exact.certifier import ExactCertifier
from pp_robust_tep.methods.certify.rule import Rule
from pp_robust_tep.methods.evidence import Certifier, Evidence
from pp_robust_tep.methods.loop import Certifiers, solve
from pp_robust_tep.methods.master.benders import BendersMaster
from pp_robust_tep.methods.master.extensive import ExtensiveMaster
from pp_robust_tep.methods.master.program import Master
from pp_robust_tep.methods.mean import mean_parts
from pp_robust_tep.methods.monitor import Monitor, Stopped
from pp_robust_tep.methods.problem import Condition, Problem, Scenario
from pp_robust_tep.methods.recourse.search import demand_extremes
from pp_robust_tep.methods.workers import Workers
from pp_robust_tep.solvers.pyomo import PyomoSolver


@dataclass(frozen=True, eq=False)
class Method:
    master: Master
    certifiers: Certifiers
    bounds: Bounds

    def solve(self) -> None:
        solve(self.master, self.certifiers, self.bounds)

    def polish(self) -> None:
        """Improve the incumbent's rule for as long as the clock allows."""
        assert self.bounds.incumbent is not None
        certifier = self.certifiers.of(self.bounds.incumbent.plan)
        try:
            with suppress(Stopped):
                certifier.polish()
        finally:
            self.bounds.take(certifier.evidence)


def worst_case_method(
    problem: Problem,
    monitor: Monitor,
    *,
    exact: bool,
    solver: PyomoSolver | None = None,
    accept: Callable[[Evidence], bool] | None = None,
    workers: Workers | None = None,
) -> Method:
    """`accept` may veto a certified plan, which then counts as infeasible."""
    bounds, kind = Bounds(problem, monitor), ExactCertifier if exact else AffineCertifier
    hints: dict[Condition, Rule] = {}

    def certifier(plan: Floats, known: Sequence[Scenario]) -> Certifier:
        own = kind(problem, plan, known, monitor, hints, workers)
        return own if accept is None else _Vetted(own, accept, bounds)

    master: Master
    if _suits_benders(problem) and np.isfinite(problem.copper_plate_cost):
        master = BendersMaster(problem, monitor, bounds.take, solver)
    else:
        master = extensive = ExtensiveMaster(problem, monitor, bounds.take, solver)
        master.add([(1.0, Scenario(demand_extremes(extensive.intact, problem.uncertainty.set)[0]))])
    return Method(master, Certifiers(certifier, bounds), bounds)


def sample_mean_method(
    problem: Problem, points: Floats, monitor: Monitor, solver: PyomoSolver | None = None
) -> Method:
    """Pays for the mean hourly cost over `points`, and serves each of them."""
    bounds = Bounds(problem, monitor)
    master, certifier = mean_parts(problem, points, monitor, bounds.take, solver)
    return Method(master, Certifiers(lambda plan, _: certifier(plan), bounds), bounds)


def _suits_benders(problem: Problem) -> bool:
    topology, branches = problem.plans.open_topology, problem.grid.branches
    if problem.flow.name not in ("dc", "cycle") or not len(choices := topology.choices.branch):
        return False
    ends = list(map(frozenset, zip(branches.from_node, branches.to_node, strict=True)))
    certain = {ends[branch] for branch in np.flatnonzero(topology.circuits)}
    new_routes = np.mean([ends[branch] not in certain for branch in choices])
    if problem.conditions and new_routes <= tuning.NEW_ROUTES_IN_BENDERS_FORM:
        return len(choices) > tuning.CHOICES_IN_EXTENSIVE_FORM_WITH_OUTAGES
    # With most branches on offer, a dense block is larger than one with all the grid's angles.
    if new_routes <= tuning.NEW_ROUTES_IN_BENDERS_FORM and len(choices) > len(certain) / 2:
        return len(choices) > min(tuning.MANY_CHOICES, tuning.CHOICES_IN_EXTENSIVE_FORM)
    return len(choices) > tuning.CHOICES_IN_EXTENSIVE_FORM


class _Vetted:
    """Puts a plan to `accept` when it is about to become the incumbent."""

    def __init__(
        self, certifier: Certifier, accept: Callable[[Evidence], bool], bounds: Bounds
    ) -> None:
        self._certifier, self._accept, self._bounds = certifier, accept, bounds
        self.evidence, self._is_accepted = certifier.evidence, False

    def tighten(self, relative_slack: float) -> None:
        self._certifier.tighten(relative_slack)
        if self._is_accepted or not self._bounds.prefers(self._certifier.evidence):
            self.evidence = self._certifier.evidence
            return
        self._certifier.polish()
        found = self._certifier.evidence
        self._is_accepted = self._accept(found)
        vetoed = Evidence(found.plan, found.stages, lower_cost=np.inf, is_final=True)
        self.evidence = found if self._is_accepted else vetoed

    def polish(self) -> None:
        """That was done before the plan was accepted, and what was accepted is reported."""
