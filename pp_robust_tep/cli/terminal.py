"""What the command prints: results on stdout, everything else on stderr."""

import json
import math
import os
import re
import sys
from argparse import Namespace
from collections.abc import Container, Sequence
from typing import Any, TextIO

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_robust_tep.cli.messages import in_flags
from pp_robust_tep.net.results.money import Money
from pp_robust_tep.net.results.names import Names
from pp_robust_tep.net.results.stored import element_keys
from pp_robust_tep.reporting.markup import number
from pp_robust_tep.reporting.outages import Places

_SWEEP_FIGURES = ("status", "objective", "lower_bound", "investment_cost", "price_percent")
_SUGGESTIONS_SHOWN = 15
_SUGGESTION_FIGURES = {  # title and decimals
    "n_failures": ("failures", 0),
    "shortfall_mw": ("shortfall MW", 1),
    "max_circuits": ("circuits", 0),
    "relief_mw_per_mw": ("relief MW/MW", 2),
    "shadow_price": ("shadow price", 2),
    "loading_percent": ("loading %", 1),
}
_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def show(text: object) -> None:
    _print(_harmless(str(text)), sys.stdout)


def tell(kind: str, message: str) -> None:
    _print(f"{kind}: {_harmless(message)}", sys.stderr)


def show_json(value: Any) -> None:
    _print(json.dumps(_strict(value), indent=2, allow_nan=False), sys.stdout)


def _print(text: str, stream: TextIO) -> None:
    try:
        print(text, file=stream, flush=True)
    except BrokenPipeError:  # a reader such as `head` has seen enough; the files are still due
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def show_written(arguments: Namespace) -> None:
    if not arguments.json:
        show(f"\nWritten to {arguments.output}")


def aligned(rows: Sequence[Sequence[str]], numeric: Container[int]) -> list[str]:
    """Rows of cells as lines. The columns at the places `numeric` are set flush right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join(
            cell.rjust(width) if place in numeric else cell.ljust(width)
            for place, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in rows
    ]


def describe_rule(net: pandapowerNet) -> str:
    """The dispatch rule as a table: a row per unit, a column per uncertain element."""
    rule, dispatch = net.res_dispatch_rule, net.res_dispatch
    table = pd.DataFrame({"MW": dispatch.p_mw.to_numpy()}, index=_labels(dispatch))
    table[_labels(net.res_uncertain_element)] = 0.0
    for unit, slope in zip(_labels(rule), rule.itertuples(), strict=True):
        table.loc[unit, f"{slope.source_type} {slope.source}"] = slope.mw_per_mw
    title = "Dispatch rule: MW at the reference, and MW more for each MW more of a load"
    return f"{title}\n{(table.round(3) + 0.0).to_string(float_format='{:.3f}'.format)}"


def describe_operation(net: pandapowerNet) -> str:
    """What each operating state of each period costs, before discounting."""
    table = net.res_operating_state
    when = [name for name in ("year", "operating_state") if table[name].notna().any()]
    rows = [
        [
            *(str(row[name]) for name in when),
            f"{row['hours']:,g}",
            number(row["cost_per_hour"], 2),
            number(row["hours"] * row["cost_per_hour"] if row["hours"] else 0.0, 0),
        ]
        for row in table.to_dict("records")
    ]
    header = [*(name.replace("_", " ") for name in when), "hours", "cost per hour", "cost per year"]
    lines = aligned([header, *rows], numeric=range(len(when), len(header)))
    return "\n".join(
        [
            f"{Money.of_run(net).heading('Operation')}, not discounted:",
            *(f"  {line}" for line in lines),
        ]
    )


def describe_dispatch(net: pandapowerNet, table: pd.DataFrame) -> str:
    names = Names(net)
    rows = [
        [
            # The fixed loss of a DC line has no table of its own.
            names.full(kind, element) if kind != "dcline_loss" else f"losses in dcline {element}",
            number(p_mw, 3),
        ]
        for (kind, element), p_mw in zip(element_keys(table), table["p_mw"], strict=True)
    ]
    return "\n".join(aligned([["element", "MW"], *rows], numeric=[1]))


def describe_suggestions(net: pandapowerNet, table: pd.DataFrame, top: int | None) -> str:
    places, shown = Places(net), table.head(top or _SUGGESTIONS_SHOWN)
    figures = {name: form for name, form in _SUGGESTION_FIGURES.items() if name in table}
    rows = [
        [
            places.label(row["element_type"], row["element"]),
            "yes" if row["congested"] else "no",
            *(number(row[name], decimals) for name, (_, decimals) in figures.items()),
        ]
        for row in shown.to_dict("records")
    ]
    header = ["branch", "congested", *(title for title, _ in figures.values())]
    lines = aligned([header, *rows], numeric=range(2, len(header)))
    if hidden := len(table) - len(shown):
        lines.append(f"and {hidden:,} more; --top N prints more, and --output DIR writes them all")
    return "\n".join([*lines, "", "The ranking is a guide, and proves nothing."])


def describe_sweep(table: pd.DataFrame) -> str:
    """The main figures of each setting, and below them its plan, or why it has none."""
    parameter = table.columns[0]
    settings = table[parameter].map("{:g}".format)
    figures = table[[parameter, *_SWEEP_FIGURES]].assign(**{parameter: settings})
    lines = [figures.to_string(index=False, na_rep="-", float_format="{:,.2f}".format), ""]
    for setting, notes in zip(settings, table[["plan", "message"]].to_numpy(), strict=True):
        said = ". ".join(note for note in notes if isinstance(note, str) and note)
        lines.append(f"{parameter} {setting}: {in_flags(' '.join(said.split()))}")
    if currency := Money.of_table(table).currency:
        lines += ["", f"Costs are in {currency}."]
    return "\n".join(lines)


def _labels(table: pd.DataFrame) -> list[str]:
    return [f"{row.element_type} {row.element}" for row in table.itertuples()]


def _harmless(text: str) -> str:
    """Names from a file must not steer the terminal."""
    return _CONTROL_CHARACTERS.sub(lambda found: f"\\x{ord(found[0]):02x}", text)


def _strict(value: Any) -> Any:
    if isinstance(value, dict):
        return {str(key): _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    if value is pd.NA or (isinstance(value, float) and not math.isfinite(value)):
        return None
    return value
