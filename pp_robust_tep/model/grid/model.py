"""The planning problem's data as frozen arrays, free of pandapower.

A *node* is an electrical bus, numbered from 0: buses joined by closed switches share one, and
star points add some. `element_type` and `element` name the user's table and index.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np
from scipy import sparse

from pp_robust_tep.arrays import Bools, Floats, Ints, Sparse, Texts

NONE = -1
"""Stands in an index array where there is nothing to point to."""

OutageKey: TypeAlias = tuple[str, int | str]

_LOADS = ("load", "asymmetric_load", "motor", "ward", "xward")


@dataclass(frozen=True, eq=False)
class Branches:
    """Existing and candidate branches, described per circuit.

    One circuit carries `susceptance_mw_per_rad * (θ_from - θ_to - shift_rad) + push` MW.
    Dispatch sets the *push* of a phase shifter or an HVDC link; on other branches it is 0.
    An HVDC link has no susceptance.
    """

    element_type: Texts
    element: Ints
    side: Texts
    """`"hv"`, `"mv"` or `"lv"` for a winding of a three-winding transformer, else empty."""
    from_node: Ints
    to_node: Ints
    susceptance_mw_per_rad: Floats
    shift_rad: Floats
    rating_mw: Floats
    """The limit, `max_loading_percent` included; infinite if there is none."""
    nominal_mw: Floats
    """The flow that counts as 100% loading; infinite if there is none."""
    emergency_factor: Floats
    """The limit after an outage, over `rating_mw`; NaN where the run's own figure holds."""
    short_term_factor: Floats
    """The same for the limit just after it, before any redispatch."""
    min_angle_rad: Floats
    max_angle_rad: Floats
    """Limits of θ_from - θ_to while the branch is there; infinite if there are none."""
    circuits: Ints
    """Circuits in place today: `parallel`, or 0 for a candidate."""
    switchable: Bools
    max_push_mw: Floats
    """Either way: a phase shifter's `shift_rad` is that at the middle of its range."""
    middle_shift_degree: Floats
    """What a phase shifter's own `shift_degree` is at a push of 0; NaN for other branches."""

    def __len__(self) -> int:
        return len(self.element)

    @cached_property
    def is_ac(self) -> Bools:
        return self.susceptance_mw_per_rad != 0

    @cached_property
    def is_steered(self) -> Bools:
        return ~self.is_ac | ~np.isnan(self.middle_shift_degree)


@dataclass(frozen=True, eq=False)
class Candidates:
    """What can be built. Building one adds `parallel` circuits to `branch`."""

    branch: Ints
    parallel: Ints
    construction_cost: Floats
    min_circuits: Ints
    max_circuits: Ints
    exclusive_group: Ints
    """At most one candidate of a group is built; `NONE` for no group."""
    replaces: Ints
    """The existing branch that goes when this candidate is built, or `NONE`."""

    def __len__(self) -> int:
        return len(self.branch)


@dataclass(frozen=True, eq=False)
class CostCurve:
    """Hourly cost `quadratic * p² + max(slopes * p + intercepts)`, convex in p (MW)."""

    slopes: Floats
    intercepts: Floats
    quadratic: float = 0.0


@dataclass(frozen=True, eq=False)
class Units:
    """Dispatched elements. Power has the sign of the element's own `p_mw`.

    Shedding of a load is a unit too, of type `"shedding"`, under the load's index.
    So is the push on each circuit of a steered branch, under the branch's type and index. What
    that feeds in depends on the circuits in place, so `injection` has nothing for it.
    """

    element_type: Texts
    element: Ints
    injection: Sparse
    """Nodes × units: MW fed into a node per MW of the unit. A dcline has two entries."""
    min_mw: Floats
    max_mw: Floats
    available: Ints
    """The uncertain element whose value also caps this unit, or `NONE`."""
    cost: tuple[CostCurve, ...]
    max_move_mw: Floats
    """2 × units: how far each may go down, and up, from its power before an outage."""

    def __len__(self) -> int:
        return len(self.element)


