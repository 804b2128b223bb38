"""Reading the result tables of a solved net."""

import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_robust_tep.errors import InputError, InputProblem
from pp_robust_tep.tables.schema import require_readable

STALE = "the net has changed since these results were made; call run(net) again"


def require_results(net: pandapowerNet) -> None:
    require_readable(net)
    if not len(net.get("res_tep", ())):
        raise InputError([InputProblem("res_tep", "", (), "there are no results; call run(net)")])


def result_table(net: pandapowerNet, name: str, columns: list[str]) -> pd.DataFrame:
    """A result table, which a file format may have left out or stripped because it was empty."""
    table = net.get(name)
    return table if table is not None and len(table) else pd.DataFrame(columns=columns)


def element_keys(table: pd.DataFrame, prefix: str = "element") -> list[tuple[str, int]]:
    return list(zip(table[f"{prefix}_type"].tolist(), table[prefix].tolist(), strict=True))


def uncertain_results(net: pandapowerNet) -> pd.DataFrame:
    return result_table(net, "res_uncertain_element", ["element_type", "element", "reference_p_mw"])


def dispatch_results(net: pandapowerNet) -> pd.DataFrame:
    return result_table(net, "res_dispatch", ["element_type", "element", "p_mw"])


def first_row(net: pandapowerNet) -> pd.Series:
    return net.res_tep.iloc[0]


def has_rule(net: pandapowerNet) -> bool:
    return bool(pd.notna(first_row(net)["affine_objective"]))
