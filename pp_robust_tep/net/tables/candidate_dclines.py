"""Candidate HVDC links."""

from collections.abc import Iterable

from pandapower.auxiliary import pandapowerNet

from pp_robust_tep.net.tables.candidates import add_candidate
from pp_robust_tep.net.tables.editing import number_argument
from pp_robust_tep.net.tables.geo import line_string
from pp_robust_tep.net.tables.rows import POSITIVE, Findings
from pp_robust_tep.net.tables.schema import require_readable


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
