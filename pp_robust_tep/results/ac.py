"""The planned grid under pandapower's AC optimal power flow, at chosen points of the set."""

import copy
import logging
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.auxiliary import LoadflowNotConverged, OPFNotConverged, pandapowerNet

from pp_robust_tep.adapters.reading import read_net
from pp_robust_tep.arrays import Floats
from pp_robust_tep.errors import InputError, InputProblem
from pp_robust_tep.grid.costs import uncertain_cost
from pp_robust_tep.methods.operation import Operation
from pp_robust_tep.methods.problem import build_problem
from pp_robust_tep.results.ac_net import AcCase, AcNet
from pp_robust_tep.results.apply import apply_plan
from pp_robust_tep.results.rule import reference_cost
from pp_robust_tep.results.stored import STALE, element_keys, require_results, result_table
from pp_robust_tep.results.stored_plan import read_stored_plan
from pp_robust_tep.solvers.clock import Clock

logger = logging.getLogger(__name__)

_COLUMNS = [
    *("feasible", "losses_mw", "min_vm_pu", "max_vm_pu", "max_loading_percent"),
    *("ac_cost", "dc_cost", "ac_shedding_mw", "dc_shedding_mw"),
]
_BRANCHES = ("line", "trafo", "trafo3w", "impedance", "dcline")
_STARTS = ("flat", "results")


def check_ac(net: pandapowerNet) -> pd.DataFrame:
    """Run pandapower's AC OPF on the planned grid, at the reference and the critical scenarios.

    This tests chosen points with a local solver. It proves nothing for the whole set, and a
    point that fails may still have a solution. Reactive power follows at constant power factor.
    The net is not changed.

    Args:
        net: A net that `run` has solved. Buses without voltage limits get 0.9 and 1.1 pu, with
            a warning.

    Returns:
        A row for `"reference"`, then one for each scenario of `net.res_tep_scenario`, under its
        number: `feasible`, `losses_mw`, `min_vm_pu`, `max_vm_pu`, `max_loading_percent`, the
        hourly `ac_cost` and `dc_cost`, `ac_shedding_mw` and `dc_shedding_mw`. The AC figures are
        NaN where no solution was found.

    Raises:
        InputError: If the net has no results, or stale ones.
    """
    rows = dict(_checks(net, lambda: None))
    index = pd.Index(list(rows), dtype=object, name="scenario")
    return pd.DataFrame(list(rows.values()), index=index).reindex(columns=_COLUMNS)


def passes_ac(net: pandapowerNet, check: Callable[[], None]) -> bool:
    """Whether all rows of `check_ac` are feasible. `check` may raise to stop the work."""
    return all(row["feasible"] for _, row in _checks(net, check))


def _checks(net: pandapowerNet, check: Callable[[], None]) -> Iterator[tuple[Any, dict[str, Any]]]:
    require_results(net)
    price = net.res_tep["shedding_cost"].iloc[0]
    reading = read_net(net, shedding_cost=None if pd.isna(price) else float(price))
    grid, problem = reading.grid, build_problem(reading.grid)
    circuits = read_stored_plan(net, grid).circuits
    topology = replace(problem.plans.topology(problem.plans.lower), circuits=circuits)
    dc = Operation(problem.flow.stage(topology), Clock())
    ac = AcNet(net, apply_plan(net), reading)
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
        with _quiet():
            case = ac.at(values_mw, dc_mw)
        if (solved := _solved(case, check)) is not None:
            ac_mw = case.unit_mw(solved)
            row |= {
                "ac_cost": reference_cost(problem, ac_mw) + taken,
                "ac_shedding_mw": ac_mw[sheds].sum(),
            }
            row |= _figures(solved)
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


def _solved(case: AcCase, check: Callable[[], None]) -> pandapowerNet | None:
    """Try each start. Then seek any solution, the least lossy, and start once more from there."""
    for start in _STARTS:
        check()
        if _converges(trial := copy.deepcopy(case.net), start):
            return trial
    check()
    found = copy.deepcopy(case.net)
    found.poly_cost, found.pwl_cost = found.poly_cost.iloc[:0], found.pwl_cost.iloc[:0]
    if not _converges(found, "flat"):
        return None
    trial = copy.deepcopy(found)
    trial.poly_cost, trial.pwl_cost = case.net.poly_cost, case.net.pwl_cost
    for kind in ("gen", "sgen"):
        trial[kind]["p_mw"] = found[f"res_{kind}"]["p_mw"]
    trial.gen["vm_pu"] = trial.gen["vm_pu"].mask(trial.gen["controllable"], found.res_gen["vm_pu"])
    return trial if _converges(trial, "results") else found


def _converges(net: pandapowerNet, start: str) -> bool:
    try:
        with _quiet():
            # The OPF's own init="pf" starts its power flow flat, and fails at large phase shifts.
            if start == "results":
                pp.runpp(net, init="dc", numba=False, voltage_depend_loads=False)
            pp.runopp(net, init=start, numba=False, calculate_voltage_angles=True)
    except (
        OPFNotConverged,
        LoadflowNotConverged,
        np.linalg.LinAlgError,
        FloatingPointError,
    ) as error:
        logger.debug("AC OPF from start %s: %s", start, error)
        return False
    return True


def _figures(net: pandapowerNet) -> dict[str, Any]:
    results = [net[f"res_{kind}"] for kind in _BRANCHES]
    loadings = [table["loading_percent"] for table in results if "loading_percent" in table]
    for end in ("from", "to"):
        mva = np.hypot(net.res_impedance[f"p_{end}_mw"], net.res_impedance[f"q_{end}_mvar"])
        vm_pu = net.res_bus["vm_pu"].reindex(net.impedance[f"{end}_bus"]).to_numpy()
        loadings.append(100 * mva / vm_pu / net.impedance["sn_mva"])
    return {
        "feasible": True,
        "losses_mw": float(sum(table["pl_mw"].sum() for table in results)),
        "min_vm_pu": net.res_bus["vm_pu"].min(),
        "max_vm_pu": net.res_bus["vm_pu"].max(),
        "max_loading_percent": np.nanmax(np.concatenate([[0.0], *loadings]).astype(float)),
    }


@contextmanager
def _quiet() -> Iterator[None]:
    """pandapower remarks on every solve, about a net that the user has never seen."""
    theirs = logging.getLogger("pandapower")
    level = theirs.level
    theirs.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            yield
    finally:
        theirs.setLevel(level)
