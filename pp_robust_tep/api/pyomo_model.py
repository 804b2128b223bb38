"""The affine robust counterpart in Pyomo, and the way back to the result tables."""

from collections.abc import Callable
from typing import Any

import numpy as np
from pandapower import pandapowerNet

from pp_robust_tep.api.posing import cases_of, hours_in, read_problems
from pp_robust_tep.api.solving import set_aside
from pp_robust_tep.arrays import Floats, Ints
from pp_robust_tep.errors import option_error
from pp_robust_tep.model.conditions import Condition
from pp_robust_tep.model.counterpart import Counterpart
from pp_robust_tep.model.flows.stage import Stage
from pp_robust_tep.model.horizon import Case
from pp_robust_tep.model.problem import Problem
from pp_robust_tep.model.rule import Rule
from pp_robust_tep.model.schedule_model import ScheduleModel, SnapshotModel
from pp_robust_tep.net.adapters.snapshots import Snapshot
from pp_robust_tep.net.results.answer import Answer, write_answer
from pp_robust_tep.net.results.safeguard import keeping_the_plan
from pp_robust_tep.net.results.schedule import Operated
from pp_robust_tep.net.results.snapshots import naming
from pp_robust_tep.net.results.summary import Summary
from pp_robust_tep.net.results.switches import warn_of_overloaded_switches
from pp_robust_tep.net.results.write import clear_results
from pp_robust_tep.options import Contingencies, CurrentFlow, PathFlow, Settings
from pp_robust_tep.proof.monitor import Monitor
from pp_robust_tep.proof.plan import PlanProof
from pp_robust_tep.proof.verifier import CERTIFIED_MW
from pp_robust_tep.recourse.stages import Stages
from pp_robust_tep.search.method import Method
from pp_robust_tep.search.solution import Solution
from pp_robust_tep.solvers.clock import Clock

_CHANGED = "was made from another net, or before it changed"
_BREAKS_A_LIMIT = (
    "its plan and rule break a limit of this net; solve it again, with tighter "
    "tolerances if the net has not changed"
)
_INTEGRAL = 1e-4


def to_pyomo(
    net: pandapowerNet,
    *,
    flow: str | PathFlow | CurrentFlow = "dc",
    operating_hours: float | None = None,
    shedding_cost: float | None = None,
    contingencies: str | Contingencies | dict[str, Any] | None = None,
    gap: float = 1e-4,
    max_investment: float | None = None,
    cost_at: str = "worst",
    discount_rate: float = 0.0,
) -> Any:
    """The affine robust counterpart as a Pyomo `ConcreteModel`, to read, extend or export.

    The arguments are those of `run`; `gap` sets how finely curves are linearised.
    Periods and operating states each have a block in `model.snapshot`. The net is not changed.
    """
    settings = Settings(
        flow=flow,
        operating_hours=operating_hours,
        shedding_cost=shedding_cost,
        contingencies=contingencies,
        solver="pyomo",
        gap=gap,
        max_investment=max_investment,
        cost_at=cost_at,
        discount_rate=discount_rate,
    )
    monitor = Monitor()
    problems = {
        snapshot: set_aside(net, problem, False, monitor, snapshot=snapshot)[0]
        for snapshot, problem in read_problems(net, settings).items()
    }
    cases = {own: cases_of(own, problem, cost_at, monitor) for own, problem in problems.items()}
    model = _schedule_model(cases, settings).build()
    model._tep_settings = settings
    model._tep_set_aside = {own.label: p.grid.security.set_aside for own, p in problems.items()}
    return model


def from_pyomo(net: pandapowerNet, model: Any, *, lower_bound: float | None = None) -> Summary:
    """Write a solved model of `to_pyomo` into the result tables.

    The model's plan and rule are checked afresh over the whole set, and `objective` is their
    cost under the net's own prices and the model's `cost_at`.

    Args:
        net: The net that the model was made from.
        model: The solved model. It may have constraints of your own.
        lower_bound: Your solver's proven bound. Without it the net's own problem is solved for
            one, so the gap then includes what your constraints cost.
    """
    settings = getattr(model, "_tep_settings", None)
    if not isinstance(settings, Settings):
        raise option_error("model", "must come from to_pyomo")
    monitor, problems = Monitor(), read_problems(net, settings)
    if [own.label for own in problems] != list(model._tep_set_aside):
        raise option_error("model", _CHANGED)
    cases = {}
    for own, problem in problems.items():
        problem = problem.setting_aside(map(Condition, model._tep_set_aside[own.label]))
        cases[own] = cases_of(own, problem, settings.cost_at, monitor)
    parts, objective = _checked_parts(model, cases, settings)
    every = [case for own in cases.values() for case in own]
    method = Method(every, monitor, max_investment=settings.max_investment)
    goal = method.bounds.problem
    if lower_bound is None:
        method.solve()
        bound = method.bounds.lower
    elif not lower_bound <= objective + 1e-6 * abs(objective):
        message = f"is {lower_bound:.9g}, above the plan's own cost of {objective:.9g}"
        raise option_error("lower_bound", message)
    else:
        bound = goal.true_bound(lower_bound)
    clear_results(net)
    sizes = model.nconstraints(), model.nvariables()
    # The plan comes from another solver, whose rounding may put it a hair below the bound.
    answer = Answer(
        parts, goal, objective, min(bound, objective), *sizes, pruned=bound >= objective
    )
    summary = write_answer(net, answer, settings, monitor)
    with keeping_the_plan("switch.in_ka was not checked"):
        warn_of_overloaded_switches(net)
    return summary


