"""Plans as binary vectors x, and the circuits that they put in place."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pp_robust_tep.arrays import Bools, Floats, Ints, Sparse
from pp_robust_tep.model.grid.islands import circuits_after
from pp_robust_tep.model.grid.model import NONE, Grid, Outage, upgraded_branches
from pp_robust_tep.model.grid.network import circuit_limits_mw

_COST_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Choices:
    """Branches that depend on the plan. Each is in exactly one of its states.

    State s belongs to `branch[owner[s]]`, has `circuits[s]` circuits, and holds when
    `constant[s] + indicator[s] @ x` is 1.
    """

    branch: Ints
    owner: Ints
    circuits: Ints
    constant: Floats
    indicator: Sparse

    def __len__(self) -> int:
        return len(self.branch)


@dataclass(frozen=True, eq=False)
class Upgrades:
    """Where the binary is on, the certain branch `old` has the looser limits of `new`.

    That changes no flow, so it needs no big-M. A branch gets one upgrade at most.
    """

    old: Ints
    new: Ints
    binary: Ints

    def __len__(self) -> int:
        return len(self.old)

    def widest(self, limits: Floats) -> Floats:
        """From a least and a greatest value by branch, those that hold whatever the plan."""
        widest = limits.copy()
        np.minimum.at(widest[0], self.old, limits[0, self.new])
        np.maximum.at(widest[1], self.old, limits[1, self.new])
        return widest


NO_UPGRADES = Upgrades(*np.zeros((3, 0), dtype=int))


@dataclass(frozen=True, eq=False)
class Topology:
    """Circuits that are certain, per branch, and those left to the plan."""

    circuits: Ints
    choices: Choices
    upgrades: Upgrades = NO_UPGRADES

    @property
    def n_binaries(self) -> int:
        return self.choices.indicator.shape[1]

    @property
    def is_open(self) -> bool:
        return bool(len(self.choices) or len(self.upgrades))

    def after(self, outage: Outage) -> "Topology":
        choices = self.choices
        is_lost = np.isin(choices.branch[choices.owner], outage.branches)
        left = np.maximum(choices.circuits - is_lost, 0)
        circuits = circuits_after(self.circuits, outage)
        return Topology(circuits, replace(choices, circuits=left), self.upgrades)


class Label(NamedTuple):
    """What a binary decides: a candidate's circuit, from 1; or with 0, to open a line."""

    element_type: str
    element: int
    circuit: int


class Decisions(ABC):
    """The binary vectors `lower ≤ x ≤ 1` with `rows @ x ≤ row_upper`, at investment `cost @ x`."""

    n_binaries: int
    cost: Floats
    lower: Floats
    rows: Sparse
    row_upper: Floats

    def allows(self, plan: Floats) -> bool:
        within = self.rows @ plan <= self.row_upper + _COST_ROUNDING
        return bool(within.all() and (plan >= self.lower).all())

    @abstractmethod
    def everything_built(self) -> Floats:
        """Every candidate at its most and no line opened, whether or not that is allowed."""

    @abstractmethod
    def flips(self, plan: Floats) -> Ints:
        """The binaries that add or take away one circuit, or switch one line."""

    def with_steps(self, plan: Floats, binaries: Ints | int) -> Floats:
        """With these binaries on, and whatever must follow from that."""
        other = plan.copy()
        other[binaries] = 1
        return other

    def step_costs(self, plan: Floats) -> Floats:
        """By binary: what `with_steps` adds to the investment, if it is off."""
        return self.cost

    @property
    def of_case(self) -> list[Ints]:
        """For each case, the binaries that make its plan."""
        return [np.arange(self.n_binaries)]

    def whole_candidates(self, chosen: Bools) -> Bools:
        """These binaries, and those without which the rest could not all be 0."""
        return chosen

    def twins(self, binary: int) -> Ints:
        """The binaries that stand for the same circuit, this one included."""
        return np.array([binary])


