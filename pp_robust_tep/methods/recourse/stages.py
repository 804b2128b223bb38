"""The stages of one topology, in each condition."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property

import numpy as np

from pp_robust_tep.arrays import Ints
from pp_robust_tep.methods.problem import INTACT, Condition, Problem, Scenario
from pp_robust_tep.model.flows.circuits import branch_limits_of
from pp_robust_tep.model.flows.linked import keeps_dispatch, link, without_shedding
from pp_robust_tep.model.flows.stage import Stage
from pp_robust_tep.model.grid.compensation import CompensatedNetwork, network_after
from pp_robust_tep.model.grid.model import NO_OUTAGE, NONE, Outage
from pp_robust_tep.model.grid.network import Network
from pp_robust_tep.model.grid.plans import Topology


class Stages:
    """On a built grid, all outages share the intact grid's factorisation."""

    def __init__(self, problem: Problem, topology: Topology) -> None:
        self.problem, self.topology = problem, topology

    @cached_property
    def intact(self) -> Stage:
        """With its costs."""
        return self.problem.flow.stage(self.topology)

    @cached_property
    def conditions(self) -> list[Condition]:
        """Those of the problem's that can arise on this built grid."""
        return [c for c in self.problem.conditions if self.can_lose(c.outage)]

    def can_lose(self, outage: Outage) -> bool:
        is_there = any(self.topology.circuits[branch] for branch in outage.branches)
        return is_there or bool(outage.units or outage.fixed_powers)

    def islands_after(self, outage: Outage) -> Ints:
        return self.network.bridges.islands_after(outage)

    def is_split(self, island: Ints) -> bool:
        """Whether these islands part any buses of the intact grid. A star point is no bus."""
        is_bus, before = self.problem.grid.node_bus != NONE, self.network.island
        return island is not before and _count(island[is_bus]) > _count(before[is_bus])

    def of(self, condition: Condition) -> Stage:
        """Without costs, and with shedding as far as the loads allow it."""
        return self._after(condition.outage, firm=False)

    def firm(self, condition: Condition) -> Stage:
        """Without costs or shedding."""
        return self._after(condition.outage, firm=True)

    def linked(self, conditions: Iterable[Condition], base: Stage | None = None) -> Stage:
        """The intact stage, or `base`, with these conditions tied to it."""
        outages = {condition.outage: self.of(condition) for condition in conditions}
        return link(self.problem.grid, base or self.intact, outages)

    def on_its_own(self, condition: Condition, firm: bool) -> Stage:
        """Without costs, and tied to the intact grid as far as need be. `firm`: no shedding."""
        grid = self.problem.grid
        is_tied = (
            keeps_dispatch(grid, condition.outage) if firm else self.problem.is_linked(condition)
        )
        if condition == INTACT or not is_tied:
            return self._after(condition.outage, firm)
        return self.linked([condition], self._after(NO_OUTAGE, firm))

    def of_scenario(self, scenario: Scenario) -> Stage:
        if self.problem.is_priced(scenario):
            return self.linked(scenario.conditions)
        (condition,) = scenario.conditions
        return self.of(condition)

    @cached_property
    def network(self) -> Network:
        return branch_limits_of(self._normal).network

    @cached_property
    def emergency(self) -> Stage:
        """The intact grid at its emergency ratings."""
        limits = branch_limits_of(self._normal).rated(self.problem.grid.emergency_factor)
        return replace(self._normal, lazy=(limits,))

    @cached_property
    def firm_emergency(self) -> Stage:
        return without_shedding(self.problem.grid, self.emergency)

    @cached_property
    def _normal(self) -> Stage:
        return self.problem.flow.stage(self.topology, NO_OUTAGE)

    def _after(self, outage: Outage, firm: bool) -> Stage:
        flow = self.problem.flow
        if len(self.topology.choices):
            stage = flow.stage(self.topology, outage)
        elif outage == NO_OUTAGE:
            stage = self._normal
        else:
            network = network_after(self.network, outage)
            is_whole = network.island is self.network.island and not outage.changes_powers
            is_whole &= not any(flow.grid.branches.is_steered[b] for b in outage.branches)
            if is_whole and isinstance(network, CompensatedNetwork):
                # Only the flows differ. Writing the stage anew would take ten times as long.
                base = self.firm_emergency if firm else self.emergency
                return replace(base, lazy=(branch_limits_of(base).on(network),))
            stage = flow.stage_on(network, outage)
        return without_shedding(self.problem.grid, stage) if firm else stage


def _count(labels: Ints) -> int:
    return int(np.count_nonzero(np.bincount(labels)))
