"""The paper's full affine robust counterpart, as named Pyomo components."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from pp_robust_tep.arrays import Floats, Sparse
from pp_robust_tep.model.flows.linked import link
from pp_robust_tep.model.flows.stage import Rows, Stage
from pp_robust_tep.model.problem import Problem
from pp_robust_tep.solvers.pyomo import linear_sums

_ROUNDING = 1e-9  # of turning a sample into coordinates and back


class Counterpart:
    """One problem's operation, written into a Pyomo block. `x` are the plan's binaries.

    Over the set, each variable v of the stage becomes `v + Σ v_slope[k] · ξ_k`.
    An equality then holds term by term, and an inequality through the set's dual rows.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, self._flow = problem, problem.flow.written_out()
        self._intact = intact = self._flow.stage(problem.plans.open_topology)
        n_rows = len(intact.rows) + intact.n_variables + sum(len(r.lower) for r in intact.lazy)
        self.n_rows_at_a_point = n_rows * (1 + len(problem.conditions))
        self._coordinates = range(problem.uncertainty.dimension)

    @cached_property
    def stage(self) -> Stage:
        grid, topology = self._problem.grid, self._problem.plans.open_topology
        after = {own: self._flow.stage(topology, own) for own in self._problem.conditions}
        return link(grid, self._intact, after)

    @cached_property
    def _variables(self) -> dict[str, slice]:
        variables = dict(self.stage.variables)
        if self._problem.conditions:
            variables["after_outage"] = slice(self._intact.n_variables, self.stage.n_variables)
        return variables

    @cached_property
    def _families(self) -> dict[str, Rows]:
        stage = self.stage
        rows, names = stage.all_rows()
        for number, place in enumerate(stage.links.values()):
            names[f"outage_{number}"] = place.rows
        families = {name: rows.picked(own) for name, own in names.items()}
        identity = sparse.eye_array(stage.n_variables, format="csr")
        for name, own in self._variables.items():
            bounds = self._rows(identity[own], stage.lower[own], stage.upper[own])
            families[f"{name}_bound"] = bounds
        return families

    def write_over_the_set(self, block: Any, x: list[Any]) -> None:
        import pyomo.environ as pyo

        for name, own in self._variables.items():
            labels = self._labels(name, own)
            block.add_component(name, pyo.Var(labels))
            block.add_component(f"{name}_slope", pyo.Var(labels, list(self._coordinates)))
        block.worst_hourly_cost = pyo.Var()
        level, slopes, stage = self.levels(block), self.slopes(block), self.stage
        for name, rows in self._families.items():
            self._require(block, name, rows, x, level, slopes)
        cost_terms = sparse.csr_array(np.append(stage.cost, -1.0)[None])
        cost = self._rows(cost_terms, np.array([-np.inf]), np.array([-stage.cost_constant]))
        self._require(block, "hourly_cost", cost, x, [*level, block.worst_hourly_cost], slopes)

    def write_at(self, block: Any, x: list[Any], point: Floats) -> None:
        """One free dispatch, and its `hourly_cost`."""
        import pyomo.environ as pyo

        for name, own in self._variables.items():
            block.add_component(name, pyo.Var(self._labels(name, own)))
        level, stage = self.levels(block), self.stage
        for name, rows in self._families.items():
            terms = sparse.hstack([rows.y_terms, rows.x_terms], format="csr")
            limits = np.array([rows.lower, rows.upper]) - rows.xi_terms @ point
            ranges = zip(linear_sums(terms, level + x), *limits.tolist(), strict=True)
            relations = {}
            for i, (total, low, high) in enumerate(ranges):
                if isinstance(total, int):  # a row without variables
                    relations[i] = low - _ROUNDING <= total <= high + _ROUNDING
                elif low == high:
                    relations[i] = total == low
                elif np.isfinite([low, high]).any():
                    relations[i] = (low, total, high)
            add_constraints(block, name, relations)
        (cost,) = linear_sums(sparse.csr_array(stage.cost[None]), level)
        block.hourly_cost = pyo.Expression(expr=cost + float(stage.cost_constant))

    def levels(self, block: Any) -> list[Any]:
        """In the stage's order."""
        return [
            block.component(name)[label]
            for name, own in self._variables.items()
            for label in self._labels(name, own)
        ]

    def slopes(self, block: Any) -> list[Any]:
        """Variable by variable."""
        return [
            block.component(f"{name}_slope")[label, k]
            for name, own in self._variables.items()
            for label in self._labels(name, own)
            for k in self._coordinates
        ]

    def _require(
        self, block: Any, name: str, rows: Rows, x: list[Any], level: list[Any], slopes: list[Any]
    ) -> None:
        import pyomo.environ as pyo

        dual = self._problem.uncertainty.set.dual_rows()
        dimension = len(self._coordinates)
        terms = sparse.hstack([rows.y_terms, rows.x_terms], format="csr")
        totals = list(linear_sums(terms, level + x))
        y_terms, xi_terms = rows.y_terms[:, : self.stage.n_variables], rows.xi_terms.toarray()
        equal = np.flatnonzero(rows.lower == rows.upper)
        add_constraints(block, name, {i: totals[i] == float(rows.lower[i]) for i in equal.tolist()})
        along = sparse.kron(y_terms[equal], sparse.eye_array(dimension), format="csr")
        labels = [(i, k) for i in equal.tolist() for k in self._coordinates]
        sums = zip(labels, linear_sums(along, slopes), strict=True)
        add_constraints(
            block, f"{name}_in_slopes", {ik: total == -float(xi_terms[ik]) for ik, total in sums}
        )

        for side, sign, limit in (("upper", 1.0, rows.upper), ("lower", -1.0, rows.lower)):
            own = np.flatnonzero(np.isfinite(limit) & (rows.lower != rows.upper))
            if len(own) == 0:
                continue
            multiplier = pyo.Var(
                own.tolist(),
                range(len(dual.cost)),
                domain=lambda _, i, j: pyo.NonNegativeReals if dual.lower[j] == 0 else pyo.Reals,
            )
            block.add_component(f"{name}_{side}_dual", multiplier)
            multipliers, each = list(multiplier.values()), sparse.eye_array(len(own))
            reach = linear_sums(sparse.kron(each, dual.cost[None], format="csr"), multipliers)
            add_constraints(
                block,
                f"{name}_{side}",
                {
                    i: sign * totals[i] + support <= sign * float(limit[i])
                    for i, support in zip(own.tolist(), reach, strict=True)
                },
            )
            blocks = (
                sparse.kron(each, dual.auxiliary),
                sparse.kron(-sign * y_terms[own], dual.direction),
            )
            covered = linear_sums(sparse.hstack(blocks, format="csr"), multipliers + slopes)
            needed = sign * (dual.direction @ xi_terms[own].T).T.ravel()
            pairs = zip(covered, needed.tolist(), strict=True)
            add_constraints(
                block, f"{name}_{side}_support", [total >= least for total, least in pairs]
            )

    def _rows(self, y_terms: Sparse, lower: Floats, upper: Floats) -> Rows:
        count = len(lower)
        x_terms = sparse.csr_array((count, self._problem.plans.n_binaries))
        return Rows(
            y_terms, x_terms, sparse.csr_array((count, len(self._coordinates))), lower, upper
        )

    def _labels(self, name: str, own: slice) -> list[Any]:
        units = self._problem.grid.units
        if name == "power_mw":
            return list(zip(units.element_type.tolist(), units.element.tolist(), strict=True))
        return list(range(own.stop - own.start))


def add_constraints(block: Any, name: str, relations: dict[Any, Any] | Sequence[Any]) -> None:
    """A named constraint. A relation without variables is dropped if true, and kept if false."""
    import pyomo.environ as pyo

    indexed = relations if isinstance(relations, dict) else dict(enumerate(relations))
    if any(relation is False for relation in indexed.values()):
        block.add_component(f"{name}_never", zero := pyo.Var(bounds=(0, 0)))
        indexed = {i: zero >= 1 if r is False else r for i, r in indexed.items()}
    if kept := {i: relation for i, relation in indexed.items() if relation is not True}:
        block.add_component(name, pyo.Constraint(list(kept), rule=kept))
