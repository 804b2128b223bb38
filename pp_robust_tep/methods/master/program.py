"""The master problem: the cheapest plan for a few scenarios, and so a bound on every plan."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Generic, TypeVar

import numpy as np

from pp_robust_tep.arrays import Bools, Floats
from pp_robust_tep.methods import tuning
from pp_robust_tep.methods.evidence import Evidence, Exclusion, MasterBound
from pp_robust_tep.methods.goal import GAP_FLOOR, Goal
from pp_robust_tep.methods.problem import Condition, Problem, Scenario
from pp_robust_tep.solvers.branching import IntegerTask, solve_integer
from pp_robust_tep.solvers.clock import Clock
from pp_robust_tep.solvers.highs import Program
from pp_robust_tep.solvers.pyomo import PyomoSolver

logger = logging.getLogger(__name__)

# The cheapest item costs 1 in the program, unless the dearest would then drown HiGHS's tolerances.
_WIDEST_COST_RATIO = 1e9

Mixture = Sequence[tuple[float, Scenario]]
"""Weights that add up to 1, and their scenarios."""


_Goal = TypeVar("_Goal", bound=Goal)


class PlanProgram(ABC, Generic[_Goal]):
    """A relaxation in the binaries x. Values are in money; what it proves goes to `on_bound`."""

    has_idle_columns = False
    """Whether presolve pays."""

    def __init__(
        self,
        problem: _Goal,
        clock: Clock,
        on_bound: Callable[[MasterBound | Exclusion], None],
        solver: PyomoSolver | None,
        other_costs: Sequence[float],
        offset: float,
    ) -> None:
        """`other_costs` are those of the columns to come, and `offset` is the constant cost."""
        self.problem, self.clock, self._on_bound, self._solver = problem, clock, on_bound, solver
        plans = problem.plans
        costs = np.append(plans.cost, other_costs)
        positive = costs[costs > 0] if costs.any() else np.ones(1)
        self._money = max(positive.min(), positive.max() / _WIDEST_COST_RATIO)
        self._offset = offset
        self.program = program = Program(clock)
        self.x = program.add_columns(plans.n_binaries, plans.lower, 1.0, plans.cost / self._money)
        program.add_rows(-np.inf, plans.row_upper, (plans.rows, self.x))
        self.excluded: set[bytes] = set()
        self.size = program.n_rows, program.n_columns
        """Of the last relaxation."""
        self.n_nodes, self.owes_solver_call = 0, solver is not None

    @property
    def money(self) -> float:
        """What 1 in the program's objective is worth."""
        return self._money

    @property
    def priced_in(self) -> Bools:
        """The binaries that the relaxation decides. The others are 0 in its plans."""
        return np.ones(len(self.x), dtype=bool)

    def relaxation(self) -> Program:
        """The program to branch on."""
        return self.program

    @property
    @abstractmethod
    def knowledge(self) -> tuple[int, ...]:
        """Changes whenever something is learned. It begins with the number of scenarios."""

    @abstractmethod
    def learn(self, evidence: Evidence) -> bool:
        """Take in what shows the master to be too hopeful about a plan; say if there was any."""

    @abstractmethod
    def value(self, plan: Floats, cutoff: float = np.inf) -> float:
        """The plan's objective over the scenarios. At or above `cutoff` it may be understated."""

    @abstractmethod
    def separate(self, plan: Floats) -> bool:
        """Add the rows that the program still lacks to value this plan; say if there were any."""

    @abstractmethod
    def relax(self) -> float:
        """Prove the bound of the linear relaxation; infinite if it is infeasible."""

    @abstractmethod
    def exclude(self, evidence: Evidence) -> None:
        """Take a plan out, with its own lower bound on record."""

    def _record_exclusion(self, evidence: Evidence) -> None:
        self._on_bound(Exclusion(evidence.lower))
        self.excluded.add((evidence.plan + 0.0).tobytes())

    def priced_value(self, plan: Floats, cutoff: float = np.inf) -> float:
        """As `value`, for a plan that is not known to fail."""
        return self.value(plan, cutoff)

    def allows(self, plan: Floats) -> bool:
        return (plan + 0.0).tobytes() not in self.excluded and self.problem.plans.allows(plan)

    def branch(
        self,
        start: Floats | None,
        target: float,
        relative_gap: float,
        tighter: Program | None = None,
        must_pause: Callable[[int], bool] = lambda _: False,
    ) -> Floats | None:
        """The best plan found below `target`, once the bound reaches that or is within the gap.

        `tighter` stands in for the program; it must keep the plans no dearer than `start`.
        """
        value = np.inf if start is None else self.value(start)
        # The solver's relative gap would leave out the constant cost, so it is made absolute.
        size = abs(min(value, target)) if min(value, target) < np.inf else 0.0
        allowed = relative_gap * self.problem.gap_scale(min(value, target)) if size else 0.0
        program, self.owes_solver_call = self.with_all_plans(tighter or self.relaxation()), False
        whole = self.priced_in
        task = IntegerTask(
            binaries=self.x[whole],
            absolute_gap=allowed / self._money,
            relative_gap=allowed / (size + abs(self._offset)) / 2 if size else relative_gap / 2,
            cutoff=np.inf if value <= target else (target - self._offset) / self._money,
            start=start[whole] if start is not None and value < np.inf else None,
            on_bound=lambda bound: self.prove(self.in_money(bound)),
            must_pause=must_pause,
            presolve=self.has_idle_columns,
        )
        if self._solver is not None:
            result = self._solver.solve_integer(program.arrays(), task)
        elif whole.any():
            result = solve_integer(program, task)
        else:
            return np.zeros(len(self.x)) if self.relax() < np.inf else None
        self.n_nodes += result.n_nodes
        logger.debug("branching on %d entries took %d nodes", program.n_entries, result.n_nodes)
        self.prove(self.in_money(result.bound))
        self.clock.check()
        return None if result.values is None else result.values[self.x].round() * whole + 0.0

    def best_plan_within(
        self, start: Floats, upper: Floats, most_added: float = np.inf
    ) -> Floats | None:
        """A short search among the plans up to `upper` that add few steps. It proves nothing."""
        program, problem = self.relaxation().copy(), self.problem
        program.set_bounds(self.x, problem.plans.lower, upper)
        if most_added < np.inf:
            program.add_rows(-np.inf, most_added, ((1 - start)[None], self.x))
        task = IntegerTask(
            binaries=self.x,
            absolute_gap=problem.allowed_gap(self.priced_value(start)) / 4 / self._money,
            relative_gap=0.0,
            cutoff=np.inf,
            start=start,
            on_bound=lambda _: None,
            must_pause=lambda n_nodes: n_nodes >= tuning.NODES_OF_A_SHORT_SEARCH,
            presolve=True,
        )
        values = solve_integer(program, task).values
        return None if values is None else values[self.x].round() + 0.0

    def with_all_plans(self, program: Program) -> Program:
        """Undo what a dive has fixed, in the master's program or a copy."""
        program.set_bounds(self.x, self.problem.plans.lower, 1.0)
        return program

    def in_money(self, objective: float) -> float:
        return float(self._money * objective + self._offset)

    def prove(self, bound: float) -> float:
        """For the optimum of a relaxation of this master, and nothing else."""
        self._on_bound(MasterBound(bound))
        return bound


