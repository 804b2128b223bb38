"""A stored plan on data that it never saw."""

import math
from concurrent.futures import Executor
from functools import partial

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet
from scipy import sparse

from pp_robust_tep.api.studies.hours import NOISE_MW, Hours, Response, observed_mw, shed_loads
from pp_robust_tep.api.studies.redispatch import Redispatch
from pp_robust_tep.api.studies.samples import Samples, SampleTables, checked_samples
from pp_robust_tep.api.studies.secure_hours import secure_costs
from pp_robust_tep.api.studies.tasks import check_executor, run_tasks
from pp_robust_tep.arrays import Floats, Ints
from pp_robust_tep.errors import warn
from pp_robust_tep.model.grid.model import Grid, with_units
from pp_robust_tep.model.grid.steering import per_circuit_mw
from pp_robust_tep.model.problem import build_problem
from pp_robust_tep.net.results.dispatch import dispatch_mw, uncertain_mw
from pp_robust_tep.net.results.money import Money
from pp_robust_tep.net.results.schedule import joined
from pp_robust_tep.net.results.snapshots import naming, snapshots_of_run, solved_snapshots
from pp_robust_tep.net.results.stored import (
    dispatch_results,
    element_keys,
    first_row,
    has_rule,
    read_solved,
    result_table,
    run_shedding_cost,
    uncertain_results,
)
from pp_robust_tep.net.results.stored_plan import read_stored_plan
from pp_robust_tep.net.results.terms import contingencies_of_run, without_set_aside
from pp_robust_tep.net.tables.rows import NON_NEGATIVE_OR_INF, Findings, Rows

# The same with or without an executor, so that the results are too.
_HOURS_PER_TASK = 1100
_UNPRICED = "unpriced_mw"  # what redispatch leaves unserved without paying; not a public column


def evaluate(
    net: pandapowerNet,
    samples: SampleTables,
    element_type: str = "load",
    *,
    executor: Executor | None = None,
    year: int | None = None,
    operating_state: str | None = None,
    scale_samples: bool = True,
) -> pd.DataFrame:
    """Operate the stored plan at each sample, under its rule and under optimal redispatch.

    Flows are DC flows on the intact grid. The run's shedding prices apply; power that goes
    unserved without a price adds nothing to the cost, and draws a warning if redispatch cannot
    avoid it. The net is not changed.

    Args:
        net: A net that `run` has solved.
        samples: MW, a row per observation and a column per element index, or a dict of such
            tables by element type. `scaling` is not applied. For a controllable generator the
            values are its available power. Elements that are left out stay at their reference.
        element_type: The table that the columns of a single DataFrame refer to.
        executor: Works on blocks of samples side by side.
        year: Evaluates only the period that has this year.
        operating_state: Evaluates only this state.
        scale_samples: Whether the samples follow the powers that a period and a state set, as
            those of a CVaR set do. False takes the MW as they are.

    Returns:
        A row per sample, with the index of `samples`. `rule_` and `redispatch_` each come with
        `cost` (per hour), `overload_mw` (summed over the branches), `unserved_mw` (shedding
        included), `surplus_mw` and `max_loading_percent`. If the run stored no rule, the rule's
        columns are NaN. If the run had limits after an outage, or `cost_at="secure_mean"`, there
        is also `secure_cost`: that of the cheapest dispatch from which its outages are survived, or
        NaN if there is none. With several periods or states these rows come for each, and `year`
        and `operating_state` are added.

    Raises:
        InputError: If the net has no results or stale ones, or the samples are wrong.
    """
    chosen, findings = dict(solved_snapshots(net, year, operating_state)), Findings()
    check_executor(executor, findings)
    if not isinstance(scale_samples, bool | np.bool_):
        findings.refuse_argument("scale_samples", f"must be True or False; got {scale_samples!r}")
    for solved in chosen.values():  # each has its own elements in service
        observed = checked_samples(solved, samples, element_type, "samples", findings)
        findings.raise_problems()
    tables = {}
    for snapshot, solved in chosen.items():
        with naming(snapshot):
            own = observed.scaled(net, solved) if scale_samples else observed
            tables[snapshot] = evaluate_stored(solved, own, executor)
    _warn_of_unpriced_power(pd.concat(tables.values()))
    tables = {snapshot: table.drop(columns=_UNPRICED) for snapshot, table in tables.items()}
    index = observed.index.append([observed.index] * (len(tables) - 1))
    return (
        Money.of_run(net)
        .attached_to(joined(tables, snapshots_of_run(net)))
        .set_axis(
            index if len(tables) > 1 else observed.index  # appending loses an index's frequency
        )
    )


def _warn_of_unpriced_power(table: pd.DataFrame) -> None:
    """Where nothing has a cost, there is none to misread."""
    if (count := (table[_UNPRICED] > NOISE_MW).sum()) and table["redispatch_cost"].any():
        warn(
            f"in {count:,} of {len(table):,} rows even redispatch leaves up to "
            f"{table[_UNPRICED].max():,.4g} MW unserved that has no shedding_cost, so their costs "
            "are too low; read them together with redispatch_unserved_mw"
        )


def evaluate_stored(
    net: pandapowerNet, samples: Samples, executor: Executor | None = None
) -> pd.DataFrame:
    """`net` has no periods or states."""
    grid = read_solved(net).grid
    circuits, rules = read_stored_plan(net, grid).circuits, contingencies_of_run(net)
    if rules is not None and (rules.limits or first_row(net).get("cost_at") == "secure_mean"):
        grid = without_set_aside(net, build_problem(read_solved(net, rules).grid)).grid
    grid = priced_grid(net, grid, run_shedding_cost(net))
    rule_mw = None
    if has_rule(net):
        rule_mw = per_circuit_mw(grid, circuits, _rule_mw(net, grid, samples))
    return evaluate_circuits(grid, circuits, samples, rule_mw, executor)


