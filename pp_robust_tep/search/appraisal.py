"""What a plan does without one of its projects: where it fails, or what an hour then costs."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from pp_robust_tep import tuning
from pp_robust_tep.arrays import Floats, Ints
from pp_robust_tep.model.conditions import INTACT, Condition
from pp_robust_tep.model.problem import Problem
from pp_robust_tep.proof.certifiers import settled
from pp_robust_tep.proof.outages import Verdict
from pp_robust_tep.recourse.dispatch import Dispatch, Operation
from pp_robust_tep.recourse.secure import SecureOperation, conflicting
from pp_robust_tep.recourse.separation import ScenarioSearch
from pp_robust_tep.recourse.shortfall import Failure, Shortfalls, overloads_mw
from pp_robust_tep.recourse.stages import Stages
from pp_robust_tep.search.certifier import AffineCertifier, ExactCertifier
from pp_robust_tep.search.outages import Finding
from pp_robust_tep.search.workers import Workers
from pp_robust_tep.solvers.clock import Clock


@dataclass(frozen=True, eq=False)
class Breach:
    """The proof that a plan fails. `kind` says of what:

    `"demand"`: no dispatch serves a point of the set. `"sample"`: nor a sample outside it.
    `"rule"`: no affine rule serves the set. `"together"`: no one intact dispatch survives all
    the outages that are tied to it.
    """

    kind: str
    condition: Condition = INTACT
    failure: Failure | None = None
    overloads_mw: dict[int, float] = field(default_factory=dict)
    """By branch, the least that serving the failure's point in full would take."""

    @property
    def shortfall_mw(self) -> float:
        """What failures are ranked by. One that no single demand shows has none."""
        return self.failure.total_mw if self.failure else 0.0


class Undecided(Exception):
    """The method proves neither that the plan holds nor that it fails."""


def likeliest_first(stages: Stages, changed: Ints, binding: set[Condition]) -> list[Condition]:
    """The outages of a grid that lacks a project on the `changed` branches.

    What the project carried now takes other routes, and their loss is what it guarded against.
    Those that were `binding` for the whole plan take turns with the others.
    """
    branches, network = stages.problem.grid.branches, stages.network
    transfer_mw = np.zeros((stages.problem.grid.n_nodes, len(changed)))
    transfer_mw[branches.from_node[changed], np.arange(len(changed))] += 1
    transfer_mw[branches.to_node[changed], np.arange(len(changed))] -= 1
    share = np.zeros(len(branches))
    share[network.branches] = np.abs(network.flow_change_mw(transfer_mw)).sum(axis=1).round(9)
    near = sorted(stages.outages, key=lambda c: -sum(share[b] for b in c.outage.branches))
    rank = {condition: place for place, condition in enumerate(near)}
    for place, condition in enumerate(c for c in near if c in binding):
        rank[condition] = min(rank[condition], place)
    return sorted(near, key=rank.__getitem__)


