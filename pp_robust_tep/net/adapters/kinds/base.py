"""What a kind of candidate must say of itself, and what the kinds have in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import ClassVar, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandapower.auxiliary import pandapowerNet

from pp_robust_tep.arrays import Floats, Ints
from pp_robust_tep.model.grid.model import Branches
from pp_robust_tep.net.adapters.buses import Buses
from pp_robust_tep.net.adapters.records import repeated
from pp_robust_tep.net.tables.editing import appended
from pp_robust_tep.net.tables.rows import (
    NON_NEGATIVE_OR_INF,
    NUMBER,
    POSITIVE,
    POSITIVE_COUNT,
    Rows,
)

Admittances = tuple[list[NDArray[np.complex128]], list[NDArray[np.complex128]]]
"""Series and shunt, each seen from either end, in per unit of 1 MVA."""


class SetPoints(NamedTuple):
    """What dispatch has chosen for some rows of one table."""

    table: str
    elements: Ints
    p_mw: Floats
    shift_degree: Floats


class Kind(ABC):
    """The rows of `net.candidate_<name>`, and those of `net[name]` that they are built into."""

    noun: ClassVar[str]
    """What a report calls one."""
    defaults: ClassVar[Mapping[str, object]] = {}
    """The cells that pandapower needs, and a candidate may lack."""
    growing: ClassVar[tuple[str, ...]] = ()
    shrinking: ClassVar[tuple[str, ...]] = ()
    """With the rating of an upgrade. Values in per unit follow it to stay the same in ohms."""

    @abstractmethod
    def read(self, net: pandapowerNet, rows: Rows, buses: Buses, ends: Ints) -> Branches:
        """The rows in the DC model. `ends` are the places of their buses, ends × rows."""

    def check_candidates(self, net: pandapowerNet, rows: Rows, bus_kv: Floats) -> None:
        """Refuse what an existing element may be, but a candidate may not."""
        return

    def admittances(self, net: pandapowerNet, rows: Rows, bus_kv: Floats) -> Admittances:
        """Of one circuit, for the kinds that are a plain π under AC flow."""
        raise NotImplementedError(f"a {self.noun} is no plain π")

    def steer(self, net: pandapowerNet, chosen: SetPoints, node_of: Callable[[Ints], Ints]) -> None:
        """Write set points, for the kinds that dispatch steers. Built circuits copy them."""
        return

    def build(self, net: pandapowerNet, name: str, source: str, rows: pd.DataFrame) -> None:
        """Add to `net[name]` these circuits from the table `source`."""
        first = int(net[name].index.max()) + 1 if len(net[name]) else 0
        net[name] = appended(net[name], rows.set_axis(np.arange(len(rows)) + first))


def ac_circuits(
    rows: Rows, nodes: Ints, susceptance: Floats, nominal_mw: Floats, has_parallel: bool = True
) -> Branches:
    """With their ratings and angle limits."""
    min_degree = rows.number("min_angle_degree", NUMBER, -np.inf)
    max_degree = rows.number("max_angle_degree", NUMBER, np.inf)
    rows.refuse(
        (min_degree > max_degree) | (min_degree == np.inf) | (max_degree == -np.inf),
        "min_angle_degree",
        "leaves no angle up to max_angle_degree",
    )
    circuits = np.ones(len(rows))
    if has_parallel:
        circuits = rows.number("parallel", POSITIVE_COUNT, None if "parallel" in rows.frame else 1)
    return replace(
        plain_branches(rows, nodes[0], nodes[1], susceptance),
        rating_mw=nominal_mw * allowed_share(rows),
        nominal_mw=nominal_mw,
        min_angle_rad=np.deg2rad(min_degree),
        max_angle_rad=np.deg2rad(max_degree),
        circuits=np.nan_to_num(circuits).astype(np.int64),
    )


def plain_branches(rows: Rows, from_node: Ints, to_node: Ints, susceptance: Floats) -> Branches:
    """Single circuits without shift or limits."""
    count = len(rows)
    return Branches(
        element_type=repeated(rows.name, count),
        element=rows.index,
        side=repeated("", count),
        from_node=from_node,
        to_node=to_node,
        susceptance_mw_per_rad=susceptance,
        shift_rad=np.zeros(count),
        rating_mw=np.full(count, np.inf),
        nominal_mw=np.full(count, np.inf),
        emergency_factor=rows.number("emergency_rating_percent", NUMBER, np.nan) / 100,
        short_term_factor=np.full(count, np.nan),
        min_angle_rad=np.full(count, -np.inf),
        max_angle_rad=np.full(count, np.inf),
        circuits=np.ones(count, dtype=np.int64),
        switchable=np.zeros(count, dtype=bool),
        max_push_mw=np.zeros(count),
        middle_shift_degree=np.full(count, np.nan),
    )


def allowed_share(rows: Rows) -> Floats:
    percent = rows.number("max_loading_percent", NON_NEGATIVE_OR_INF, 100.0)
    return np.where(percent == 0, np.inf, percent / 100)


def derating(rows: Rows) -> Floats:
    return rows.number("df", POSITIVE, None if "df" in rows.frame else 1.0)


def with_a_limit(rows: pd.DataFrame) -> pd.DataFrame:
    """pandapower's OPF would read a gap in `max_loading_percent` as no limit."""
    percent = rows.get("max_loading_percent", pd.Series(np.nan, index=rows.index))
    return rows.assign(max_loading_percent=percent.astype(float).fillna(100.0))
