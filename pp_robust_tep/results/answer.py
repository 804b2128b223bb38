"""A finished run: its status and figures, written to the net."""

import math
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass

from pandapower import pandapowerNet

from pp_robust_tep.errors import warn
from pp_robust_tep.methods.certify.exact.certifier import ExactCertifier
from pp_robust_tep.methods.monitor import Monitor, Stopped, relative_gap
from pp_robust_tep.methods.problem import Problem, Scenario, build_problem
from pp_robust_tep.methods.solution import Solution
from pp_robust_tep.options import Settings
from pp_robust_tep.results.safeguard import keeping_the_plan
from pp_robust_tep.results.summary import Summary
from pp_robust_tep.results.write import describe_plan, write_run, write_solution


@dataclass(frozen=True, eq=False)
class Answer:
    """A solution with the bound that its method proved, and the size of that proof."""

    solution: Solution
    lower_bound: float
    n_constraints: int
    n_variables: int
    n_nodes: int = 0
    clique_sizes: tuple[int, ...] = ()


def write_answer(
    net: pandapowerNet, answer: Answer, settings: Settings, monitor: Monitor
) -> Summary:
    solution, problem = answer.solution, answer.solution.problem
    objective, investment = solution.objective, float(problem.plans.cost @ solution.plan)
    lower_bound = answer.lower_bound
    gap = relative_gap(lower_bound, objective)
    status = status_of(problem, lower_bound, objective, monitor)
    holds_under_dc = _holds_under_dc(solution, monitor)
    figures = write_solution(net, solution)
    security, rule_objective = (
        problem.grid.security,
        problem.objective(solution.plan, solution.rule_cost),
    )
    mode = "preventive" if security.preventive else "corrective"
    monitor.report(lower_bound, objective)
    steps: tuple[str, ...] = ("see res_candidate_line and the other result tables",)
    with keeping_the_plan("the plan is in the result tables, but not in the summary"):
        steps = describe_plan(net, problem, solution.plan)
    summary = Summary(
        status=status,
        method=settings.method_name,
        flow=settings.flow_name,
        objective=objective,
        investment_cost=investment,
        operating_cost=problem.operating_hours * solution.hourly_cost + 0.0,
        lower_bound=lower_bound,
        gap=gap,
        affine_objective=math.nan if solution.rule is None else rule_objective,
        n_constraints=answer.n_constraints,
        n_variables=answer.n_variables,
        n_nodes=answer.n_nodes,
        time_s=monitor.elapsed_s,
        solver=settings.solver,
        reference_cost_per_hour=figures["reference_cost_per_hour"],
        worst_shedding_mw=figures["worst_shedding_mw"],
        holds_under_dc=holds_under_dc,
        operating_hours=problem.operating_hours,
        shedding_cost=_number(settings.shedding_cost),
        max_investment=_number(settings.max_investment),
        ac_check=bool(settings.ac_check),
        contingencies="none" if settings.contingencies is None else mode,
        emergency_rating_percent=100 * security.emergency_factor,
        clique_sizes=_tallied(answer.clique_sizes),
        _steps=steps,
        islanding=security.islanding,
        n_set_aside=len(security.set_aside),
        copper_plate_cost=problem.copper_plate_cost,
        grid_gap=problem.grid_gap(lower_bound, objective),
    )
    write_run(net, summary.to_dict(), [*monitor.history, (summary.time_s, lower_bound, objective)])
    if holds_under_dc is False:
        message = f"this plan serves the set under {summary.flow} flow, but not under DC flow"
        warn(message)
    return summary


def status_of(problem: Problem, lower: float, upper: float, monitor: Monitor) -> str:
    if problem.is_closed(lower, upper):
        return "optimal"
    if not monitor.must_stop:
        return "bounded"
    return "interrupted" if monitor.interrupted else "time_limit"


def _holds_under_dc(solution: Solution, monitor: Monitor) -> bool | None:
    """Whether some DC dispatch serves each point of the set; None if that was left open."""
    if solution.problem.flow.name in ("dc", "cycle"):
        return True
    with keeping_the_plan("the plan was not checked under DC flow"), suppress(Stopped):
        problem = build_problem(solution.problem.grid, "dc", operating_hours=0.0)
        known = [Scenario(point) for point in solution.points]
        certifier = ExactCertifier(problem, solution.plan, known, monitor)
        while certifier.evidence.upper_cost == math.inf and not certifier.evidence.is_final:
            certifier.tighten(math.inf)
        return certifier.evidence.upper_cost < math.inf
    return None


def _tallied(sizes: tuple[int, ...]) -> str:
    return ", ".join(f"{n} × {size}" if n > 1 else str(size) for size, n in Counter(sizes).items())


def _number(value: float | None) -> float:
    return math.nan if value is None else float(value)
