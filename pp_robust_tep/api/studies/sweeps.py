"""One net, solved under several settings."""

import copy
from collections.abc import Iterable
from concurrent.futures import Executor
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_robust_tep.api.studies.runs import (
    COSTS,
    SIZES,
    Row,
    check_run,
    collect_rows,
    run_row,
    share_of,
    table_of,
    with_parameters,
)
from pp_robust_tep.api.studies.tasks import check_executor
from pp_robust_tep.errors import InputError
from pp_robust_tep.net.adapters.snapshots import net_in, read_snapshots
from pp_robust_tep.net.results.money import Money
from pp_robust_tep.net.tables.rows import NON_NEGATIVE, Findings, Rows, as_float
from pp_robust_tep.net.tables.schema import require_readable
from pp_robust_tep.net.tables.sets import ALPHA
from pp_robust_tep.options import Sdp

_PARAMETERS = {"kappa": ("budget", NON_NEGATIVE), "alpha": ("cvar", ALPHA)}
_LAST_COLUMNS = ["plan", *SIZES, "time_s", "message"]


def price_of_robustness(
    net: pandapowerNet,
    kappa: Iterable[float] | float | None = None,
    alpha: Iterable[float] | float | None = None,
    *,
    executor: Executor | None = None,
    **run_options: Any,
) -> pd.DataFrame:
    """Solve for each κ or α, and price each plan against the deterministic one.

    The deterministic run holds every uncertain element at its reference: the nominal value, or
    the sample mean. A setting that fails is a row with its status. Ctrl-C ends the sweep, and
    returns what is finished. The net is not changed.

    Args:
        net: A net with an uncertainty set.
        kappa: Budgets, each given to every budget set in turn, in all periods and states.
        alpha: Levels, each given to every CVaR set in turn. Give this or `kappa`.
        executor: Runs the settings side by side.
        **run_options: Options of `run`. A time limit holds for each setting.

    Returns:
        A row per setting: `kappa` or `alpha`, `status`, `objective`, `investment_cost`,
        `operating_cost`, `lower_bound`, `gap`, `price` (the objective less the deterministic
        one), `price_percent`, `plan`, `n_constraints`, `n_variables`, `n_nodes`, `time_s` and
        `message`.

    Raises:
        InputError: For a mistake that concerns every setting.
    """
    require_readable(net)
    findings = Findings()
    check_executor(executor, findings)
    name, given = ("kappa", kappa) if alpha is None else ("alpha", alpha)
    values: list[float] = []
    if (kappa is None) == (alpha is None):
        findings.refuse_argument("kappa", "give either it or alpha")
    else:
        values = _values(net, name, given, findings)
    check_run(with_parameters(net, **{name: 0.0}), run_options, findings)

    zero_is_deterministic = len(_set_types(net)) == 1
    nets: dict[float | None, pandapowerNet] = {}
    base_key = 0.0 if zero_is_deterministic else None
    nets[base_key] = with_parameters(net, kappa=0.0, alpha=0.0)
    nets |= {value: with_parameters(net, **{name: value}) for value in values}
    tasks = [partial(run_row, variant, run_options) for variant in nets.values()]
    solved = dict(zip(nets, collect_rows(tasks, executor), strict=True))

    base, rows = solved[base_key], []
    for value in values:
        price = solved[value]["objective"] - base["objective"]
        priced = {"price": price, "price_percent": 100 * share_of(price, base["objective"])}
        rows.append(_noting(solved[value], base, "deterministic") | {name: value} | priced)
    table = table_of(rows, [name, "status", *COSTS, "price", "price_percent", *_LAST_COLUMNS])
    return Money.of(net, run_options.get("operating_hours")).attached_to(table)


def compare_methods(
    net: pandapowerNet,
    sdp: bool | Sdp = False,
    *,
    executor: Executor | None = None,
    **run_options: Any,
) -> pd.DataFrame:
    """Solve by the affine and the exact method, to see what the rule costs against redispatch.

    A method that fails is a row with its status. The net is not changed.

    Args:
        net: The net.
        sdp: True or an `Sdp` adds the moment hierarchy.
        executor: Runs the methods side by side.
        **run_options: Options of `run`, but for `method`.

    Returns:
        A row per method, with the columns of `price_of_robustness`, but `method` for the setting,
        and for the price `loss` (the objective less the exact one) and `relative_loss` (as a
        share of the exact one).

    Raises:
        InputError: For a mistake that concerns every method.
    """
    require_readable(net)
    findings = Findings()
    check_executor(executor, findings)
    if "method" in run_options:
        findings.refuse_argument("method", "is what compare_methods varies; leave it out")
    methods: dict[str, str | Sdp] = {"affine": "affine", "exact": "exact"}
    if not isinstance(sdp, bool | np.bool_ | Sdp):
        findings.refuse_argument("sdp", f"must be True, False or Sdp(...); got {sdp!r}")
    elif sdp:
        methods["sdp"] = sdp if isinstance(sdp, Sdp) else Sdp()
    check_run(net, run_options, findings)

    tasks = [
        partial(run_row, copy.copy(net), run_options | {"method": m}) for m in methods.values()
    ]
    solved = dict(zip(methods, collect_rows(tasks, executor), strict=True))
    exact, rows = solved["exact"], []
    for method, row in solved.items():
        loss = row["objective"] - exact["objective"]
        priced = {"loss": loss, "relative_loss": share_of(loss, exact["objective"])}
        rows.append(_noting(row, exact, "exact") | {"method": method} | priced)
    return table_of(rows, ["method", "status", *COSTS, "loss", "relative_loss", *_LAST_COLUMNS])


def _values(net: pandapowerNet, name: str, given: Any, findings: Findings) -> list[float]:
    kind, valid = _PARAMETERS[name]
    if kind not in _set_types(net):
        message = f"the net has no {kind} set in service; call create_{kind}_uncertainty"
        findings.refuse_argument(name, message)
    cells = list(given) if np.iterable(given) and not isinstance(given, str) else [given]
    values = [np.nan if isinstance(cell, str | bool) else as_float(cell) for cell in cells]
    if not values:
        findings.refuse_argument(name, "needs at least one value")
    elif wrong := [c for c, ok in zip(cells, valid.holds(np.array(values)), strict=True) if not ok]:
        findings.refuse_argument(name, f"each value must be {valid.text}; got {wrong!r}")
    return values


def _set_types(net: pandapowerNet) -> set[str]:
    """Of the sets that are in service at some time. `check_run` names any mistakes."""
    nets = [net]
    with suppress(InputError):
        nets = [net_in(net, snapshot) for snapshot in read_snapshots(net, warns=False)]
    sets = (Rows.of(own, "uncertainty_set", Findings()).in_service() for own in nets)
    return {str(kind) for own in sets for kind in own.objects("type")}


def _noting(row: Row, base: Row, base_name: str) -> Row:
    """Say so if the run that a row is measured against was not solved to the end."""
    if base["status"] == "optimal" or row is base or np.isnan(row["objective"]):
        return row
    note = f"the {base_name} run ended as {base['status']}"
    return row | {"message": "; ".join(filter(None, [row["message"], note]))}