def _schedule_model(cases: dict[Snapshot, list[Case]], settings: Settings) -> ScheduleModel:
    is_one_case = sum(map(len, cases.values())) == 1  # which holds the cap itself
    return ScheduleModel(
        {(own.year, own.operating_state): its for own, its in cases.items()},
        None if is_one_case else settings.max_investment,
    )


def _checked_parts(
    model: Any, cases: dict[Snapshot, list[Case]], settings: Settings
) -> tuple[list[Operated], float]:
    """The plan in each snapshot, and the objective."""
    whole = _schedule_model(cases, settings)
    schedule = _values(whole.binaries, model)
    if any(part.block(model).worst_hourly_cost.value is None for part in whole.parts):
        raise option_error("model", "has no solution loaded; solve it first")
    if np.abs(schedule - schedule.round()).max(initial=0) > _INTEGRAL:
        raise option_error("model", "builds fractions of circuits")
    if not whole.plans.allows(schedule := schedule.round() + 0.0):
        raise option_error("model", _BREAKS_A_LIMIT)
    parts, objective = [], float(whole.plans.cost @ schedule)
    for snapshot, part, binaries in zip(cases, whole.parts, whole.plans.of_case, strict=True):
        own, plan = cases[snapshot], schedule[binaries]
        with naming(snapshot):
            solution = _checked_rule(own[0].problem, plan, part.served, part.block(model))
            cost = solution.certificate.hourly_cost
            if part.paid is not None:
                cost = _checked_mean_cost(own[-1].problem, plan, part, model)
        parts.append(Operated(snapshot, solution, hours_in(snapshot, settings), cost))
        objective += part.discounted_hours * cost
    return parts, objective


def _checked_rule(problem: Problem, plan: Floats, counterpart: Counterpart, block: Any) -> Solution:
    points = problem.uncertainty.set
    level, slopes = _values(counterpart.levels, block), _values(counterpart.slopes, block)
    rule = Rule(level, slopes.reshape(len(level), points.dimension))
    proof = PlanProof(problem, plan, Clock(), True)
    check = proof.check(rule)
    for condition in check.unanswered:
        columns = counterpart.stage.links[condition].columns[
            : proof.stages.of(condition).n_variables
        ]
        check.answer(condition, rule.picked(columns))
    if not proof.take_rule(check) or (certificate := proof.evidence.certificate) is None:
        raise option_error("model", _BREAKS_A_LIMIT)
    worst = points.maximisers((proof.stages.intact.cost @ check.rule.slopes)[None])[0]
    return Solution(plan, certificate, [worst])


def _checked_mean_cost(problem: Problem, plan: Floats, part: SnapshotModel, model: Any) -> float:
    assert part.paid is not None
    if len(part.block(model).paid) != len(part.points):
        raise option_error("model", _CHANGED)
    stage, columns = _under_plan(problem, plan, part.paid)
    costs = []
    for block, point in part.paid_blocks(model):
        y = _values(part.paid.levels, block)[columns]
        if stage.excess_mw(y, point) > CERTIFIED_MW:
            raise option_error("model", _BREAKS_A_LIMIT)
        costs.append(stage.cost @ y + stage.cost_constant)
    return float(np.mean(costs))


def _under_plan(problem: Problem, plan: Floats, counterpart: Counterpart) -> tuple[Stage, Ints]:
    """The plan's stage with all conditions linked, and where the model has its variables."""
    stages = Stages(problem, problem.plans.topology(plan))
    stage = stages.linked(stages.conditions)
    columns = np.arange(stage.n_variables)
    for condition, own in stage.links.items():
        columns[own.columns] = counterpart.stage.links[condition].columns[: len(own.columns)]
    return stage, columns


def _values(variables_of: Callable[[Any], list[Any]], block: Any) -> Floats:
    """A variable that no constraint holds has no value, and any will do."""
    try:
        variables = variables_of(block)
    except (KeyError, TypeError):
        raise option_error("model", _CHANGED) from None
    return np.array([variable.value or 0.0 for variable in variables], dtype=float)
