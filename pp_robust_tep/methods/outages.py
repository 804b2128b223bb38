"""Which outages a built grid survives."""

from collections.abc import Callable, Iterable
from functools import cached_property

import numpy as np

from pp_robust_tep.arrays import Floats, Ints
from pp_robust_tep.flows.circuits import BranchLimits, branch_limits_mw
from pp_robust_tep.flows.linked import keeps_dispatch, link, shedding_units, without_shedding
from pp_robust_tep.flows.stage import LazyRows, Rows, Stage
from pp_robust_tep.grid.model import Outage
from pp_robust_tep.grid.plans import Topology
from pp_robust_tep.methods.block import TOLERANCE_MW
from pp_robust_tep.methods.operation import Dispatch, Operation
from pp_robust_tep.methods.problem import Problem
from pp_robust_tep.methods.rules.ladder import RuleLadder
from pp_robust_tep.methods.rules.rule import CERTIFIED_MW, Rule
from pp_robust_tep.methods.search import ScenarioSearch
from pp_robust_tep.methods.worst_case import prove_worst_case
from pp_robust_tep.solvers.clock import Clock
from pp_robust_tep.uncertainty.base import UncertaintySet

_ISLANDING = 1e-8
_LINES_SEARCHED = 3


class _RuleFlows:
    """The intact flows under a rule, and their ranges once a branch's flow is redistributed."""

    def __init__(
        self, rule: Rule, limits: BranchLimits, n_units: int, points: UncertaintySet
    ) -> None:
        self.rule, self._set = rule, points
        feeds, own = limits.injection.y_terms[:, :n_units], rule.first(n_units)
        self._level = limits.network.flow_change_mw(feeds @ own.level) + limits.base_flow_mw
        self._slopes = limits.network.flow_change_mw(feeds @ own.slopes + limits.injection.xi_terms)
        self._range = self._level + np.array(points.extremes(self._slopes))

    def safe_range_after(self, lost: int, factors: Floats) -> Floats:
        """The sum of two ranges: too wide, but it clears most branches without the set."""
        return self._range + np.sort(np.outer(self._range[:, lost], factors), axis=0)

    def range_after(self, lost: int, factors: Floats, rows: Ints) -> Floats:
        slopes = self._slopes[rows] + np.outer(factors[rows], self._slopes[lost])
        level = self._level[rows] + factors[rows] * self._level[lost]
        return level + np.array(self._set.extremes(slopes))


