"""One case's part of the master: `min cost·x + hours·η`, with η ≥ the cost of each scenario."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence

import numpy as np

from pp_robust_tep import tuning
from pp_robust_tep.arrays import Floats
from pp_robust_tep.model.conditions import Condition
from pp_robust_tep.model.goal import GAP_FLOOR
from pp_robust_tep.model.grid.plans import Decisions, PlanSpace
from pp_robust_tep.model.problem import Problem, Scenario
from pp_robust_tep.proof.evidence import Evidence
from pp_robust_tep.solvers.clock import Clock
from pp_robust_tep.solvers.highs import Program

# The cheapest item costs 1 in the program, unless the dearest would then drown HiGHS's tolerances.
_WIDEST_COST_RATIO = 1e9

Mixture = Sequence[tuple[float, Scenario]]
"""Weights that add up to 1, and their scenarios."""


class PlanProgram:
    """A program in the binaries x, and what its objective is worth in money."""

    def __init__(
        self, plans: Decisions, clock: Clock, other_costs: Sequence[float], offset: float
    ) -> None:
        """`other_costs` are those of the columns to come, and `offset` is the constant cost."""
        costs = np.append(plans.cost, other_costs)
        positive = costs[costs > 0] if costs.any() else np.ones(1)
        self.money = max(positive.min(), positive.max() / _WIDEST_COST_RATIO)
        self.plans, self.clock, self.offset = plans, clock, offset
        self.program = program = Program(clock)
        self.x = program.add_columns(plans.n_binaries, plans.lower, 1.0, plans.cost / self.money)
        program.add_rows(-np.inf, plans.row_upper, (plans.rows, self.x))
        self.excluded: set[bytes] = set()

    def in_money(self, objective: float) -> float:
        return float(self.money * objective + self.offset)

    def allows(self, plan: Floats) -> bool:
        return (plan + 0.0).tobytes() not in self.excluded and self.plans.allows(plan)

    def with_all_plans(self, program: Program) -> Program:
        """Undo what a dive has fixed, in this program or a copy."""
        program.set_bounds(self.x, self.plans.lower, 1.0)
        return program

    def rule_out(self, plan: Floats) -> None:
        self.excluded.add((plan + 0.0).tobytes())
        self.program.add_rows(1 - plan.sum(), np.inf, ((1 - 2 * plan)[None], self.x))


class Relaxation(PlanProgram, ABC):
    """Subclasses say how a scenario becomes rows. Values are in money."""

    plans: PlanSpace
    can_branch = True
    """False where the bound rises only by what is learned."""
    size = 0, 0
    """The rows and columns of the last `relax`, whose x is `relaxed_plan`."""

    def __init__(
        self, problem: Problem, clock: Clock, price_scale: float, cost_constant: float
    ) -> None:
        """η counts in units of `price_scale`, from `cost_constant`."""
        self.problem, self.eta_cost = problem, problem.operating_hours * price_scale
        super().__init__(
            problem.plans, clock, [self.eta_cost], problem.operating_hours * cost_constant
        )
        self._eta = self.program.add_columns(1, cost=self.eta_cost / self.money)
        self.relaxed_plan = problem.plans.lower
        self.scenarios: list[Scenario] = []
        self.failed: dict[Condition, float] = {}
        """For each condition that has failed a plan, the least that such a plan might have cost."""

    @property
    def knowledge(self) -> tuple[int, ...]:
        """Changes whenever something is learned. It begins with the number of scenarios."""
        return len(self.scenarios), len(self.excluded), 0

    @abstractmethod
    def add(self, mixture: Mixture) -> bool:
        """Make every plan serve these scenarios, and pay for them; say whether that is news."""

    @abstractmethod
    def value(self, plan: Floats, cutoff: float = np.inf) -> float:
        """The plan's objective over the scenarios. At or above `cutoff` it may be understated."""

    @abstractmethod
    def separate(self, plan: Floats) -> bool:
        """Add the rows that the program still lacks to value this plan; say if there were any."""

    @abstractmethod
    def relax(self) -> float:
        """The optimum of the linear relaxation; infinite if it is infeasible."""

    @abstractmethod
    def _add_failures(self, evidence: Evidence) -> bool: ...

    def suggest(self, scenarios: Iterable[Scenario]) -> None:
        """From a search, which may have worked with stricter conditions than the problem's."""
        own = set(self.problem.conditions)
        for scenario in scenarios:
            if own.issuperset(scenario.conditions):
                self.add([(1.0, scenario)])

    def relaxation(self) -> Program:
        """The program to branch on."""
        return self.with_all_plans(self.program)

    def priced_value(self, plan: Floats, cutoff: float = np.inf) -> float:
        """As `value`, for a plan that is not known to fail."""
        return self.value(plan, cutoff)

    def exclude(self, evidence: Evidence) -> None:
        self.rule_out(evidence.plan)

    def learn(self, evidence: Evidence) -> bool:
        """Take in what shows the program to be too hopeful about a plan; say if there was any."""
        least = self.problem.objective(evidence.plan, evidence.dearest_cost)
        if evidence.failures:
            for condition in (c for scenario in evidence.failures for c in scenario.conditions):
                self.failed[condition] = min(self.failed.get(condition, np.inf), least)
            return self._add_failures(evidence)
        if not evidence.dearest:
            return False
        is_small = self.plans.n_binaries <= tuning.FEW_BINARIES
        least -= GAP_FLOOR / 4 * abs(least) if is_small else self.problem.allowed_gap(least) / 20
        return self.priced_value(evidence.plan, least) < least and self.add(evidence.dearest)
