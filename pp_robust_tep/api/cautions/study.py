"""What the checks look at, and how they word a finding."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from pandapower import pandapowerNet

from pp_robust_tep.api.posing import hours_in
from pp_robust_tep.arrays import Bools, Floats
from pp_robust_tep.errors import InputProblem
from pp_robust_tep.model.grid.model import NONE, Grid
from pp_robust_tep.net.adapters.snapshots import Snapshot, described
from pp_robust_tep.net.tables.rows import NUMBER, Findings, Rows
from pp_robust_tep.net.tables.schema import CANDIDATE_KIND
from pp_robust_tep.options import Settings

ROUNDING = 1e-6  # of a cost, as a share; of a power, in MW

Found = Iterator[InputProblem]


@dataclass(frozen=True, eq=False)
class Study:
    net: pandapowerNet
    settings: Settings
    grids: Mapping[Snapshot, Grid]

    def rows(self, table: str) -> Rows:
        return Rows.of(self.net, table, Findings())

    def hours(self, snapshot: Snapshot) -> float:
        return hours_in(snapshot, self.settings)

    def dispatched(self, table: str) -> Rows:
        """The rows that are dispatched at some time, with no uncertain power to cap them."""
        own = [
            units.element[(units.element_type == table) & (units.available == NONE)]
            for units in (grid.units for grid in self.grids.values())
        ]
        rows = self.rows(table)
        return rows.where(np.isin(rows.index, np.concatenate(own)))

    def where(self, some: list[Snapshot]) -> str:
        return "" if len(some) == len(self.grids) else f" in {described(some, list(self.grids))}"

    @cached_property
    def has_outages(self) -> bool:
        return any(grid.security.outages for grid in self.grids.values())

    @cached_property
    def capital_candidates(self) -> list[Rows]:
        """Those on offer whose `construction_cost` becomes an annuity."""
        tables = (self.rows(name) for name in CANDIDATE_KIND if name in self.net)
        return [
            own
            for rows in tables
            if len(own := rows.where(rows.flag("in_service", True) & _has(rows, "lifetime_years")))
        ]

    @cached_property
    def has_periods(self) -> bool:
        return next(iter(self.grids)).year is not None

    @cached_property
    def shedding(self) -> list[Snapshot]:
        """Where the plan sheds load, or no rule shows that it does not."""
        shed_mw = self.net.res_operating_state["worst_shedding_mw"]
        return [
            snapshot
            for (snapshot, grid), own_mw in zip(self.grids.items(), shed_mw, strict=True)
            if len(grid.shedding_units) and not own_mw <= ROUNDING
        ]

    def built(self, rows: Rows) -> Floats:
        results = self.rows(f"res_{rows.name}")
        return results.where(results.find(rows.index)).number("circuits")


def _has(rows: Rows, column: str) -> Bools:
    return ~np.isnan(rows.number(column, NUMBER, np.nan))


def on_rows(rows: Rows, concerned: Bools, column: str, message: str) -> Found:
    if concerned.any():
        yield InputProblem(rows.name, column, tuple(rows.index[concerned].tolist()), message)


def on_option(argument: str, message: str) -> InputProblem:
    return InputProblem("options", argument, (), message)
