"""Two-winding transformers and phase shifters. pandapower's own functions fill their rows."""

import inspect
from collections.abc import Callable
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_robust_tep.arrays import Ints
from pp_robust_tep.errors import option_error
from pp_robust_tep.model.grid.model import Branches
from pp_robust_tep.net.adapters.buses import Buses
from pp_robust_tep.net.adapters.kinds.base import (
    Kind,
    SetPoints,
    ac_circuits,
    derating,
    with_a_limit,
)
from pp_robust_tep.net.adapters.transformers import EVEN_LEAKAGE, LEAKAGE_COLUMNS, read_windings
from pp_robust_tep.net.tables.candidates import add_candidate
from pp_robust_tep.net.tables.editing import set_column
from pp_robust_tep.net.tables.links import MARKER
from pp_robust_tep.net.tables.rows import NUMBER, POSITIVE, Findings, Range, Rows
from pp_robust_tep.net.tables.schema import (
    LIMIT_COLUMNS,
    ORIGIN_COLUMNS,
    SHIFT_COLUMNS,
    require_readable,
)

_EXTRA_COLUMNS = (
    *LIMIT_COLUMNS,
    *SHIFT_COLUMNS,
    *("leakage_resistance_ratio_hv", "leakage_reactance_ratio_hv"),
)
_SHIFT = Range("a number from -360 to 360", low=-360, high=360)
_SAME_DEGREE = 1e-9  # less is the rounding of degrees to radians


class Trafo(Kind):
    noun = "transformer"
    defaults: ClassVar = {"df": 1.0, "parallel": 1, "tap_dependency_table": False}
    growing = ("sn_mva", "vk_percent", "vkr_percent", "vk0_percent", "vkr0_percent")
    shrinking = ("i0_percent",)

    def read(self, net: pandapowerNet, rows: Rows, buses: Buses, ends: Ints) -> Branches:
        (susceptance,), (shift_rad,) = read_windings(net, rows, buses.vn_kv[ends])
        nominal_mw = rows.number("sn_mva", POSITIVE) * derating(rows)
        trafos = ac_circuits(rows, buses.node[ends], susceptance, nominal_mw)
        return _with_shift_ranges(rows, replace(trafos, shift_rad=shift_rad))

    def steer(self, net: pandapowerNet, chosen: SetPoints, node_of: Callable[[Ints], Ints]) -> None:
        if (own := ~np.isnan(chosen.shift_degree)).any():
            set_column(
                net, chosen.table, "shift_degree", chosen.elements[own], chosen.shift_degree[own]
            )

    def build(self, net: pandapowerNet, name: str, source: str, rows: pd.DataFrame) -> None:
        before = net[name]
        super().build(net, name, source, with_a_limit(rows))
        table = net[name]
        for column in (own for own in LEAKAGE_COLUMNS if own in table):
            table[column] = table[column].astype(float).fillna(EVEN_LEAKAGE)
        if "tap_dependent_impedance" in table:  # pandapower refuses a gap in it
            table["tap_dependent_impedance"] = _is_true(table["tap_dependent_impedance"])
        is_new = "tap_dependency_table" in table and "tap_dependency_table" not in before
        if is_new and not _is_true(table["tap_dependency_table"]).any():
            # The mere column makes pandapower ignore the characteristics of its release 2.
            del table["tap_dependency_table"]


KIND = Trafo()


