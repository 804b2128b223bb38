"""The affine robust counterpart in Pyomo, and the way back to the result tables."""

from typing import Any

import numpy as np
from pandapower import pandapowerNet

from pp_robust_tep.arrays import Floats
from pp_robust_tep.errors import option_error
from pp_robust_tep.methods.certify.rule import Rule
from pp_robust_tep.methods.certify.verify import Verifier
from pp_robust_tep.methods.copper_plate import with_copper_plate
from pp_robust_tep.methods.counterpart import Counterpart
from pp_robust_tep.methods.method import Case, method_for
from pp_robust_tep.methods.monitor import Monitor
from pp_robust_tep.methods.problem import Condition, Problem
from pp_robust_tep.methods.recourse.stages import Stages
from pp_robust_tep.methods.solution import Solution
from pp_robust_tep.options import Contingencies, CurrentFlow, PathFlow, Settings
from pp_robust_tep.posing import read_problem
from pp_robust_tep.results.answer import plain_answer, write_answer
from pp_robust_tep.results.summary import Summary
from pp_robust_tep.results.write import clear_results
from pp_robust_tep.solving import set_aside

_INTEGRAL = 1e-4


def to_pyomo(
    net: pandapowerNet,
    *,
    flow: str | PathFlow | CurrentFlow = "dc",
    operating_hours: float = 1.0,
    shedding_cost: float | None = None,
    contingencies: str | Contingencies | dict[str, Any] | None = None,
    gap: float = 1e-4,
    max_investment: float | None = None,
) -> Any:
    """The affine robust counterpart as a Pyomo `ConcreteModel`, to read, extend or export.

    The arguments are those of `run`; `gap` sets how finely curves are linearised.
    The net is not changed.
    """
    settings = Settings(
        flow=flow,
        operating_hours=operating_hours,
        shedding_cost=shedding_cost,
        contingencies=contingencies,
        solver="pyomo",
        gap=gap,
        max_investment=max_investment,
    )
    problem, _ = set_aside(net, read_problem(net, settings), False, Monitor())
    model = Counterpart(problem).build()
    model._tep_settings, model._tep_set_aside = settings, problem.grid.security.set_aside
    return model


def from_pyomo(net: pandapowerNet, model: Any, *, lower_bound: float | None = None) -> Summary:
    """Write a solved model of `to_pyomo` into the result tables.

    The model's plan and rule are checked afresh over the whole set, and `objective` is their
    worst cost under the net's own prices.

    Args:
        net: The net that the model was made from.
        model: The solved model. It may have constraints of your own.
        lower_bound: Your solver's proven bound. Without it the net's own problem is solved for
            one, so the gap then includes what your constraints cost.
    """
    settings = getattr(model, "_tep_settings", None)
    if not isinstance(settings, Settings):
        raise option_error("model", "must come from to_pyomo")
    monitor = Monitor()
    problem = read_problem(net, settings).setting_aside(map(Condition, model._tep_set_aside))
    problem = with_copper_plate(problem, monitor)
    solution = _checked_solution(problem, model)
    if lower_bound is None:
        method = method_for([Case(problem)], monitor)
        method.solve()
        bound = method.bounds.lower
    elif not lower_bound <= solution.objective + 1e-6 * abs(solution.objective):
        message = f"is {lower_bound:.9g}, above the plan's own cost of {solution.objective:.9g}"
        raise option_error("lower_bound", message)
    else:
        bound = problem.true_bound(lower_bound)
    clear_results(net)
    # The plan comes from another solver, whose rounding may put it a hair below the bound.
    answer = plain_answer(
        solution, min(bound, solution.objective), model.nconstraints(), model.nvariables()
    )
    return write_answer(net, answer, settings, monitor)


def _checked_solution(problem: Problem, model: Any) -> Solution:
    counterpart, points = Counterpart(problem), problem.uncertainty.set
    try:
        plan, level, slopes = map(_values, counterpart.variables(model))
    except (KeyError, TypeError):
        raise option_error("model", "was made from another net, or before it changed") from None
    if model.worst_hourly_cost.value is None:
        raise option_error("model", "has no solution loaded; solve it first")
    if np.abs(plan - plan.round()).max(initial=0) > _INTEGRAL:
        raise option_error("model", "builds fractions of circuits")
    plan = plan.round() + 0.0
    stages = Stages(problem, problem.plans.topology(plan))
    stage = stages.linked(stages.conditions)
    columns = np.arange(stage.n_variables)
    for outage, own in stage.outage_columns.items():
        columns[own] = counterpart.stage.outage_columns[outage][: len(own)]
    rule = Rule(level, slopes.reshape(len(level), points.dimension)).picked(columns)
    if not (problem.plans.allows(plan) and Verifier(points).holds(rule, stage)):
        raise option_error(
            "model",
            "its plan and rule break a limit of this net; solve it again, with tighter "
            "tolerances if the net has not changed",
        )
    cost = rule.worst_cost(stage, points)
    worst = points.maximisers((stage.cost @ rule.slopes)[None])[0]
    return Solution(plan, stages, stage, cost, rule, cost, [worst])


def _values(variables: list[Any]) -> Floats:
    """A variable that no constraint holds has no value, and any will do."""
    return np.array([variable.value or 0.0 for variable in variables], dtype=float)
