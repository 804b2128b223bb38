"""The stages of one topology, in each condition."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from hashlib import blake2b
from typing import Any

import numpy as np

from pp_robust_tep.arrays import Floats, Ints
from pp_robust_tep.model.conditions import INTACT, Condition, Coupling, Ratings
from pp_robust_tep.model.flows.circuits import OutageLimits, branch_limits_of
from pp_robust_tep.model.flows.linked import link, without_shedding
from pp_robust_tep.model.flows.stage import Stage
from pp_robust_tep.model.flows.waiver import cuts_power_off
from pp_robust_tep.model.grid.compensation import CompensatedNetwork, network_after, outage_factors
from pp_robust_tep.model.grid.model import NONE, Outage
from pp_robust_tep.model.grid.network import Network
from pp_robust_tep.model.grid.plans import Topology
from pp_robust_tep.model.problem import Problem, Scenario

_FACTORS_AT_ONCE = 1_000_000  # LODFs: 8 MB, and few enough to stay in the cache


class Stages:
    """On a built grid, all outages share the intact grid's factorisation."""

    def __init__(self, problem: Problem, topology: Topology) -> None:
        self.problem, self.topology = problem, topology
        self._latest: tuple[Condition | None, Any] = None, None

    @cached_property
    def key(self) -> bytes:
        """Tells this built grid from any other."""
        return blake2b(self.topology.circuits.tobytes(), digest_size=16).digest()

    @cached_property
    def intact(self) -> Stage:
        """With its costs."""
        return self.problem.flow.stage(self.topology)

    @cached_property
    def conditions(self) -> list[Condition]:
        """Those of the problem's that arise on this built grid."""
        return list(filter(self.arises, self.problem.conditions))

    @cached_property
    def outages(self) -> list[Condition]:
        """The last condition of each outage."""
        return [last for last in self.problem.steps if self.can_lose(last.outage)]

    def steps(self, last: Condition) -> list[Condition]:
        return list(filter(self.arises, self.problem.steps.get(last, (last,))))

    def arises(self, condition: Condition) -> bool:
        if self.topology.is_open or condition == INTACT:
            return True
        grid, outage = self.problem.grid, condition.outage
        is_waived = condition.is_waivable and cuts_power_off(grid, outage, self.network)
        return self.can_lose(outage) and not is_waived

    def can_lose(self, outage: Outage) -> bool:
        is_there = any(self.topology.circuits[branch] for branch in outage.branches)
        return is_there or bool(outage.units or outage.fixed_powers)

    def is_split(self, outage: Outage) -> bool:
        """Whether it parts any buses of the intact grid. A star point is no bus."""
        is_bus, before = self.problem.grid.node_bus != NONE, self.network.island
        island = self.network.bridges.islands_after(outage)
        return island is not before and _count(island[is_bus]) > _count(before[is_bus])

    def of(self, condition: Condition, firm: bool = False) -> Stage:
        """Without costs, and uncoupled. `firm`: without the shedding that is paid for."""
        if self._latest[0] != condition:  # a rule is found for it, and then verified on it
            self._latest = condition, self._written(condition)
        return without_shedding(self.problem.grid, self._latest[1]) if firm else self._latest[1]

    def _written(self, condition: Condition) -> Stage:
        flow = self.problem.flow
        if self.topology.is_open:
            stage = flow.stage(self.topology, condition)
        elif condition == INTACT:
            stage = self.rated(Ratings.NORMAL)
        else:
            network = network_after(self.network, condition.outage)
            if self._lost_position(condition) is None or not isinstance(
                network, CompensatedNetwork
            ):
                stage = flow.stage_on(network, condition)
            else:
                # Only the flows differ. Writing the stage anew would take ten times as long.
                stage = self.rated(condition.ratings)
                stage = replace(stage, lazy=(branch_limits_of(stage).on(network),))
        return stage

    def linked(self, conditions: Iterable[Condition], root: Stage | None = None) -> Stage:
        """The intact stage, or `root`, with those of these conditions that arise."""
        conditions, held = list(filter(self.arises, conditions)), []
        fixed = [
            c for c in conditions if c.coupling is Coupling.FIXED and not self.topology.is_open
        ]
        if fixed:
            normal = branch_limits_of(self.rated(Ratings.NORMAL))
            held = list(self.outage_limits(fixed, np.array([normal.lower, normal.upper])))
        done = {condition for own, _ in held for condition in own}
        children = {c: self.of(c) for c in conditions if c not in done}
        return link(self.problem.grid, root or self.intact, children, held)

    def outage_limits(
        self, conditions: Iterable[Condition], known: Floats
    ) -> Iterator[tuple[list[Condition], OutageLimits]]:
        """For those of these conditions that change nothing but flows, by one lost circuit."""
        places = {c: own for c in conditions if (own := self._lost_position(c)) is not None}
        size = max(_FACTORS_AT_ONCE // max(len(self.network.branches), 1), 1)
        for ratings in Ratings:
            alike = [condition for condition in places if condition.ratings is ratings]
            for chunk in (alike[at : at + size] for at in range(0, len(alike), size)):
                lost = np.array([places[condition] for condition in chunk])
                lodf, is_precise = outage_factors(self.network, lost)
                if not is_precise.all():
                    chunk = list(itertools.compress(chunk, is_precise))
                    lost, lodf = lost[is_precise], lodf[:, is_precise]
                yield chunk, OutageLimits(branch_limits_of(self.rated(ratings)), lost, lodf, known)

    def on_its_own(self, steps: Sequence[Condition]) -> Stage:
        """Some steps of one outage, without costs, and with the intact grid if need be."""
        if not any(condition.is_linked for condition in steps):
            return self.of(steps[-1])
        return self.linked(steps, self.of(INTACT))

    def of_scenario(self, scenario: Scenario) -> Stage:
        if scenario.is_priced:
            return self.linked(scenario.conditions)
        (condition,) = scenario.conditions
        return self.of(condition)

    def rated(self, ratings: Ratings) -> Stage:
        """The intact grid at these ratings, without costs."""
        stages = self._rated
        if ratings not in stages:
            limits = branch_limits_of(normal := stages[Ratings.NORMAL])
            stages[ratings] = replace(
                normal, lazy=(limits.rated(ratings.factor(self.problem.grid)),)
            )
        return stages[ratings]

    @cached_property
    def network(self) -> Network:
        return branch_limits_of(self.rated(Ratings.NORMAL)).network

    @cached_property
    def _rated(self) -> dict[Ratings, Stage]:
        return {Ratings.NORMAL: self.problem.flow.stage(self.topology, INTACT)}

    def _lost_position(self, condition: Condition) -> int | None:
        """In the network, if one circuit of a mesh is all that changes."""
        outage, circuits = condition.outage, self.topology.circuits
        lost = [branch for branch in outage.branches if circuits[branch]]
        if len(lost) != 1 or outage.changes_powers or condition.may_shed:
            return None
        if (
            lost[0] in self.network.bridges.far_end
            or self.problem.grid.branches.is_steered[lost[0]]
        ):
            return None
        return int(self.network.branches.searchsorted(lost[0]))


def _count(labels: Ints) -> int:
    return int(np.count_nonzero(np.bincount(labels)))
