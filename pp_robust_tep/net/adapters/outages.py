"""From the `contingencies` argument to the outages of a grid."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from pandapower.auxiliary import pandapowerNet

from pp_robust_tep.errors import InputError
from pp_robust_tep.model.grid.islands import with_cut_offs
from pp_robust_tep.model.grid.model import Branches, FixedPowers, Grid, Outage, Security
from pp_robust_tep.net.adapters.units import UnitRows
from pp_robust_tep.net.tables.rows import Findings, Rows
from pp_robust_tep.net.tables.schema import CANDIDATE_KIND
from pp_robust_tep.options import Contingencies

Element = tuple[str, int]

SELECTION = {
    "line": "lines",
    "trafo": "trafos",
    "trafo3w": "trafos3w",
    "impedance": "impedances",
    "gen": "gens",
    "sgen": "sgens",
}


def read_security(
    net: pandapowerNet,
    contingencies: Any,
    branches: Branches,
    units: UnitRows,
    fixed: FixedPowers,
    findings: Findings,
) -> Security:
    """Outages of the chosen elements; one that is out of service already has none."""
    options = _as_options(contingencies, findings)
    if options is None:
        return Security()
    _check_emergency_ratings(branches, findings)
    places = [_places(elements) for elements in (branches, units, fixed)]

    def outage(kind: str, label: int | str, members: Iterable[Element]) -> Outage:
        lost = [tuple(i for member in members for i in own.get(member, ())) for own in places]
        return Outage(kind, label, branches=lost[0], units=lost[1], fixed_powers=lost[2])

    chosen = _chosen(net, options, findings)
    elements = [*places[0], *sorted(places[1] | places[2])]
    outages = [outage(*element, [element]) for element in elements if element in chosen]
    for name, members in (options.groups or {}).items():
        _check_group(net, name, members, findings)
        outages.append(outage("group", name, members))
    factor = options.emergency_rating_percent / 100
    return Security(
        tuple(outages), factor, options.preventive, options.islanding, options.unsurvivable
    )


def with_radial_outages(grid: Grid) -> Grid:
    """The grid, with each outage marked by what it cuts off."""
    security = grid.security
    if not security.listed:
        return grid
    listed = with_cut_offs(grid, security.listed, may_trip=security.islanding == "trip")
    return replace(grid, security=replace(security, listed=listed))


def _chosen(net: pandapowerNet, options: Contingencies, findings: Findings) -> set[Element]:
    selections = {name: getattr(options, attribute) for name, attribute in SELECTION.items()}
    chosen: set[Element] = set()
    for name, selection in (selections | dict.fromkeys(CANDIDATE_KIND, options.candidates)).items():
        indices = Rows.of(net, name, findings).index.tolist()
        if isinstance(selection, bool):
            selection = indices if selection else ()
        if unknown := sorted(set(selection) - set(indices)):
            findings.refuse("options", "contingencies", unknown, f"net.{name} has no such rows")
        chosen.update((name, index) for index in selection)
    return chosen


def _check_group(
    net: pandapowerNet, name: str, members: Iterable[Element], findings: Findings
) -> None:
    tables = (*SELECTION, *CANDIDATE_KIND)
    for kind, index in members:
        if kind not in tables:
            message = f"{name!r}: {kind!r} is not one of {', '.join(tables)}"
            findings.refuse_argument("groups", message)
        elif index not in Rows.of(net, kind, findings).index:
            findings.refuse("options", "groups", [index], f"{name!r}: net.{kind} has no such row")


def _check_emergency_ratings(branches: Branches, findings: Findings) -> None:
    """Below 100, the loss of a circuit that is not even built would tighten the limits."""
    is_low = branches.emergency_factor < 1
    for kind in dict.fromkeys(branches.element_type[is_low]):
        indices = np.unique(branches.element[is_low & (branches.element_type == kind)])
        findings.refuse(kind, "emergency_rating_percent", indices, "must be 100 or more, or empty")


def _places(elements: Branches | UnitRows | FixedPowers) -> dict[Element, list[int]]:
    """The positions of each element; a three-winding transformer has several."""
    places: dict[Element, list[int]] = {}
    keys = zip(elements.element_type.tolist(), elements.element.tolist(), strict=True)
    for place, key in enumerate(keys):
        places.setdefault(key, []).append(place)
    return places


def _as_options(contingencies: Any, findings: Findings) -> Contingencies | None:
    if contingencies is None or isinstance(contingencies, Contingencies):
        return contingencies
    if isinstance(contingencies, str) and contingencies.lower() == "n-1":
        return Contingencies()
    if not isinstance(contingencies, Mapping):
        forms = 'None, "n-1", a Contingencies or a dict like {"line": {"index": [0, 1]}}'
        findings.refuse_argument("contingencies", f"must be {forms}; got {contingencies!r}")
        return None
    selections: dict[str, Any] = dict.fromkeys(SELECTION.values(), False)
    for name, case in contingencies.items():
        if name not in SELECTION:
            message = f"{name!r} is not one of {', '.join(SELECTION)}"
            findings.refuse_argument("contingencies", message)
        elif not isinstance(case, Mapping) or isinstance(case.get("index", False), bool | np.bool_):
            findings.refuse_argument("contingencies", f'{name!r} must map to {{"index": [...]}}')
        else:
            selections[SELECTION[name]] = case["index"]
    try:
        return Contingencies(**selections)
    except InputError as error:
        findings.problems += error.problems
        return None
