"""The planned grid under an AC optimal power flow, at chosen points of the set."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_robust_tep.arrays import Floats
from pp_robust_tep.errors import InputError, InputProblem, warn
from pp_robust_tep.model.grid.costs import uncertain_cost
from pp_robust_tep.model.problem import build_problem
from pp_robust_tep.net.adapters.ac_grid import read_ac_grid
from pp_robust_tep.net.results.ac_net import AcCase
from pp_robust_tep.net.results.ac_opf import solve
from pp_robust_tep.net.results.rule import reference_cost
from pp_robust_tep.net.results.schedule import joined
from pp_robust_tep.net.results.snapshots import naming, snapshots_of_run, solved_snapshots
from pp_robust_tep.net.results.stored import STALE, element_keys, read_solved, result_table
from pp_robust_tep.net.results.stored_plan import read_stored_plan
from pp_robust_tep.recourse.dispatch import Operation
from pp_robust_tep.solvers.clock import Clock

_COLUMNS = [
    *("feasible", "losses_mw", "min_vm_pu", "max_vm_pu", "max_loading_percent"),
    *("ac_cost", "dc_cost", "ac_shedding_mw", "dc_shedding_mw"),
]


def check_ac(
    net: pandapowerNet, *, year: int | None = None, operating_state: str | None = None
) -> pd.DataFrame:
    """Run an AC OPF on the planned grid, at the reference and the critical scenarios.

    This tests chosen points with a local solver. It proves nothing for the whole set, and a
    point that fails may still have a solution. Reactive power follows at constant power factor.
    The net is not changed.

    Args:
        net: A net that `run` has solved. Buses without voltage limits get 0.9 and 1.1 pu, with
            a warning.
        year: Checks only the period that has this year.
        operating_state: Checks only this state.

    Returns:
        A row for `"reference"`, then one for each scenario of `net.res_tep_scenario`, under its
        number: `feasible`, `losses_mw`, `min_vm_pu`, `max_vm_pu`, `max_loading_percent`, the
        hourly `ac_cost` and `dc_cost`, `ac_shedding_mw` and `dc_shedding_mw`. The AC figures are
        NaN where no solution was found. With several periods or states these rows come for each,
        and `year` and `operating_state` are added.

    Raises:
        InputError: If the net has no results or stale ones, or if data that only AC flow needs
            are wrong.
    """
    tables = {}
    for snapshot, solved in solved_snapshots(net, year, operating_state):
        with naming(snapshot):
            rows = [row | {"scenario": label} for label, row in _checks(solved, lambda: None)]
        table = pd.DataFrame(rows).reindex(columns=["scenario", *_COLUMNS])
        tables[snapshot] = table.astype({"scenario": object})
    return joined(tables, snapshots_of_run(net)).set_index("scenario")


def passes_ac(net: pandapowerNet, check: Callable[[], None]) -> bool:
    """Whether a plain net passes all of `check_ac`. `check` may raise to stop the work."""
    return all(row["feasible"] for _, row in _checks(net, check))


def _checks(net: pandapowerNet, check: Callable[[], None]) -> Iterator[tuple[Any, dict[str, Any]]]:
    reading = read_solved(net)
    grid, problem = reading.grid, build_problem(reading.grid)
    circuits = read_stored_plan(net, grid).circuits
    topology = replace(problem.plans.topology(problem.plans.lower), circuits=circuits)
    dc = Operation(problem.flow.stage(topology), Clock())
    ac = read_ac_grid(net, reading, circuits)
    for remark in ac.remarks:
        warn(str(remark))
    sheds = grid.units.element_type == "shedding"
    keys = list(zip(grid.uncertain.element_type, grid.uncertain.element.tolist(), strict=True))
    scenarios = {"reference": grid.uncertain.reference_mw, **_scenarios(net, keys)}
    for label, values_mw in scenarios.items():
        change_mw = values_mw - grid.uncertain.reference_mw
        dispatch = dc.at(problem.uncertainty.coordinates_per_mw @ change_mw)
        dc_mw = dispatch.y[: len(grid.units)]
        row: dict[str, Any] = {"feasible": False}
        taken = float(uncertain_cost(grid, values_mw))
        if dispatch.served:  # a plan made with another flow model need not be
            row |= {
                "dc_cost": reference_cost(problem, dc_mw) + taken,
                "dc_shedding_mw": dc_mw[sheds].sum(),
            }
        case = AcCase(ac, values_mw, dc_mw)
        if (solved := _solved(case, check)) is not None:
            ac_mw = case.unit_mw(solved)
            row |= {
                "feasible": True,
                "ac_cost": reference_cost(problem, ac_mw) + taken,
                "ac_shedding_mw": ac_mw[sheds].sum(),
            }
            row |= case.figures(solved)
        yield label, row


def _scenarios(net: pandapowerNet, keys: list[tuple[str, int]]) -> dict[Any, Floats]:
    table = result_table(net, "res_tep_scenario", ["scenario", "element_type", "element", "p_mw"])
    scenarios = {}
    for number, rows in table.groupby("scenario"):
        p_mw = dict(zip(element_keys(rows), rows["p_mw"], strict=True))
        if set(p_mw) != set(keys):
            raise InputError([InputProblem("res_tep_scenario", "scenario", (number,), STALE)])
        scenarios[int(number)] = np.array([p_mw[key] for key in keys], dtype=float)
    return scenarios


def _solved(case: AcCase, check: Callable[[], None]) -> Floats | None:
    """Try each start. Then seek any solution, and start once more from there."""
    program, starts = case.program, list(case.starts())
    if not program.n_nodes:
        return starts[0]
    found = None
    for start in starts:
        x, is_optimal = solve(program, start, check)
        if program.holds(x):
            if is_optimal:
                return x
            found = x
    if found is None:
        no_cost = np.zeros(len(program.price))
        found, _ = solve(replace(program, price=no_cost, curvature=no_cost), starts[0], check)
        if not program.holds(found):
            return None
    x, is_optimal = solve(program, found, check)
    return x if is_optimal and program.holds(x) else found