@dataclass(frozen=True, eq=False)
class FixedPowers:
    """Elements that are not dispatched: each feeds `sign * p_mw` into its node."""

    element_type: Texts
    element: Ints
    node: Ints
    sign: Floats
    """+1 for generation, -1 for consumption."""
    p_mw: Floats
    """Scaling included; the reference value if the element is uncertain."""
    uncertain: Ints
    """The uncertain element whose value replaces `p_mw`, or `NONE`."""

    def __len__(self) -> int:
        return len(self.element)


@dataclass(frozen=True, eq=False)
class UncertainElements:
    """The members of all sets in service."""

    index: Ints
    """Index in `net.uncertain_element`."""
    element_type: Texts
    element: Ints
    reference_mw: Floats

    def __len__(self) -> int:
        return len(self.element)


@dataclass(frozen=True, eq=False)
class BudgetData:
    """A budget set over `members`, which are positions in `UncertainElements`."""

    members: Ints
    deviation_mw: Floats
    kappa: float
    tau: float
    group: Ints | None = None
    """Members with one number share one ξ; None if each has its own."""


@dataclass(frozen=True, eq=False)
class CvarData:
    """A CVaR set over `members`; `samples_mw` is observations × members."""

    members: Ints
    samples_mw: Floats
    alpha: float


@dataclass(frozen=True)
class Outage:
    """The loss of one circuit of each of `branches`, and of some generators and HVDC links.

    A branch comes with its upgrades, as only one of them is there in any plan.
    """

    element_type: str
    element: int | str
    """The index of the lost element, or the name of a group."""
    branches: tuple[int, ...] = ()
    units: tuple[int, ...] = ()
    fixed_powers: tuple[int, ...] = ()
    cut_off: tuple[int, ...] = ()
    """If the outage is radial: the nodes that it parts from the rest of today's grid."""
    may_trip: bool = False
    """Whether those nodes may lose their load and their generation."""
    takes_power: bool = False
    """Whether a lost element, other than an HVDC link, can have any power."""

    @property
    def key(self) -> OutageKey:
        return self.element_type, self.element

    @property
    def changes_powers(self) -> bool:
        return bool(self.units or self.fixed_powers or self.may_trip)


NO_OUTAGE = Outage("intact", NONE)
"""The intact grid at its normal ratings, asked only whether it can be served, as outages are."""


@dataclass(frozen=True, eq=False)
class Security:
    """The outages to survive, and how."""

    listed: tuple[Outage, ...] = ()
    """All that were asked for, also those skipped or set aside."""
    emergency_factor: float = 1.0
    """For the branches that have none of their own."""
    preventive: bool = False
    islanding: str = "balance"
    unsurvivable: str = "raise"
    set_aside: frozenset[Outage] = frozenset()
    short_term_factor: float | None = None
    """For the branches that have none of their own. None: the step is not checked."""
    max_shedding_mw: float = 0.0
    sheddable: tuple[int, ...] = ()
    """The fixed powers that share `max_shedding_mw`."""
    powered_nodes: tuple[int, ...] = ()
    """Those with a unit or a fixed power that is not always 0."""

    def is_skipped(self, outage: Outage) -> bool:
        return self.islanding == "skip" and bool(outage.cut_off)

    @cached_property
    def outages(self) -> tuple[Outage, ...]:
        """Those that a plan must survive."""
        return tuple(o for o in self.listed if not self.is_skipped(o) and o not in self.set_aside)


