"""DC power flow on given circuits: factor once, then solve or take PTDF rows on demand."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pp_robust_tep.arrays import Floats, Ints, Sparse
from pp_robust_tep.errors import InputError, InputProblem
from pp_robust_tep.model.grid.islands import Bridges, islands
from pp_robust_tep.model.grid.model import Branches, Grid

_PTDF_ENTRIES_KEPT = 2_000_000  # 16 MB
_FEW_ROWS = 100  # more at once are a sweep over all branches, which would only flush the rest
# A solve for angles loses as many digits as the reactances span. Beyond this, flows would be off
# by more than a certificate allows. Each refinement wins back what one solve keeps.
_STIFF_RATIO, _REFINEMENTS = 1e7, 3


def incidence(grid: Grid, branches: Ints) -> Sparse:
    """Branches × nodes: +1 at the from node, -1 at the to node."""
    ends = grid.branches.from_node[branches], grid.branches.to_node[branches]
    return incidence_of(np.column_stack(ends), grid.n_nodes)


def incidence_of(ends: Ints, n_nodes: int) -> Sparse:
    """The same for any edges × (from, to)."""
    count = len(ends)
    matrix = sparse.csr_array(
        (np.tile([1.0, -1.0], count), ends.flatten(), 2 * np.arange(count + 1)),
        shape=(count, n_nodes),
    )
    matrix.sum_duplicates()
    return matrix


class Laplacian:
    """The DC factorisation of a weighted graph. `roots` are one node of each island."""

    def __init__(
        self, edges: Sparse, weight: Floats, roots: Ints, factor: Callable[..., Any] = splu
    ) -> None:
        self.flow_per_rad = sparse.csr_array(edges * weight[:, None])
        others = self._others = np.delete(np.arange(edges.shape[1]), roots)
        reduced = sparse.csc_array((edges.T @ self.flow_per_rad).tocsr()[others][:, others])
        # An ordering for symmetric matrices, and no padded supernodes, halve the time of a solve.
        options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0.1, "relax": 1}
        self._lu = factor(reduced, **options) if len(others) else None

    def solve(self, injection_mw: Floats) -> Floats:
        """The angles, with the roots at 0."""
        angles = np.zeros(injection_mw.shape)
        if self._lu is not None and injection_mw.size:
            angles[self._others] = self._lu.solve(injection_mw[self._others])
        return angles

    def by_injection(self, rows: Floats) -> Floats:
        """Turns rows over the flows into rows over balanced injections."""
        return self.solve((rows @ self.flow_per_rad).T).T


def circuit_limits_mw(branches: Branches, rating_factor: Floats | float) -> tuple[Floats, Floats]:
    """The least and greatest flow on one circuit, from its rating and its angle limits."""
    angles_rad = np.array([branches.min_angle_rad, branches.max_angle_rad]) - branches.shift_rad
    # A steered branch has no angle limits, so any factor leaves its flow free.
    mw_per_rad = np.where(branches.is_ac, branches.susceptance_mw_per_rad, 1.0)
    low, high = np.sort(mw_per_rad * angles_rad, axis=0)
    rating_mw = rating_factor * branches.rating_mw
    return np.maximum(low, -rating_mw), np.minimum(high, rating_mw)


class Network(ABC):
    """The branches that have circuits. Flows are totals over a branch's circuits.

    The first node of each island takes up whatever the island's injections leave unbalanced.
    Pushes are left to `grid/steering.py`, so an HVDC link carries nothing here.
    """

    def __init__(self, grid: Grid, circuits: Ints) -> None:
        self.grid, self.all_circuits = grid, circuits
        self.branches = np.flatnonzero(circuits)
        self.circuits = circuits[self.branches]
        self.susceptance = self.circuits * grid.branches.susceptance_mw_per_rad[self.branches]
        self.shift_rad = grid.branches.shift_rad[self.branches]
        self.incidence = incidence(grid, self.branches)
        self.island = islands(grid, circuits)
        self.roots = np.unique(self.island, return_index=True)[1]
        self.others = np.delete(np.arange(grid.n_nodes), self.roots)

    @property
    def n_islands(self) -> int:
        return int(self.island.max()) + 1

    @cached_property
    def bridges(self) -> Bridges:
        return Bridges(self.grid, self.all_circuits, self.island)

    @property
    def membership(self) -> Sparse:
        """Islands × nodes."""
        count = self.grid.n_nodes
        return sparse.csr_array((np.ones(count), (self.island, np.arange(count))))

    @abstractmethod
    def flow_change_mw(self, injection_mw: Floats) -> Floats:
        """The flows that injections add; one column of flows per column of injections."""

    @abstractmethod
    def ptdf(self, positions: Ints) -> Floats:
        """Rows of the transfer matrix, for positions in `branches`."""

    @property
    @abstractmethod
    def loop_flow_mw(self) -> Floats:
        """The flows that phase shifts drive when nothing is injected."""

    def _factor(self, matrix: Sparse, **options: Any) -> Any:
        try:
            return splu(sparse.csc_array(matrix), **options)
        except RuntimeError:
            branches = self.grid.branches
            negative = self.branches[self.susceptance < 0]
            message = "reactances cancel around a loop, so the DC power flow has no solution"
            raise InputError(
                InputProblem(branches.element_type[b], "", (int(branches.element[b]),), message)
                for b in negative
            ) from None


class AngleNetwork(Network):
    """Solves B θ = injection."""

    def __init__(self, grid: Grid, circuits: Ints) -> None:
        super().__init__(grid, circuits)
        self.laplacian = Laplacian(self.incidence, self.susceptance, self.roots, self._factor)
        self._ptdf_rows: dict[int, Floats] = {}
        sizes = np.abs(self.susceptance[self.susceptance != 0])
        self._is_stiff = sizes.max(initial=0.0) > _STIFF_RATIO * sizes.min(initial=np.inf)

    def angles_rad(self, injection_mw: Floats) -> Floats:
        """B⁻¹ @ injection, with each island's first node at 0. B⁻¹ is symmetric."""
        return (
            self._refined(injection_mw)[0] if self._is_stiff else self.laplacian.solve(injection_mw)
        )

    def _refined(
        self, injection_mw: Floats, shift_rad: Floats | float = 0.0
    ) -> tuple[Floats, Floats]:
        """Angles and flows, corrected by what the flows leave unbalanced at each node.

        Flows are added up step by step, as the angle across a coupler is lost in that of its ends.
        """
        susceptance = self.susceptance.reshape(-1, *[1] * (injection_mw.ndim - 1))
        angles = np.zeros(injection_mw.shape)
        flow_mw = np.zeros((len(susceptance), *angles.shape[1:])) - susceptance * shift_rad
        for _ in range(1 + _REFINEMENTS * self._is_stiff):
            step = self.laplacian.solve(injection_mw - self.incidence.T @ flow_mw)
            angles, flow_mw = angles + step, flow_mw + susceptance * (self.incidence @ step)
        return angles, flow_mw

    def flow_change_mw(self, injection_mw: Floats) -> Floats:
        if self._is_stiff:
            return self._refined(injection_mw)[1]
        return self.laplacian.flow_per_rad @ self.laplacian.solve(injection_mw)

    def ptdf(self, positions: Ints) -> Floats:
        """Outage after outage asks for the same rows, so they are kept while there is room.

        Each is solved alone. Its last digit would otherwise depend on the rows that came with it,
        and so on which outages a worker has checked before.
        """
        if len(positions) > _FEW_ROWS:
            return self._solve_ptdf(positions)
        kept, rows = self._ptdf_rows, np.zeros((len(positions), self.grid.n_nodes))
        for place, position in enumerate(positions.tolist()):
            if (row := kept.get(position)) is None:
                (row,) = self._solve_ptdf(positions[place : place + 1])
                if len(kept) * len(row) < _PTDF_ENTRIES_KEPT:
                    kept[position] = row
            rows[place] = row
        return rows

    def _solve_ptdf(self, positions: Ints) -> Floats:
        """By symmetry, a branch's row is the angles that a shift of one radian on it drives."""
        count, branches = len(positions), self.grid.branches
        ends_mw, own = np.zeros((count, self.grid.n_nodes)), self.branches[positions]
        if self._is_stiff:
            shifts_rad = np.arange(len(self.branches))[:, None] == positions
            return self._refined(ends_mw.T, shifts_rad.astype(float))[0].T.copy()
        ends_mw[np.arange(count), branches.from_node[own]] += self.susceptance[positions]
        ends_mw[np.arange(count), branches.to_node[own]] -= self.susceptance[positions]
        return self.laplacian.solve(ends_mw.T).T.copy()

    @property
    def loop_flow_mw(self) -> Floats:
        return self._refined(np.zeros(self.grid.n_nodes), self.shift_rad)[1]

    @property
    def loop_angles_rad(self) -> Floats:
        """The angles that go with `loop_flow_mw`."""
        return self._refined(np.zeros(self.grid.n_nodes), self.shift_rad)[0]
