"""Single dispatches that users are given, each checked against every limit of its stage."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from pp_robust_tep.arrays import Floats
from pp_robust_tep.methods.certify.verify import CERTIFIED_MW
from pp_robust_tep.methods.problem import Condition
from pp_robust_tep.methods.recourse.dispatch import Operation
from pp_robust_tep.methods.recourse.stages import Stages
from pp_robust_tep.model.flows.linked import keeps_dispatch
from pp_robust_tep.model.flows.stage import Stage
from pp_robust_tep.model.grid.model import NONE, Grid, UncertainElements
from pp_robust_tep.solvers.clock import Clock

_ALLOWED_MW = 2 * CERTIFIED_MW  # a certified rule may use up its margin, and saving rounds it


def pinned(grid: Grid, values_mw: Floats) -> Grid:
    """The grid with no uncertainty left: its elements take these values, in the set or not."""
    fixed, units, nothing = grid.fixed, grid.units, np.zeros(0, dtype=int)
    p_mw = np.where(fixed.uncertain == NONE, fixed.p_mw, np.append(values_mw, 0.0)[fixed.uncertain])
    max_mw = np.minimum(units.max_mw, np.append(values_mw.clip(0), np.inf)[units.available])
    return replace(
        grid,
        fixed=replace(fixed, p_mw=p_mw, uncertain=np.full(len(fixed), NONE)),
        units=replace(units, max_mw=max_mw, available=np.full(len(units), NONE)),
        uncertain=UncertainElements(nothing, nothing.astype(object), nothing, np.zeros(0)),
        sets=(),
        uncertain_costs=(),
    )


def dispatch_after(
    stages: Stages, condition: Condition, intact_mw: Floats, point: Floats
) -> Floats | None:
    """The units' power, then `kept_mw` if anything has to trip. None if nothing serves the point.

    The intact dispatch stays if it can. Otherwise the least power trips, and the least is moved.
    """
    grid, outage = stages.problem.grid, condition.outage
    untripped = _shedding_at_most(grid, stages.of(condition.without_tripping()), intact_mw)
    if _serves(untripped, intact_mw, point):
        return intact_mw
    if keeps_dispatch(grid, outage):
        return None
    y = _solved(untripped, point, near=intact_mw)
    if y is not None or not outage.may_trip:
        return y
    stage = _shedding_at_most(grid, stages.of(condition), intact_mw)
    kept, cost = stage.variables.get("kept_mw", slice(0)), np.zeros(stage.n_variables)
    cost[kept] = -np.sign(stage.lower[kept] + stage.upper[kept])
    return _solved(replace(stage, cost=cost), point, near=intact_mw)


def secure_operation(
    stages: Stages, conditions: Iterable[Condition], points: Iterable[Floats]
) -> Floats | None:
    """Columns of the intact stage's y: at each point the cheapest that survives the conditions.

    Only those that a dispatch is seen to fail are linked to it. None if some point has no such y.
    """
    tied = list(filter(stages.problem.is_linked, conditions))
    stage, n_units, columns = stages.intact, len(stages.problem.grid.units), []
    linked: list[Condition] = []
    for point in points:
        while (y := _solved(stage, point)) is not None:
            failing = [
                condition
                for condition in tied
                if condition not in linked
                and dispatch_after(stages, condition, y[:n_units], point) is None
            ]
            if not failing:
                break
            linked += failing
            stage = stages.linked(linked)
        if y is None:
            return None
        columns.append(y[: stages.intact.n_variables])
    return np.column_stack(columns)


def _shedding_at_most(grid: Grid, stage: Stage, intact_mw: Floats) -> Stage:
    """After an outage, no more is shed than is shed, and paid for, in the intact grid."""
    shedding, upper = grid.shedding_units, stage.upper.copy()
    upper[shedding] = intact_mw[shedding].clip(0, upper[shedding])
    return replace(stage, upper=upper)


def _solved(stage: Stage, point: Floats, near: Floats | None = None) -> Floats | None:
    if (stage.lower > stage.upper).any():  # less is available than a unit's minimum
        return None
    y = Operation(stage, Clock(), near).at(point).y
    return y if _serves(stage, y, point) else None


def _serves(stage: Stage, y: Floats, point: Floats) -> bool:
    return bool(np.isfinite(y).all()) and stage.excess_mw(y, point) <= _ALLOWED_MW
