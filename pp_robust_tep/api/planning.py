"""`run`: validate, adapt, solve, write."""

import math
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import ExitStack, closing, contextmanager
from typing import Any

from pandapower import pandapowerNet

from pp_robust_tep.api.cautions import warn_of_net, warn_of_result
from pp_robust_tep.api.posing import read_problems
from pp_robust_tep.api.solving import solve
from pp_robust_tep.errors import (
    TimeLimitError,
)
from pp_robust_tep.model.problem import Problem
from pp_robust_tep.net.adapters.memory import explaining_memory
from pp_robust_tep.net.results.answer import write_answer
from pp_robust_tep.net.results.safeguard import keeping_the_plan
from pp_robust_tep.net.results.summary import Summary
from pp_robust_tep.net.results.switches import warn_of_overloaded_switches
from pp_robust_tep.net.results.write import clear_results
from pp_robust_tep.options import (
    Contingencies,
    CurrentFlow,
    PathFlow,
    Sdp,
    Settings,
    executor_problems,
)
from pp_robust_tep.proof.monitor import Monitor
from pp_robust_tep.search.workers import Workers
from pp_robust_tep.solvers.clock import Stopped
from pp_robust_tep.solvers.threads import single_threaded_blas

_SMALL_ALGEBRA = 2_000


def run(
    net: pandapowerNet,
    *,
    method: str | Sdp = "affine",
    flow: str | PathFlow | CurrentFlow = "dc",
    operating_hours: float | None = None,
    shedding_cost: float | None = None,
    contingencies: str | Contingencies | dict[str, Any] | None = None,
    ac_check: bool = False,
    solver: str = "highs",
    gap: float = 1e-4,
    time_limit_s: float | None = None,
    progress: bool | None = None,
    max_investment: float | None = None,
    grid_gap: float | None = None,
    executor: Executor | None = None,
    cost_at: str = "worst",
    discount_rate: float = 0.0,
) -> Summary:
    """Find the cheapest plan that serves every demand in the net's uncertainty sets.

    Fills the `res_*` tables of this package, and changes nothing else. Ctrl-C ends the run with
    the best certified plan, or raises `KeyboardInterrupt` if there is none yet.

    Args:
        net: A pandapower net, with any candidates and uncertainty sets.
        method: `"affine"`, `"exact"`, `"sdp"` or an `Sdp`.
        flow: `"dc"`, `"cycle"`, `"path"`, `"current"`, a `PathFlow` or a `CurrentFlow`.
        operating_hours: How many hours of operation count against the investment; 1 if left out.
            Operating states bring their own.
        shedding_cost: The price of unserved load per MWh. None forbids shedding, but for loads
            that have a price in `net.load["shedding_cost"]`.
        contingencies: `"n-1"`, a `Contingencies`, or pandapower's `nminus1_cases` dict.
        ac_check: Reject plans that fail `check_ac`, and go on to the next cheapest.
        solver: `"highs"`, or a Pyomo solver for the mixed-integer programs.
        gap: The relative gap within which a plan counts as optimal.
        time_limit_s: Return the best certified plan after this many seconds.
        progress: Whether to show a bar; None shows one in a terminal or notebook.
        max_investment: A cap on `investment_cost`, which over periods is the discounted total.
        grid_gap: Replaces `gap`, as a share of what the objective adds to the cost of a copper
            plate. Most of the objective is fuel that no plan can save.
        executor: Checks outages side by side, for the same plan. A Dask client will do too.
        cost_at: What an hour costs: the `"worst"` case of the set, the cheapest dispatch at the
            `"reference"`, or its `"mean"` over all samples; under `"secure_mean"`, each sample's
            dispatch must survive the outages. The plan serves the whole set anyway.
        discount_rate: Per year, as a fraction: for periods, and for `lifetime_years`.

    Returns:
        The row of `net.res_tep`.

    Raises:
        InputError: The net or the options are wrong.
        InfeasibleError: No plan exists.
        TimeLimitError: Time ran out before any plan was certified.
        SolverError: A solver is missing, or failed before any plan was certified. After that,
            a failure gives a warning, and the best plan with its bounds.
        TepError: Memory ran out before any plan was certified.
    """
    settings = Settings(
        method=method,
        flow=flow,
        operating_hours=operating_hours,
        shedding_cost=shedding_cost,
        contingencies=contingencies,
        ac_check=ac_check,
        solver=solver,
        gap=gap,
        time_limit_s=time_limit_s,
        progress=progress,
        max_investment=max_investment,
        grid_gap=grid_gap,
        cost_at=cost_at,
        discount_rate=discount_rate,
    )
    monitor = Monitor() if settings.problems() else Monitor(time_limit_s, progress)
    clear_results(net)
    with running(net, monitor) as limit_threads:
        try:
            mistakes = executor_problems(executor)
            problems = read_problems(net, settings, monitor.check, mistakes)
            warn_of_net(net, settings, grids := {when: own.grid for when, own in problems.items()})
            limit_threads(next(iter(problems.values())))
            with closing(Workers(executor)) as workers:
                answer = solve(net, problems, settings, monitor, workers)
        except Stopped:
            if monitor.interrupted:
                raise KeyboardInterrupt from None
            known = f" The optimum is at least {monitor.lower:.8g}." * math.isfinite(monitor.lower)
            message = f"No plan was certified within {time_limit_s:g} s.{known}"
            raise TimeLimitError(message) from None
        summary = write_answer(net, answer, settings, monitor)
    with keeping_the_plan("switch.in_ka was not checked"):
        warn_of_overloaded_switches(net)
    with keeping_the_plan("the study's terms were not checked for surprises"):
        warn_of_result(net, settings, grids)
    return summary


@contextmanager
def running(net: pandapowerNet, monitor: Monitor) -> Iterator[Callable[[Problem], None]]:
    """Hears Ctrl-C and explains a lack of memory. Yields a call that holds BLAS to one thread."""

    def limit_threads(problem: Problem) -> None:
        # Setting the limit takes longer than all the algebra of a small problem.
        if problem.grid.n_nodes * problem.uncertainty.set.n_dual_rows > _SMALL_ALGEBRA:
            stack.enter_context(single_threaded_blas())

    with closing(monitor), monitor.catching_interrupts(), ExitStack() as stack:
        stack.enter_context(explaining_memory(net))
        yield limit_threads
