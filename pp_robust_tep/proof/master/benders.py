"""A case as Benders cuts in the plan's binaries alone, for grids with many choices.

A block on the open topology is dense in the choices, so a few hundred of them stall branching.
Here each scenario is dispatched on the grid that a plan builds, and its prices give one cut.
"""

from dataclasses import dataclass, replace

import numpy as np

from pp_robust_tep import tuning
from pp_robust_tep.arrays import Floats
from pp_robust_tep.errors import InputError
from pp_robust_tep.model.conditions import INTACT, Condition
from pp_robust_tep.model.flows.stage import Stage
from pp_robust_tep.model.problem import Problem, Scenario
from pp_robust_tep.proof.evidence import Evidence
from pp_robust_tep.proof.master.cut_pool import CUT_TOLERANCE, CutPool
from pp_robust_tep.proof.master.gains import Gains
from pp_robust_tep.proof.master.relaxation import Mixture, Relaxation
from pp_robust_tep.proof.master.written_out import WrittenOutScenarios
from pp_robust_tep.recourse.block import TOLERANCE_MW
from pp_robust_tep.recourse.dispatch import Dispatch, Operation
from pp_robust_tep.recourse.separation import ScenarioSearch
from pp_robust_tep.recourse.stages import Stages
from pp_robust_tep.solvers.clock import Clock
from pp_robust_tep.solvers.highs import Program, Status


@dataclass(frozen=True, eq=False)
class Outcome:
    """A scenario on one built grid. `root` is the condition of the stage's own grid."""

    scenario: Scenario
    stages: Stages
    operation: Operation
    root: Condition
    dispatch: Dispatch


