"""The planned grid at one demand, as an AC program with the planning problem's limits and costs."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import connected_components

from pp_robust_tep.arrays import Floats, Ints, Sparse
from pp_robust_tep.model.grid.model import NONE
from pp_robust_tep.model.grid.network import Laplacian, incidence_of
from pp_robust_tep.model.grid.steering import unit_feed
from pp_robust_tep.net.adapters.ac_branches import AcBranches, Complexes
from pp_robust_tep.net.adapters.ac_grid import AcGrid
from pp_robust_tep.net.adapters.records import selected
from pp_robust_tep.net.results.ac_opf import TOLERANCE_PU, AcProgram
from pp_robust_tep.net.tables.schema import LINK_TYPES

_VISIBLE_MW = 1e-5  # the accuracy of a DC dispatch
_ENDLESS_PU = 1e4  # a limit so far from all power only upsets the solver's scaling
_SUPPLIES = ("ext_grid", "gen", *LINK_TYPES)


class AcCase:
    """The energised part of the grid at `values_mw`, where `dc_mw` is the best DC dispatch.

    Load is shed as under DC flow. Only if some is, the OPF may shed more. Phase shifters keep
    the shift that they have under DC flow.
    """

    def __init__(self, ac: AcGrid, values_mw: Floats, dc_mw: Floats) -> None:
        self._ac, units, fixed = ac, ac.grid.units, ac.grid.fixed
        values_mw = np.append(values_mw, np.inf)
        self._fixed_mw = np.where(fixed.uncertain == NONE, fixed.p_mw, values_mw[fixed.uncertain])
        low_mw, high_mw = units.min_mw, np.minimum(units.max_mw, values_mw[units.available])
        self._dc_mw = dc_mw = np.clip(dc_mw, low_mw, high_mw)

        # What DC flow sheds comes off the load, and takes its reactive power along.
        sheds, loads = units.element_type == "shedding", fixed.element_type == "load"
        self._shed_mw = np.where(sheds, dc_mw, 0.0)
        self._fixed_mw[loads & np.isin(fixed.element, units.element[sheds])] -= dc_mw[sheds]
        self._start_mw = dc_mw - self._shed_mw
        fed_mva = np.zeros((ac.n_nodes, 3), dtype=complex)
        np.add.at(fed_mva, fixed.node, fixed.sign[:, None] * ac.powers.mva(self._fixed_mw))
        fed_mva[: ac.grid.n_nodes, -1] += 1j * ac.svc_mvar
        feed = csr_matrix(unit_feed(ac.grid, ac.circuits * ~ac.grid.branches.is_ac), copy=True)
        feed.resize(ac.n_nodes, len(units))

        self._nodes, self._references = self._energised(feed)
        live = np.isin(ac.branches.nodes[:, 0], self._nodes)
        self._own_branch = np.flatnonzero(live) < ac.n_grid_branches
        branches = selected(_shifted(ac, dc_mw), live)
        self._branches = replace(branches, nodes=np.searchsorted(self._nodes, branches.nodes))
        feed, fed_mva = feed[self._nodes], fed_mva[self._nodes]
        may_move = ~sheds | (self._shed_mw.sum() > _VISIBLE_MW)
        self._free = may_move & (feed.getnnz(axis=0) > 0) & (low_mw < high_mw)
        self._free &= ~sheds | (high_mw - dc_mw > _VISIBLE_MW)
        self._dc_fed_mw = fed_mva.sum(axis=1).real + feed @ self._start_mw
        self._base_mva = _typical(np.append(np.abs(fed_mva.sum(axis=1)), self._start_mw))
        fed_mva[:, 0] += feed @ np.where(self._free, 0.0, self._start_mw)
        self._currents = _current_matrix(self._branches, len(self._nodes))
        limits_mw = np.array([low_mw, high_mw - self._shed_mw])
        self.program = self._program(fed_mva, feed[:, self._free], limits_mw[:, self._free])

    def starts(self) -> Iterator[Floats]:
        """The DC dispatch and its angles; then the middle of all limits, with no flow."""
        program, size = self.program, len(self._nodes)
        first_unit = slice(2 * size, 2 * size + self._free.sum())
        bounded = np.isfinite(program.lower) & np.isfinite(program.upper)
        middle = np.zeros(len(bounded))
        middle[bounded] = (program.lower[bounded] + program.upper[bounded]) / 2
        start = middle.copy()
        start[:size], start[size : 2 * size] = self._angles_rad(self._dc_fed_mw), 1.0
        start[first_unit] = self._start_mw[self._free] / self._base_mva
        start[first_unit.stop :] = 0.0
        yield start
        middle[:size] = self._angles_rad(np.zeros(size))
        yield middle

    def unit_mw(self, x: Floats) -> Floats:
        p_mw = self._start_mw.copy()
        p_mw[self._free] = self._base_mva * x[2 * len(self._nodes) :][: self._free.sum()]
        return p_mw + self._shed_mw

    def figures(self, x: Floats) -> dict[str, float]:
        voltage, branches = self.program.voltage(x), self._branches
        current = (self._currents @ voltage).reshape(-1, 2)
        ends_mw = (voltage[branches.nodes] * current.conj()).real
        buses = np.flatnonzero(self._ac.grid.node_bus != NONE)
        vm_pu = np.abs(voltage[np.isin(self._nodes, buses)])
        return {
            "losses_mw": ends_mw[self._own_branch].sum() + self._dcline_losses_mw(x),
            "min_vm_pu": vm_pu.min() if len(vm_pu) else np.nan,
            "max_vm_pu": vm_pu.max() if len(vm_pu) else np.nan,
            "max_loading_percent": 100 * (np.abs(current) / branches.rated_pu).max(initial=0.0),
        }

    def _dcline_losses_mw(self, x: Floats) -> float:
        units, fixed = self._ac.grid.units, self._ac.grid.fixed
        fed_mw = units.injection @ np.where(units.element_type == "dcline", self.unit_mw(x), 0.0)
        return float(fixed.p_mw[fixed.element_type == "dcline"].sum() - fed_mw.sum())

    def _energised(self, feed: Sparse) -> tuple[Ints, Ints]:
        """The nodes of the islands that have power or a supply, and the place of one in each."""
        ac, sources = self._ac, self._ac.sources
        ends = tuple(ac.branches.nodes.T)
        graph = csr_matrix((np.ones(len(ends[0])), ends), shape=(ac.n_nodes,) * 2)
        island = connected_components(graph, directed=False)[1]
        active = abs(feed) @ np.abs(self._start_mw) > _VISIBLE_MW
        active[ac.grid.fixed.node[np.abs(self._fixed_mw) > _VISIBLE_MW]] = True
        active[sources.node[np.isin(sources.element_type, _SUPPLIES)]] = True
        nodes = np.flatnonzero(np.isin(island, island[active]))
        return nodes, np.unique(island[nodes], return_index=True)[1]

    def _program(self, fed_mva: Complexes, free_feed: Sparse, limits_mw: Floats) -> AcProgram:
        """The controls: free units, reactive sources, allowances, and piecewise costs."""
        size, base_mva, branches = len(self._nodes), self._base_mva, self._branches
        nodes, (low_mvar, high_mvar) = sparse.eye(size, format="csc"), self._reactive_limits_mvar()
        varies = low_mvar < high_mvar
        given_mva = fed_mva[:, 0] + 1j * np.where(varies, 0.0, low_mvar)
        # An island may have nothing that can move, and then its balances would be dependent.
        allowance = nodes[:, self._references]
        allowed_pu = np.full(2 * len(self._references), TOLERANCE_PU / 100)
        price, curvature, pieces, piece_upper = self._costs()
        n_units, n_curves = free_feed.shape[1], pieces.shape[1] - free_feed.shape[1]
        columns = [free_feed, 1j * nodes[:, varies], allowance, 1j * allowance]
        feed = sparse.hstack([*columns, csr_matrix((size, n_curves))], format="csr")

        angles_rad = np.tile([[-np.inf], [np.inf]], size)
        angles_rad[:, self._references] = 0.0
        powers_pu = np.hstack([limits_mw, [low_mvar[varies], high_mvar[varies]]]) / base_mva
        lower, upper = np.hstack(
            [
                *(angles_rad, self._ac.vm_limits_pu[self._nodes].T),
                np.where(np.abs(powers_pu) < _ENDLESS_PU, powers_pu, [[-np.inf], [np.inf]]),
                *([-allowed_pu, allowed_pu], np.tile([[-np.inf], [np.inf]], n_curves)),
            ]
        )
        priced = np.append(2 * size + np.arange(n_units), np.arange(-n_curves, 0))
        spread = sparse.eye(len(lower), format="csr")[priced]
        has_limit = np.isfinite(branches.angle_limits_rad).any(axis=1)
        differences = csr_matrix(incidence_of(branches.nodes[has_limit], len(lower)))
        low_rad, high_rad = branches.angle_limits_rad[has_limit].T

        ends = nodes[:, branches.nodes.ravel()]
        admittance = ends @ self._currents - sparse.diags(fed_mva[:, 2].conj())
        limit_pu = (branches.rated_pu * branches.allowed_share[:, None]).ravel()
        return AcProgram(
            admittance=csr_matrix(admittance / base_mva),
            given_power=given_mva / base_mva,
            given_current=fed_mva[:, 1] / base_mva,
            feed=feed,
            loading=csr_matrix(self._currents.multiply(1 / limit_pu[:, None]))[limit_pu < np.inf],
            lower=lower,
            upper=upper,
            rows=sparse.vstack([differences, pieces @ spread], format="csr"),
            row_lower=np.append(low_rad, np.full(len(piece_upper), -np.inf)),
            row_upper=np.append(high_rad, piece_upper),
            price=price @ spread,
            curvature=curvature @ spread,
        )

    def _reactive_limits_mvar(self) -> Floats:
        """By node. A capability curve is read at the DC dispatch."""
        sources, grid = self._ac.sources, self._ac.grid
        limits_mvar = np.column_stack([sources.min_mvar, sources.max_mvar])
        p_mw: dict[tuple[str, int], float] = {}
        for elements, powers_mw in ((grid.units, self._dc_mw), (grid.fixed, self._fixed_mw)):
            keys = zip(elements.element_type, elements.element, strict=True)
            p_mw |= dict(zip(keys, powers_mw, strict=True))
        for place, curves in enumerate(sources.capability):
            if curves is not None:
                at_mw = p_mw[sources.element_type[place], sources.element[place]]
                limits_mvar[place] = [float(curve(at_mw)) for curve in curves]
        by_node = np.zeros((self._ac.n_nodes, 2))
        np.add.at(by_node, sources.node, limits_mvar)
        return by_node[self._nodes].T

    def _costs(self) -> tuple[Floats, Floats, Sparse, Floats]:
        """Over the free units, then a variable above the pieces of each curve that has several.

        Gives price, curvature, and `pieces @ x <= upper`. A typical price becomes 1.
        """
        curves = [self._ac.grid.units.cost[unit] for unit in np.flatnonzero(self._free)]
        start_mw, base_mva = self._start_mw[self._free], self._base_mva
        squares = np.array([curve.quadratic for curve in curves])
        marginal = [np.abs(curve.slopes).max() for curve in curves] + np.abs(2 * squares * start_mw)
        running = np.abs(start_mw) > _VISIBLE_MW
        scale = _typical(marginal[running] if marginal[running].any() else marginal)
        bent = [unit for unit, curve in enumerate(curves) if len(curve.slopes) > 1]
        price = np.append([curve.slopes[0] / scale for curve in curves], np.ones(len(bent)))
        price[bent] = 0.0
        upper: list[float] = []
        pieces = sparse.lil_matrix((sum(len(curves[u].slopes) for u in bent), len(price)))
        for column, unit in enumerate(bent, start=len(curves)):
            slopes, intercepts = curves[unit].slopes, curves[unit].intercepts
            rows = slice(len(upper), len(upper) + len(slopes))
            pieces[rows, unit], pieces[rows, column] = slopes[:, None] / scale, -1.0
            at_start = np.max(slopes * start_mw[unit] + intercepts)
            upper += list((at_start - intercepts) / (scale * base_mva))
        curvature = np.append(2 * squares * base_mva / scale, np.zeros(len(bent)))
        return price, curvature, pieces.tocsr(), np.array(upper)

    def _angles_rad(self, fed_mw: Floats) -> Floats:
        """A linear power flow. It carries the phase shifts, which a flat start would lack."""
        edges = incidence_of(self._branches.nodes, len(fed_mw))
        weight = np.abs(self._branches.series_pu[:, 0])
        right = fed_mw + edges.T @ (weight * self._branches.shift_rad)
        return Laplacian(edges, weight, self._references).solve(right)


def _typical(values: Floats) -> float:
    """The mean size of the values that are not 0: a scale that does not depend on `net.sn_mva`."""
    return float(np.abs(values[values != 0]).mean()) if values.any() else 1.0


def _current_matrix(branches: AcBranches, n_nodes: int) -> Sparse:
    """From the voltages to the current into each branch, at its from end and then its to end."""
    tap = branches.ratio * np.exp(1j * branches.shift_rad)
    (start, end), own = branches.series_pu.T, (branches.series_pu + branches.shunt_pu).T
    values = np.column_stack([own[0] / branches.ratio**2, -start / tap.conj(), -end / tap, own[1]])
    places = np.repeat(np.arange(2 * len(tap)), 2), np.tile(branches.nodes, 2).ravel()
    return csr_matrix((values.ravel(), places), shape=(2 * len(tap), n_nodes))


def _shifted(ac: AcGrid, unit_mw: Floats) -> AcBranches:
    grid, shift_rad = ac.grid, ac.branches.shift_rad.copy()
    for branch, unit in zip(grid.steered, grid.steering_units, strict=True):
        if grid.branches.is_ac[branch]:
            moved_rad = unit_mw[unit] / grid.branches.susceptance_mw_per_rad[branch]
            shift_rad[ac.branches.planned == branch] = grid.branches.shift_rad[branch] - moved_rad
    return replace(ac.branches, shift_rad=shift_rad)
