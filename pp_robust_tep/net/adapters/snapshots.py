"""A net with periods and operating states, as one plain net for each *snapshot*.

A snapshot is one operating state of one period.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pandapower.auxiliary import pandapowerNet

from pp_robust_tep.errors import InputError, InputProblem, warn
from pp_robust_tep.model.grid.model import Grid
from pp_robust_tep.net.adapters.growth import scale_sets
from pp_robust_tep.net.adapters.magnitudes import magnitude_problems
from pp_robust_tep.net.adapters.memory import explaining_memory
from pp_robust_tep.net.adapters.reading import read_net
from pp_robust_tep.net.adapters.value_remarks import value_remarks
from pp_robust_tep.net.adapters.values import Change, apply_changes, read_changes, state_names
from pp_robust_tep.net.tables.editing import number_argument
from pp_robust_tep.net.tables.finance import RATE
from pp_robust_tep.net.tables.migration import in_current_format, shallow_copy
from pp_robust_tep.net.tables.rows import YEAR, Findings, Rows
from pp_robust_tep.net.tables.schema import CANDIDATE_KIND, FORMAT_VERSION, TIME_TABLES, VERSION_KEY
from pp_robust_tep.net.tables.years import Periods, States, read_periods, read_states


@dataclass(frozen=True)
class Snapshot:
    """One operating state of one period."""

    year: int | None
    """The first year of the period; None without periods."""
    operating_state: str | None
    period: int
    """0, 1, ... in the order of the years."""
    weight: float
    """The period's years, each discounted to the first year of all; 1 without periods."""
    hours: float | None
    """None without states."""

    @property
    def label(self) -> str:
        """Such as `2035, winter peak`; empty for a plain net."""
        return ", ".join(str(own) for own in (self.year, self.operating_state) if own is not None)


PLAIN = Snapshot(None, None, 0, 1.0, None)
"""The only one of a net without periods or states."""


def validate(net: pandapowerNet) -> None:
    """Check a net as `run` does, in every period and state, without solving or changing anything.

    Args:
        net: The net, with its candidates and uncertainty sets.

    Raises:
        InputError: With every problem found.
        TepError: If memory runs out.
    """
    read_snapshot_grids(net, read_snapshots(net))


def read_snapshots(
    net: pandapowerNet, discount_rate: float = 0.0, *, warns: bool = True
) -> list[Snapshot]:
    """Every state of the first period, then of the second, and so on.

    Raises:
        InputError: With every problem in the periods, the states and their values.
    """
    findings = Findings()
    rate = number_argument("discount_rate", discount_rate, RATE, findings)
    periods, states, _ = _read_times(in_current_format(net), findings)
    for remark in findings.remarks if warns else ():
        warn(str(remark))
    weights: dict[int | None, float] = {
        int(year): float(((1 + rate) ** (periods.year[0] - year - np.arange(n_years))).sum())
        for year, n_years in zip(*periods, strict=True)
    }
    hours: dict[str | None, float | None] = dict(
        zip(states.name, states.hours.tolist(), strict=True)
    )
    return [
        Snapshot(year, name, period, weight, own_hours)
        for period, (year, weight) in enumerate((weights or {None: 1.0}).items())
        for name, own_hours in (hours or {None: None}).items()
    ]


def net_in(net: pandapowerNet, snapshot: Snapshot) -> pandapowerNet:
    """The net in one snapshot, without periods or states; `net` itself if it has none.

    The result shares tables and columns with `net`, so deep-copy it before writing into it.

    Raises:
        InputError: As `read_snapshots`, or if samples cannot follow their element's power.
    """
    if not snapshot.label:
        return net
    findings = Findings()
    plain = _plain_net(net, snapshot, read_values(net), findings)
    findings.raise_problems()
    return plain


def read_snapshot_grids(
    net: pandapowerNet,
    snapshots: Sequence[Snapshot],
    *,
    shedding_cost: float | None = None,
    contingencies: Any = None,
    discount_rate: float = 0.0,
    check: Callable[[], None] = lambda: None,
) -> list[Grid]:
    """`read_grid` for each snapshot. `check` may raise between two, to stop the work.

    Raises:
        InputError: With the problems of all snapshots, each saying where unless all have it.
    """
    changes = read_values(net)
    grids = []
    found: list[Findings] = []
    for snapshot in snapshots:
        if found:
            check()
        found.append(findings := Findings())
        plain = _plain_net(net, snapshot, changes, findings) if snapshot.label else net
        try:
            reading = read_net(
                plain,
                shedding_cost=shedding_cost,
                contingencies=contingencies,
                discount_rate=discount_rate,
            )
        except InputError as error:
            findings.problems += error.problems
            continue
        findings.problems += magnitude_problems(reading.grid)
        findings.remarks += reading.remarks
        findings.remarks += value_remarks(net, _changes_in(snapshot, changes), reading.grid)
        grids.append(reading.grid)
    if problems := _located([own.problems for own in found], snapshots):
        raise InputError(problems)
    for remark in _located([own.remarks for own in found], snapshots):
        warn(str(remark))
    return grids


