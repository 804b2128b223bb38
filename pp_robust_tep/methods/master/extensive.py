"""The master in extensive form: each scenario has a dispatch of its own, on the open topology."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from pp_robust_tep.arrays import Floats, Ints
from pp_robust_tep.methods import tuning
from pp_robust_tep.methods.evidence import Evidence, Exclusion, MasterBound
from pp_robust_tep.methods.master.program import Master, Mixture
from pp_robust_tep.methods.problem import Condition, Problem
from pp_robust_tep.methods.recourse.block import Block, solve_with_lazy_rows
from pp_robust_tep.methods.recourse.dispatch import Operation
from pp_robust_tep.methods.recourse.stages import Stages
from pp_robust_tep.model.flows.stage import Stage
from pp_robust_tep.solvers.clock import Clock
from pp_robust_tep.solvers.highs import Program
from pp_robust_tep.solvers.pyomo import PyomoSolver


class _Subproblem:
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


class ExtensiveMaster(Master):
    def __init__(
        self,
        problem: Problem,
        clock: Clock,
        on_bound: Callable[[MasterBound | Exclusion], None],
        solver: PyomoSolver | None = None,
        priced: Stage | None = None,
    ) -> None:
        """`priced` has the intact stage's costs, and spares writing that until it is needed."""
        self._stages = Stages(problem, problem.plans.open_topology)
        priced = priced or self.intact
        super().__init__(problem, clock, on_bound, solver, priced.price_scale, priced.cost_constant)
        self._subproblems: dict[object, _Subproblem] = {}
        self._mixtures: list[Mixture] = []
        """Those that can decide a plan's value; the last to reject a plan comes first."""
        self._rules: dict[tuple[Condition, ...], Ints] = {}
        self._n_tied = 0
        self.plan_slopes = np.zeros(problem.plans.n_binaries)
        """A subgradient in x of the last finite `value`."""
        self.dearest_block: Block | None = None
        """The scenario that decided that value, if a single one did."""

    @property
    def intact(self) -> Stage:
        return self._stages.intact

    @property
    def is_small(self) -> bool:
        """Solved so quickly that no preparation pays."""
        return self.program.n_entries <= tuning.FEW_ENTRIES

    def add(self, mixture: Mixture) -> bool:
        fresh = [scenario for _, scenario in mixture if scenario.key not in self._subproblems]
        for scenario in fresh:
            block = Block(
                self.program, self._stages.of_scenario(scenario), scenario.point, plan=self.x
            )
            self._subproblems[scenario.key] = _Subproblem(block, len(self.x), self.clock)
            self.scenarios.append(scenario)
        if fresh and self.problem.is_priced(fresh[0]):
            weights: dict[Block, float] = {}
            for weight, scenario in mixture:
                block = self._subproblems[scenario.key].twin
                weights[block] = weights.get(block, 0.0) + weight
            costs = [
                (w * b.stage.cost[None] / b.stage.price_scale, b.columns)
                for b, w in weights.items()
            ]
            self.program.add_rows(-np.inf, 0.0, *costs, (-np.ones((1, 1)), self._eta))
        if fresh:
            # Groups of samples are only ever split, and a finer mean is never the lower one.
            is_finer = len(mixture) > 1
            self._mixtures = [
                mixture,
                *(m for m in self._mixtures if not (is_finer and len(m) > 1)),
            ]
        return bool(fresh)

    def _add_failures(self, evidence: Evidence) -> bool:
        failures = evidence.failures[: tuning.OUTAGES_PER_ROUND]
        return sum(self.add([(1.0, scenario)]) for scenario in failures) > 0

    def exclude(self, evidence: Evidence) -> None:
        """Where the rule is what makes plans dear, tie the scenarios to one affine rule."""
        self._record_exclusion(evidence)
        self.program.add_rows(
            1 - evidence.plan.sum(), np.inf, ((1 - 2 * evidence.plan)[None], self.x)
        )
        problem, dimension = self.problem, self.problem.uncertainty.dimension
        loss = evidence.lower - problem.objective(evidence.plan, evidence.dearest_cost)
        # Where the rule costs less than a circuit does, few other plans can be better.
        gains_much = not loss < problem.plans.cost.min(initial=np.inf)
        is_due = gains_much and dimension <= tuning.FEW_COORDINATES
        is_due |= len(self.excluded) >= tuning.EXCLUSIONS_BEFORE_TIES
        fits = self.intact.n_decided * dimension <= tuning.LARGEST_TIED_RULE
        if evidence.conflicts and evidence.needs_a_rule and is_due and fits:
            for scenario in evidence.conflicts:
                self.add([(1.0, scenario)])
            self._tie_to_affine_rules()

    def relax(self) -> float:
        bound = self.relax_within(self.problem.plans.lower, 1.0)
        self.size = self.program.n_rows, self.program.n_columns
        return self.prove(bound)

    def relaxation(self) -> Program:
        """The program to branch on."""
        return self.with_all_plans(self.program)

    def relax_within(self, lower: Floats, upper: Floats | float) -> float:
        """The linear relaxation's value with x between these bounds, which proves nothing."""
        self.program.set_bounds(self.x, lower, upper)
        if not solve_with_lazy_rows(self.program, [own.twin for own in self._subproblems.values()]):
            return np.inf
        return self.in_money(self.program.objective)

    @property
    def relaxed_plan(self) -> Floats:
        return self.program.values[self.x]

    def separate(self, plan: Floats) -> bool:
        n_rows = self.program.n_rows
        self.value(plan)
        return self.program.n_rows > n_rows

    def value(self, plan: Floats, cutoff: float = np.inf) -> float:
        problem = self.problem
        if not self.allows(plan):
            return np.inf
        many = len(problem.plans.open_topology.choices) > tuning.MANY_CHOICES
        if many and cutoff < np.inf and (least := self._value_when_intact(plan)) >= cutoff:
            return least
        if self._n_tied:
            value, self.dearest_block = self.relax_within(plan, plan), None
            self.plan_slopes = self._money * self.program.column_duals[self.x]
            return value
        # Once the plan is given the scenarios are independent, and far quicker one by one.
        value = -np.inf
        for place, mixture in enumerate(self._mixtures):
            parts = [(weight, self._subproblems[scenario.key]) for weight, scenario in mixture]
            hourly_cost = sum(weight * part.hourly_cost(plan) for weight, part in parts)
            if problem.is_priced(mixture[0][1]) or hourly_cost == np.inf:
                if (own := problem.objective(plan, hourly_cost)) >= cutoff:
                    self._mixtures.insert(0, self._mixtures.pop(place))
                    return own
                if own > value:
                    value, self.dearest_block = own, parts[0][1].twin if len(parts) == 1 else None
                    slopes = sum(weight * part.plan_slopes for weight, part in parts)
                    self.plan_slopes = problem.plans.cost + problem.operating_hours * slopes
        return value

    def _value_when_intact(self, plan: Floats) -> float:
        """On the plan's own stage, which shows far sooner than the open one that it fails."""
        problem = self.problem
        operation = Operation(problem.flow.stage(problem.plans.topology(plan)), self.clock)
        priced = (mixture for mixture in self._mixtures if problem.is_priced(mixture[0][1]))
        costs = (sum(w * operation.at(s.point).hourly_cost for w, s in own) for own in priced)
        return problem.objective(plan, max(costs, default=-np.inf))

    def _tie_to_affine_rules(self) -> None:
        """Make the dispatch of all scenarios so far follow one affine rule per lone outage."""
        for scenario in self.scenarios[self._n_tied :]:
            block = self._subproblems[scenario.key].twin
            decided, basis = block.columns[: block.stage.n_decided], np.append(1.0, scenario.point)
            lone = () if self.problem.is_priced(scenario) else scenario.conditions
            if lone not in self._rules:
                self._rules[lone] = self.program.add_columns(len(decided) * len(basis))
            identity = sparse.eye_array(len(decided), format="csr")
            rule = sparse.kron(identity, [basis], format="csr"), self._rules[lone]
            self.program.add_rows(0.0, 0.0, rule, (-identity, decided))
        self._n_tied = len(self.scenarios)