class Trial(ExactCertifier):
    """One plan in one problem: first proven secure by the run's method, then priced under free
    redispatch. `secure` has the conditions that an earlier trial of the plan has settled."""

    def __init__(
        self,
        problem: Problem,
        plan: Floats,
        exact: bool,
        clock: Clock,
        workers: Workers,
        secure: dict[Condition, Verdict],
    ) -> None:
        self.needs_a_rule, self._secure = not exact, secure
        super().__init__(problem, plan, [], clock, workers=workers)

    def probe(self, conditions: Sequence[Condition]) -> Breach | None:
        """Only look for a failure, intact and then in these conditions. On a large grid that
        takes a fraction of the time that a proof needs to get started."""
        intact = self._search.worst
        if not intact.served:
            return explained(self._stages, INTACT, intact, self._clock)
        near = intact.y[: len(self._problem.grid.units)]
        for condition in conditions:
            stage = self._stages.on_its_own(self._stages.steps(condition))
            search = ScenarioSearch(Operation(stage, self._clock, near), self._set)
            search.explore([], tuning.LINES_SEARCHED_PER_OUTAGE)
            if not search.worst.served:
                return explained(self._stages, condition, search.worst, self._clock)
        return None

    def breach(self, conditions: Sequence[Condition]) -> Breach | None:
        """Check the conditions in this order, each on its own, up to the first that fails."""
        lawless: list[Condition] = []
        for condition, finding in self._findings(conditions, explain=False):
            if finding.failure is not None:
                return explained(self._stages, condition, finding.failure, self._clock)
            lawless += [condition] * (finding.has_no_rule and self.needs_a_rule)
        return Breach("rule", lawless[0]) if lawless else None

    def failures(self, conditions: Sequence[Condition]) -> Iterator[Failure]:
        """Of every one of these conditions that fails on its own."""
        return filter(None, (own.shortfall for _, own in self._findings(conditions, explain=True)))

    def _findings(
        self, outages: Sequence[Condition], explain: bool
    ) -> Iterator[tuple[Condition, Finding]]:
        waiting = [last for last in outages if last not in self._secure]
        for last, finding in self._check.findings(waiting, not self.needs_a_rule, explain):
            self._secure |= {last: finding.verdict} if finding.verdict else {}
            yield last, finding

    def with_overloads(self, failure: Failure) -> Breach:
        near, condition = self._search.worst.y, failure.condition
        overloads = overloads_mw(self._stages, condition, failure.point, near, self._clock)
        return Breach("demand", condition, failure, overloads)

    def certify(self, conditions: Sequence[Condition]) -> Breach | None:
        """None if the plan is proven secure. `conditions` are all of them, in any order.

        Raises:
            Undecided: If it is not, and no breach is found either.
        """
        # The certifier checks those that are tied to the intact dispatch, and all at once.
        lone = [c for c in conditions if not any(own.is_linked for own in self._stages.steps(c))]
        if (found := self.probe([]) or self.breach(lone)) is not None:
            return found
        if not self._secure.keys() >= set(lone):
            raise Undecided
        for verdict in self._secure.values():
            self._proof.take_verdict(verdict)
        if settled(self).certificate is not None:
            return None
        if self.evidence.lower_cost < np.inf:
            raise Undecided
        return self._why_uncertified()

    def price(self, branching_gap: float | None) -> None:
        """Narrow `hourly_costs` of a certified plan to the problem's gap. Branching, which has no
        end on a large set, comes last, and only with a `branching_gap` to stop at."""
        problem, self.needs_a_rule = self._problem, False
        self._proof.allow_free_redispatch()
        while not (
            self.evidence.is_final or problem.is_closed(self.evidence.lower, self.evidence.upper)
        ):
            if self._has_rules_left or self._has_short_cuts_left:
                self.tighten(problem.gap)
            elif branching_gap is None:
                return
            else:
                self.tighten(max(problem.gap, branching_gap))

    @property
    def hourly_costs(self) -> tuple[float, float]:
        """The worst case under free redispatch: the dearest found, and a proven bound."""
        return self.evidence.dearest_cost, max(self.evidence.dearest_cost, self.evidence.upper_cost)

    def _attempt_proof(self, relative_slack: float) -> None:
        kind = AffineCertifier if self.needs_a_rule else ExactCertifier
        kind._attempt_proof(self, relative_slack)

    def _why_uncertified(self) -> Breach:
        failures = self.evidence.failures
        keys = {c.outage.key for c in (failures[0].conditions if failures else self.linked)}
        suspects = [last for last in self._stages.outages if last.outage.key in keys]
        if (found := self.breach(suspects)) is not None:
            return found
        if not failures:
            return Breach("rule")
        dispatch = Operation(self._stages.intact, self._clock).at(failures[0].point)
        if dispatch.served:
            return Breach("together", suspects[0] if len(suspects) == 1 else INTACT)
        return explained(self._stages, INTACT, dispatch, self._clock)


def mean_cost(stages: Stages, points: Iterable[Floats], clock: Clock) -> float | Breach:
    """Of the cheapest secure dispatch at each point; or the worst point that has none."""
    operation = SecureOperation(stages, stages.conditions, clock)
    shortfalls = Shortfalls(stages, clock)
    costs, failed = [], []
    for point in points:
        if not (dispatch := operation.at(point)).served:
            # A climb from there would leave the sample.
            keys = (
                [
                    c.outage.key
                    for own in conflicting(stages, dispatch, clock)
                    for c in own.conditions
                ]
                if dispatch.conditions
                else []
            )
            last = next((own for own in stages.outages if own.outage.key in keys[:1]), INTACT)
            failed.append((shortfalls.near(last, dispatch, climbs=False), dispatch.y))
        costs.append(dispatch.hourly_cost)
    if not failed:
        return float(np.mean(costs))
    failure, near = max(failed, key=lambda pair: pair[0].total_mw)
    overloads = overloads_mw(stages, failure.condition, failure.point, near, clock)
    return Breach("sample", failure.condition, failure, overloads)


def explained(stages: Stages, condition: Condition, failed: Dispatch, clock: Clock) -> Breach:
    failure = Shortfalls(stages, clock).near(condition, failed)
    overloads = overloads_mw(stages, condition, failure.point, failed.y, clock)
    return Breach("demand", condition, failure, overloads)
