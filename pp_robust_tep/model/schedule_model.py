"""The whole planning problem as one Pyomo model: the plan, and a block for each snapshot."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pp_robust_tep.arrays import Floats
from pp_robust_tep.errors import option_error
from pp_robust_tep.model.counterpart import Counterpart, add_constraints
from pp_robust_tep.model.grid.schedules import ScheduleSpace
from pp_robust_tep.model.horizon import Case
from pp_robust_tep.solvers.pyomo import linear_sums

MAX_COUNTERPART_ROWS = 2_000_000

When = tuple[int | None, str | None]
"""A year and an operating state."""


@dataclass(frozen=True, eq=False)
class SnapshotModel:
    index: tuple[int | str, ...]
    """In `model.snapshot`. Empty for a plain net, whose block is the model itself."""
    served: Counterpart
    paid: Counterpart | None
    """None if the worst case is what is paid for."""
    points: Floats
    """Those that are paid for, as rows."""
    discounted_hours: float

    def block(self, model: Any) -> Any:
        return model.snapshot[self.index] if self.index else model

    def paid_blocks(self, model: Any) -> Iterator[tuple[Any, Floats]]:
        for number, point in enumerate(self.points):
            yield self.block(model).paid[number], point


class ScheduleModel:
    """Of each snapshot's cases, the first serves the set and the last is paid for."""

    def __init__(self, cases: Mapping[When, Sequence[Case]], max_investment: float | None) -> None:
        served = [own[0] for own in cases.values()]
        self.plans = ScheduleSpace(
            [case.problem.plans for case in served],
            [case.period for case in served],
            max_investment,
        )
        self.parts = [_part(when, own) for when, own in cases.items()]
        year = {case.period: when[0] for when, case in zip(cases, served, strict=True)}
        self._indices = [
            _given(year[period], *(label if label.circuit else [label.element]))
            for period, label in zip(self.plans.period.tolist(), self.plans.labels, strict=True)
        ]
        self._is_circuit = [label.circuit > 0 for label in self.plans.labels]
        size = sum(
            part.served.n_rows_at_a_point * (1 + case.problem.uncertainty.set.n_dual_rows)
            + (part.paid.n_rows_at_a_point * len(part.points) if part.paid else 0)
            for part, case in zip(self.parts, served, strict=True)
        )
        if size > MAX_COUNTERPART_ROWS:
            raise option_error(
                "net",
                f"the full counterpart would have about {size:,} rows, and the limit is "
                f"{MAX_COUNTERPART_ROWS:,}; run(net) does not need it",
            )

    def build(self) -> Any:
        import pyomo.environ as pyo

        model, plans = pyo.ConcreteModel("affine robust counterpart"), self.plans
        for name, builds in (("build_circuit", True), ("open_line", False)):
            pairs = zip(self._indices, self._is_circuit, strict=True)
            indices = [index for index, is_circuit in pairs if is_circuit == builds]
            model.add_component(name, pyo.Var(indices, domain=pyo.Binary))
        x = self.binaries(model)
        for binary in np.flatnonzero(plans.lower):
            x[binary].setlb(1)
        limits = zip(linear_sums(plans.rows, x), plans.row_upper, strict=True)
        add_constraints(model, "plan_limit", [total <= float(most) for total, most in limits])
        if self.parts[0].index:
            model.snapshot = pyo.Block([part.index for part in self.parts])
        for part, own in zip(self.parts, plans.of_case, strict=True):
            _write(model, part, [x[binary] for binary in own])
        model.investment_cost = pyo.Expression(
            expr=pyo.quicksum(float(c) * v for c, v in zip(plans.cost, x, strict=True))
        )
        model.operating_cost = pyo.Expression(
            expr=sum(own.discounted_hours * own.block(model).cost_per_hour for own in self.parts)
        )
        model.objective = pyo.Objective(expr=model.investment_cost + model.operating_cost)
        return model

    def binaries(self, model: Any) -> list[Any]:
        return [
            (model.build_circuit if is_circuit else model.open_line)[index]
            for index, is_circuit in zip(self._indices, self._is_circuit, strict=True)
        ]


def _given(*keys: Any) -> tuple[Any, ...]:
    return tuple(key for key in keys if key is not None)


def _part(when: When, cases: Sequence[Case]) -> SnapshotModel:
    served, paid = Counterpart(cases[0].problem), cases[-1]
    hours = paid.problem.operating_hours
    if len(cases) == 1:
        return SnapshotModel(_given(*when), served, None, np.zeros((0, 0)), hours)
    reference = np.zeros((1, paid.problem.uncertainty.dimension))
    points = reference if paid.samples is None else paid.samples
    return SnapshotModel(_given(*when), served, Counterpart(paid.problem), points, hours)


def _write(model: Any, part: SnapshotModel, x: list[Any]) -> None:
    import pyomo.environ as pyo

    part.served.write_over_the_set(block := part.block(model), x)
    cost = block.worst_hourly_cost
    if part.paid is not None:
        block.paid = pyo.Block(range(len(part.points)))
        for own, point in part.paid_blocks(model):
            part.paid.write_at(own, x, point)
        cost = pyo.quicksum(own.hourly_cost for own in block.paid.values()) / len(part.points)
    block.cost_per_hour = pyo.Expression(expr=cost)
