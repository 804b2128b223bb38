"""From a net and the options of a run to the problems that the methods solve."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

from pandapower import pandapowerNet

from pp_robust_tep.errors import (
    InputError,
    InputProblem,
)
from pp_robust_tep.model.grid.model import CvarData, Grid
from pp_robust_tep.model.horizon import Case
from pp_robust_tep.model.mean import NEEDS_SAMPLES, mean_problem
from pp_robust_tep.model.problem import Problem, build_problem
from pp_robust_tep.net.adapters.magnitudes import construction_cost_problems
from pp_robust_tep.net.adapters.snapshots import (
    PLAIN,
    Snapshot,
    read_snapshot_grids,
    read_snapshots,
)
from pp_robust_tep.net.tables.rows import Findings, Rows
from pp_robust_tep.options import (
    Settings,
)
from pp_robust_tep.proof.copper_plate import with_copper_plate
from pp_robust_tep.solvers.clock import Clock


def read_problems(
    net: pandapowerNet,
    settings: Settings,
    check: Callable[[], None] = lambda: None,
    mistakes: Iterable[InputProblem] = (),
    builds: bool = True,
) -> dict[Snapshot, Problem]:
    """One for each operating state of each period. Raises one `InputError` for all mistakes,
    in the options and in the net.

    Unless the caller `builds` candidates, their costs may be of any size.
    """
    wrong = [*mistakes, *settings.problems()]
    is_rate = all(own.column != "discount_rate" for own in wrong)
    rate = settings.discount_rate if is_rate else 0.0
    snapshots, grids = [PLAIN], []
    try:
        snapshots = read_snapshots(net, rate)
        grids = read_snapshot_grids(
            net,
            snapshots,
            shedding_cost=settings.shedding_cost,
            contingencies=settings.contingencies,
            discount_rate=rate,
            check=check,
        )
        wrong += _unsteerable(grids, settings)
    except InputError as error:
        wrong += error.problems
    if builds:
        wrong += _clashes(net, settings, snapshots, grids)
    if wrong:
        raise InputError(dict.fromkeys(wrong))
    hours = [hours_in(own, settings) for own in snapshots]
    if builds and (wrong := construction_cost_problems(grids[-1], max(hours))):
        raise InputError(wrong)
    is_one_case = len(snapshots) == 1 and settings.cost_at == "worst"
    return {
        snapshot: build_problem(
            grid,
            settings.flow_options,
            operating_hours=own_hours if builds else 0.0,
            gap=float(settings.gap),
            grid_gap=None if settings.grid_gap is None else float(settings.grid_gap),
            max_investment=settings.max_investment if is_one_case else None,
            weight=snapshot.weight,
            check=check,
        )
        for snapshot, grid, own_hours in zip(snapshots, grids, hours, strict=True)
    }


def hours_in(snapshot: Snapshot, settings: Settings) -> float:
    """In one year."""
    return settings.hours if snapshot.hours is None else snapshot.hours


def cases_of(snapshot: Snapshot, problem: Problem, cost_at: str, clock: Clock) -> list[Case]:
    """The first serves the set, and the last is paid for."""
    if cost_at == "worst":
        return [Case(with_copper_plate(problem, clock), snapshot.period)]
    served = Case(problem.without_hours(), snapshot.period)
    if cost_at != "reference" and any(isinstance(data, CvarData) for data in problem.grid.sets):
        paid, samples = mean_problem(problem, clock, secure=cost_at == "secure_mean")
        paid = with_copper_plate(paid, clock, samples)
        # Several sets vary independently, and so reach beyond the hours that were seen.
        served = replace(served, is_spanned=len(problem.grid.sets) == 1)
        return [served, Case(paid, snapshot.period, samples)]
    return [served, Case(with_copper_plate(problem.at_the_reference(), clock), snapshot.period)]


def _clashes(
    net: pandapowerNet, settings: Settings, snapshots: Sequence[Snapshot], grids: Sequence[Grid]
) -> Iterator[InputProblem]:
    """Options that do not go with this net."""
    if not isinstance(net, pandapowerNet):
        return
    if settings.operating_hours is not None and len(net.get("operating_state", ())):
        message = "the net's operating states bring their own hours; leave it out"
        yield InputProblem("options", "operating_hours", (), message)
    if settings.method_name == "sdp" and snapshots != [PLAIN]:
        message = "'sdp' knows no periods or operating states; use 'affine' or 'exact'"
        yield InputProblem("options", "method", (), message)
    if settings.pays_for_samples and not _has_samples(net, grids):
        message = NEEDS_SAMPLES.format(settings.cost_at)
        yield InputProblem("options", "cost_at", (), message)


def _unsteerable(grids: Sequence[Grid], settings: Settings) -> Iterator[InputProblem]:
    if settings.flow_name == "dc" and settings.method_name != "sdp":
        return
    steered: dict[str, set[int]] = {}
    for grid in grids:
        for branch in grid.steered:
            table, element = grid.branches.element_type[branch], grid.branches.element[branch]
            steered.setdefault(table, set()).add(int(element))
    for table, elements in steered.items():
        column = "" if table == "candidate_dcline" else "min_shift_degree"
        message = "steering this branch needs flow 'dc', with method 'affine' or 'exact'"
        yield InputProblem(table, column, tuple(sorted(elements)), message)


def _has_samples(net: pandapowerNet, grids: Sequence[Grid]) -> bool:
    """In any period or state. A net that could not be read has them if it has a CVaR set."""
    if grids:
        return any(isinstance(data, CvarData) for grid in grids for data in grid.sets)
    return "cvar" in Rows.of(net, "uncertainty_set", Findings()).objects("type").tolist()
