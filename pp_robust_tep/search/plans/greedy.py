"""Local search on cuts: add what relieves most for its cost, and drop what is idle.

Prices say which few steps are worth a trial, and a trial dispatches the grid that it builds.
"""

import itertools
import logging
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from pp_robust_tep import tuning
from pp_robust_tep.arrays import Floats, Ints
from pp_robust_tep.model.goal import GAP_FLOOR
from pp_robust_tep.model.grid.plans import flipped
from pp_robust_tep.model.problem import Scenario
from pp_robust_tep.proof.evidence import PlanEvidence
from pp_robust_tep.proof.master.benders import BendersCuts
from pp_robust_tep.proof.master.master import Master
from pp_robust_tep.recourse.block import TOLERANCE_MW
from pp_robust_tep.search.plans import likely
from pp_robust_tep.search.rules.secure import SecureRules

logger = logging.getLogger(__name__)

_TOUCHED = 0.01  # of an overload; a step that promises less is not worth a trial on it
_RELIEVED = 0.1  # of the most that any step gains on a limit; a further step there would overlap


@dataclass(frozen=True, eq=False)
class Overload:
    """By how much a plan fails one test in one case."""

    mw: float
    gains: Callable[[], Floats]
    """What each binary is likely to take off it; a row for each limit, if they are known apart."""
    under: Callable[[Floats], float]
    """The same test of another plan."""

    @cached_property
    def shares(self) -> Floats:
        return np.atleast_2d(self.gains()) / self.mw


