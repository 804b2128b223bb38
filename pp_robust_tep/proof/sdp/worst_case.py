"""The upper bound: the bilinear worst case of one plan, through the moment hierarchy.

Write the limits and `cost ≤ γ` as rows `A v + B ξ + b ≥ 0`. By duality, the most by which the
best dispatch v must break a row, anywhere in the set, is

    max −λ·(B ξ + b)  subject to  Aᵀλ = 0,  λ ≥ 0,  Σλ ≤ 1,  ξ a vertex.

If a relaxation shows that this is zero, the plan serves the whole set for at most γ. The
multipliers sum to 1 by construction, so no bound on prices is needed.
"""

from collections import Counter
from dataclasses import dataclass
from math import inf

import numpy as np

from pp_robust_tep.arrays import Floats
from pp_robust_tep.model.problem import Problem
from pp_robust_tep.polynomial.algebra import Polynomial, affine
from pp_robust_tep.polynomial.program import UnitProgram
from pp_robust_tep.polynomial.relaxation import Degrees, Moments, solve_relaxation
from pp_robust_tep.polynomial.size import Size, count_monomials
from pp_robust_tep.polynomial.sparsity import cliques_of
from pp_robust_tep.proof.sdp.operation import Operation, count_limits, reduce_stage
from pp_robust_tep.proof.sdp.scenarios import Probe, Scenarios
from pp_robust_tep.proof.sdp.vertices import Vertices
from pp_robust_tep.solvers.clock import Clock, Stopped

TOLERANCE = 1e-6
"""The most by which a certified dispatch may break a limit, as a share of the net's power."""

# Half is kept for the cost row: moving one variable brings its excess back, at that many MW.
_ROW_TOLERANCE = TOLERANCE / 2
_MAX_RELAXATIONS = 10
_NO_WEIGHT = 1e-6
_LOOSE_LIMIT = 10.0


@dataclass(frozen=True, eq=False)
class MomentBound:
    """What the hierarchy shows for a plan."""

    plan: Floats
    hourly_cost: float
    """Proven over the whole set; infinite if nothing was."""
    worst: Probe
    clique_sizes: tuple[int, ...] = ()


