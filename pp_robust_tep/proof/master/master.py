"""The master: the cheapest plan for a few scenarios of each case, and so a bound on every plan."""

import logging
from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse

from pp_robust_tep.arrays import Bools, Floats
from pp_robust_tep.model.goal import Goal
from pp_robust_tep.proof.evidence import Evidence, Exclusion, MasterBound, PlanEvidence
from pp_robust_tep.proof.master.benders import BendersCuts
from pp_robust_tep.proof.master.extensive import ExtensiveForm
from pp_robust_tep.proof.master.mean import HourlyCuts
from pp_robust_tep.proof.master.relaxation import PlanProgram, Relaxation
from pp_robust_tep.solvers.branching import IntegerTask, solve_integer
from pp_robust_tep.solvers.highs import Program, Status
from pp_robust_tep.solvers.pyomo import PyomoSolver

logger = logging.getLogger(__name__)


class Master:
    """Stacks the cases' relaxations over the plan's binaries. Only it proves lower bounds."""

    def __init__(
        self,
        goal: Goal,
        cases: Sequence[Relaxation],
        on_bound: Callable[[MasterBound | Exclusion], None],
        solver: PyomoSolver | None = None,
    ) -> None:
        self.problem = goal
        self.clock = cases[0].clock
        self._on_bound = on_bound
        self._solver = solver
        self.cases = list(zip(cases, goal.plans.of_case, strict=True))
        self.parts = [
            (case, own) for case, own in self.cases[::-1] if isinstance(case, BendersCuts)
        ]
        """The cases that are relaxed by cuts, the latest period first."""
        self.only = cases[0] if len(cases) == 1 else None
        costs, offset = [case.eta_cost for case in cases], sum(case.offset for case in cases)
        self.top: PlanProgram = self.only or PlanProgram(goal.plans, self.clock, costs, offset)
        self.is_extensive = isinstance(self.only, ExtensiveForm)
        """One case with its scenarios written out, whose relaxation is solved again in no time."""
        for part, _ in self.parts:
            part.is_joint = self.only is None
        self.start: Floats | None = None
        """The plan to branch from; after branching, the one that was found."""
        self.was_paused, self.owes_solver_call = False, solver is not None
        self.relaxed_plan, self._bound, self.n_nodes = goal.plans.lower, -np.inf, 0
        self.size = self.top.program.n_rows, self.top.program.n_columns
        self._learned: list[Evidence | None] = [None] * len(cases)
        self._values: dict[object, float] = {}

    @property
    def knowledge(self) -> tuple[int, ...]:
        return *np.sum([case.knowledge for case, _ in self.cases], axis=0).tolist(), len(
            self.top.excluded
        )

    @property
    def n_excluded(self) -> int:
        return len(self.top.excluded) + sum(len(case.excluded) for case, _ in self.cases)

    def allows(self, plan: Floats) -> bool:
        is_out = any((plan[own] + 0.0).tobytes() in case.excluded for case, own in self.cases)
        return not is_out and self.top.allows(plan)

    def value(self, plan: Floats, cutoff: float = np.inf) -> float:
        """The plan's objective over the scenarios. At or above `cutoff` it may be understated."""
        return self._total(plan, "value", cutoff) if self.allows(plan) else np.inf

    def priced_value(self, plan: Floats, cutoff: float = np.inf) -> float:
        return self._total(plan, "priced_value", cutoff)

    def _total(self, plan: Floats, kind: str, cutoff: float) -> float:
        """A step changes few cases, so the others' values are kept."""
        if self.only is not None:
            return getattr(self.only, kind)(plan, cutoff)
        total = 0.0
        for place, (case, own) in reversed(list(enumerate(self.cases))):
            key = kind, place, case.knowledge, np.flatnonzero(plan[own]).tobytes()
            if key not in self._values:
                self._values[key] = getattr(case, kind)(plan[own])
            if (total := total + self._values[key]) == np.inf:
                break
        return total

    def separate(self, plan: Floats) -> bool:
        return sum(case.separate(plan[own]) for case, own in self.cases) > 0

    def learn(self, evidence: PlanEvidence) -> bool:
        has_learned = False
        for place, ((case, _), part) in enumerate(zip(self.cases, evidence.parts, strict=True)):
            if part is not self._learned[place]:
                self._learned[place] = part
                has_learned |= case.learn(part)
        return has_learned

    def exclude(self, evidence: PlanEvidence) -> None:
        """Take a plan out, with its own lower bound on record. One that cannot be certified in
        its case takes all schedules that have it along."""
        for (case, _), part in zip(self.cases, evidence.parts, strict=True):
            if self.only or part.lower_cost == np.inf or (part.is_final and not part.certificate):
                self._on_bound(
                    Exclusion(part.lower if self.only or part.lower == np.inf else self._bound)
                )
                return case.exclude(part)
        self._on_bound(Exclusion(evidence.lower))
        return self.top.rule_out(evidence.plan)

    def relaxation(self) -> Program:
        """The program to branch on."""
        if self.only is not None:
            return self.only.relaxation()
        # What one case has priced in would otherwise pay for the stand-in column of another.
        is_in, top = self._in_any_cut(), self.top
        for part, own in self.parts:
            part.cuts.is_in |= is_in[own]
        program = top.program.copy()
        for case, own in self.cases:
            given = case.relaxation().arrays()
            rest = np.delete(np.arange(len(given.cost)), case.x)
            cost = given.cost[rest] * case.money / top.money
            columns = program.add_columns(len(rest), given.lower[rest], given.upper[rest], cost)
            matrix = sparse.csc_array(given.matrix)
            terms = (matrix[:, case.x], top.x[own]), (matrix[:, rest], columns)
            program.add_rows(given.row_lower, given.row_upper, *terms)
        return program

    def _in_any_cut(self) -> Bools:
        is_in = np.zeros(len(self.top.x), dtype=bool)
        for part, own in self.parts:
            is_in[own] |= part.cuts.is_in
        return self.problem.plans.whole_candidates(is_in)

    def relax(self) -> float:
        """Prove the bound of the linear relaxation; infinite if it is infeasible."""
        if (only := self.only) is not None:
            bound = only.relax()
            self.relaxed_plan, self.size = only.relaxed_plan, only.size
            return self.prove(bound)
        means = [(case, own) for case, own in self.cases if isinstance(case, HourlyCuts)]
        while np.isfinite(bound := self.prove(self._relax_stacked())):
            if not sum(case.cut_off(self.relaxed_plan[own]) for case, own in means):
                break
        return bound

    def _relax_stacked(self) -> float:
        for case, _ in self.cases:
            # That takes in the lazy rows without which its cost may have no floor.
            if not isinstance(case, BendersCuts) and case.relax() == np.inf:
                return np.inf
        program = self.relaxation()
        self.size = program.n_rows, program.n_columns
        if any(part.has_blocks for part, _ in self.parts):
            program.find_basis_by_interior_point()
        if (status := program.solve()) is not Status.OPTIMAL:
            return np.inf if status is Status.INFEASIBLE else -np.inf
        self.relaxed_plan = program.values[self.top.x]
        return self.top.in_money(program.objective)

    def branch(
        self,
        target: float,
        relative_gap: float,
        tighter: Program | None = None,
        must_pause: Callable[[int], bool] = lambda _: False,
    ) -> Floats | None:
        """The best plan found below `target`, once the bound reaches that or is within the gap.

        `tighter` stands in for the program; it must keep the plans no dearer than `start`.
        """
        top, start = self.top, self.start
        value = np.inf if start is None else self.value(start)
        # The solver's relative gap would leave out the constant cost, so it is made absolute.
        size = abs(min(value, target)) if min(value, target) < np.inf else 0.0
        allowed = relative_gap * self.problem.gap_scale(min(value, target)) if size else 0.0
        program, self.owes_solver_call = top.with_all_plans(tighter or self.relaxation()), False
        # Binaries that no cut has priced in are 0 in its plans, unless other rows use them.
        uses_all = len(self.parts) < len(self.cases) or any(p.has_blocks for p, _ in self.parts)
        uses_all = uses_all or bool(self.only or self.n_excluded)
        whole = np.ones(len(top.x), dtype=bool) if uses_all else self._in_any_cut()
        task = IntegerTask(
            binaries=top.x[whole],
            absolute_gap=allowed / top.money,
            relative_gap=allowed / (size + abs(top.offset)) / 2 if size else relative_gap / 2,
            cutoff=np.inf if value <= target else (target - top.offset) / top.money,
            start=start[whole] if start is not None and value < np.inf else None,
            on_bound=lambda bound: self.prove(top.in_money(bound)),
            must_pause=must_pause,
            presolve=not self.is_extensive,
        )
        if self._solver is not None:
            result = self._solver.solve_integer(program.arrays(), task)
        elif whole.any():
            result = solve_integer(program, task)
        else:
            return np.zeros(len(top.x)) if self.relax() < np.inf else None
        self.n_nodes += result.n_nodes
        logger.debug("branching on %d entries took %d nodes", program.n_entries, result.n_nodes)
        self.prove(top.in_money(result.bound))
        self.clock.check()
        return None if result.values is None else result.values[top.x].round() * whole + 0.0

    def prove(self, bound: float) -> float:
        """For the optimum of a relaxation of this master, and nothing else."""
        self._bound = max(self._bound, bound)
        self._on_bound(MasterBound(bound))
        return bound
