"""The heuristics that propose plans. Each is a generator, called once in every round of the loop,
before the master branches. To add one, write it and name it in `HEURISTICS`."""

from collections.abc import Callable, Iterator, Mapping

import numpy as np

from pp_robust_tep import tuning
from pp_robust_tep.arrays import Floats
from pp_robust_tep.proof.loop import Effort, Loop, Proposal
from pp_robust_tep.proof.master.benders import BendersCuts
from pp_robust_tep.proof.master.branching import masters_share
from pp_robust_tep.proof.master.extensive import ExtensiveForm
from pp_robust_tep.proof.master.hybrid import prove_hybrid_bound
from pp_robust_tep.search.plans.diving import exchanges, guess_plan
from pp_robust_tep.search.plans.greedy import LocalSearch
from pp_robust_tep.search.rules.secure import SecureRules
from pp_robust_tep.solvers.branching import IntegerTask, solve_integer


class Search:
    """What the heuristics see of a run, and keep between its rounds."""

    def __init__(self, loop: Loop, rules: Mapping[BendersCuts, SecureRules]) -> None:
        self.loop, self.master, self.bounds = loop, loop.master, loop.bounds
        self.local = LocalSearch(loop.master)
        self.by_rule = LocalSearch(loop.master, rules) if rules else None
        loop.observers.append(self.local.add_guides)
        self.found: Floats | None = None
        """The master's latest plan, unless it has come before."""
        self.knowledge = loop.master.knowledge
        """The master's, at the start of the round."""
        self.starts: set[bytes] = set()
        self.suspended: Iterator[Floats] | None = None
        """The search among plans with the simplest rule, which has taken `descent_s` so far."""
        self.descent_s, self.round_of_restart = 0.0, 0
        self.spent: set[Heuristic] = set()
        """Those that have had their one turn."""

    def proposals(self) -> Iterator[Proposal]:
        master, self.found = self.master, None
        self.knowledge = master.knowledge
        if master.start is not None and master.start.tobytes() not in self.starts:
            self.found = master.start
            self.starts.add(master.start.tobytes())
        master.start = master.start if master.is_extensive else None
        for heuristic in HEURISTICS:
            if heuristic not in self.spent and not self.loop.is_done:
                yield from heuristic(self)


Heuristic = Callable[[Search], Iterator[Proposal]]


def exchange_after_a_pause(search: Search) -> Iterator[Proposal]:
    """Certify the best plan of the extensive form so far, then look near by."""
    master, bounds, plan = search.master, search.bounds, search.master.start
    if not (
        isinstance(case := master.only, ExtensiveForm) and master.was_paused and plan is not None
    ):
        return
    master.was_paused = False
    yield plan, Effort.FULL
    reserve_s = master.clock.remaining_s / 2
    for better in exchanges(case, plan) if master.knowledge == search.knowledge else ():
        if better is not plan:
            master.start = plan = better
            yield plan, Effort.QUICK
        if (
            master.knowledge != search.knowledge
            or bounds.are_closed
            or master.clock.remaining_s < reserve_s
        ):
            return


def dive(search: Search) -> Iterator[Proposal]:
    """Round the relaxation of the extensive form."""
    master, bounds = search.master, search.bounds
    if isinstance(case := master.only, ExtensiveForm):
        master.start = plan = guess_plan(case, master.start)
        if plan is not None:
            value = master.value(plan)
            may_close = value - bounds.lower <= masters_share(master) * master.problem.gap_scale(
                value
            )
            yield plan, Effort.FULL if may_close else Effort.QUICK


def search_as_if_preventive(search: Search) -> Iterator[Proposal]:
    """A plan that needs no redispatch keeps any limit on it, and is found far sooner."""
    search.spent.add(search_as_if_preventive)
    master, rules = search.master, search.by_rule.rules if search.by_rule else {}
    if any(own.is_slow for own in rules.values()):
        local = LocalSearch(master, {part: own.preventive() for part, own in rules.items()})
        for plan in local.improved(master.problem.plans.lower, np.inf):
            yield plan, Effort.FEASIBILITY
        local.share_scenarios()
        search.round_of_restart = tuning.ROUNDS_BEFORE_A_RESTART


