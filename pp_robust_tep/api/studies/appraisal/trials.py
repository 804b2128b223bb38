"""Which trial comes when: first the quick ones of all projects, so that a time limit cuts off
the least."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from pandapower.auxiliary import pandapowerNet

from pp_robust_tep import tuning
from pp_robust_tep.api.posing import cases_of, read_problems
from pp_robust_tep.api.studies.appraisal.projects import Failing, Key, Project
from pp_robust_tep.arrays import Floats
from pp_robust_tep.model.conditions import INTACT, Condition
from pp_robust_tep.model.grid.model import NONE
from pp_robust_tep.model.horizon import Case
from pp_robust_tep.model.problem import Problem
from pp_robust_tep.net.results.freshness import Solved
from pp_robust_tep.net.results.stored import (
    first_row,
    run_discount_rate,
    run_shedding_cost,
)
from pp_robust_tep.net.results.terms import (
    contingencies_of_run,
    outage_results,
    outages_among,
    without_set_aside,
)
from pp_robust_tep.options import OVER_SAMPLES, Settings
from pp_robust_tep.proof.outages import Verdict
from pp_robust_tep.recourse.stages import Stages
from pp_robust_tep.search.appraisal import (
    Breach,
    Trial,
    Undecided,
    likeliest_first,
    mean_cost,
)
from pp_robust_tep.search.workers import Workers
from pp_robust_tep.solvers.clock import Clock, Stopped

# Costs are narrowed to this share of the cheapest project's, so that a ratio has three decimals;
# but not beyond what the solvers resolve, nor more loosely than a run does by default.
_RATIO_PRECISION, _GAPS = 5e-4, (1e-6, 1e-4)


@dataclass(frozen=True, eq=False)
class _Moment:
    """A snapshot on the run's terms, and the plan in it."""

    solved: Solved
    problem: Problem
    cost_at: str
    clock: Clock

    @cached_property
    def served(self) -> Problem:
        return self.problem if self.cost_at == "worst" else self.problem.without_hours()

    @cached_property
    def paid(self) -> Case:
        if self.cost_at == "worst":
            return Case(self.problem)
        return cases_of(self.solved.snapshot, self.problem, self.cost_at, self.clock)[-1]

    def plan(self, without: Key | None = None) -> Floats:
        stored, plans = self.solved.plan, self.problem.plans
        plan, keys = np.zeros(plans.n_binaries), stored.grid.candidate_keys
        for candidate in (c for c in np.flatnonzero(stored.built) if keys[c] != without):
            plan[plans.of_candidate[candidate][: stored.built[candidate]]] = 1
        lines = self.problem.grid.branches.element[plans.switchable]
        plan[plans.of_switch] = np.isin(lines, stored.opened_lines)
        return plan

    def ranked(self, stages: Stages) -> list[Condition]:
        taken_out = np.flatnonzero(self.solved.plan.circuits > stages.topology.circuits)
        return likeliest_first(stages, taken_out, self._binding)

    @cached_property
    def _binding(self) -> set[Condition]:
        outages = outage_results(self.solved.net)
        return outages_among(outages[outages["binding"]], self.problem)


