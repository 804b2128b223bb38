"""One rule for the intact grid, from which every coupled outage is survived.

An outage is linked to the program only once the rule fails it, and no plain move answers it.
The outages and cuts that have mattered are kept from plan to plan.
"""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pp_robust_tep import tuning
from pp_robust_tep.arrays import Floats, Ints
from pp_robust_tep.model.conditions import INTACT, Condition, Coupling, max_moves_mw, tripping_units
from pp_robust_tep.model.flows.linked import limit_rows
from pp_robust_tep.model.flows.stage import Stage, StoredRows
from pp_robust_tep.model.grid.corridors import corridors_of
from pp_robust_tep.model.problem import Problem, Scenario
from pp_robust_tep.model.rule import Rule
from pp_robust_tep.proof.outages import OutageVerifier
from pp_robust_tep.proof.plan import RuleCheck
from pp_robust_tep.recourse.block import TOLERANCE_MW
from pp_robust_tep.recourse.stages import Stages
from pp_robust_tep.search.rules.participation import Cut, ParticipationProgram
from pp_robust_tep.solvers.clock import Clock

_POINTS_PER_LIMIT = 3  # a row's worst point moves little from plan to plan


def response(verifier: OutageVerifier, condition: Condition, clock: Clock) -> Iterator[Rule]:
    """The verifier's reference, plus a move that keeps each unit's limits wherever that stands."""
    stages, parent, points = verifier.stages, verifier.reference, verifier.points
    grid, strict = stages.problem.grid, condition.without_lost_load()
    is_cut_off = condition.outage.may_trip and stages.is_split(condition.outage)
    for own in dict.fromkeys([strict] * (not is_cut_off) + [condition]):
        stage, stays = stages.of(own), np.ones(len(parent.level))
        stays[[*own.outage.units, *tripping_units(grid, own.outage)]] = 0
        (low_mw, high_mw), (down_mw, up_mw) = verifier.unit_range_mw, max_moves_mw(grid, own.outage)
        lower, upper = (bounds := np.array([stage.lower, stage.upper]))[:, : len(stays)]
        lower[:] = np.where(
            stays,
            np.maximum(lower - low_mw, -down_mw).clip(max=0),
            np.maximum(lower, high_mw - down_mw),
        )
        upper[:] = np.where(
            stays, np.minimum(upper - high_mw, up_mw).clip(min=0), np.minimum(upper, low_mw + up_mw)
        )
        given = Rule(stays * parent.level, stays[:, None] * parent.weights, parent.features)
        if (lower <= upper).all():
            program = ParticipationProgram(stage, points, clock, given=given, bounds=bounds)
            if program.solve(verifier):
                yield program.rule


def unanswered(
    check: RuleCheck, stage: Stage, rule: Rule, clock: Clock, most: int
) -> list[Condition]:
    """Up to `most` conditions that have to be linked to `stage`, for which `rule` was found."""

    def is_answered(condition: Condition) -> bool:
        if condition.coupling is Coupling.FIXED:
            return False
        if (place := stage.links.get(condition)) is not None:
            return check.answer(condition, rule.picked(place.columns))
        return any(
            check.answer(condition, own) for own in response(check.verifier, condition, clock)
        )

    failing = (c for c in check.unanswered if not is_answered(c) and c not in stage.links)
    return list(itertools.islice(failing, most))


def with_costs(rule: Rule, stages: Stages) -> Rule:
    """A rule for the units alone, with each curved cost at the most that it comes to."""
    stage, points, count = stages.intact, stages.problem.uncertainty.set, len(rule.level)
    if not (rest := stage.n_variables - count):
        return rule
    rule = Rule(
        np.pad(rule.level, (0, rest)), np.pad(rule.weights, ((0, rest), (0, 0))), rule.features
    )
    level = np.append(rule.level[:count], np.full(rest, -np.inf))
    for rows in (stage.rows, *(lazy.rows for lazy in stage.lazy if isinstance(lazy, StoredRows))):
        row, cost = rows.y_terms[:, count:].nonzero()
        own = StoredRows("cost", rows.picked(row))
        np.maximum.at(level, count + cost, own.lower - rule.ranges(own, points)[0])
    return replace(rule, level=level)


def _without_redispatch(condition: Condition) -> Condition:
    """A stricter one that needs no dispatch of its own, if no power is lost."""
    outage = condition.outage
    if condition.coupling is not Coupling.LIMITED or outage.changes_powers:
        return condition
    return replace(condition, coupling=Coupling.FIXED, may_shed=False)