def read_values(net: pandapowerNet) -> list[Change]:
    """What all periods and states set."""
    return _read_times(in_current_format(net), Findings())[2]


def _changes_in(snapshot: Snapshot, changes: list[Change]) -> list[Change]:
    return [own for own in changes if own.owner in (snapshot.year, snapshot.operating_state)]


def _read_times(net: pandapowerNet, findings: Findings) -> tuple[Periods, States, list[Change]]:
    periods, states = read_periods(net, findings), read_states(net, findings)
    changes = read_changes(net, periods, states, findings)
    state_names(Rows.of(net, "uncertainty_set", findings), states)
    _check_earliest_years(net, periods, findings)
    findings.raise_problems()
    return periods, states, changes


def _check_earliest_years(net: pandapowerNet, periods: Periods, findings: Findings) -> None:
    for name in CANDIDATE_KIND:
        if "earliest_year" not in getattr(net.get(name), "columns", ()):
            continue
        rows = Rows.of(net, name, findings)
        rows = rows.where(rows.flag("in_service", True))
        year = rows.number("earliest_year", YEAR, np.nan)
        if len(periods.year):
            message = "is after the start of the last period, so the candidate is never built"
            rows.remark(year > periods.year[-1], "earliest_year", message)
        else:
            rows.remark(~np.isnan(year), "earliest_year", "is not used, as the net has no periods")


def _plain_net(
    net: pandapowerNet, snapshot: Snapshot, changes: list[Change], findings: Findings
) -> pandapowerNet:
    plain = shallow_copy(net)
    for name in TIME_TABLES:
        plain.pop(name, None)
    plain.setdefault(VERSION_KEY, FORMAT_VERSION)
    apply_changes(plain, _changes_in(snapshot, changes))

    sets = Rows.of(plain, "uncertainty_set", findings)
    tied_to = state_names(sets, read_states(net, Findings()))
    elsewhere = [name not in (None, snapshot.operating_state) for name in tied_to]
    _withdraw(plain, sets.where(np.array(elsewhere, dtype=bool)), "operating_state")
    if snapshot.year is not None:
        for name in CANDIDATE_KIND:
            rows = Rows.of(plain, name, Findings())
            too_early = rows.number("earliest_year", YEAR, np.nan) > snapshot.year
            _withdraw(plain, rows.where(too_early), "earliest_year")
    with explaining_memory(net):
        scale_sets(net, plain, findings)
    return plain


def _withdraw(net: pandapowerNet, rows: Rows, reason: str) -> None:
    """Take the rows out of service, and drop the column `reason`, which is then spent."""
    if reason not in rows.frame:
        return
    table = rows.frame.drop(columns=reason)
    if len(rows):
        in_service = np.array(table.get("in_service", np.ones(len(table), dtype=bool)))
        in_service[rows.positions] = False
        table["in_service"] = in_service
    net[rows.name] = table


def _located(found: list[list[InputProblem]], snapshots: Sequence[Snapshot]) -> list[InputProblem]:
    """Each problem once, with the snapshots that have it unless all do."""
    places: dict[InputProblem, list[Snapshot]] = defaultdict(list)
    for snapshot, problems in zip(snapshots, found, strict=True):
        for problem in dict.fromkeys(problems):
            places[problem].append(snapshot)
    return [
        problem
        if len(own) == len(snapshots)
        else replace(problem, message=f"{problem.message} (in {described(own, snapshots)})")
        for problem, own in places.items()
    ]


def described(some: list[Snapshot], snapshots: Sequence[Snapshot]) -> str:
    """By years alone, or by states alone, where that says the same."""
    for key in ("year", "operating_state"):
        values = dict.fromkeys(getattr(own, key) for own in some)
        if some == [own for own in snapshots if getattr(own, key) in values]:
            return "; ".join(map(str, values))
    return "; ".join(own.label for own in some)
