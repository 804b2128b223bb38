"""The planned grid after one outage, at one demand, on the terms of the stored run."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_robust_tep.arrays import Floats, Ints
from pp_robust_tep.errors import InfeasibleError, InputError, InputProblem, option_error
from pp_robust_tep.model.conditions import (
    INTACT,
    Condition,
    Coupling,
    Ratings,
    key_on,
    lost_links,
    steps_of,
)
from pp_robust_tep.model.flows.stage import Stage
from pp_robust_tep.model.flows.waiver import cuts_power_off
from pp_robust_tep.model.grid.model import Grid, Outage, OutageKey
from pp_robust_tep.model.grid.steering import has_shifters, per_circuit_mw, unit_counts
from pp_robust_tep.model.problem import build_problem
from pp_robust_tep.net.adapters.outages import SELECTION
from pp_robust_tep.net.adapters.reading import Reading
from pp_robust_tep.net.results.names import Names
from pp_robust_tep.net.results.stored import (
    STALE,
    dispatch_results,
    element_keys,
    read_solved,
    uncertain_results,
)
from pp_robust_tep.net.results.stored_plan import OperatingPoint, StoredPlan, read_stored_plan
from pp_robust_tep.net.results.terms import (
    group_members,
    group_name,
    on_terms_of_run,
    outage_results,
)
from pp_robust_tep.net.tables.schema import CANDIDATE_KIND
from pp_robust_tep.options import is_element
from pp_robust_tep.recourse.secure import SecureOperation, dispatch_after, pinned
from pp_robust_tep.recourse.stages import Stages
from pp_robust_tep.solvers.clock import Clock

_POINT = np.zeros(0)  # a pinned grid has no coordinates
_CURTAILED_MW = 1e-9  # less is the solver's rounding
_NOT_COVERED = {
    "secure": "The plan survives it within the uncertainty set, so this demand lies outside the "
    "set, or limits have been changed since the run.",
    "skipped": 'The run left this outage out, under islanding="skip".',
    "set_aside": "The run set this outage aside, as it fails even with every candidate built.",
    None: "The run was not asked to survive this outage; see its contingencies.",
}


@dataclass(frozen=True, eq=False)
class Replay:
    """A dispatch that keeps every limit after `plan.outage`."""

    reading: Reading
    plan: StoredPlan
    point: OperatingPoint
    table: pd.DataFrame
    """What `dispatch` returns."""
    link_losses_mw: list[tuple[int, float]]
    """By lost dcline: its sending bus, and the losses that are generated until units move."""


def replay_outage(
    net: pandapowerNet,
    outage: object,
    values_mw: Floats,
    intact_mw: Floats | None,
    redispatched: bool,
) -> Replay:
    """From columns in the order of `res_uncertain_element` and `res_dispatch`.

    Without `intact_mw`, the intact grid has the cheapest dispatch that survives the run's outages.
    """
    groups, statuses = group_members(net), _statuses(net)
    key = _checked_key(net, outage, groups)
    secure = [own for own, status in statuses.items() if status == "secure" and intact_mw is None]
    reading = _read_with_outages(net, [key, *secure], groups)
    plan = read_stored_plan(net, reading.grid)
    rows = _unit_rows(net, reading.grid)
    grid = pinned(reading.grid, values_mw[plan.uncertain_row])
    stages = _planned_stages(grid, plan.circuits, set(secure))
    lost = next(
        (own for own in grid.security.listed if key in (own.key, key_on(grid, own, plan.circuits))),
        None,
    )
    if lost is None or not stages.can_lose(lost):
        state = "is not built" if key[0] in CANDIDATE_KIND else "is not in service"
        raise option_error("outage", f"{Names(net).indexed(*key)} {state} in the planned grid")

    if intact_mw is None:
        before_mw = _cheapest_secure(stages)
    else:
        before_mw = per_circuit_mw(grid, plan.circuits, intact_mw[rows])
    status = "secure" if before_mw is None else statuses.get(key_on(grid, lost, plan.circuits))
    condition = steps_of(grid, lost)[-1] if redispatched else _before_redispatch(net, stages, lost)
    found = None if before_mw is None else dispatch_after(stages, condition, before_mw, _POINT)
    if found is None:
        raise _unserved(net, grid, condition, status, values_mw)
    (stage, y), plan, dispatch_mw = found, replace(plan, outage=lost), np.zeros(len(rows))
    dispatch_mw[rows] = unit_counts(grid, plan.circuits) * y[: len(rows)]
    dispatch_mw[rows[list(lost.units)]] = 0
    cut_mw, shed_mw = _cut_mw(stages, condition, stage, y)
    point = plan.operating_point(values_mw, dispatch_mw)
    point = replace(
        point, fixed_mw=point.fixed_mw - cut_mw - shed_mw, curtailed=np.flatnonzero(cut_mw)
    )
    table = _with_shedding(_table(net, plan, dispatch_mw, point), grid, shed_mw)
    point = replace(point, curtailed=np.flatnonzero(cut_mw + shed_mw))
    return Replay(reading, plan, point, table, _link_losses_mw(net, grid, condition, y))


def _link_losses_mw(
    net: pandapowerNet, grid: Grid, condition: Condition, y: Floats
) -> list[tuple[int, float]]:
    units = lost_links(grid, condition.outage) if condition.coupling is Coupling.FIXED else []
    losses = []
    for unit in units:
        link = net.dcline.loc[grid.units.element[unit]]
        bus = link.from_bus if grid.units.max_mw[unit] > 0 else link.to_bus
        losses.append((int(bus), abs(y[unit]) * link.loss_percent / 100 + link.loss_mw))
    return losses


def _before_redispatch(net: pandapowerNet, stages: Stages, outage: Outage) -> Condition:
    """At the run's short-term ratings, or under `preventive` its emergency ratings."""
    grid = stages.problem.grid
    if outage.takes_power or cuts_power_off(grid, outage, stages.network):
        message = (
            f"the loss of {Names(net).indexed(*outage.key)} loses or cuts off power, "
            "so the injections cannot stay as they are"
        )
        raise option_error("redispatched", message)
    ratings = Ratings.EMERGENCY if grid.security.preventive else Ratings.SHORT_TERM
    return Condition(replace(outage, may_trip=False), INTACT, Coupling.FIXED, ratings)


