"""Candidate HVDC links. Existing ones are units, and are read in `adapters/dclines.py`."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from pandapower.auxiliary import pandapowerNet

from pp_robust_tep.arrays import Ints
from pp_robust_tep.model.grid.model import Branches
from pp_robust_tep.net.adapters.buses import Buses
from pp_robust_tep.net.adapters.kinds.base import Kind, SetPoints, plain_branches
from pp_robust_tep.net.tables.candidates import add_candidate
from pp_robust_tep.net.tables.editing import number_argument, set_column
from pp_robust_tep.net.tables.geo import line_string
from pp_robust_tep.net.tables.rows import FINITE, NUMBER, POSITIVE, Findings, Rows
from pp_robust_tep.net.tables.schema import require_readable

_NOT_OF_LINKS = (
    *("replaces", "min_p_mw", "parallel", "max_loading_percent", "emergency_rating_percent"),
    *("min_angle_degree", "max_angle_degree"),
)


class DcLine(Kind):
    noun = "HVDC link"

    def read(self, net: pandapowerNet, rows: Rows, buses: Buses, ends: Ints) -> Branches:
        for column in ("loss_percent", "loss_mw"):
            message = "must be 0 or empty, as a link that runs both ways is modelled without losses"
            rows.refuse(np.abs(rows.number(column, FINITE, 0.0)) > 0, column, message)
        for column in _NOT_OF_LINKS:
            message = "must be empty; a candidate HVDC link is described by max_p_mw alone"
            rows.refuse(~np.isnan(rows.number(column, NUMBER, np.nan)), column, message)
        max_mw = rows.number("max_p_mw", POSITIVE)
        plain = plain_branches(rows, buses.node[ends[0]], buses.node[ends[1]], np.zeros(len(rows)))
        return replace(plain, rating_mw=max_mw, nominal_mw=max_mw, max_push_mw=max_mw)

    def steer(self, net: pandapowerNet, chosen: SetPoints, node_of: Callable[[Ints], Ints]) -> None:
        """With the cells that pandapower's `dcline` needs. It refuses two voltages at one node,
        so a converter holds that of any other source there."""
        held_pu: dict[int, float] = {}
        sources = (("dcline", "from_bus", "vm_from_pu"), ("dcline", "to_bus", "vm_to_pu"))
        for table, bus, voltage in (
            *sources,
            ("gen", "bus", "vm_pu"),
            ("ext_grid", "bus", "vm_pu"),
        ):
            rows = net[table][net[table]["in_service"].isin([True])]
            held_pu |= zip(node_of(rows[bus].to_numpy(np.int64)), rows[voltage], strict=True)
        links = net[chosen.table].loc[chosen.elements]
        cells: dict[str, Any] = {
            "p_mw": chosen.p_mw,
            "min_p_mw": -links["max_p_mw"].astype(float),
            **dict.fromkeys(("loss_percent", "loss_mw"), 0.0),
        }
        for _, bus, voltage in sources:
            nodes = node_of(links[bus].to_numpy(np.int64))
            cells[voltage] = [held_pu.get(node, 1.0) for node in nodes]
        for column, values in cells.items():
            set_column(net, chosen.table, column, chosen.elements, values)


KIND = DcLine()


def create_candidate_dcline(
    net: pandapowerNet,
    from_bus: int,
    to_bus: int,
    max_p_mw: float,
    *,
    construction_cost: float,
    max_circuits: int = 1,
    min_circuits: int = 0,
    exclusive_group: str | int | None = None,
    lifetime_years: float | None = None,
    earliest_year: int | None = None,
    name: str | None = None,
    index: int | None = None,
    in_service: bool = True,
    geodata: Iterable[tuple[float, float]] | None = None,
) -> int:
    """Offer an HVDC link, as a row of `net.candidate_dcline`.

    Dispatch sets its power in either direction. It has no losses, like an AC circuit in DC flow.

    Args:
        net: The net.
        from_bus: Index of the bus at one end. Power counts positive from here.
        to_bus: Index of the bus at the other end, of any voltage and in any island.
        max_p_mw: The most that one circuit carries, either way, also after an outage.
        construction_cost: Cost of one circuit, with its converters.
        max_circuits: Most circuits that may be built.
        min_circuits: Circuits that are already decided.
        exclusive_group: A label; at most one candidate with the same label is built.
        lifetime_years: If given, `construction_cost` is a capital cost, repaid over these years.
        earliest_year: The first year in which it may stand; for a net with periods.
        name: A name.
        index: Index of the new row; by default the next free one.
        in_service: Whether the candidate is on offer.
        geodata: The points of its route, for maps.

    Returns:
        The index of the new candidate.

    Raises:
        InputError: If an argument is wrong. The net is unchanged then.
    """
    require_readable(net)
    findings = Findings()
    cells = {
        "name": name,
        "from_bus": from_bus,
        "to_bus": to_bus,
        "max_p_mw": number_argument("max_p_mw", max_p_mw, POSITIVE, findings),
        "in_service": in_service,
        "geo": line_string(geodata),
        "construction_cost": construction_cost,
        "max_circuits": max_circuits,
        "min_circuits": min_circuits,
        "exclusive_group": exclusive_group,
        "lifetime_years": lifetime_years,
        "earliest_year": earliest_year,
    }
    return add_candidate(net, "dcline", cells, index, findings)