def search_by_rule(search: Search) -> Iterator[Proposal]:
    """Where outages are coupled, scenarios pile up long before a plan has a rule. So search among
    the plans that have the simplest one: from nothing, and later from the master's plans."""
    master, bounds, local = search.master, search.bounds, search.by_rule
    n_rounds, clock = len(search.starts), master.clock
    if local is None:
        return
    # A search takes as long as many rounds of the master, so each comes twice as late as the last.
    is_due = bounds.incumbent is None or n_rounds >= search.round_of_restart
    start, is_first = search.found, not search.descent_s
    if is_first:
        start = bounds.plan if bounds.incumbent else master.problem.plans.lower
    if search.suspended is None and is_due and start is not None:
        search.round_of_restart = max(2 * n_rounds, tuning.ROUNDS_BEFORE_A_RESTART)
        before, before_s = np.inf if is_first else bounds.upper, clock.elapsed_s
        for plan in local.improved(start, bounds.upper):
            yield plan, Effort.FEASIBILITY
        if bounds.tie < before and master.problem.operating_hours:
            for plan in local.improved(bounds.plan, bounds.upper):
                yield plan, Effort.FEASIBILITY
        search.suspended = _exchanges(search, local, before)
        search.descent_s += clock.elapsed_s - before_s
    # Under a time limit, the bound must get its turn too.
    while search.suspended and (
        clock.time_limit_s == np.inf
        or search.descent_s <= tuning.TIME_FOR_BETTER_PLANS * clock.elapsed_s
    ):
        before_s = clock.elapsed_s
        if (better := next(search.suspended, None)) is None:
            search.suspended = None
        elif not np.array_equal(better, bounds.plan):
            yield better, Effort.FEASIBILITY
        search.descent_s += clock.elapsed_s - before_s
    local.share_scenarios()


def _exchanges(search: Search, local: LocalSearch, before: float) -> Iterator[Floats]:
    """Sweeps over the incumbent's circuits, for as long as the objective falls."""
    bounds = search.bounds
    while bounds.tie < before and local.value(bounds.plan) < np.inf:
        before = bounds.upper
        yield from local.exchanges(bounds.plan)


def repair_the_masters_plan(search: Search) -> Iterator[Proposal]:
    """Cuts leave a plan that fails, but not by much."""
    master, bounds, plan = search.master, search.bounds, search.found
    is_due = (
        plan is not None and not master.is_extensive and not (search.by_rule and bounds.incumbent)
    )
    if (
        plan is not None
        and is_due
        and (bounds.incumbent is None or master.priced_value(plan) < bounds.upper)
    ):
        yield from _local_search(search, plan)


def build_everything(search: Search) -> Iterator[Proposal]:
    """Without cuts to repair them by, lean plans fail again and again at first. The fullest one
    gives the user an answer meanwhile, and the master a scenario that is dear."""
    master, plan = search.master, search.master.problem.plans.everything_built()
    if isinstance(case := master.only, ExtensiveForm):
        is_quick = (
            case.problem.grid.n_nodes <= tuning.QUICKLY_CHECKED_NODES
            and not case.problem.conditions
        )
        is_due = is_quick and not case.is_small and master.knowledge != search.knowledge
    else:
        is_due = not master.parts and bool(search.starts)
    if is_due:
        search.spent.add(build_everything)
        if search.bounds.incumbent is None and master.value(plan) < np.inf:
            yield plan, Effort.FEASIBILITY


