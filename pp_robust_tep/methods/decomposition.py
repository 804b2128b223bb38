"""The loop behind `affine` and `exact`: column-and-constraint generation with certificates.

The master proposes a plan and bounds all plans from below. A search finds scenarios that the
master overlooked. When it finds none, a certificate bounds the plan from above.
"""

import logging
from collections.abc import Callable

import numpy as np

from pp_robust_tep.arrays import Floats
from pp_robust_tep.errors import SolverError
from pp_robust_tep.methods.assessment import Assessment
from pp_robust_tep.methods.guess import exchanges, guess_plan
from pp_robust_tep.methods.master import Master
from pp_robust_tep.methods.monitor import Monitor
from pp_robust_tep.methods.problem import GAP_FLOOR, NoPlan, Problem, Scenario
from pp_robust_tep.methods.proposer import Proposer
from pp_robust_tep.methods.search import demand_extremes
from pp_robust_tep.solvers.pyomo import PyomoSolver
from pp_robust_tep.uncertainty.budget import BudgetSet

logger = logging.getLogger(__name__)

_PLANS_BEYOND_PROOF = 3
_LARGEST_TIED_RULE = 2_000
_FEW_BINARIES = 16
_FEW_COORDINATES = 12
_EXCLUSIONS_BEFORE_TIES = 8
_QUICKLY_CERTIFIED_COORDINATES = 200
_QUICKLY_CHECKED_NODES = 1_000


