"""Runs as rows of a table."""

import copy
import difflib
import math
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import fields
from typing import Any

import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_robust_tep.api.planning import run
from pp_robust_tep.api.studies.tasks import run_tasks
from pp_robust_tep.errors import InfeasibleError, InputError, SolverError, TimeLimitError
from pp_robust_tep.net.adapters.snapshots import read_snapshot_grids, read_snapshots
from pp_robust_tep.net.tables.migration import in_current_format
from pp_robust_tep.net.tables.rows import Findings
from pp_robust_tep.net.tables.schema import VALUE_TABLE
from pp_robust_tep.options import Settings

Row = dict[str, Any]

COSTS = ["objective", "investment_cost", "operating_cost", "lower_bound", "gap"]
SIZES = ["n_constraints", "n_variables", "n_nodes"]

_STATUS: dict[type[BaseException], str] = {
    InfeasibleError: "infeasible",
    TimeLimitError: "time_limit",
    KeyboardInterrupt: "interrupted",
    InputError: "refused",
}


def check_run(net: pandapowerNet, options: dict[str, Any], findings: Findings) -> None:
    """Raise one error for the mistakes in the options and the net, and those found before."""
    known = [field.name for field in fields(Settings)]
    for name in options:
        if name not in known:
            hint = "".join(
                f"; did you mean {n}?" for n in difflib.get_close_matches(name, known, 1)
            )
            findings.refuse_argument(name, f"is no option of run{hint}")
    settings = Settings(**{name: value for name, value in options.items() if name in known})
    findings.problems += settings.problems()
    try:
        read_snapshot_grids(
            net,
            read_snapshots(net),
            shedding_cost=settings.shedding_cost,
            contingencies=settings.contingencies,
        )
    except InputError as error:
        findings.problems += error.problems
    findings.raise_problems()


def with_parameters(
    net: pandapowerNet, *, kappa: float | None = None, alpha: float | None = None
) -> pandapowerNet:
    """A shallow copy in which budget sets have this κ, and CVaR sets this α, at all times."""
    variant = copy.copy(net)
    sets = net.get("uncertainty_set")
    if isinstance(sets, pd.DataFrame) and "type" in sets:
        variant["uncertainty_set"] = sets = sets.copy()
        for column, kind, value in (("kappa", "budget", kappa), ("alpha", "cvar", alpha)):
            if value is not None and column in sets:
                sets[column] = sets[column].astype(object).mask(sets["type"] == kind, value)
                drop_values(variant, "uncertainty_set", column)
    return variant


def drop_values(net: pandapowerNet, table: str, column: str | None = None) -> None:
    """Periods and states no longer set this table, or this column of it."""
    values = in_current_format(net).get(VALUE_TABLE)
    if isinstance(values, pd.DataFrame) and {"element_type", "column"} <= set(values):
        is_named = values["element_type"].isin([table])
        if column is not None:
            is_named &= values["column"].isin([column])
        net[VALUE_TABLE] = values[~is_named]


def run_row(net: pandapowerNet, options: dict[str, Any]) -> Row:
    """Solve a copy that is the caller's to fill."""
    summary = run(net, **{"progress": False, **options})
    row = {name: getattr(summary, name) for name in ("status", *COSTS, *SIZES, "time_s")}
    message = "the plan fails under DC flow" * (summary.holds_under_dc is False)
    return row | {"plan": plan_text(summary._steps), "message": message}


def plan_text(steps: Sequence[str]) -> str:
    return "; ".join(steps) or "nothing to build"


def collect_rows(tasks: Sequence[Callable[[], Row]], executor: Executor | None) -> list[Row]:
    """A row for each task. A mistake on which all of them agree is raised."""
    outcomes = run_tasks(tasks, executor)
    first = outcomes[0]
    if isinstance(first, InputError | SolverError) and len(set(map(repr, outcomes))) == 1:
        raise first
    return [_failed(row) if isinstance(row, BaseException) else row for row in outcomes]


def table_of(rows: Sequence[Row], columns: Sequence[str]) -> pd.DataFrame:
    table = pd.DataFrame(list(rows)).reindex(columns=list(columns))
    return table.astype({name: "Int64" for name in SIZES if name in table})


def share_of(difference: float, base: float) -> float:
    if base == 0:
        return 0.0 if difference == 0 else difference * math.inf
    return difference / abs(base)


def _failed(error: BaseException) -> Row:
    status = _STATUS.get(type(error), "failed")
    message = f"{type(error).__name__}: {error}" if status == "failed" else str(error)
    return {"status": status, "objective": math.nan, "plan": "", "message": message}
