"""Climb the hierarchy: moments propose plans and scenarios, and relaxations prove the bounds."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from math import inf

import numpy as np

from pp_robust_tep.arrays import Floats
from pp_robust_tep.errors import SolverError
from pp_robust_tep.model.problem import NoPlan, Problem
from pp_robust_tep.options import Sdp
from pp_robust_tep.polynomial.size import Size, require_fit
from pp_robust_tep.proof.bounds import crossed_bounds_error
from pp_robust_tep.proof.monitor import Monitor
from pp_robust_tep.proof.sdp.plan_program import LINEAR, PlanProgram, Relaxed, plan_program_size
from pp_robust_tep.proof.sdp.scenarios import Probe, Scenarios
from pp_robust_tep.proof.sdp.worst_case import Certificate, WorstCase
from pp_robust_tep.solvers.clock import Stopped
from pp_robust_tep.solvers.conic import require_clarabel

logger = logging.getLogger(__name__)

_PROBES_PER_ROUND = 30
_PROOFS_PER_ROUND = 2
_RANDOM_ROUNDINGS = 50
_MAX_IDLE_ROUNDS = 8
_PROGRESS = 0.01  # share of the gap that a round must close, not to count as idle
# A certificate may break limits by 1e-6 of the total power, and so undercut a true bound a little.
_SOLVER_ERROR = 1e-4


@dataclass(frozen=True, eq=False)
class SdpOutcome:
    """The best certified plan, and a bound on all others."""

    plan: Floats
    hourly_cost: float
    """Proven: at every point of the set some dispatch costs no more, and breaks no limit by
    more than 1e-6 of the net's total power."""
    worst: Floats
    """The dearest point found for the plan."""
    points: list[Floats]
    """The scenarios behind the lower bound."""
    lower_bound: float
    """Proven, on the whole objective."""
    clique_sizes: tuple[int, ...]
    """Those of the last program in the plan, then those of the plan's worst case."""
    n_constraints: int
    n_variables: int
    """The size of the last relaxation of the program in the plan."""
    failure: Exception | None = None
    """What ended the search early, once it had this plan."""


def solve_sdp(problem: Problem, sdp: Sdp, monitor: Monitor) -> SdpOutcome:
    """Try the orders up to `sdp.order`, until the gap is closed.

    Raises:
        InputError: If a relaxation of that order would be too large.
        NoPlan: If no plan serves the set.
        SolverError: If Clarabel is missing, or the order certifies no plan.
        Stopped: If the monitor stops the run before a plan is certified.
    """
    require_clarabel()
    worst_case = WorstCase(problem, monitor)
    _refuse_if_too_large(problem, worst_case, sdp.order)
    search = _Search(problem, worst_case, monitor)
    # From here on both relaxations are exact.
    last_order = min(sdp.order, max(problem.plans.n_binaries + 1, worst_case.degree(sdp.order)))
    failure = None
    try:
        for order in range(LINEAR, last_order + 1):
            search.run(order)
        search.close_idle_switches(sdp.order)
    except Exception as error:
        if search.best is None:
            raise
        failure = None if isinstance(error, Stopped) else error
    if search.best is None:
        raise SolverError(
            f"order {sdp.order} of the hierarchy certifies no plan; raise the order, as in "
            f"Sdp(order={sdp.order + 1}), or use method='exact'"
        )
    plan, certificate = search.best
    relaxed = search.relaxed
    return SdpOutcome(
        plan=plan,
        hourly_cost=certificate.hourly_cost,
        worst=certificate.worst.point,
        points=search.points,
        lower_bound=min(search.lower, search.upper),
        clique_sizes=(relaxed.clique_sizes if relaxed else ()) + certificate.clique_sizes,
        n_constraints=relaxed.n_constraints if relaxed else 0,
        n_variables=relaxed.n_variables if relaxed else 0,
        failure=failure,
    )


