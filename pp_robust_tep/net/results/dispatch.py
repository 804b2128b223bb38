"""Evaluating the stored dispatch rule."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_robust_tep.arrays import Floats, Ints
from pp_robust_tep.errors import InputError, InputProblem, option_error, warn
from pp_robust_tep.model.grid.model import Grid, OutageKey
from pp_robust_tep.model.uncertainty.space import read_uncertainty
from pp_robust_tep.net.results.checksums import warn_of_edits
from pp_robust_tep.net.results.replay import Replay, replay_outage
from pp_robust_tep.net.results.snapshots import solved_at
from pp_robust_tep.net.results.stored import (
    STALE,
    dispatch_results,
    element_keys,
    has_rule,
    read_solved,
    result_table,
    uncertain_results,
)
from pp_robust_tep.net.tables.links import check_links
from pp_robust_tep.net.tables.rows import Findings, Rows, as_float
from pp_robust_tep.net.tables.schema import UNCERTAIN_TYPES

_BEYOND_RANGE_MW = 1e-3  # more than rounding, in the rule or in a saved net

Powers: TypeAlias = pd.Series | Mapping[int, float] | None


def dispatch(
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
) -> pd.DataFrame:
    """The dispatch that the stored rule gives for some values of the uncertain elements.

    Each argument is a Series or dict of MW by element index; `scaling` is not applied. Elements
    that are left out stay at their reference. The rule keeps every limit for values within the
    uncertainty set, and is extended as a straight line beyond it.

    With `outage`, the dispatch is checked against every limit after that outage, on the run's
    terms. It is the intact one if that survives, and otherwise the least redispatch from it,
    within the run's limits.

    Args:
        net: A net that `run` has solved.
        load: Demand of uncertain loads.
        sgen: Power of uncertain static generators; available power if they are controllable.
        gen: The same for generators.
        storage: Power of uncertain storage units.
        outage: What is lost: `("line", 7)`, likewise for another branch, a `gen`, an `sgen`, a
            `dcline` or a built candidate, or `("group", name)` for a group of the run.
        year: Any year of a period; the last period if left out. The MW that you give are taken
            as they are, and are not grown.
        operating_state: Its name. Needed if the net has several.
        redispatched: False gives the moment just after `outage`, before anything has moved. It is
            checked against the run's short-term ratings, if it had any.

    Returns:
        `element_type`, `element` and `p_mw`, with the index that they have in `net.res_dispatch`.
        Fixed elements that an outage cuts follow in further rows, with the power left to them,
        and so does load that is shed after it, with the `element_type` `shedding`.
        A net with phase shifters also has `shift_degree`.

    Raises:
        InputError: If the net has no results or stale ones, if an element is not uncertain or its
            value is not a finite number, or if the outage is not of the planned grid. Without
            `outage`, also if the run found no rule.
        InfeasibleError: If the demand cannot be served after the outage.
    """
    given = {"load": load, "sgen": sgen, "gen": gen, "storage": storage}
    check_redispatched(redispatched, outage)
    with solved_at(net, year, operating_state) as solved:
        values_mw = uncertain_mw(solved, given)
        if outage is not None:
            return after_outage(solved, outage, values_mw, redispatched).table
        units = solved.res_dispatch[["element_type", "element"]]
        grid = read_solved(solved).grid
        units = units.assign(p_mw=intact_dispatch_mw(solved, grid, values_mw))
        warn_of_edits(solved, grid)
        if "shift_degree" in dispatch_results(solved):
            units["shift_degree"] = _by_rule(solved, values_mw, "shift_degree", "degree_per_mw")
        return units


def check_redispatched(redispatched: object, outage: object) -> None:
    if not isinstance(redispatched, bool | np.bool_):
        raise option_error("redispatched", f"must be True or False; got {redispatched!r}")
    if not redispatched and outage is None:
        raise option_error("redispatched", "False needs an outage")


def after_outage(
    net: pandapowerNet, outage: OutageKey, values_mw: Floats, redispatched: bool = True
) -> Replay:
    """Starts from the intact dispatch that the results give for these values, if they give one."""
    intact_mw = None
    if has_rule(net):
        intact_mw = dispatch_mw(net, values_mw)
    elif np.array_equal(values_mw, uncertain_results(net)["reference_p_mw"]):
        intact_mw = dispatch_results(net)["p_mw"].to_numpy(dtype=float)
    return replay_outage(net, outage, values_mw, intact_mw, redispatched)


def uncertain_mw(net: pandapowerNet, given: Mapping[str, Powers]) -> Floats:
    """A value for each row of `res_uncertain_element`: the one given, or the reference."""
    findings = Findings()
    _check_numbering(net, findings)
    findings.raise_problems()
    stored = uncertain_results(net)
    values_mw = stored["reference_p_mw"].to_numpy(dtype=float, copy=True)
    position: dict[Any, int] = {key: row for row, key in enumerate(element_keys(stored))}
    for kind, powers in given.items():
        if powers is None:
            continue
        if not isinstance(powers, pd.Series | Mapping):
            findings.refuse_argument(kind, "must be a Series or dict of MW by element index")
            continue
        faults: dict[str, list[Any]] = {}
        seen = set()
        for label, value in powers.items():
            element = int(label) if isinstance(label, str) and label.isdecimal() else label
            if element not in net[kind].index:
                faults.setdefault(f"net.{kind} has no such row", []).append(label)
            elif (kind, element) not in position:
                faults.setdefault("was not uncertain in the run", []).append(label)
            elif element in seen:
                faults.setdefault("is given more than once", []).append(label)
            elif not np.isfinite(as_float(value)):
                faults.setdefault("must be a finite number of MW", []).append(label)
            else:
                values_mw[position[kind, element]] = as_float(value)
            seen.add(element)
        for message, labels in faults.items():
            findings.refuse("options", kind, labels, message)
    findings.raise_problems()
    return values_mw


def dispatch_mw(net: pandapowerNet, values_mw: Floats) -> Floats:
    """The rule's power for each row of `res_dispatch`."""
    return _by_rule(net, values_mw, "p_mw", "mw_per_mw")