class Decomposition:
    """After `solve`, even if `Stopped` ends it, `best` and `lower` hold what has been proven.

    `accept` may veto a certified plan, which then counts as infeasible.
    """

    def __init__(
        self,
        problem: Problem,
        monitor: Monitor,
        *,
        exact: bool,
        solver: PyomoSolver | None = None,
        accept: Callable[[Assessment], bool] | None = None,
    ) -> None:
        self.problem, self._monitor, self.exact = problem, monitor, exact
        self._accept, self._must_call_solver = accept, solver is not None
        self.master = Master(problem, monitor, solver)
        self._proposer = Proposer(self.master, monitor)
        self.best: Assessment | None = None
        self.upper = np.inf
        self.plans_seen: dict[bytes, Floats] = {}
        self.n_vetoed = self._n_proof_nodes = self._n_beyond_proof = 0
        self._master_bound, self._excluded_bound = -np.inf, np.inf
        self.n_excluded = 0
        self._latest: Assessment | None = None

    @property
    def lower(self) -> float:
        bound = min(self._master_bound, self._excluded_bound) - self.problem.cost_allowance
        rounding = GAP_FLOOR * max(self.problem.operating_hours * self.master.intact.price_scale, 1)
        return self.upper if bound >= self.upper - rounding else bound

    @property
    def n_nodes(self) -> int:
        return self.master.n_nodes + self._n_proof_nodes

    def solve(self) -> None:
        """Raises `NoPlan` if the problem is infeasible."""
        master = self.master
        master.add(Scenario(demand_extremes(master.intact, self.problem.uncertainty.set)[0]))
        plan = None
        while self._raise_bound(master.relax()) < np.inf and not self._closed:
            plan = guess_plan(master, plan)
            if plan is not None and self._examine(plan, to_the_end=self._may_close(plan)):
                self._secure_a_plan()
                continue
            if self._closed and not self._wants_exact_master:
                break
            start, plan = plan, self._propose(plan)
            if start is not None and self._proposer.paused:
                plan = self._use_the_pause(start, plan)
            elif plan is None or not self._settle(plan):
                break
        if self.best is None:
            if self._excluded_bound < np.inf:
                raise SolverError(
                    "no plan could be certified: the simpler affine rules fail, and the full one "
                    "is too large; try a smaller set, or shedding_cost"
                )
            raise NoPlan
        self._drop_needless_steps()

    @property
    def _target(self) -> float:
        return self.problem.closing_bound(self.upper)

    @property
    def _closed(self) -> bool:
        within = self.upper - self.lower <= self.problem.gap * abs(self.upper)
        return self.best is not None and within and not self._must_call_solver

    @property
    def _wants_exact_master(self) -> bool:
        """A small master is solved to the end, as that costs next to nothing."""
        return self.problem.plans.n_binaries <= _FEW_BINARIES and self.lower < self.upper

    def _may_close(self, plan: Floats) -> bool:
        """Whether a tight certificate for this plan would end the run, with no more branching."""
        value = self.master.value(plan)
        return value - self.lower <= self._master_gap * abs(value)

    @property
    def _master_gap(self) -> float:
        """The master's share of the gap, until a certificate says how much it may really take."""
        share = 0.85 if self.master.is_small else 0.5
        return self.problem.gap * (0.6 * share if self.problem.cost_allowance else share)

    def _raise_bound(self, bound: float) -> float:
        self._master_bound = max(self._master_bound, bound)
        if self.lower < np.inf:
            self._monitor.report(self.lower, self.upper)
        return self._master_bound

    def _propose(self, start: Floats | None) -> Floats | None:
        def on_bound(bound: float) -> None:
            self._raise_bound(bound)

        target, relative_gap = self._target, 0.99 * self._master_gap
        if self._wants_exact_master:
            target, relative_gap = self.upper, GAP_FLOOR / 4
        proposal = self._proposer.propose(start, target, relative_gap, on_bound)
        logger.debug(
            "master with %d scenarios, %d nodes so far: bound %.9g",
            len(self.master.scenarios),
            self.master.n_nodes,
            proposal.bound,
        )
        self._must_call_solver = False
        self._raise_bound(proposal.bound)
        self._monitor.check()
        return proposal.plan

    def _use_the_pause(self, start: Floats, found: Floats | None) -> Floats:
        """Certify the plan that branching started from, then look for better ones near by."""
        if self._examine(start, to_the_end=True) or self._closed:
            return start
        plan = start if found is None else min((start, found), key=self.master.value)
        reserve_s = self._monitor.remaining_s / 2
        for better in exchanges(self.master, plan):
            is_new, plan = better is not plan, better
            if is_new and self._examine(plan, to_the_end=False):
                break
            if self._closed or self._monitor.remaining_s < reserve_s:
                break
        return plan

    def _secure_a_plan(self) -> None:
        """Lean plans fail again and again at first. The fullest one gives the user an answer
        meanwhile, and the master a scenario that is dear."""
        problem, plan = self.problem, self.problem.plans.everything_built()
        is_large = problem.grid.n_nodes > _QUICKLY_CHECKED_NODES
        is_quick = not (is_large or problem.grid.security.outages or self._accept)
        is_wanted = self.best is None and plan.tobytes() not in self.plans_seen
        if is_quick and is_wanted and not self.master.is_small:
            if (value := self.master.value(plan)) == np.inf:
                return
            self._learn(assessment := self._assess(plan), value)
            if not assessment.failures:
                self._tighten(assessment, problem.gap / 2)
                self._offer(assessment)

    def _settle(self, plan: Floats) -> bool:
        """Make sure that the master will not propose this plan in vain again; False to give up."""
        n_rows, value = self.master.program.n_rows, self.master.value(plan)
        if self.master.program.n_rows > n_rows and not self._closed:
            # Lazy rows have just changed the master, which may now prefer another plan.
            if value < np.inf:
                self._examine(plan, to_the_end=False)
            return True
        target = self._target
        if self._examine(plan, to_the_end=True) or self._closed:
            return True
        # Under a new target that it does not beat, the plan is the best start for the master.
        return self._target < min(target, value) or self._exclude(plan)

    def _assess(self, plan: Floats) -> Assessment:
        for kept in (self.best, self._latest):
            if kept is not None and np.array_equal(kept.plan, plan):
                return kept
        self._latest = Assessment(self.problem, plan, self.exact, self._monitor)
        self._latest.explore(self.master.scenarios)
        self.plans_seen[plan.tobytes()] = plan
        return self._latest

    def _examine(self, plan: Floats, to_the_end: bool) -> bool:
        """Assess a plan until the master learns from it; say whether it did.

        Unless `to_the_end`, the dear certificates are left for the master's own plan.
        """
        problem, value = self.problem, self.master.value(plan)
        assessment = self._assess(plan)
        logger.debug(
            "plan of value %.9g has a scenario at %.9g",
            value,
            problem.objective(plan, assessment.lower),
        )
        while not (learned := self._learn(assessment, value)):
            least = problem.objective(plan, assessment.lower)
            hopeless = least >= (self.upper if assessment.n_steps == 0 else self._target)
            if assessment.exhausted or hopeless:
                break
            goes_on = to_the_end or self._wants_second_step(assessment, value)
            if assessment.n_steps and (self._closed or not goes_on):
                break
            self._tighten(assessment, problem.gap / 2)
            logger.debug("plan bounded by %.9g and %.9g", assessment.lower, assessment.upper)
            if not self._offer(assessment):
                return True
        return learned

    def _wants_second_step(self, assessment: Assessment, value: float) -> bool:
        """If the certificate is most of the gap, and has failed or is quick to improve."""
        points = self.problem.uncertainty.set
        is_quick = (
            points.dimension <= _QUICKLY_CERTIFIED_COORDINATES
            and all(isinstance(factor, BudgetSet) for factor in points.factors)
            and not self.problem.grid.security.outages
        )
        is_loose = self.upper - value > value - self.lower
        return assessment.n_steps < 2 and is_loose and (is_quick or assessment.upper == np.inf)

    def _tighten(self, assessment: Assessment, relative_slack: float) -> None:
        n_nodes, hours = assessment.n_nodes, self.problem.operating_hours
        least = self.problem.objective(assessment.plan, assessment.lower)
        assessment.tighten(relative_slack * abs(least) / hours if hours else np.inf)
        self._n_proof_nodes += assessment.n_nodes - n_nodes

    def _learn(self, assessment: Assessment, master_value: float) -> bool:
        """Give the master the scenarios that show it to be too hopeful about this plan."""
        scenarios, worst = assessment.failures, assessment.worst
        found = self.problem.objective(assessment.plan, worst.hourly_cost)
        if not scenarios and found > master_value + self._negligible * abs(found):
            scenarios = [Scenario(worst.point, worst.outages)]
        return sum(map(self.master.add, scenarios)) > 0

    @property
    def _negligible(self) -> float:
        few = self.problem.plans.n_binaries <= _FEW_BINARIES
        return GAP_FLOOR / 4 if few else self.problem.gap / 20

    def _offer(self, assessment: Assessment) -> bool:
        """Keep the plan if it is the best certified one. False if it was vetoed."""
        objective = self.problem.objective(assessment.plan, assessment.upper)
        if objective >= self.upper:
            return True
        if assessment is not self.best and self._accept and not self._accept(assessment):
            self.n_vetoed += 1
            self.master.exclude(assessment.plan)
            return False
        self._keep(assessment)
        return True

    def _keep(self, assessment: Assessment) -> None:
        self.best, self.upper = (
            assessment,
            self.problem.objective(assessment.plan, assessment.upper),
        )
        self._raise_bound(-np.inf)

    def _exclude(self, plan: Floats) -> bool:
        """Take a plan that has been assessed in full out of the master; say whether to go on."""
        assessment = self._assess(plan)
        least = self.problem.objective(plan, assessment.lower)
        self._excluded_bound = min(self._excluded_bound, least)
        self.master.exclude(plan)
        self.n_excluded += 1
        if not self.exact and assessment.conflicts:
            # Where the rule costs less than a circuit does, few other plans can be better.
            few = self.problem.uncertainty.dimension <= _FEW_COORDINATES
            loss = least - self.problem.objective(plan, assessment.worst.hourly_cost)
            gains_much = not loss < self.problem.plans.cost.min(initial=np.inf)
            size = self.master.intact.n_decided * self.problem.uncertainty.dimension
            is_due = (few and gains_much) or self.n_excluded >= _EXCLUSIONS_BEFORE_TIES
            if is_due and size <= _LARGEST_TIED_RULE:
                for scenario in assessment.conflicts:
                    self.master.add(scenario)
                self.master.tie_to_affine_rules()
        # A plan left with a gap of its own caps the lower bound for good. From then on, further
        # plans can only lower the objective.
        capped = self._excluded_bound < self._target - self.problem.cost_allowance
        self._n_beyond_proof += self.best is not None and capped
        return self._n_beyond_proof <= _PLANS_BEYOND_PROOF

    def _drop_needless_steps(self) -> None:
        """Close opened lines, and leave free circuits unbuilt, where that costs nothing."""
        plans = self.problem.plans
        while self.best is not None:
            plan = self.best.plan
            free = [b for b in plans.flips(plan) if plan[b] and plans.cost[b] == 0]
            groups = [free] * (len(free) > 1) + [[binary] for binary in free]
            trials = (np.where(np.isin(np.arange(len(plan)), own), 0.0, plan) for own in groups)
            if not any(plans.allows(trial) and self._is_as_good(trial) for trial in trials):
                return

    def _is_as_good(self, plan: Floats) -> bool:
        assessment, limit = self._assess(plan), self.upper + GAP_FLOOR / 10 * abs(self.upper)
        while self.problem.objective(plan, assessment.upper) > limit:
            if assessment.exhausted or self.problem.objective(plan, assessment.lower) > limit:
                return False
            self._tighten(assessment, 0.0)
        if self._accept and not self._accept(assessment):
            return False
        self._keep(assessment)
        return True
