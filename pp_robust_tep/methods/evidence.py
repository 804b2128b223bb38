"""What has been proven. Only these move a bound, and only the master and certifiers make them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from pp_robust_tep.arrays import Floats
from pp_robust_tep.methods.certify.outages import Verdict
from pp_robust_tep.methods.certify.rule import Rule
from pp_robust_tep.methods.problem import Condition, Scenario
from pp_robust_tep.methods.recourse.stages import Stages
from pp_robust_tep.model.flows.stage import Stage


@dataclass(frozen=True)
class MasterBound:
    """No plan that is still in the master has a lower objective."""

    objective: float


@dataclass(frozen=True)
class Exclusion:
    """A plan has left the master, and its objective is at least this."""

    objective: float


@dataclass(frozen=True, eq=False)
class Evidence:
    """`lower_cost ≤ the plan's hourly cost ≤ upper_cost`; infinite where it fails, or may."""

    plan: Floats
    stages: Stages
    lower_cost: float = -np.inf
    upper_cost: float = np.inf
    is_final: bool = False
    """The certifier has nothing more to try."""

    # What the master can learn.
    failures: tuple[Scenario, ...] = ()
    """Each is more than this plan can serve."""
    dearest: tuple[tuple[float, Scenario], ...] = ()
    """Weights and scenarios whose mean cost no plan can get below. Here it is `dearest_cost`."""
    dearest_cost: float = -np.inf
    conflicts: tuple[Scenario, ...] = ()
    """Scenarios that no one affine rule serves cheaply together."""
    needs_a_rule: bool = False
    """Whether the problem asks for affine rules, so that the master may too."""

    # What certifies the plan.
    rule: Rule | None = None
    rule_cost: float = np.inf
    stage: Stage | None = None
    """The intact stage with the conditions linked to it, on which `rule` has been verified."""
    verdicts: Mapping[Condition, Verdict] = field(default_factory=dict)
    """`rule` serves each condition that is not secure on its own."""
    points: tuple[Floats, ...] = ()
    """Those that were tried, the dearest first."""
    n_attempts: int = 0
    """At a rule or an exact proof."""
    n_nodes: int = 0
    dearest_sample_cost: float = np.inf
    """Under a mean: finite once every sample is known to be served."""

    @property
    def lower(self) -> float:
        return self.stages.problem.objective(self.plan, self.lower_cost)

    @property
    def upper(self) -> float:
        return self.stages.problem.objective(self.plan, self.upper_cost)


class Certifier(Protocol):
    """Proves ever more about one plan, the cheapest steps first."""

    evidence: Evidence

    def tighten(self, relative_slack: float) -> None:
        """Take the next step. A proof may stop this near the plan's objective."""

    def polish(self) -> None:
        """Improve the rule that will be reported."""


@dataclass(frozen=True, eq=False)
class JointEvidence(Evidence):
    """On a schedule. Its costs are the whole objective, and the rest is of the case in hand."""

    parts: tuple[Evidence, ...] = ()
    """One for each case."""

    @property
    def lower(self) -> float:
        return self.lower_cost

    @property
    def upper(self) -> float:
        return self.upper_cost