class Master(PlanProgram[Problem]):
    """min cost·x + hours·η, with η ≥ the hourly cost of each mixture.

    Subclasses say how a scenario becomes rows.
    """

    def __init__(
        self,
        problem: Problem,
        clock: Clock,
        on_bound: Callable[[MasterBound | Exclusion], None],
        solver: PyomoSolver | None,
        price_scale: float,
        cost_constant: float,
    ) -> None:
        """η counts in units of `price_scale`, from `cost_constant`."""
        hours = problem.operating_hours
        self.eta_cost = hours * price_scale
        super().__init__(problem, clock, on_bound, solver, [self.eta_cost], hours * cost_constant)
        self._eta = self.program.add_columns(1, cost=self.eta_cost / self._money)
        self.scenarios: list[Scenario] = []
        self.guides: list[Scenario] = []
        """Points beyond the set, for heuristics alone."""
        self.failed: dict[Condition, float] = {}
        """For each condition that has failed a plan, the least that such a plan might have cost."""

    @property
    def knowledge(self) -> tuple[int, ...]:
        return len(self.scenarios), len(self.excluded), len(self.guides)

    @abstractmethod
    def add(self, mixture: Mixture) -> bool:
        """Make every plan serve these scenarios, and pay for them; say whether that is news."""

    def learn(self, evidence: Evidence) -> bool:
        least = self.problem.objective(evidence.plan, evidence.dearest_cost)
        if evidence.failures:
            for condition in (c for scenario in evidence.failures for c in scenario.conditions):
                self.failed[condition] = min(self.failed.get(condition, np.inf), least)
            return self._add_failures(evidence)
        is_small = self.problem.plans.n_binaries <= tuning.FEW_BINARIES
        negligible = (
            GAP_FLOOR / 4 * abs(least) if is_small else self.problem.allowed_gap(least) / 20
        )
        if not evidence.dearest:
            return False
        is_dearer = self.priced_value(evidence.plan, least - negligible) < least - negligible
        return is_dearer and self.add(evidence.dearest)

    @abstractmethod
    def _add_failures(self, evidence: Evidence) -> bool: ...