class SecureRules:
    """For the plans of one problem."""

    def __init__(self, problem: Problem, clock: Clock) -> None:
        self._problem, self._clock = problem, clock
        self._stands_for: dict[Condition, Condition] | None = None
        _, self._corridor, self._sign = corridors_of(problem.grid)
        self.linked: list[Condition] = []
        self._points: dict[tuple[Condition | None, int, float], list[Floats]] = {}
        self._ends_mw: dict[Condition | None, Floats] = {}
        self._held: dict[bytes, RuleCheck] = {}

    def preventive(self) -> "SecureRules":
        """A search that does without redispatch where it can, and hands its rules to this one.
        Each outage then adds a few rows to the program, and not a dispatch."""
        other = SecureRules(self._problem, self._clock)
        other._stands_for, other._held = {}, self._held
        return other

    @property
    def is_slow(self) -> bool:
        n_limited = sum(_without_redispatch(c) != c for c in self._problem.conditions)
        return n_limited * len(self._problem.grid.units) > tuning.MOVES_QUICKLY_SEARCHED

    def estimate(self, stages: Stages, priced: bool = False) -> ParticipationProgram:
        """The least overload at the cuts that are known."""
        stage = stages.linked(self.linked, None if priced else stages.of(INTACT))
        start = np.zeros((2, stage.n_variables))
        for condition, columns in self._places(stage):
            if (ends_mw := self._ends_mw.get(condition, self._ends_mw.get(None))) is not None:
                start[:, columns] = ends_mw
        program = ParticipationProgram(stage, self._problem.uncertainty.set, self._clock, start)
        there, cuts = np.flatnonzero(stages.topology.circuits), list[Cut]()
        for (condition, corridor, sign), points in self._points.items():
            for branch in there[self._corridor[there] == corridor].tolist():
                family, rows = limit_rows(stage, condition, branch) or (0, there[:0])
                cuts += [
                    Cut(family, row, sign * self._sign[branch], p)
                    for row in rows.tolist()
                    for p in points
                ]
        program.add_cuts(cuts)
        program.solve(None)
        return program

    def search(
        self, stages: Stages, priced: bool = False, to_the_end: bool = False
    ) -> tuple[ParticipationProgram, RuleCheck | None]:
        """The last program, and its rule's check if that has passed. `priced`: the cheapest such
        rule. `to_the_end`: link outages even while overloads remain."""
        conditions = [condition for condition in stages.conditions if condition.is_linked]
        verifier = None
        while True:
            program = self.estimate(stages, priced)
            if program.violation_mw > TOLERANCE_MW and not (
                to_the_end and program.violation_mw < np.inf
            ):
                return program, None
            verifier, n_known = verifier or OutageVerifier(stages, program.rule), len(program.cuts)
            holds = program.solve(verifier, to_the_end)
            holds = holds and (not priced or program.make_cheapest(verifier))
            self._remember(program, n_known)
            if not holds and not (to_the_end and program.violation_mw < np.inf):
                return program, None
            own = slice(stages.intact.n_variables if priced else len(self._problem.grid.units))
            check = RuleCheck(
                stages, with_costs(program.rule.picked(own), stages), conditions, self._clock
            )
            if not (more := self._to_link(check, program)):
                if is_secure := holds and not check.unanswered:
                    self._held.clear()
                    self._held[stages.key] = check
                return program, check if is_secure else None
            self.linked += more
            verifier = check.verifier

    def _to_link(self, check: RuleCheck, program: ParticipationProgram) -> list[Condition]:
        count = max(tuning.OUTAGES_LINKED_AT_ONCE, len(self.linked) // 2)
        if self._stands_for is not None:
            stricter = {_without_redispatch(c): c for c in check.unanswered}
            self._stands_for |= stricter
            held = [c for c in stricter if c.coupling is Coupling.FIXED]
            if fresh := [c for c in held if c not in program.stage.links][:count]:
                return fresh
            if held:
                return []
        return unanswered(check, program.stage, program.rule, self._clock, count)

    def scenarios(self) -> Iterator[Scenario]:
        """Each outage at the latest worst point of each of its limits."""
        each = ((condition, points[0]) for (condition, _, _), points in self._points.items())
        own = self._stands_for or {}
        return (Scenario(point, (own.get(c, c),)) for c, point in each if c)

    def turn_to(self, problem: Problem) -> None:
        """The same grid, with other outages set aside."""
        wanted, self._held = set(problem.conditions), {}
        self.linked = [condition for condition in self.linked if condition in wanted]

    def held(self, stages: Stages) -> RuleCheck | None:
        """The latest check that has passed, if it was of this grid."""
        return self._held.get(stages.key)

    def _remember(self, program: ParticipationProgram, n_known: int) -> None:
        """Its dispatches, to start from, and its cuts from `n_known` on."""
        stage = program.stage
        self._ends_mw |= {c: program.ends_mw[:, columns] for c, columns in self._places(stage)}
        for family, row, sign, point in program.cuts[n_known:]:
            if family < len(stage.lazy) and (branches := stage.lazy[family].branches) is not None:
                key = (
                    stage.owner(family, row),
                    self._corridor[branches[row]],
                    sign * self._sign[branches[row]],
                )
                self._points[key] = [point, *self._points.get(key, ())][:_POINTS_PER_LIMIT]

    def _places(self, stage: Stage) -> Iterator[tuple[Condition | None, Ints]]:
        units = np.arange(len(self._problem.grid.units))
        yield None, units
        yield from (
            (c, own.columns[units])
            for c, own in stage.links.items()
            if c.coupling is not Coupling.FIXED
        )
