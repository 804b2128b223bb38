"""Charts of costs: against the size of the set, over time, and over samples."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_robust_tep.arrays import Floats
from pp_robust_tep.errors import InputError, InputProblem, option_error
from pp_robust_tep.net.results.money import Money
from pp_robust_tep.net.results.stored import first_row, require_results
from pp_robust_tep.net.results.wording import amount
from pp_robust_tep.plotting import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SETTINGS = {"kappa": "budget κ", "alpha": "level α", "tau": "share τ"}
_VIOLATIONS = ("overload_mw", "unserved_mw", "surplus_mw")
_VIOLATION_MW = 1e-4
_MOST_ANNOTATED = 12


def plot_price_of_robustness(table: pd.DataFrame, *, ax: "Axes | None" = None) -> "Axes":
    """Draw what robustness adds to the cost, in percent, against κ or α.

    Each point at which the investment changes is labelled with it. A hollow point is not proven
    optimal, and a cross at the top marks a setting without a plan.

    Args:
        table: The result of `price_of_robustness`.
        ax: The axes to draw on; by default a new figure.

    Returns:
        The axes.

    Raises:
        InputError: If `table` is not such a result.
    """
    columns = ["status", "objective", "investment_cost", "price_percent"]
    _require_columns("table", table, columns, "price_of_robustness")
    present = [name for name in _SETTINGS if name in table and table[name].notna().any()]
    if not present:
        raise option_error("table", "needs a column kappa or alpha, as from price_of_robustness")
    money = Money.of_table(table)
    setting = max(present, key=lambda name: table[name].nunique())
    table = table[table[setting].notna()].sort_values(setting, kind="stable")
    x, objective, investment, percent = (_numbers(table[c]) for c in (setting, *columns[1:]))
    solved = np.isfinite(objective)
    # There is no percentage of a deterministic cost that is zero or missing.
    relative = np.isfinite(percent[solved]).all()
    y, proven = percent if relative else objective, table["status"].isin(["optimal"]).to_numpy()
    ax = style.axes(ax)
    ax.plot(x, y, color=style.BLUE, marker="o", markevery=list(proven))
    if (unproven := solved & ~proven).any():
        look: dict[str, Any] = {"color": style.BLUE, "markerfacecolor": "white"}
        ax.plot(x[unproven], y[unproven], "o", label="not proven optimal", **look)
    for status in table["status"][~solved].unique():
        own, top = ~solved & (table["status"] == status).to_numpy(), ax.get_xaxis_transform()
        colour, label = style.ORANGE if status == "infeasible" else style.GREY, f"no plan: {status}"
        ax.plot(x[own], np.full(own.sum(), 0.96), "X", color=colour, transform=top, label=label)
    changes = np.flatnonzero(solved)[np.diff(investment[solved], prepend=np.inf) != 0]
    for row in changes if len(changes) <= _MOST_ANNOTATED else ():
        text, place = f"invest {money.said(amount(investment[row]))}", (x[row], y[row])
        ax.annotate(
            text, place, (2, -14), textcoords="offset points", size="small", **style.LITERAL
        )
    if money.investment:
        ax.set_title(money.heading("investment", money.investment), size="small", **style.LITERAL)
    ax.margins(0.1, 0.15)
    if not proven.all():
        ax.legend(loc="lower right", fontsize="small")
    price = "price of robustness (%)" if relative else money.heading("total cost", money.total)
    return _finished(ax, _SETTINGS[setting], price)


def plot_bounds(net: pandapowerNet, *, ax: "Axes | None" = None) -> "Axes":
    """Draw the cost of the best certified plan and the lower bound, over the time of the run.

    Args:
        net: A net that `run` has solved.
        ax: The axes to draw on; by default a new figure.

    Returns:
        The axes.

    Raises:
        InputError: If the net has no results.
    """
    require_results(net)
    progress, run = net.get("res_tep_progress"), first_row(net)
    _require_columns("res_tep_progress", progress, ["time_s", "lower_bound", "upper_bound"], "run")
    time_s, lower, upper = (_numbers(progress[c]) for c in ("time_s", "lower_bound", "upper_bound"))
    ax = style.axes(ax)
    ax.fill_between(time_s, lower, upper, step="post", color=style.GREY, alpha=0.15, linewidth=0)
    ax.step(time_s, upper, ".-", where="post", color=style.ORANGE, label="best certified plan")
    ax.step(time_s, lower, ".-", where="post", color=style.BLUE, label="lower bound")
    ax.set_xlim(left=0)
    title = f"{run['status']}, gap {np.float64(run['gap']):.3%}"
    if np.isfinite(grid_gap := np.float64(run.get("grid_gap"))):
        title += f"\ngrid gap {grid_gap:.3%}"
    ax.legend(title=title, fontsize="small")
    money = Money.of_run(net)
    return _finished(ax, "time (s)", money.heading("total cost", money.total))


def plot_out_of_sample(
    results: pd.DataFrame | Mapping[str, pd.DataFrame], *, ax: "Axes | None" = None
) -> "Axes":
    """Draw hourly costs over samples, dearest first, under the rule and with redispatch.

    Crosses mark the samples with an overload, unserved load or surplus power.

    Args:
        results: The result of `evaluate`, or several by name.
        ax: The axes to draw on; by default a new figure.

    Returns:
        The axes.

    Raises:
        InputError: If `results` is not such a result.
    """
    named = dict(results) if isinstance(results, Mapping) and results else {"": results}
    modes = {"rule": "solid", "redispatch": "dashed"}
    columns = [f"{mode}_{end}" for mode in modes for end in ("cost", *_VIOLATIONS)]
    for table in named.values():
        _require_columns("results", table, columns, "evaluate")
    currencies = sorted({Money.of_table(table).currency for table in named.values()} - {""})
    if currencies[1:]:
        raise option_error("results", f"are in different currencies: {', '.join(currencies)}")
    money = Money(*currencies)
    ax = style.axes(ax)
    handles, texts = [], []
    for number, (name, table) in enumerate(named.items()):
        for (mode, dashes), own in zip(modes.items(), (style.BLUE, style.ORANGE), strict=True):
            cost = _numbers(table[f"{mode}_cost"])
            broken_mw = [_numbers(table[f"{mode}_{end}"]) for end in _VIOLATIONS]
            if np.isnan([cost, *broken_mw]).all():
                continue
            order = np.argsort(-cost, kind="stable")
            fails = ((np.array(broken_mw) > _VIOLATION_MW).any(axis=0) | np.isnan(cost))[order]
            share = 100 * (np.arange(len(cost)) + 0.5) / len(cost)
            look: dict[str, Any] = {"color": own if len(named) == 1 else f"C{number}"}
            dot = "." if len(cost) <= 30 else ""
            handles += ax.plot(share, cost[order], linestyle=dashes, marker=dot, **look)
            # At most one cross per 2% of the samples, or they would merge into a bar.
            marked = np.flatnonzero(fails)[np.unique(share[fails] // 2, return_index=True)[1]]
            ax.plot(share[marked], cost[order][marked], "x", markersize=5, **look)
            prefix = f"{name}, " if name != "" else ""
            texts.append(f"{prefix}{mode}: {fails.sum():,} of {len(cost):,} fail (×)")
    # Set afterwards, since a legend skips labels that start with an underscore.
    legend = ax.legend(handles, ["label"] * len(handles), loc="lower left", fontsize="small")
    for label, text in zip(legend.get_texts(), texts, strict=True):
        label.set(text=text, **style.LITERAL)
    ax.set_xlim(-1, 101)
    return _finished(ax, "share of samples that cost more (%)", money.heading("cost per hour"))


def _require_columns(argument: str, table: Any, columns: list[str], origin: str) -> None:
    if not isinstance(table, pd.DataFrame) or not len(table):
        raise option_error(argument, f"must be a table with rows, as from {origin}")
    message = f"is missing; pass the table from {origin}"
    if missing := [column for column in columns if column not in table]:
        raise InputError(InputProblem(argument, column, (), message) for column in missing)


def _numbers(column: pd.Series) -> Floats:
    return pd.to_numeric(column).to_numpy(dtype=float, na_value=np.nan)


def _finished(ax: "Axes", xlabel: str, ylabel: str) -> "Axes":
    ax.set_xlabel(xlabel)
    ax.set_ylabel(ylabel, **style.LITERAL)
    ax.yaxis.set_major_formatter("{x:,.12g}")
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(alpha=0.25)
    return ax
