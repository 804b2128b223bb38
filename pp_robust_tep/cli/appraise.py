"""The command `appraise`: why each project of a solved net is in its plan."""

import sys
from argparse import Namespace
from contextlib import redirect_stdout
from typing import Any

import pandas as pd
from pandapower import pandapowerNet

from pp_robust_tep.api import studies
from pp_robust_tep.cli import output
from pp_robust_tep.cli.exit_codes import ExitCode
from pp_robust_tep.cli.terminal import show, show_json, show_written
from pp_robust_tep.cli.workers import process_pool
from pp_robust_tep.io import read_net
from pp_robust_tep.net.results.money import YEARLY, Money
from pp_robust_tep.net.results.wording import Labels, amount
from pp_robust_tep.reporting.markup import counted

_FILES = ("appraisal.csv", "appraisal.xlsx")


def appraise(arguments: Namespace) -> ExitCode:
    if arguments.output is not None:
        output.check_folder(arguments.output, _FILES, inputs=[arguments.net])
    net = read_net(arguments.net)
    with redirect_stdout(sys.stderr), process_pool(arguments.workers) as executor:
        table = studies.appraise(
            net, executor=executor, progress=arguments.progress, time_limit_s=arguments.time_limit_s
        )
    if arguments.json:
        show_json([_record(row) for row in table.to_dict("records")])
    else:
        show(_described(net, table))
    if arguments.output is not None:
        output.write_tables(net, {"appraisal": _flat(net, table)}, arguments.output)
        show_written(arguments)
    return ExitCode.UNDECIDED if table["needed"].isna().any() else ExitCode.SUCCESS


def _described(net: pandapowerNet, table: pd.DataFrame) -> str:
    if not len(table):
        return "The plan builds nothing."
    labels, n_open = Labels(net), table["needed"].isna().sum()
    counts = f"{counted(len(table), 'project')}, {table['needed'].sum():,} needed"
    lines = [f"{counts}, {n_open:,} undecided." if n_open else f"{counts}."]
    money = Money.of_run(net)
    if money.investment:
        lines.append(f"Costs are {'for ' * (money.investment == YEARLY)}{money.investment}.")
    for row in table.itertuples():
        cost = money.said(amount(row.investment_cost))
        size = f"{counted(row.circuits, 'circuit')} for {cost}"
        lines += ["", f"{labels.of(row.element_type, row.element)}: {size}", f"  {row.reason}"]
    return "\n".join(lines)


def _record(row: dict[Any, Any]) -> dict[str, Any]:
    def element(key: tuple[str, int | str], **more: float) -> dict[str, Any]:
        return {"element_type": key[0], "element": key[1], **more}

    return row | {
        "outage": row["outage"] and element(row["outage"]),
        "limiting": list(map(element, row["limiting"])),
        "overloads_mw": [element(key, p_mw=mw) for key, mw in row["overloads_mw"].items()],
        "demand": [element(key, p_mw=mw) for key, mw in row["demand"].items()],
    }


def _flat(net: pandapowerNet, table: pd.DataFrame) -> pd.DataFrame:
    """One value a cell. The reason names what is overloaded, and `--json` has the demand."""
    labels = Labels(net)
    return table.drop(columns="demand").assign(
        outage=[key and labels.of(*key) for key in table["outage"]],
        limiting=["; ".join(labels.of(*key) for key in own) for own in table["limiting"]],
        overloads_mw=[sum(own.values()) or None for own in table["overloads_mw"]],
    )
