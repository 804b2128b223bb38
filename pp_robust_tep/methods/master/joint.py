"""The master of a horizon: the cases' own masters, stacked over the schedule's binaries."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse

from pp_robust_tep.arrays import Bools, Floats, Ints
from pp_robust_tep.methods.evidence import Evidence, Exclusion, JointEvidence, MasterBound
from pp_robust_tep.methods.horizon import Horizon
from pp_robust_tep.methods.master.benders import BendersMaster
from pp_robust_tep.methods.master.mean import MeanMaster
from pp_robust_tep.methods.master.program import Master, PlanProgram
from pp_robust_tep.solvers.clock import Clock
from pp_robust_tep.solvers.highs import Program, Status
from pp_robust_tep.solvers.pyomo import PyomoSolver


class JointMaster(PlanProgram[Horizon]):
    """Each case learns its own scenarios, and values its own plan. Only this one proves bounds."""

    has_idle_columns = True

    def __init__(
        self,
        horizon: Horizon,
        cases: Sequence[Master],
        clock: Clock,
        on_bound: Callable[[MasterBound | Exclusion], None],
        solver: PyomoSolver | None,
    ) -> None:
        costs, offset = [case.eta_cost for case in cases], sum(c.in_money(0.0) for c in cases)
        super().__init__(horizon, clock, on_bound, solver, costs, offset)
        self.cases = list(zip(cases, horizon.plans.of_case, strict=True))
        self.parts: list[tuple[BendersMaster, Ints]] = [
            (case, own) for case, own in self.cases[::-1] if isinstance(case, BendersMaster)
        ]
        """The cases whose prices guide the local search, the latest period first."""
        for part, _ in self.parts:
            part.is_joint = True
        self.relaxed_plan, self._bound = horizon.plans.lower, -np.inf
        self._learned: list[Evidence | None] = [None] * len(cases)
        self._values: dict[object, float] = {}

    @property
    def knowledge(self) -> tuple[int, ...]:
        counts = np.sum([case.knowledge for case, _ in self.cases], axis=0)
        return *counts.tolist(), len(self.excluded)

    @property
    def priced_in(self) -> Bools:
        """Whole candidates in all periods, so that the others can be 0 in any plan."""
        uses_all = len(self.parts) < len(self.cases) or any(p.has_blocks for p, _ in self.parts)
        return super().priced_in if uses_all or self.excluded else self._in_any_cut()

    def _in_any_cut(self) -> Bools:
        is_in = np.zeros(len(self.x), dtype=bool)
        for part, own in self.parts:
            is_in[own] |= part.cuts.is_in
        return self.problem.plans.whole_candidates(is_in)

    def relaxation(self) -> Program:
        # What one case has priced in would otherwise pay for the stand-in column of another.
        is_in = self._in_any_cut()
        for part, own in self.parts:
            part.cuts.is_in |= is_in[own]
        program = self.program.copy()
        for case, own in self.cases:
            given = case.relaxation().arrays()
            rest = np.delete(np.arange(len(given.cost)), case.x)
            cost = given.cost[rest] * case.money / self._money
            columns = program.add_columns(len(rest), given.lower[rest], given.upper[rest], cost)
            matrix = sparse.csc_array(given.matrix)
            terms = (matrix[:, case.x], self.x[own]), (matrix[:, rest], columns)
            program.add_rows(given.row_lower, given.row_upper, *terms)
        self.size = program.n_rows, program.n_columns
        return program

    def relax(self) -> float:
        means = [(case, own) for case, own in self.cases if isinstance(case, MeanMaster)]
        while np.isfinite(bound := self._relax()):
            if not sum(case.cut_off(self.relaxed_plan[own]) for case, own in means):
                break
        return bound

    def _relax(self) -> float:
        for case, _ in self.cases:
            # That takes in the lazy rows without which its cost may have no floor.
            if not isinstance(case, BendersMaster) and case.relax() == np.inf:
                return self.prove(np.inf)
        program = self.relaxation()
        if any(part.has_blocks for part, _ in self.parts):
            program.find_basis_by_interior_point()
        if (status := program.solve()) is not Status.OPTIMAL:
            return self.prove(np.inf if status is Status.INFEASIBLE else -np.inf)
        self.relaxed_plan = program.values[self.x]
        return self.prove(self.in_money(program.objective))

    def prove(self, bound: float) -> float:
        self._bound = max(self._bound, bound)
        return super().prove(bound)

    def value(self, plan: Floats, cutoff: float = np.inf) -> float:
        return self._total(plan, "value") if self.allows(plan) else np.inf

    def priced_value(self, plan: Floats, cutoff: float = np.inf) -> float:
        return self._total(plan, "priced_value")

    def separate(self, plan: Floats) -> bool:
        return sum(case.separate(plan[own]) for case, own in self.cases) > 0

    def learn(self, evidence: Evidence) -> bool:
        assert isinstance(evidence, JointEvidence)
        has_learned = False
        for place, ((case, _), part) in enumerate(zip(self.cases, evidence.parts, strict=True)):
            if part is not self._learned[place]:
                self._learned[place] = part
                has_learned |= case.learn(part)
        return has_learned

    def exclude(self, evidence: Evidence) -> None:
        """A plan that cannot be certified in its case takes all schedules that have it along."""
        assert isinstance(evidence, JointEvidence)
        for (case, _), part in zip(self.cases, evidence.parts, strict=True):
            if part.lower_cost == np.inf or (part.is_final and part.upper_cost == np.inf):
                self._on_bound(Exclusion(np.inf if part.lower_cost == np.inf else self._bound))
                return case.exclude(part)
        self._record_exclusion(evidence)
        terms = (1 - 2 * evidence.plan)[None], self.x
        self.program.add_rows(1 - evidence.plan.sum(), np.inf, terms)
        return None

    def _total(self, plan: Floats, kind: str) -> float:
        """A step changes few cases, so the others' values are kept."""
        total = 0.0
        for place, (case, own) in reversed(list(enumerate(self.cases))):
            key = kind, place, case.knowledge, np.flatnonzero(plan[own]).tobytes()
            if key not in self._values:
                self._values[key] = getattr(case, kind)(plan[own])
            if (total := total + self._values[key]) == np.inf:
                break
        return total
