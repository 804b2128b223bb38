"""From the `contingencies` argument to the outages of a grid."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pandapower.auxiliary import pandapowerNet

from pp_robust_tep.adapters.units import UnitRows
from pp_robust_tep.errors import InputError
from pp_robust_tep.grid.model import Branches, FixedPowers, Outage, Security
from pp_robust_tep.options import Contingencies
from pp_robust_tep.tables.rows import Findings, Rows
from pp_robust_tep.tables.schema import CANDIDATE_KIND

_SELECTION = {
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
    chosen: dict[str, set[int]] = {}
    for name, attribute in _SELECTION.items():
        selection, table = getattr(options, attribute), Rows.of(net, name, findings)
        if isinstance(selection, bool):
            selection = table.index.tolist() if selection else ()
        chosen[name] = set(selection)
        unknown = sorted(chosen[name] - set(table.index.tolist()))
        if unknown:
            findings.refuse("options", "contingencies", unknown, f"net.{name} has no such rows")

    def is_chosen(name: str, element: int) -> bool:
        return options.candidates if name in CANDIDATE_KIND else element in chosen.get(name, ())

    windings: dict[tuple[str, int], list[int]] = {}
    for branch, key in enumerate(_keys(branches)):
        if is_chosen(*key):
            windings.setdefault(key, []).append(branch)
    outages = [Outage(*key, branches=tuple(lost)) for key, lost in windings.items()]
    generators = [Outage(*key, unit=i) for i, key in enumerate(_keys(units)) if is_chosen(*key)]
    generators += [
        Outage(*key, fixed_power=i) for i, key in enumerate(_keys(fixed)) if is_chosen(*key)
    ]
    outages += sorted(generators, key=lambda outage: (outage.element_type, outage.element))
    return Security(tuple(outages), options.emergency_rating_percent / 100, options.preventive)


def _keys(elements: Branches | UnitRows | FixedPowers) -> list[tuple[str, int]]:
    return list(zip(elements.element_type.tolist(), elements.element.tolist(), strict=True))


def _as_options(contingencies: Any, findings: Findings) -> Contingencies | None:
    if contingencies is None or isinstance(contingencies, Contingencies):
        return contingencies
    if isinstance(contingencies, str) and contingencies.lower() == "n-1":
        return Contingencies()
    if not isinstance(contingencies, Mapping):
        forms = 'None, "n-1", a Contingencies or a dict like {"line": {"index": [0, 1]}}'
        findings.refuse_argument("contingencies", f"must be {forms}; got {contingencies!r}")
        return None
    selections: dict[str, Any] = dict.fromkeys(_SELECTION.values(), False)
    for name, case in contingencies.items():
        if name not in _SELECTION:
            message = f"{name!r} is not one of {', '.join(_SELECTION)}"
            findings.refuse_argument("contingencies", message)
        elif not isinstance(case, Mapping) or isinstance(case.get("index", False), bool | np.bool_):
            findings.refuse_argument("contingencies", f'{name!r} must map to {{"index": [...]}}')
        else:
            selections[_SELECTION[name]] = case["index"]
    try:
        return Contingencies(**selections)
    except InputError as error:
        findings.problems += error.problems
        return None