@dataclass(frozen=True, eq=False)
class Grid:
    """Everything that the methods need to know about a net."""

    node_bus: Ints
    """For each node, the lowest index among its buses; `NONE` for an auxiliary node."""
    branches: Branches
    candidates: Candidates
    units: Units
    fixed: FixedPowers
    uncertain: UncertainElements
    sets: tuple[BudgetData | CvarData, ...]
    security: Security = Security()
    uncertain_costs: tuple[tuple[int, CostCurve], ...] = ()
    """For each priced uncertain element that is not dispatched: its position, and what it costs
    beyond its reference. The cost at the reference is a constant in the units' curves."""

    @property
    def n_nodes(self) -> int:
        return len(self.node_bus)

    @cached_property
    def emergency_factor(self) -> Floats:
        """For each branch, its limit after an outage over its normal limit."""
        own = self.branches.emergency_factor
        return np.where(np.isnan(own), self.security.emergency_factor, own)

    @cached_property
    def short_term_factor(self) -> Floats:
        own = self.branches.short_term_factor
        return np.where(np.isnan(own), self.security.short_term_factor or np.inf, own)

    @cached_property
    def has_redispatch_limits(self) -> bool:
        return bool(np.isfinite(np.delete(self.units.max_move_mw, self.shedding_units, 1)).any())

    @cached_property
    def candidate_keys(self) -> list[tuple[str, int]]:
        """The table and index of each candidate."""
        own = self.candidates.branch
        kinds, elements = self.branches.element_type[own], self.branches.element[own]
        return list(zip(kinds.tolist(), elements.tolist(), strict=True))

    @cached_property
    def shedding_units(self) -> Ints:
        return np.flatnonzero(self.units.element_type == "shedding")

    @cached_property
    def steered(self) -> Ints:
        """The branches whose push is dispatched."""
        return np.flatnonzero(self.branches.is_steered)

    @cached_property
    def steering_units(self) -> Ints:
        """The unit of each of `steered`."""
        kinds = set(self.branches.element_type[self.steered])
        return np.flatnonzero([kind in kinds for kind in self.units.element_type])

    @cached_property
    def load_mw(self) -> Floats:
        """For each fixed power, what it consumes at the reference if it is a load."""
        is_load = np.isin(self.fixed.element_type, _LOADS)
        return np.where(is_load, self.fixed.p_mw, 0.0).clip(0)


def with_units(
    grid: Grid,
    element_type: str,
    elements: Ints,
    feed: Sparse,
    max_mw: Floats,
    prices: Floats,
    may_rise: bool = False,
) -> Grid:
    """The grid with more units that run from 0, and feed the nodes as the columns of `feed`.
    After an outage they may only fall, as shedding may; or with `may_rise`, only rise."""
    units, count = grid.units, len(elements)
    more = Units(
        element_type=np.append(units.element_type, np.full(count, element_type, dtype=object)),
        element=np.append(units.element, elements),
        injection=sparse.hstack([units.injection, feed], format="csr"),
        min_mw=np.append(units.min_mw, np.zeros(count)),
        max_mw=np.append(units.max_mw, max_mw),
        available=np.append(units.available, np.full(count, NONE)),
        cost=(*units.cost, *(CostCurve(np.array([price]), np.zeros(1)) for price in prices)),
        max_move_mw=np.hstack(
            [
                units.max_move_mw,
                np.repeat([[0.0], [np.inf]] if may_rise else [[np.inf], [0.0]], count, axis=1),
            ]
        ),
    )
    return replace(grid, units=more)


def without_shedding_units(grid: Grid) -> Grid:
    units = grid.units
    count = int((units.element_type != "shedding").sum())  # shedding comes last
    arrays = {
        name: getattr(units, name)[:count]
        for name in ("element_type", "element", "min_mw", "max_mw", "available", "cost")
    }
    arrays |= {name: getattr(units, name)[:, :count] for name in ("injection", "max_move_mw")}
    return replace(grid, units=replace(units, **arrays))


def upgraded_branches(branches: Branches, candidates: Candidates) -> Ints:
    """For each candidate that differs from the branch that it replaces by ratings alone, that
    branch; `NONE` for the others."""
    new, old = candidates.branch, candidates.replaces
    same = (old != NONE) & (candidates.max_circuits == 1)
    same &= (candidates.parallel == branches.circuits[old]) & ~branches.is_steered[new]
    names = "from_node", "to_node", "susceptance_mw_per_rad", "shift_rad", "is_steered"
    for values in (getattr(branches, name) for name in names):
        same &= values[new] == values[old]
    return np.where(same, old, NONE)
