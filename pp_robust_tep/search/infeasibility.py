"""What a given grid cannot survive: outages that fail alone, and those that fail together."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

from pp_robust_tep import tuning
from pp_robust_tep.arrays import Floats
from pp_robust_tep.model.conditions import INTACT, Condition
from pp_robust_tep.model.problem import Problem, Scenario
from pp_robust_tep.proof.certifiers import settled
from pp_robust_tep.recourse.dispatch import Dispatch, Operation
from pp_robust_tep.recourse.separation import ScenarioSearch
from pp_robust_tep.recourse.stages import Stages
from pp_robust_tep.search.certifier import AffineCertifier, ExactCertifier, Hints
from pp_robust_tep.search.outages import Finding, OutageCheck
from pp_robust_tep.search.workers import Workers
from pp_robust_tep.solvers.clock import Clock


def fullest_grid(problem: Problem) -> Stages:
    return Stages(problem, problem.plans.topology(problem.plans.everything_built()))


def intact_failure(stages: Stages, known: Sequence[Scenario], clock: Clock) -> Dispatch | None:
    search = ScenarioSearch(Operation(stages.of(INTACT), clock), stages.problem.uncertainty.set)
    search.explore([scenario.point for scenario in known], tuning.LINES_SEARCHED)
    return None if search.worst.served else search.worst


def unsurvivable(
    stages: Stages,
    exact: bool,
    clock: Clock,
    known: Sequence[Scenario] = (),
    workers: Workers | None = None,
) -> Iterator[tuple[Condition, Finding]]:
    """The outages that are proven to fail under the method; the `known` suspects first."""
    suspects = {condition.outage.key for scenario in known for condition in scenario.conditions}
    outages = sorted(stages.outages, key=lambda last: last.outage.key not in suspects)
    found = OutageCheck(stages, clock, workers=workers).findings(outages, exact)
    return (own for own in found if own[1].failure is not None or own[1].has_no_rule)


class Conflicts:
    """Among the outages of one plan that each hold alone."""

    def __init__(
        self, problem: Problem, plan: Floats, exact: bool, clock: Clock, workers: Workers | None
    ) -> None:
        self._problem, self._plan, self._clock, self._workers = problem, plan, clock, workers
        self._kind = ExactCertifier if exact else AffineCertifier
        self._hints = Hints(problem, clock)

    def among_the_rest(
        self, aside: Iterable[Condition]
    ) -> tuple[list[Scenario], list[Condition]] | None:
        """None if all other outages share a dispatch. Or the sets of them that share none at some
        point; and if no such point is found, the conditions that no rule was found for."""
        problem = self._problem.setting_aside(aside)
        if self._hints.secure_rules is not None:
            self._hints.secure_rules.turn_to(problem)
        certifier = self._kind(problem, self._plan, [], self._clock, self._hints, self._workers)
        if (evidence := settled(certifier)).certificate is not None:
            return None
        doubted = [c for own in evidence.conflicts for c in own.conditions] or certifier.linked
        return list(evidence.failures), [] if evidence.failures else list(dict.fromkeys(doubted))

    def fewest_to_set_aside(self) -> list[Condition]:
        """One of each conflict at a time, and then those are taken back that the rest allow."""
        aside: list[Condition] = []
        while found := self.among_the_rest(aside):
            groups = [own.conditions for own in found[0] if own.conditions] or [tuple(found[1])]
            if not groups[0]:
                return []  # it is the intact grid that fails
            counts = Counter(condition.outage.key for group in groups for condition in group)
            aside += {max(group, key=lambda c: counts[c.outage.key]): None for group in groups}
        for condition in aside[:-1]:
            if self.among_the_rest(rest := [c for c in aside if c != condition]) is None:
                aside = rest
        return aside