def _refuse_if_too_large(problem: Problem, worst_case: WorstCase, order: int) -> None:
    sizes: dict[str, Callable[[int], Size]] = {
        "the choice of plan": partial(plan_program_size, problem),
        "the worst case": worst_case.size,
    }
    for subject, size_at in sizes.items():
        if not (size := size_at(order)).fits:
            first_fits = order > 1 and all(other(1).fits for other in sizes.values())
            remedy = "Lower the order" if first_fits else "Shrink the study"
            require_fit(size, order, subject, f"{remedy}, or use method='exact'.")


class _Search:
    def __init__(self, problem: Problem, worst_case: WorstCase, monitor: Monitor) -> None:
        self.problem, self.worst_case, self.monitor = problem, worst_case, monitor
        self.scenarios = Scenarios(problem, monitor)
        self.program = PlanProgram(problem, monitor)
        self.points: list[Floats] = []
        self.lower, self.upper = -inf, inf
        self.best: tuple[Floats, Certificate] | None = None
        self.relaxed: Relaxed | None = None
        self.candidates = np.zeros((0, problem.plans.n_binaries))
        self.examined: dict[bytes, float] = {}
        """By plan, the degree at which a proof was last tried; infinite if the plan fails."""
        self.random = np.random.default_rng(0)
        self.remember(np.zeros(problem.uncertainty.dimension))

    @property
    def is_closed(self) -> bool:
        return self.problem.is_closed(self.lower, self.upper)

    def run(self, order: int) -> None:
        """Alternate between the two bounds, until they meet or stop moving."""
        self.examine(order)
        idle_rounds = 0
        while not self.is_closed and idle_rounds < _MAX_IDLE_ROUNDS:
            lower, upper, known = self.lower, self.upper, (self.program.n_cuts, len(self.points))
            relaxed = self.relax(order)
            if self.is_closed or not len(relaxed.means):
                return
            for point in list(self.points):
                self.program.add_if_violated(self.scenarios.probe(relaxed.means[0], point), relaxed)
            rounded = self.round(relaxed.means)
            self.propose(rounded)
            self.examine(order)
            self.program.add_covers(rounded)
            logger.debug("order %d: %d cuts", order, self.program.n_cuts)
            if known == (self.program.n_cuts, len(self.points)) and self.upper == upper:
                return
            reach = upper - lower if upper < inf else abs(lower)
            moved = self.upper < upper or self.lower - lower > _PROGRESS * reach
            idle_rounds = 0 if moved else idle_rounds + 1

    def relax(self, order: int) -> Relaxed:
        relaxed = self.program.relax(order, self.upper)
        if relaxed.bound == inf:
            raise NoPlan
        self.lower = max(self.lower, self.problem.true_bound(relaxed.bound))
        self.monitor.report(self.lower, self.upper)
        self.monitor.check()
        self.relaxed = relaxed
        return relaxed

    def round(self, means: Floats) -> Floats:
        """Plans near the means, from few circuits to many: at every threshold, and at random."""
        plans = [mean >= max(level, 1e-6) for mean in means for level in np.unique([*mean, 2.0])]
        plans += list(self.random.random((_RANDOM_ROUNDINGS, means.shape[1])) < means[0])
        distinct = np.unique(np.maximum(plans, self.problem.plans.lower), axis=0)
        return np.asarray(distinct[np.argsort(distinct.sum(axis=1), kind="stable")])

    def propose(self, plans: Floats) -> None:
        """Add the allowed ones among `plans`, the fullest plan and the best one's neighbours."""
        space = self.problem.plans
        proposed = [*plans, space.everything_built()]
        if self.best is not None:
            proposed += [_flipped(self.best[0], i) for i in space.flips(self.best[0])]
        allowed = [plan for plan in proposed if space.allows(plan)]
        self.candidates = np.unique(np.vstack([self.candidates, *allowed]), axis=0)

    def examine(self, order: int) -> None:
        """Probe the most promising candidates, and certify one that stays the most promising."""
        order, n_proofs = max(order, 1), 0
        for _ in range(_PROBES_PER_ROUND):
            queue = self.queue(order)
            if not len(queue) or self.is_closed or n_proofs == _PROOFS_PER_ROUND:
                break
            worst = self.probe(queue[0])
            if worst.served and np.array_equal(self.queue(order)[:1], queue[:1]):
                self.certify(queue[0], worst, order, self.upper)
                n_proofs += 1
        # With no plan yet, the strongest grids are the likeliest to have a proof.
        for plan in sorted(self.queue(order), key=self.strength)[-_PROOFS_PER_ROUND:]:
            if self.best is None and (worst := self.probe(plan)).served:
                self.certify(plan, worst, order, inf)

    def strength(self, plan: Floats) -> float:
        return -float(np.abs(plan - self.problem.plans.everything_built()).sum())

    def queue(self, order: int) -> Floats:
        """The candidates still to be tried that may beat the best plan, cheapest first."""
        values = self.program.values(self.candidates)
        goal = self.upper - self.problem.allowed_gap(self.upper) / 4 if self.best else inf
        self.candidates, values = self.candidates[values < goal], values[values < goal]
        degree = self.worst_case.degree(order)
        untried = [self.examined.get(plan.tobytes(), -1) < degree for plan in self.candidates]
        ranking = np.lexsort([self.candidates.sum(axis=1), values])
        return self.candidates[[i for i in ranking if untried[i]]]

    def probe(self, plan: Floats) -> Probe:
        """The worst point for a plan among the scenarios and uphill from them."""
        known = self.scenarios.worst_of(plan, self.points)
        worst = self.scenarios.climb(plan, known)
        self.learn(plan, worst)
        return worst

    def learn(self, plan: Floats, worst: Probe) -> None:
        self.remember(worst.point)
        self.program.add(worst, plan)
        if not worst.served:
            self.examined[plan.tobytes()] = inf

    def remember(self, point: Floats) -> None:
        if not any(np.allclose(point, other, rtol=0, atol=1e-12) for other in self.points):
            self.points.append(point)
            self.program.floor = max(self.program.floor, self.scenarios.floor(point))

    def certify(self, plan: Floats, worst: Probe, order: int, goal: float) -> None:
        """Make `plan` the best one, if its objective is proven to lie below `goal`."""
        problem, hours = self.problem, self.problem.operating_hours
        ceiling = (goal - problem.objective(plan, 0.0)) / hours if hours else inf
        certificate = self.worst_case.certify(plan, worst, order, ceiling, self.scenarios)
        self.examined[plan.tobytes()] = self.worst_case.degree(order)
        objective = problem.objective(plan, certificate.hourly_cost)
        if objective < goal:
            self.best, self.upper = (plan, certificate), objective
            if (lower := self.lower) > objective + _SOLVER_ERROR * max(abs(objective), 1.0):
                self.lower = -inf
                self.monitor.retract(objective)
                raise crossed_bounds_error(lower, objective)
            self.monitor.report(self.lower, self.upper)
        self.learn(plan, certificate.worst)

    def close_idle_switches(self, order: int) -> None:
        """Close each opened line whose opening gains nothing."""
        closed_one = True
        while closed_one and self.best is not None:
            opened, goal = self.best[0], self.upper + 1e-12 * max(abs(self.upper), 1.0)
            for i in self.problem.plans.of_switch.tolist():
                plan = _flipped(opened, i)
                if opened[i] and self.best[0] is opened:
                    worst = self.probe(plan)
                    if self.problem.objective(plan, worst.hourly_cost) < goal:
                        self.certify(plan, worst, order, goal)
            closed_one = self.best[0] is not opened


def _flipped(plan: Floats, binary: int) -> Floats:
    other = plan.copy()
    other[binary] = 1 - other[binary]
    return other
