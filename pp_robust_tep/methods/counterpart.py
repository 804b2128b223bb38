"""The paper's full affine robust counterpart, as a Pyomo model with named components."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from pp_robust_tep.arrays import Floats, Sparse
from pp_robust_tep.errors import option_error
from pp_robust_tep.flows.linked import link
from pp_robust_tep.flows.stage import Rows, Stage
from pp_robust_tep.methods.problem import Problem
from pp_robust_tep.solvers.pyomo import linear_sums

MAX_COUNTERPART_ROWS = 2_000_000


class Counterpart:
    """Each variable v of the stage becomes `v + Σ v_slope[k] · ξ_k`.

    An equality then holds term by term, and an inequality through the set's dual rows.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        flow, topology = problem.flow.written_out(), problem.plans.open_topology
        intact, outages = flow.stage(topology), problem.grid.security.outages
        n_rows = len(intact.rows) + intact.n_variables + sum(len(r.lower) for r in intact.lazy)
        size = n_rows * (1 + len(outages)) * (1 + problem.uncertainty.set.n_dual_rows)
        if size > MAX_COUNTERPART_ROWS:
            raise option_error(
                "net",
                f"the full counterpart would have about {size:,} rows, and the limit is "
                f"{MAX_COUNTERPART_ROWS:,}; run(net) does not need it",
            )
        self.stage: Stage = link(
            problem.grid, intact, {o: flow.stage(topology, o) for o in outages}
        )
        self._variables = dict(self.stage.variables)
        if outages:
            self._variables["after_outage"] = slice(intact.n_variables, self.stage.n_variables)
        self._coordinates = range(problem.uncertainty.dimension)

    def build(self) -> Any:
        import pyomo.environ as pyo

        problem, stage, plans = self._problem, self.stage, self._problem.plans
        model = pyo.ConcreteModel("affine robust counterpart")
        model.build_circuit = pyo.Var(self._circuit_labels(), domain=pyo.Binary)
        model.open_line = pyo.Var(self._switch_labels(), domain=pyo.Binary)
        for name, own in self._variables.items():
            labels = self._labels(name, own)
            model.add_component(name, pyo.Var(labels))
            model.add_component(f"{name}_slope", pyo.Var(labels, list(self._coordinates)))
        model.worst_hourly_cost = pyo.Var()
        x, level, slopes = self.variables(model)
        for binary in np.flatnonzero(plans.lower):
            x[binary].setlb(1)
        limits = zip(linear_sums(plans.rows, x), plans.row_upper, strict=True)
        _add(model, "plan_limit", [total <= float(most) for total, most in limits])

        rows, names = stage.all_rows()
        for number, own in enumerate(stage.outage_rows.values()):
            names[f"outage_{number}"] = own
        for name, own in names.items():
            self._require(model, name, rows.picked(own), x, level, slopes)
        identity = sparse.eye_array(stage.n_variables, format="csr")
        for name, own in self._variables.items():
            bounds = self._rows(identity[own], stage.lower[own], stage.upper[own])
            self._require(model, f"{name}_bound", bounds, x, level, slopes)
        cost_terms = sparse.csr_array(np.append(stage.cost, -1.0)[None])
        cost = self._rows(cost_terms, np.array([-np.inf]), np.array([-stage.cost_constant]))
        self._require(model, "hourly_cost", cost, x, [*level, model.worst_hourly_cost], slopes)

        investment = pyo.quicksum(float(c) * v for c, v in zip(plans.cost, x, strict=True))
        model.investment_cost = pyo.Expression(expr=investment)
        model.operating_cost = pyo.Expression(
            expr=problem.operating_hours * model.worst_hourly_cost
        )
        model.objective = pyo.Objective(expr=model.investment_cost + model.operating_cost)
        return model

    def variables(self, model: Any) -> tuple[list[Any], list[Any], list[Any]]:
        """The model's x, levels and slopes (variable by variable), in the stage's order."""
        x = [model.build_circuit[label] for label in self._circuit_labels()]
        x += [model.open_line[label] for label in self._switch_labels()]
        level, slopes = [], []
        for name, own in self._variables.items():
            for label in self._labels(name, own):
                level.append(model.component(name)[label])
                slopes += [model.component(f"{name}_slope")[label, k] for k in self._coordinates]
        return x, level, slopes

    def _require(
        self, model: Any, name: str, rows: Rows, x: list[Any], level: list[Any], slopes: list[Any]
    ) -> None:
        import pyomo.environ as pyo

        dual = self._problem.uncertainty.set.dual_rows()
        dimension = len(self._coordinates)
        terms = sparse.hstack([rows.y_terms, rows.x_terms], format="csr")
        totals = list(linear_sums(terms, level + x))
        y_terms, xi_terms = rows.y_terms[:, : self.stage.n_variables], rows.xi_terms.toarray()
        equal = np.flatnonzero(rows.lower == rows.upper)
        _add(model, name, {i: totals[i] == float(rows.lower[i]) for i in equal.tolist()})
        along = sparse.kron(y_terms[equal], sparse.eye_array(dimension), format="csr")
        labels = [(i, k) for i in equal.tolist() for k in self._coordinates]
        sums = zip(labels, linear_sums(along, slopes), strict=True)
        _add(model, f"{name}_in_slopes", {ik: total == -float(xi_terms[ik]) for ik, total in sums})

        for side, sign, limit in (("upper", 1.0, rows.upper), ("lower", -1.0, rows.lower)):
            own = np.flatnonzero(np.isfinite(limit) & (rows.lower != rows.upper))
            if len(own) == 0:
                continue
            multiplier = pyo.Var(
                own.tolist(),
                range(len(dual.cost)),
                domain=lambda _, i, j: pyo.NonNegativeReals if dual.lower[j] == 0 else pyo.Reals,
            )
            model.add_component(f"{name}_{side}_dual", multiplier)
            multipliers, each = list(multiplier.values()), sparse.eye_array(len(own))
            reach = linear_sums(sparse.kron(each, dual.cost[None], format="csr"), multipliers)
            _add(
                model,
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
            _add(model, f"{name}_{side}_support", [total >= least for total, least in pairs])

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

    def _circuit_labels(self) -> list[tuple[str, int, int]]:
        branches, candidates = self._problem.grid.branches, self._problem.grid.candidates
        return [
            (str(branches.element_type[branch]), int(branches.element[branch]), circuit)
            for branch, count in zip(candidates.branch, candidates.max_circuits, strict=True)
            for circuit in range(1, count + 1)
        ]

    def _switch_labels(self) -> list[int]:
        return self._problem.grid.branches.element[self._problem.plans.switchable].tolist()


def _add(model: Any, name: str, relations: dict[Any, Any] | Sequence[Any]) -> None:
    """A named constraint. A relation without variables is dropped if true, and kept if false."""
    import pyomo.environ as pyo

    indexed = relations if isinstance(relations, dict) else dict(enumerate(relations))
    never = model.worst_hourly_cost - model.worst_hourly_cost >= 1
    kept = {i: never if r is False else r for i, r in indexed.items() if r is not True}
    if kept:
        model.add_component(name, pyo.Constraint(list(kept), rule=kept))