def _statuses(net: pandapowerNet) -> dict[OutageKey, str]:
    """Of the run's outages."""
    table = outage_results(net)
    return dict(zip(element_keys(table), table["status"], strict=True))


def _checked_key(net: pandapowerNet, outage: Any, groups: dict[str, Any]) -> OutageKey:
    is_pair = isinstance(outage, tuple | list) and len(outage) == 2 and isinstance(outage[0], str)
    if is_pair and outage[0] == "group":
        if (name := group_name(outage[1])) not in groups:
            known = ", ".join(map(repr, groups)) or "none"
            raise option_error("outage", f"the run has no group {name!r}; it has {known}")
        return "group", name
    if not is_element(outage):
        forms = '("line", 7) or ("group", "river crossing")'
        raise option_error("outage", f"must be a pair like {forms}; got {outage!r}")
    kind, index, tables = outage[0], int(outage[1]), (*SELECTION, *CANDIDATE_KIND)
    if kind not in tables:
        raise option_error("outage", f"{kind!r} is not one of {', '.join(tables)}, group")
    if kind not in net or index not in net[kind].index:
        raise option_error("outage", f"net.{kind} has no row {index}")
    return kind, index


def _read_with_outages(
    net: pandapowerNet, keys: list[OutageKey], groups: dict[str, list[tuple[str, int]]]
) -> Reading:
    lost = {name: members for name, members in groups.items() if ("group", name) in keys}
    # An upgrade shares the outage of the branch that it replaces.
    cells = (
        (CANDIDATE_KIND[k], net[k].loc[i].get("replaces")) for k, i in keys if k in CANDIDATE_KIND
    )
    replaced = [(kind, int(index)) for kind, index in cells if pd.notna(index)]
    return read_solved(net, on_terms_of_run(net, [*keys, *replaced], lost))


def _unit_rows(net: pandapowerNet, grid: Grid) -> Ints:
    """The row of `res_dispatch` of each unit, shedding included."""
    row = {key: i for i, key in enumerate(element_keys(dispatch_results(net)))}
    keys = list(zip(grid.units.element_type, grid.units.element.tolist(), strict=True))
    if strangers := sorted(set(keys) ^ set(row)):
        names = tuple(f"{kind} {element}" for kind, element in strangers)
        raise InputError([InputProblem("res_dispatch", "element", names, STALE)])
    return np.array([row[key] for key in keys], dtype=np.int64)


