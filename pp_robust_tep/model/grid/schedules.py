"""Schedules as binary vectors: one plan for each period, and a circuit stays once built."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from pp_robust_tep.arrays import Bools, Floats, Ints
from pp_robust_tep.model.grid.model import NONE
from pp_robust_tep.model.grid.plans import Decisions, Label, PlanSpace, investment_limit, row_matrix


class ScheduleSpace(Decisions):
    """A binary for each period and each decision that any of that period's cases knows.

    Case k has the plan `x[of_case[k]]`. Its own costs are those of the whole period.
    Lines are opened period by period.
    """

    def __init__(
        self, cases: Sequence[PlanSpace], periods: Sequence[int], max_investment: float | None
    ) -> None:
        assert list(periods) == sorted(periods)
        self._cases = cases
        place: dict[tuple[int, Label], int] = {}
        self._of_case = [
            np.array([place.setdefault((period, own), len(place)) for own in case.labels], int)
            for case, period in zip(cases, periods, strict=True)
        ]
        self.n_binaries = count = len(place)
        self.period, self.labels = np.array([p for p, _ in place], int), [own for _, own in place]
        self.cost, self.lower = np.zeros((2, count))
        for case, own in zip(cases, self.of_case, strict=True):
            self.cost[own], self.lower[own] = case.cost, np.maximum(case.lower, self.lower[own])
        self._next, self._circuit = _chains(self.labels)
        number: dict[object, int] = {}
        self._element = np.array([number.setdefault(own[:2], len(number)) for own in self.labels])
        earlier = np.flatnonzero(self._next != NONE)
        limits = [({b: 1.0, self._next[b]: -1.0}, 0.0) for b in earlier.tolist()]
        limits += investment_limit(self.cost, max_investment)
        pick = sparse.eye_array(count, format="csr")
        rows = [case.rows @ pick[own] for case, own in zip(cases, self.of_case, strict=True)]
        rows.append(row_matrix([terms for terms, _ in limits], count))
        self.rows = sparse.vstack(rows, format="csr")
        bounds = [bound for _, bound in limits]
        self.row_upper = np.concatenate([*(case.row_upper for case in cases), bounds])

    @property
    def of_case(self) -> list[Ints]:
        return self._of_case

    def shares(self) -> list[Floats]:
        """For each case, costs that add up to the schedule's."""
        n_sharing = np.bincount(np.concatenate(self.of_case), minlength=self.n_binaries)
        return [(self.cost / n_sharing)[own] for own in self.of_case]

    def everything_built(self) -> Floats:
        return np.array([label.circuit > 0 for label in self.labels], dtype=float)

    def flips(self, plan: Floats) -> Ints:
        """A circuit can be put off by a period, or brought forward by one."""
        pairs = zip(self._cases, self.of_case, strict=True)
        steps = np.unique(np.concatenate([own[case.flips(plan[own])] for case, own in pairs]))
        stood_before = np.isin(steps, self._next[plan > 0])
        stands_later = np.append(plan, 1.0)[self._next[steps]] > 0
        return steps[np.where(plan[steps] > 0, ~stood_before, stands_later)]

    def with_steps(self, plan: Floats, binaries: Ints | int) -> Floats:
        other, binaries = plan.copy(), np.atleast_1d(binaries)
        while len(binaries := binaries[binaries != NONE]):
            other[binaries], binaries = 1, self._next[binaries]
        return other

    def step_costs(self, plan: Floats) -> Floats:
        costs = np.append(self.cost * (1 - plan), 0.0)
        for period in np.unique(self.period)[::-1]:
            own = np.flatnonzero(self.period == period)
            costs[own] += costs[self._next[own]]
        return costs[:-1]

    def twins(self, binary: int) -> Ints:
        return np.flatnonzero(self._circuit == self._circuit[binary])

    def whole_candidates(self, chosen: Bools) -> Bools:
        """These binaries, with all others of their candidates."""
        return np.isin(self._element, self._element[chosen])


def _chains(labels: list[Label]) -> tuple[Ints, Ints]:
    """For each binary, that of its circuit in the next period and in the first."""
    following, first = np.full(len(labels), NONE), np.arange(len(labels))
    latest: dict[Label, int] = {}
    for binary, label in enumerate(labels):
        if label.circuit and label in latest:
            following[latest[label]], first[binary] = binary, first[latest[label]]
        latest[label] = binary
    return following, first
