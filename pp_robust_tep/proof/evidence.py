"""What has been proven. Only these move a bound, and only this package makes them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pp_robust_tep.arrays import Floats
from pp_robust_tep.errors import SolverError
from pp_robust_tep.model.conditions import Condition
from pp_robust_tep.model.problem import Scenario
from pp_robust_tep.model.rule import Rule
from pp_robust_tep.proof.outages import Verdict
from pp_robust_tep.recourse.stages import Stages


@dataclass(frozen=True)
class MasterBound:
    """No plan that is still in the master has a lower objective."""

    objective: float


@dataclass(frozen=True)
class Exclusion:
    """A plan has left the master, and its objective is at least this."""

    objective: float


@dataclass(frozen=True, eq=False)
class Certificate:
    """A built grid serves the whole set in every condition, at no more than `hourly_cost`."""

    stages: Stages
    hourly_cost: float
    verdicts: Mapping[Condition, Verdict]
    rule: Rule | None = None
    """For `stages.intact`. `exact` may prove a plan without one."""
    rule_cost: float = np.inf
    n_nodes: int = 0
    dearest_sample_cost: float = np.inf
    """Under a mean."""

    def __post_init__(self) -> None:
        for condition in self.stages.conditions:
            own = self.verdicts.get(condition)
            if own is None or (own.condition, own.grid_key) != (condition, self.stages.key):
                raise SolverError(f"this grid has no verdict on the loss of {condition.outage.key}")


def verdicts_without_a_rule(
    stages: Stages, conditions: Iterable[Condition]
) -> dict[Condition, Verdict]:
    """For conditions that were linked to every dispatch that a proof has solved for."""
    return {condition: Verdict(stages.key, condition, False) for condition in conditions}


@dataclass(frozen=True, eq=False)
class Evidence:
    """On one case: `lower_cost ≤ the plan's hourly cost ≤ upper_cost`; infinite where it fails,
    or may."""

    plan: Floats
    stages: Stages
    lower_cost: float = -np.inf
    certificate: Certificate | None = None
    is_final: bool = False
    """There is nothing more to try."""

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
    points: tuple[Floats, ...] = ()
    """Those that were tried, the dearest first."""

    @property
    def upper_cost(self) -> float:
        return np.inf if self.certificate is None else self.certificate.hourly_cost

    @property
    def lower(self) -> float:
        return self.stages.problem.objective(self.plan, self.lower_cost)

    @property
    def upper(self) -> float:
        return self.stages.problem.objective(self.plan, self.upper_cost)


@dataclass(frozen=True, eq=False)
class PlanEvidence:
    """On a whole plan or schedule: that of each case."""

    plan: Floats
    parts: tuple[Evidence, ...]

    @cached_property
    def lower(self) -> float:
        lower = [part.lower for part in self.parts]
        return np.inf if np.inf in lower else sum(lower)

    @cached_property
    def upper(self) -> float:
        return sum(part.upper for part in self.parts)