def _planned_stages(grid: Grid, circuits: Ints, secure: set[OutageKey]) -> Stages:
    listed = tuple(
        outage for outage in grid.security.listed if key_on(grid, outage, circuits) in secure
    )
    problem = build_problem(replace(grid, security=replace(grid.security, listed=listed)))
    return Stages(problem, replace(problem.plans.topology(problem.plans.lower), circuits=circuits))


def _cheapest_secure(stages: Stages) -> Floats | None:
    dispatch = SecureOperation(stages, (c for c in stages.conditions if c.is_linked), Clock()).at(
        _POINT
    )
    return dispatch.y[: len(stages.problem.grid.units)] if dispatch.served else None


def _cut_mw(stages: Stages, condition: Condition, stage: Stage, y: Floats) -> tuple[Floats, Floats]:
    """What each fixed power loses, to the outage or by tripping; and what is shed for free."""
    flow, p_mw = stages.problem.flow, stages.problem.grid.fixed.p_mw
    (cut_mw, shed_mw), lost = np.zeros((2, len(p_mw))), list(condition.outage.fixed_powers)
    cut_mw[lost], y = p_mw[lost], y * (np.abs(y) > _CURTAILED_MW)
    if "kept_mw" in stage.variables:
        tripping = flow.tripping_powers(condition.outage)
        cut_mw[tripping] = p_mw[tripping] - y[stage.variables["kept_mw"]]
    if "free_shed_mw" in stage.variables:
        shed_mw[flow.sheddable_powers(condition)] = y[stage.variables["free_shed_mw"]]
    return cut_mw * (np.abs(cut_mw) > _CURTAILED_MW), shed_mw


def _with_shedding(table: pd.DataFrame, grid: Grid, shed_mw: Floats) -> pd.DataFrame:
    """A load that has a price has its row already."""
    for load in np.flatnonzero(shed_mw):
        own = table["element_type"].eq("shedding") & table["element"].eq(grid.fixed.element[load])
        if own.any():
            table.loc[own, "p_mw"] += shed_mw[load]
        else:
            row = {
                "element_type": "shedding",
                "element": grid.fixed.element[load],
                "p_mw": shed_mw[load],
            }
            table = pd.concat([table, pd.DataFrame(row, [max(table.index, default=-1) + 1])])
    return table


def _table(
    net: pandapowerNet, plan: StoredPlan, dispatch_mw: Floats, point: OperatingPoint
) -> pd.DataFrame:
    grid = plan.grid
    units = dispatch_results(net)[["element_type", "element"]].assign(p_mw=dispatch_mw + 0.0)
    if has_shifters(grid):
        shift_degree = np.full(len(units), np.nan)
        shift_degree[plan.unit_row] = plan.shift_degree(point)
        units["shift_degree"] = shift_degree
    if not len(cut := point.curtailed):
        return units
    kinds = grid.fixed.element_type[cut]
    curtailed = pd.DataFrame(
        {
            "element_type": np.where(kinds == "dcline", "dcline_loss", kinds),
            "element": grid.fixed.element[cut],
            "p_mw": point.fixed_mw[cut] + 0.0,
        },
        index=max(units.index, default=-1) + 1 + np.arange(len(cut)),
    )
    return pd.concat([units, curtailed]) if len(units) else curtailed


def _unserved(
    net: pandapowerNet, grid: Grid, condition: Condition, status: str | None, values_mw: Floats
) -> InfeasibleError:
    name = Names(net).indexed(*(outage := condition.outage).key)
    if condition.ratings is Ratings.SHORT_TERM:
        what = f"The dispatch for this demand exceeds a short-term rating after the loss of {name}."
    elif condition.coupling is Coupling.FIXED:
        what = f"The dispatch for this demand does not survive the loss of {name}"
        what += ", and preventive operation allows no redispatch."
    else:
        what = f"No dispatch serves this demand after the loss of {name}"
        what += " within the limits on redispatch" * (condition.coupling is Coupling.LIMITED)
        what += ", with no more shed than before it." if len(grid.shedding_units) else "."
    error = InfeasibleError(f"{what} {_NOT_COVERED[status]}")
    error.demand = dict(zip(element_keys(uncertain_results(net)), values_mw.tolist(), strict=True))
    error.outage, error.outages = outage.key, [outage.key]
    return error
