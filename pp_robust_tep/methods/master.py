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
from pp_robust_tep.methods.operation import Operation
from pp_robust_tep.methods.problem import Problem, Scenario
from pp_robust_tep.solvers.branching import IntegerTask, solve_integer
from pp_robust_tep.solvers.clock import Clock
from pp_robust_tep.solvers.highs import Program
from pp_robust_tep.solvers.pyomo import PyomoSolver

_WIDEST_COST_RATIO = 1e9
_MANY_CHOICES = 80
_FEW_ENTRIES = 3_000


@dataclass(frozen=True, eq=False)
class Proposal:
    """The best plan found below the cutoff, if any, and a bound on all plans not excluded."""

    plan: Floats | None
    bound: float


class _Alone:
    """One of the master's blocks in a program of its own, to cost plans that are given."""

    def __init__(self, twin: Block, n_binaries: int, clock: Clock) -> None:
        self.twin, self._program, stage = twin, Program(clock), twin.stage
        self._x = self._program.add_columns(n_binaries, 0.0, 1.0)
        self._block = Block(self._program, stage, twin.point, plan=self._x)
        self._program.set_costs(self._block.columns, stage.cost / stage.price_scale)

    def hourly_cost(self, plan: Floats) -> float:
        """The lazy rows that this takes are handed on to the master."""
        program, block, stage = self._program, self._block, self._block.stage
        program.set_bounds(self._x, plan, plan)
        served = solve_with_lazy_rows(program, [block])
        for family, taken in enumerate(block.taken):
            self.twin.take(family, np.flatnonzero(taken & ~self.twin.taken[family]))
        return stage.price_scale * program.objective + stage.cost_constant if served else np.inf

    @property
    def plan_slopes(self) -> Floats:
        return self._block.stage.price_scale * self._program.column_duals[self._x]


class Master:
    """min cost·x + hours·η, with η ≥ the hourly cost of each scenario. Values are in money."""

    def __init__(self, problem: Problem, clock: Clock, solver: PyomoSolver | None) -> None:
        self.problem, self._solver, self._clock = problem, solver, clock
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
        self._alone: list[tuple[_Alone, bool]] = []
        self._excluded: set[bytes] = set()
        self.plan_slopes = np.zeros(plans.n_binaries)
        """A subgradient in x of the last finite `value`."""
        self.dearest_block: Block | None = None
        """The scenario that decided that value, unless scenarios are tied."""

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
        self._alone.insert(0, (_Alone(block, len(self.x), self._clock), alone is None))
        return True

    def exclude(self, plan: Floats) -> None:
        self._excluded.add((plan + 0.0).tobytes())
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
        return self.in_money(self.program.objective)

    def value(self, plan: Floats, cutoff: float = np.inf) -> float:
        """The plan's objective over the scenarios. At or above `cutoff` it may be understated."""
        problem = self.problem
        if (plan + 0.0).tobytes() in self._excluded or not problem.plans.allows(plan):
            return np.inf
        # With many choices, the open stage is slow to show that a plan fails; its own is quick.
        many = len(problem.plans.open_topology.choices) > _MANY_CHOICES
        if many and cutoff < np.inf and (least := self._value_when_intact(plan)) >= cutoff:
            return least
        if self._n_tied or not self._alone:
            value, self.dearest_block = self.relax(plan, plan), None
            self.plan_slopes = self._money * self.program.column_duals[self.x]
            return value
        # Once the plan is given the scenarios are independent, and far quicker one by one.
        value = -np.inf
        for place, (alone, priced) in enumerate(self._alone):
            hourly_cost = alone.hourly_cost(plan)
            if priced or hourly_cost == np.inf:
                if (own := problem.objective(plan, hourly_cost)) >= cutoff:
                    self._alone.insert(0, self._alone.pop(place))
                    return own
                if own > value:
                    value, self.dearest_block = own, alone.twin
                    self.plan_slopes = (
                        problem.plans.cost + problem.operating_hours * alone.plan_slopes
                    )
        return value

    @property
    def is_small(self) -> bool:
        """Solved so quickly that no preparation pays."""
        return self.program.n_entries <= _FEW_ENTRIES

    @property
    def relaxed_plan(self) -> Floats:
        return self.program.values[self.x]

    def propose(
        self,
        start: Floats | None,
        target: float,
        relative_gap: float,
        on_bound: Callable[[float], None],
        tighter: Program | None = None,
        must_pause: Callable[[int], bool] = lambda _: False,
    ) -> Proposal:
        """Solve with binaries, until the bound reaches `target` or is within `relative_gap`.

        `tighter` stands in for the program; it must keep the plans no dearer than `start`.
        """
        value = np.inf if start is None else self.value(start)
        # The solver's relative gap would leave out the constant cost, so it is made absolute.
        size = abs(min(value, target)) if min(value, target) < np.inf else 0.0
        allowed = relative_gap * size
        task = IntegerTask(
            binaries=self.x,
            absolute_gap=allowed / self._money,
            relative_gap=allowed / (size + abs(self._offset)) / 2 if size else relative_gap / 2,
            cutoff=np.inf if value <= target else (target - self._offset) / self._money,
            start=start if value < np.inf else None,
            on_bound=lambda bound: on_bound(self.in_money(bound)),
            must_pause=must_pause,
        )
        program = self.with_all_plans(tighter or self.program)
        if self._solver is not None:
            result = self._solver.solve_integer(program.arrays(), task)
        elif len(self.x):
            result = solve_integer(program, task)
        else:
            bound = self.relax()
            return Proposal(np.zeros(0) if bound < np.inf else None, bound)
        self.n_nodes += result.n_nodes
        plan = None if result.values is None else result.values[self.x].round() + 0.0
        return Proposal(plan, self.in_money(result.bound))

    def with_all_plans(self, program: Program) -> Program:
        """Undo what `relax` has fixed, in the master's program or a copy."""
        program.set_bounds(self.x, self.problem.plans.lower, 1.0)
        return program

    def _value_when_intact(self, plan: Floats) -> float:
        problem = self.problem
        operation = Operation(problem.flow.stage(problem.plans.topology(plan)), self._clock)
        costs = (operation.at(scenario.point).hourly_cost for scenario in self.scenarios)
        return problem.objective(plan, max(costs, default=-np.inf))

    def in_money(self, objective: float) -> float:
        return float(self._money * objective + self._offset)

    def _lone_outage(self, scenario: Scenario) -> Outage | None:
        """The scenario's outage, if it has a dispatch of its own and no bearing on cost."""
        lone = [o for o in scenario.outages if not is_linked(self.problem.grid, o)]
        return lone[0] if lone else None

    def _stage(self, outage: Outage | None) -> Stage:
        if outage not in self._stages:
            self._stages[outage] = self.problem.flow.stage(self.problem.plans.open_topology, outage)
        return self._stages[outage]
