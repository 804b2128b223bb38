"""What fails even with every candidate built."""

from collections.abc import Iterator, Sequence

from pp_robust_tep.methods import tuning
from pp_robust_tep.methods.certify.outages import OutageCheck, Verdict
from pp_robust_tep.methods.problem import INTACT, Condition, Problem, Scenario
from pp_robust_tep.methods.recourse.dispatch import Dispatch, Operation
from pp_robust_tep.methods.recourse.search import ScenarioSearch
from pp_robust_tep.methods.recourse.stages import Stages
from pp_robust_tep.methods.workers import Workers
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
) -> Iterator[tuple[Condition, Verdict]]:
    """The conditions that are proven to fail under the method; the `known` suspects first."""
    suspects = {condition for scenario in known for condition in scenario.conditions}
    conditions = sorted(stages.conditions, key=lambda condition: condition not in suspects)
    for condition, verdict in OutageCheck(stages, clock, workers=workers).verdicts(
        conditions, exact
    ):
        if verdict.failure is not None or verdict.has_no_rule:
            yield condition, verdict
