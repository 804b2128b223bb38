"""From a net and the options of a run to the problems that the methods solve."""

import copy
import math
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import replace
from typing import Any

from pandapower import pandapowerNet

from pp_robust_tep.adapters import read_grid
from pp_robust_tep.adapters.magnitudes import construction_cost_problems
from pp_robust_tep.errors import (
    InfeasibleError,
    InputError,
    InputProblem,
    TimeLimitError,
    naming_what_is_too_large,
    warn,
)
from pp_robust_tep.methods.certify.affine.certifier import AffineCertifier
from pp_robust_tep.methods.copper_plate import with_copper_plate
from pp_robust_tep.methods.evidence import Evidence
from pp_robust_tep.methods.explain.infeasibility import fullest_grid, unsurvivable
from pp_robust_tep.methods.explain.shortfall import Shortfalls
from pp_robust_tep.methods.method import Method
from pp_robust_tep.methods.monitor import Monitor, Stopped
from pp_robust_tep.methods.problem import Condition, NoPlan, Problem, Scenario, build_problem
from pp_robust_tep.methods.recourse.dispatch import Dispatch
from pp_robust_tep.methods.solution import binding_conditions, distinct, solution_of
from pp_robust_tep.methods.workers import Workers
from pp_robust_tep.options import (
    Contingencies,
    CurrentFlow,
    PathFlow,
    Sdp,
    Settings,
    executor_problems,
)
from pp_robust_tep.results.answer import Answer, write_answer
from pp_robust_tep.results.diagnosis import explained, listed_outages, why_no_plan
from pp_robust_tep.results.names import Names
from pp_robust_tep.results.safeguard import keeping_the_plan
from pp_robust_tep.results.summary import Summary
from pp_robust_tep.results.switches import warn_of_overloaded_switches
from pp_robust_tep.results.write import clear_results
from pp_robust_tep.solvers.clock import Clock
from pp_robust_tep.solvers.pyomo import PyomoSolver
from pp_robust_tep.solvers.threads import single_threaded_blas
from pp_robust_tep.tables.schema import CANDIDATE_KIND

from collections.abc import Sequence
from dataclasses import dataclass
from pp_robust_tep.adapters.snapshots import PLAIN, Snapshot, net_in, read_snapshot_grids, read_snapshots
from pp_robust_tep.grid.model import CvarData
from pp_robust_tep.methods.mean import mean_problem
from pp_robust_tep.methods.method import Case, method_for
from pp_robust_tep.methods.solution import Solution
from pp_robust_tep.results.answer import plain_answer
from pp_robust_tep.results.schedule import Operated
from pp_robust_tep.errors import option_error


def read_problems(
    net: pandapowerNet,
    settings: Settings,
    check: Callable[[], None] = lambda: None,
    mistakes: Iterable[InputProblem] = (),
    builds: bool = True,
) -> dict[Snapshot, Problem]:
    """One for each operating state of each period. Raises one `InputError` for all mistakes,
    in the options and in the net.

    Unless the caller `builds` candidates, their costs may be of any size.
    """
    wrong = [*mistakes, *settings.problems()]
    is_rate = all(own.column != "discount_rate" for own in wrong)
    rate = settings.discount_rate if is_rate else 0.0
    snapshots = [PLAIN]
    try:
        snapshots = read_snapshots(net, rate)
        grids = read_snapshot_grids(
            net,
            snapshots,
            shedding_cost=settings.shedding_cost,
            contingencies=settings.contingencies,
            discount_rate=rate,
        )
    except InputError as error:
        wrong += error.problems
    if builds:
        wrong += _clashes(net, settings, snapshots)
    if wrong:
        raise InputError(dict.fromkeys(wrong))
    hours = [settings.hours if own.hours is None else own.hours for own in snapshots]
    if builds and (wrong := construction_cost_problems(grids[-1], max(hours))):
        raise InputError(wrong)
    is_one_case = len(snapshots) == 1 and settings.cost_at == "worst"
    return {
        snapshot: build_problem(
            grid,
            settings.flow_options,
            operating_hours=own_hours if builds else 0.0,
            gap=float(settings.gap),
            grid_gap=None if settings.grid_gap is None else float(settings.grid_gap),
            max_investment=settings.max_investment if is_one_case else None,
            weight=snapshot.weight,
            check=check,
        )
        for snapshot, grid, own_hours in zip(snapshots, grids, hours, strict=True)
    }


def read_problem(net: pandapowerNet, settings: Settings, *arguments: Any, **more: Any) -> Problem:
    """As `read_problems`, for a caller that knows no periods or states."""
    problems = read_problems(net, settings, *arguments, **more)
    if list(problems) != [PLAIN]:
        message = "this works on one moment, and the net has periods or operating states"
        raise InputError([InputProblem("net", "", (), message)])
    return problems[PLAIN]


def cases_of(snapshot: Snapshot, problem: Problem, cost_at: str, clock: Clock) -> list[Case]:
    """The first serves the set, and the last is paid for."""
    if cost_at == "worst":
        return [Case(with_copper_plate(problem, clock), snapshot.period)]
    served = Case(problem.without_hours(), snapshot.period)
    if cost_at == "mean" and any(isinstance(data, CvarData) for data in problem.grid.sets):
        paid, samples = mean_problem(problem, clock)
        return [served, Case(paid, snapshot.period, samples)]
    return [served, Case(with_copper_plate(problem.at_the_reference(), clock), snapshot.period)]


def _clashes(
    net: pandapowerNet, settings: Settings, snapshots: Sequence[Snapshot]
) -> Iterator[InputProblem]:
    """Options that do not go with this net."""
    if not isinstance(net, pandapowerNet):
        return
    if settings.operating_hours is not None and len(net.get("operating_state", ())):
        message = "the net's operating states bring their own hours; leave it out"
        yield InputProblem("options", "operating_hours", (), message)
    if settings.method_name == "sdp" and snapshots != [PLAIN]:
        message = "'sdp' knows no periods or operating states; use 'affine' or 'exact'"
        yield InputProblem("options", "method", (), message)
    if settings.cost_at == "mean" and not _has_samples(net):
        message = (
            "'mean' needs samples: add them with create_cvar_uncertainty, "
            "or choose 'worst' or 'reference'"
        )
        yield InputProblem("options", "cost_at", (), message)


def _has_samples(net: pandapowerNet) -> bool:
    sets = net.get("uncertainty_set")
    if sets is None or not {"type", "in_service"} <= set(sets):
        return False
    return bool((sets["type"].eq("cvar") & sets["in_service"].eq(True)).any())
