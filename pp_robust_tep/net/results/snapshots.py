"""One period and state of a solved net, as a plain solved net."""

import copy
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_robust_tep.errors import InfeasibleError, InputError, InputProblem
from pp_robust_tep.net.adapters.choice import chosen_snapshot, chosen_snapshots
from pp_robust_tep.net.adapters.snapshots import PLAIN, Snapshot, net_in, read_snapshots
from pp_robust_tep.net.results.checksums import CHECKSUM_TABLE, changed_columns, changed_time_tables
from pp_robust_tep.net.results.stored import (
    STALE,
    first_row,
    require_results,
    result_table,
    run_discount_rate,
)
from pp_robust_tep.net.results.write import OPERATION_TABLES
from pp_robust_tep.net.tables.schema import CANDIDATE_KIND

_WHEN = ["year", "operating_state"]
_KEEP_THEIR_INDEX = ("res_uncertain_element", "res_path", "res_dispatch")


def solved_snapshots(
    net: pandapowerNet, year: int | None = None, operating_state: str | None = None
) -> Iterator[tuple[Snapshot, pandapowerNet]]:
    """All of them, or those of one year or state."""
    for snapshot in chosen_snapshots(net, snapshots_of_run(net), year, operating_state):
        yield snapshot, solved_in(net, snapshot)


@contextmanager
def solved_at(
    net: pandapowerNet, year: int | None, operating_state: str | None
) -> Iterator[pandapowerNet]:
    """The one snapshot that a user names. Errors about it say which it is."""
    snapshot = chosen_snapshot(net, snapshots_of_run(net), year, operating_state)
    with naming(snapshot):
        yield solved_in(net, snapshot)


@contextmanager
def naming(snapshot: Snapshot) -> Iterator[None]:
    """Adds the year and state to errors."""
    try:
        yield
    except InputError as error:
        if not snapshot.label:
            raise
        where = f" (in {snapshot.label})"
        raise InputError(replace(p, message=p.message + where) for p in error.problems) from None
    except InfeasibleError as error:
        if snapshot.label:
            error.args = (f"In {snapshot.label}: {error}",)
            error.year, error.operating_state = snapshot.year, snapshot.operating_state
        raise


def snapshots_of_run(net: pandapowerNet) -> list[Snapshot]:
    """Raises `InputError` if the periods, the states or their values are not the run's any more."""
    require_results(net)
    snapshots = read_snapshots(net, run_discount_rate(net), warns=False)
    stored = result_table(net, "res_operating_state", _WHEN)
    n_found = sum(int(_rows_of(stored, own).sum()) for own in snapshots)
    is_older = snapshots == [PLAIN] and not len(stored)
    if not (is_older or n_found == len(snapshots) == len(stored)):
        raise InputError([InputProblem("res_operating_state", "", (), STALE)])
    sums = result_table(net, CHECKSUM_TABLE, ["part", "checksum"])
    changed = changed_columns(net)
    if snapshots != [PLAIN]:
        changed += changed_time_tables(net, sums)
    if changed:
        raise InputError(InputProblem(table, "", (), STALE) for table in changed)
    return snapshots


def solved_in(net: pandapowerNet, snapshot: Snapshot) -> pandapowerNet:
    """Has that snapshot's values, its circuits and its operation; `net` itself if it is plain.

    It shares tables with `net`. The totals in `res_tep` stay those of the whole run.
    """
    if snapshot == PLAIN:
        return net
    plain = copy.copy(net_in(net, snapshot))
    for name in OPERATION_TABLES:
        if name in net and _WHEN[0] in net[name]:
            own = net[name][_rows_of(net[name], snapshot)].drop(columns=_WHEN)
            if name == "res_uncertain_element":
                own = own.set_index("uncertain_element").rename_axis(None)
            plain[name] = own if name in _KEEP_THEIR_INDEX else own.reset_index(drop=True)
    _set_plan(plain, snapshot)
    state = net.res_operating_state[_rows_of(net.res_operating_state, snapshot)]
    figures = {own: state[own].iloc[0] for own in ("reference_cost_per_hour", "worst_shedding_mw")}
    if pd.isna(state["rule_cost_per_hour"].iloc[0]):
        figures["affine_objective"] = np.nan
    elif pd.isna(first_row(net)["affine_objective"]):
        figures["affine_objective"] = np.inf  # this snapshot has a rule, and another has none
    plain["res_tep"] = net.res_tep.assign(**figures)
    plain["res_operating_state"] = state.assign(year=pd.NA, operating_state=pd.NA)
    return plain


def _set_plan(plain: pandapowerNet, snapshot: Snapshot) -> None:
    steps = result_table(plain, "res_build", ["element_type", "element", "year", "circuits"])
    opened = result_table(plain, "res_switching", ["line", "year"])
    if snapshot.year is not None:
        steps, opened = steps[steps.year <= snapshot.year], opened[opened.year == snapshot.year]
    for name in CANDIDATE_KIND:
        if len(final := plain.get(f"res_{name}", ())):
            own = steps[steps.element_type == name].groupby("element").circuits.sum()
            circuits = own.reindex(final.index, fill_value=0).astype("int64")
            circuits[~_is_in_service(plain, name, final.index)] = 0
            cost = final.investment_cost.where(circuits > 0, 0.0)
            plain[f"res_{name}"] = final.assign(
                built=circuits > 0, circuits=circuits, investment_cost=cost
            )
    if len(lines := plain.get("res_switched_line", ())):
        is_open = lines.index.isin(opened.line) & _is_in_service(plain, "line", lines.index)
        plain["res_switched_line"] = lines.assign(opened=is_open)


def _is_in_service(net: pandapowerNet, table: str, index: pd.Index) -> np.ndarray:
    """Rows that are gone count as in service, so that they are found to be stale."""
    if "in_service" not in net.get(table, ()):
        return np.ones(len(index), dtype=bool)
    return ~index.isin(net[table].index[net[table]["in_service"].eq(False)])


def _rows_of(table: pd.DataFrame, snapshot: Snapshot) -> np.ndarray:
    """A file may have turned years into floats, and states with names like `1` into numbers."""
    year, state = snapshot.year, snapshot.operating_state
    in_year = table["year"].isna() if year is None else table["year"].astype(float) == year
    names = table["operating_state"]
    in_state = names.isna() if state is None else names.notna() & (names.astype(str) == state)
    return (in_year & in_state).to_numpy(dtype=bool)
