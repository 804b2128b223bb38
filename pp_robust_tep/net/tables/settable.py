"""The cells that a period or an operating state may set."""

from collections.abc import Hashable

import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_robust_tep.net.tables.schema import (
    CANDIDATE_KIND,
    ENDS,
    PLANNING_COLUMNS,
    RATING_COLUMNS,
    SHAPES,
)

_LIMITS = ("min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar", "max_redispatch_mw")
_POWER = ("p_mw", "q_mvar", "scaling", *_LIMITS)
_PHASES = (*(f"p_{p}_mw" for p in "abc"), *(f"q_{p}_mvar" for p in "abc"), "scaling")
_WARD = ("ps_mw", "qs_mvar", "pz_mw", "qz_mvar")
_OF_ELEMENTS = {
    "bus": ("min_vm_pu", "max_vm_pu"),
    "load": (*_POWER, "shedding_cost"),
    "sgen": _POWER,
    "storage": _POWER,
    "gen": ("p_mw", "vm_pu", "scaling", *_LIMITS),
    "ext_grid": ("vm_pu", *_LIMITS),
    "motor": ("pn_mech_mw", "loading_percent", "scaling"),
    "asymmetric_load": _PHASES,
    "asymmetric_sgen": _PHASES,
    "ward": _WARD,
    "xward": _WARD,
    "shunt": ("p_mw", "q_mvar", "step"),
    "dcline": ("p_mw", "min_p_mw", "max_p_mw", "loss_mw", "loss_percent", "max_redispatch_mw"),
    **{kind: SHAPES[kind].settable for kind in ENDS},
    "trafo3w": ("max_loading_percent", *RATING_COLUMNS),
    "uncertainty_set": ("kappa", "tau", "alpha"),
}
SETTABLE = {
    **{table: (*columns, "in_service") for table, columns in _OF_ELEMENTS.items()},
    **{
        table: (*SHAPES[kind].settable, "construction_cost")
        for table, kind in CANDIDATE_KIND.items()
    },
    "poly_cost": ("cp0_eur", "cp1_eur_per_mw", "cp2_eur_per_mw2"),
    "uncertain_element": ("deviation_percent", "deviation_mw"),
}
"""Powers, limits, costs, ratings and `in_service`: never what an element is, or where."""


def why_not_settable(net: pandapowerNet, table: Hashable, column: Hashable, by_state: bool) -> str:
    """Empty if a state, or else a period, may set this column."""
    if table not in SETTABLE:
        known = "no column of this table can be set" if table in net else "there is no such table"
        return f"{known}; choose from {', '.join(SETTABLE)}"
    if not isinstance(net.get(table), pd.DataFrame):
        return "the net has no such table yet"
    if table in CANDIDATE_KIND and column == "in_service":
        return "a circuit stays once built; to offer it later, give it an earliest_year"
    if table in CANDIDATE_KIND and column in PLANNING_COLUMNS and by_state:
        return "one plan serves all operating states, so none can set the terms of a candidate"
    if column not in SETTABLE[str(table)]:
        known = "is the same at all times" if column in net[table] else "there is no such column"
        return f"{known}; choose from {', '.join(SETTABLE[str(table)])}"
    return ""
