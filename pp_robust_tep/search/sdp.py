"""Climb the hierarchy: moments propose plans and scenarios, and relaxations prove the bounds."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from pp_robust_tep.arrays import Floats
from pp_robust_tep.errors import SolverError
from pp_robust_tep.model.grid.plans import flipped
from pp_robust_tep.model.horizon import Case
from pp_robust_tep.model.problem import Problem, Scenario
from pp_robust_tep.options import Sdp
from pp_robust_tep.polynomial.size import Size, require_fit
from pp_robust_tep.proof.certifiers import Certifier
from pp_robust_tep.proof.loop import Effort, Proposal
from pp_robust_tep.proof.master.relaxation import Relaxation
from pp_robust_tep.proof.monitor import Monitor
from pp_robust_tep.proof.sdp.plan_program import MomentRelaxation, plan_program_size
from pp_robust_tep.proof.sdp.worst_case import WorstCase
from pp_robust_tep.search.certifier import AffineCertifier
from pp_robust_tep.search.method import Method
from pp_robust_tep.solvers.conic import require_clarabel

_PROBES_PER_ROUND = 30
_PROOFS_PER_ROUND = 2
_RANDOM_ROUNDINGS = 50
_MAX_IDLE_ROUNDS = 8
_PROGRESS = 0.01  # share of the gap that a round must close, not to count as idle


class SdpMethod(Method):
    """The master's order rises, up to `sdp.order`, whenever the bounds stop moving."""

    # A certificate may break limits by 1e-6 of the total power, and so undercut a true bound.
    precision = 1e-4

    def __init__(self, case: Case, monitor: Monitor, sdp: Sdp) -> None:
        """Raises `InputError` if a relaxation is too large, and `SolverError` without Clarabel."""
        require_clarabel()
        problem = self.problem = case.problem
        self.order, self.worst_case = sdp.order, WorstCase(problem, monitor)
        _refuse_if_too_large(problem, self.worst_case, sdp.order)
        self.moments = MomentRelaxation(problem, monitor)
        self.cliques_of_plan: dict[bytes, tuple[int, ...]] = {}
        self._last_order = min(sdp.order, problem.plans.n_binaries + 1)  # exact from there on
        self._candidates = np.zeros((0, problem.plans.n_binaries))
        self._examined: set[tuple[bytes, Effort]] = set()
        self._random, self._n_idle_rounds, self._last_lower = np.random.default_rng(0), 0, -np.inf
        super().__init__([case], monitor)

    @property
    def clique_sizes(self) -> tuple[int, ...]:
        return self.moments.clique_sizes + self.cliques_of_plan.get(self.bounds.plan.tobytes(), ())

    def solve(self) -> None:
        self.moments.add([(1.0, Scenario(np.zeros(self.problem.uncertainty.dimension)))])
        self.loop.solve(self._proposals)

    def _parts(self, case: Case, place: int) -> tuple[Relaxation, Callable[[Floats], Certifier]]:
        return self.moments, partial(_MomentCertifier, self)

    def _proposals(self) -> Iterator[Proposal]:
        """One round. The loop ends after one in which the master learns nothing."""
        moments, bounds = self.moments, self.bounds
        knowledge, lower, upper = moments.knowledge, self._last_lower, bounds.upper
        if len(moments.means) and self._n_idle_rounds < _MAX_IDLE_ROUNDS:
            moments.separate(moments.means[0])
            self._add_candidates(rounded := self._rounded(moments.means))
            yield from self._most_promising()
            moments.add_covers(rounded)
        reach, self._last_lower = upper - lower if upper < np.inf else abs(lower), bounds.lower
        is_idle = bounds.upper == upper and bounds.lower - lower <= _PROGRESS * reach < np.inf
        self._n_idle_rounds = self._n_idle_rounds + 1 if is_idle else 0
        if moments.knowledge != knowledge and self._n_idle_rounds < _MAX_IDLE_ROUNDS:
            return
        if moments.order < self._last_order:
            moments.order, self._n_idle_rounds = moments.order + 1, 0
            yield from self._most_promising()
        elif bounds.incumbent is None:
            raise SolverError(
                f"order {self.order} of the hierarchy certifies no plan; raise the order, as in "
                f"Sdp(order={self.order + 1}), or use method='exact'"
            )

    def _rounded(self, means: Floats) -> Floats:
        """Plans near the means, from few circuits to many: at every threshold, and at random."""
        plans = [mean >= max(level, 1e-6) for mean in means for level in np.unique([*mean, 2.0])]
        plans += list(self._random.random((_RANDOM_ROUNDINGS, means.shape[1])) < means[0])
        distinct = np.unique(np.maximum(plans, self.problem.plans.lower), axis=0)
        return np.asarray(distinct[np.argsort(distinct.sum(axis=1), kind="stable")])

    def _add_candidates(self, plans: Floats) -> None:
        """The allowed ones among `plans`, the fullest plan and the incumbent's neighbours."""
        space, best = self.problem.plans, self.bounds.incumbent
        proposed = [*plans, space.everything_built()]
        proposed += [flipped(best.plan, i) for i in space.flips(best.plan)] if best else []
        self._candidates = np.unique(
            np.vstack([self._candidates, *filter(space.allows, proposed)]), axis=0
        )

    def _most_promising(self) -> Iterator[Proposal]:
        """The first look at a plan gives its cut. It is certified if it stays the cheapest."""
        moments, bounds, n_proofs = self.moments, self.bounds, 0
        effort = Effort.FULL if moments.order == self._last_order else Effort.QUICK
        for _ in range(_PROBES_PER_ROUND):
            queue, knowledge = self._queue(effort), moments.knowledge
            if not len(queue) or bounds.are_closed or n_proofs == _PROOFS_PER_ROUND:
                break
            yield queue[0], effort
            if moments.knowledge == knowledge:
                self._examined.add((queue[0].tobytes(), effort))
                n_proofs += 1
        # With no plan yet, the strongest grids are the likeliest to have a proof.
        queue = self._queue(effort)
        missing = np.abs(queue - self.problem.plans.everything_built()).sum(axis=1)
        for plan in queue[np.argsort(-missing, kind="stable")][-_PROOFS_PER_ROUND:]:
            if bounds.incumbent is None:
                yield plan, Effort.FEASIBILITY

    def _queue(self, effort: Effort) -> Floats:
        """The candidates still to be tried that may beat the incumbent, cheapest first."""
        values, upper = self.moments.values(self._candidates), self.bounds.upper
        goal = upper - self.problem.allowed_gap(upper) / 4 if upper < np.inf else upper
        plans = self._candidates = self._candidates[values < goal]
        ranking = np.lexsort([plans.sum(axis=1), values[values < goal]])
        return plans[[i for i in ranking if (plans[i].tobytes(), effort) not in self._examined]]


class _MomentCertifier(AffineCertifier):
    """One order of the hierarchy per step. A rule is only for the report."""

    needs_a_rule = False

    def __init__(self, method: SdpMethod, plan: Floats) -> None:
        super().__init__(method.problem, plan, method.moments.scenarios, method.moments.clock)
        self._method = method

    def tighten(self, relative_slack: float) -> None:
        method, problem, plan = self._method, self._problem, self.evidence.plan
        self.n_attempts += 1
        hours, probes = problem.operating_hours, method.moments.probes
        ceiling = (method.bounds.tie - problem.objective(plan, 0.0)) / hours if hours else np.inf
        worst = probes.probe(plan, self.evidence.points[0])
        bound = method.worst_case.certify(plan, worst, self.n_attempts, ceiling, probes)
        if bound.hourly_cost < self.evidence.upper_cost:
            method.cliques_of_plan[plan.tobytes()] = bound.clique_sizes
        self._proof.take_moment_bound(self._search, bound)
        lower, upper = self.evidence.lower, self.evidence.upper
        is_tight = upper < np.inf and upper - lower <= relative_slack * problem.gap_scale(upper)
        self._proof.close(is_tight or self.n_attempts >= method.worst_case.degree(method.order))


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
