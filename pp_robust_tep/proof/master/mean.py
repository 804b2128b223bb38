"""A case that pays the mean cost over many hours: Benders cuts, summed over the hours.

The cuts of each certified plan are kept by groups of similar hours. For another plan, each group
takes the best that it has. The program holds only those sums that it has needed.
"""

import numpy as np

from pp_robust_tep import tuning
from pp_robust_tep.arrays import Floats
from pp_robust_tep.model.conditions import INTACT
from pp_robust_tep.model.problem import Scenario
from pp_robust_tep.proof.evidence import Evidence
from pp_robust_tep.proof.hours import CutEvidence, HourlyMean
from pp_robust_tep.proof.master.extensive import ExtensiveForm
from pp_robust_tep.recourse.block import TOLERANCE_MW
from pp_robust_tep.recourse.dispatch import Operation
from pp_robust_tep.solvers.clock import Clock

_GAP_WORTH_A_CUT = 0.05  # of the allowed gap
_RESOLUTION = 1e-6  # HiGHS may leave a row unmet by this


class HourlyCuts(ExtensiveForm):
    """Its scenarios are the hours that have failed a plan. Those are written out, if they fit."""

    def __init__(self, mean: HourlyMean, clock: Clock) -> None:
        super().__init__(mean.problem, clock, stage := mean.problem.flow.copper_plate())
        self._gains = mean.gains
        self._floor, self._scale = mean.floor, stage.price_scale
        self._least_eta = (mean.floor - stage.cost_constant) / self._scale
        self.program.set_bounds(self._eta, self._least_eta, np.inf)
        self._by_group = np.zeros((1, mean.n_groups, len(self.x) + 1))
        self._written = np.zeros((1, len(self.x) + 1))
        self._needs = np.zeros((0, len(self.x) + 1))
        """Feasibility cuts: `row @ [x, 1] ≥ 0`."""

    @property
    def knowledge(self) -> tuple[int, ...]:
        return len(self.scenarios), len(self.excluded), len(self._by_group) + len(self._needs)

    def learn(self, evidence: Evidence) -> bool:
        if not isinstance(evidence, CutEvidence):
            return super().learn(evidence)
        plan = evidence.plan
        news = _at(evidence.cuts, plan) - _at(self._by_group, plan).max(axis=0)
        if self._matters(news.clip(0).sum(), evidence.lower):
            self._by_group = np.append(self._by_group, [evidence.cuts], axis=0)
            self.cut_off(plan)
            return True
        return self.cut_off(plan)

    def value(self, plan: Floats, cutoff: float = np.inf) -> float:
        if not self.allows(plan) or self._is_ruled_out(plan):
            return np.inf
        problem, cut = self.problem, self._best_cut(plan)
        if (value := problem.objective(plan, self._floor + float(_at(cut, plan)))) >= cutoff:
            return value
        if super().value(plan) == np.inf:
            return np.inf
        self.plan_slopes = problem.plans.cost + problem.operating_hours * cut[:-1]
        return value

    def separate(self, plan: Floats) -> bool:
        return super().separate(plan) | self.cut_off(plan)

    def relax(self) -> float:
        while (bound := super().relax()) < np.inf and self.cut_off(self.relaxed_plan):
            pass
        return bound

    def _add_failures(self, evidence: Evidence) -> bool:
        """With too many choices for a block: the states must gain what the dispatch violates."""
        if (
            len(self.plans.open_topology.choices) <= tuning.CHOICES_IN_EXTENSIVE_FORM
            and not self.problem.conditions
        ):
            return super()._add_failures(evidence)
        return sum(self._add_need(evidence, scenario) for scenario in evidence.failures) > 0

    def _add_need(self, evidence: Evidence, scenario: Scenario) -> bool:
        stage = evidence.stages.of_scenario(scenario)
        root = INTACT if scenario.is_priced else scenario.conditions[0]
        dispatch = Operation(stage, self.clock).at(scenario.point)
        gains = self._gains.of_dispatch(evidence.stages, stage, dispatch, root)
        need = self._gains.shares(gains, max(dispatch.violation_mw, TOLERANCE_MW))
        need[-1] -= 1
        if (
            dispatch.served
            or (self._needs == need).all(axis=1).any()
            or _at(need, evidence.plan) >= -10 * _RESOLUTION
        ):
            return False
        self._needs = np.vstack([self._needs, need])
        self.program.add_rows(-need[-1], np.inf, (need[None, :-1], self.x))
        if all(scenario.key != known.key for known in self.scenarios):
            self.scenarios.append(scenario)
        return True

    def _is_ruled_out(self, plan: Floats) -> bool:
        return bool((_at(self._needs, plan) < -10 * _RESOLUTION).any())

    def cut_off(self, x: Floats) -> bool:
        """Write the groups' best cut at x, if it tells the program enough; say whether."""
        cut = self._best_cut(x)
        above = float(_at(cut, x))
        value = self.problem.objective(x, self._floor + above)
        if not self._matters(above - _at(self._written, x).max(), value):
            return False
        self._written = np.vstack([self._written, cut])
        terms = (-cut[None, :-1] / self._scale, self.x), (np.ones((1, 1)), self._eta)
        self.program.add_rows(self._least_eta + cut[-1] / self._scale, np.inf, *terms)
        return True

    def _matters(self, hourly_cost: float, objective: float) -> bool:
        """A small master is solved to the end."""
        problem = self.problem
        is_small = problem.plans.n_binaries <= tuning.FEW_BINARIES
        negligible = 0.0 if is_small else _GAP_WORTH_A_CUT * problem.allowed_gap(objective)
        is_felt = hourly_cost > _RESOLUTION * self._scale
        return is_felt and problem.operating_hours * hourly_cost > negligible

    def _best_cut(self, x: Floats) -> Floats:
        best = _at(self._by_group, x).argmax(axis=0)
        return self._by_group[best, np.arange(len(best))].sum(axis=0)


def _at(cuts: Floats, x: Floats) -> Floats:
    return cuts @ np.append(x, 1.0)
