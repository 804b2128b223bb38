"""Dispatched elements, and the shedding of loads."""

from dataclasses import dataclass, replace
from numbers import Real

import numpy as np
from pandapower.auxiliary import pandapowerNet
from scipy.sparse import csr_array

from pp_robust_tep.arrays import Floats, Ints, Texts
from pp_robust_tep.model.grid.model import NONE, Branches, CostCurve, FixedPowers, Units
from pp_robust_tep.net.adapters.buses import Buses
from pp_robust_tep.net.adapters.dclines import read_dclines
from pp_robust_tep.net.adapters.powers import injection_sign
from pp_robust_tep.net.adapters.records import joined, repeated, selected
from pp_robust_tep.net.adapters.sets import Uncertainty, is_dispatched
from pp_robust_tep.net.tables.rows import NON_NEGATIVE_OR_INF, NUMBER, Rows
from pp_robust_tep.net.tables.schema import DISPATCHED_TYPES

_NO_LIMIT_MW = 1e9  # what pandapower writes in place of a missing limit


@dataclass(frozen=True, eq=False)
class UnitRows:
    """Units before they are priced. Each feeds two nodes; only a dcline uses the second."""

    element_type: Texts
    element: Ints
    nodes: Ints
    mw_per_mw: Floats
    """Units × 2: what each of `nodes` receives per MW of the unit."""
    min_mw: Floats
    max_mw: Floats
    available: Ints

    def __len__(self) -> int:
        return len(self.element)


def read_units(net: pandapowerNet, buses: Buses, uncertainty: Uncertainty) -> UnitRows:
    parts = []
    for name in DISPATCHED_TYPES:
        rows = buses.connected(net, name)
        rows = rows.where(is_dispatched(rows))
        available = uncertainty.position(rows)
        is_generator = name in ("gen", "sgen")
        min_mw = rows.number("min_p_mw", NUMBER, 0.0 if is_generator else -np.inf)
        max_mw = rows.number("max_p_mw", NUMBER, np.inf)
        rows.refuse(
            (min_mw > max_mw) | (min_mw == np.inf) | (max_mw == -np.inf),
            "min_p_mw",
            "leaves no power up to max_p_mw",
        )
        if is_generator:
            missing = np.array([cell is None for cell in rows.objects("max_p_mw")], dtype=bool)
            message = "is missing, so the generator's power has no upper limit"
            rows.remark(missing & (available == NONE), "max_p_mw", message)
        part = _at_one_node(name, rows.index, buses.node[buses.of(rows)], injection_sign(name))
        parts.append(replace(part, min_mw=min_mw, max_mw=max_mw, available=available))

    links = read_dclines(net, buses)
    ones = np.ones(len(links.rows))
    sending_from = np.column_stack([-ones, links.efficiency])
    sending_to = np.column_stack([-links.efficiency, ones])
    parts.append(
        replace(
            _at_one_node("dcline", links.rows.index, links.from_node, 0.0),
            nodes=np.column_stack([links.from_node, links.to_node]),
            mw_per_mw=np.where(links.forward[:, None], sending_from, sending_to),
            min_mw=links.min_mw,
            max_mw=links.max_mw,
        )
    )
    units = joined(parts)
    return replace(
        units,
        min_mw=np.where(units.min_mw <= -_NO_LIMIT_MW, -np.inf, units.min_mw),
        max_mw=np.where(units.max_mw >= _NO_LIMIT_MW, np.inf, units.max_mw),
    )


def steering_units(branches: Branches) -> tuple[UnitRows, list[CostCurve]]:
    """A unit for the push of each steered branch, which costs nothing."""
    own = selected(branches, branches.is_steered)
    units = replace(
        _at_one_node("", own.element, own.from_node, 0.0),
        element_type=own.element_type,
        min_mw=0.0 - own.max_push_mw,
        max_mw=own.max_push_mw,
    )
    return units, [CostCurve(np.zeros(1), np.zeros(1))] * len(units)


def read_shedding(
    net: pandapowerNet,
    buses: Buses,
    fixed: FixedPowers,
    uncertainty: Uncertainty,
    shedding_cost: float | None,
) -> tuple[UnitRows, list[CostCurve]]:
    """A unit for each load that may be shed, and its cost."""
    default = np.inf
    if (
        isinstance(shedding_cost, Real)
        and not isinstance(shedding_cost, bool)
        and shedding_cost >= 0
    ):
        default = float(shedding_cost)
    elif shedding_cost is not None:
        message = f"must be a price from 0, or None; got {shedding_cost!r}"
        buses.findings.refuse_argument("shedding_cost", message)
    loads = selected(fixed, fixed.element_type == "load")
    table = Rows.of(net, "load", buses.findings)
    rows = table.where(table.find(loads.element))
    price = rows.number("shedding_cost", NON_NEGATIVE_OR_INF, default)

    is_uncertain = loads.uncertain != NONE
    low_mw, high_mw = loads.p_mw.copy(), loads.p_mw.copy()
    if (is_uncertain & np.isfinite(price)).any():
        members = loads.uncertain[is_uncertain]
        low_mw[is_uncertain], high_mw[is_uncertain] = (v[members] for v in uncertainty.range_mw())
    sheddable = np.isfinite(price) & (high_mw > 0)
    rows.refuse(
        sheddable & (low_mw < -1e-9),
        "shedding_cost",
        "demand changes sign within its uncertainty set, so it cannot be shed; "
        "set the load's shedding_cost to inf, or model its generation as an sgen",
    )
    units = replace(
        _at_one_node("shedding", loads.element, loads.node, 1.0),
        max_mw=np.where(is_uncertain, np.inf, loads.p_mw),
        available=loads.uncertain,
    )
    curves = [CostCurve(np.array([slope]), np.zeros(1)) for slope in price[sheddable]]
    return selected(units, sheddable), curves


def assemble_units(parts: list[UnitRows], curves: list[CostCurve], n_nodes: int) -> Units:
    rows = joined(parts)
    entries = (rows.mw_per_mw.ravel(), (rows.nodes.ravel(), np.repeat(np.arange(len(rows)), 2)))
    injection = csr_array(entries, shape=(n_nodes, len(rows)))
    injection.eliminate_zeros()
    return Units(
        rows.element_type,
        rows.element,
        injection,
        rows.min_mw,
        rows.max_mw,
        rows.available,
        tuple(curves),
        # After an outage, no more is shed than is shed, and paid for, before it.
        np.array(
            [np.full(len(rows), np.inf), np.where(rows.element_type == "shedding", 0, np.inf)]
        ),
    )


def _at_one_node(element_type: str, elements: Ints, node: Ints, sign: float) -> UnitRows:
    count = len(elements)
    return UnitRows(
        element_type=repeated(element_type, count),
        element=elements,
        nodes=np.column_stack([node, node]),
        mw_per_mw=np.tile([sign, 0.0], (count, 1)),
        min_mw=np.zeros(count),
        max_mw=np.full(count, np.inf),
        available=np.full(count, NONE),
    )
