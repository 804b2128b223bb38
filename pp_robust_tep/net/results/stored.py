"""Reading the result tables of a solved net."""

from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_robust_tep.arrays import Floats
from pp_robust_tep.errors import InputError, InputProblem
from pp_robust_tep.net.adapters.reading import Reading, read_net
from pp_robust_tep.net.tables.schema import require_readable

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


def is_shifter(units: pd.DataFrame) -> pd.Series:
    """The rows of `res_dispatch` whose set point is an angle."""
    return units["element_type"].isin(["trafo", "candidate_trafo"])


def rule_slopes(net: pandapowerNet) -> Floats:
    """Rows as in `res_dispatch`, columns as in `res_uncertain_element`."""
    units, sources = dispatch_results(net), uncertain_results(net)
    columns = ["element_type", "element", "source_type", "source", "mw_per_mw"]
    rule = result_table(net, "res_dispatch_rule", columns)
    row, column = ({key: i for i, key in enumerate(element_keys(t))} for t in (units, sources))
    slopes = np.zeros((len(units), len(sources)))
    slopes[
        [row[key] for key in element_keys(rule)],
        [column[key] for key in element_keys(rule, "source")],
    ] = rule["mw_per_mw"].to_numpy(dtype=float)
    return slopes


def first_row(net: pandapowerNet) -> pd.Series:
    return net.res_tep.iloc[0]


def has_rule(net: pandapowerNet) -> bool:
    return bool(pd.notna(first_row(net)["affine_objective"]))


def run_discount_rate(net: pandapowerNet) -> float:
    return float(first_row(net).get("discount_rate", 0.0))  # release 0.2 had none


def run_shedding_cost(net: pandapowerNet) -> float | None:
    price = first_row(net)["shedding_cost"]
    return None if pd.isna(price) else float(price)


def read_solved(net: pandapowerNet, contingencies: Any = None) -> Reading:
    """A plain solved net, with the shedding price and the discount rate of its run."""
    return read_net(
        net,
        shedding_cost=run_shedding_cost(net),
        contingencies=contingencies,
        discount_rate=run_discount_rate(net),
    )
