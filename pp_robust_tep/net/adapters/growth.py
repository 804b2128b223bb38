"""Uncertainty sets follow the powers that a period and a state give their members."""

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_robust_tep.arrays import Bools, Floats, Ints
from pp_robust_tep.net.adapters.sets import is_dispatched, set_point_mw
from pp_robust_tep.net.adapters.values import with_column
from pp_robust_tep.net.tables.rows import FINITE, NUMBER, Findings, Rows
from pp_robust_tep.net.tables.schema import UNCERTAIN_TYPES


def scale_sets(base: pandapowerNet, net: pandapowerNet, findings: Findings) -> None:
    """Scale the samples and nominal powers of `net`, which is `base` with some values set.

    Mistakes in the tables are passed over here, and named when the net is read.
    """
    quiet = Findings()
    sets = Rows.of(net, "uncertainty_set", quiet).in_service()
    members = Rows.of(net, "uncertain_element", quiet)
    members = members.where(members.reference("uncertainty_set", sets) >= 0)
    for kind in UNCERTAIN_TYPES:
        if net.get(kind) is base.get(kind):
            continue
        after = Rows.of(net, kind, quiet).in_service()
        own = members.where(members.objects("element_type") == kind)
        own = own.where(own.reference("element", after) >= 0)
        after = after.where(own.reference("element", after))
        before = Rows.of(base, kind, quiet)
        before = before.where(before.find(after.index))

        factor = _power_factor(before, after)
        sampled = sets.objects("type")[own.reference("uncertainty_set", sets)] == "cvar"
        nominal_mw = own.number("nominal_p_mw", FINITE, np.nan)
        from_zero = np.isinf(factor) & (sampled | ~np.isnan(nominal_mw))
        if from_zero.any():
            message = (
                "its power is 0 or unlimited in the net, so no factor takes its samples or its "
                "nominal_p_mw to the power that is set; give it a power in the net, or set scaling"
            )
            findings.refuse(kind, "p_mw", after.index[from_zero], message)
        scaled = np.isfinite(factor) & (factor != 1)
        # Left to the reader, a plant that a state turns down to 0 would have max_p_mw available.
        pinned = np.isnan(nominal_mw) & _is_idle(after)
        nominal_mw[pinned] = _available_mw(before)[pinned]
        budgeted = scaled & ~sampled & np.isfinite(nominal_mw)
        _set_nominal(net, own.where(budgeted), nominal_mw[budgeted] * factor[budgeted])
        _scale_samples(net, kind, after.index[scaled & sampled], factor[scaled & sampled])


def power_factors(base: pandapowerNet, net: pandapowerNet, kind: str, elements: Ints) -> Floats:
    """What takes samples of these elements from `base` to `net`; infinite where nothing does."""
    before, after = (Rows.of(own, kind, Findings()) for own in (base, net))
    before, after = before.where(before.find(elements)), after.where(after.find(elements))
    factor = np.nan_to_num(_power_factor(before, after), nan=1.0, posinf=np.inf)
    return np.where(after.flag("in_service"), factor, 1.0)


def _is_idle(rows: Rows) -> Bools:
    """Dispatched generators without a set point, for which `max_p_mw` stands in."""
    return is_dispatched(rows) & (set_point_mw(rows) == 0)


def _available_mw(rows: Rows) -> Floats:
    return np.where(_is_idle(rows), rows.number("max_p_mw", NUMBER, np.inf), set_point_mw(rows))


def _power_factor(before: Rows, after: Rows) -> Floats:
    """Column by column, so that `scaling` counts even where `p_mw` is 0. Infinite for none."""
    power, scaling, limit = (
        _ratio(before.number(column, NUMBER, gap), after.number(column, NUMBER, gap))
        for column, gap in (("p_mw", np.nan), ("scaling", np.nan), ("max_p_mw", np.inf))
    )
    power = np.where(_is_idle(before) & (power == 1), limit, power)
    off = (power == 0) | (scaling == 0)
    return np.where(off, 0.0, power) * np.where(off, 0.0, scaling)


def _ratio(before: Floats, after: Floats) -> Floats:
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = np.where(np.isinf(before) & (after != 0), np.inf, after / before)
    return np.where(after == before, 1.0, ratio)


def _set_nominal(net: pandapowerNet, members: Rows, nominal_mw: Floats) -> None:
    if len(members):
        table = net["uncertain_element"]
        cells = np.array(table.get("nominal_p_mw", np.full(len(table), np.nan)))
        cells = cells.astype(float if cells.dtype.kind in "iuf" else object)
        cells[members.positions] = nominal_mw
        net["uncertain_element"] = with_column(table, "nominal_p_mw", cells)


def _scale_samples(net: pandapowerNet, kind: str, elements: Ints, factor: Floats) -> None:
    table = net.get("uncertainty_sample")
    if not len(elements) or not {"element_type", "element", "p_mw"} <= set(
        getattr(table, "columns", ())
    ):
        return
    # An element that is in two sets is refused later, and has one factor here.
    elements, first = np.unique(elements, return_index=True)
    place = pd.Index(elements).get_indexer(pd.to_numeric(table["element"], errors="coerce"))
    place[(table["element_type"] != kind).to_numpy(dtype=bool, na_value=True)] = -1
    p_mw = pd.to_numeric(table["p_mw"], errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    p_mw = p_mw * np.append(factor[first], 1.0)[place]
    net["uncertainty_sample"] = with_column(table, "p_mw", p_mw)
