"""The conditions that a plan must serve. They form a tree, with the intact grid at its root.

Each has a dispatch of its own, coupled to its parent's. An outage gives up to two: the minutes
before anything has moved, and the state after redispatch. This is the one place that turns the
options of a run into couplings.
"""

from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np

from pp_robust_tep.arrays import Floats, Ints
from pp_robust_tep.model.grid.model import NO_OUTAGE, Grid, Outage, OutageKey


class Coupling(Enum):
    """How a dispatch may differ from its parent's."""

    FIXED = auto()
    LIMITED = auto()
    """By each unit's `max_move_mw`."""
    NO_MORE_SHED = auto()
    """As `LIMITED`, where only shedding has a limit: a dispatch that sheds nothing will do."""
    FREE = auto()


class Ratings(Enum):
    NORMAL = auto()
    SHORT_TERM = auto()
    EMERGENCY = auto()

    def factor(self, grid: Grid) -> Floats | float:
        """For each branch, its limit over its normal limit."""
        if self is Ratings.NORMAL:
            return 1.0
        return grid.emergency_factor if self is Ratings.EMERGENCY else grid.short_term_factor


@dataclass(frozen=True)
class Condition:
    """The unit of work: a plan must serve the whole set in each of a problem's conditions."""

    outage: Outage
    parent: "Condition | None" = None
    coupling: Coupling = Coupling.FREE
    ratings: Ratings = Ratings.NORMAL
    may_shed: bool = False
    """Up to the run's `max_shedding_mw`, for free."""
    is_waivable: bool = False
    """It does not arise on a grid where the outage cuts power off: nothing can stay fixed then."""

    @property
    def is_linked(self) -> bool:
        """Whether it restricts its parent's dispatch, and so bears on the cost."""
        return self.coupling is not Coupling.FREE

    @property
    def can_stand_alone(self) -> bool:
        """Whether one dispatch can serve it whatever its parent's is."""
        return self.coupling in (Coupling.FREE, Coupling.NO_MORE_SHED)

    def without_lost_load(self) -> "Condition":
        """Stricter: nothing trips, and nothing is shed for free."""
        if not (self.may_shed or self.outage.may_trip):
            return self
        return replace(self, outage=replace(self.outage, may_trip=False), may_shed=False)


INTACT = Condition(NO_OUTAGE)


def steps_of(grid: Grid, outage: Outage) -> tuple[Condition, ...]:
    """The conditions that follow an outage, in the order of time."""
    security = grid.security
    held = Condition(outage, INTACT, Coupling.FIXED, Ratings.EMERGENCY)
    moved = replace(held, coupling=_redispatch(grid), may_shed=security.max_shedding_mw > 0)
    if outage.takes_power or (security.preventive and outage.may_trip):
        return (moved,)
    if security.preventive:
        has_links = len(lost_links(grid, outage)) > 0
        return (replace(held, is_waivable=True), moved) if has_links else (held,)
    if security.short_term_factor is None:
        return (moved,)
    before = replace(outage, may_trip=False)
    return replace(held, outage=before, ratings=Ratings.SHORT_TERM, is_waivable=True), moved


def _redispatch(grid: Grid) -> Coupling:
    if grid.has_redispatch_limits:
        return Coupling.LIMITED
    return Coupling.NO_MORE_SHED if len(grid.shedding_units) else Coupling.FREE


def key_on(grid: Grid, outage: Outage, circuits: Ints) -> OutageKey:
    """What the outage takes from a built grid: an upgrade goes by its own name."""
    there = [branch for branch in outage.branches if circuits[branch]]
    if outage.element_type == "group" or not there:
        return outage.key
    return grid.branches.element_type[there[0]], int(grid.branches.element[there[0]])


def lost_links(grid: Grid, outage: Outage) -> list[int]:
    """The units of existing HVDC links."""
    return [unit for unit in outage.units if grid.units.element_type[unit] == "dcline"]


def tripping_units(grid: Grid, outage: Outage) -> Ints:
    nodes = list(outage.cut_off) if outage.may_trip else []
    return np.unique(grid.units.injection[nodes].indices) if nodes else np.zeros(0, dtype=int)


def max_moves_mw(grid: Grid, outage: Outage) -> Floats:
    """How far down, and up, each unit may go. No limit holds back what is lost or trips."""
    units, tripping = grid.units, tripping_units(grid, outage)
    moves_mw = units.max_move_mw.copy()
    moves_mw[0, tripping[units.max_mw[tripping] > 0]] = np.inf
    moves_mw[1, tripping[units.min_mw[tripping] < 0]] = np.inf
    moves_mw[:, list(outage.units)] = np.inf
    return moves_mw
