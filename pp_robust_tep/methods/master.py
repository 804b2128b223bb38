"""The master problem: the cheapest plan for a few scenarios, a lower bound for every method."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pp_robust_tep.arrays import Floats, Ints
from pp_robust_tep.flows.linked import is_linked, link
from pp_robust_tep.flows.stage import Stage
from pp_robust_tep.grid.model import Outage
from pp_robust_tep.methods.block import Block, solve_with_lazy_rows
from pp_robust_tep.methods.problem import Problem, Scenario
from pp_robust_tep.solvers.clock import Clock
from pp_robust_tep.solvers.highs import IntegerTask, Program
from pp_robust_tep.solvers.pyomo import PyomoSolver

_WIDEST_COST_RATIO = 1e9


@dataclass(frozen=True, eq=False)
class Proposal:
    """The best plan found below the cutoff, if any, and a bound on all plans not excluded."""

    plan: Floats | None
    bound: float


class Master:
    """min cost·x + hours·η, with η ≥ the hourly cost of each scenario. Values are in money."""

    def __init__(self, problem: Problem, clock: Clock, solver: PyomoSolver | None) -> None:
        self.problem, self._solver = problem, solver
        plans = problem.plans
        self._stages: dict[Outage | None, Stage] = {}
        self.intact = intact = self._stage(None)
        costs = np.append(plans.cost, problem.operating_hours * intact.price_scale)
        positive = costs[costs > 0] if costs.any() else np.ones(1)
        self._money = max(positive.min(), positive.max() / _WIDEST_COST_RATIO)
        self._offset = problem.operating_hours * intact.cost_constant
        self.program = program = Program(clock)
        self.x = program.add_columns(plans.n_binaries, plans.lower, 1.0, plans.cost / self._money)
        self._eta = program.add_columns(1, cost=costs[-1] / self._money)
        program.add_rows(-np.inf, plans.row_upper, (plans.rows, self.x))
        self.scenarios: list[Scenario] = []
        self.blocks: list[Block] = []
        self._keys: set[object] = set()
        self._rules: dict[Outage | None, Ints] = {}
        self._n_tied = self.n_nodes = 0

    def add(self, scenario: Scenario) -> bool:
        """Make every plan serve the scenario; say whether it was new."""
        if scenario.key in self._keys:
            return False
        self._keys.add(scenario.key)
        if (alone := self._lone_outage(scenario)) is not None:
            stage = self._stage(alone)
        else:
            outages = {outage: self._stage(outage) for outage in scenario.outages}
            stage = link(self.problem.grid, self.intact, outages)
        block = Block(self.program, stage, scenario.point, plan=self.x)
        if alone is None:
            cost = (stage.cost[None] / stage.price_scale, block.columns)
            self.program.add_rows(-np.inf, 0.0, cost, (-np.ones((1, 1)), self._eta))
        self.scenarios.append(scenario)
        self.blocks.append(block)
        return True

    def exclude(self, plan: Floats) -> None:
        self.program.add_rows(1 - plan.sum(), np.inf, ((1 - 2 * plan)[None], self.x))

    def tie_to_affine_rules(self) -> None:
        """Make the dispatch of all scenarios so far follow one affine rule per outage."""
        for scenario, block in list(zip(self.scenarios, self.blocks, strict=True))[self._n_tied :]:
            decided = block.columns[: block.stage.n_decided]
            basis, outage = np.append(1.0, scenario.point), self._lone_outage(scenario)
            if outage not in self._rules:
                self._rules[outage] = self.program.add_columns(len(decided) * len(basis))
            identity = sparse.eye_array(len(decided), format="csr")
            rule = sparse.kron(identity, [basis], format="csr"), self._rules[outage]
            self.program.add_rows(0.0, 0.0, rule, (-identity, decided))
        self._n_tied = len(self.blocks)

    def relax(self, lower: Floats | None = None, upper: Floats | None = None) -> float:
        """The linear relaxation's value with x between these bounds; infinite if infeasible."""
        own_lower = self.problem.plans.lower
        self.program.set_bounds(
            self.x, own_lower if lower is None else lower, 1.0 if upper is None else upper
        )
        if not solve_with_lazy_rows(self.program, self.blocks):
            return np.inf
        return self._in_money(self.program.objective)

    def value(self, plan: Floats) -> float:
        return self.relax(plan, plan)

    @property
    def relaxed_plan(self) -> Floats:
        return self.program.values[self.x]

    @property
    def plan_slopes(self) -> Floats:
        """The last relaxation's reduced cost of each binary."""
        return self._money * self.program.column_duals[self.x]

    def propose(
        self,
        start: Floats | None,
        target: float,
        relative_gap: float,
        on_bound: Callable[[float], None],
    ) -> Proposal:
        """Solve with binaries, until the bound reaches `target` or is within `relative_gap`."""
        value = np.inf if start is None else self.value(start)
        values = self.program.values if value < np.inf else None
        # The solver's relative gap would leave out the constant cost, so it is made absolute.
        size = abs(min(value, target)) if min(value, target) < np.inf else 0.0
        allowed = max(value - target if values is not None else 0.0, relative_gap * size)
        task = IntegerTask(
            binaries=self.x,
            absolute_gap=allowed / self._money,
            relative_gap=allowed / (size + abs(self._offset)) / 2 if size else relative_gap / 2,
            cutoff=(target - self._offset) / self._money if values is None else np.inf,
            start=values,
            on_bound=lambda bound: on_bound(self._in_money(bound)),
        )
        self.program.set_bounds(self.x, self.problem.plans.lower, 1.0)
        if self._solver is not None:
            result = self._solver.solve_integer(self.program.arrays(), task)
        elif len(self.x):
            result = self.program.solve_integer(task)
        else:
            bound = self.relax()
            return Proposal(np.zeros(0) if bound < np.inf else None, bound)
        self.n_nodes += result.n_nodes
        plan = None if result.values is None else result.values[self.x].round() + 0.0
        return Proposal(plan, self._in_money(result.bound))

    def _in_money(self, objective: float) -> float:
        return float(self._money * objective + self._offset)

    def _lone_outage(self, scenario: Scenario) -> Outage | None:
        """The scenario's outage, if it has a dispatch of its own and no bearing on cost."""
        lone = [o for o in scenario.outages if not is_linked(self.problem.grid, o)]
        return lone[0] if lone else None

    def _stage(self, outage: Outage | None) -> Stage:
        if outage not in self._stages:
            self._stages[outage] = self.problem.flow.stage(self.problem.plans.open_topology, outage)
        return self._stages[outage]