class BendersCuts(Relaxation):
    """η counts from the copper plate's hourly cost, which no plan can beat."""

    is_joint = False
    """Whether the rows of other cases share its binaries."""

    def __init__(self, problem: Problem, clock: Clock) -> None:
        plans = problem.plans
        self._fullest = Stages(problem, plans.topology(plans.everything_built()))
        self._floor = problem.copper_plate_cost / (problem.operating_hours or 1.0)
        self._scale = self._fullest.intact.price_scale
        super().__init__(problem, clock, self._scale, self._floor)
        self.program.set_bounds(self._eta, 0.0, np.inf)
        self.gains = Gains(problem)
        self._last_y: dict[object, Floats] = {}
        self._binding: dict[object, list[tuple[Condition | None, int]]] = {}
        self._built: list[tuple[bytes, Stages, dict[object, Outcome | None]]] = []
        self.cuts = CutPool(plans)
        self._costed: set[object] = set()
        self._written_out = WrittenOutScenarios(
            problem, self.program, self.x, self._eta, self._floor, self._scale
        )

    def add(self, mixture: Mixture) -> bool:
        ((_, scenario),) = mixture
        if is_new := all(scenario.key != known.key for known in self.scenarios):
            self.scenarios.insert(0, scenario)
        return is_new

    def rule_out(self, plan: Floats) -> None:
        self.excluded.add((plan + 0.0).tobytes())
        self.cuts.add(1 - 2 * plan, 1 - plan.sum())

    def write_out_dearest(self, plan: Floats, alone: bool) -> None:
        """Give the scenario that prices this plan a dispatch of its own, unless one that has
        is nearly as dear. `alone`: in place of the others, as each slows every node."""
        problem, written = self.problem, self._written_out
        if (dearest := self.dearest(plan)) is None:
            return
        outcomes = (self.outcome(plan, Scenario(block.point)) for block in written.blocks)
        known = max((own.dispatch.hourly_cost for own in outcomes if own), default=-np.inf)
        value = problem.objective(plan, dearest.dispatch.hourly_cost)
        negligible = tuning.GAP_WORTH_A_BLOCK * problem.allowed_gap(value)
        if problem.objective(plan, known) < value - negligible:
            written.add(dearest.scenario.point, alone)
        written.take_cost_pieces(plan)

    def write_out_failed(self) -> bool:
        """Give the latest scenario to fail a plan a dispatch of its own; say if that can be."""
        try:
            for scenario in self.scenarios[:1]:
                self._written_out.add(scenario.point, alone=True)
        except InputError:  # no big-M can be proven, which only cuts can do without
            return False
        return self.has_blocks

    def relax(self) -> float:
        while (program := self.relaxation()).solve() is Status.OPTIMAL:
            bound, self.relaxed_plan = self.in_money(program.objective), program.values[self.x]
            uses_stand_in = program.values[-1] > CUT_TOLERANCE
            if not (uses_stand_in and self.cuts.price_in_for(self.relaxed_plan)):
                return bound
        return np.inf

    @property
    def has_blocks(self) -> bool:
        return bool(self._written_out.blocks)

    def relaxation(self) -> Program:
        program, uses_all = self._written_out.program.copy(), self.is_joint or self.has_blocks
        self.cuts.write(program, self.x, self._eta, self.money, uses_all)
        self.size = program.n_rows, program.n_columns
        return program

    def value(self, plan: Floats, cutoff: float = np.inf) -> float:
        if not self.allows(plan) or self.cuts.cuts_off(plan):
            return np.inf
        value = self.priced_value(plan, cutoff)
        for scenario in list(self.scenarios) if value < cutoff else ():
            if self._failure(plan, scenario):
                self._to_the_front(scenario)
                return np.inf
        return value

    def priced_value(self, plan: Floats, cutoff: float = np.inf) -> float:
        """As `value`, but by the scenarios that have a cost alone."""
        value = self.problem.objective(plan, self._floor)
        for scenario in [scenario for scenario in self.scenarios if self.has_cost(scenario)]:
            if value >= cutoff:
                break
            outcome = self.outcome(plan, scenario)
            assert outcome is not None
            if (own := self.problem.objective(plan, outcome.dispatch.hourly_cost)) > value:
                value = own
                self._to_the_front(scenario)
        return value

    def has_cost(self, scenario: Scenario) -> bool:
        return self.problem.operating_hours > 0 and scenario.is_priced

    def failures(self, plan: Floats, scenarios: list[Scenario]) -> list[Outcome]:
        return [own for scenario in scenarios if (own := self._failure(plan, scenario))]

    def dearest(self, plan: Floats) -> Outcome | None:
        priced = (self.outcome(plan, s) for s in self.scenarios if self.has_cost(s))
        return max(filter(None, priced), key=lambda own: own.dispatch.severity, default=None)

    def _failure(self, plan: Floats, scenario: Scenario) -> Outcome | None:
        outcome = self.outcome(plan, scenario)
        return outcome if outcome and not outcome.dispatch.served else None

    def outcome(self, plan: Floats, scenario: Scenario) -> Outcome | None:
        """None if the scenario is served, and has no cost."""
        stages, known = self.stages_of(plan), self._built[0][2]
        if scenario.key not in known:
            known[scenario.key] = self._dispatch(stages, scenario)
        return known[scenario.key]

    def stages_of(self, plan: Floats) -> Stages:
        key = (plan + 0.0).tobytes()
        built = next((own for own in self._built if own[0] == key), None)
        built = built or (key, Stages(self.problem, self.problem.plans.topology(plan)), {})
        # A local search goes back and forth between one plan and its trials.
        self._built = [built, *(own for own in self._built if own is not built)][:3]
        return built[1]

    def separate(self, plan: Floats) -> bool:
        if self.cuts.cuts_off(plan) and self.cuts.price_in_for(plan):
            return True
        if failures := self.failures(plan, self.scenarios):
            return sum(self._add_feasibility_cut(plan, failure) for failure in failures) > 0
        dearest = self.dearest(plan)
        is_cut = dearest is not None and self._add_optimality_cut(plan, dearest)
        return is_cut or self.cuts.price_in_for(plan)

    def _add_failures(self, evidence: Evidence) -> bool:
        fresh = [scenario for scenario in evidence.failures if self.add([(1.0, scenario)])]
        for scenario in fresh:
            if outcome := self._failure(evidence.plan, scenario):
                self._add_feasibility_cut(evidence.plan, outcome)
            # If the fullest grid fails too, its cut mostly shows at once that every plan does.
            if (outcome := self._dispatch(self._fullest, scenario)) and not outcome.dispatch.served:
                self._add_feasibility_cut(self.problem.plans.everything_built(), outcome)
        return bool(fresh)

    def _dispatch(self, stages: Stages, scenario: Scenario) -> Outcome | None:
        root, near = INTACT, self._last_y.get(scenario.key)
        if self.has_cost(scenario):
            operation = Operation(stages.linked(scenario.conditions), self.clock)
        else:
            if scenario.is_priced:
                stage = stages.linked(scenario.conditions, stages.of(INTACT))
            else:
                stage, root = stages.of_scenario(scenario), scenario.conditions[0]
            near = near if near is None or len(near) == stage.n_variables else None
            if near is not None and stage.excess_mw(near, scenario.point) <= TOLERANCE_MW:
                return None
            operation = Operation(stage, self.clock, _middle(stage) if near is None else near)
        operation.expect(self._binding.get(None if self.has_cost(scenario) else scenario.key, []))
        dispatch = operation.at(scenario.point)
        if binding := operation.binding_limits(dispatch):
            self._binding[None if self.has_cost(scenario) else scenario.key] = binding
        if not self.has_cost(scenario) and (dispatch.served or near is None):
            self._last_y[scenario.key] = dispatch.y
        if dispatch.served and not self.has_cost(scenario):
            return None
        return Outcome(scenario, stages, operation, root, dispatch)

    def _add_feasibility_cut(self, plan: Floats, outcome: Outcome) -> bool:
        """The states of a plan must together gain what the dispatch violates."""
        # The worse the point, the fewer circuits can make up for it.
        search = ScenarioSearch(outcome.operation, self.problem.uncertainty.set)
        search.climb([outcome.dispatch.point])
        dispatch = max(search.worst, outcome.dispatch, key=lambda own: own.severity)
        gains, constant = self._shares(replace(outcome, dispatch=dispatch), dispatch.violation_mw)
        if gains @ plan + constant > 1 - 10 * CUT_TOLERANCE:
            return False
        self.cuts.add(gains, 1 - constant)
        return True

    def _add_optimality_cut(self, plan: Floats, outcome: Outcome) -> bool:
        """η ≥ the plan's cost above the floor, less the shares of it that states can gain."""
        above, problem = outcome.dispatch.hourly_cost - self._floor, self.problem
        value = problem.objective(plan, outcome.dispatch.hourly_cost)
        key = (plan + 0.0).tobytes(), outcome.scenario.key
        if (
            key in self._costed
            or problem.operating_hours * above <= problem.allowed_gap(value) / 20
        ):
            return False
        self._costed.add(key)
        gains, constant = self._shares(outcome, above)
        self.cuts.add(gains, 1 - constant, self._scale / above)
        return True

    def _shares(self, outcome: Outcome, needed: float) -> tuple[Floats, float]:
        stage = outcome.operation.stage
        gains = self.gains.of_dispatch(outcome.stages, stage, outcome.dispatch, outcome.root)
        shares = self.gains.shares(gains, needed)
        return shares[:-1], float(shares[-1])

    def _to_the_front(self, scenario: Scenario) -> None:
        """What has just decided one plan is likely to decide the next."""
        self.scenarios.sort(key=lambda other: other is not scenario)


def _middle(stage: Stage) -> Floats:
    return np.nan_to_num((stage.lower.clip(-1e300) + stage.upper.clip(max=1e300)) / 2).clip(
        -1e4, 1e4
    )
