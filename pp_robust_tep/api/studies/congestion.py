"""Where to build: existing branches, ranked by congestion over the set."""

from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_robust_tep.api.studies.hours import Hours
from pp_robust_tep.api.studies.redispatch import Redispatch
from pp_robust_tep.api.studies.reinforcement import Needs, reinforcement_needs
from pp_robust_tep.api.studies.samples import Samples
from pp_robust_tep.arrays import Floats, Ints
from pp_robust_tep.errors import InputError, warn
from pp_robust_tep.model.conditions import INTACT, Condition
from pp_robust_tep.model.flows.circuits import BranchLimits
from pp_robust_tep.model.flows.stage import Stage
from pp_robust_tep.model.grid.model import Grid
from pp_robust_tep.model.problem import Problem, build_problem
from pp_robust_tep.net.adapters.choice import chosen_snapshots
from pp_robust_tep.net.adapters.snapshots import read_snapshot_grids, read_snapshots
from pp_robust_tep.net.results.diagnosis import listed_outages
from pp_robust_tep.net.results.names import Names
from pp_robust_tep.net.results.schedule import stacked
from pp_robust_tep.net.tables.rows import Findings
from pp_robust_tep.net.tables.schema import ENDS, require_readable
from pp_robust_tep.options import Contingencies
from pp_robust_tep.recourse.dispatch import Operation
from pp_robust_tep.recourse.separation import ScenarioSearch, balancing_slopes, demand_extremes
from pp_robust_tep.search.solution import distinct
from pp_robust_tep.solvers.clock import Clock
from pp_robust_tep.solvers.threads import single_threaded_blas

_ALL_VERTICES_UP_TO = 500
_BRANCHES_PUSHED = 200
_LINES_SEARCHED = 8
_RANKING = ["relief_mw_per_mw", "shadow_price", "loading_percent", "unconstrained_loading_percent"]
_DIGITS = 6
_OVER_SNAPSHOTS = {
    **dict.fromkeys(("congested", "max_circuits", *_RANKING), "max"),
    **dict.fromkeys(("n_failures", "shortfall_mw"), "sum"),
}


def suggest_candidates(
    net: pandapowerNet,
    top: int | None = None,
    *,
    element_type: str | None = None,
    shedding_cost: float | None = None,
    contingencies: str | Contingencies | dict[str, Any] | None = None,
    year: int | None = None,
    operating_state: str | None = None,
) -> pd.DataFrame:
    """Rank the existing branches by congestion over the uncertainty set.

    Today's grid, with the circuits already decided by `min_circuits`, is dispatched at the
    reference and at extreme points of the set. No run and no candidates are needed, and the grid
    need not be able to serve its demand. The ranking is a guide, and proves nothing. The net is
    not changed.

    Args:
        net: The net, with or without uncertainty sets.
        top: How many rows to return; None for all.
        element_type: `"line"`, `"trafo"` or `"impedance"`; None for all three.
        shedding_cost: As in `run`.
        contingencies: As in `run`. Branches that relieve failing outages then come first.
        year: Looks only at the period that has this year; otherwise at all.
        operating_state: Looks only at this state; otherwise at all.

    Returns:
        A row per branch, most congested first: `element_type`, `element`, `name`, `from_bus`,
        `to_bus`, `congested` (at its limit at some point), and the figures that rank it, in this
        order. Each is the largest over the points. `relief_mw_per_mw`: unserved or spilled power
        that 1 MW more of rating would save. `shadow_price`: hourly cost that it would save,
        at the points that can be served. `loading_percent`. `unconstrained_loading_percent`: the
        loading if no branch had a limit.

        With `contingencies`, `congested` also marks each branch where another circuit would
        relieve a failure, intact or after an outage. `n_failures` counts those, `shortfall_mw`
        sums them and ranks first, and `max_circuits` is how many circuits to offer.

        With several periods or states, the figures cover them all, and `year` and
        `operating_state` say where the branch ranks highest.

    Raises:
        InputError: If the net or an argument is wrong.
    """
    require_readable(net)
    findings = Findings()
    if top is not None and (not isinstance(top, Integral) or isinstance(top, bool) or top < 1):
        findings.refuse_argument("top", f"must be a whole number from 1, or None; got {top!r}")
    if element_type not in (None, *ENDS):
        message = f"must be one of {', '.join(ENDS)}, or None; got {element_type!r}"
        findings.refuse_argument("element_type", message)
    try:
        snapshots = read_snapshots(net)
        chosen = chosen_snapshots(net, snapshots, year, operating_state)
        grids = read_snapshot_grids(
            net, chosen, shedding_cost=shedding_cost, contingencies=contingencies
        )
    except InputError as error:
        findings.problems += error.problems
    findings.raise_problems()

    tables = {
        own: _figures(net, own.label, grid, contingencies)
        for own, grid in zip(chosen, grids, strict=True)
    }
    ranking = _RANKING if contingencies is None else ["shortfall_mw", "n_failures", *_RANKING]
    table = _merged(stacked(tables), ranking) if len(snapshots) > 1 else tables[chosen[0]]
    table = table[table["element_type"].isin([element_type] if element_type else list(ENDS))]
    table = table.sort_values(ranking, ascending=False, kind="stable").iloc[:top]
    return _labelled(net, table.reset_index(drop=True))


