"""A case in extensive form: each scenario has a dispatch of its own, on the open topology."""

import numpy as np
from scipy import sparse

from pp_robust_tep import tuning
from pp_robust_tep.arrays import Floats, Ints
from pp_robust_tep.model.conditions import Condition
from pp_robust_tep.model.flows.stage import Stage
from pp_robust_tep.model.problem import Problem
from pp_robust_tep.proof.evidence import Evidence
from pp_robust_tep.proof.master.relaxation import Mixture, Relaxation
from pp_robust_tep.recourse.block import Block, solve_with_lazy_rows
from pp_robust_tep.recourse.dispatch import Operation
from pp_robust_tep.recourse.stages import Stages
from pp_robust_tep.solvers.clock import Clock


class ExtensiveForm(Relaxation):
    def __init__(self, problem: Problem, clock: Clock, priced: Stage | None = None) -> None:
        """`priced` has the intact stage's costs, and spares writing that until it is needed."""
        self._stages = Stages(problem, problem.plans.open_topology)
        priced = priced or self.intact
        super().__init__(problem, clock, priced.price_scale, priced.cost_constant)
        self._blocks: dict[object, Block] = {}
        self._operations: dict[Block, Operation] = {}
        """Each block in a program of its own, to cost plans that are given."""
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
        fresh = [scenario for _, scenario in mixture if scenario.key not in self._blocks]
        for scenario in fresh:
            block = Block(
                self.program, self._stages.of_scenario(scenario), scenario.point, plan=self.x
            )
            self._blocks[scenario.key], self._operations[block] = (
                block,
                Operation(block.stage, self.clock),
            )
            self.scenarios.append(scenario)
        if fresh and fresh[0].is_priced:
            weights: dict[Block, float] = {}
            for weight, scenario in mixture:
                block = self._blocks[scenario.key]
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
        self.rule_out(evidence.plan)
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
        return bound

    def relax_within(self, lower: Floats, upper: Floats | float) -> float:
        """The linear relaxation's value with x between these bounds, which proves nothing."""
        self.program.set_bounds(self.x, lower, upper)
        if not solve_with_lazy_rows(self.program, list(self._operations)):
            return np.inf
        self.relaxed_plan = self.program.values[self.x]
        return self.in_money(self.program.objective)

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
            self.plan_slopes = self.money * self.program.column_duals[self.x]
            return value
        # Once the plan is given the scenarios are independent, and far quicker one by one.
        value = -np.inf
        for place, mixture in enumerate(self._mixtures):
            parts = [(weight, self._blocks[scenario.key]) for weight, scenario in mixture]
            hourly_cost = sum(weight * self._hourly_cost(part, plan) for weight, part in parts)
            if mixture[0][1].is_priced or hourly_cost == np.inf:
                if (own := problem.objective(plan, hourly_cost)) >= cutoff:
                    self._mixtures.insert(0, self._mixtures.pop(place))
                    return own
                if own > value:
                    value, self.dearest_block = own, parts[0][1] if len(parts) == 1 else None
                    slopes = sum(w * self._operations[part].plan_slopes for w, part in parts)
                    self.plan_slopes = problem.plans.cost + problem.operating_hours * slopes
        return value

    def _hourly_cost(self, block: Block, plan: Floats) -> float:
        """The lazy rows that this takes are handed on to the program."""
        operation = self._operations[block]
        operation.plan_range[:] = plan
        cost = operation.hourly_cost(block.point)
        for family, taken in enumerate(operation.block.taken):
            block.take(family, np.flatnonzero(taken & ~block.taken[family]))
        return cost

    def _value_when_intact(self, plan: Floats) -> float:
        """On the plan's own stage, which shows far sooner than the open one that it fails."""
        problem = self.problem
        operation = Operation(problem.flow.stage(problem.plans.topology(plan)), self.clock)
        priced = (mixture for mixture in self._mixtures if mixture[0][1].is_priced)
        costs = (sum(w * operation.hourly_cost(s.point) for w, s in own) for own in priced)
        return problem.objective(plan, max(costs, default=-np.inf))

    def _tie_to_affine_rules(self) -> None:
        """Make the dispatch of all scenarios so far follow one affine rule per lone outage."""
        for scenario in self.scenarios[self._n_tied :]:
            block = self._blocks[scenario.key]
            decided, basis = block.columns[: block.stage.n_decided], np.append(1.0, scenario.point)
            lone = () if scenario.is_priced else scenario.conditions
            if lone not in self._rules:
                self._rules[lone] = self.program.add_columns(len(decided) * len(basis))
            identity = sparse.eye_array(len(decided), format="csr")
            rule = sparse.kron(identity, [basis], format="csr"), self._rules[lone]
            self.program.add_rows(0.0, 0.0, rule, (-identity, decided))
        self._n_tied = len(self.scenarios)