class LocalSearch:
    """Among the plans that serve the master's scenarios, and the `guides`: points beyond the set,
    which steer it to plans with room for a simple rule. With `rules`, plans must have one."""

    def __init__(
        self, master: Master, rules: Mapping[BendersCuts, SecureRules] | None = None
    ) -> None:
        self._master, self._plans, self.rules = master, master.problem.plans, rules or {}
        self.guides: dict[BendersCuts, list[Scenario]] = {part: [] for part, _ in master.parts}
        self._secure: set[tuple[BendersCuts, bytes]] = set()
        self._needs: dict[int, tuple[Floats, Floats]] = {}
        """By step: a plan that fails without it, and the share of that which each binary mends."""

    def add_guides(self, evidence: PlanEvidence) -> None:
        """A plan that only just serves some points has no simple rule. Moved a little beyond the
        set, they fail. No cut is made of them."""
        for (part, _), own in zip(self._master.cases, evidence.parts, strict=True):
            if isinstance(part, BendersCuts) and not (own.certificate or own.failures):
                guided = (
                    {
                        guide.conditions
                        for guide in self.guides[part]
                        if part.failures(own.plan, [guide])
                    }
                    if own.conflicts
                    else set()
                )
                for stretch, scenario in itertools.product(tuning.GUIDE_STRETCHES, own.conflicts):
                    guide = Scenario(stretch * scenario.point, scenario.conditions)
                    if scenario.conditions not in guided and part.failures(own.plan, [guide]):
                        self.guides[part].append(guide)
                        guided.add(scenario.conditions)

    def share_scenarios(self) -> None:
        """What has held the rules back is likely to raise the master's bound."""
        for part, rules in self.rules.items():
            part.suggest(rules.scenarios())

    @property
    def knowledge(self) -> tuple[int, ...]:
        return *self._master.knowledge, sum(map(len, self.guides.values()))

    def value(self, plan: Floats, cutoff: float = np.inf) -> float:
        """Infinite if the plan fails a test."""
        master = self._master
        if not self.rules:
            guided = (p.failures(plan[own], [g]) for p, own in master.parts for g in self.guides[p])
            return (
                value
                if (value := master.value(plan, cutoff)) >= cutoff or not any(guided)
                else np.inf
            )
        if not master.allows(plan):
            return np.inf
        return (
            value
            if (value := master.priced_value(plan, cutoff)) >= cutoff or not self.overloads(plan)
            else np.inf
        )

    def overloads(self, plan: Floats) -> tuple[Ints, list[Overload]] | None:
        """Those of the first case that has any, with its binaries."""
        for is_thorough in (False, True):
            for part, own in self._master.parts:
                if found := self._overloads_in(part, plan[own], is_thorough):
                    return own, found
        return None

    def _overloads_in(self, part: BendersCuts, plan: Floats, is_thorough: bool) -> list[Overload]:
        """First by what is known; if `is_thorough`, by a search for a rule."""
        rules, key = self.rules.get(part), (part, plan.tobytes())

        def failures(scenarios: list[Scenario]) -> list[Overload]:
            def under(scenario: Scenario, other: Floats) -> float:
                return sum(own.dispatch.violation_mw for own in part.failures(other, [scenario]))

            return [
                Overload(
                    own.dispatch.violation_mw,
                    partial(likely.of_outcome, part.gains, own),
                    partial(under, own.scenario),
                )
                for own in part.failures(plan, scenarios)
            ]

        if not is_thorough and (
            found := failures(
                [s for s in (*part.scenarios, *self.guides[part]) if not (rules and s.is_priced)]
            )
        ):
            return found
        if rules is None or key in self._secure:
            return []
        stages = part.stages_of(plan)
        program, check = (
            rules.search(stages, to_the_end=not rules.linked)
            if is_thorough
            else (rules.estimate(stages), None)
        )
        if check is not None:
            self._secure.add(key)
        if check is not None or (not is_thorough and program.violation_mw <= TOLERANCE_MW):
            return []
        if program.violation_mw == np.inf and (found := failures(part.scenarios)):
            return found
        gains = partial(likely.of_rule, part.gains, stages, program)
        return [
            Overload(
                max(program.violation_mw, TOLERANCE_MW),
                gains,
                lambda x: rules.estimate(part.stages_of(x)).violation_mw,
            )
        ]

    def improved(self, start: Floats, upper: float) -> Iterator[Floats]:
        """Ever better plans near `start` whose value is below `upper`."""
        master, hours = self._master, self._master.problem.operating_hours
        plan = self.repaired(start, tuning.REPAIR_CEILING * upper if upper > 0 else np.inf)
        if plan is not None and upper == np.inf and self.rules:
            yield plan
        has_outages = any(part.problem.conditions for part, _ in master.parts)
        if plan is not None and hours and (upper < np.inf or not has_outages):
            for part, own in master.parts:
                plan = self._plans.with_steps(plan, own[_extended(part, plan[own]) > 0])
            plan = self.repaired(plan, np.inf)
        if plan is None:
            return
        plan = self.pruned(plan)
        if not hours and self.value(plan) < tuning.WORTH_EXCHANGES * upper < np.inf:
            *_, plan = plan, *self.exchanges(plan)
        logger.debug("local search finds a plan of %.9g", value := self.value(plan))
        if value < upper:
            yield plan

    def repaired(self, plan: Floats, ceiling: float, banned: Ints | None = None) -> Floats | None:
        """The plan with steps added until it passes every test; None if that costs `ceiling`."""
        plans, taken = self._plans, np.isin(np.arange(len(plan)), () if banned is None else banned)
        least_cost = (
            plans.cost[plans.cost > 0].min(initial=np.inf) / 10 if plans.cost.any() else 1.0
        )
        while found := self.overloads(plan):
            (own, overloads), cost = found, plans.step_costs(plan).clip(least_cost)
            is_barred = taken | (cost >= ceiling - plans.cost @ plan)
            if not (
                steps := self._reliefs(plan, own, overloads, np.where(is_barred, np.inf, cost))
            ):
                return None
            for step in steps:
                if self._master.allows(more := plans.with_steps(plan, step)) or step == steps[0]:
                    plan, taken[step] = more, True
        return plan

    def _reliefs(
        self, plan: Floats, own: Ints, overloads: list[Overload], cost: Floats
    ) -> list[int]:
        """The step that removes the greatest share of the overloads for its cost. On a large grid,
        also some that do nearly as well on other limits."""
        part = next(part for part, binaries in self._master.parts if binaries is own)
        shares, plan, cost = [one.shares.copy() for one in overloads], plan[own], cost[own]
        steps, least_rate = list[int](), 0.0
        for _ in range(1 + bool(self.rules) * part.problem.grid.n_nodes // tuning.NODES_PER_RELIEF):
            totals = np.array([rows.sum(axis=0) for rows in shares])
            promise, best, best_rate = totals.clip(0, 1).sum(axis=0) / cost, None, least_rate
            for step in _allowed(part, plan, promise)[: tuning.TRIALS_PER_STEP]:
                if promise[step] <= best_rate:
                    break
                touched = list(itertools.compress(overloads, totals[:, step] > _TOUCHED))
                trial = flipped(plan, step)
                relief = sum(1 - one.under(trial) / one.mw for one in touched or overloads[:1])
                if relief / cost[step] > best_rate:
                    best, best_rate = step, relief / cost[step]
                if steps and best is not None:
                    break
            if best is None:
                break
            steps.append(own[best])
            least_rate, cost[best] = (
                least_rate or tuning.RATE_OF_A_FURTHER_RELIEF * best_rate,
                np.inf,
            )
            for rows in shares:
                rows[rows[:, best] > _RELIEVED * rows.max(axis=1)] = 0
        return steps

    def pruned(self, plan: Floats) -> Floats:
        """The plan less the circuits that it is better without, the dearest first."""
        value, is_stable = self.value(plan), False
        while not is_stable:
            is_stable = True
            for step in self._dearest_steps(plan):
                cutoff, trial = value - GAP_FLOOR * abs(value), flipped(plan, step)
                if (
                    not self._is_likely_to_fail(trial, step, cutoff)
                    and (trial_value := self.value(trial, cutoff)) < cutoff
                ):
                    plan, value, is_stable = trial, trial_value, False
        return plan

    def _is_likely_to_fail(self, trial: Floats, step: int, cutoff: float) -> bool:
        """A rule takes long to test, so a failed test is repeated only after a change near by."""
        if not self.rules or not self._master.allows(trial):
            return False
        if self._master.priced_value(trial, cutoff) >= cutoff:
            return True
        if (
            step in self._needs
            and (need := self._needs[step])[1] @ (trial > need[0]) < tuning.RELIEF_WORTH_A_TRIAL
        ):
            return True
        if found := self.overloads(trial):
            shares = np.zeros(len(trial))
            shares[found[0]] = np.min([one.shares.sum(axis=0) for one in found[1]], axis=0).clip(
                0, 1
            )
            self._needs[step] = trial, shares
        return bool(found)

    def exchanges(self, plan: Floats) -> Iterator[Floats]:
        """The best plan so far, as each circuit, the dearest first, has to make way for others."""
        plans, value = self._plans, self.value(plan)
        for step in self._dearest_steps(plan)[: tuning.EXCHANGES]:
            without = plan.copy()
            without[twins := plans.twins(step)] = 0
            if plan[step] and self._master.allows(without):
                ceiling = plans.cost @ (plan + tuning.EXCHANGE_ALLOWANCE * (plan - without))
                if (trial := self.repaired(without, ceiling, twins)) is not None and (
                    trial_value := self.value(trial := self.pruned(trial))
                ) < value:
                    plan, value = trial, trial_value
                yield plan

    def _dearest_steps(self, plan: Floats) -> list[int]:
        steps = self._plans.flips(plan)
        return sorted(steps[plan[steps] > 0], key=lambda step: -self._plans.cost[step])


def _extended(part: BendersCuts, plan: Floats) -> Floats:
    """The plan with the steps that save more than they cost. Outages are left to a repair."""
    problem, value = part.problem, part.priced_value(plan)
    tried, n_at_once = np.zeros(len(plan), dtype=bool), 1
    while (dearest := part.dearest(plan)) is not None:
        saving = (
            problem.operating_hours * likely.of_outcome(part.gains, dearest) - problem.plans.cost
        )
        if not len(steps := _allowed(part, plan, np.where(tried, 0.0, saving))):
            break
        while len(steps):
            trial, cutoff = flipped(plan, steps[:n_at_once]), value - GAP_FLOOR * abs(value)
            trial_value = part.priced_value(trial, cutoff) if part.allows(trial) else np.inf
            if trial_value < cutoff:
                plan, value, tried[steps[:n_at_once]] = trial, trial_value, True
                n_at_once = min(2 * n_at_once, 1 + problem.grid.n_nodes // tuning.NODES_PER_STEP)
                break
            if n_at_once == 1:
                tried[steps[0]], steps = True, steps[1:]
            n_at_once = max(n_at_once // 2, 1)
    return plan


def _allowed(part: BendersCuts, plan: Floats, promise: Floats) -> Ints:
    """The most promising steps that add a circuit or open a line, if the master allows them."""
    steps = part.plans.flips(plan)
    steps = steps[(plan[steps] == 0) & (promise[steps] > 0)]
    steps = steps[np.argsort(-promise[steps], kind="stable")[: tuning.STEPS_RANKED]]
    return np.array([step for step in steps if part.allows(flipped(plan, step))], dtype=int)