def _figures(net: pandapowerNet, when: str, grid: Grid, contingencies: Any) -> pd.DataFrame:
    problem = build_problem(grid)
    topology = problem.plans.topology(problem.plans.lower)
    points = _extreme_points(problem, problem.flow.stage(topology))
    keys = list(zip(grid.uncertain.element_type, grid.uncertain.element.tolist(), strict=True))
    values_mw = np.array([problem.uncertainty.power_mw(point) for point in points])
    hours = Hours.of(grid, topology.circuits, Samples(pd.RangeIndex(len(points)), keys, values_mw))
    if contingencies is None:
        return _congestion(hours)
    can_lose_new = not isinstance(contingencies, Contingencies) or contingencies.candidates
    with single_threaded_blas():
        needs = reinforcement_needs(grid, can_lose_new)
    _warn_of_unrelieved(net, when, needs.unrelieved)
    return _with_needs(_congestion(hours), needs, hours.network.branches)


def _merged(table: pd.DataFrame, ranking: list[str]) -> pd.DataFrame:
    """One row for each branch, with the year and state in which it ranks highest."""
    keys = ["element_type", "element"]
    ranked = table.sort_values(ranking, ascending=False, kind="stable")
    ways = {name: _OVER_SNAPSHOTS.get(name, "first") for name in table if name not in keys}
    return ranked.groupby(keys, as_index=False).agg(ways)


def _extreme_points(problem: Problem, stage: Stage) -> list[Floats]:
    """All vertices of a small set; else those that raise cost, or push a full branch, furthest."""
    points, reference = problem.uncertainty.set, np.zeros(problem.uncertainty.dimension)
    if points.count_vertices() <= _ALL_VERTICES_UP_TO:
        return distinct([reference, *points.vertices()])
    search = ScenarioSearch(Operation(stage, Clock()), points)
    search.explore([reference], _LINES_SEARCHED)
    limits = next(rows for rows in stage.lazy if isinstance(rows, BranchLimits))
    rated = np.flatnonzero(np.isfinite(limits.upper - limits.lower))
    slopes = limits.slopes(rated, balancing_slopes(stage))
    flow_mw = limits.values(search.worst.y, reference)[rated]
    down_mw, up_mw = points.extremes(slopes)
    room_mw = [limits.upper[rated] - flow_mw - up_mw, flow_mw + down_mw - limits.lower[rated]]
    fullest = np.argsort(np.concatenate(room_mw), kind="stable")[:_BRANCHES_PUSHED]
    pushed = points.maximisers(np.vstack([slopes, -slopes])[fullest])
    found = [dispatch.point for dispatch in search.found]
    return distinct([reference, *found, *demand_extremes(stage, points), *pushed])


def _congestion(hours: Hours) -> pd.DataFrame:
    redispatch, powers_mw, prices = Redispatch(hours), [], []
    for hour in range(len(hours)):
        powers_mw.append(redispatch.at(hour))
        prices.append(redispatch.branch_prices())
    relief, shadow_price = np.max(prices, axis=0)
    flows_mw = hours.flows_mw(redispatch.response(np.array(powers_mw)))
    branches, there = hours.grid.branches, hours.network.branches
    rating_mw = hours.network.circuits * branches.rating_mw[there]
    figures = relief, shadow_price, hours.loading_percent(flows_mw).max(axis=0), _unlimited(hours)
    table = pd.DataFrame(
        {
            "element_type": branches.element_type[there],
            "element": branches.element[there],
            "congested": (np.abs(flows_mw).max(axis=0) >= (1 - 10**-_DIGITS) * rating_mw)
            | (relief + shadow_price > 0),
            **dict(zip(_RANKING, figures, strict=True)),
        }
    )
    return table.round(_DIGITS)


def _with_needs(table: pd.DataFrame, needs: Needs, branches: Ints) -> pd.DataFrame:
    return table.assign(
        congested=table["congested"] | (needs.n_failures[branches] > 0),
        n_failures=needs.n_failures[branches],
        shortfall_mw=needs.shortfall_mw[branches].round(_DIGITS),
        max_circuits=needs.circuits[branches].clip(1),
    )


def _warn_of_unrelieved(net: pandapowerNet, snapshot: str, conditions: list[Condition]) -> None:
    if not conditions:
        return
    when = "when intact, so its outages were not tried"
    if INTACT not in conditions:
        when = f"after the loss of {listed_outages(Names(net), (c.outage for c in conditions))}"
    warn(
        f"in {snapshot}, "
        * bool(snapshot)
        + f"even with more circuits beside existing branches, the grid fails {when}. It may need "
        "new routes, three-winding transformers or generation"
    )


def _unlimited(hours: Hours) -> Floats:
    try:
        response = Redispatch(hours, branch_limits=False).everywhere()
    except InputError:  # only the branch limits stop two unlimited units from trading without end
        return np.full(len(hours.network.branches), np.nan)
    return hours.loading_percent(hours.flows_mw(response)).max(axis=0)


def _labelled(net: pandapowerNet, table: pd.DataFrame) -> pd.DataFrame:
    labels = pd.DataFrame(index=table.index, columns=["name", "from_bus", "to_bus"], dtype=object)
    for kind, own in table.groupby("element_type"):
        rows = net[kind].reindex(index=own["element"], columns=["name", *ENDS[kind]])
        labels.loc[own.index] = rows.to_numpy(dtype=object)
    labels = labels.astype({"from_bus": "int64", "to_bus": "int64"})
    return pd.concat([table.iloc[:, :2], labels, table.iloc[:, 2:]], axis=1)