def intact_dispatch_mw(net: pandapowerNet, grid: Grid, values_mw: Floats) -> Floats:
    """As `dispatch_mw`, with a warning if the values lie outside the set."""
    p_mw, units = dispatch_mw(net, values_mw), dispatch_results(net)
    low_mw, high_mw = units.reindex(columns=["min_p_mw", "max_p_mw"]).to_numpy(dtype=float).T
    leaves_range = (np.maximum(low_mw - p_mw, p_mw - high_mw) > _BEYOND_RANGE_MW).any()
    if leaves_range or _is_outside(net, grid, values_mw):
        warn(
            "these values lie outside the uncertainty set, where the rule may break limits of "
            "units and branches; evaluate(net, samples) tells by how much"
        )
    return p_mw


def _is_outside(net: pandapowerNet, grid: Grid, values_mw: Floats) -> bool:
    stored, uncertain = uncertain_results(net), grid.uncertain
    change_mw = values_mw - stored["reference_p_mw"].to_numpy(dtype=float)
    if not change_mw.any():
        return False
    by_key = dict(zip(element_keys(stored), change_mw, strict=True))
    keys = zip(uncertain.element_type.tolist(), uncertain.element.tolist(), strict=True)
    power_mw = uncertain.reference_mw + np.array([by_key.get(key, 0.0) for key in keys])
    return read_uncertainty(grid).excludes(power_mw, _BEYOND_RANGE_MW)


def _by_rule(net: pandapowerNet, values_mw: Floats, column: str, slope: str) -> Floats:
    if "affine_objective" in net.res_tep and pd.isna(net.res_tep["affine_objective"].iloc[0]):
        message = "the run found no affine rule for its plan; evaluate(net, samples) redispatches"
        raise InputError([InputProblem("res_dispatch_rule", "", (), message)])
    units, sources = dispatch_results(net), uncertain_results(net)
    columns = ["element_type", "element", "source_type", "source", slope]
    rule = result_table(net, "res_dispatch_rule", columns)
    change_mw = values_mw - sources["reference_p_mw"].to_numpy(dtype=float)
    source = _rows_of(sources, rule, "source")
    values = units[column].to_numpy(dtype=float, copy=True)
    terms = rule[slope].to_numpy(dtype=float) * change_mw[source]
    np.add.at(values, _rows_of(units, rule, "element"), terms)
    return values


def _rows_of(table: pd.DataFrame, rule: pd.DataFrame, prefix: str) -> Ints:
    position = {key: row for row, key in enumerate(element_keys(table))}
    rows = np.array([position.get(key, -1) for key in element_keys(rule, prefix)], dtype=np.int64)
    if (rows < 0).any():
        indices = tuple(rule.index[rows < 0])
        raise InputError([InputProblem("res_dispatch_rule", prefix, indices, STALE)])
    return rows


def _check_numbering(net: pandapowerNet, findings: Findings) -> None:
    """Refuse results that name elements by numbers that have changed."""
    stored = Rows.from_frame("res_uncertain_element", uncertain_results(net), findings)
    members = Rows.of(net, "uncertain_element", findings)
    place = members.find(stored.index)
    stored.refuse(place < 0, "", STALE)
    stored, members = stored.where(place >= 0), members.where(place[place >= 0])
    types = members.objects("element_type")
    renamed = stored.objects("element") != members.objects("element")
    stored.refuse(renamed | (stored.objects("element_type") != types), "element", STALE)
    for kind in UNCERTAIN_TYPES:
        if kind in types:
            rows, table = members.where(types == kind), Rows.of(net, kind, findings)
            rows.reference("element", table)
            check_links(net, rows, "element", table)
    units = dispatch_results(net)
    gone = [
        element not in net["load" if kind == "shedding" else kind].index
        for kind, element in element_keys(units)
    ]
    if any(gone):
        findings.refuse("res_dispatch", "element", units.index[gone], STALE)
