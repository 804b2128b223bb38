"""The loop's parts, put together for one problem."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pp_robust_tep.arrays import Floats
from pp_robust_tep.methods import tuning
from pp_robust_tep.methods.bounds import Bounds
from pp_robust_tep.methods.certify.affine.certifier import AffineCertifier
from pp_robust_tep.methods.certify.exact.certifier import ExactCertifier
from pp_robust_tep.methods.certify.exact.spanned import SpannedCertifier
from pp_robust_tep.methods.certify.joint import CaseCertifiers, JointCertifier
from pp_robust_tep.methods.certify.rule import Rule
from pp_robust_tep.methods.evidence import Certifier, Evidence, JointEvidence
from pp_robust_tep.methods.horizon import build_horizon
from pp_robust_tep.methods.loop import Certifiers, solve
from pp_robust_tep.methods.master.benders import BendersMaster
from pp_robust_tep.methods.master.extensive import ExtensiveMaster
from pp_robust_tep.methods.master.joint import JointMaster
from pp_robust_tep.methods.master.program import Master, PlanProgram
from pp_robust_tep.methods.mean import mean_parts
from pp_robust_tep.methods.monitor import Monitor, Stopped
from pp_robust_tep.methods.problem import Condition, Problem, Scenario
from pp_robust_tep.methods.recourse.search import demand_extremes
from pp_robust_tep.methods.workers import Workers
from pp_robust_tep.solvers.clock import Clock
from pp_robust_tep.solvers.pyomo import PyomoSolver


@dataclass(frozen=True, eq=False)
class Case:
    """A problem, and how its plans are judged."""

    problem: Problem
    period: int = 0
    samples: Floats | None = None
    """Points that must be served, whose mean cost is paid for in place of the set's worst."""
    accept: Callable[[Evidence, Sequence[Scenario]], bool] | None = None
    """May veto a certified plan, given the scenarios so far. It then counts as infeasible."""
    is_spanned: bool = False
    """The set lies within the convex hull of the next case's samples, on the same grid."""


@dataclass(frozen=True, eq=False)
class Method:
    master: PlanProgram
    certifiers: Certifiers
    bounds: Bounds
    case_masters: Sequence[Master]

    @property
    def case_evidence(self) -> Sequence[Evidence]:
        """The incumbent's."""
        best = self.bounds.incumbent
        assert best is not None
        return best.parts if isinstance(best, JointEvidence) else [best]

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


def method_for(
    cases: Sequence[Case],
    monitor: Monitor,
    *,
    exact: bool = False,
    solver: PyomoSolver | None = None,
    workers: Workers | None = None,
    max_investment: float | None = None,
) -> Method:
    """`max_investment` is for several cases together; one alone has it in its problem."""
    if len(cases) == 1:
        bounds = Bounds(cases[0].problem, monitor)
        master, new = _parts(cases[0], monitor, exact, workers, bounds, solver)
        return Method(master, Certifiers(new, bounds), bounds, [master])
    problems, periods = [case.problem for case in cases], [case.period for case in cases]
    bounds = Bounds(horizon := build_horizon(problems, periods, max_investment), monitor)
    priced = (replace(case, problem=own) for case, own in zip(cases, horizon.cases, strict=True))

    def of_next(place: int, plan: Floats) -> Certifier:
        return of_cases.of_plan(place + 1, plan)

    parts = (
        _parts(case, monitor, exact, workers, of_samples=partial(of_next, place))
        for place, case in enumerate(priced)
    )
    masters, makers = zip(*parts, strict=True)
    joint = JointMaster(horizon, masters, monitor, bounds.take, solver)
    of_cases = CaseCertifiers(horizon, makers)
    certifiers = Certifiers(partial(JointCertifier, of_cases), bounds)
    return Method(joint, certifiers, bounds, masters)


def _parts(
    case: Case,
    clock: Clock,
    exact: bool,
    workers: Workers | None,
    bounds: Bounds | None = None,
    solver: PyomoSolver | None = None,
    of_samples: Callable[[Floats], Certifier] | None = None,
) -> tuple[Master, Callable[[Floats], Certifier]]:
    """A case's master, and what makes its certifiers. Without `bounds` it proves nothing."""
    problem = case.problem
    kind: Callable[..., Certifier] = ExactCertifier if exact else AffineCertifier
    if exact and case.is_spanned and of_samples is not None:
        kind = partial(SpannedCertifier, of_samples)
    on_bound = (lambda _: None) if bounds is None else bounds.take
    if case.samples is not None:
        return mean_parts(problem, case.samples, clock, on_bound, solver)
    master: Master
    if _suits_benders(problem) and np.isfinite(problem.copper_plate_cost):
        master = BendersMaster(problem, clock, on_bound, solver)
    else:
        master = extensive = ExtensiveMaster(problem, clock, on_bound, solver)
        master.add([(1.0, Scenario(demand_extremes(extensive.intact, problem.uncertainty.set)[0]))])
    hints: dict[Condition, Rule] = {}

    def certifier(plan: Floats) -> Certifier:
        own = kind(problem, plan, master.scenarios, clock, hints, workers)
        if (accept := case.accept) is None:
            return own
        return _Vetted(own, lambda evidence: accept(evidence, master.scenarios), bounds)

    return master, certifier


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
    """Puts a plan to `accept` when it is about to become the incumbent, or a part of one."""

    def __init__(
        self, certifier: Certifier, accept: Callable[[Evidence], bool], bounds: Bounds | None
    ) -> None:
        self._certifier, self._accept, self._bounds = certifier, accept, bounds
        self.evidence, self._is_accepted = certifier.evidence, False

    def tighten(self, relative_slack: float) -> None:
        self._certifier.tighten(relative_slack)
        found, bounds = self._certifier.evidence, self._bounds
        if self._is_accepted or not (bounds.prefers(found) if bounds else found.upper < np.inf):
            self.evidence = found
            return
        self._certifier.polish()
        found = self._certifier.evidence
        self._is_accepted = self._accept(found)
        vetoed = Evidence(found.plan, found.stages, lower_cost=np.inf, is_final=True)
        self.evidence = found if self._is_accepted else vetoed

    def polish(self) -> None:
        """That was done before the plan was accepted, and what was accepted is reported."""
