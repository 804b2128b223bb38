"""Proven bounds on the worst hourly cost of one plan, tightened step by step."""

from collections.abc import Iterable, Sequence

import numpy as np

from pp_robust_tep.arrays import Floats
from pp_robust_tep.flows.linked import is_linked, keeps_dispatch, link
from pp_robust_tep.grid.model import Outage
from pp_robust_tep.methods.operation import Dispatch, Operation
from pp_robust_tep.methods.outages import Outages
from pp_robust_tep.methods.problem import Problem, Scenario
from pp_robust_tep.methods.rules.ladder import Attempt, RuleLadder
from pp_robust_tep.methods.rules.rule import Rule
from pp_robust_tep.methods.search import ScenarioSearch
from pp_robust_tep.methods.worst_case import by_branching, can_branch, prove_quickly
from pp_robust_tep.solvers.clock import Clock

_LINES_SEARCHED = 12
_PRECISIONS = 1e-8, 1e-4
_OUTAGES_PER_ROUND = 6
_RULES_BEFORE_A_PROOF = 2


class Assessment:
    """`lower ≤ the plan's worst hourly cost ≤ upper`, under affine rules or, if `exact`, any."""

    def __init__(self, problem: Problem, plan: Floats, exact: bool, clock: Clock) -> None:
        self.problem, self.plan, self.exact, self._clock = problem, plan, exact, clock
        self.topology = problem.plans.topology(plan)
        self.intact = problem.flow.stage(self.topology)
        self.outages = Outages(problem, self.topology, self.intact, clock)
        self._set = problem.uncertainty.set
        self.linked: list[Outage] = []
        self.search = ScenarioSearch(Operation(self.intact, clock), self._set)
        self.lower, self.upper = -np.inf, np.inf
        self.failures: list[Scenario] = []
        """Scenarios that the plan cannot serve."""
        self.conflicts: list[Scenario] = []
        """Scenarios that no one affine rule serves cheaply together."""
        self.rule: Rule | None = None
        self.rule_cost = np.inf
        self.rule_stage = self.intact
        self.n_steps = self.n_nodes = 0
        self._attempt: Attempt | None = None
        self._ladder: RuleLadder | None = None
        self._rules_left, self._short_cut_left, self._proof_left = True, exact, exact

    @property
    def worst(self) -> Dispatch:
        return self.search.worst

    @property
    def exhausted(self) -> bool:
        steps_left = self._proof_left if self.exact else self._rules_left
        return self.lower >= self.upper or not steps_left

    @property
    def rules_left(self) -> bool:
        return self._rules_left

    def explore(self, known: Sequence[Scenario]) -> None:
        """Raise `lower` by searching for bad scenarios, starting from the `known` ones."""
        grid, present = self.problem.grid, set(self.outages.all)
        named = [o for scenario in known for o in scenario.outages if o in present]
        self._link(o for o in named if keeps_dispatch(grid, o))
        while True:
            self.search.explore([scenario.point for scenario in known], _LINES_SEARCHED)
            self._note_search()
            if self.failures or not self._link(self._search_outages(known)):
                return

    def tighten(self, slack: float) -> None:
        """Take the next, dearer step. `slack` is how near an exact proof must come."""
        self.n_steps += 1
        proof_is_next = self._short_cut_left and self.n_steps > _RULES_BEFORE_A_PROOF
        if self._rules_left and not proof_is_next:
            self.try_rule()
        else:
            self._prove_exactly(slack)

    def try_rule(self) -> None:
        """Try the next form of affine rule."""
        while True:
            if self._ladder is None:
                precision = np.clip(self.problem.gap / 20, *_PRECISIONS)
                self._ladder = RuleLadder(self.search, self._set, self._clock, precision)
            if self.rule is not None:
                self._ladder.goal = self._near(self.rule_cost)
            attempt = next(iter(self._ladder), None)
            if attempt is None:
                self._rules_left = False
                return
            if not self.exact:
                self.lower = max(self.lower, attempt.bound)
            unprotected = [] if attempt.rule is None else self._unprotected(attempt.rule)
            if self._reject_for(unprotected) or not self._link(unprotected):
                break
            self.search.explore([], _LINES_SEARCHED)
        stage = self.search.operation.stage
        cost = np.inf if attempt.rule is None else attempt.rule.worst_cost(stage, self._set)
        if not unprotected and cost < self.rule_cost:
            self.rule, self.rule_cost, self.rule_stage = attempt.rule, cost, stage
            self._attempt, self.upper = attempt, min(self.upper, cost)
        # No rule can get much below the attempt's bound, so richer forms are of no use.
        settled = self.rule is not None and attempt.bound >= self._near(self.rule_cost)
        self._rules_left &= not (attempt.bound == np.inf or settled)
        if not unprotected and cost > self.worst.hourly_cost + 1e-9 * abs(self.worst.hourly_cost):
            critical = attempt.critical_points()
            self.conflicts = [Scenario(point, tuple(self.linked)) for point in critical]
            self.search.climb(critical[: 2 * _LINES_SEARCHED])
        self._note_search()

    def prefer_cheap_reference(self) -> None:
        """Swap the rule for one as good in the worst case and cheapest at the reference."""
        if self._attempt is None or self._set.dimension == 0:
            return
        rule = self._attempt.program.cheapest_at_reference()
        self._attempt = None
        if rule is None:
            return
        if unprotected := self._unprotected(rule):
            # The cheaper rule ran into outages that the first one happened to survive.
            if self._link(o for o in unprotected if is_linked(self.problem.grid, o)):
                self.search.explore([], _LINES_SEARCHED)
                kept = self.rule, self.rule_cost, self.rule_stage
                self.rule_cost += 1e-9 * (1 + abs(self.rule_cost))
                try:
                    self.try_rule()
                finally:
                    if self._attempt is None:
                        self.rule, self.rule_cost, self.rule_stage = kept
                self.prefer_cheap_reference()
            return
        self.rule, self.rule_cost = rule, rule.worst_cost(self.rule_stage, self._set)

    def _near(self, cost: float) -> float:
        """A lower bound this high settles the plan within the gap, chords allowed for."""
        hours = self.problem.operating_hours
        size = abs(self.problem.objective(self.plan, cost)) / hours if hours else np.inf
        return cost - 0.7 * self.problem.gap * min(abs(cost), size)

    def _note_search(self) -> None:
        self.lower = max(self.lower, self.worst.hourly_cost)
        if not self.failures:
            unserved = [dispatch for dispatch in self.search.found if not dispatch.served]
            self.failures = [Scenario(d.point, d.outages) for d in unserved[:1]]

    def _link(self, outages: Iterable[Outage]) -> bool:
        fresh = [outage for outage in dict.fromkeys(outages) if outage not in self.linked]
        if fresh:
            self.linked += fresh
            stages = {outage: self.outages.stage(outage) for outage in self.linked}
            stage = link(self.problem.grid, self.intact, stages)
            starts = [dispatch.point for dispatch in self.search.found[:3]]
            search = ScenarioSearch(Operation(stage, self._clock), self._set)
            search.climb(starts)
            self.search, self._ladder, self._rules_left = search, None, True
        return bool(fresh)

    def _open_outages(self) -> list[Outage]:
        return [o for o in self.outages.all if o not in self.linked and o not in self.outages.rules]

    def _search_outages(self, known: Sequence[Scenario]) -> list[Outage]:
        """Record failing outages that stand alone; return those to link."""
        grid, pending = self.problem.grid, self._open_outages()
        suspects = {outage for scenario in known for outage in scenario.outages}
        overloads = {outage: 0.0 for outage in pending if outage in suspects}
        found = self.search.found
        for dispatch in [*found[:3], found[-1]] if pending else ():
            for outage, excess_mw in self.outages.overloads_at(dispatch, pending).items():
                overloads[outage] = max(overloads.get(outage, 0.0), excess_mw)
        failing: list[Outage] = []
        for outage in sorted(overloads, key=overloads.__getitem__, reverse=True):
            if len(failing) == _OUTAGES_PER_ROUND:
                break
            if keeps_dispatch(grid, outage):
                failing.append(outage)
                continue
            starts = [self.worst.point, *(s.point for s in known if outage in s.outages)]
            worst = self.outages.search_alone(outage, starts)
            if not worst.served:
                failing.append(outage)
                if not is_linked(grid, outage):
                    self.failures.append(Scenario(worst.point, (outage,)))
                    self.lower = np.inf
        return [] if self.failures else failing

    def _unprotected(self, rule: Rule) -> list[Outage]:
        """Outages that neither this rule nor any redispatch of their own gets through."""
        return self._not_survived_alone(
            self.outages.not_survived_by(rule, self._open_outages(), self._clock.check)
        )

    def _not_survived_alone(self, outages: list[Outage], limited: bool = True) -> list[Outage]:
        grid = self.problem.grid
        free = [outage for outage in outages if not keeps_dispatch(grid, outage)]
        failing = []
        for outage in outages:
            if outage not in free or not self.outages.survives_alone(outage, self.exact, free):
                failing.append(outage)
                if not is_linked(grid, outage) or (limited and len(failing) == _OUTAGES_PER_ROUND):
                    break
        return failing

    def _reject_for(self, failing: list[Outage]) -> bool:
        """An outage that fails, and that no intact dispatch can help, ends the plan."""
        for outage in failing:
            if not is_linked(self.problem.grid, outage):
                scenarios = [Scenario(p, (outage,)) for p in self.outages.failures[outage]]
                (self.failures if len(scenarios) == 1 else self.conflicts).extend(scenarios)
                self._rules_left = self._proof_left = False
                if not self.outages.undecided:
                    self.lower = np.inf
                return True
        return False

    def _prove_exactly(self, slack: float) -> None:
        """The first call tries the short cuts; a second one branches."""
        failing = self._not_survived_alone(self._open_outages(), limited=False)
        if self._reject_for(failing):
            return
        self._link(failing)
        task = self.search.operation, self._set, self.worst, slack, self._clock
        if self._short_cut_left:
            self._short_cut_left = False
            if (proof := prove_quickly(*task)) is None:
                return
        elif can_branch(self._set) or self.upper == np.inf:
            proof = by_branching(*task)
        else:
            self._proof_left = False
            return
        self.search.climb([proof.dispatch.point])
        self.upper = min(self.upper, proof.hourly_bound)
        self.n_nodes += proof.n_nodes
        self._note_search()
        self._proof_left = False
