"""The linear program for the best rule of a given form."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pp_robust_tep.arrays import Floats, Ints, Sparse
from pp_robust_tep.errors import SolverError
from pp_robust_tep.model.flows.stage import Stage
from pp_robust_tep.model.rule import Rule
from pp_robust_tep.model.uncertainty.base import UncertaintySet
from pp_robust_tep.proof.verifier import CERTIFIED_MW, Verifier
from pp_robust_tep.recourse.block import (
    ROWS_PER_ROUND,
    TOLERANCE_MW,
    Block,
    unbounded_cost,
)
from pp_robust_tep.solvers.clock import Clock
from pp_robust_tep.solvers.highs import Program, Status

_DENSE_ROW = 4  # terms; rows are written in groups of like density
_ROUNDS_FOR_A_BOUND = 100  # with a rule in hand, later rounds of cuts barely raise the bound
_COST_ROUNDING = 1e-11  # or fixing the cost at its own optimum could be infeasible


@dataclass(frozen=True)
class RuleBound:
    """No affine rule for a stage has a lower worst hourly cost."""

    hourly_cost: float = -np.inf


NO_BOUND = RuleBound()


class RuleProgram(ABC):
    """Minimise the worst cost over rules y = level + (given + weights @ features) @ ξ.

    Only `responders` have weights. Subclasses say how a row is made to hold over the set.
    A *carrier* is a responder, or a dense row's value as a variable of its own, which keeps
    the many rows that follow from it sparse.
    """

    def __init__(
        self,
        stage: Stage,
        points: UncertaintySet,
        clock: Clock,
        responders: Ints,
        features: Floats,
        given: Floats | None = None,
    ) -> None:
        self.stage, self.set = stage, points
        self.responders, self.features = responders, features
        self._given = np.zeros((stage.n_variables, points.dimension)) if given is None else given
        self._program = program = Program(clock)
        low, high = points.extremes(self._given)
        lower, upper = stage.lower - low, stage.upper - high
        lower[responders], upper[responders] = -np.inf, np.inf
        # A slope that exactly fills a range may overfill it by rounding.
        self._unsolvable = bool((lower > upper + TOLERANCE_MW).any())
        self._level = program.add_columns(stage.n_variables, np.minimum(lower, upper), upper)
        self._worst_cost = program.add_columns(1, cost=1.0)
        self._violation = program.add_columns(1, 0.0, 0.0)
        self._weights = self._new_weights(len(responders))
        self._taken = [np.zeros(len(lazy.lower), dtype=bool) for lazy in stage.lazy]
        self._unsteered: list[tuple[Ints, Floats]] = []
        self._reference: Block | None = None
        self.bound = -np.inf
        """No rule of this form has a lower worst hourly cost."""
        self.enough = np.inf
        """If finite, only a bound is wanted: `solve` stops once it is this high, or too slow."""

    _is_exact = True
    """Whether its rows ask for no more than the set does."""

    @property
    def proven(self) -> RuleBound:
        """`bound` holds for all rules if this form can be any of them."""
        is_full = len(self.features) == self.set.dimension and not self._given.any()
        is_still = bool(np.delete(self.stage.lower >= self.stage.upper, self.responders).all())
        is_full = self.set.dimension == 0 or (is_still and (is_full or not len(self.responders)))
        return RuleBound(self.bound) if is_full and self._is_exact else NO_BOUND

    @abstractmethod
    def _require_over_set(
        self,
        level: list[tuple[Sparse, Ints]],
        carriers: Sparse,
        xi_terms: Floats,
        lower: Floats,
        upper: Floats,
    ) -> None:
        """Rows `level + (carriers @ weights @ features + xi_terms) @ ξ`, for all ξ."""

    @abstractmethod
    def critical_points(self) -> Floats:
        """The points of the set at which the last solution's priced rows are tightest."""

    def _prepare_solve(self) -> None:  # noqa: B027
        """Called once the likely rows are written."""

    def _refine(self) -> bool:
        """Add what the last solution shows to be missing from the rows already taken."""
        return False

    def solve(self, likely_rows: Sequence[Ints] = ()) -> Rule | None:
        """The best rule, checked over the whole set; None if there is none of this form."""
        self._write_stage()
        for family, rows in enumerate(likely_rows):
            self._take(family, rows)
        self.bound = np.inf
        if self._unsolvable:
            return None
        self._prepare_solve()
        return self._solve(self.enough)

    def failure_points(self) -> Floats:
        """After `solve` found no rule: the points where the least violating one fails."""
        self._program.set_costs(np.concatenate([self._worst_cost, self._violation]), [0.0, 1.0])
        self._program.set_bounds(self._violation, 0.0, np.inf)
        if self._program.solve() is not Status.OPTIMAL:
            return np.zeros((0, self.set.dimension))
        return self.critical_points()

    def cheapest_at_reference(self) -> Rule | None:
        """After `solve`: among the best rules, the one whose true cost at ξ = 0 is least."""
        stage, program = self.stage, self._program
        least = program.values[self._worst_cost]
        program.set_bounds(self._worst_cost, -np.inf, least + _COST_ROUNDING * (1 + abs(least)))
        program.set_costs(self._worst_cost, 0.0)
        # The rule's own cost variables are chords; a second copy sits on the curves.
        bent = "scaled_cost" in stage.variables
        shared = self._level[stage.variables["power_mw"]] if bent else self._level
        self._reference = Block(program, stage, np.zeros(self.set.dimension), shared=shared)
        own = self.responders
        program.set_bounds(self._level[own], stage.lower[own], stage.upper[own])
        program.set_costs(self._reference.columns, stage.cost / stage.price_scale)
        program.solve(from_feasible=not bent)
        return self._solve()

    @property
    def taken_rows(self) -> list[Ints]:
        return [np.flatnonzero(taken) for taken in self._taken]

    def _solve(self, enough: float = np.inf) -> Rule | None:
        verifier = Verifier(self.set)
        for n_rounds in itertools.count():
            status = self._program.solve()
            if status is Status.INFEASIBLE:
                self.bound = np.inf
                return None
            if status is Status.UNBOUNDED:
                added = [self._take(f, np.flatnonzero(~t)) for f, t in enumerate(self._taken)]
                if not (any(added) or (self._reference and self._reference.add_all())):
                    raise unbounded_cost()
                continue
            worst_cost = self._program.values[self._worst_cost[0]]
            self.bound = self.stage.price_scale * worst_cost + self.stage.cost_constant
            if self.bound >= enough or (enough < np.inf and n_rounds >= _ROUNDS_FOR_A_BOUND):
                return None
            reference = self._reference
            if self._refine() | bool(reference and reference.add_violated(self._program.values)):
                continue
            rule = self._current_rule()
            excess = [verifier.excess_mw(rule, lazy) for lazy in self.stage.lazy]
            if not sum(self._take_violated(f, own) for f, own in enumerate(excess)):
                break
        worst_mw = max(
            [verifier.explicit_excess_mw(rule, self.stage)] + [e.max(initial=0) for e in excess]
        )
        if worst_mw > CERTIFIED_MW:
            raise SolverError(
                f"HiGHS returned a rule that exceeds a limit by {worst_mw:.3g} MW; "
                "look for extreme reactances, ratings or costs in the net"
            )
        return rule

    def _tightest_points(self) -> Floats:
        """The critical points of the priced rows that no responder can steer."""
        duals = np.abs(self._program.row_duals)
        slopes = [own[duals[rows] > 1e-9] for rows, own in self._unsteered]
        return self.set.maximisers(np.vstack([np.zeros((0, self.set.dimension)), *slopes]))

    def _current_rule(self) -> Rule:
        values, slopes = self._program.values, self._given.copy()
        slopes[self.responders] += values[self._weights[: len(self.responders)]] @ self.features
        return Rule(values[self._level], slopes)

    def _write_stage(self) -> None:
        stage, rows, responders = self.stage, self.stage.rows, self.responders
        xi_terms, equal = rows.xi_terms.toarray(), rows.lower == rows.upper
        self._require_equal(rows.y_terms[equal], xi_terms[equal], rows.lower[equal])
        self._require(
            rows.y_terms[~equal], xi_terms[~equal], rows.lower[~equal], rows.upper[~equal]
        )
        own = sparse.eye_array(stage.n_variables, format="csr")[responders]
        certain = np.zeros((len(responders), self.set.dimension))
        self._require(own, certain, stage.lower[responders], stage.upper[responders])
        self._require(
            sparse.csr_array(stage.cost[None] / stage.price_scale),
            np.zeros((1, self.set.dimension)),
            np.array([-np.inf]),
            np.zeros(1),
            (sparse.csr_array([[-1.0]]), self._worst_cost),
        )

    def _take_violated(self, family: int, excess: Floats) -> bool:
        fresh = np.where(self._taken[family], 0.0, excess - TOLERANCE_MW)
        return self._take(family, self.stage.lazy[family].most_violated(fresh, ROWS_PER_ROUND))

    def _take(self, family: int, rows: Ints) -> bool:
        if len(rows) == 0:
            return False
        lazy = self.stage.lazy[family]
        y_terms, xi_terms = lazy.take(rows)
        y_terms = sparse.csr_array(np.where(np.abs(y_terms) > 1e-11, y_terms, 0.0))
        y_terms.resize((len(rows), self.stage.n_variables))
        self._require(y_terms, xi_terms, lazy.lower[rows], lazy.upper[rows])
        self._taken[family][rows] = True
        return True

    def _require_equal(self, y_terms: Sparse, xi_terms: Floats, value: Floats) -> None:
        """An equality holds over the set when its level and each of its slopes do."""
        self._program.add_rows(value, value, (y_terms, self._level))
        xi_terms = xi_terms + y_terms @ self._given
        along = xi_terms @ self.features.T
        across = np.abs(xi_terms - along @ self.features).max(initial=0.0)
        self._unsolvable |= bool(across > TOLERANCE_MW)
        matrix = sparse.kron(y_terms[:, self.responders], sparse.eye_array(len(self.features)))
        weights = self._weights[: len(self.responders)].ravel()
        self._program.add_rows(-along.ravel(), -along.ravel(), (matrix, weights))

    def _require(
        self,
        y_terms: Sparse,
        xi_terms: Floats,
        lower: Floats,
        upper: Floats,
        *extra: tuple[Sparse, Ints],
    ) -> None:
        xi_terms = xi_terms + y_terms @ self._given
        responding = y_terms[:, self.responders]
        n_terms = np.diff(responding.indptr) * bool(len(self.features))
        bounded = np.isfinite(lower) | np.isfinite(upper)
        still, light, dense = (
            np.flatnonzero(bounded & kind)
            for kind in (
                n_terms == 0,
                (n_terms > 0) & (n_terms < _DENSE_ROW),
                n_terms >= _DENSE_ROW,
            )
        )
        if len(still):
            low, high = self.set.extremes(xi_terms[still])
            level = (y_terms[still], self._level), *extra
            floors = self._program.add_rows(lower[still] - low, np.inf, *level)
            caps = self._program.add_rows(-np.inf, upper[still] - high, *level)
            self._unsteered += [(floors, -xi_terms[still]), (caps, xi_terms[still])]
        if len(light):
            level_terms = [(y_terms[light], self._level), *extra]
            self._require_over_set(
                level_terms, responding[light], xi_terms[light], lower[light], upper[light]
            )
        if len(dense):
            own_level, carriers = self._add_carriers(y_terms[dense], responding[dense])
            self._require_over_set(
                [own_level, *extra], carriers, xi_terms[dense], lower[dense], upper[dense]
            )

    def _add_carriers(
        self, y_terms: Sparse, responding: Sparse
    ) -> tuple[tuple[Sparse, Ints], Sparse]:
        program, count, first = self._program, y_terms.shape[0], len(self._weights)
        level, weights = program.add_columns(count), self._new_weights(count)
        identity = sparse.eye_array(count, format="csr")
        program.add_rows(0.0, 0.0, (y_terms, self._level), (-identity, level))
        program.add_rows(
            0.0,
            0.0,
            (
                sparse.kron(responding, sparse.eye_array(len(self.features))),
                self._weights[: len(self.responders)].ravel(),
            ),
            (-sparse.eye_array(weights.size), weights.ravel()),
        )
        self._weights = np.vstack([self._weights, weights])
        return (identity, level), sparse.eye_array(count, first + count, k=first, format="csr")

    def _new_weights(self, count: int) -> Ints:
        shape = count, len(self.features)
        return self._program.add_columns(count * len(self.features)).reshape(shape)
