"""From the `contingencies` argument to the outages of a grid."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from pandapower.auxiliary import pandapowerNet

from pp_robust_tep.arrays import Bools
from pp_robust_tep.errors import InputError
from pp_robust_tep.model.grid.islands import with_cut_offs
from pp_robust_tep.model.grid.model import (
    NONE,
    Branches,
    CvarData,
    FixedPowers,
    Grid,
    Outage,
    Units,
    upgraded_branches,
)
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
    "dcline": "dclines",
}


def read_contingencies(
    net: pandapowerNet, contingencies: Any, findings: Findings
) -> Contingencies | None:
    """The argument in its one form, checked against the net's tables."""
    if (options := _as_options(contingencies, findings)) is None:
        return None
    _chosen(net, options, findings)
    for name, members in (options.groups or {}).items():
        _check_group(net, name, members, findings)
    return options


def with_outages(net: pandapowerNet, grid: Grid, options: Contingencies) -> Grid:
    """With the outages of the chosen elements; one that is out of service already has none."""
    units, fixed, chosen = grid.units, grid.fixed, _chosen(net, options, Findings())
    of_branch, of_unit, of_fixed = _places(grid.branches), _places(units), _places(fixed)
    is_live_unit, is_live_fixed = _can_have_power(grid)
    upgrades: dict[Element, list[Element]] = {}
    replacements: dict[Element, list[Element]] = {}
    is_upgrade = upgraded_branches(grid.branches, grid.candidates) != NONE
    for c in np.flatnonzero(grid.candidates.replaces != NONE):
        branch, new = grid.candidates.replaces[c], grid.candidate_keys[c]
        old = grid.branches.element_type[branch], int(grid.branches.element[branch])
        replacements.setdefault(old, []).append(new)
        # No plan buys its way out of an outage. An upgrade shares that of its branch.
        if is_upgrade[c]:
            upgrades.setdefault(old, []).append(new)
            chosen.discard(new)
        elif old in chosen:
            chosen.add(new)

    def outage(kind: str, label: int | str, members: Sequence[Element]) -> Outage:
        successors = replacements if kind == "group" else upgrades
        members = list(
            dict.fromkeys([*members, *(n for m in members for n in successors.get(m, ()))])
        )
        powers = [member for member in members if member[0] in ("gen", "sgen", "dcline")]
        lost_units, lost_fixed = (
            tuple(i for member in powers for i in own.get(member, ()))
            for own in (of_unit, of_fixed)
        )
        return Outage(
            kind,
            label,
            branches=tuple(i for member in members for i in of_branch.get(member, ())),
            units=lost_units,
            fixed_powers=lost_fixed,
            takes_power=any(
                is_live_unit[i] and units.element_type[i] != "dcline" for i in lost_units
            )
            or any(is_live_fixed[i] and fixed.element_type[i] != "dcline" for i in lost_fixed),
        )

    elements = [*of_branch, *sorted((of_unit | of_fixed).keys() - of_branch.keys())]
    outages = [outage(*element, [element]) for element in elements if element in chosen]
    outages += [outage("group", name, list(own)) for name, own in (options.groups or {}).items()]
    powered = np.union1d(units.injection[:, is_live_unit].nonzero()[0], fixed.node[is_live_fixed])
    security = replace(
        grid.security,
        preventive=options.preventive,
        islanding=options.islanding,
        unsurvivable=options.unsurvivable,
        powered_nodes=tuple(powered.tolist()),
    )
    grid = replace(grid, security=security)
    listed = with_cut_offs(grid, outages, may_trip=options.islanding == "trip")
    return replace(grid, security=replace(security, listed=listed))


def _can_have_power(grid: Grid) -> tuple[Bools, Bools]:
    """By unit, and by fixed power: whether it is anything but 0 somewhere in the set."""
    varies = np.append(grid.uncertain.reference_mw != 0, False)
    for data in grid.sets:
        moves_mw = data.samples_mw if isinstance(data, CvarData) else data.deviation_mw[None]
        varies[data.members] |= moves_mw.any(axis=0)
    units, fixed = grid.units, grid.fixed
    can_run = (units.max_mw != 0) & ((units.available == NONE) | varies[units.available])
    return can_run | (units.min_mw != 0), (fixed.p_mw != 0) | varies[fixed.uncertain]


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


def _places(elements: Branches | Units | FixedPowers) -> dict[Element, list[int]]:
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