class Appraiser:
    """Fills in the projects."""

    def __init__(
        self,
        net: pandapowerNet,
        parts: list[Solved],
        projects: list[Project],
        clock: Clock,
        workers: Workers,
    ) -> None:
        run, settings = first_row(net), _settings(net, projects)
        self._projects, self._clock, self._workers = projects, clock, workers
        self._exact = run["method"] != "affine"
        # Whoever ran an exact method has waited for this proof, to this gap, before.
        self._branching_gap = float(np.fmin(run["gap"], 1.0)) if self._exact else None
        problems = read_problems(net, settings, clock.check)
        self._moments = [
            _Moment(
                own, without_set_aside(own.net, problems[own.snapshot]), settings.cost_at, clock
            )
            for own in parts
        ]
        self.first_problem = self._moments[0].problem
        self._secure: dict[tuple[Key, _Moment], dict[Condition, Verdict]] = defaultdict(dict)
        self._measured: dict[tuple[Key, _Moment], set[Condition]] = defaultdict(set)
        self._costs_with_all: dict[_Moment, tuple[float, float]] = {}
        self._n_left = 0

    def settled(self) -> Iterator[Project]:
        """Each project, once there is no more to find out about it."""
        for project in self._projects:
            self._try_likely_outages(project)
        left = [project for project in self._projects if not project.needed]
        for project in (own for own in self._projects if own.needed):
            self._seek_worse(project, tuning.PROBED_OUTAGES)
        self._n_left = len(self._projects)
        for project in left:
            self._try_everything(project)
            if not project.needed:
                self._n_left -= 1
                yield project
        needed = [project for project in self._projects if project.needed]
        for project in needed:
            self._seek_worse(project, tuning.LIKELY_OUTAGES)
        for project in needed:
            self._seek_worse(project, None)
            self._seek_worse_sample(project)
            project.is_worst = True
            yield project

    def _seek_worse(self, project: Project, n_outages: int | None) -> None:
        """In the intact grid and the likeliest outages, or all, of every year and state."""
        for moment in self._moments_with(project):
            trial, measured = self._trial(moment, project.key), self._measured[project.key, moment]
            where = moment.solved.snapshot, moment.problem
            if INTACT not in measured and (breach := trial.probe([])):
                project.fails(Failing(*where, breach))
            ranked = moment.ranked(trial.evidence.stages)[:n_outages]
            for failure in trial.failures([own for own in ranked if own not in measured]):
                if project.is_worse(failure.total_mw):
                    project.fails(Failing(*where, trial.with_overloads(failure)))
            measured.update([INTACT, *ranked])

    def _seek_worse_sample(self, project: Project) -> None:
        """Samples outside the set are the reason only where nothing in the set is."""
        if project.failing is None or project.failing.breach.kind != "sample":
            return
        for moment in self._moments_with(project):
            if (
                moment.paid.samples is not None
                and moment.paid.problem is not project.failing.problem
            ):
                found = self._hourly_costs(moment, project.key, None)
                if isinstance(found, Breach):
                    project.fails(Failing(moment.solved.snapshot, moment.paid.problem, found))

    def _try_likely_outages(self, project: Project) -> None:
        for moment in self._moments_with(project):
            trial = self._trial(moment, project.key)
            likely = moment.ranked(trial.evidence.stages)[: tuning.LIKELY_OUTAGES]
            if breach := trial.probe(likely[: tuning.PROBED_OUTAGES]) or trial.breach(likely):
                project.fails(Failing(moment.solved.snapshot, moment.problem, breach))
                if breach.failure is not None:
                    self._measured[project.key, moment].add(breach.condition)
                return

    def _try_everything(self, project: Project) -> None:
        is_secure, costs = True, {}
        for moment in self._moments_with(project):
            trial, snapshot = self._trial(moment, project.key), moment.solved.snapshot
            try:
                if (breach := trial.certify(moment.ranked(trial.evidence.stages))) is not None:
                    project.fails(Failing(snapshot, moment.problem, breach))
                    return
                found = self._hourly_costs(moment, project.key, trial)
            except Undecided:
                is_secure = False
                continue
            if isinstance(found, Breach):
                project.fails(Failing(snapshot, moment.paid.problem, found))
                return
            costs[moment] = found
        if is_secure and not any(_may_lack_an_outage(own.solved, project) for own in costs):
            project.needed = False
            with suppress(Undecided):
                project.savings = self._savings(costs)

    def _savings(self, costs: dict[_Moment, tuple[float, float]]) -> tuple[float, float, float]:
        total = np.zeros(3)
        for moment, (found, most) in costs.items():
            if hours := moment.problem.operating_hours:
                if moment not in self._costs_with_all:
                    if isinstance(own := self._hourly_costs(moment, None, None), Breach):
                        raise Undecided  # the plan holds by less than the solvers resolve
                    self._costs_with_all[moment] = own
                found_with, most_with = self._costs_with_all[moment]
                chords = moment.paid.problem.cost_allowance
                hourly = np.array([found - most_with, found - found_with, most - found_with])
                total += hours * hourly + [-chords, 0.0, chords]
        return float(total[0]), float(total[1]), float(total[2])

    def _hourly_costs(
        self, moment: _Moment, without: Key | None, trial: Trial | None
    ) -> tuple[float, float] | Breach:
        """The dearest found, and a bound. The plan is secure, by `trial` or by the run."""
        if not moment.problem.operating_hours and moment.cost_at not in OVER_SAMPLES:
            return 0.0, 0.0
        problem, plan = moment.paid.problem, moment.plan(without)
        if (samples := moment.paid.samples) is not None:
            found = mean_cost(Stages(problem, problem.plans.topology(plan)), samples, self._clock)
            return found if isinstance(found, Breach) else (found, found)
        if trial is None or problem is not moment.served:
            # Only the outages that are tied to the intact dispatch bear on its cost.
            tied = problem.with_linked_outages_alone()
            trial = Trial(tied, plan, self._exact, self._clock, self._workers, {})
            if (breach := trial.certify([])) is not None:
                return breach
        with self._within_a_fair_share():
            trial.price(self._branching_gap)
        return trial.hourly_costs

    @contextmanager
    def _within_a_fair_share(self) -> Iterator[None]:
        """One project's last digits must not take the time that decides the others."""
        clock, limit_s = self._clock, self._clock.time_limit_s
        n_shares = (self._n_left + 1) * len(self._moments)
        clock.time_limit_s = min(clock.elapsed_s + clock.remaining_s / n_shares, limit_s)
        try:
            with suppress(Stopped):
                yield
        finally:
            clock.time_limit_s = limit_s

    def _moments_with(self, project: Project) -> list[_Moment]:
        return [own for own in self._moments if project.key in own.solved.yearly_costs]

    def _trial(self, moment: _Moment, without: Key) -> Trial:
        secure, plan = self._secure[without, moment], moment.plan(without)
        return Trial(moment.served, plan, self._exact, self._clock, self._workers, secure)


def _settings(net: pandapowerNet, projects: list[Project]) -> Settings:
    run = first_row(net)
    cheapest = min((own.investment_cost for own in projects if own.investment_cost), default=0.0)
    return Settings(
        flow=run["flow"],
        operating_hours=None if len(net.get("operating_state", ())) else run["operating_hours"],
        shedding_cost=run_shedding_cost(net),
        contingencies=contingencies_of_run(net),
        gap=float(np.clip(_RATIO_PRECISION * cheapest / (abs(run["objective"]) or 1.0), *_GAPS)),
        cost_at=run.get("cost_at", "worst"),
        discount_rate=run_discount_rate(net),
    )


def _may_lack_an_outage(solved: Solved, project: Project) -> bool:
    """Release 0.2 did not store whether its run had the outage of a replaced branch."""
    grid, outages = solved.plan.grid, solved.net.get("res_contingency", ())
    replaces = grid.candidates.replaces[grid.candidate_keys.index(project.key)] != NONE
    return bool(replaces and len(outages) and "status" not in outages)