def swap_circuits(search: Search) -> Iterator[Proposal]:
    """Cuts stall where the intact grid alone needs many circuits. Have such a study bounded by the
    hybrid model, write its scenario out, and swap circuits of the best plan."""
    master, bounds, case = search.master, search.bounds, search.master.only
    if not isinstance(case, BendersCuts) or case.problem.operating_hours or case.problem.conditions:
        return
    if len(search.starts) < tuning.ROUNDS_BEFORE_HYBRID_MODEL or bounds.incumbent is None:
        return
    if not case.has_blocks and case.write_out_failed():
        prove_hybrid_bound(master, bounds.target)
        best = np.zeros(0)
        while not (bounds.are_closed or np.array_equal(bounds.plan, best)):
            best = bounds.plan
            yield from _short_search(search, best, np.ones(len(best)), tuning.CIRCUITS_SWAPPED_IN)
    if not case.has_blocks:
        search.spent.add(swap_circuits)
    master.start = bounds.plan if case.has_blocks else None


def search_the_kernel(search: Search) -> Iterator[Proposal]:
    """Search among the circuits that the incumbent or the relaxation builds, while that pays."""
    master, bounds, best = search.master, search.bounds, np.zeros(0)
    if master.is_extensive or not master.problem.operating_hours or bounds.incumbent is None:
        return
    while not (bounds.are_closed or np.array_equal(bounds.plan, best)):
        best = bounds.plan
        for part, own in master.parts:
            part.write_out_dearest(best[own], alone=not part.has_blocks or not master.n_nodes)
        if master.relax() < np.inf and not bounds.are_closed:
            yield from _short_search(search, best, np.maximum(best, master.relaxed_plan > 1e-6))
    master.start = bounds.plan


def _short_search(
    search: Search, start: Floats, upper: Floats, most_added: float = np.inf
) -> Iterator[Proposal]:
    """Branch a little among the plans up to `upper` that add few steps, and repair the best."""
    master, top = search.master, search.master.top
    program = master.relaxation().copy()
    program.set_bounds(top.x, top.plans.lower, upper)
    if most_added < np.inf:
        program.add_rows(-np.inf, most_added, ((1 - start)[None], top.x))
    task = IntegerTask(
        binaries=top.x,
        absolute_gap=master.problem.allowed_gap(master.priced_value(start)) / 4 / top.money,
        relative_gap=0.0,
        cutoff=np.inf,
        start=start,
        on_bound=lambda _: None,
        must_pause=lambda n_nodes: n_nodes >= tuning.NODES_OF_A_SHORT_SEARCH,
        presolve=True,
    )
    values = solve_integer(program, task).values
    if values is not None and not np.array_equal(plan := values[top.x].round() + 0.0, start):
        yield from _local_search(search, plan)


def _local_search(search: Search, start: Floats) -> Iterator[Proposal]:
    """Offer the start, repaired and improved, until that teaches the master nothing more."""
    master = search.master
    bounds = search.bounds
    local = search.by_rule if search.by_rule and search.bounds.incumbent else search.local
    plan, before = start, bounds.incumbent
    while (better := next(local.improved(plan, bounds.upper), None)) is not None:
        plan, knowledge, is_first = better, local.knowledge, bounds.incumbent is None
        yield plan, Effort.FEASIBILITY
        if (
            local.knowledge == knowledge and not (is_first and bounds.incumbent)
        ) or bounds.are_closed:
            break
        if local.knowledge[0] > knowledge[0] + tuning.FAILURES_LEFT_TO_REPAIR:
            return
    if not bounds.are_closed and plan is not start and master.priced_value(plan) < bounds.upper:
        yield plan, Effort.FULL
    if (
        (best := bounds.incumbent) is not before
        and best is not None
        and not bounds.are_closed
        and local is search.local
    ):
        # Guides ask for more room than the set does, which may have kept a circuit in the plan.
        yield LocalSearch(master).pruned(best.plan), Effort.FULL


HEURISTICS: list[Heuristic] = [
    exchange_after_a_pause,
    dive,
    search_as_if_preventive,
    search_by_rule,
    repair_the_masters_plan,
    build_everything,
    swap_circuits,
    search_the_kernel,
]