def evaluate_circuits(
    grid: Grid,
    circuits: Ints,
    samples: Samples,
    rule_mw: Floats | None = None,
    executor: Executor | None = None,
) -> pd.DataFrame:
    hours = Hours.of(grid, circuits, samples)
    # Hours of like demand need few pivots from one to the next, and few pieces of each cost curve.
    order = np.argsort(hours.fixed_mw @ grid.fixed.sign, kind="stable")
    blocks = [order[at : at + _HOURS_PER_TASK] for at in range(0, len(hours), _HOURS_PER_TASK)]
    tasks = [partial(_table, hours[b], None if rule_mw is None else rule_mw[b]) for b in blocks]
    tables = []
    for outcome in run_tasks(tasks, executor):
        if isinstance(outcome, BaseException):
            raise outcome  # statistics over a part of the samples would mislead
        tables.append(outcome)
    return pd.concat(tables).iloc[np.argsort(order)].set_axis(samples.index)


def priced_grid(net: pandapowerNet, grid: Grid, shedding_cost: float | None) -> Grid:
    """The grid, with shedding also for priced loads that draw nothing at the reference."""
    fixed, table = grid.fixed, Rows.of(net, "load", Findings())
    loads = np.setdiff1d(np.flatnonzero(fixed.element_type == "load"), shed_loads(grid)[1])
    default = math.inf if shedding_cost is None else shedding_cost
    rows = table.where(table.find(fixed.element[loads]))
    prices = rows.number("shedding_cost", NON_NEGATIVE_OR_INF, default)
    loads, prices = loads[np.isfinite(prices)], prices[np.isfinite(prices)]
    feed = sparse.eye_array(grid.n_nodes, format="csc")[:, fixed.node[loads]]
    return with_units(grid, "shedding", fixed.element[loads], feed, np.zeros(len(loads)), prices)


def _rule_mw(net: pandapowerNet, grid: Grid, samples: Samples) -> Floats:
    """What the stored rule asks of each of the grid's units."""
    reference_mw = uncertain_mw(net, {})
    level_mw = dispatch_mw(net, reference_mw)  # refuses a rule that names unknown elements
    sources = uncertain_results(net)
    values_mw = observed_mw(samples, sources["element_type"], sources["element"], reference_mw)
    columns = ["element_type", "element", "source_type", "source", "mw_per_mw"]
    rule = result_table(net, "res_dispatch_rule", columns)
    unit_row = {key: row for row, key in enumerate(element_keys(dispatch_results(net)))}
    source_row = {key: row for row, key in enumerate(element_keys(sources))}
    # The last column stays 0, for shedding that the run had no use for.
    slopes = np.zeros((len(source_row), len(unit_row) + 1))
    terms = zip(element_keys(rule, "source"), element_keys(rule), rule["mw_per_mw"], strict=True)
    for source, unit, slope in terms:
        slopes[source_row[source], unit_row[unit]] += slope
    keys = zip(grid.units.element_type, grid.units.element.tolist(), strict=True)
    rows = np.array([unit_row.get(key, -1) for key in keys], dtype=int)
    return np.append(level_mw, 0.0)[rows] + (values_mw - reference_mw) @ slopes[:, rows]


def _table(hours: Hours, rule_mw: Floats | None) -> pd.DataFrame:
    response = Redispatch(hours).everywhere()
    best = pd.DataFrame(hours.figures(response))
    rule = best * np.nan
    if rule_mw is not None:
        rule = pd.DataFrame(hours.figures(_following(hours, rule_mw)))
        # Redispatch minimises chords of quadratic costs, so the rule may be a shade better.
        sound = (rule[["overload_mw", "unserved_mw", "surplus_mw"]] == 0).all(axis=1)
        best = best.mask(sound & (rule["cost"] < best["cost"] - 1e-9 * best["cost"].abs()), rule)
    table = pd.concat([rule.add_prefix("rule_"), best.add_prefix("redispatch_")], axis=1)
    table[_UNPRICED] = response.short_mw.sum(axis=1)
    return table.assign(secure_cost=secure_costs(hours)) if hours.grid.security.listed else table


def _following(hours: Hours, rule_mw: Floats) -> Response:
    """Units stop at their limits. An island then cuts its demand, or its feed-in, pro rata."""
    unit_mw, network = np.clip(rule_mw, hours.low_mw, hours.high_mw), hours.network
    drawn_mw, fed_mw = hours.drawn_and_fed_mw(unit_mw)
    demand_mw, supply_mw = drawn_mw @ network.membership.T, fed_mw @ network.membership.T
    short = _share(demand_mw - supply_mw, demand_mw)[:, network.island]
    spilled = _share(supply_mw - demand_mw, supply_mw)[:, network.island]
    # The cut of a load that has a price is shedding, and is paid for.
    shedding, loads = shed_loads(hours.grid)
    served_mw = hours.high_mw[:, shedding] - unit_mw[:, shedding]
    unit_mw[:, shedding] += short[:, hours.grid.fixed.node[loads]] * served_mw
    firm_mw = drawn_mw - served_mw @ hours.fixed_nodes[loads]
    return Response(unit_mw, short * firm_mw, spilled * fed_mw)


def _share(part: Floats, whole: Floats) -> Floats:
    return np.divide(part.clip(0), whole, out=np.zeros(whole.shape), where=whole > 0)