class WorstCase:
    """Bounds the worst hourly cost of plans."""

    def __init__(self, problem: Problem, clock: Clock) -> None:
        self._problem, self._clock = problem, clock
        self._vertices = Vertices(problem.uncertainty.set)
        grid, uncertainty = problem.grid, problem.uncertainty
        forced_mw = np.clip(0.0, grid.units.min_mw, grid.units.max_mw)
        swing_mw = uncertainty.highest_mw - uncertainty.reference_mw
        self._power_mw = float(np.abs([*grid.fixed.p_mw, *forced_mw, *swing_mw]).sum()) or 1.0

    def degree(self, order: int) -> int:
        """The degree in z of the moments of each multiplier."""
        return min(order, self._vertices.exact_degree)

    def size(self, order: int) -> Size:
        """The size with every candidate built, before slack limits are dropped."""
        degree, n_binaries = self.degree(order), self._vertices.n_binaries
        if degree == 0:
            return Size((), 0, {})
        plans = self._problem.plans
        stage = self._problem.flow.stage(plans.topology(plans.everything_built()))
        n_limits, n_equations = count_limits(stage)
        n_multipliers = n_limits + 1
        matrices, n_products = Counter[int](), self._vertices.count_products(degree)
        for k in range(degree % 2, degree + 1, 2):
            side = count_monomials(0, n_binaries, (degree - k) // 2)
            matrices[side] += (n_multipliers + 1) * n_products[k]
        n_monomials = count_monomials(0, n_binaries, degree)
        n_coupling = n_monomials * (max(stage.n_variables - n_equations, 0) + 1)
        cliques = (n_binaries + 1,) * n_multipliers
        return Size(cliques, n_monomials * (n_multipliers + 1), dict(matrices), n_coupling)

    def certify(
        self, plan: Floats, worst: Probe, order: int, ceiling: float, scenarios: Scenarios
    ) -> MomentBound:
        """Raise γ from the cost at `worst` until it is proven; give up above `ceiling`."""
        if self.degree(order) == 0:
            return MomentBound(plan, worst.hourly_cost, worst)  # the set is the point just solved
        problem, region = self._problem, self._problem.uncertainty.set
        stage = problem.flow.stage(problem.plans.topology(plan))
        operation = reduce_stage(stage, region, _ROW_TOLERANCE * self._power_mw, self._clock)
        typical_price = abs(worst.value - stage.cost_constant) / self._power_mw
        price = min(max(typical_price, stage.price_scale / 100), operation.steepest_price) or 1.0
        gamma = worst.value
        for attempt in range(_MAX_RELAXATIONS):
            rows = self._rows(operation, gamma, price)
            moments = self._relax(rows, operation.n_free, self.degree(order))
            multipliers = self._multipliers(moments, len(rows))
            directions = -multipliers @ rows[:, operation.n_free : -1]
            points = np.unique(region.maximisers(directions), axis=0)
            found = scenarios.climb(plan, scenarios.worst_of(plan, points))
            dearer = found.hourly_cost > gamma and found.is_worse_than(worst)
            if found.is_worse_than(worst):
                worst = found
            gamma = max(gamma, worst.hourly_cost)
            excess, weight = -moments.bound, multipliers[0, -1]
            if excess <= _ROW_TOLERANCE and worst.served:
                return MomentBound(plan, gamma, worst, (self._vertices.n_binaries + 1,) * len(rows))
            if not dearer:
                if weight > _NO_WEIGHT:
                    # Newton's step: the excess is convex in γ, and falls at the rate `weight`.
                    gamma += (1 + 1e-4 * 4**attempt) * excess / weight * price * self._power_mw
                else:
                    break  # the excess lies in the limits, and no γ removes it
            if gamma >= ceiling:
                break
        return MomentBound(plan, inf, worst)

    def _rows(self, operation: Operation, gamma: float, price: float) -> Floats:
        """The limits and, last, `cost ≤ γ`, over (v, ξ, 1), with the net's power as the unit."""
        budget = -operation.cost / price
        budget[-1] += gamma / price
        rows = np.vstack([operation.margins_mw, budget])
        rows[:, operation.n_free :] /= self._power_mw
        # A limit such as 1e9 MW would drown all other terms of the objective.
        rows[:-1] /= np.maximum(rows[:-1, -1:] / _LOOSE_LIMIT, 1.0)
        return rows

    def _relax(self, rows: Floats, n_free: int, degree: int) -> Moments:
        """Variables are z, then λ. Each λ is linear, so it forms a clique with z alone."""
        vertices, n_z = self._vertices, self._vertices.n_binaries
        xi_terms = rows[:, n_free:-1]
        constants, z_terms = rows[:, -1] + xi_terms @ vertices.offset, xi_terms @ vertices.image
        weighted_margin = affine(0.0, constants, n_z) + Polynomial(
            ((j, n_z + i), value) for (i, j), value in np.ndenumerate(z_terms)
        )
        weights = [affine(0.0, [1.0], n_z + i) for i in range(len(rows))]
        weights.append(affine(1.0, -np.ones(len(rows)), n_z))
        inequalities = []
        for k in range(degree % 2, degree + 1, 2):
            for indicator in vertices.products(k):
                self._clock.check()
                inequalities += [weight * indicator for weight in weights]
        stationary = [affine(0.0, column, n_z) for column in rows[:, :n_free].T]
        program = UnitProgram(
            weighted_margin,
            n_z + len(rows),
            inequalities,
            [*vertices.equalities(degree), *stationary],
            binary=frozenset(range(n_z)),
            linear=frozenset(range(n_z, n_z + len(rows))),
        )
        moments = solve_relaxation(
            program, cliques_of(program), Degrees(degree, degree), lambda: self._clock.must_stop
        )
        if moments.stopped:
            raise Stopped
        return moments

    def _multipliers(self, moments: Moments, n_rows: int) -> Floats:
        """The mean of λ, then of λ times each z: prices at the vertices where that z is 1."""
        n_z = self._vertices.n_binaries
        factors = [(), *((j,) for j in range(n_z))]
        return np.array(
            [[moments.values.get((*z, n_z + i), 0.0) for i in range(n_rows)] for z in factors]
        )
