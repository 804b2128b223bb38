"""The evidence on a whole plan, gathered case by case."""

from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np

from pp_robust_tep import tuning
from pp_robust_tep.arrays import Floats
from pp_robust_tep.model.goal import Goal
from pp_robust_tep.model.horizon import Case
from pp_robust_tep.model.problem import Problem
from pp_robust_tep.proof.evidence import Evidence, PlanEvidence


class Certifier(Protocol):
    """Proves ever more about one plan in one case, the cheapest steps first."""

    n_attempts: int
    """At a rule or an exact proof."""

    @property
    def evidence(self) -> Evidence: ...

    def tighten(self, relative_slack: float) -> None:
        """Take the next step. A proof may stop this near the plan's objective."""

    def polish(self) -> None:
        """Improve the rule that will be reported."""


def settled(certifier: Certifier) -> Evidence:
    """Once there is a certificate at any cost, or nothing left to try."""
    while certifier.evidence.certificate is None and not certifier.evidence.is_final:
        certifier.tighten(np.inf)
    return certifier.evidence


class Certifiers:
    """Plans mostly differ in few cases, so each case keeps its latest proofs."""

    def __init__(
        self, cases: Sequence[Case], goal: Goal, new: Sequence[Callable[[Floats], Certifier]]
    ) -> None:
        self.of_case, self._new = goal.plans.of_case, new
        self._kept: list[dict[bytes, Certifier]] = [{} for _ in new]
        self._n_kept = 1 if len(cases) == 1 else tuning.PROOFS_KEPT_PER_CASE
        power_mw = [_power_mw(case.problem) for case in cases]
        by_power = sorted(range(len(new)), key=lambda case: (power_mw[case], case), reverse=True)
        peaks = {cases[case].period: case for case in by_power[::-1]}
        self.order = sorted(by_power, key=lambda case: case not in peaks.values())
        """The likeliest to fail come first: the one that failed last, then each period's peak."""

    def of(self, case: int, plan: Floats) -> Certifier:
        key, kept = (plan + 0.0).tobytes(), self._kept[case]
        kept[key] = kept.pop(key) if key in kept else self._new[case](plan + 0.0)
        if len(kept) > self._n_kept:
            del kept[next(iter(kept))]
        return kept[key]


def _power_mw(case: Problem) -> float:
    return float(np.abs(case.grid.fixed.p_mw).sum() + np.abs(case.uncertainty.highest_mw).sum())


class PlanCertifier:
    """Certifies one case after another, as the first failure makes the rest idle work.
    After that, it tightens the case with the widest gap."""

    def __init__(self, certifiers: Certifiers, plan: Floats) -> None:
        self._order, self.plan = certifiers.order, plan
        self.parts = [certifiers.of(case, plan[own]) for case, own in enumerate(certifiers.of_case)]

    @property
    def evidence(self) -> PlanEvidence:
        return PlanEvidence(self.plan, tuple(part.evidence for part in self.parts))

    @property
    def in_hand(self) -> Certifier | None:
        """The case to tighten next; None if nothing more can be proven."""
        parts = [self.parts[case] for case in self._order]
        if uncertified := [part for part in parts if part.evidence.certificate is None]:
            return None if any(part.evidence.is_final for part in uncertified) else uncertified[0]
        gaps = {p: p.evidence.upper - p.evidence.lower for p in parts if not p.evidence.is_final}
        return max((part for part in gaps if gaps[part] > 0), key=gaps.__getitem__, default=None)

    def tighten(self, relative_slack: float) -> None:
        if (part := self.in_hand) is not None:
            part.tighten(relative_slack)
            if part.evidence.lower_cost == np.inf:
                self._order.sort(key=lambda case: self.parts[case] is not part)
