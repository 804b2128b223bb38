"""An infeasible problem, explained in the user's own names and indices."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
from pandapower import pandapowerNet

from pp_robust_tep.arrays import Floats
from pp_robust_tep.errors import InfeasibleError
from pp_robust_tep.model.conditions import INTACT, Condition
from pp_robust_tep.model.grid.model import Grid, Outage
from pp_robust_tep.model.horizon import Case
from pp_robust_tep.model.problem import NoPlan, Problem, Scenario
from pp_robust_tep.net.adapters.snapshots import Snapshot
from pp_robust_tep.net.results.names import Names
from pp_robust_tep.proof.monitor import Monitor
from pp_robust_tep.recourse.dispatch import Dispatch
from pp_robust_tep.recourse.shortfall import Failure, Shortfalls
from pp_robust_tep.search.infeasibility import fullest_grid, intact_failure, unsurvivable
from pp_robust_tep.search.method import Method
from pp_robust_tep.search.workers import Workers
from pp_robust_tep.solvers.clock import Clock, Stopped

_ITEMS_SHOWN = 8
_DIAGNOSIS_GRACE_S = 1.0  # within what a time limit may be overrun by
_HEADLINE = "No plan serves every demand within the limits."


def why_no_plan(
    net: pandapowerNet,
    cases: Mapping[Case, Snapshot],
    method: Method,
    exact: bool,
    max_investment: float | None,
    monitor: Monitor,
    workers: Workers,
) -> InfeasibleError:
    if not exact and any(master.excluded for master in method.relaxations):
        # Some plan fell only for want of a rule, so ask whether any plan works without one.
        quiet = Monitor(max(monitor.remaining_s, 0.0))
        free = [replace(case, problem=case.problem.without_costs()) for case in cases]
        method = Method(free, quiet, exact=True, workers=workers, max_investment=max_investment)
        try:
            method.solve()
        except Stopped:
            return _affine_only_error(proven=method.bounds.incumbent is not None)
        except NoPlan:
            pass
        else:
            return _affine_only_error(proven=True)
    masters = zip(cases.values(), method.relaxations, strict=True)
    return _explained(net, [(own, m.problem, m.scenarios) for own, m in masters], monitor, workers)


def _explained(
    net: pandapowerNet,
    suspects: Sequence[tuple[Snapshot, Problem, Sequence[Scenario]]],
    monitor: Monitor,
    workers: Workers,
) -> InfeasibleError:
    """By the first snapshot that fails with everything built, at its scenarios or elsewhere."""
    clock = Clock(max(monitor.remaining_s, _DIAGNOSIS_GRACE_S))
    for snapshot, problem, scenarios in suspects:
        failure, outages, is_complete = _worst_failure(problem, scenarios, clock, workers)
        if failure is not None:
            return _infeasible_error(Names(net), snapshot, problem, failure, outages, is_complete)
        if not is_complete:
            return InfeasibleError(f"{_HEADLINE} Time ran out before the cause was found.")
    return InfeasibleError(
        f"{_HEADLINE} No single failing case was found with every candidate built: look at "
        "max_investment, exclusive_group and replaces, which forbid that plan, and at "
        "outages that must share one dispatch."
    )


def _worst_failure(
    problem: Problem, scenarios: Sequence[Scenario], clock: Clock, workers: Workers | None
) -> tuple[Failure | None, list[Outage], bool]:
    """With the outages that fail, and whether time allowed to find them all."""
    stages, failure, is_complete = fullest_grid(problem), None, False
    failed: dict[Condition, Dispatch] = {}
    with suppress(Stopped):
        if (dispatch := intact_failure(stages, scenarios, clock)) is not None:
            failure = Shortfalls(stages, clock).near(INTACT, dispatch)
        found = () if failure else unsurvivable(stages, False, clock, scenarios, workers)
        for condition, finding in found:
            if finding.failure is not None:
                failed[condition] = finding.failure
        is_complete = True
    if failed:
        worst = max(failed, key=lambda condition: failed[condition].violation_mw)
        failure = Shortfalls(stages, Clock()).near(worst, failed[worst])
    return failure, [c.outage for c in problem.steps if c in failed], is_complete


def demand_mw(problem: Problem, point: Floats) -> dict[tuple[str, int], float]:
    uncertain = problem.grid.uncertain
    elements = zip(uncertain.element_type.tolist(), uncertain.element.tolist(), strict=True)
    return dict(zip(elements, problem.uncertainty.power_mw(point).tolist(), strict=True))


def branch_keys(grid: Grid, branches: Iterable[int]) -> list[tuple[str, int]]:
    labels = grid.branches
    return list(
        dict.fromkeys((str(labels.element_type[b]), int(labels.element[b])) for b in branches)
    )


def listed_outages(names: Names, outages: Iterable[Outage]) -> str:
    return _listed([names.indexed(*outage.key) for outage in outages])


def _infeasible_error(
    names: Names,
    snapshot: Snapshot,
    problem: Problem,
    failure: Failure,
    outages: list[Outage],
    is_complete: bool,
) -> InfeasibleError:
    grid, uncertain = problem.grid, problem.grid.uncertain
    power_mw = problem.uncertainty.power_mw(failure.point)
    outage = None if failure.condition == INTACT else failure.condition.outage.key
    shortfall_mw, surplus_mw = (
        {int(grid.node_bus[node]): mw for node, mw in by_node.items()}
        for by_node in (failure.shortfall_mw, failure.surplus_mw)
    )
    binding = branch_keys(grid, (*failure.limiting_branches, *failure.binding_branches))
    change_mw = power_mw - uncertain.reference_mw
    moved = [
        f"{names.indexed(uncertain.element_type[e], uncertain.element[e])} at {power_mw[e]:.6g} MW"
        for e in np.argsort(-np.abs(change_mw), kind="stable")
        if abs(change_mw[e]) > 1e-9
    ]
    details = {
        "year": [str(snapshot.year)] * (snapshot.year is not None),
        "operating state": [snapshot.operating_state] if snapshot.operating_state else [],
        "demand": moved or ["the reference"],
        "outage": [names.indexed(*outage)] if outage else [],
        "short": _by_bus(names, shortfall_mw),
        "in surplus": _by_bus(names, surplus_mw),
        "at their limit": [names.indexed(*branch) for branch in binding],
    }
    lines = [f"{_HEADLINE} With every candidate built, this case fails:"]
    lines += [f"  {topic}: {_listed(items)}" for topic, items in details.items() if items]
    lines += _about_outages(names, grid, outages, is_complete) if outages else []
    error = InfeasibleError("\n".join(lines))
    error.demand, error.outage = demand_mw(problem, failure.point), outage
    error.outages, error.binding_branches = [own.key for own in outages], binding
    error.shortfall_mw, error.surplus_mw = shortfall_mw, surplus_mw
    error.year, error.operating_state = snapshot.year, snapshot.operating_state
    return error


def _about_outages(names: Names, grid: Grid, outages: list[Outage], is_complete: bool) -> list[str]:
    count = f"{'' if is_complete else 'at least '}{len(outages)} outage{'s' * (len(outages) > 1)}"
    lines = [f"That grid fails after {count}: {listed_outages(names, outages)}."]
    if n_radial := sum(bool(outage.cut_off) for outage in outages):
        lines.append(f"  Of these, {n_radial} split today's grid.")
    if grid.security.islanding == "balance":
        lines.append(
            '  islanding="trip" lets a part that is cut off be lost; "skip" leaves them out.'
        )
    elif n_radial:
        lines.append('  islanding="skip" leaves such outages out.')
    return [
        *lines,
        '  unsurvivable="report" sets them aside and plans for the rest. Or offer more candidates.',
    ]


def _affine_only_error(proven: bool) -> InfeasibleError:
    """`proven`: some plan is known to serve the set under perfect redispatch."""
    verdict = "A plan does exist" if proven else "A plan may exist"
    error = InfeasibleError(
        f"No plan has an affine dispatch rule for the whole set. {verdict} with free "
        "redispatch: try method='exact'."
    )
    error.affine_only = proven
    return error


def _by_bus(names: Names, power_mw: dict[int, float]) -> list[str]:
    return [f"{names.indexed('bus', bus)} by {mw:.6g} MW" for bus, mw in power_mw.items()]


def _listed(items: list[str]) -> str:
    hidden = len(items) - _ITEMS_SHOWN
    return ", ".join(items[:_ITEMS_SHOWN]) + (f" and {hidden} more" if hidden > 0 else "")
