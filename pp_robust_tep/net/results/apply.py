"""The planned grid as an ordinary pandapower net."""

import copy
import json
from dataclasses import replace

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_robust_tep.model.grid.model import NO_OUTAGE, OutageKey
from pp_robust_tep.net.adapters.transformers import EVEN_LEAKAGE, LEAKAGE_COLUMNS
from pp_robust_tep.net.results.dispatch import (
    Powers,
    after_outage,
    check_redispatched,
    intact_dispatch_mw,
    uncertain_mw,
)
from pp_robust_tep.net.results.set_points import set_operating_point, steer
from pp_robust_tep.net.results.snapshots import solved_at
from pp_robust_tep.net.results.stored import read_solved
from pp_robust_tep.net.results.stored_plan import StoredPlan, read_stored_plan
from pp_robust_tep.net.tables.editing import appended
from pp_robust_tep.net.tables.geo import geometry
from pp_robust_tep.net.tables.links import LINK_SUFFIX, MARKER, unmark
from pp_robust_tep.net.tables.ne_line import has_original
from pp_robust_tep.net.tables.rows import Findings, Rows
from pp_robust_tep.net.tables.schema import ALL_ENDS, CANDIDATE_KIND, ENDS, PLANNING_COLUMNS

_RESULT_PREFIXES = (
    *("res_tep", "res_candidate_", "res_ne_line", "res_switched_line"),
    *("res_uncertain_element", "res_dispatch", "res_path", "res_contingency"),
    *("res_build", "res_switching", "res_operating_state"),
)
_BRANCH_DEFAULTS = {
    "line": {"g_us_per_km": 0.0, "df": 1.0, "parallel": 1},
    "trafo": {"df": 1.0, "parallel": 1, "tap_dependency_table": False},
    "impedance": dict.fromkeys(("gf_pu", "bf_pu", "gt_pu", "bt_pu"), 0.0),
    "dcline": {},
}


def apply_plan(
    net: pandapowerNet,
    *,
    load: Powers = None,
    sgen: Powers = None,
    gen: Powers = None,
    storage: Powers = None,
    outage: OutageKey | None = None,
    year: int | None = None,
    operating_state: str | None = None,
    redispatched: bool = True,
) -> pandapowerNet:
    """A copy of the net with the plan built, and set points at the planned dispatch.

    Each built circuit is a new row of `line`, `trafo`, `impedance` or `dcline`, whose columns
    `candidate_type` and `candidate` name its origin. Opened and replaced branches are out of
    service. Every energised island has a slack, so that `rundcpp` gives the planned flows. The
    copy has the uncertainty sets, but no candidates, periods, states or results.

    Args:
        net: A net that `run` has solved. It is not changed.
        load: Demand of uncertain loads in MW, by index, as in `dispatch`. With any such argument
            the copy stands at those values under the stored rule; without, at the reference.
        sgen: The same for static generators.
        gen: The same for generators.
        storage: The same for storage units.
        outage: As in `dispatch`. What is lost is out of service in the copy, or has one
            `parallel` circuit less, and the set points are those after the outage.
        year: Any year of a period; the last period if left out. The copy has the circuits that
            stand then, and that period's values.
        operating_state: The state whose values the copy has. Needed if the net has several.
        redispatched: False gives the moment just after `outage`, with the set points before it.

    Returns:
        The expanded net.

    Raises:
        InputError: If the net has no results, or has changed so that they no longer fit it, or
            if an argument is wrong.
        InfeasibleError: If the demand cannot be served after the outage.
    """
    given = {"load": load, "sgen": sgen, "gen": gen, "storage": storage}
    check_redispatched(redispatched, outage)
    with solved_at(net, year, operating_state) as solved:
        return _applied(solved, given, outage, redispatched)


def _applied(
    net: pandapowerNet, given: dict[str, Powers], outage: OutageKey | None, redispatched: bool
) -> pandapowerNet:
    if outage is None:
        reading = read_solved(net)
        plan, values_mw = read_stored_plan(net, reading.grid), uncertain_mw(net, given)
        is_moved = any(powers is not None for powers in given.values())
        point = plan.operating_point(
            values_mw, intact_dispatch_mw(net, values_mw) if is_moved else None
        )
    else:
        after = after_outage(net, outage, uncertain_mw(net, given), redispatched)
        reading, plan, point = after.reading, after.plan, after.point

    expanded = copy.deepcopy(net)
    for name in [name for name in expanded if name.startswith(_RESULT_PREFIXES)]:
        del expanded[name]
    steer(expanded, reading, plan, point)
    _build(expanded, plan)
    _take_out(expanded, plan)
    set_operating_point(expanded, reading, plan, point)
    pp.reset_results(expanded)
    return expanded