def create_candidate_trafo(
    net: pandapowerNet,
    hv_bus: int,
    lv_bus: int,
    std_type: str,
    *,
    construction_cost: float,
    max_circuits: int = 1,
    min_circuits: int = 0,
    exclusive_group: str | int | None = None,
    replaces: int | None = None,
    lifetime_years: float | None = None,
    earliest_year: int | None = None,
    **options: Any,
) -> int:
    """Offer a transformer of a standard type, as a row of `net.candidate_trafo`.

    Args:
        net: The net.
        hv_bus: Index of the bus on the high-voltage side.
        lv_bus: Index of the bus on the low-voltage side.
        std_type: A name from `net.std_types["trafo"]`.
        construction_cost: Cost of one transformer.
        max_circuits: Most transformers that may be built.
        min_circuits: Transformers that are already decided.
        exclusive_group: A label; at most one candidate with the same label is built.
        replaces: Index of a row of `net.trafo` that goes out of service if this one is built.
        lifetime_years: If given, `construction_cost` is a capital cost, repaid over these years.
        earliest_year: The first year in which it may stand; for a net with periods.
        **options: `min_angle_degree`, `max_angle_degree`, `emergency_rating_percent`,
            `short_term_rating_percent`, `min_shift_degree` and `max_shift_degree` for a phase
            shifter, and the keywords of pandapower's `create_transformer`, such as `name`,
            `index` and `tap_pos`.

    Returns:
        The index of the new candidate.

    Raises:
        InputError: If an argument is wrong. The net is unchanged then.
        TypeError: If a keyword is unknown.
    """
    require_readable(net)
    if not isinstance(std_type, str) or std_type not in net.std_types["trafo"]:
        raise option_error("std_type", f'{std_type!r} is not in net.std_types["trafo"]')
    own = {
        "hv_bus": hv_bus,
        "lv_bus": lv_bus,
        "construction_cost": construction_cost,
        "max_circuits": max_circuits,
        "min_circuits": min_circuits,
        "exclusive_group": exclusive_group,
        "replaces": replaces,
        "lifetime_years": lifetime_years,
        "earliest_year": earliest_year,
    }
    return _add(net, pp.create_transformer, {"std_type": std_type, **options}, own)


def create_candidate_trafo_from_parameters(
    net: pandapowerNet,
    hv_bus: int,
    lv_bus: int,
    sn_mva: float,
    vn_hv_kv: float,
    vn_lv_kv: float,
    vkr_percent: float,
    vk_percent: float,
    pfe_kw: float,
    i0_percent: float,
    shift_degree: float = 0.0,
    *,
    construction_cost: float,
    max_circuits: int = 1,
    min_circuits: int = 0,
    exclusive_group: str | int | None = None,
    replaces: int | None = None,
    lifetime_years: float | None = None,
    earliest_year: int | None = None,
    **options: Any,
) -> int:
    """Offer a transformer with the given parameters, as a row of `net.candidate_trafo`.

    Args:
        net: The net.
        hv_bus: Index of the bus on the high-voltage side.
        lv_bus: Index of the bus on the low-voltage side.
        sn_mva: Rated power.
        vn_hv_kv: Rated voltage on the high-voltage side.
        vn_lv_kv: Rated voltage on the low-voltage side.
        vkr_percent: Real part of the short-circuit voltage.
        vk_percent: Short-circuit voltage.
        pfe_kw: Iron losses.
        i0_percent: Open-circuit current.
        shift_degree: Phase shift.
        construction_cost: Cost of one transformer.
        max_circuits: Most transformers that may be built.
        min_circuits: Transformers that are already decided.
        exclusive_group: A label; at most one candidate with the same label is built.
        replaces: Index of a row of `net.trafo` that goes out of service if this one is built.
        lifetime_years: If given, `construction_cost` is a capital cost, repaid over these years.
        earliest_year: The first year in which it may stand; for a net with periods.
        **options: `min_angle_degree`, `max_angle_degree`, `emergency_rating_percent`,
            `short_term_rating_percent`, `min_shift_degree` and `max_shift_degree` for a phase
            shifter, and the keywords of pandapower's `create_transformer_from_parameters`, such
            as `name`, `index` and the tap changer's.

    Returns:
        The index of the new candidate.

    Raises:
        InputError: If an argument is wrong. The net is unchanged then.
        TypeError: If a keyword is unknown.
    """
    require_readable(net)
    parameters = {
        "sn_mva": sn_mva,
        "vn_hv_kv": vn_hv_kv,
        "vn_lv_kv": vn_lv_kv,
        "vkr_percent": vkr_percent,
        "vk_percent": vk_percent,
        "pfe_kw": pfe_kw,
        "i0_percent": i0_percent,
        "shift_degree": shift_degree,
    }
    own = {
        "hv_bus": hv_bus,
        "lv_bus": lv_bus,
        "construction_cost": construction_cost,
        "max_circuits": max_circuits,
        "min_circuits": min_circuits,
        "exclusive_group": exclusive_group,
        "replaces": replaces,
        "lifetime_years": lifetime_years,
        "earliest_year": earliest_year,
    }
    return _add(net, pp.create_transformer_from_parameters, {**parameters, **options}, own)