class PlanSpace(Decisions):
    """The plans for one grid.

    Candidate c has one binary per circuit, `of_candidate[c]`, switched on in order.
    Each switchable line has one binary in `of_switch`, which opens it.
    """

    def __init__(
        self, grid: Grid, max_investment: float | None = None, weight: float = 1.0
    ) -> None:
        """`weight`: the discounted years for which a circuit is paid."""
        self._grid = grid
        candidates = grid.candidates
        ends = np.cumsum(candidates.max_circuits)
        self.of_candidate = [
            np.arange(end - count, end)
            for end, count in zip(ends, candidates.max_circuits, strict=True)
        ]
        self._candidate_of = np.repeat(np.arange(len(candidates)), candidates.max_circuits)
        self.switchable = np.flatnonzero(grid.branches.switchable)
        n_circuits = int(candidates.max_circuits.sum())
        self.of_switch = n_circuits + np.arange(len(self.switchable))
        self.n_binaries = n_circuits + len(self.switchable)
        self.cost, self.lower = np.zeros(self.n_binaries), np.zeros(self.n_binaries)
        for c, own in enumerate(self.of_candidate):
            self.cost[own] = weight * candidates.construction_cost[c]
            self.lower[own[: candidates.min_circuits[c]]] = 1
        limits = list(self._limits(max_investment))
        self.rows = row_matrix([terms for terms, _ in limits], self.n_binaries)
        self.row_upper = np.array([bound for _, bound in limits], dtype=float)
        self.open_topology = self._open_topology()
        self._no_choices = _choices({}, 0)

    def topology(self, plan: Floats) -> Topology:
        """The circuits in place under one plan."""
        choices = self.open_topology.choices
        holds = choices.constant + choices.indicator @ plan > 0.5
        circuits = self.open_topology.circuits.copy()
        circuits[choices.branch[choices.owner[holds]]] = choices.circuits[holds]
        upgrades = self.open_topology.upgrades
        old, new = (own[plan[upgrades.binary] > 0.5] for own in (upgrades.old, upgrades.new))
        circuits[new], circuits[old] = circuits[old], 0
        return Topology(circuits, self._no_choices)

    def priced(self, cost: Floats) -> "PlanSpace":
        """The same plans, at another cost for each binary."""
        other = copy.copy(self)
        other.cost = cost
        return other

    @property
    def labels(self) -> list[Label]:
        branches, owner = self._grid.branches, self._candidate_of
        branch = np.append(self._grid.candidates.branch[owner], self.switchable)
        circuit = np.arange(len(owner)) - np.searchsorted(owner, owner) + 1
        circuit = np.append(circuit, np.zeros(len(self.switchable), dtype=int))
        columns = branches.element_type[branch], branches.element[branch], circuit
        return list(map(Label._make, zip(*(own.tolist() for own in columns), strict=True)))

    def circuits_built(self, plan: Floats) -> Ints:
        owner = self._candidate_of
        return np.bincount(owner, plan[: len(owner)], len(self.of_candidate)).round().astype(int)

    def everything_built(self) -> Floats:
        plan = np.ones(self.n_binaries)
        plan[self.of_switch] = 0
        return plan

    def flips(self, plan: Floats) -> Ints:
        owner = self._candidate_of
        place = np.arange(len(owner)) - np.searchsorted(owner, owner)
        offset = self.circuits_built(plan)[owner] - place
        circuits = np.flatnonzero((offset >= 0) & (offset <= 1) & (self.lower[: len(owner)] == 0))
        return np.append(circuits, self.of_switch)

    def _removers(self) -> dict[int, list[int]]:
        """For each existing branch that can go, the binaries that take it away."""
        removers = {int(b): [int(x)] for b, x in zip(self.switchable, self.of_switch, strict=True)}
        for branch, own in zip(self._grid.candidates.replaces, self.of_candidate, strict=True):
            if branch != NONE:
                removers.setdefault(int(branch), []).append(int(own[0]))
        return removers

    def _limits(self, max_investment: float | None) -> Iterator[tuple[dict[int, float], float]]:
        for own in self.of_candidate:
            yield from (({later: 1.0, later - 1: -1.0}, 0.0) for later in own[1:])
        groups = self._grid.candidates.exclusive_group
        for group in np.unique(groups[groups != NONE]):
            yield {self.of_candidate[c][0]: 1.0 for c in np.flatnonzero(groups == group)}, 1.0
        for removers in self._removers().values():
            if len(removers) > 1:
                yield dict.fromkeys(removers, 1.0), 1.0
        yield from investment_limit(self.cost, max_investment)

    def _open_topology(self) -> Topology:
        candidates, circuits = self._grid.candidates, self._grid.branches.circuits.copy()
        states: dict[int, list[_State]] = {}
        plain, removers_of = self._plain_upgrades(), self._removers()
        for c in np.flatnonzero(~plain):
            own = self.of_candidate[c]
            # Exactly k circuits: binary k is on, and binary k + 1 is off.
            states[candidates.branch[c]] = [(0, 1.0, {own[0]: -1.0})] + [
                (k * candidates.parallel[c], 0.0, {b: 1.0} | ({b + 1: -1.0} if b < own[-1] else {}))
                for k, b in enumerate(own, start=1)
            ]
        upgraded = set(candidates.replaces[plain].tolist())
        for branch, removers in (own for own in removers_of.items() if own[0] not in upgraded):
            states[branch] = [
                (0, 0.0, dict.fromkeys(removers, 1.0)),
                (circuits[branch], 1.0, dict.fromkeys(removers, -1.0)),
            ]
            circuits[branch] = 0
        binaries = np.searchsorted(self._candidate_of, np.flatnonzero(plain))
        upgrades = Upgrades(candidates.replaces[plain], candidates.branch[plain], binaries)
        return Topology(circuits, _choices(states, self.n_binaries), upgrades)

    def _plain_upgrades(self) -> Bools:
        """The candidates that only loosen the limits of a branch that cannot go any other way."""
        grid, candidates = self._grid, self._grid.candidates
        old, new = upgraded_branches(grid.branches, candidates), candidates.branch
        plain = (old != NONE) & ~grid.branches.switchable[old]
        for factor in (1.0, grid.emergency_factor, grid.short_term_factor):
            low_mw, high_mw = circuit_limits_mw(grid.branches, factor)
            plain &= (low_mw[new] <= low_mw[old]) & (high_mw[new] >= high_mw[old])
        return plain & ~np.isin(old, candidates.replaces[~plain])


