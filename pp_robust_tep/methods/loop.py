"""Column-and-constraint generation (Zeng and Zhao, 2013): the one loop behind every plan.

The master bounds all plans from below, over a few scenarios. A certifier looks for scenarios
that a proposed plan serves worse than the master thinks, and finding none, bounds it from above.
"""

import logging
from collections.abc import Callable

import numpy as np

from pp_robust_tep.arrays import Floats
from pp_robust_tep.errors import SolverError
from pp_robust_tep.methods.bounds import Bounds
from pp_robust_tep.methods.evidence import Certifier
from pp_robust_tep.methods.master.program import PlanProgram
from pp_robust_tep.methods.master.proposals import proposals
from pp_robust_tep.methods.problem import NoPlan

logger = logging.getLogger(__name__)


def solve(master: PlanProgram, certifiers: "Certifiers", bounds: Bounds) -> None:
    """`bounds` holds what has been proven, even if `Stopped` or an error ends this early.

    Raises:
        NoPlan: If the problem is infeasible.
    """
    for proposal in proposals(master, bounds):
        certifier = certifiers.of(proposal.plan)
        while True:
            evidence = certifier.evidence
            logger.debug("a plan is bounded by %.9g and %.9g", evidence.lower, evidence.upper)
            bounds.take(evidence)
            has_learned = master.learn(evidence)
            if not proposal.wants_more(evidence, has_learned, bounds):
                break
            certifier.tighten(proposal.slack(bounds))
        if not has_learned and proposal.would_return(evidence, bounds):
            master.exclude(evidence)
    if bounds.incumbent is None and bounds.lower < np.inf:
        raise SolverError(
            "no plan could be certified: the simpler affine rules fail, and the full one is too "
            "large; try method='exact', a smaller set, or shedding_cost"
        )
    if bounds.incumbent is None:
        raise NoPlan


class Certifiers:
    """Keeps the incumbent's certifier and the latest one, as their proofs may go on."""

    def __init__(self, new: Callable[[Floats], Certifier], bounds: Bounds) -> None:
        self._new, self._bounds = new, bounds
        self._kept: list[Certifier] = []

    def of(self, plan: Floats) -> Certifier:
        for certifier in self._kept:
            if np.array_equal(certifier.evidence.plan, plan):
                return certifier
        best = self._bounds.incumbent
        self._kept = [c for c in self._kept if best and c.evidence.plan is best.plan]
        self._kept.append(self._new(plan))
        return self._kept[-1]