def _add(
    net: pandapowerNet, create: Callable[..., int], arguments: dict[str, Any], own: dict[str, Any]
) -> int:
    """Append the row that `create` fills, with the cells `own`."""
    accepted = set(inspect.signature(create).parameters) - {"net", "kwargs"}
    for keyword in arguments:
        if keyword not in accepted and keyword not in _EXTRA_COLUMNS:
            raise TypeError(f"a candidate transformer takes no keyword argument {keyword!r}")
    index = arguments.pop("index", None)
    for column in ("in_service", "parallel", *_EXTRA_COLUMNS):
        if column in arguments:
            own[column] = arguments.pop(column)
    return add_candidate(net, "trafo", trafo_cells(net, create, arguments) | own, index, Findings())


def trafo_cells(
    net: pandapowerNet, create: Callable[..., int], arguments: dict[str, Any]
) -> dict[str, Any]:
    """The row that `create` fills in a scratch net."""
    empty = net.trafo.iloc[:0].drop(columns=[MARKER, *ORIGIN_COLUMNS], errors="ignore")
    scratch = pandapowerNet(
        {"bus": pd.DataFrame(index=[0, 1]), "trafo": empty, "std_types": net.std_types}
    )
    try:
        create(scratch, 0, 1, **arguments)
    except (TypeError, ValueError, UserWarning) as error:
        raise option_error("", f"pandapower refuses this transformer: {error}") from error
    cells = {column: values.iloc[0] for column, values in scratch.trafo.items()}
    if "tap_dependent_impedance" in cells:  # pandapower fails on a gap in this old column
        cells["tap_dependent_impedance"] = False
    return cells


def _with_shift_ranges(rows: Rows, trafos: Branches) -> Branches:
    """Transformers that have a range stand at its middle, whatever their `shift_degree` is."""
    if not any(column in rows.frame for column in SHIFT_COLUMNS):
        return trafos
    least, most = (rows.number(column, _SHIFT, np.nan) for column in SHIFT_COLUMNS)
    is_given = [[cell is not None for cell in rows.objects(column)] for column in SHIFT_COLUMNS]
    for column, own, other in zip(SHIFT_COLUMNS, is_given, is_given[::-1], strict=True):
        rows.refuse(np.greater(other, own), column, "is empty, and a range needs both its ends")
    rows.refuse(least > most, "min_shift_degree", "must not exceed max_shift_degree")
    middle = (least + most) / 2
    is_shifter = ~np.isnan(middle)
    for column in ("min_angle_degree", "max_angle_degree"):
        is_limited = np.isfinite(rows.number(column, NUMBER, np.nan))
        message = "cannot be kept on a transformer whose shift dispatch sets; leave it empty"
        rows.refuse(is_shifter & is_limited, column, message)
    by_taps_rad = trafos.shift_rad - np.deg2rad(rows.number("shift_degree"))
    rows.remark(
        is_shifter & (np.abs(np.rad2deg(by_taps_rad)) > _SAME_DEGREE),
        "tap_pos",
        "the tap changer shifts the phase too, on top of the range from min_shift_degree to "
        "max_shift_degree; if that range stands for the taps, set tap_pos to tap_neutral",
    )
    reach_mw = np.abs(trafos.susceptance_mw_per_rad) * np.deg2rad(most - middle)
    return replace(
        trafos,
        shift_rad=np.where(is_shifter, by_taps_rad + np.deg2rad(middle), trafos.shift_rad),
        max_push_mw=np.where(is_shifter, reach_mw, 0.0),
        middle_shift_degree=middle,
    )


def _is_true(column: pd.Series) -> pd.Series:
    return column.isin([True]).astype(bool)