class Outages:
    """The outages of one plan. To survive *alone* is to need nothing of the intact dispatch."""

    def __init__(self, problem: Problem, topology: Topology, intact: Stage, clock: Clock) -> None:
        self._problem, self._topology, self._intact, self._clock = problem, topology, intact, clock
        self._set, self._n_units = problem.uncertainty.set, len(problem.grid.units)
        self.all = [
            outage
            for outage in problem.grid.security.outages
            if not outage.branches or topology.circuits[list(outage.branches)].any()
        ]
        self.rules: dict[Outage, Rule | None] = {}
        """The outages proven to be survived alone, each with its rule if it has one."""
        self.failures: dict[Outage, Floats] = {}
        """The outages not survived alone, with the points that show it."""
        self.undecided = False
        """Whether some failure only says that no rule was found."""
        self._stages: dict[Outage, Stage] = {}
        self._searches: dict[Outage, ScenarioSearch] = {}
        self._last_flows: _RuleFlows | None = None
        self._transfers: dict[int, Floats] = {}

    def stage(self, outage: Outage) -> Stage:
        if outage not in self._stages:
            self._stages[outage] = self._problem.flow.stage(self._topology, outage)
        return self._stages[outage]

    def overloads_at(self, dispatch: Dispatch, outages: Iterable[Outage]) -> dict[Outage, float]:
        """MW over the limit for each outage that this very dispatch does not survive."""
        y, point = dispatch.y[: self._n_units], dispatch.point
        flow_mw = self._limits.values(dispatch.y, point) + self._limits.base_flow_mw
        excess = {}
        for outage in outages:
            self._clock.check()
            if (shift := self._distribution(outage)) is None:
                excess[outage] = self._excess_in_own_stage(outage, y, point)
            else:
                position, factors, low_mw, high_mw = shift
                after_mw = flow_mw + factors * flow_mw[position]
                excess[outage] = np.maximum(after_mw - high_mw, low_mw - after_mw).max()
        return {outage: mw for outage, mw in excess.items() if mw > TOLERANCE_MW}

    def not_survived_by(
        self, rule: Rule, outages: Iterable[Outage], check: Callable[[], None] = lambda: None
    ) -> list[Outage]:
        """The outages after which this very rule breaks a limit somewhere in the set."""
        outages = list(outages)
        if not outages:
            return []
        flows, failing = self._flows(rule), []
        for outage in outages:
            check()
            if (shift := self._distribution(outage)) is None:
                survives = rule.first(self._n_units).holds(self.stage(outage), self._set)
            else:
                position, factors, low_mw, high_mw = shift
                low, high = flows.safe_range_after(position, factors)
                rows = np.flatnonzero((low < low_mw) | (high > high_mw))
                low, high = flows.range_after(position, factors, rows)
                excess_mw = np.maximum(high - high_mw[rows], low_mw[rows] - low)
                survives = bool((excess_mw <= CERTIFIED_MW).all())
            if not survives:
                failing.append(outage)
        return failing

    def worst_loading_percent(self, rule: Rule, outage: Outage) -> float | None:
        """Of any branch after the outage; None where no factors describe it."""
        if (shift := self._distribution(outage)) is None:
            return None
        network, (position, factors, _, _) = self._limits.network, shift
        circuits = np.maximum(self._topology.after(outage).circuits[network.branches], 1)
        percent_per_mw = 100 / (circuits * network.grid.branches.nominal_mw[network.branches])
        flows = self._flows(rule)
        at_most = percent_per_mw * np.abs(flows.safe_range_after(position, factors)).max(axis=0)
        rows, worst = np.argsort(-at_most)[:1], 0.0
        for _ in range(2):
            reached_mw = np.abs(flows.range_after(position, factors, rows)).max(axis=0)
            worst = (percent_per_mw[rows] * reached_mw).max(initial=worst)
            rows = np.flatnonzero(at_most > worst)
        return float(worst)

    def splits_grid(self, outage: Outage) -> bool:
        if not outage.branches or self._distribution(outage) is not None:
            return False
        after = next(lazy for lazy in self.stage(outage).lazy if isinstance(lazy, BranchLimits))
        # A three-winding transformer takes its own star point with it.
        return after.network.n_islands - (len(outage.branches) > 1) > self._limits.network.n_islands

    def search_alone(self, outage: Outage, known: Iterable[Floats]) -> Dispatch:
        """The worst point found for one outage with free redispatch and no shedding."""
        if outage not in self._searches:
            stage = without_shedding(self._problem.grid, self.stage(outage))
            self._searches[outage] = ScenarioSearch(Operation(stage, self._clock), self._set)
            self._searches[outage].explore(known, _LINES_SEARCHED)
        else:
            self._searches[outage].climb(known)
        return self._searches[outage].worst

    def serves(self, outage: Outage, point: Floats) -> bool:
        """Whether some dispatch gets through this one outage at this one point."""
        grid, stage = self._problem.grid, self.stage(outage)
        if keeps_dispatch(grid, outage):
            stage = link(grid, self._intact, {outage: stage})
        return Operation(without_shedding(grid, stage), self._clock).at(point).served

    def survives_alone(self, outage: Outage, exact: bool, others: Iterable[Outage] = ()) -> bool:
        """Prove it by a rule, or if `exact` by any redispatch. A rule also clears `others`."""
        if outage not in self.rules and outage not in self.failures:
            self._decide(outage, exact)
            # A rule that does without a generator need not balance while it is there.
            if outage.branches and (rule := self.rules.get(outage)) is not None:
                self.credit(rule, others)
        return outage in self.rules

    def credit(self, rule: Rule, outages: Iterable[Outage]) -> None:
        """Record the open outages among `outages` that a rule without shedding survives."""
        if np.abs(rule.level[shedding_units(self._problem.grid)]).max(initial=0) > TOLERANCE_MW:
            return
        pending = [o for o in outages if o not in self.rules and o not in self.failures]
        failing = set(self.not_survived_by(rule, pending, self._clock.check))
        self.rules.update({o: rule for o in pending if o not in failing})

    def _decide(self, outage: Outage, exact: bool) -> None:
        worst = self.search_alone(outage, ())
        search, critical = self._searches.pop(outage), np.zeros((0, self._set.dimension))
        disproven = not worst.served
        for attempt in RuleLadder(search, self._set, self._clock) if worst.served else ():
            if attempt.rule is not None:
                self.rules[outage] = attempt.rule
                return
            search.climb(critical := attempt.critical_points())
            disproven = attempt.bound == np.inf or not search.worst.served
            if disproven:
                break
        worst = search.worst
        if exact and worst.served:
            worst = prove_worst_case(search.operation, self._set, worst, 0.0, self._clock).dispatch
            if worst.served:
                self.rules[outage] = None
                return
        self.undecided |= worst.served and not disproven
        self.failures[outage] = critical if worst.served else worst.point[None]

    @cached_property
    def _limits(self) -> BranchLimits:
        return next(lazy for lazy in self._intact.lazy if isinstance(lazy, BranchLimits))

    @cached_property
    def _emergency_limits_mw(self) -> Floats:
        factor = self._problem.grid.security.emergency_factor
        return np.array(branch_limits_mw(self._limits.network, factor))

    def _flows(self, rule: Rule) -> "_RuleFlows":
        if self._last_flows is None or self._last_flows.rule is not rule:
            self._last_flows = _RuleFlows(rule, self._limits, self._n_units, self._set)
        return self._last_flows

    def _distribution(self, outage: Outage) -> tuple[int, Floats, Floats, Floats] | None:
        """The lost branch's position, its outage distribution factors, and the limits after.

        None unless exactly one circuit is lost and the grid stays in one piece.
        """
        if len(outage.branches) != 1:
            return None
        network = self._limits.network
        position = int(np.searchsorted(network.branches, outage.branches[0]))
        if position not in self._transfers:
            ends = network.incidence[[position]].toarray()[0]
            self._transfers[position] = network.flow_change_mw(ends)
        transfer, lost_share = self._transfers[position], 1 / network.circuits[position]
        detour = 1 - lost_share * transfer[position]
        if abs(detour) < _ISLANDING:
            return None
        factors = transfer * lost_share / detour
        factors[position] = (1 - lost_share) * (1 + factors[position]) - 1
        limits_mw = self._emergency_limits_mw.copy()
        limits_mw[:, position] = limits_mw[:, position] * (1 - lost_share) if lost_share < 1 else 0
        return position, factors, limits_mw[0], limits_mw[1]

    def _excess_in_own_stage(self, outage: Outage, y: Floats, point: Floats) -> float:
        stage = self.stage(outage)
        rows = stage.rows
        checks: list[tuple[Floats, Stage | Rows | LazyRows]] = [
            (y, stage),
            (rows.y_terms @ y + rows.xi_terms @ point, rows),
        ]
        checks += [(lazy.values(y, point), lazy) for lazy in stage.lazy]
        return max(np.maximum(v - of.upper, of.lower - v).max(initial=0.0) for v, of in checks)
