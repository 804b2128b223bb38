"""A finished run: its status and figures, written to the net."""

import math
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_robust_tep.errors import warn
from pp_robust_tep.model.goal import Goal
from pp_robust_tep.model.problem import Scenario, build_problem
from pp_robust_tep.net.adapters.snapshots import PLAIN
from pp_robust_tep.net.results.checksums import add_column_checksums
from pp_robust_tep.net.results.money import Money
from pp_robust_tep.net.results.safeguard import keeping_the_plan
from pp_robust_tep.net.results.schedule import Operated, Schedule
from pp_robust_tep.net.results.summary import Summary
from pp_robust_tep.net.results.write import describe_plan, write_plan, write_run
from pp_robust_tep.net.tables.years import SHORTEST_YEAR_H
from pp_robust_tep.options import Contingencies, Settings
from pp_robust_tep.proof.certifiers import settled
from pp_robust_tep.proof.monitor import Monitor, relative_gap
from pp_robust_tep.search.certifier import ExactCertifier
from pp_robust_tep.search.solution import Solution
from pp_robust_tep.solvers.clock import Stopped


@dataclass(frozen=True, eq=False)
class Answer:
    """The plan in each snapshot, the bounds that its method proved, and the size of that proof."""

    parts: Sequence[Operated]
    goal: Goal
    objective: float
    lower_bound: float
    n_constraints: int
    n_variables: int
    n_nodes: int = 0
    clique_sizes: tuple[int, ...] = ()
    pruned: bool = False
    fallback: bool = False
    ran_out_of_time: bool = False
    """The search did, though the time that was kept for the rest may not have been used."""


def plain_answer(solution: Solution) -> Answer:
    """With no bound, for a net without periods or states, which pays for its worst case."""
    problem = solution.problem
    part = Operated(PLAIN, solution, problem.operating_hours, solution.certificate.hourly_cost)
    return Answer([part], problem, solution.objective, -math.inf, 0, 0)


def write_answer(
    net: pandapowerNet, answer: Answer, settings: Settings, monitor: Monitor
) -> Summary:
    parts, goal = answer.parts, answer.goal
    objective, lower_bound = answer.objective, answer.lower_bound
    gap = relative_gap(lower_bound, objective)
    status = status_of(goal, lower_bound, objective, monitor, answer.ran_out_of_time)
    under_dc = {_holds_under_dc(part.solution, monitor) for part in parts}
    holds_under_dc = next(verdict for verdict in (False, None, True) if verdict in under_dc)
    schedule = Schedule([(own.snapshot, own.solution.problem, own.solution.plan) for own in parts])
    write_plan(net, parts, schedule)
    add_column_checksums(net, settings.contingencies, settings.ac_check)
    investment, states = math.fsum(schedule.cost.values()), net.res_operating_state
    hours = np.array([part.discounted_hours for part in parts])
    shares = hours / hours.sum() if hours.any() else np.full(len(hours), 1 / len(hours))
    securities = [part.solution.problem.grid.security for part in parts]
    security = securities[0]
    mode = "preventive" if security.preventive else "corrective"
    rules = given if isinstance(given := settings.contingencies, Contingencies) else Contingencies()
    monitor.report(lower_bound, objective)
    steps: tuple[str, ...] = ("see res_candidate_line and the other result tables",)
    with keeping_the_plan("the plan is in the result tables, but not in the summary"):
        steps = describe_plan(net, schedule)
    operating_hours = sum(part.hours for part in parts if part.snapshot.period == 0)
    summary = Summary(
        status=status,
        method=settings.method_name,
        flow=settings.flow_name,
        objective=objective,
        investment_cost=investment,
        operating_cost=float(hours @ states.cost_per_hour) + 0.0,
        lower_bound=lower_bound,
        gap=gap,
        affine_objective=investment + float(hours @ states.rule_cost_per_hour),
        n_constraints=answer.n_constraints,
        n_variables=answer.n_variables,
        n_nodes=answer.n_nodes,
        time_s=monitor.elapsed_s,
        solver=settings.solver,
        reference_cost_per_hour=float(shares @ states.reference_cost_per_hour),
        worst_shedding_mw=float(states.worst_shedding_mw.max(skipna=False)),
        holds_under_dc=holds_under_dc,
        operating_hours=operating_hours,
        shedding_cost=_number(settings.shedding_cost),
        max_investment=_number(settings.max_investment),
        ac_check=bool(settings.ac_check),
        contingencies="none" if settings.contingencies is None else mode,
        emergency_rating_percent=100 * security.emergency_factor,
        clique_sizes=_tallied(answer.clique_sizes),
        _steps=steps,
        _money=Money.of(net, operating_hours),
        _is_worst_all_year=settings.cost_at == "worst"
        and operating_hours >= SHORTEST_YEAR_H
        and _worst_is_dearer(parts, states),
        islanding=security.islanding,
        n_set_aside=len({outage.key for own in securities for outage in own.set_aside}),
        copper_plate_cost=goal.copper_plate_cost,
        grid_gap=goal.grid_gap(lower_bound, objective),
        cost_at=settings.cost_at,
        discount_rate=float(settings.discount_rate),
        n_periods=0 if parts[-1].snapshot.year is None else parts[-1].snapshot.period + 1,
        redispatch_percent=_or_nan(rules.redispatch_percent),
        short_term_rating_percent=_or_nan(rules.short_term_rating_percent),
        max_shedding_mw=float(rules.max_shedding_mw),
        candidate_outages=settings.contingencies is not None and bool(rules.candidates),
        pruned=bool(answer.pruned),
        fallback=bool(answer.fallback),
    )
    write_run(net, summary.to_dict(), [*monitor.history, (summary.time_s, lower_bound, objective)])
    if answer.fallback:
        warn(
            "the run ended before it found any plan but to build everything. That is a "
            "fallback, and no recommendation: give the run more time"
        )
    if holds_under_dc is False:
        message = f"this plan serves the set under {summary.flow} flow, but not under DC flow"
        warn(message)
    return summary


def _worst_is_dearer(parts: Sequence[Operated], states: pd.DataFrame) -> bool:
    """Than the reference, in some state that has hours and a set."""
    differs = ~np.isclose(states.cost_per_hour, states.reference_cost_per_hour.fillna(0))
    return any(
        own and part.hours and len(part.solution.problem.grid.uncertain)
        for part, own in zip(parts, differs, strict=True)
    )


def status_of(
    problem: Goal, lower: float, upper: float, monitor: Monitor, ran_out_of_time: bool
) -> str:
    if problem.is_closed(lower, upper):
        return "optimal"
    if not (monitor.must_stop or ran_out_of_time):
        return "bounded"
    return "interrupted" if monitor.interrupted else "time_limit"


def _holds_under_dc(solution: Solution, monitor: Monitor) -> bool | None:
    """Whether some DC dispatch serves each point of the set; None if that was left open."""
    if solution.problem.flow.name in ("dc", "cycle"):
        return True
    with keeping_the_plan("the plan was not checked under DC flow"), suppress(Stopped):
        problem = build_problem(solution.problem.grid, "dc", operating_hours=0.0)
        known = [Scenario(point) for point in solution.points]
        return (
            settled(ExactCertifier(problem, solution.plan, known, monitor)).certificate is not None
        )
    return None


def _tallied(sizes: tuple[int, ...]) -> str:
    return ", ".join(f"{n} × {size}" if n > 1 else str(size) for size, n in Counter(sizes).items())


def _number(value: float | None) -> float:
    return math.nan if value is None else float(value)


def _or_nan(percent: float | str | None) -> float | str:
    return percent if isinstance(percent, str) else _number(percent)
