"""The proof of a schedule: that of its plan in every case."""

from collections.abc import Callable, Sequence

import numpy as np

from pp_robust_tep.arrays import Floats
from pp_robust_tep.methods import tuning
from pp_robust_tep.methods.evidence import Certifier, Evidence, JointEvidence
from pp_robust_tep.methods.horizon import Horizon
from pp_robust_tep.methods.problem import Problem


class CaseCertifiers:
    """Schedules mostly differ in a period or two, so each case keeps its latest proofs."""

    def __init__(self, horizon: Horizon, new: Sequence[Callable[[Floats], Certifier]]) -> None:
        self.horizon, self._new = horizon, new
        self._kept: list[dict[bytes, Certifier]] = [{} for _ in new]
        power_mw = [_power_mw(case) for case in horizon.cases]
        by_power = sorted(range(len(new)), key=lambda case: (power_mw[case], case), reverse=True)
        peaks = {horizon.plans.period_of_case[case]: case for case in by_power[::-1]}
        self.order = sorted(by_power, key=lambda case: case not in peaks.values())
        """The likeliest to fail come first: the one that failed last, then each period's peak."""

    def of(self, case: int, schedule: Floats) -> Certifier:
        return self.of_plan(case, schedule[self.horizon.plans.of_case[case]] + 0.0)

    def of_plan(self, case: int, plan: Floats) -> Certifier:
        key, kept = plan.tobytes(), self._kept[case]
        kept[key] = kept.pop(key) if key in kept else self._new[case](plan)
        if len(kept) > tuning.PROOFS_KEPT_PER_CASE:
            del kept[next(iter(kept))]
        return kept[key]


def _power_mw(case: Problem) -> float:
    return float(np.abs(case.grid.fixed.p_mw).sum() + np.abs(case.uncertainty.highest_mw).sum())


class JointCertifier:
    """Certifies one case after another, as the first failure makes the rest idle work.
    After that, it tightens the case with the widest gap."""

    def __init__(self, cases: CaseCertifiers, schedule: Floats) -> None:
        self._cases, self._schedule = cases, schedule
        self._parts = [cases.of(case, schedule) for case in range(len(cases.order))]
        self.evidence: Evidence = self._joined()

    def tighten(self, relative_slack: float) -> None:
        if (case := self._next_case()) is not None:
            self._parts[case].tighten(relative_slack)
            if self._parts[case].evidence.lower_cost == np.inf:
                self._cases.order.sort(key=lambda other: other != case)
        self.evidence = self._joined()

    def polish(self) -> None:
        try:
            for part in self._parts:
                part.polish()
        finally:
            self.evidence = self._joined()

    def _next_case(self) -> int | None:
        found = {case: self._parts[case].evidence for case in self._cases.order}
        if uncertified := [case for case, own in found.items() if own.upper_cost == np.inf]:
            return None if any(found[case].is_final for case in uncertified) else uncertified[0]
        gaps = {case: own.upper - own.lower for case, own in found.items() if not own.is_final}
        return max((case for case in gaps if gaps[case] > 0), key=gaps.__getitem__, default=None)

    def _joined(self) -> JointEvidence:
        parts, case = tuple(part.evidence for part in self._parts), self._next_case()
        in_hand, lower = parts[-1 if case is None else case], [part.lower for part in parts]
        return JointEvidence(
            self._schedule,
            in_hand.stages,
            lower_cost=np.inf if np.inf in lower else sum(lower),
            upper_cost=sum(part.upper for part in parts),
            is_final=case is None,
            failures=tuple(scenario for part in parts for scenario in part.failures),
            conflicts=in_hand.conflicts,
            n_attempts=in_hand.n_attempts,
            n_nodes=sum(part.n_nodes for part in parts),
            parts=parts,
        )
