"""The only place where a bound changes."""

import numpy as np

from pp_robust_tep.arrays import Floats
from pp_robust_tep.errors import SolverError
from pp_robust_tep.model.goal import GAP_FLOOR, Goal
from pp_robust_tep.proof.evidence import Exclusion, MasterBound, PlanEvidence
from pp_robust_tep.proof.monitor import Monitor
from pp_robust_tep.proof.verifier import CERTIFIED_MW

# The two bounds come from different programs, each solved to about 1e-7 of its figures.
SOLVER_ERROR = 2e-6


class Bounds:
    """`lower ≤ the optimum ≤ upper`, which is the objective of the `incumbent`."""

    def __init__(self, problem: Goal, monitor: Monitor, precision: float = SOLVER_ERROR) -> None:
        """`precision`: the share of their size by which the bounds may differ and still agree."""
        self.problem, self._monitor, self._precision = problem, monitor, precision
        self.incumbent: PlanEvidence | None = None
        self.lower, self.upper = -np.inf, np.inf
        self.excluded = np.inf
        """The least that a plan outside the master may cost."""
        self._in_master = -np.inf

    @property
    def plan(self) -> Floats:
        assert self.incumbent is not None
        return self.incumbent.plan

    @property
    def target(self) -> float:
        """The master's bound that would close the gap."""
        return self.problem.closing_bound(self.upper)

    @property
    def are_closed(self) -> bool:
        return self.incumbent is not None and self.problem.is_closed(self.lower, self.upper)

    def take(self, evidence: PlanEvidence | MasterBound | Exclusion) -> None:
        """Raises `SolverError` if the bounds cross, and then keeps the verified plan alone."""
        if isinstance(evidence, MasterBound):
            self._in_master = max(self._in_master, evidence.objective)
        elif isinstance(evidence, Exclusion):
            self.excluded = min(self.excluded, evidence.objective)
        elif self.prefers(evidence):
            self.incumbent, self.upper = evidence, evidence.upper
            self._monitor.investment = float(self.problem.plans.cost @ evidence.plan)
        lower = self.problem.true_bound(min(self._in_master, self.excluded))
        # What the power that a certified rule may be off by is worth, at the lowest price.
        noise = CERTIFIED_MW * self.problem.least_cost_per_mw
        if lower > self.upper + self._precision * abs(self.upper) + noise + GAP_FLOOR:
            self.lower = self._in_master = -np.inf
            self._monitor.retract(self.upper)
            raise SolverError(
                f"the lower bound of {lower:.9g} exceeds a verified plan's {self.upper:.9g}, so it "
                "is withdrawn; look for extreme reactances, ratings or costs in the net"
            )
        # Bounds that agree to within that rounding are one figure.
        self.lower = self.upper if lower >= self.upper - 1e-4 * noise else lower
        if self.lower < np.inf:
            self._monitor.report(self.lower, self.upper)

    def prefers(self, evidence: PlanEvidence) -> bool:
        """A cheaper plan; or at the same cost, one with fewer steps, or the same proven anew."""
        if self.incumbent is None or evidence.upper < self.upper:
            return evidence.upper < np.inf
        is_part = bool((evidence.plan <= self.incumbent.plan).all())
        return is_part and evidence.upper <= self.tie

    @property
    def tie(self) -> float:
        """An objective up to this is no worse than the incumbent's."""
        return self.upper + GAP_FLOOR / 10 * abs(self.upper)
