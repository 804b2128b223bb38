"""The planned grid as an ordinary pandapower net."""

import copy
import json
from dataclasses import replace

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_robust_tep.model.grid.model import NO_OUTAGE, OutageKey
from pp_robust_tep.net.adapters.kinds import KINDS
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
from pp_robust_tep.net.tables.geo import geometry
from pp_robust_tep.net.tables.links import LINK_SUFFIX, MARKER, unmark
from pp_robust_tep.net.tables.schema import ALL_ENDS, CANDIDATE_KIND, ENDS, PLANNING_COLUMNS

_RESULT_PREFIXES = (
    *("res_tep", "res_candidate_", "res_ne_line", "res_switched_line"),
    *("res_uncertain_element", "res_dispatch", "res_path", "res_contingency"),
    *("res_build", "res_switching", "res_operating_state"),
)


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
    link_losses_mw = []
    if outage is None:
        reading = read_solved(net)
        plan, values_mw = read_stored_plan(net, reading.grid), uncertain_mw(net, given)
        is_moved = any(powers is not None for powers in given.values())
        point = plan.operating_point(
            values_mw, intact_dispatch_mw(net, reading.grid, values_mw) if is_moved else None
        )
    else:
        after = after_outage(net, outage, uncertain_mw(net, given), redispatched)
        reading, plan, point = after.reading, after.plan, after.point
        link_losses_mw = [own for own in after.link_losses_mw if own[1]]

    expanded = copy.deepcopy(net)
    for name in [name for name in expanded if name.startswith(_RESULT_PREFIXES)]:
        del expanded[name]
    steer(expanded, reading, plan, point)
    _build(expanded, plan)
    _take_out(expanded, plan)
    set_operating_point(expanded, reading, plan, point)
    for bus, loss_mw in link_losses_mw:
        pp.create_load(expanded, bus, loss_mw, name="losses of a lost dcline")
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
            KINDS[kind].build(net, kind, name, rows)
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
        **{column: value for column, value in KINDS[kind].defaults.items() if column not in rows},
        **{column: rows[column].astype(np.int64) for column in ALL_ENDS[kind]},
        in_service=True,
        candidate_type=name,
        candidate=pd.array(built.index, dtype="Int64"),
    )
    if "geo" in rows:
        shapes = map(geometry, rows["geo"])
        rows["geo"] = np.array([json.dumps(shape) if shape else None for shape in shapes], object)
    return rows
