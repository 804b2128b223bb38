"""The master as Benders cuts in the plan's binaries alone, for grids with many choices.

A block on the open topology is dense in the choices, so a few hundred of them stall branching.
Here each scenario is dispatched on the grid that a plan builds, and its prices give one cut.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pp_robust_tep.arrays import Floats, Ints
from pp_robust_tep.errors import InputError
from pp_robust_tep.methods import tuning
from pp_robust_tep.methods.evidence import Evidence, Exclusion, MasterBound
from pp_robust_tep.methods.master.cut_pool import CUT_TOLERANCE, CutPool
from pp_robust_tep.methods.master.program import Master, Mixture
from pp_robust_tep.methods.master.sensitivity import Sensitivities
from pp_robust_tep.methods.master.written_out import WrittenOutScenarios
from pp_robust_tep.methods.problem import INTACT, Problem, Scenario
from pp_robust_tep.methods.recourse.block import TOLERANCE_MW
from pp_robust_tep.methods.recourse.dispatch import Dispatch, Operation
from pp_robust_tep.methods.recourse.search import ScenarioSearch
from pp_robust_tep.methods.recourse.stages import Stages
from pp_robust_tep.model.flows.stage import Stage
from pp_robust_tep.model.grid.model import NO_OUTAGE, Outage
from pp_robust_tep.solvers.clock import Clock
from pp_robust_tep.solvers.highs import Program, Status
from pp_robust_tep.solvers.pyomo import PyomoSolver


@dataclass(frozen=True, eq=False)
class Outcome:
    """A scenario on one built grid. `outage` is that of the stage's own grid."""

    scenario: Scenario
    operation: Operation
    outage: Outage
    dispatch: Dispatch