def _build(net: pandapowerNet, plan: StoredPlan) -> None:
    branches, candidates = plan.grid.branches, plan.grid.candidates
    types, elements = branches.element_type[candidates.branch], branches.element[candidates.branch]
    unmark(net, ("bus", *ALL_ENDS))
    replaced = []
    for name, kind in CANDIDATE_KIND.items():
        if name not in net:
            continue
        built = net[name].loc[np.repeat(elements[types == name], plan.built[types == name])]
        if len(built):
            replaced.append((kind, pd.to_numeric(built.get("replaces", pd.Series())).dropna()))
            rows = _as_branches(built, name, kind)
            for element, parallel in _lost_circuits(plan, name):
                _lose_circuit(rows, np.flatnonzero(rows.index == element)[-1], parallel)
            _append(net, kind, _switch_in_originals(net, rows) if name == "ne_line" else rows)
        net[name] = net[name].iloc[:0].copy()
    for kind, indices in replaced:
        net[kind].loc[indices.astype(np.int64).unique(), "in_service"] = False
    net.line.loc[plan.opened_lines, "in_service"] = False


def _take_out(net: pandapowerNet, plan: StoredPlan) -> None:
    """What the outage takes of the net's own elements. `_build` sees to the new ones."""
    for kind in (*ENDS, "trafo3w"):
        for element, parallel in _lost_circuits(plan, kind):
            _lose_circuit(net[kind], net[kind].index.get_loc(element), parallel)
    grid, outage = plan.grid, plan.outage
    for elements, places in ((grid.units, outage.units), (grid.fixed, outage.fixed_powers)):
        for place in places:
            net[elements.element_type[place]].loc[elements.element[place], "in_service"] = False


def _lost_circuits(plan: StoredPlan, table: str) -> list[tuple[int, int]]:
    """The rows of a table that lose a circuit, and how many circuits each row stood for."""
    branches, candidates = plan.grid.branches, plan.grid.candidates
    parallel, intact = branches.circuits.copy(), replace(plan, outage=NO_OUTAGE)
    parallel[candidates.branch] = candidates.parallel
    return [
        (int(branches.element[branch]), int(parallel[branch]))
        for branch in plan.outage.branches
        if branches.element_type[branch] == table and intact.circuits[branch]
    ]


def _lose_circuit(table: pd.DataFrame, position: int, parallel: int) -> None:
    column, value = ("parallel", parallel - 1) if parallel > 1 else ("in_service", False)
    table.iloc[position, table.columns.get_loc(column)] = value


def _as_branches(built: pd.DataFrame, name: str, kind: str) -> pd.DataFrame:
    """Rows of a table of candidates, in the shape of `net[kind]`."""
    own = [
        column
        for column in built
        if column in (*PLANNING_COLUMNS, MARKER, "switchable") or str(column).endswith(LINK_SUFFIX)
    ]
    rows = built.drop(columns=own).infer_objects()
    rows = rows.assign(
        **{column: value for column, value in _BRANCH_DEFAULTS[kind].items() if column not in rows},
        **{column: rows[column].astype(np.int64) for column in ALL_ENDS[kind]},
        in_service=True,
        candidate_type=name,
        candidate=pd.array(built.index, dtype="Int64"),
    )
    if kind in ("line", "trafo"):  # pandapower's OPF would read a gap as no limit
        percent = rows.get("max_loading_percent", pd.Series(np.nan, index=rows.index))
        rows["max_loading_percent"] = percent.astype(float).fillna(100.0)
    if "geo" in rows:
        shapes = map(geometry, rows["geo"])
        rows["geo"] = np.array([json.dumps(shape) if shape else None for shape in shapes], object)
    return rows


def _append(net: pandapowerNet, kind: str, rows: pd.DataFrame) -> None:
    first = int(net[kind].index.max()) + 1 if len(net[kind]) else 0
    table = appended(net[kind], rows.set_axis(np.arange(len(rows)) + first))
    for column in (name for name in LEAKAGE_COLUMNS if name in table):
        table[column] = table[column].astype(float).fillna(EVEN_LEAKAGE)
    if "tap_dependent_impedance" in table:  # pandapower refuses a gap in it
        table["tap_dependent_impedance"] = _is_true(table["tap_dependent_impedance"])
    is_new = "tap_dependency_table" in table and "tap_dependency_table" not in net[kind]
    if is_new and not _is_true(table["tap_dependency_table"]).any():
        # The mere column makes pandapower ignore the characteristics of its release 2.
        del table["tap_dependency_table"]
    net[kind] = table


def _is_true(column: pd.Series) -> pd.Series:
    return column.isin([True]).astype(bool)


def _switch_in_originals(net: pandapowerNet, rows: pd.DataFrame) -> pd.DataFrame:
    """Put the idle originals of built `ne_line` rows in service; return the rows without one."""
    findings = Findings()
    lines = Rows.of(net, "line", findings)
    copies = Rows.from_frame("ne_line", rows, findings)
    originals = copies.index[has_original(copies, lines.where(~lines.flag("in_service")))]
    # The copy is what was planned with, even if the original has been edited.
    switched_in = rows.loc[originals]
    kept = net.line.loc[originals].drop(columns=switched_in.columns, errors="ignore")
    others = net.line.drop(index=originals)
    net.line = appended(others, switched_in.join(kept)).loc[net.line.index]
    net.switch.loc[(net.switch["et"] == "l") & net.switch["element"].isin(originals), "closed"] = (
        True
    )
    return rows.drop(index=originals)