_State = tuple[int, float, dict[int, float]]


def investment_limit(cost: Floats, most: float | None) -> Iterator[tuple[dict[int, float], float]]:
    """A row and its bound, unless everything can be afforded."""
    if most is not None and cost.sum() > most:
        scale = most or cost[cost > 0].min()
        # A circuit that costs twice the cap is as much out of reach as a dearer one.
        yield dict(enumerate(np.minimum(cost / scale, 2.0))), most / scale


def _choices(states: dict[int, list[_State]], n_binaries: int) -> Choices:
    flat = [state for own in states.values() for state in own]
    return Choices(
        branch=np.array(list(states), dtype=int),
        owner=np.repeat(np.arange(len(states)), [len(own) for own in states.values()]),
        circuits=np.array([circuits for circuits, _, _ in flat], dtype=int),
        constant=np.array([constant for _, constant, _ in flat], dtype=float),
        indicator=row_matrix([terms for _, _, terms in flat], n_binaries),
    )


def row_matrix(rows: list[dict[int, float]], n_columns: int) -> Sparse:
    values = np.array([value for row in rows for value in row.values()], dtype=float)
    columns = np.array([column for row in rows for column in row], dtype=int)
    starts = np.cumsum([0, *map(len, rows)])
    return sparse.csr_array((values, columns, starts), shape=(len(rows), n_columns))


def flipped(plan: Floats, binaries: Ints | int) -> Floats:
    other = plan.copy()
    other[binaries] = 1 - plan[binaries]
    return other