class BendersMaster(Master):
    """η counts from the copper plate's hourly cost, which no plan can beat."""

    has_idle_columns = True
    is_joint = False
    """Whether the rows of other cases share its binaries."""

    def __init__(
        self,
        problem: Problem,
        clock: Clock,
        on_bound: Callable[[MasterBound | Exclusion], None],
        solver: PyomoSolver | None,
    ) -> None:
        plans = problem.plans
        self._fullest = Stages(problem, plans.topology(plans.everything_built()))
        self._floor = problem.copper_plate_cost / (problem.operating_hours or 1.0)
        self._scale = self._fullest.intact.price_scale
        super().__init__(problem, clock, on_bound, solver, self._scale, self._floor)
        self.program.set_bounds(self._eta, 0.0, np.inf)
        self.sensitivities = Sensitivities(problem)
        self._last_y: dict[object, Floats] = {}
        self._binding: dict[object, list[int]] = {}
        self._built: list[tuple[bytes, Stages, dict[object, Outcome | None]]] = []
        self.cuts = CutPool(plans)
        self._costed: set[object] = set()
        self._written_out = WrittenOutScenarios(
            problem, self.program, self.x, self._eta, self._floor, self._scale
        )
        self.relaxed_plan = plans.lower

    def add(self, mixture: Mixture) -> bool:
        ((_, scenario),) = mixture
        if is_new := all(scenario.key != known.key for known in self.scenarios):
            self.scenarios.insert(0, scenario)
        return is_new

    def learn(self, evidence: Evidence) -> bool:
        if evidence.upper_cost == np.inf and evidence.conflicts and not evidence.failures:
            self._add_guides(evidence)
        return super().learn(evidence)

    def exclude(self, evidence: Evidence) -> None:
        self._record_exclusion(evidence)
        self.cuts.add(1 - 2 * evidence.plan, 1 - evidence.plan.sum())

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
            self.prove(bound)
            uses_stand_in = program.values[-1] > CUT_TOLERANCE
            if not (uses_stand_in and self.cuts.price_in_for(self.relaxed_plan)):
                return bound
        return self.prove(np.inf)

    @property
    def parts(self) -> list[tuple["BendersMaster", Ints]]:
        """As those of a `JointMaster`."""
        return [(self, np.arange(len(self.x)))]

    @property
    def has_blocks(self) -> bool:
        return bool(self._written_out.blocks)

    def relaxation(self) -> Program:
        program, uses_all = self._written_out.program.copy(), self.is_joint or self.has_blocks
        self.cuts.write(program, self.x, self._eta, self._money, uses_all)
        self.size = program.n_rows, program.n_columns
        return program

    def value(self, plan: Floats, cutoff: float = np.inf) -> float:
        """Infinite also where a guide fails."""
        if not self.allows(plan) or self.cuts.cuts_off(plan):
            return np.inf
        value = self.priced_value(plan, cutoff)
        for scenario in [*self.guides, *self.scenarios] if value < cutoff else ():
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
        return self.problem.operating_hours > 0 and self.problem.is_priced(scenario)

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
        key = (plan + 0.0).tobytes()
        built = next((own for own in self._built if own[0] == key), None)
        built = built or (key, Stages(self.problem, self.problem.plans.topology(plan)), {})
        # A local search goes back and forth between one plan and its trials.
        self._built = [built, *(own for own in self._built if own is not built)][:3]
        if scenario.key not in built[2]:
            built[2][scenario.key] = self._dispatch(built[1], scenario)
        return built[2][scenario.key]

    def separate(self, plan: Floats) -> bool:
        if self.cuts.cuts_off(plan) and self.cuts.price_in_for(plan):
            return True
        if failures := self.failures(plan, self.scenarios):
            return sum(self._add_feasibility_cut(plan, failure) for failure in failures) > 0
        dearest = self.dearest(plan)
        is_cut = dearest is not None and self._add_optimality_cut(plan, dearest)
        return is_cut or self.cuts.price_in_for(plan)

    def _add_guides(self, evidence: Evidence) -> None:
        """A plan that only just serves some points has no simple rule. Moved a little beyond the
        set, they fail, and steer the local search to a plan with room. No cut is made of them."""
        guided: set[object] = set()
        for stretch, scenario in itertools.product(tuning.GUIDE_STRETCHES, evidence.conflicts):
            guide = Scenario(stretch * scenario.point, scenario.conditions)
            if scenario.conditions not in guided and self._failure(evidence.plan, guide):
                self.guides.append(guide)
                guided.add(scenario.conditions)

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
        outage, near = NO_OUTAGE, self._last_y.get(scenario.key)
        if self.has_cost(scenario):
            operation = Operation(stages.linked(scenario.conditions), self.clock)
        else:
            if self.problem.is_priced(scenario):
                stage = stages.linked(scenario.conditions, stages.of(INTACT))
            else:
                stage, outage = stages.of_scenario(scenario), scenario.conditions[0].outage
            if near is not None and stage.excess_mw(near, scenario.point) <= TOLERANCE_MW:
                return None
            operation = Operation(stage, self.clock, _middle(stage) if near is None else near)
        operation.expect(self._binding.get(None if self.has_cost(scenario) else scenario.key, []))
        dispatch = operation.at(scenario.point)
        if binding := operation.binding_branches(dispatch):
            self._binding[None if self.has_cost(scenario) else scenario.key] = binding
        if not self.has_cost(scenario) and (dispatch.served or near is None):
            self._last_y[scenario.key] = dispatch.y
        if dispatch.served and not self.has_cost(scenario):
            return None
        return Outcome(scenario, operation, outage, dispatch)

    def _add_feasibility_cut(self, plan: Floats, outcome: Outcome) -> bool:
        """The states of a plan must together gain what the dispatch violates."""
        # The worse the point, the fewer circuits can make up for it.
        search = ScenarioSearch(outcome.operation, self.problem.uncertainty.set)
        search.climb([outcome.dispatch.point])
        dispatch = max(search.worst, outcome.dispatch, key=lambda own: own.severity)
        gains, constant = self._shares(
            plan, replace(outcome, dispatch=dispatch), dispatch.violation_mw
        )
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
        gains, constant = self._shares(plan, outcome, above)
        self.cuts.add(gains, 1 - constant, self._scale / above)
        return True

    def _shares(self, plan: Floats, outcome: Outcome, needed: float) -> tuple[Floats, float]:
        """`gains @ x + constant` bounds the share of `needed` that the plan x gains."""
        choices = self.problem.plans.open_topology.choices
        gains = self.sensitivities.proven_gains(
            outcome.operation.stage, outcome.dispatch, outcome.outage
        )
        # A state holds or it does not, so a gain beyond all that is needed is of no more use.
        shares = (gains / needed).clip(0, 1)
        return shares @ choices.indicator, float(shares @ choices.constant)

    def _to_the_front(self, scenario: Scenario) -> None:
        """What has just decided one plan is likely to decide the next."""
        self.scenarios.sort(key=lambda other: other is not scenario)


def _middle(stage: Stage) -> Floats:
    return np.nan_to_num((stage.lower.clip(-1e300) + stage.upper.clip(max=1e300)) / 2).clip(
        -1e4, 1e4
    )
